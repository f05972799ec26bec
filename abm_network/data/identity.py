"""Who is who: the one place that decides when two ids, or two rows, are the same person.

Within one table, `Roster` finds an agent by id. Across waves, `first_rows` follows each person
from group to group, and `forerunners` each class from name to name.
"""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from abm_network.data.formats.numbers import THOUSANDS
from abm_network.data.labels import by_distinct, label_key, strict_key, value_key
from abm_network.data.layout import Layout
from abm_network.errors import InputError, listing
from abm_network.runtime.arrays import Array

NOBODY = -1
ONLY_GROUP = "all"
_LEAST_AGREEMENT, _LEAST_COMPARED = 0.8, 10


def group_key(label: str) -> str:
    return "/".join(map(label_key, label.split("/")))


def _loosest_key(ids: Array, sets: Array) -> Callable[[str], str]:
    """007 is 7, and 1.10 is 1.1, unless one of the `sets` has both."""
    keys = (strict_key, label_key, value_key)
    counts = [pd.MultiIndex.from_arrays([sets, by_distinct(ids, key)]).nunique() for key in keys]
    return keys[counts.count(counts[0]) - 1]


class Roster:
    """The distinct agents among some rows, ordered by group and then as first listed."""

    def __init__(self, ids: Array, groups: Array) -> None:
        group_codes, group_keys = pd.factorize(by_distinct(groups, group_key))
        self._group_keys = pd.Index(group_keys)
        self._key = _loosest_key(ids, group_codes)
        rows = pd.MultiIndex.from_arrays([group_codes, by_distinct(ids, self._key)])
        first = np.flatnonzero(~rows.duplicated())
        first = first[np.argsort(group_codes[first], kind="stable")]
        self._index = rows[first]
        self._id_index = self._index.get_level_values(1)
        self.first_rows = first
        self.ids, self._groups = ids[first], groups[first]
        self.group_names = groups[np.unique(group_codes, return_index=True)[1]]
        self.ids_are_unique = self.ids_are_personal = self._id_index.is_unique
        self._by_wave: pd.Series | None = None

    @classmethod
    def of(cls, agents: pd.DataFrame) -> "Roster":
        """For the agents of one wave. Each keeps its place."""
        return cls(agents["id"].to_numpy(object), agents["group"].to_numpy(object))

    @cached_property
    def layout(self) -> Layout:
        return Layout(np.bincount(self._index.get_level_values(0)))

    def group_numbers(self, groups: Array) -> Array:
        return self._group_keys.get_indexer(pd.Index(by_distinct(groups, group_key)))

    def members(self, group: str | None, where: str) -> Array:
        """The agents in the order of their table, for a source that goes by position."""
        if group is None:
            return np.argsort(self.first_rows)
        number = self.group_numbers(np.array([group], object))[0]
        if number == NOBODY:
            raise InputError(
                f"{where}: no agent is in group '{group}'. Groups: {listing(self.group_names)}."
            )
        return np.arange(self.layout.agents)[self.layout.agents_of(number)]

    def find(self, ids: Array, groups: Array | None, where: str) -> Array:
        """Each id's agent, or NOBODY. `groups` holds group numbers."""
        keys = by_distinct(ids, self._key)
        for text in filter(THOUSANDS.fullmatch, set(ids)):
            if re.sub("[.,]", "", text) in self._id_index:
                raise InputError(
                    f"The id '{text}' could have a decimal or a thousands mark. Write ids in plain "
                    "digits, or set `decimal`."
                )
        if groups is not None:
            return self._index.get_indexer(pd.MultiIndex.from_arrays([groups, keys]))
        if not self.ids_are_unique:
            example = self.ids[self._id_index.duplicated()][0]
            raise InputError(
                f"{where}: ids such as '{example}' occur in more than one group, so this table "
                "needs a group column too. The key `group` names it."
            )
        return self._id_index.get_indexer(pd.Index(keys))

    def find_in(self, ids: Array, groups: Array | None, where: str) -> Array:
        """`find`, with the groups' names."""
        return self.find(ids, None if groups is None else self.group_numbers(groups), where)

    @cached_property
    def _by_value(self) -> dict[Any, Array]:
        return pd.Series(self.ids).groupby(by_distinct(self.ids, value_key)).indices

    def rows_called(self, text: str) -> list[int]:
        """The rows that a person may mean by an id, or by group/id where ids repeat."""
        group, _, inner = text.rpartition("/")
        alike = list(self._by_value.get(value_key(text), ()))
        exact = [k for k in alike if strict_key(self.ids[k]) == strict_key(text)]
        named = self._by_value.get(value_key(inner), ()) if group else ()
        within = [k for k in named if group_key(self._groups[k]) == group_key(group)]
        return list(self.first_rows[exact or alike or within])

    def note_waves(self, agents: Array, waves: Array) -> None:
        """Ids that differ within each wave name one person, whose group the wave tells."""
        rows = pd.MultiIndex.from_arrays([by_distinct(waves, label_key), self._id_index[agents]])
        if rows.is_unique:
            self.ids_are_personal, self._by_wave = True, pd.Series(agents, rows)

    def find_anywhere(self, ids: Array) -> Array:
        """The first agent with each id, or NOBODY."""
        first = np.flatnonzero(~self._id_index.duplicated())
        return np.append(first, NOBODY)[
            self._id_index[first].get_indexer(pd.Index(by_distinct(ids, self._key)))
        ]

    def find_at(self, ids: Array, waves: Array | None, where: str) -> Array:
        """`find`, for a table with no group column."""
        if self.ids_are_unique or waves is None or self._by_wave is None:
            return self.find(ids, None, where)
        wanted = pd.MultiIndex.from_arrays(
            [by_distinct(waves, label_key), by_distinct(ids, self._key)]
        )
        rows = self._by_wave.index.get_indexer(wanted)
        return np.where(rows < 0, self.find_anywhere(ids), self._by_wave.to_numpy()[rows])

    def describe(self, agent: int) -> str:
        group = self.group_names[self.layout.agent_group[agent]]
        return f"'{self.ids[agent]}'" + (f" of group {group}" if self.layout.groups > 1 else "")


def first_rows(ids: Array, present: Array, steady: pd.DataFrame) -> tuple[Array, list[int]]:
    """For each row, the row in which that person first appears; and the waves where ids restart.

    One who changes group has a row for each. Ids are followed between waves in which they are
    unique, unless the `steady` covariates show other people behind them. Later waves play no part.
    """
    first, restarts = np.arange(len(ids)), list[int]()
    if present.all():
        return first, restarts
    waves, rows = np.nonzero(present)
    keys = pd.factorize(by_distinct(ids, _loosest_key(ids[rows], waves)))[0]
    holders = np.full(len(ids), NOBODY)  # the latest row with each id
    for wave, there in enumerate(map(np.flatnonzero, present)):
        if np.bincount(keys[there]).max(initial=0) > 1:
            holders[:] = NOBODY
            continue
        moved = there[~present[:wave, there].any(axis=0) & (holders[keys[there]] != NOBODY)]
        earlier = holders[keys[moved]]
        if _look_alike(steady, earlier, moved):
            first[moved] = first[earlier]
        else:
            holders[:] = NOBODY
            restarts.append(wave)
        holders[keys[there]] = there
    return first, restarts


def _look_alike(covariates: pd.DataFrame, earlier: Array, later: Array) -> bool:
    """Ids that start again in each cohort also repeat, but then even the sex often differs."""
    two_valued = covariates.loc[:, (covariates.nunique() == 2).to_numpy()]
    before, after = (two_valued.iloc[rows].reset_index(drop=True) for rows in (earlier, later))
    compared = (before.notna() & after.notna()).sum()
    shares = ((before == after).sum() / compared)[compared >= _LEAST_COMPARED]
    # A column such as the school year always differs, and says nothing.
    telling = shares[shares > 1 - _LEAST_AGREEMENT]
    return bool(telling.empty or telling.max() >= _LEAST_AGREEMENT)


def rows_at(persons: Array, there: Array) -> Array:
    """For each row, the same person's row among those marked `there`, or NOBODY."""
    rows = np.full(len(persons), NOBODY)
    rows[persons[there]] = np.flatnonzero(there)
    return rows[persons]


def forerunners(groups: Array, later_rows: Array, present: Array) -> Array:
    """For each group, the one of the wave before with which it shares most of both's members.

    A group with no such forerunner is its own. `present` has both waves.
    """
    earlier, stayed = np.arange(groups.max() + 1), later_rows >= 0
    sizes = [np.bincount(groups, there, len(earlier)) for there in present]
    moves, counts = np.unique(
        [groups[stayed], groups[later_rows[stayed]]], axis=1, return_counts=True
    )
    most = 2 * counts > np.maximum(sizes[0][moves[0]], sizes[1][moves[1]])
    earlier[moves[1, most]] = moves[0, most]
    return earlier
