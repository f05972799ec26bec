"""The files and lists in which a school names pupils for a plan."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from abm_network.data.formats.cells import HEADER_SEARCH, cell_text, is_blank
from abm_network.data.formats.tables import Table
from abm_network.data.identity import Roster, group_key
from abm_network.data.labels import by_distinct, label_key, name_key
from abm_network.data.notes import notify_notes
from abm_network.data.succession import Succession
from abm_network.data.survey.keys import DataKeys
from abm_network.data.survey.sources import Reading, required_labels
from abm_network.errors import InputError, blaming, listing, notify
from abm_network.forecasting.loneliness import NEWCOMERS
from abm_network.forecasting.roster import NEW_GROUP, UNPLACED
from abm_network.runtime.arrays import Array
from abm_network.schools.lists.school import NAME, NOWHERE, School

LOCKED = "locked"
_SIDES = "source", "target"


def open_table(
    given: object, folder: Path, columns: list[str], nodes: bool, may_be_empty: bool = False
) -> Table:
    keys = DataKeys.checked({"agents": given})
    reading = Reading(keys, folder)
    table = reading.open(next(reading.expand(keys.agents[0])), columns, nodes=nodes)
    reading.note(
        "no rows",
        not (len(table.cells) or may_be_empty),
        f"{table.name} has no rows, so it sets no rule.",
    )
    notify_notes(reading.notes)
    return table


def ids_in(school: School, table: Table) -> Array:
    ids = required_labels(table, table.require("id"))
    if not school.ids_repeat or not (group := table.find("group")):
        return ids
    groups = required_labels(table, group)
    return np.where(groups == NEWCOMERS, ids, groups + "/" + ids)


def _from_staff_sheet(given: Mapping[str, object], folder: Path) -> list[list[str]]:
    """A pupil in one column, and in another any number of others."""
    columns = [str(given.get(side, side)) for side in _SIDES]
    source = {key: value for key, value in given.items() if key not in _SIDES}
    table = open_table(source, folder, columns, True)
    pupils, others = (table.codes(table.require(column)) for column in columns)
    if (nameless := is_blank(pupils) & ~is_blank(others)).any():
        raise InputError(
            f"{table.where(int(nameless.argmax()))}: '{columns[0]}' is blank. Fill it in."
        )
    return [
        [pupil, other.strip()]
        for pupil, cell in zip(pupils, others, strict=True)
        for other in re.split(r"[,;\n]", cell)
        if other.strip()
    ]


def id_lists(school: School, given: object, folder: Path) -> list[list[str]]:
    """From lists of ids, or from a table: `source` and `target`, `id` and `set`, or bare rows."""
    if isinstance(given, list | tuple):
        if not all(isinstance(listed, list | tuple) for listed in given):
            raise InputError('give lists of ids, as in [["p1", "p2"], ["p3", "p4"]], or a file.')
        return [list(map(cell_text, listed)) for listed in given]
    if isinstance(given, Mapping) and given.keys() & _SIDES:
        return _from_staff_sheet(given, folder)
    if (table := open_table(given, folder, ["source", "target"], False)).header:
        pairs = [required_labels(table, table.require(column)) for column in ("source", "target")]
        return list(map(list, zip(*pairs, strict=True)))
    if any({"id", "set"} <= set(map(name_key, row)) for row in table.cells[:HEADER_SEARCH]):
        table = open_table(given, folder, ["id", "set"], True)
        sets = by_distinct(required_labels(table, table.require("set")), label_key)
        return [list(ids_in(school, table)[sets == label]) for label in pd.unique(sets)]
    rows = [list(row[~is_blank(row)]) for row in table.cells]
    if not any(map(school.rows_called, rows[0])) and len(rows) > 1:
        notify(f"{table.name}: its first row has no agent's id, and was taken as a header.")
        return rows[1:]
    return rows


def read_doubtful(school: School, given: object, folder: Path) -> tuple[set[tuple[int, int]], int]:
    """The choices that may have been misread, and the number of open matches behind them."""
    if isinstance(given, list | tuple):
        pairs, count = id_lists(school, given, folder), len(given)
    else:
        table = open_table(given, folder, ["source", "target"], False, may_be_empty=True)
        columns = [table.codes(table.require(name)) for name in ("source", "target")]
        pairs, match = list(map(list, zip(*columns, strict=True))), table.find("match")
        count = len(set(table.codes(match))) if match else len(pairs)
    by_pair = ([school.roster.rows_called(text) for text in pair if text] for pair in pairs)
    return {(rows[0][0], rows[1][0]) for rows in by_pair if len(rows) == 2 and all(rows)}, count


def read_classes(school: School, given: object, column: str = NEW_GROUP) -> Array | None:
    """Class lists as a plan, with everyone in them once. None if they lack this `column`."""
    table = open_table(given, Path(), ["id", NEW_GROUP], True, may_be_empty=True)
    if column != NEW_GROUP and not table.find(column):
        return None
    ids, labels = ids_in(school, table), required_labels(table, table.require(column))
    plan = np.full(school.layout.agents, NOWHERE)
    for row, (text, label) in enumerate(zip(ids, labels, strict=True)):
        with blaming(table.where(row)):
            if plan[agent := school.find(text)] != NOWHERE:
                raise InputError(f"'{text}' is listed twice. Keep one row.")
            plan[agent] = school.group_called(label)
    if (left := plan == NOWHERE).any():
        raise InputError(
            f"{table.name} leaves out {listing(school.labels[left], 5)}. Give each a row, or take "
            "those who have left off the `roster`."
        )
    return plan


def locked_rows(table: Table) -> Array | None:
    """Of lists that the staff's page saved. Others have no such column."""
    if not (column := table.find(LOCKED)):
        return None
    return np.array(
        [name_key(code) not in ("", "no", "0", "false") for code in table.codes(column)]
    )


def read_locks(school: School, given: object) -> list[int]:
    table = open_table(given, Path(), ["id", NEW_GROUP], True, may_be_empty=True)
    rows = locked_rows(table)
    return [] if rows is None else list(map(school.find, ids_in(school, table)[rows]))


def read_published(listed: Succession, given: object, folder: Path) -> tuple[Array, dict[str, str]]:
    """Each listed agent's published class, and by id the names of those who have since left."""
    table = open_table(given, folder, ["id", NEW_GROUP], True)
    ids, groups = (required_labels(table, table.require(name)) for name in ("id", NEW_GROUP))
    agents, before = listed.after.agents, listed.before.agents
    origins = np.append(before["group"].to_numpy(object), NEWCOMERS)[listed.places]
    roster = Roster(agents["id"].to_numpy(object), origins)
    listed_in = None if roster.ids_are_unique else required_labels(table, table.require("group"))
    rows = roster.find_in(ids, listed_in, table.name)
    if (again := pd.Index(rows).duplicated() & (rows >= 0)).any():
        row = int(again.argmax())
        raise InputError(f"{table.where(row)}: '{ids[row]}' is listed twice. Keep one row.")
    if (rows < 0).all():
        raise InputError(f"{table.name} lists none of those who are to be placed. Check its ids.")
    spelt: dict[str, str] = {}
    classes = np.full(len(agents), UNPLACED, object)
    classes[rows[rows >= 0]] = [spelt.setdefault(group_key(k), k) for k in groups[rows >= 0]]
    column = table.find("pupil") or table.find(NAME)
    names = table.codes(column) if column else np.full(len(ids), "", object)
    if (rows < 0).any() or (classes == UNPLACED).any():
        notify(
            f"Since the lists were published, {(rows < 0).sum()} have left and "
            f"{(classes == UNPLACED).sum()} have joined."
        )
    return classes, dict(zip(ids[rows < 0], names[rows < 0], strict=True))
