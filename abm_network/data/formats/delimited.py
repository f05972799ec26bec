"""CSV and other delimited text."""

import collections
import csv
import io
import itertools
from collections.abc import Iterator
from pathlib import Path

from abm_network.data.formats.cells import HEADER_SEARCH, Grid, IsHeader, with_breaks
from abm_network.data.formats.files import read_text
from abm_network.data.formats.source import Source
from abm_network.errors import InputError

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


def _split(text: str, delimiter: str, skip: int, strict: bool) -> Iterator[tuple[int, list[str]]]:
    lines: Iterator[str] = itertools.islice(io.StringIO(text), skip, None)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    shared: dict[str, str] = {}
    line = skip + 1
    for number, row in enumerate(reader, skip + 1):  # as a spreadsheet counts its rows
        joined = "".join(row)
        if strict and reader.line_num + skip > line:
            _refuse_runaway_quote(row, delimiter, line)
        if joined.strip() and not joined.startswith("```"):  # as around a pasted table
            yield number, [shared.setdefault(cell, cell) for cell in row]
        line = reader.line_num + skip + 1


def _refuse_runaway_quote(row: list[str], delimiter: str, line: int) -> None:
    """A quote left open swallows the rows after it. A real note has no rows inside it.

    A line with a space after each delimiter was typed by someone, and is no row.
    """
    for cell in row:
        inner = [line.replace(f"{delimiter} ", " ") for line in cell.split("\n")[1:]]
        if inner and max(part.count(delimiter) for part in inner) >= max(len(row) - 1, 1):
            raise csv.Error(f"a quotation mark opened on line {line} runs over the next rows")


def _sniff(text: str, skip: int, is_header: IsHeader) -> str:
    """The delimiter that shows the expected header, or else the most rows of one width."""
    scores: dict[str, float] = {}
    for delimiter in _DELIMITERS:
        try:
            sample = itertools.islice(_split(text, delimiter, skip, False), HEADER_SEARCH)
            rows = [row for _, row in sample]
        except csv.Error:
            continue
        widths = collections.Counter(len(row) for row in rows if len(row) > 1)
        regular = max(widths.values(), default=0)
        # The words of a long heading can pass for a header.
        is_outdone = delimiter == " " and max(scores.values(), default=0) > regular
        if any(map(is_header, rows)) and not is_outdone:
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
            rows.append(with_breaks(row, source.line_break))
            lines.append(line)
    except (csv.Error, ValueError, TypeError) as error:
        raise InputError(
            f"{path}: cannot be split into cells: {error}. Close or remove the quotation mark, "
            "or set `delimiter`."
        ) from None
    how = f"{encoding}, separated by {_DELIMITERS.get(delimiter, repr(delimiter))}"
    return Grid(rows, lines, how, delimiter, encoding=encoding)
