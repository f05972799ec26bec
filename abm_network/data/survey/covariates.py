"""From columns of text to numeric and categorical covariates."""

import collections
from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm_network.data.formats.cells import is_blank
from abm_network.data.formats.tables import Table
from abm_network.data.labels import by_distinct, label_key, name_key, whole
from abm_network.data.survey.sources import Reading
from abm_network.errors import InputError, listing
from abm_network.runtime.arrays import Array

TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}

Piece = tuple[Table, str]


def read_covariate(reading: Reading, name: str, pieces: Sequence[Piece]) -> list[Array]:
    """One array for each (table, column): floats with NaN, or text with None."""
    keys, key = reading.keys, name_key(name)
    levels = next((names for known, names in keys.levels.items() if name_key(known) == key), None)
    if levels is not None:
        return [_named(*piece, levels) for piece in pieces]
    blanks = [table.blank(column) for table, column in pieces]
    forced = key in map(name_key, keys.numeric)
    texts = [
        np.where(blank, "", table.codes(column) if forced else table.column(column))
        for (table, column), blank in zip(pieces, blanks, strict=True)
    ]
    if key not in map(name_key, keys.categorical):
        numbers = [
            table.notation.to_numbers(text, f"column '{column}'")
            for (table, column), text in zip(pieces, texts, strict=True)
        ]
        parsed = sum(np.isfinite(part).sum() for part in numbers)
        if forced or 2 * parsed >= sum((~blank).sum() for blank in blanks):
            for piece, text, part in zip(pieces, texts, numbers, strict=True):
                _require_numbers(*piece, text, part, forced)
            return numbers
    return _merge_spellings(reading, name, texts)


def _require_numbers(table: Table, column: str, text: Array, numbers: Array, forced: bool) -> None:
    if (stray := np.isnan(numbers) & (text != "")).any():
        row = int(stray.argmax())
        raise InputError(
            f"{table.where(row)}: '{column}' is mostly numbers, but here it is '{text[row]}'. Mend "
            "it, declare it with `missing`, or list the column under `categorical`."
        )
    labels = table.labels.get(column, {})
    if not forced and (used := sorted(set(text) & set(labels))):
        raise InputError(
            f"{table.name}: only some values of '{column}' have labels, such as {used[0]} = "
            f"'{labels[used[0]]}'. Declare codes for no answer with `missing`, or list the column "
            "under `numeric`."
        )


def _named(table: Table, column: str, levels: dict[str, str]) -> Array:
    """A level that is named is no blank, even if it is spelt NA."""
    cells, names = table.codes(column), [*levels.values(), *levels.values(), None]
    places = table.notation.find_codes(cells, [*levels.values(), *levels])
    if column in table.labels and (places < 0).any():
        places = np.where(
            places < 0, table.notation.find_codes(table.column(column), levels), places
        )
    blank = table.declared(column) | (is_blank(cells) & (places < 0))
    if (unnamed := (places < 0) & ~blank).any():
        row = int(unnamed.argmax())
        raise InputError(
            f"{table.where(row)}: '{column}' is '{cells[row]}', which `levels` does "
            "not name. Add it there, or declare it with `missing`."
        )
    return np.array(names, object)[np.where(blank, -1, places)]


def _merge_spellings(reading: Reading, name: str, texts: list[Array]) -> list[Array]:
    spellings = collections.defaultdict(list)
    for text, _ in collections.Counter(np.concatenate(texts)).most_common():
        spellings[name_key(whole(text)).rstrip(".") or text].append(text)
    merged = [" = ".join(forms) for forms in spellings.values() if len(forms) > 1]
    message = f"In '{name}' these were read as one level: {listing(merged)}."
    reading.note("merged levels", len(merged), message, name)
    level = {text: whole(forms[0]) or None for forms in spellings.values() for text in forms}
    return [by_distinct(text, level.get) for text in texts]


def as_flags(values: pd.DataFrame, name: str, where: str) -> pd.DataFrame:
    """A yes-or-no covariate as 1, 0 and NaN."""
    known = {**TRUTH, "0": 0.0, "1": 1.0}

    def flag(value: object) -> float:
        if value is None or value != value:
            return np.nan
        if label_key(str(value)) not in known:
            raise InputError(f"{where}: '{name}' must be 1 or 0, yes or no, not '{value}'.")
        return known[label_key(str(value))]

    return pd.DataFrame(by_distinct(values, flag, float))
