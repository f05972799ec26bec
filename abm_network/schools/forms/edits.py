"""Taking the edits that were made in a folder's files into its record, as decisions."""

from pathlib import Path
from typing import Any

import pandas as pd

from abm_network.data.labels import label_key, name_key
from abm_network.errors import InputError, blaming, did_you_mean, listing
from abm_network.schools.forms.matching import CHECK, SURE, UNKNOWN
from abm_network.schools.forms.pupil_list import ANSWERED, ID, NAME, PRESENT, WAVE
from abm_network.schools.forms.record import (
    APART,
    LINKS,
    MATCHES,
    PUPILS,
    Pair,
    PairEdits,
    Record,
    Row,
    Wave,
)
from abm_network.schools.forms.spelling import plain
from abm_network.schools.forms.spreadsheets import Ids, as_written, may_become, table_in

_STATUSES, _ENDS = (SURE, CHECK, UNKNOWN), ["source", "target"]


def take_edits(record: Record, folder: Path) -> None:
    """A file that has been deleted holds no edits, and the decisions so far stay."""
    for wave, rows in _by_wave(record, folder, PUPILS, [ID, NAME]):
        _take_pupils(record, wave, rows)
    ids = Ids(record.known)
    for wave, rows in _by_wave(record, folder, LINKS, _ENDS):
        pairs = _pairs_in(rows, ids, LINKS)
        _take_pairs(wave.links, [(r["source"], r["target"]) for r in wave.written[LINKS]], pairs)
        wave.written[LINKS] = [dict(zip(_ENDS, pair, strict=True)) for pair in pairs]
    if record.waves and (table := table_in(folder, APART, _ENDS)) is not None:
        pairs = _pairs_in(table, ids, APART)
        _take_pairs(record.apart, record.written_apart, pairs)
        record.written_apart = pairs
    columns = ["row", "column", "typed", ID, NAME, "status"]
    for wave, rows in _by_wave(record, folder, MATCHES, columns):
        _take_matches(wave, rows, ids)


def _by_wave(
    record: Record, folder: Path, name: str, columns: list[str]
) -> list[tuple[Wave, pd.DataFrame]]:
    if not record.waves or (table := table_in(folder, name, columns)) is None:
        return []
    if len(record.waves) == 1:
        return [(record.waves[1], table)]
    numbers = table.get(WAVE, pd.Series("", table.index)).map(label_key)
    if (wrong := ~numbers.isin(list(map(str, record.waves)))).any():
        raise InputError(
            f"{name}, row {wrong.idxmax()}: under '{WAVE}', say which survey it is of: "
            f"{listing(record.waves)}."
        )
    return [(wave, table[numbers == str(k)].drop(columns=WAVE)) for k, wave in record.waves.items()]


def _take_pupils(record: Record, wave: Wave, rows: pd.DataFrame) -> None:
    ids, written = Ids(record.known), {row[ID]: row for row in wave.written[PUPILS]}
    rows = rows.assign(**{ID: [ids(cell, PUPILS) for cell in rows[ID]]})
    if (wrong := rows[ID].duplicated() | (rows[ID] == "") | (rows[NAME] == "")).any():
        raise InputError(
            f"{PUPILS}, row {wrong.idxmax()}: give each pupil a name, and an id of their own."
        )
    had = dict.fromkeys(column for row in written.values() for column in row)
    own = [column for column in rows if column not in (ID, ANSWERED, PRESENT)]
    for column in own:
        before = [written.get(pupil, {}).get(column) for pupil in rows[ID]]
        rows[column] = as_written(list(rows[column]), before)
    # Another wave's column is blank in this one's rows.
    wave.columns += [column for column in own if column not in had and rows[column].any()]
    for gone in [column for column in wave.columns if column not in rows]:
        wave.columns.remove(gone)
        wave.cells = {pupil: _without(cells, gone) for pupil, cells in wave.cells.items()}
    kept = [column for column in rows if column in had or column in wave.columns]
    seen = {row[ID]: row for row in rows[kept].to_dict("records")}
    for pupil, row in seen.items():
        if pupil not in written:
            _take_joiner(record, wave, row)
        for column in (column for column in own if column in row):
            if row[column] != written.get(pupil, {}).get(column, ""):
                cells = wave.cells.setdefault(pupil, {})
                cells[column] = row[column]
                if row[column] == wave.listed.get(pupil, {}).get(column, ""):
                    del cells[column]
    for pupil in (pupil for pupil in written if pupil not in seen):
        wave.removed.append(pupil)
    wave.written[PUPILS] = list(seen.values())


def _without(cells: Row, column: str) -> Row:
    return {name: cell for name, cell in cells.items() if name != column}


def _take_joiner(record: Record, wave: Wave, row: Row) -> None:
    pupil, earlier = row[ID], record.known.get(row[ID])
    if earlier and plain(row[NAME]) not in (
        plain(earlier[NAME]),
        plain(wave.cells.get(pupil, {}).get(NAME, "")),
    ):
        raise InputError(
            f"{PUPILS}: the id {pupil} belongs to {earlier[NAME]}. Give {row[NAME]} a new one."
        )
    record.known.setdefault(pupil, row)
    wave.removed = [other for other in wave.removed if other != pupil]
    if pupil not in wave.listed and pupil not in wave.added:
        wave.added.append(pupil)


def _pairs_in(rows: pd.DataFrame, ids: Ids, file: str) -> list[Pair]:
    pairs = [(ids(i, file), ids(j, file)) for i, j in rows[_ENDS].to_numpy()]
    for line, pair in zip(rows.index, pairs, strict=True):
        for end in (end for end in pair if end not in ids.known):
            raise InputError(f"{file}, row {line}: no pupil has the id '{end}'. See {PUPILS}.")
    return pairs


def _take_pairs(edits: PairEdits, written: list[Pair], seen: list[Pair]) -> None:
    before, now = set(written), set(seen)
    added, deleted = [p for p in seen if p not in before], [p for p in written if p not in now]
    edits.added = [pair for pair in edits.added if pair not in deleted] + added
    edits.deleted = [pair for pair in edits.deleted if pair not in added] + deleted


def _take_matches(wave: Wave, rows: pd.DataFrame, ids: Ids) -> None:
    settled, written = dict(wave.settled), dict[str, list[Row]]()
    for row in wave.written[MATCHES]:
        written.setdefault(str(row["row"]), []).append(row)
    everyone = wave.listed | {row[ID]: row for row in wave.written[PUPILS]}
    pupils = pd.DataFrame(everyone.values())
    for line, row in rows.iterrows():
        row[ID] = ids(row[ID], MATCHES)
        with blaming(f"{MATCHES}, row {line}"):
            waiting = written.get(label_key(row["row"]), [])
            before = next((other for other in waiting if _is_same_place(other, row)), None)
            if before is None:
                raise InputError(
                    f"no answer has '{row['typed']}' in that row and column. Put those three "
                    "cells back as they were, and change only id, name and status."
                )
            waiting.append(waiting.pop(waiting.index(before)))  # a cell may have a name twice
            if (chosen := _chosen(row, before, pupils)) is not None:
                settled[tuple(before["key"])] = chosen
                names = pupils[NAME][pupils[ID] == chosen]
                before |= {ID: chosen, NAME: "".join(names), "status": SURE}
            elif name_key(row["status"]) == CHECK != before["status"]:
                settled.pop(tuple(before["key"]), None)
                before["status"] = CHECK
    wave.settled = list(settled.items())


def _is_same_place(written: Row, seen: Any) -> bool:
    return all(
        name_key(written[name]) == name_key(seen[name]) or may_become(written[name], seen[name])
        for name in ("column", "typed")
    )


def _chosen(row: Any, before: Any, pupils: pd.DataFrame) -> str | None:
    """None if the row is as it was written, or is still to be checked."""
    if (status := name_key(row["status"])) not in _STATUSES:
        raise InputError(f"the status is '{row['status']}'. Write sure once the row is settled.")
    changed = [
        name
        for name in (ID, NAME)
        if name_key(row[name]) != name_key(before[name]) and "?" not in row[name]
    ]
    named = {_pupil(row[name], pupils) for name in changed if row[name]}
    if len(named) > 1:
        raise InputError(f"the id {row[ID]} is not that of {row[NAME]}. Change one, or clear it.")
    if changed:
        return named.pop() if named else ""
    return None if status in (before["status"], CHECK) else before[ID] * (status == SURE)


def _pupil(text: str, pupils: pd.DataFrame) -> str:
    """By id, by name, or as copied from the candidates."""
    ids = pupils[ID].map(label_key)
    for marks in (
        ids == label_key(text),
        pupils[NAME].map(plain) == plain(text),
        ids == label_key(text.split(":")[0]),
    ):
        if marks.sum() > 1:
            raise InputError(
                f"several pupils are called {text}. Give the id: {listing(pupils[ID][marks])}."
            )
        if marks.any():
            return str(pupils[ID][marks].iloc[0])
    raise InputError(
        f"no pupil has the id or the name '{text}'. {did_you_mean(text, pupils[NAME])}"
    )
