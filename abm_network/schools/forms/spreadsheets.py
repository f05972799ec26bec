"""Reading a folder's tables back, without what a spreadsheet has done to them by itself."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

import pandas as pd

from abm_network.data.formats.source import Source, Wanted
from abm_network.data.formats.tables import read_table
from abm_network.data.labels import label_key, value_key
from abm_network.errors import InputError
from abm_network.schools.forms.pupil_list import ID

_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?")
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?E\+\d+")
_DATE = re.compile(r"(?:\d+|[^\W\d]{3,9}\.?)(?:[-/. ] ?(?:\d+|[^\W\d]{3,9})){1,2}\.?|\d+月\d+日")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905


def table_in(folder: Path, name: str, columns: list[str]) -> pd.DataFrame | None:
    """A spreadsheet may have saved it as a workbook, and the newer of the two counts."""
    files = [
        file for file in (folder / name, (folder / name).with_suffix(".xlsx")) if file.exists()
    ]
    if not files:
        return None
    file = max(files, key=lambda table: table.stat().st_mtime_ns)
    table = read_table(Source(file=file), Wanted(columns, True, ID, (), lambda column: ()))
    names = {table.require(column): column for column in columns}
    return pd.DataFrame(table.cells, table.lines, table.header, dtype=object).rename(columns=names)


def may_become(written: str, seen: str) -> bool:
    """Whether opening and saving a file can turn one cell into the other."""
    if seen in (written, written.encode("cp1252", "replace").decode("cp1252")):
        return True
    if _NUMBER.fullmatch(written) and _NUMBER.fullmatch(seen):
        before, after = (float(text.replace(",", ".")) for text in (written, seen))
        if not _ROUNDED.fullmatch(seen):
            return before == after or value_key(written) == value_key(seen)
        digits = len(re.sub(r"\D", "", seen.partition("E")[0]))
        return abs(before - after) <= 0.51 * 10 ** (int(seen.partition("+")[2]) - digits + 1)
    if written.lower() in ("true", "false"):
        return seen == written.upper()
    return _is_same_date(written, re.sub(r"[ T]0?0:00(:00)?$", "", seen))


def _is_same_date(written: str, seen: str) -> bool:
    """Either may have the day first, and the spreadsheet may add a year or name the month."""
    if not (re.fullmatch(r"\d+(?:[-/.]\d+){1,2}", written) and _DATE.fullmatch(seen)):
        return False
    before, after = (Counter(int(n) % 100 for n in re.findall(r"\d+", t)) for t in (written, seen))
    if month := re.search(r"[^\W\d]{3,}", seen):
        if (short := month[0][:3].lower()) not in _MONTHS:  # in another language
            return (before - after).total() <= 1
        after[_MONTHS.index(short) + 1] += 1
        return before <= after
    return before <= after and (after.total() == 3 or "月" in seen)


def as_written(seen: Sequence[str], written: Sequence[str | None]) -> list[str]:
    """One column. `written` has what each of its rows held, or None for a new row.

    A class that the school typed is changed in the same way as the cells that had it before.
    """
    pairs = Counter(zip(seen, written, strict=True))
    meant = {level: level for level in written}
    for (cell, before), _ in pairs.most_common():
        if before is not None and may_become(before, cell):
            meant.setdefault(cell, before)
    # 1-2 and 2-1 may both become one date, and then each cell has to stay what it was.
    kinds = Counter(before for before in written)
    usual = {pair for pair, count in pairs.items() if 2 * count > kinds[pair[1]]}
    return [
        before
        if before is not None and (cell, before) in usual and may_become(before, cell)
        else meant.get(cell) or cell
        for cell, before in zip(seen, written, strict=True)
    ]


class Ids:
    """Finds the id that a cell stands for."""

    def __init__(self, known: Collection[str]) -> None:
        self.known, self.by_key = set(known), {label_key(pupil): pupil for pupil in known}

    def __call__(self, cell: str, file: str) -> str:
        if cell not in self.known and _ROUNDED.fullmatch(cell):
            raise InputError(
                f"{file}: a spreadsheet has rounded the ids, as in {cell}, so pupils can no longer "
                "be told apart. Delete that file, and run the command again to have it written "
                "anew. Then repeat your last edits to it, with the ids opened as text."
            )
        return cell if cell in self.known else self.by_key.get(label_key(cell), cell)
