"""The Mesa engine: a NetworkModel for each group, stepped in Python."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from abm_network.data.population import Population
from abm_network.engines.base import Engine
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.network_model import NetworkModel
from abm_network.engines.trajectory import Trajectory
from abm_network.model.game import Game
from abm_network.model.horizon import Goal
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream


class MesaEngine(Engine):
    def __init__(self, data: Population, game: Game) -> None:
        super().__init__(data, game)
        self.groups = [data.only(group).at_waves(0) for group in data.groups]

    def model(
        self, group: int, parameters: Mapping[str, float], start: Array, rng: np.random.Generator
    ) -> NetworkModel:
        kind = self.game.model or NetworkModel
        own = {
            name: float(np.broadcast_to(parameters[name], len(self.groups))[group])
            for name in self.game.parameter_names
        }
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
        shocks: Array | None = None,
    ) -> Trajectory:
        layout, snapshots = self.data.layout, stops.shape[1]
        networks = np.empty((snapshots, layout.cells), np.int8)
        parts: dict[str, Array] = {}
        states: list[list[Population]] = [[] for _ in range(snapshots)]
        unsettled, sums = 0, np.zeros((snapshots, layout.agents))
        for group in range(layout.groups):
            model = self.model(group, parameters, start, rng)
            if shocks is not None:
                model.link_shocks = layout.matrix(shocks, group).copy()
            for snapshot, count in enumerate(np.diff(stops[group], prepend=0)):
                _advance(model, count, goal == "nash")
                networks[snapshot, layout.cells_of(group)] = model.links.ravel()
                states[snapshot].append(model.data)
                if model.link_shocks is not None:
                    sums[snapshot, layout.agents_of(group)] = model.link_shocks.sum(axis=1)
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

        kept = None if shocks is None else lambda: sums
        return Trajectory(
            networks, parameters, lambda: parts, potential, populations, unsettled, kept
        )

    def _at(self, parameters: Mapping[str, float], links: Array) -> list[NetworkModel]:
        rng = stream(0, "chances")
        return [self.model(group, parameters, links, rng) for group in range(len(self.groups))]

    def meeting_chances(self, parameters: Mapping[str, float], links: Array) -> Array:
        return np.concatenate(
            [
                model.matcher.chances(model).ravel() if model.net.size > 1 else [0.0]
                for model in self._at(parameters, links)
            ]
        )

    def link_chances(self, parameters: Mapping[str, float], links: Array, wanted: Array) -> Array:
        return np.concatenate(
            [
                model.wanting(self.data.layout.matrix(wanted, group)).ravel()
                for group, model in enumerate(self._at(parameters, links))
            ]
        )


def _advance(model: NetworkModel, count: int, until_nash: bool) -> None:
    pairs = model.net.size * (model.net.size - 1)
    for played in range(count if pairs else 0):
        if not model.running or (until_nash and played % pairs == 0 and model.is_nash()):
            return
        model.step()
