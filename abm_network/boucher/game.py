"""Boucher's (2012) game: undirected links, limited places, and a taste for the near."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from abm_network.data.layout import Array, Layout
from abm_network.data.population import Population
from abm_network.engines.base import Trajectory
from abm_network.errors import InputError
from abm_network.kernels.assignment import assign, wants_link
from abm_network.model.features import Feature
from abm_network.model.game import overridden_member
from abm_network.model.group_model import GroupModel, Meeting, Member
from abm_network.model.overrides import parse_features
from abm_network.model.parameters import match_parameters


class BoucherAgent(Member):
    """An agent with a number of places for links. A subclass may override `accepts`."""

    def link_value(self, other: "BoucherAgent") -> float:
        economy = self.model.economy
        return float(economy.worth[self.index] - self.model.log_distances[self.index, other.index])

    @property
    def free_places(self) -> int:
        return int(self.model.economy.capacity[self.index] - self.model.net.out_degree[self.index])

    def accepts(self, other: "BoucherAgent") -> bool:
        """Whether to link with `other`, who is the nearest agent not yet considered."""
        private = self.model.economy.private[self.index]
        return bool(wants_link(self.link_value(other), self.free_places, private))


class Economy(NamedTuple):
    """One draw of the distances, and each agent's means, for all groups."""

    layout: Layout
    log_distances: Array  # by cell
    capacity: Array
    worth: Array
    private: Array

    def ranked_pairs(self) -> Array:
        """The cells above the diagonal, nearest first within each group."""
        cells = np.flatnonzero(self.layout.sender < self.layout.receiver)
        return cells[np.lexsort((self.log_distances[cells], self.layout.cell_group[cells]))]

    def equilibrium(self) -> Array:
        layout, cells = self.layout, self.ranked_pairs()
        pairs = np.column_stack([layout.sender[cells], layout.receiver[cells]])
        linked, links = np.empty(len(cells), bool), np.zeros(layout.cells, np.int8)
        assign(
            pairs, self.log_distances[cells], self.worth, self.private, self.capacity.copy(), linked
        )
        links[cells[linked]] = 1
        return np.asarray(links | links[layout.reverse])

    def utility_parts(self, links: Array) -> dict[str, Array]:
        sender = self.layout.sender
        values = np.where(links > 0, self.worth[sender] - self.log_distances, 0.0)
        room = np.bincount(sender, links) < self.capacity
        return {"links": np.bincount(sender, values), "private": np.maximum(self.private, 0) * room}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class BoucherGame:
    """Links form nearest first, with ``log d_ij = beta . features_ij + e_ij``, e standard normal.

    Parameters
    ----------
    distance
        Symmetric features.
    capacity : int, covariate name or None
        The links that an agent can hold; by default, the number that it has at the first wave.
    worth : number, covariate name or None
        A link's value is ``worth - log d``. By default every link is worth having.
    private : number or covariate name
        The value of the private activity, which takes one place. It needs `worth`.
    undirected : "both" or "either"
        Which nominations in the data make a link.
    """

    distance: Sequence[str]
    capacity: int | str | None = None
    worth: float | str | None = None
    private: float | str = 0.0
    undirected: Literal["both", "either"] = "both"
    agent: type[BoucherAgent] = BoucherAgent

    def __post_init__(self) -> None:
        if not self.features:
            raise InputError('distance: list at least one feature, such as "absdiff(age)".')
        if self.private and self.worth is None:
            raise InputError("`private` is weighed against a link's value, so set `worth` too.")
        if self.undirected not in ("both", "either"):
            raise InputError('undirected: say which nominations make a link, "both" or "either".')
        if not (isinstance(self.agent, type) and issubclass(self.agent, BoucherAgent)):
            raise InputError(f"{self.agent!r} is not a subclass of BoucherAgent.")

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    @cached_property
    def features(self) -> list[Feature]:
        return list(parse_features("distance", self.distance))

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(f"distance.{feature.text}" for feature in self.features)

    @property
    def covariates(self) -> list[str]:
        means = [own for own in (self.capacity, self.worth, self.private) if isinstance(own, str)]
        return [name for feature in self.features for name in feature.covariates] + means

    @property
    def mesa_reason(self) -> str | None:
        name = overridden_member(self.agent, BoucherAgent)
        return (
            f"{self.agent.__name__} overrides {name}, which cannot be compiled." if name else None
        )

    def prepare(self, data: Population) -> Population:
        """Undirected data. Observed degrees are kept, as capacities that survive a regrouping."""
        for feature in self.features:
            feature.require_levels(data)
        data = data.undirected(self.undirected)
        if self.capacity is not None or _DEGREE in data.covariates:
            return data
        return data.with_covariates({_DEGREE: np.bincount(data.layout.sender, data.links[0] > 0)})

    def feature_table(self, data: Population) -> Array:
        """(cell, feature)."""
        table = np.column_stack([feature.values(data) for feature in self.features])
        for feature, values in zip(self.features, table.T, strict=True):
            if not np.allclose(values, values[data.layout.reverse]):
                raise InputError(
                    f"distance: '{feature.text}' must be the same for (i, j) and (j, i)."
                )
        return table

    def draw_economy(
        self, data: Population, parameters: Mapping[str, float], rng: np.random.Generator
    ) -> Economy:
        layout = data.layout

        def by_agent(setting: float | str) -> Array:
            if isinstance(setting, str):
                return data.covariate(setting, numeric=True).astype(float)
            return np.full(layout.agents, float(setting))

        noise = np.zeros(layout.cells)
        upper = layout.sender < layout.receiver
        noise[upper] = rng.standard_normal(upper.sum())
        weights = np.array([parameters[name] for name in self.parameter_names], float)
        distances = np.where(upper, self.feature_table(data) @ weights + noise, 0.0)
        distances += distances[layout.reverse]
        capacity = by_agent(_DEGREE if self.capacity is None else self.capacity)
        if (capacity < 0).any() or (capacity % 1).any() or not capacity.any():
            raise InputError("capacity: give whole numbers from 0 up, and some agent at least 1.")
        farthest = np.maximum.reduceat(distances, layout.cell_starts[:-1])[layout.agent_group]
        worth = farthest + 1 if self.worth is None else by_agent(self.worth)
        return Economy(layout, distances, capacity.astype(np.int64), worth, by_agent(self.private))


_DEGREE = "observed degree"


class BoucherModel(GroupModel):
    """One group playing the assignment algorithm. Each `step` takes the next nearest pair.

    It starts with no links, and ``running`` turns False after the last pair. The arguments are
    those of `NetworkModel`.
    """

    undirected = True

    def __init__(
        self,
        data: Population,
        game: BoucherGame,
        parameters: Mapping[str, float],
        *,
        group: object = None,
        seed: int | np.random.Generator = 0,
        prepared: bool = False,
    ) -> None:
        super().__init__(seed)
        self.game = game
        self.parameters = match_parameters(parameters, game.parameter_names)
        self.survey = (data if prepared else game.prepare(data)).only(group)
        own = self.survey.at_waves(0)
        self.economy = game.draw_economy(own, self.parameters, self.rng)
        self.log_distances = own.layout.matrix(self.economy.log_distances, 0)
        self.queue = self.economy.ranked_pairs()
        self.running = len(self.queue) > 0
        self.populate(own, np.zeros(self.log_distances.shape), lambda covariates: game.agent)

    def step(self) -> None:
        if not self.running:
            return
        i, j = divmod(int(self.queue[self.round]), self.net.size)
        agent, other = self.members[i], self.members[j]
        gains = [
            {
                "worth": float(self.economy.worth[k]),
                "log distance": -float(self.log_distances[i, j]),
            }
            for k in (i, j)
        ]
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


def settle(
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
        parts = {name: np.concatenate([own[name] for own in each]) for name in each[0]}
    return Trajectory(links[None], parameters, lambda: {k: v[None] for k, v in parts.items()})
