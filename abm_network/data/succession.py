"""The same agents in new groups: who is who, and who has met."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from abm_network.data.contents import background, person_labels, with_background
from abm_network.data.identity import Roster
from abm_network.data.layout import Layout
from abm_network.data.population import Population, arranged, setting_name
from abm_network.data.positions import new_positions
from abm_network.data.setting import are_classmates
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array


class Succession:
    """From the groups `before` to those `after`: who stayed together, and who are strangers.

    `places` has each later agent's place among the earlier ones, or -1 for a newcomer.
    """

    def __init__(self, before: Population, after: Population, places: Array) -> None:
        self.before, self.after, self.places = before, after, places
        old, new = before.layout, after.layout
        self._together, self._sources = old.cells_for(new, places)
        self.strangers: Array = new.off_diagonal & ~self._together
        self.classmates: Array = new.off_diagonal & self._together

    @cached_property
    def _overlap(self) -> Any:
        old, new, known = self.before.layout, self.after.layout, self.places >= 0
        origin = old.agent_group[self.places]
        weights = (new.sizes[new.agent_group] * old.sizes[origin])[known] ** -0.5
        return sparse.csr_array(
            (weights, (new.agent_group[known], origin[known])), (new.groups, old.groups)
        )

    @classmethod
    def between(cls, before: Population, after: Population) -> "Succession":
        """For two single waves of one survey. The later groups know only what the earlier did."""
        places = pd.Index(person_labels(before)).get_indexer(person_labels(after))
        return cls(before, as_of(after, before), places)

    @classmethod
    def foreseen(cls, survey: Population, wave: int, later: Population) -> "Succession":
        """From a wave to `later`, whose agents keep the covariates that they had, if any."""
        succession = cls.between(before := survey.at_waves(wave), later)
        earlier = {
            name: np.where(
                succession.places < 0,
                later.agents[name],
                before.agents[name].to_numpy()[succession.places],
            )
            for name in survey.changing
            if name not in (*survey.positions, setting_name(survey))
        }
        succession.after = succession.after.with_covariates(earlier)
        return succession

    @classmethod
    def by_policy(cls, before: Population, after: Population) -> "Succession":
        """A regrouping keeps each agent's index. Data that a user's policy built go by id."""
        places = before.agents.index.get_indexer(after.agents.index)
        ids = after.agents["id"].to_numpy(object)
        kept = (before.agents["id"].to_numpy()[places] == ids)[places >= 0]
        if not (len(kept) and kept.all()):
            roster = Roster.of(before.agents)
            personal = roster.ids_are_unique and Roster.of(after.agents).ids_are_unique
            groups = None if personal else after.agents["group"].to_numpy(object)
            places = roster.find_in(ids, groups, before.source)
        return cls(before, after, places)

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
        return np.column_stack([self.carry(column) for column in columns])

    @cached_property
    def were_classmates(self) -> Array:
        """Like `classmates`, but by the class where a group holds several."""
        return self.carry(are_classmates(self.before))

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


def unchanged(data: Population) -> Succession:
    """From the last wave to the same groups."""
    last = data.at_waves(-1)
    return Succession(last, last, np.arange(last.layout.agents))


def regrouped_once(earlier: Sequence[Population], data: Population) -> Population:
    """`data` as if it came straight from the first of the `earlier` groupings.

    No time passes between them, so two who are together again have the link that they last had.
    """
    links = data.links.copy()
    fixed = None if data.fixed is None else data.fixed.copy()
    apart = Succession.by_policy(earlier[-1], data).strangers
    for before in reversed(earlier[:-1]):
        succession = Succession.by_policy(before, data)
        again = apart & succession.classmates
        for wave in range(min(len(data.waves), len(before.waves))):
            links[wave] = np.where(
                again & (links[wave] == 0), succession.carry(before.links[wave]), links[wave]
            )
            if fixed is not None and before.fixed is not None:
                fixed[wave] |= again & succession.carry(before.fixed[wave])
        apart = apart & ~again
    first, restored = earlier[0], data.layout.sum_by_sender((links > 0) & (data.links <= 0))
    elsewhere = None if data.elsewhere is None else data.elsewhere - restored
    data = data.replace(links=links, fixed=fixed, elsewhere=elsewhere)
    places = Succession.by_policy(first, data).places
    ranks = pd.Index(dict.fromkeys([*first.groups, *data.groups])).get_indexer(data.agents["group"])
    order = np.lexsort((places, places < 0, ranks))
    data = arranged(data, order, data.agents["group"])
    return data.with_covariates(
        {name: new_positions(first, data, places[order], name) for name in data.positions}
    )


def as_of(data: Population, wave: Population) -> Population:
    """`data`, with the past, setting and pair covariates of one `wave` at each of its own."""
    waves = [0] * len(data.waves)
    known = background(wave).at(waves)
    data = data.replace(pairs={name: covariate.at(waves) for name, covariate in wave.pairs.items()})
    return with_background(
        data, derived=known.derived, histories=known.histories, setting=known.setting
    )


def unlinked(data: Population, agents: pd.DataFrame, **changes: Any) -> Population:
    """One wave with these `agents`, who are in order of their groups and have no links."""
    sizes, remedy = np.bincount(pd.factorize(agents["group"])[0]), "Divide them among more groups."
    limits.require_within(sizes.max(), limits.GROUP_AGENTS, "Agents in one group", remedy)
    limits.require_within((sizes**2).sum(), limits.FEATURE_CELLS, "Pairs of agents", remedy)
    links = np.zeros((1, Layout(sizes).cells), np.int8)
    blank = {"present": np.ones((1, len(agents)), bool), "fixed": None, "elsewhere": None}
    return data.replace(agents=agents, links=links, **blank, **changes)


def followed_by(start: Population, end: Population) -> Population:
    """Two single waves of the same groups as one period, with the covariates of the first."""
    fixed = (
        None if start.fixed is None or end.fixed is None else np.vstack([start.fixed, end.fixed])
    )
    elsewhere = None if end.elsewhere is None else np.vstack([end.elsewhere] * 2)
    links, present = np.vstack([start.links, end.links]), np.vstack([end.present] * 2)
    waves = *start.waves, *end.waves
    return start.replace(
        waves=waves, links=links, present=present, fixed=fixed, elsewhere=elsewhere
    )


def unasked(wave: Population) -> Population:
    """Without the pair covariates that change, which are a result of this wave and no cause."""
    pairs = {
        name: covariate.unlisted() if covariate.by_wave else covariate
        for name, covariate in wave.pairs.items()
    }
    return wave.replace(pairs=pairs)
