"""Opening a school's two files, and naming their columns."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import ClassVar

import pandas as pd

from abm_network.data.formats.files import FALLBACK
from abm_network.data.formats.source import Source, Wanted
from abm_network.data.formats.tables import read_table
from abm_network.data.labels import name_key
from abm_network.errors import InputError, listing, notify
from abm_network.schools.forms.spelling import plain
from abm_network.schools.forms.vocabulary import CLASS, FORENAME, FRIEND, SEX, SURNAME, WHO

_MANY_HEADINGS = 5  # even if most columns have none, as under a question with many options
# Advice that an import has no way to follow.
_OF_STUDY_FILES = re.compile(r",? or (?:set|name) [^.]*`| Paths are relative to the study file\.")


class _Typed(Source):
    line_break: ClassVar[str] = "; "  # children put each friend on a line of its own
    is_form: ClassVar[bool] = True


class _Headed(Wanted):
    def is_header(self, row: list[str]) -> bool:
        """A title may stand above the header, but it says little of names, classes or friends."""
        cells = [plain(cell) for cell in dict.fromkeys(row) if cell.strip()]
        kinds = FORENAME, SURNAME, CLASS, SEX, FRIEND, WHO
        hits = sum(any(kind.search(cell) for kind in kinds) for cell in cells)
        return hits >= 2 and len(cells) >= min(len(row) / 2, _MANY_HEADINGS)


def open_sheet(file: str | Path, sheet: str | None, flag: str) -> pd.DataFrame:
    """Text cells under the file's own headings, by the rows' numbers in a spreadsheet."""
    source = _Typed(file=Path(file), sheet=sheet)
    try:
        table = read_table(source, _Headed(["\0"], True, "id", (), lambda column: ()))
    except InputError as error:
        message = re.sub(r"Name one: .*", f"Name one with {flag}.", str(error))
        raise InputError(_OF_STUDY_FILES.sub("", message)) from None
    for doubt in table.doubts:
        notify(f"{table.name}: {doubt}.")
    if table.encoding == FALLBACK:
        notify(f"{table.name} is not UTF-8. If names look wrong, save it as CSV UTF-8 or as .xlsx.")
    if not len(table.cells):
        raise InputError(f"{table.name}: there are no rows under the header.")
    frame = pd.DataFrame(table.cells, table.lines, table.header, dtype=object)
    return frame[[any(map(plain, row)) for row in table.cells]]  # without rules and other marks


def named_columns(table: pd.DataFrame, given: str | Sequence[str] | None, flag: str) -> list[str]:
    """Those that a flag names: by the whole heading, or by a part that only one has."""
    chosen = []
    for name in [given] if isinstance(given, str) else given or ():
        exact = [column for column in table if name_key(column) == name_key(name)]
        partly = [column for column in table if name_key(name) in name_key(column)]
        if len(columns := exact or partly) != 1:
            problem = "several columns fit" if columns else "there is no column"
            raise InputError(
                f"{flag}: {problem} '{name}'. Choose from: {listing(columns or table, 30)}."
            )
        chosen.append(str(columns[0]))
    return chosen


def headed(columns: Iterable[str], kind: re.Pattern[str]) -> list[str]:
    return [column for column in columns if kind.search(plain(column))]
