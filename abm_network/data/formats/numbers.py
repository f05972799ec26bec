"""Numbers written with decimal points or decimal commas."""

import re

import numpy as np

from abm_network.data.formats.tables import Table
from abm_network.data.labels import by_distinct
from abm_network.errors import InputError
from abm_network.runtime.arrays import Array

_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{group} ][0-9]{{3}})+([{mark}][0-9]*)?")
    for mark, group in ((".", ","), (",", "."))
}


def parse_number(text: str, decimal: str) -> float:
    """The number in `text`, or NaN."""
    text = text.replace("\u2212", "-")
    other = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(text):
        text = text.replace(other, "").replace(" ", "")
    if other in text or not _PLAIN.fullmatch(text := text.replace(",", ".")):
        return np.nan
    return float(text) if np.isfinite(float(text)) else np.nan


def to_numbers(table: Table, cells: Array, what: str) -> Array:
    """Cells as numbers, NaN where they are none. Refuses a column such as 1,234 if in doubt."""
    if table.source.decimal:
        return _parsed(
            cells, "." if table.typed and "," not in "".join(set(cells)) else table.source.decimal
        )
    point, comma = _parsed(cells, "."), _parsed(cells, ",")
    counts = np.isfinite(point).sum(), np.isfinite(comma).sum()
    if counts[0] != counts[1]:
        return point if counts[0] > counts[1] else comma
    doubtful = cells[np.isfinite(point) & (point != comma)]
    if not len(doubtful):
        return point
    # Three digits follow every mark, so only the file's habits can tell what it is.
    if (
        "," not in doubtful[0]
        and (table.typed or table.delimiter != ";")
        and not _shows(table, ",")
    ):
        return point
    if _shows(table, ".") != _shows(table, ","):
        return point if _shows(table, ".") else comma
    raise InputError(
        f"{table.name}: in {what}, '{doubtful[0]}' could have a decimal or a thousands mark. "
        'Set decimal = "." or decimal = "," under [data].'
    )


def _parsed(cells: Array, decimal: str) -> Array:
    return by_distinct(cells, lambda text: parse_number(text, decimal), float)


def _shows(table: Table, decimal: str) -> bool:
    """Whether some cell is a number only if this is the decimal mark."""
    other = "," if decimal == "." else "."
    return any(
        np.isfinite(parse_number(text, decimal)) and np.isnan(parse_number(text, other))
        for text in set(table.cells[:2000].ravel())
    )
