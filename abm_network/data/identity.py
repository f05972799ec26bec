"""Who the agents are, and finding them by the ids that other tables use."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from abm_network.data.formats.numbers import THOUSANDS
from abm_network.data.labels import by_distinct, label_key, strict_key, value_key
from abm_network.data.layout import Layout
from abm_network.errors import InputError, listing
from abm_network.runtime.arrays import Array

NOBODY = -1
ONLY_GROUP = "all"


def group_key(label: str) -> str:
    return "/".join(map(label_key, label.split("/")))


class Roster:
    """The distinct agents among some rows, ordered by group and then as first listed."""

    def __init__(self, ids: Array, groups: Array) -> None:
        group_codes, group_keys = pd.factorize(by_distinct(groups, group_key))
        self._group_keys = pd.Index(group_keys)
        keys = (strict_key, label_key, value_key)
        indexes = [pd.MultiIndex.from_arrays([group_codes, by_distinct(ids, key)]) for key in keys]
        # 007 is 7, and 1.10 is 1.1, unless the roster has both.
        loosest = sum(own.nunique() == indexes[0].nunique() for own in indexes) - 1
        self._key: Callable[[str], str] = keys[loosest]
        rows = indexes[loosest]
        first = np.flatnonzero(~rows.duplicated())
        first = first[np.argsort(group_codes[first], kind="stable")]
        self._index = rows[first]
        self._id_index = self._index.get_level_values(1)
        self.first_rows = first
        self.layout = Layout(np.bincount(group_codes[first]))
        self.ids = ids[first]
        self.group_names = groups[first][self.layout.agent_starts[:-1]]
        self.ids_are_unique = self.ids_are_personal = self._id_index.is_unique
        self._by_wave: pd.Series | None = None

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
