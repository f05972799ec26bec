"""A grid of cells as text, before any header is known."""

import datetime
import decimal
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm_network.data.labels import by_distinct, tidy
from abm_network.runtime.arrays import Array
from abm_network.runtime.files import FORMULA_STARTS

HEADER_SEARCH = 50
DECLARED_MISSING = "<missing>"  # in place of a code that the file itself calls missing
BLANKS = frozenset(
    {"", "NA", "N/A", "n/a", "na", ".", "NaN", "nan", "NULL", "null", "#N/A", "<NA>"}
    | {DECLARED_MISSING}
)


IsHeader = Callable[[list[str]], bool]


class Grid(NamedTuple):
    """A file's cells as text, before a header is looked for."""

    rows: list[list[str]]  # none is blank
    lines: list[int]
    how: str
    delimiter: str = ""
    numbers: frozenset[str] = frozenset()  # the cells that came as numbers
    doubts: tuple[str, ...] = ()
    encoding: str | None = None


def cell_text(value: object) -> str:
    """A typed cell as a text file would hold it."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(bool(value)).upper()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, np.float32):  # by its shortest digits, or 0.1 becomes 0.10000000149
        return str(float(str(value)))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def clean_cell(text: str) -> str:
    text = tidy(text)
    return text[1:] if text[:1] == "'" and text[1:].startswith(FORMULA_STARTS) else text


def typed_cells(values: Array) -> tuple[Array, frozenset[str]]:
    """Typed values as tidy text, and the fractions among them, which no `decimal` may reread."""
    flat = np.array(values, object).ravel()
    if {bool, np.bool_} & set(map(type, flat)):  # or True and 1 would count as one value
        flat[:] = [
            cell_text(value) if isinstance(value, bool | np.bool_) else value for value in flat
        ]
    places, distinct = pd.factorize(flat, use_na_sentinel=False)
    texts = [clean_cell(cell_text(value)) for value in distinct]
    words = {text for text, value in zip(texts, distinct, strict=True) if isinstance(value, str)}
    numbers = set()
    for place, value in enumerate(distinct):
        if isinstance(value, float | np.floating | decimal.Decimal) and "." in texts[place]:
            if texts[place] in words and len(texts[place].partition(".")[2]) == 3:
                texts[place] += "0"  # the text 1.234 may mean a thousand times the number
            numbers.add(texts[place])
    return np.array(texts, object)[places].reshape(np.shape(values)), frozenset(numbers)


def exact_values(values: Array) -> Array:
    """As objects. Single precision would otherwise gain digits on the way."""
    if values.dtype != np.float32:
        return np.asarray(values, object)
    return by_distinct(values, lambda value: float(cell_text(np.float32(value)) or "nan"))


def is_blank(cells: Array) -> Array:
    return by_distinct(cells, lambda cell: cell in BLANKS, bool)


def with_breaks(row: list[Any], mark: str) -> list[Any]:
    """With this mark in place of each new line inside a cell."""
    if mark == " ":  # tidying does that
        return row
    return [
        mark.join(filter(str.strip, cell.splitlines())) if isinstance(cell, str) else cell
        for cell in row
    ]
