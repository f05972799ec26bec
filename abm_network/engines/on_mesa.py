"""The Mesa engine: a NetworkModel for each group, stepped in Python."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm_network.data.held import split_item
from abm_network.data.population import Population
from abm_network.engines.base import Clock, Engine, Goal, ScoreTable, trying
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.network_model import NetworkModel, set_clock
from abm_network.engines.trajectory import Trajectory
from abm_network.kernels.network import load
from abm_network.model.group_model import states_of
from abm_network.model.resolved import resolved
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

_LATER = "later self"  # under which an agent at a period's start holds the same one at its end


class _States:
    """What the groups' agents hold at each snapshot, where it is not what the data say."""

    def __init__(self, data: Population, count: int) -> None:
        self.data, self.count = data, count
        self.values: dict[str, Array] = {}

    def note(self, row: int, group: int, model: NetworkModel) -> None:
        for name, values in model.states().items():
            if name not in self.values:
                start = self.data.agents.reindex(columns=[name])[name].to_numpy(object)
                self.values[name] = np.tile(start, (self.count, 1))
            self.values[name][row, self.data.layout.agents_of(group)] = pd.Series(
                values, dtype=object
            )

    def arrays(self) -> dict[str, Array]:
        return {
            name: pd.Series(values.ravel()).infer_objects().to_numpy().reshape(values.shape)
            for name, values in self.values.items()
        }


class MesaEngine(Engine):
    @functools.cached_property
    def groups(self) -> list[Population]:
        return [self.data.only(group).at_waves(0) for group in self.data.groups]

    def model(
        self, group: int, parameters: Mapping[str, float], start: Array, rng: np.random.Generator
    ) -> NetworkModel:
        values = {
            name: float(np.broadcast_to(parameters[name], len(self.groups))[group])
            for name in resolved(self.game).played
        }
        return self.group_model(group, values, self.data.layout.matrix(start, group), rng)

    def group_model(
        self, group: int, values: Mapping[str, float], links: Array, rng: np.random.Generator
    ) -> NetworkModel:
        kind = self.game.model or NetworkModel
        model: NetworkModel = kind(self.groups[group], self.game, values, seed=rng, start=links)
        model.explains = False
        return model

    def finish(
        self,
        thetas: Array,
        starts: Array,
        played: Array,
        rng: np.random.Generator,
        offsets: Array | None = None,
        scores: ScoreTable | None = None,
    ) -> Trajectory:
        assert scores is None
        layout = self.data.layout
        networks = np.empty((len(thetas), layout.cells), np.int8)
        states = _States(self.data, len(thetas))
        for draw, theta in enumerate(thetas):
            values = theta if offsets is None else (theta + offsets).T
            parameters = dict(zip(resolved(self.game).played, values, strict=True))
            for group in range(layout.groups):
                with trying(self.game, parameters, group):
                    model = self.model(group, parameters, starts[min(draw, len(starts) - 1)], rng)
                    set_clock(model, Clock.of(counts := played[min(draw, len(played) - 1)]), group)
                    _advance(model, counts[group], False)
                networks[draw, layout.cells_of(group)] = model.links.ravel()
                states.note(draw, group, model)
        return Trajectory(networks, states=states.arrays())

    def own_statistics(self, start: Array, ends: Trajectory, counted: Array) -> Array:
        layout, names = self.data.layout, resolved(self.game).played
        totals = np.zeros((len(ends.networks), layout.groups, len(names)))
        for group, (model, earlier) in enumerate(zip(*self.now_and_before(start), strict=True)):
            members = layout.agents_of(group)
            for row, links in enumerate(ends.networks):
                load(model.net, links[layout.cells_of(group)])
                states_of(model).take_up(
                    {name: values[row, members].tolist() for name, values in ends.states.items()}
                )
                for i in np.flatnonzero(counted[members]):
                    for name, value in model.own_statistics(int(i), earlier).items():
                        totals[row, group, names.index(name)] += value
        return totals

    def now_and_before(self, start: Array) -> tuple[list[NetworkModel], list[NetworkModel]]:
        """Two models of each group, in which an agent equals its earlier self."""
        zeros = resolved(self.game).typical(0.0)
        now, before = self.models(zeros, start), self.models(zeros, start)
        for model, earlier in zip(now, before, strict=True):
            for agent, then in zip(model.members, earlier.members, strict=True):
                then.__class__ = _as_earlier(then.__class__)
                vars(then)[_LATER] = agent
            # Sets and dicts must find them by their new hash.
            states_of(earlier).take_up(earlier.states())
        return now, before

    def statistic_names(self) -> set[str]:
        zeros, names = resolved(self.game).typical(0.0), set[str]()
        for model in self.models(zeros, self.data.links[0].clip(0)):
            names.update(*(model.own_statistics(i, model) for i in range(model.net.size)))
        return names

    def run(
        self,
        parameters: Mapping[str, float],
        start: Array,
        stops: Array,
        rng: np.random.Generator,
        goal: Goal = "rounds",
        shocks: Array | None = None,
    ) -> Trajectory:
        layout, snapshots = self.data.layout, stops.shape[1]
        networks = np.empty((snapshots, layout.cells), np.int8)
        parts: dict[str, Array] = {}
        states = _States(self.data, snapshots)
        unsettled, sums = 0, np.zeros((snapshots, layout.agents))
        last_shocks = np.zeros(layout.cells)
        for group in range(layout.groups):
            model = self.model(group, parameters, start, rng)
            set_clock(model, self.clock or Clock.of(stops[:, -1]), group)
            if shocks is not None:
                model.link_shocks = layout.matrix(shocks, group).copy()
            for snapshot, count in enumerate(np.diff(stops[group], prepend=0)):
                _advance(model, count, goal == "nash")
                networks[snapshot, layout.cells_of(group)] = model.links.ravel()
                states.note(snapshot, group, model)
                if model.link_shocks is not None:
                    sums[snapshot, layout.agents_of(group)] = model.link_shocks.sum(axis=1)
                    last_shocks[layout.cells_of(group)] = model.link_shocks.ravel()
                for name, values in model.utility_parts().items():
                    part = parts.setdefault(name, np.zeros((snapshots, layout.agents)))
                    part[snapshot, layout.agents_of(group)] = values
            unsettled += goal == "nash" and not model.is_nash()

        def potential() -> Array:
            return CompiledEngine(self.data, self.game).potential(parameters, networks)

        end = Trajectory(networks, parameters, lambda: parts, potential, states.arrays(), unsettled)
        if shocks is not None:
            end.shocks, end.link_shocks = lambda: sums, last_shocks
        return end

    def models(self, parameters: Mapping[str, float], links: Array) -> list[NetworkModel]:
        rng = stream(0, "chances")
        return [self.model(group, parameters, links, rng) for group in range(len(self.groups))]

    def meeting_chances(self, parameters: Mapping[str, float], links: Array) -> Array:
        models = self.models(parameters, links)
        chances = [m.matcher.chances(m).ravel() if m.net.size > 1 else [0.0] for m in models]
        return np.concatenate(chances)

    def link_chances(self, parameters: Mapping[str, float], links: Array, wanted: Array) -> Array:
        models, layout = enumerate(self.models(parameters, links)), self.data.layout
        return np.concatenate([m.wanting(layout.matrix(wanted, k)).ravel() for k, m in models])


@functools.cache
def _as_earlier(kind: type) -> type:
    def equals(agent: Any, other: object) -> bool:
        return other is agent or other is vars(agent)[_LATER]

    members = {"__eq__": equals, "__hash__": lambda agent: hash(vars(agent)[_LATER])}
    return type(kind.__name__, (kind,), members)


def _advance(model: NetworkModel, count: int, until_nash: bool) -> None:
    pairs = model.net.size * (model.net.size - 1)
    for played in range(count if pairs else 0):
        if not model.running or (until_nash and played % pairs == 0 and model.is_nash()):
            return
        model.step()


def with_attributes(
    data: Population, game: Any, parameters: Mapping[str, float], names: Iterable[str]
) -> Population:
    """With the first values of the agents' own attributes, if `names` has any."""
    unlisted = {split_item(name)[0] for name in names}.difference(data.covariates)
    if not (unlisted and game.settable):
        return data
    states = _States(data, 1)
    for group, model in enumerate(MesaEngine(data, game).models(parameters, data.links[0].clip(0))):
        states.note(0, group, model)
    return data.with_covariates(
        {name: values[0] for name, values in states.arrays().items() if name not in data.covariates}
    )
