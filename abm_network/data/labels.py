"""Deciding when two names, ids or levels mean the same."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

from abm_network.runtime.arrays import Array

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_WHOLE_NUMBER = re.compile(r"(-?[0-9]+)[.,]0{1,2}")
_PADDED = re.compile(r"0+([0-9]+)")


def tidy(text: str) -> str:
    """Text without stray spaces or invisible marks, with accents in one form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def name_key(text: object) -> str:
    return tidy(unicodedata.normalize("NFKC", str(text))).casefold()


def whole(text: str) -> str:
    """7.0, as spreadsheets and data frames write 7, without its decimals."""
    match = _WHOLE_NUMBER.fullmatch(text)
    return match[1] if match else text


def strict_key(text: str) -> str:
    return whole(name_key(text))


def label_key(text: str) -> str:
    """One key for 007, 7 and 7.0, and for Girl and GIRL."""
    key = strict_key(text)
    match = _PADDED.fullmatch(key)
    return match[1] if match else key


def by_distinct(
    values: ArrayLike, function: Callable[[Any], object], dtype: DTypeLike = object
) -> Array:
    """Apply a function once to each distinct value: survey columns repeat themselves."""
    codes, distinct = pd.factorize(np.asarray(values, object).ravel(), use_na_sentinel=False)
    results = np.array([function(value) for value in distinct], dtype)
    return np.asarray(results[codes]).reshape(np.shape(values))
