"""Boucher's assignment algorithm, on Mesa and compiled."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from abm_network.boucher.game import BoucherGame
from abm_network.data.population import Population
from abm_network.engines.trajectory import Trajectory
from abm_network.model.group_model import GroupModel, Meeting, Seed
from abm_network.model.parameters import match_parameters
from abm_network.runtime.arrays import Array


class BoucherModel(GroupModel):
    """One group playing the assignment algorithm. Each `step` takes the next nearest pair.

    It starts with no links, and ``running`` turns False after the last pair.

    Parameters
    ----------
    data, game
        The agents with their links, and the model.
    parameters
        A value for each of ``game.parameter_names``.
    group
        The group's name. By default the first.
    seed, rng
        Either, as in Mesa, for the random part of the distances.
    prepared
        Whether `data` has been through ``game.prepare`` already.
    """

    undirected = True

    def __init__(
        self,
        data: Population,
        game: BoucherGame,
        parameters: Mapping[str, float],
        *,
        group: object = None,
        seed: Seed = None,
        rng: Any = None,
        prepared: bool = False,
    ) -> None:
        super().__init__(seed, rng)
        self.game = game
        self.parameters = match_parameters(parameters, game.parameter_names)
        self.survey = (data if prepared else game.prepare(data)).only(group)
        first_wave = self.survey.at_waves(0)
        self.economy = game.draw_economy(first_wave, self.parameters, self.rng)
        self.log_distances = first_wave.layout.matrix(self.economy.log_distances, 0)
        self.queue = self.economy.ranked_pairs()
        self.running = len(self.queue) > 0
        self.populate(first_wave, np.zeros(self.log_distances.shape), lambda covariates: game.agent)

    def step(self) -> None:
        if not self.running:
            return
        i, j = divmod(int(self.queue[self.round]), self.net.size)
        agent, other = self.members[i], self.members[j]
        distance = -float(self.log_distances[i, j])
        gains = [{"worth": float(self.economy.worth[k]), "log distance": distance} for k in (i, j)]
        linked = agent.accepts(other) and other.accepts(agent)
        self.set_link(agent, other, linked)
        self.round += 1
        self.last_meeting = Meeting(
            self.round, i, j, 1.0, gains[0], float(linked), False, linked, gains[1]
        )
        self.running = self.round < len(self.queue)

    def utility_parts(self) -> dict[str, Array]:
        return self.economy.utility_parts(self.links.ravel())

    def has_structural_homophily(self) -> bool:
        """Whether each unlinked pair is, for one of the two, no nearer than a friend."""
        farthest = np.where(self.links, self.log_distances, -np.inf).max(axis=1)
        nearer = self.log_distances < farthest[:, None]
        return not (nearer & nearer.T & self._unlinked()).any()

    def is_stable(self) -> bool:
        """Bilateral stability: nobody would drop a link, and no two would both gain from one."""
        economy = self.economy
        values = economy.worth[:, None] - self.log_distances
        worst = np.where(self.links, values, np.inf).min(axis=1)
        free = economy.capacity - self.net.out_degree
        private = np.maximum(economy.private, 0)
        if (free < 0).any() or (worst < np.where(free == 0, private, 0)).any():
            return False
        cheapest = np.minimum(worst, np.select([free > 1, free == 1], [0, private], np.inf))
        keen = values > cheapest[:, None]
        return not (keen & keen.T & self._unlinked()).any()

    def _unlinked(self) -> Array:
        return np.asarray((self.links == 0) & ~np.eye(self.net.size, dtype=bool))


def equilibrium(
    data: Population,
    game: BoucherGame,
    parameters: Mapping[str, float],
    rng: np.random.Generator,
    compiled: bool = True,
) -> Trajectory:
    """The equilibrium of every group of prepared data, as a trajectory of one snapshot."""
    if compiled:
        economy = game.draw_economy(data, parameters, rng)
        links = economy.equilibrium()
        parts = economy.utility_parts(links)
    else:
        models = [
            BoucherModel(data, game, parameters, group=group, seed=rng, prepared=True)
            for group in data.groups
        ]
        for model in models:
            while model.running:
                model.step()
        links = np.concatenate([model.links.ravel() for model in models]).astype(np.int8)
        each = [model.utility_parts() for model in models]
        parts = {name: np.concatenate([by_part[name] for by_part in each]) for name in each[0]}
    return Trajectory(links[None], parameters, lambda: {k: v[None] for k, v in parts.items()})
