"""The same agents in new groups: who is who, and who has met."""

import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from abm_network.data.identity import Roster
from abm_network.data.labels import strict_key
from abm_network.data.population import Population
from abm_network.runtime.arrays import Array


def find_agents(data: Population, ids: Array, groups: Array | None) -> Array:
    """Each id's place in `data`, or -1. `groups` holds their groups' names, where ids repeat."""
    roster = Roster(data.agents["id"].to_numpy(object), data.agents["group"].to_numpy(object))
    return roster.find(ids, None if groups is None else roster.group_numbers(groups), data.source)


def ids_are_personal(data: Population) -> bool:
    """Whether no id is used in two groups of this one wave."""
    return bool(data.agents["id"].map(strict_key).is_unique)


class Succession:
    """`places` has each later agent's place among the earlier ones, or -1 for a newcomer."""

    def __init__(self, before: Population, after: Population, places: Array) -> None:
        self.before, self.after, self.places = before, after, places
        old, new = before.layout, after.layout
        origin = np.where(places < 0, -1, old.agent_group[places])
        self._together, self._sources = old.cells_for(new, places)
        self.strangers: Array = new.off_diagonal & ~self._together
        self.classmates: Array = new.off_diagonal & self._together
        known = places >= 0
        weights = (new.sizes[new.agent_group] * old.sizes[origin])[known] ** -0.5
        self._overlap = sparse.csr_array(
            (weights, (new.agent_group[known], origin[known])), (new.groups, old.groups)
        )

    @classmethod
    def by_id(cls, before: Population, after: Population) -> "Succession":
        """Both have one wave. Where ids repeat, an agent is known only within its group."""
        personal = ids_are_personal(before) and ids_are_personal(after)
        groups = None if personal else after.agents["group"].to_numpy(object)
        return cls(before, after, find_agents(before, after.agents["id"].to_numpy(object), groups))

    @classmethod
    def by_policy(cls, before: Population, after: Population) -> "Succession":
        """A regrouping keeps each agent's index, unless a user's policy has built new data."""
        places = before.agents.index.get_indexer(after.agents.index)
        kept = (before.agents["id"].to_numpy()[places] == after.agents["id"].to_numpy())[
            places >= 0
        ]
        return cls(before, after, places) if len(kept) and kept.all() else cls.by_id(before, after)

    def carry(self, cells: Array) -> Array:
        """Values for the earlier pairs, in the later layout. Strangers get 0."""
        carried = np.zeros(self.after.layout.cells, cells.dtype)
        carried[self._together] = cells[self._sources]
        return carried

    def carry_back(self, cells: Array) -> Array:
        """Values for the later pairs, in the earlier layout. Pairs since parted get 0."""
        carried = np.zeros(self.before.layout.cells, cells.dtype)
        carried[self._sources] = cells[self._together]
        return carried

    def history(self) -> Array:
        """(cell, column): the old link, its reverse, their two-paths, and which went unanswered."""
        layout, old = self.before.layout, self.before.links[0]
        linked = (old > 0).astype(float)
        paths = np.log1p(layout.product(linked, linked))
        columns = [linked, linked[layout.reverse], paths, old < 0, old[layout.reverse] < 0]
        return np.column_stack([self.carry(own) for own in columns])

    def inherit(self, deviations: Array, rng: np.random.Generator) -> Array:
        """The later groups' deviations, as if a group's were the sum of its members' own."""
        carried = (self._overlap @ deviations.T).T
        return np.asarray(carried + self._fresh * rng.standard_normal(carried.shape))

    @cached_property
    def _fresh(self) -> Array:
        return np.asarray(np.sqrt((1 - (self._overlap**2).sum(axis=1)).clip(0).round(12)))

    def with_old_links(self) -> "Succession":
        """The later groups as they start: those who stay together keep their links."""
        before = self.before
        after = self.after.replace(
            links=self.carry(before.links[0])[None],
            fixed=None if before.fixed is None else self.carry(before.fixed[0])[None],
            elsewhere=None if before.elsewhere is None else np.zeros((1, len(self.places)), int),
        )
        other = copy.copy(self)
        other.after = after
        return other
