"""Turn delimited text and spreadsheets into a grid of cells, before any header is known."""

import collections
import csv
import datetime
import io
import itertools
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm_network.data.labels import read_text, require_file, require_size, tidy
from abm_network.data.layout import Array
from abm_network.data.survey.keys import Source
from abm_network.errors import InputError, listing, suggest
from abm_network.runtime.files import FORMULA_STARTS

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
HEADER_SEARCH = 50

IsHeader = Callable[[list[str]], bool]


class Grid(NamedTuple):
    rows: list[list[str]]  # none is blank
    lines: list[int]
    how: str
    delimiter: str = ""


def cell_text(value: Any) -> str:
    """A typed cell as a text file would hold it."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(bool(value)).upper()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def clean_cell(text: str) -> str:
    text = tidy(text)
    return text[1:] if text[:1] == "'" and text[1:].startswith(FORMULA_STARTS) else text


def by_distinct(values: Any, function: Callable[[Any], Any], dtype: Any = object) -> Array:
    """Apply a function once to each distinct value: survey columns repeat themselves."""
    codes, distinct = pd.factorize(np.asarray(values, object).ravel(), use_na_sentinel=False)
    results = np.array([function(value) for value in distinct], dtype)
    return np.asarray(results[codes]).reshape(np.shape(values))


def _split(text: str, delimiter: str, skip: int, strict: bool) -> Iterator[tuple[int, list[str]]]:
    lines: Iterator[str] = itertools.islice(io.StringIO(text), skip, None)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    shared: dict[str, str] = {}
    line = skip + 1
    for row in reader:
        joined = "".join(row)
        if strict and reader.line_num + skip > line:
            _refuse_runaway_quote(row, delimiter, line)
        if joined.strip():
            yield line, [shared.setdefault(cell, cell) for cell in row]
        line = reader.line_num + skip + 1


def _refuse_runaway_quote(row: list[str], delimiter: str, line: int) -> None:
    """A quote left open swallows the rows after it. A real note has no rows inside it."""
    for cell in row:
        inner = cell.split("\n")[1:]
        if inner and max(part.count(delimiter) for part in inner) >= max(len(row) - 1, 1):
            raise csv.Error(f"a quotation mark opened on line {line} runs over the next rows")


def _sniff(text: str, skip: int, is_header: IsHeader) -> str:
    """The delimiter that shows the expected header, or else the most rows of one width."""
    scores = {}
    for delimiter in _DELIMITERS:
        try:
            sample = itertools.islice(_split(text, delimiter, skip, False), HEADER_SEARCH)
            rows = [row for _, row in sample]
        except csv.Error:
            continue
        widths = collections.Counter(len(row) for row in rows if len(row) > 1)
        regular = max(widths.values(), default=0)
        if any(is_header(row) for row in rows):
            return delimiter
        # Padding makes any file look space-separated, so spaces must do clearly better.
        scores[delimiter] = regular / 2 if delimiter == " " else regular
    return max(scores, key=lambda delimiter: scores[delimiter], default=",")


def text_grid(path: Path, source: Source, is_header: IsHeader) -> Grid:
    text, encoding = read_text(path, source.encoding)
    skip, delimiter = source.skip, source.delimiter
    if text[:4].lower() == "sep=" and text[5:6] == "\n":
        skip, delimiter = max(skip, 1), delimiter or text[4]
    delimiter = delimiter or _sniff(text[:2_000_000], skip, is_header)
    rows, lines = [], []
    try:
        for line, row in _split(text, delimiter, skip, True):
            rows.append(row)
            lines.append(line)
    except (csv.Error, ValueError, TypeError) as error:
        raise InputError(
            f"{path}: cannot be split into cells: {error}. Close or remove the quotation mark, "
            "or set `delimiter`."
        ) from None
    how = f"{encoding}, separated by {_DELIMITERS.get(delimiter, repr(delimiter))}"
    return Grid(rows, lines, how, delimiter)


def sheet_grid(path: Path, source: Source, is_header: IsHeader) -> Grid:
    require_file(path)
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                unpacked = sum(entry.file_size for entry in archive.infolist())
            require_size(path, unpacked)
        sheets = pd.read_excel(
            path, sheet_name=None, header=None, dtype=object, na_filter=False, engine="calamine"
        )
    except InputError:
        raise
    except Exception as error:  # the reader's errors have no common class
        raise InputError(f"{path}: not a readable workbook ({error}). Save it again.") from None
    grids = {}
    for name, sheet in sheets.items():
        rows = [[cell_text(cell) for cell in row] for row in sheet.to_numpy()]
        lines = [n + 1 for n in range(source.skip, len(rows)) if "".join(rows[n]).strip()]
        if lines:
            grids[str(name)] = Grid([rows[n - 1] for n in lines], lines, f"sheet '{name}'")
    if source.sheet is not None:
        if source.sheet not in grids:
            raise InputError(
                f"{path}: no sheet '{source.sheet}' with data. {suggest(source.sheet, grids)}"
            )
        return grids[source.sheet]
    fitting = [grid for grid in grids.values() if any(map(is_header, grid.rows[:HEADER_SEARCH]))]
    candidates = fitting or list(grids.values())
    if len(candidates) > 1:
        raise InputError(
            f"{path}: several sheets could be meant ({listing(grids)}). "
            f'Name one: {{ file = "{path.name}", sheet = "..." }}.'
        )
    return candidates[0] if candidates else Grid([], [], "an empty workbook")
