"""Every shape of link data, reduced to one list of records about pairs."""

import dataclasses
import fnmatch
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm_network.data.formats.cells import BLANKS, DECLARED_MISSING, is_blank
from abm_network.data.formats.tables import ROW_NAMES, Table
from abm_network.data.identity import NOBODY, Roster
from abm_network.data.labels import by_distinct, label_key, name_key, strict_key
from abm_network.data.survey.agents import AgentRows
from abm_network.data.survey.keys import nomination_rule
from abm_network.data.survey.nominees import EVERYONE, find_nominees, nominations_in, nominee_cells
from abm_network.data.survey.sources import Reading
from abm_network.errors import InputError, counted, listing, suggest
from abm_network.runtime.arrays import Array

_VALUE_NAMES = {"value", "weight", "link", "linked", "tie", "edge"}
_VALUE_NAMES |= {"friend", "friends", "friendship"}
_RELATION_NAMES = {"type", "kind", "network", "layer", "question", "sign", "time", "period"}


class Records(NamedTuple):
    """What one table says of one relation. Each array has an entry for each record."""

    table: Table
    relation: str
    rows: Array
    sources: Array
    targets: Array
    source_text: Array
    target_text: Array
    values: Array
    waves: Array | None
    covered: Array | None = None  # for a matrix, the agents that it lists
    column: str = ""  # that holds the values
    groups: Array | None = None  # as the table gives them

    def subset(self, keep: Array) -> "Records":
        fields = ("rows", "sources", "targets", "source_text", "target_text", "values", "waves")
        columns = {name: getattr(self, name) for name in (*fields, "groups")}
        return self._replace(
            **{k: cells[keep] for k, cells in columns.items() if cells is not None}
        )


def require_known_ids(roster: Roster, records: Records) -> None:
    """If no id or group matches, dropping outsiders would leave an empty network."""
    if not len(records.rows) or (records.sources != NOBODY).any():
        return
    table, what = records.table, "id"
    given, known = records.source_text, roster.ids
    if records.groups is not None and (roster.group_numbers(records.groups) == NOBODY).all():
        what, given, known = "group", records.groups, roster.group_names
    codes = {label: code for by_code in table.labels.values() for code, label in by_code.items()}
    shown = [
        f"{label} (code {codes[label]})" if label in codes else label for label in pd.unique(given)
    ]
    advice = " To use codes in place of labels, list the column under `numeric`." if codes else ""
    if what == "group" or (roster.find_anywhere(given) == NOBODY).all():
        raise InputError(
            f"{table.name}: no {what} here matches the agents'. It has {listing(shown, 3)}, and "
            f"they have {listing(known, 3)}. Spell them alike.{advice}"
        )


def both_ways(reading: Reading, table: Table) -> Table:
    """With the reverse of each row that a column, such as Gephi's Type, calls undirected."""
    header, keys = table.header or [], reading.keys
    for place, name in enumerate(header):
        if name_key(name) in map(name_key, [*keys.ignore, keys.relation, *keys.value]):
            continue
        kinds = by_distinct(table.cells[:, place], name_key)
        if kinds.any() and set(kinds) <= {"directed", "undirected", "mutual", ""}:
            ends = [header.index(table.require(end)) for end in (keys.source, keys.target)]
            rows = np.flatnonzero(np.isin(kinds, ["undirected", "mutual"]))
            reverse = table.cells[rows]
            reverse[:, ends] = reverse[:, ends[::-1]]
            message = f"{table.name}: {counted(len(rows), 'undirected edge')} go both ways."
            reading.note("decoding", len(rows), message)
            return dataclasses.replace(
                table,
                header=[other for other in header if other != name],
                cells=np.delete(np.vstack([table.cells, reverse]), place, axis=1),
                lines=np.append(table.lines, table.lines[rows]),
            )
    return table


def edge_records(
    reading: Reading, roster: Roster, table: Table, values: list[str], *, blanks: bool = False
) -> list[Records]:
    """An edge list, or a row for each pair: one Records for each of the `values` columns."""
    keys = reading.keys
    source_text = reading.identifiers(table, table.require(keys.source, "source"), keys.id)
    target_text = nominee_cells(reading, table, table.require(keys.target, "target"), labelled=True)
    labels = reading.group_labels(table)
    if roster.layout.groups == 1 and labels is not None and len(set(labels)) == 1:
        labels = None
    groups = None if labels is None else roster.group_numbers(labels)
    waves = reading.wave_labels(table)
    if groups is None:
        sources = roster.find_at(source_text, waves, table.name)
    else:
        sources = roster.find(source_text, groups, table.name)
    targets, implied = find_nominees(
        reading, roster, table, target_text, sources, valued=bool(values)
    )
    rows = np.arange(len(sources))
    ends = sources, targets, source_text, target_text
    base = Records(table, "", rows, *ends, implied, waves, groups=labels)
    named = (targets != NOBODY) | ~is_blank(target_text)
    unanswered = (target_text == DECLARED_MISSING) & (sources != NOBODY)
    if blanks and unanswered.any():
        when = np.zeros(len(sources)) if waves is None else by_distinct(waves, label_key)
        unanswered &= ~pd.Series(named).groupby([sources, when]).transform("any").to_numpy()
        targets[unanswered], implied[unanswered], named[unanswered] = EVERYONE, "NA", True
    if keys.blank_nominations and blanks:  # such a row shows that its source answered
        heard = ~named & (sources != NOBODY)
        targets[heard], implied[heard], target_text[heard] = EVERYONE, "0", ""
    reading.note(
        "named nobody",
        (~named).sum(),
        f"{table.name}: {counted((~named).sum(), 'row')} with a blank target were read as naming "
        "nobody.",
    )
    records = [
        base._replace(
            relation=column if len(values) > 1 else "",
            column=column,
            values=np.where(targets == EVERYONE, implied, table.codes(column)),
        )
        for column in values
    ]
    return [part.subset(named | (targets == EVERYONE)) for part in records or [base]]


def value_columns(reading: Reading, table: Table, covariates: set[str]) -> list[str]:
    """The columns that say whether a row is a link. An unexplained one might, so it is refused."""
    keys = reading.keys
    if keys.value:
        return [table.require(name, "value") for name in keys.value]
    explained = [keys.source, keys.target, keys.wave, keys.relation, *keys.group, *keys.ignore]
    others = [
        name
        for name in table.header or []
        if name != ROW_NAMES and name_key(name) not in map(name_key, explained)
    ]
    values = [name for name in others if name_key(name) in _VALUE_NAMES][:1]
    is_numbered = [name for name in others if name_key(name) in ("id", "label")]  # as Gephi's are
    for name in set(others) - {*values, *(is_numbered if table.find("weight") else ())}:
        cells = table.column(name)
        distinct = set(map(label_key, set(cells)))
        if len(distinct) > 1 and name_key(name) not in covariates:
            numeric = np.isfinite(table.notation.to_numbers(cells, f"column '{name}'")).any()
            repeating = "" not in distinct and len(distinct) <= min(12, len(cells) / 2)
            if numeric or repeating or name_key(name) in _RELATION_NAMES:
                raise InputError(
                    f"{table.name}: what does the column '{name}' ({listing(sorted(distinct), 4)}) "
                    "say about a link? Name it with `value`, `wave`, `group` or `relation`, or "
                    "list it under `ignore`."
                )
        reading.note("decoding", 1, f"{table.name}: the column '{name}' was not used.")
    return values


def split_relations(reading: Reading, records: Records) -> list[Records]:
    table, wanted = records.table, reading.keys.relations
    column = (
        table.require(reading.keys.relation, "relation")
        if wanted
        else table.find(reading.keys.relation)
    )
    if column is None:
        return [records]
    names = by_distinct(table.column(column)[records.rows], label_key)
    relations = sorted(set(names))
    if not wanted and len(relations) > 1:
        raise InputError(
            f"{table.name}: it holds several relations ({listing(relations)}). "
            "List those that count as a link with `relations`."
        )
    for name in wanted:
        if label_key(name) not in relations:
            raise InputError(
                f"{table.name}: no row has the relation '{name}'. {suggest(name, relations)}"
            )
    chosen = [label_key(name) for name in wanted] or relations
    others = (~np.isin(names, chosen)).sum()
    reading.note(
        "other relations",
        others,
        f"{table.name}: {counted(others, 'row')} of other relations were left out.",
    )
    return [records.subset(names == name)._replace(relation=name) for name in chosen] or [records]


def matrix_parts(table: Table) -> tuple[Array, Array | None, Array | None, int]:
    """A matrix's values, row labels and column labels, and the number of rows above it."""
    cells = table.cells
    rows, columns = cells.shape
    if rows == columns + 1:
        return cells[1:], cells[0], cells[0], 1
    if columns == rows + 1:
        return cells[:, 1:], cells[:, 0], cells[:, 0], 0
    if rows != columns:
        raise InputError(
            f"{table.name}: this is no square matrix ({counted(rows, 'row')}, {columns} columns), "
            f"and its first row ({listing(cells[0], 6)}) has no source and target columns. Name "
            "those with `source` and `target`, or with `columns` if there is no header."
        )
    top, side = (sorted(map(label_key, edge[1:])) for edge in (cells[0], cells[:, 0]))
    corner_is_value = label_key(cells[0, 0]) == "0" or cells[0, 0] in BLANKS - {""}
    distinct = len(set(top)) == len(top) and (
        rows > 3 or not set(top) <= {"0", "1"} or not cells[0, 0]
    )
    for labels in (
        (cells[0, 1:], cells[1:, 0]) if not cells[0, 0] or cells[0, 0][0].isalpha() else ()
    ):
        repeated = pd.Index(labels)[pd.Index(labels).duplicated()]
        if len(repeated) and len(set(labels)) > max(len(labels) / 2, 3) and not corner_is_value:
            raise InputError(
                f"{table.name}: the label '{repeated[0]}' is repeated. Each row and column needs "
                "its own id."
            )
    if distinct and top == side and not corner_is_value:
        return cells[1:, 1:], cells[1:, 0], cells[0, 1:], 1
    if (
        rows > 3
        and len(set(top)) == len(top)
        and (not cells[0, 0] or cells[0, 0][0].isalpha())
        and not corner_is_value
    ):
        # R writes V1, V2... or X1, X2... over the columns, which then follow the rows' order.
        if [re.sub(r"^[VX]", "", label) for label in cells[0, 1:]] in (
            list(cells[1:, 0]),
            [str(place) for place in range(1, rows)],
        ):
            return cells[1:, 1:], cells[1:, 0], cells[1:, 0], 1
        raise InputError(
            f"{table.name}: the row and column labels differ "
            f"({listing(sorted(set(top) ^ set(side)), 6)}). A matrix needs the same ids on both."
        )
    return cells, None, None, 0


def matrix_records(roster: Roster, table: Table, *, zeros: bool) -> Records:
    values, row_labels, column_labels, above = matrix_parts(table)
    members = roster.members(table.source.group, table.name)
    if (
        len(values) != len(members)
        and row_labels is not None
        and table.cells.shape[0] == table.cells.shape[1] == len(members)
    ):
        places = roster.find(row_labels, roster.layout.agent_group[members[1:]], "")
        if (places == NOBODY).any():  # the first row only looked like labels
            values, row_labels, column_labels, above = table.cells, None, None, 0
    if row_labels is not None and list(row_labels) == [f"V{k + 1}" for k in range(len(values))]:
        row_labels = None
    if row_labels is None or column_labels is None:
        if len(values) != len(members):
            raise InputError(
                f"{table.name}: a matrix of {counted(len(values), 'row')}, for "
                f"{counted(len(members), 'agent')}. Without labels it needs one row for each, in "
                "the agents' order. For a file per group, "
                "put {group} in its name."
            )
        senders = receivers = members
        row_labels = column_labels = roster.ids[members]
    else:
        if (repeated := pd.Index(by_distinct(row_labels, strict_key)).duplicated()).any():
            label = row_labels[repeated.argmax()]
            raise InputError(
                f"{table.name}: the label '{label}' is repeated. Each row needs its own id."
            )
        group = roster.layout.agent_group[members[0]]
        groups = None if table.source.group is None else np.full(len(values), group)
        when = (
            None if table.source.wave is None else np.full(len(values), table.source.wave, object)
        )
        senders, receivers = (
            roster.find_at(labels, when, table.name)
            if groups is None
            else roster.find(labels, groups, table.name)
            for labels in (row_labels, column_labels)
        )
    i, j = np.nonzero(np.ones(values.shape, bool) if zeros else values != "0")
    waves = None if table.source.wave is None else np.full(len(i), table.source.wave, object)
    ends = senders[i], receivers[j], row_labels[i], column_labels[j]
    return Records(table, "", i + above, *ends, values[i, j], waves, senders)


def nomination_columns(reading: Reading, table: Table) -> dict[tuple[str, str | None], list[str]]:
    """The columns for each (pattern, wave). Plain column names together are one relation."""
    columns: dict[tuple[str, str | None], list[str]] = {}
    for pattern in reading.keys.nominations:
        if "{wave}" in pattern and not reading.keys.waves:
            raise InputError(f"'{pattern}' has {{wave}} in it. List them with the key `waves`.")
        for wave in reading.keys.waves if "{wave}" in pattern else [None]:
            rule = nomination_rule(pattern.replace("{wave}", str(wave)))
            matches = [name for name in table.header or [] if rule.fullmatch(name_key(name))]
            if not matches:
                near = fnmatch.filter(
                    map(name_key, table.header or []), f"{name_key(pattern)[:3]}*"
                )
                raise InputError(
                    f"{table.name}: no column matches the nominations '{pattern}', where * stands "
                    f"for a number. {suggest(pattern, near or table.header or [])}"
                )
            columns.setdefault((pattern if "*" in pattern else "", wave), []).extend(matches)
    return columns


def nominating(
    reading: Reading, rows: list[AgentRows], entries: list[list[Table]]
) -> list[AgentRows]:
    """The tables of the entries under `agents` that hold nominations, or else of the first."""
    holding = [
        entry
        for entry in entries
        if any(reading.keys.is_nomination(name) for table in entry for name in table.header or [])
    ]
    chosen = {id(table) for entry in holding or entries[:1] for table in entry}
    return [part for part in rows if reading.keys.nominations and id(part.table) in chosen]


def nomination_records(reading: Reading, roster: Roster, rows: AgentRows) -> list[Records]:
    table, records = rows.table, []
    for (relation, wave), columns in nomination_columns(reading, table).items():
        cells = nominations_in(reading, table, columns)
        row, slot = np.nonzero(~is_blank(cells))
        text, sources = cells[row, slot], rows.agents[row]
        targets, values = find_nominees(reading, roster, table, text, sources, valued=False)
        waves = rows.waves if wave is None else np.full(len(cells), wave, object)
        silent = np.setdiff1d(np.arange(len(cells)), row)
        if reading.keys.blank_nominations is None and not reading.keys.answered:
            declared = (cells[silent] == DECLARED_MISSING).any(axis=1)
            reading.note(
                "named nobody",
                (~declared).sum(),
                f"{table.name}: {counted((~declared).sum(), 'row has', 'rows have')} no "
                "nomination, which was read as "
                'naming nobody. If they gave no answer, set blank_nominations = "no answer".',
            )
            reading.note(
                "declared missing",
                declared.sum(),
                f"{table.name}: {counted(declared.sum(), 'row has', 'rows have')} only codes that "
                "are declared missing, which was read as no answer. If such a code means nobody, "
                "say so with `codes`.",
            )
            silent = silent[declared]
        elif reading.keys.blank_nominations != "no answer":
            silent = silent[:0]
        # Each relation is answered on its own.
        row, sources = np.append(row, silent), np.append(sources, rows.agents[silent])
        targets = np.append(targets, np.full(len(silent), EVERYONE))
        text = np.append(text, np.full(len(silent), "", object))
        values = np.append(values, np.full(len(silent), "NA", object))
        when = None if waves is None else waves[row]
        records.append(
            Records(table, relation, row, sources, targets, roster.ids[sources], text, values, when)
        )
    return records
