"""The two engines behind one interface: all groups of a population, from a start to some stops."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from abm_network.data.layout import Array
from abm_network.data.population import Population
from abm_network.engines.design import build_design, compile_rules
from abm_network.engines.network_model import NetworkModel, compiled_utilities, mesa_class
from abm_network.engines.potential import sufficient_statistics, why_not_gibbs
from abm_network.errors import InputError, notify
from abm_network.kernels.game import rounds
from abm_network.kernels.native.group import new_workspace
from abm_network.kernels.stationary import metropolis
from abm_network.model.game import Game

EngineName = Literal["auto", "compiled", "mesa"]
Goal = Literal["rounds", "stationary", "nash"]
NO_LOG = np.empty((0, 3), np.int64)


@dataclasses.dataclass
class Trajectory:
    """A population's networks at some moments, and what measures may ask about them."""

    networks: Array  # (snapshot, cell)
    parameters: Mapping[str, float] = dataclasses.field(default_factory=dict)
    value: Callable[[], dict[str, Array]] | None = None
    potential: Callable[[], Array] | None = None
    populations: list[Population] | None = None  # one for each snapshot, if covariates changed
    unsettled: int = 0  # groups that did not reach a Nash network
    memo: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property  # cached_property would hold one lock for all threads on Python 3.11
    def utilities(self) -> dict[str, Array]:
        """(snapshot, agent) for each part of utility."""
        if "utilities" not in self.memo:
            self.memo["utilities"] = self.value() if self.value else {}
        return self.memo["utilities"]

    def at(self, snapshot: int) -> "Trajectory":
        one = slice(snapshot, snapshot + 1)
        potential = self.potential
        return Trajectory(
            self.networks[one],
            self.parameters,
            lambda: {name: part[one] for name, part in self.utilities.items()},
            (lambda: potential()[one]) if potential else None,
        )


def resolve_engine(game: Any, engine: str) -> EngineName:
    """Which engine will run, with a notice if an override forces Mesa."""
    if engine not in ("auto", "compiled", "mesa"):
        raise InputError(f'engine: choose "auto", "compiled" or "mesa", not {engine!r}.')
    if engine == "mesa":
        return "mesa"
    if game.mesa_reason and engine == "compiled":
        raise InputError(f'{game.mesa_reason} Set engine = "auto" or "mesa".')
    if game.mesa_reason:
        notify(f"{game.mesa_reason} Running on the Mesa engine, which is slower.")
    return "mesa" if game.mesa_reason else "compiled"


class Engine:
    """Plays the game on a population's agents. Groups draw in turn from one generator."""

    def __init__(self, data: Population, game: Game) -> None:
        self.data, self.game = data, game

    def theta(self, parameters: Mapping[str, float]) -> Array:
        return np.array([parameters[name] for name in self.game.parameter_names], float)

    def finish(
        self, thetas: Array, starts: Array, played: Array, rng: np.random.Generator
    ) -> Array:
        """The last network for each row of `thetas`. `starts` and `played` may have one row."""
        raise NotImplementedError

    def run(
        self,
        parameters: Mapping[str, float],
        start: Array,
        stops: Array,
        rng: np.random.Generator,
        goal: Goal = "rounds",
    ) -> Trajectory:
        """Snapshots after `stops[group, snapshot]` rounds."""
        raise NotImplementedError


class CompiledEngine(Engine):
    def __init__(self, data: Population, game: Game) -> None:
        super().__init__(data, game)
        self.design = build_design(game, data)

    def play(
        self,
        thetas: Array,
        starts: Array,
        stops: Array,
        rng: np.random.Generator,
        until_nash: bool = False,
        log: Array = NO_LOG,
    ) -> Array:
        rules = compile_rules(self.game, ["log_weight", "gain"])
        networks = np.empty((len(thetas), stops.shape[2], self.data.layout.cells), np.int8)
        arrays = (
            np.ascontiguousarray(thetas, float),
            np.array(starts, np.int8, order="C"),
            np.array(stops, np.int64, order="C"),
        )
        work = new_workspace(self.design, rules)
        rounds.play(self.design, rules, work, *arrays, until_nash, rng, networks, log)
        return networks

    def finish(
        self, thetas: Array, starts: Array, played: Array, rng: np.random.Generator
    ) -> Array:
        return self.play(thetas, starts, played[:, :, None], rng)[:, 0]

    def run(
        self,
        parameters: Mapping[str, float],
        start: Array,
        stops: Array,
        rng: np.random.Generator,
        goal: Goal = "rounds",
    ) -> Trajectory:
        theta = self.theta(parameters)
        if goal == "stationary" and self.is_gibbs:
            networks = self.sample(theta, start, stops, rng)
        else:
            networks = self.play(theta[None], start[None], stops[None], rng, goal == "nash")[0]
        unsettled = int((~self.nash_groups(theta, networks[-1])).sum()) if goal == "nash" else 0
        return dataclasses.replace(self.describe(parameters, networks), unsettled=unsettled)

    def describe(self, parameters: Mapping[str, float], networks: Array) -> Trajectory:
        theta, names = self.theta(parameters), [block.name for block in self.game.utility_blocks]

        def value() -> dict[str, Array]:
            parts = compiled_utilities(self.game, self.design, theta, networks)
            return {name: parts[:, :, term] for term, name in enumerate(names)}

        return Trajectory(networks, parameters, value, lambda: self.potential(parameters, networks))

    def potential(self, parameters: Mapping[str, float], networks: Array) -> Array:
        totals = sufficient_statistics(self.game, self.design, networks)
        return totals @ self.theta(parameters)[: totals.shape[1]]

    @cached_property
    def is_gibbs(self) -> bool:
        return why_not_gibbs(self.game, self.data) is None

    def sample(
        self,
        theta: Array,
        start: Array,
        stops: Array,
        rng: np.random.Generator,
        *,
        tie_no_tie: bool = True,
        invert: bool = True,
        difference: Array | None = None,
    ) -> Array:
        """Metropolis steps on exp Q. t(last) - t(start) is added to `difference`, if given."""
        needs = ["gain"] if difference is None else ["gain", "statistics"]
        rules, layout = compile_rules(self.game, needs), self.data.layout
        networks = np.empty((stops.shape[1], layout.cells), np.int8)
        metropolis.sample_networks(
            self.design,
            rules,
            new_workspace(self.design, rules),
            metropolis.Proposal(tie_no_tie, invert),
            self.new_ties(),
            np.ascontiguousarray(theta),
            np.ascontiguousarray(start, np.int8),
            np.ascontiguousarray(stops, np.int64),
            rng,
            networks,
            np.empty(0) if difference is None else difference,
        )
        return networks

    def new_ties(self) -> Array:
        """Room for the network sampler's list of links."""
        return np.empty((self.data.layout.pair_counts.max() + 1, 2), np.int16)

    def nash_groups(self, theta: Array, cells: Array) -> Array:
        rules = compile_rules(self.game, ["gain"])
        stable = np.empty(self.data.layout.groups, bool)
        rounds.mark_nash(
            self.design, rules, new_workspace(self.design, rules), theta, cells, stable
        )
        return stable


class MesaEngine(Engine):
    def __init__(self, data: Population, game: Game) -> None:
        super().__init__(data, game)
        self.groups = [data.only(group).at_waves(0) for group in data.groups]

    def model(
        self, group: int, parameters: Mapping[str, float], start: Array, rng: np.random.Generator
    ) -> NetworkModel:
        kind = mesa_class(self.game)
        own = {name: float(parameters[name]) for name in self.game.parameter_names}
        links = self.data.layout.matrix(start, group)
        model: NetworkModel = kind(self.groups[group], self.game, own, seed=rng, start=links)
        model.explains = False
        return model

    def finish(
        self, thetas: Array, starts: Array, played: Array, rng: np.random.Generator
    ) -> Array:
        layout = self.data.layout
        networks = np.empty((len(thetas), layout.cells), np.int8)
        for draw, theta in enumerate(thetas):
            parameters = dict(zip(self.game.parameter_names, theta, strict=True))
            for group in range(layout.groups):
                model = self.model(group, parameters, starts[min(draw, len(starts) - 1)], rng)
                _advance(model, played[min(draw, len(played) - 1), group], False)
                networks[draw, layout.cells_of(group)] = model.links.ravel()
        return networks

    def run(
        self,
        parameters: Mapping[str, float],
        start: Array,
        stops: Array,
        rng: np.random.Generator,
        goal: Goal = "rounds",
    ) -> Trajectory:
        layout, snapshots = self.data.layout, stops.shape[1]
        networks = np.empty((snapshots, layout.cells), np.int8)
        parts: dict[str, Array] = {}
        states: list[list[Population]] = [[] for _ in range(snapshots)]
        unsettled = 0
        for group in range(layout.groups):
            model = self.model(group, parameters, start, rng)
            for snapshot, count in enumerate(np.diff(stops[group], prepend=0)):
                _advance(model, count, goal == "nash")
                networks[snapshot, layout.cells_of(group)] = model.links.ravel()
                states[snapshot].append(model.data)
                for name, values in model.utility_parts().items():
                    part = parts.setdefault(name, np.zeros((snapshots, layout.agents)))
                    part[snapshot, layout.agents_of(group)] = values
            unsettled += goal == "nash" and not model.is_nash()
        populations = None
        if any(state != self.groups for state in states):
            populations = [
                self.data.replace(agents=pd.concat([own.agents for own in state]), changing={})
                for state in states
            ]

        def potential() -> Array:
            return CompiledEngine(self.data, self.game).potential(parameters, networks)

        return Trajectory(networks, parameters, lambda: parts, potential, populations, unsettled)


def _advance(model: NetworkModel, count: int, until_nash: bool) -> None:
    pairs = model.net.size * (model.net.size - 1)
    for played in range(count if pairs else 0):
        if until_nash and played % pairs == 0 and model.is_nash():
            return
        model.step()


def make_engine(data: Population, game: Game, engine: EngineName) -> Engine:
    """`engine` has been through `resolve_engine`. A policy may since have added an override."""
    return (MesaEngine if engine == "mesa" or game.mesa_reason else CompiledEngine)(data, game)
