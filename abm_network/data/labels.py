"""Deciding when two names, ids or levels mean the same."""

import decimal
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

from abm_network.runtime.arrays import Array

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_WHOLE_NUMBER = re.compile(r"(-?[0-9]+)[.,](0{1,2}|0{4,})")  # 1.000 may be a thousand
_FRACTION = re.compile(r"(-?[0-9]+)[.,]([0-9]+)")
# With a sign or a point, since 2E1 is the name of a class.
_SCIENTIFIC = re.compile(r"-?[0-9]([.,][0-9]{1,30}[eE][-+]?|[eE][-+])[0-9]{1,2}")
_PADDED = re.compile(r"0+([0-9]+)")


def tidy(text: str) -> str:
    """Text without stray spaces or invisible marks, with accents in one form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def name_key(text: object) -> str:
    return tidy(unicodedata.normalize("NFKC", str(text))).casefold()


def whole(text: str) -> str:
    """7.0 or 7e+00, as spreadsheets, data frames and R write 7, in plain digits."""
    if _SCIENTIFIC.fullmatch(text):
        number = decimal.Decimal(text.replace(",", "."))
        return str(int(number)) if number == int(number) else text
    match = _WHOLE_NUMBER.fullmatch(text)
    return match[1] if match else text


def strict_key(text: str) -> str:
    return whole(name_key(text))


def label_key(text: str) -> str:
    """One key for 007, 7 and 7.000, and for Girl and GIRL. Classes 1.1 and 1.10 stay apart."""
    key = strict_key(text).replace("\u2212", "-")
    if match := _FRACTION.fullmatch(key):
        key = f"{match[1]}.{match[2]}" if match[2].strip("0") else match[1]
    match = _PADDED.fullmatch(key)
    return match[1] if match else key


def value_key(text: str) -> str:
    """`label_key`, and one key for 1.1 and 1.10 too."""
    key = label_key(text)
    return key.rstrip("0") if _FRACTION.fullmatch(key) else key


def by_distinct(
    values: ArrayLike, function: Callable[[Any], object], dtype: DTypeLike = object
) -> Array:
    """Apply a function once to each distinct value: survey columns repeat themselves."""
    codes, distinct = pd.factorize(np.asarray(values, object).ravel(), use_na_sentinel=False)
    results = np.array([function(value) for value in distinct], dtype)
    return np.asarray(results[codes]).reshape(np.shape(values))


def spaceless_key(name: str) -> str:
    """Names that differ only in spaces or letter case are one name."""
    return "".join(name_key(name).split())
