"""A grid of cells as text, before any header is known."""

import datetime
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm_network.data.labels import tidy
from abm_network.runtime.files import FORMULA_STARTS

HEADER_SEARCH = 50


IsHeader = Callable[[list[str]], bool]


class Grid(NamedTuple):
    rows: list[list[str]]  # none is blank
    lines: list[int]
    how: str
    delimiter: str = ""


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
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def clean_cell(text: str) -> str:
    text = tidy(text)
    return text[1:] if text[:1] == "'" and text[1:].startswith(FORMULA_STARTS) else text
