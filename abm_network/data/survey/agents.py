"""The agents' tables, in wide or long form, from one file or many."""

import collections
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm_network.data.formats.ordering import in_order_of_codes
from abm_network.data.formats.tables import ROW_NAMES, Table
from abm_network.data.identity import NOBODY, ONLY_GROUP, Roster, rows_at
from abm_network.data.labels import by_distinct, label_key, name_key
from abm_network.data.rows import RowsRead
from abm_network.data.survey.covariates import Piece, read_covariate
from abm_network.data.survey.sources import Reading
from abm_network.errors import InputError, counted, listing, suggest
from abm_network.runtime.arrays import Array


class AgentRows(NamedTuple):
    """A table of agents, and which agent each of its rows describes."""

    table: Table
    agents: Array
    waves: Array | None  # labels, if the table is in long form


def _id_column(reading: Reading, table: Table) -> str | None:
    if table.find(reading.keys.id) or "id" in reading.keys.model_fields_set:
        return table.require(reading.keys.id, "id")
    return table.find(ROW_NAMES)


def _ids(reading: Reading, table: Table, groups: Array) -> Array:
    column = _id_column(reading, table)
    if column is not None:
        return reading.identifiers(table, column, reading.keys.id)
    return (pd.Series(groups).groupby(groups).cumcount() + 1).astype(str).to_numpy(object)


def read_roster(reading: Reading, entries: list[list[Table]]) -> tuple[Roster, list[AgentRows]]:
    """The first entry's tables list the agents. Later entries add columns."""
    ids, groups = [], []
    for table in entries[0]:
        if not len(table.cells):
            raise InputError(f"{table.name}: there are no rows under the header.")
        labels = reading.group_labels(table)
        if labels is None and "group" in reading.keys.model_fields_set:
            for name in reading.keys.group:
                table.require(name, "group")
        groups.append(np.full(len(table.cells), ONLY_GROUP, object) if labels is None else labels)
        ids.append(_ids(reading, table, groups[-1]))
    roster = Roster(np.concatenate(ids), np.concatenate(groups))
    rows = [
        AgentRows(table, roster.find_in(table_ids, labels, ""), reading.wave_labels(table))
        for table, table_ids, labels in zip(entries[0], ids, groups, strict=True)
    ]
    if all(part.waves is not None for part in rows):
        roster.note_waves(
            np.concatenate([part.agents for part in rows]),
            np.hstack([part.waves for part in rows if part.waves is not None]),
        )
    rows += [_joined(reading, roster, table) for entry in entries[1:] for table in entry]
    for table, agents, waves in rows:
        keys = pd.DataFrame(
            {"agent": agents, "wave": "" if waves is None else by_distinct(waves, label_key)}
        )
        if (repeated := keys.duplicated().to_numpy()).any():
            row = int(repeated.argmax())
            first = table.lines[np.flatnonzero(agents == agents[row])[0]]
            raise InputError(
                f"{table.where(row)}: the id {roster.describe(agents[row])} is repeated from row "
                f"{first}. Give each agent one row. If ids start again in each class, or there is "
                "a row for each wave, name that column with `group` or `wave`."
            )
    return roster, rows


def _joined(reading: Reading, roster: Roster, table: Table) -> AgentRows:
    column, labels = _id_column(reading, table), reading.group_labels(table)
    if column is None:
        agents = roster.members(table.source.group, table.name)
        if len(agents) != len(table.cells):
            raise InputError(
                f"{table.name}: {counted(len(table.cells), 'row')} for "
                f"{counted(len(agents), 'agent')}. Without an id column, it needs one row for each "
                "agent, in order."
            )
    else:
        ids = reading.identifiers(table, column, reading.keys.id)
        agents = roster.find_in(ids, labels, table.name)
        if (agents == NOBODY).any():
            row = int((agents == NOBODY).argmax())
            raise InputError(
                f"{table.where(row)}: '{table.column(column)[row]}' is not in the first table of "
                "agents. Add them there, or delete this row."
            )
    return AgentRows(table, agents, reading.wave_labels(table))


def wave_numbers(labels: Array, waves: list[str]) -> Array:
    """Each label's place among the waves, or -1 for a wave that was left out."""
    places = {label_key(wave): place for place, wave in enumerate(waves)}
    return by_distinct(labels, lambda label: places.get(label_key(label), -1), np.int64)


def listed_at_waves(rows: list[AgentRows], agents: int, waves: list[str]) -> Array:
    """In long form, an agent with no row at a wave is absent from it."""
    present = np.zeros((len(waves), agents), bool)
    for _, members, labels in rows:
        if labels is None:
            present[:, members] = True
        else:
            numbers = wave_numbers(labels, waves)
            present[numbers[numbers >= 0], members[numbers >= 0]] = True
    present[~present.any(axis=1)] = True  # attributes were not collected at that wave
    return present


def read_covariates(
    reading: Reading, rows: list[AgentRows], count: int, waves: list[str], skip: set[str]
) -> tuple[dict[str, pd.DataFrame], dict[str, str]]:
    """Each covariate in one column, or one for each wave; and why some could not be read."""
    keys = reading.keys
    reserved = {keys.id, keys.wave, "id", "group", ROW_NAMES, *keys.ignore, *skip}
    if len(keys.group) == 1 and name_key(keys.group[0]) == "group":
        reserved.add(keys.group[0])
    unused = set(map(name_key, reserved))
    wide = {}
    for name, columns in keys.changing.items():
        if len(columns) != len(waves):
            raise InputError(
                f"changing.{name}: name one column for each of the {counted(len(waves), 'wave')}."
            )
        wide[name] = [name_key(column) for column in columns]

    names: dict[str, str] = {}
    by_name: dict[str, list[tuple[Piece, Array, Array | None]]] = collections.defaultdict(list)
    for table, agents, labels in rows:
        numbers = None if labels is None else wave_numbers(labels, waves)
        for column in table.header or []:
            uses: list[tuple[str, Array | None]] = [
                (name, np.full(len(agents), wave))
                for name, columns in wide.items()
                for wave, key in enumerate(columns)
                if key == name_key(column)
            ]
            for name, when in uses or ([] if name_key(column) in unused else [(column, numbers)]):
                by_name[names.setdefault(name_key(name), name)].append(
                    ((table, column), agents, when)
                )
    _require_columns(reading, rows, set(names))

    covariates, unreadable = {}, {}
    for name, places in by_name.items():
        pieces = [piece for piece, _, _ in places]
        try:
            parts = read_covariate(reading, name, pieces)
        except InputError as error:
            # A column that the study never uses should not stop it.
            unreadable[name] = str(error)
            reading.note("unreadable", 1, f"{error} Until then it cannot be used.", name)
            parts = [table.column(column) for table, column in pieces]
        timed = any(when is not None for _, _, when in places)
        values = np.full((count, len(waves) if timed else 1), np.nan, parts[0].dtype)
        seen = np.zeros(values.shape, bool)
        for ((table, column), agents, when), part in zip(places, parts, strict=True):
            kept = np.ones(len(agents), bool) if when is None else when >= 0
            place = (agents[kept], 0 if when is None else when[kept])
            clash = seen[place] & (values[place] != part[kept]) & pd.notna(part[kept])
            if clash.any() or (timed and when is None):
                raise InputError(
                    f"{table.name}: '{column}' is also in another table of agents, with other "
                    "values. Rename or remove one."
                )
            values[place], seen[place] = part[kept], True
        covariates[name] = pd.DataFrame(values, dtype=values.dtype)
    return covariates, unreadable


def level_orders(reading: Reading, rows: list[AgentRows]) -> dict[str, tuple[str, ...]]:
    """By the key of a covariate's name, the order that its file or `levels` gives its levels."""
    orders = {
        name_key(column): part.table.order(column)
        for part in rows
        for column in part.table.header or []
        if part.table.order(column)
    }
    for name, columns in reading.keys.changing.items():
        orders[name_key(name)] = orders.get(name_key(columns[0]), ())
    return orders | {
        name_key(k): in_order_of_codes(order) for k, order in reading.keys.levels.items()
    }


def rows_read(rows: list[AgentRows], count: int) -> tuple[RowsRead, bool]:
    """Where the tables that list the agents have each one, and whether reading moved any."""
    agents, content = np.concatenate([part.agents for part in rows]), rows[0].table.source.file
    is_frame = isinstance(content, pd.DataFrame) and len(content) == len(agents)
    first = pd.Series(np.arange(len(agents)), agents)
    read = RowsRead(content.index if is_frame else None, first[~first.index.duplicated()])
    return read, not np.array_equal(agents, np.arange(count))


def collapsed(values: pd.DataFrame) -> pd.DataFrame:
    """One column, if no row's value ever differs between waves."""
    if values.shape[1] == 1:
        return values
    first = values.bfill(axis=1).iloc[:, [0]]
    fixed = (values.eq(first.iloc[:, 0], axis=0) | values.isna()).all(axis=None)
    return first if fixed else values


def by_person(values: pd.DataFrame, persons: Array, present: Array) -> pd.DataFrame:
    """Each row with the person's value at every wave, whichever group they were then in."""
    filled = values.copy()
    for wave in range(values.shape[1] if values.shape[1] > 1 else 0):
        column = values.iloc[:, wave]
        elsewhere = column.reindex(rows_at(persons, present[wave])).to_numpy()
        filled.isetitem(wave, column.where(column.notna(), elsewhere))
    return filled


def _require_columns(reading: Reading, rows: list[AgentRows], covariates: set[str]) -> None:
    """A misspelt column in a key would otherwise leave its codes in force unnoticed."""
    keys = reading.keys
    headers = [column for part in rows for column in part.table.header or []]
    known = covariates | set(map(name_key, headers))
    shared = {name_key(name) for name in (*keys.value, *keys.pairs, keys.source, keys.target)}
    named = {
        "changing": [column for columns in keys.changing.values() for column in columns],
        "missing": [
            column for part in rows for column in part.table.source.missing if column != "*"
        ],
        "levels": list(keys.levels),
        "categorical": keys.categorical,
        "numeric": keys.numeric,
        "positions": keys.positions,
        "personal": keys.personal,
        "answered": [keys.answered] if keys.answered else [],
        "present": [keys.present] if keys.present else [],
    }
    for key, columns in named.items():
        for column in columns:
            if name_key(column) not in known | (shared if key in ("missing", "numeric") else set()):
                files = listing(dict.fromkeys(part.table.name for part in rows), 3)
                raise InputError(
                    f"`{key}` names '{column}', which is no column of {files}. "
                    + suggest(column, headers)
                )
