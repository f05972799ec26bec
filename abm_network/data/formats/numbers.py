"""Numbers in any spelling: reading them, and comparing them with codes."""

import dataclasses
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from abm_network.data.labels import by_distinct, value_key
from abm_network.errors import InputError
from abm_network.runtime.arrays import Array

_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,]000")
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


def same_number(numbers: Array, wanted: float) -> Array:
    """Equal, or as near as single precision gets: Stata keeps 0.7 as 0.69999999."""
    with np.errstate(over="ignore"):
        single = np.float32(wanted)
        near = numbers.astype(np.float32) == single if wanted % 1 else numbers == float(single)
    return np.asarray(near | (numbers == wanted))


@dataclasses.dataclass
class Notation:
    """How one table writes its numbers."""

    where: str
    sample: Array  # cells that show its habits
    decimal: str | None  # as the user declared it
    delimiter: str  # empty unless it is a text file
    numbers: frozenset[str]  # cells that came as numbers, and so need no reading

    def to_numbers(self, cells: Array, what: str) -> Array:
        """Cells as numbers, NaN where they are none. Refuses a column such as 1,234 in doubt."""
        first, *other = self._readings(cells)
        if other:
            doubtful = cells[np.isfinite(first + other[0]) & (first != other[0])][0]
            raise InputError(
                f"{self.where}: in {what}, '{doubtful}' could have a decimal or a thousands mark. "
                'Set decimal = "." or decimal = "," under [data].'
            )
        return first

    def settled(self, labels: Array) -> Array:
        """Ids and groups, with 1.000 in plain digits if the decimal mark is declared."""
        if not (mark := self.decimal):
            return labels
        return by_distinct(
            labels,
            lambda written: (
                f"{parse_number(written, mark):.0f}" if THOUSANDS.fullmatch(written) else written
            ),
        )

    def find_codes(self, cells: Array, codes: Iterable[str]) -> Array:
        """For each cell, the place of the last code that it equals as text or number, or -1."""
        if not (codes := list(codes)):
            return np.full(np.shape(cells), -1)
        places, distinct = pd.factorize(cells.ravel())
        keys, matched = by_distinct(distinct, value_key), np.full(len(distinct), -1)
        readings = self._readings(distinct)
        for place, code in enumerate(codes):
            point = parse_number(code, ".")
            wanted = parse_number(code, ",") if np.isnan(point) else point
            # 1.000 is spelt like the code 1, but where it is a thousand it is not that code.
            spelt = (keys == value_key(code)) & ((distinct == code) | np.isnan(readings[0]))
            matched[
                np.any([spelt, *(same_number(reading, wanted) for reading in readings)], axis=0)
            ] = place
        return matched[places].reshape(cells.shape)

    def _readings(self, cells: Array) -> list[Array]:
        """The numbers in the cells. Two readings if the decimal mark is in doubt."""
        if self.decimal and self.delimiter:
            return [self._parsed(cells, self.decimal)]
        point, comma = self._parsed(cells, "."), self._parsed(cells, ",")
        more = int(np.isfinite(point).sum() - np.isfinite(comma).sum())
        if self.decimal:  # text in a typed table may come from a program that knew only points
            plain = more > 0 and "," not in "".join(set(cells))
            return [point if plain or self.decimal == "." else comma]
        doubtful = cells[np.isfinite(point + comma) & (point != comma)]
        if more or not len(doubtful):
            return [comma if more < 0 else point]
        # Three digits follow every mark, so only the file's habits can tell what it is.
        points, commas = self._shows("."), self._shows(",")
        if "," not in "".join(doubtful) and self.delimiter != ";" and not commas:
            return [point]
        return [point, comma] if points == commas else [point if points else comma]

    def _parsed(self, cells: Array, decimal: str) -> Array:
        return by_distinct(
            cells, lambda text: parse_number(text, "." if text in self.numbers else decimal), float
        )

    def _shows(self, decimal: str) -> bool:
        """Whether some text is a number only if this is the decimal mark."""
        other = "," if decimal == "." else "."
        return any(
            np.isfinite(parse_number(text, decimal)) and np.isnan(parse_number(text, other))
            for text in set(self.sample.ravel()) - self.numbers
        )
