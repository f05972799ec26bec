"""Effects as text, with as many decimals as their precision is worth."""

import math
from typing import NamedTuple

import pandas as pd

from abm_network.measures.catalogue import undivided
from abm_network.measures.structure import ALONE, SHARES

LOW, HIGH = "expected_q2.5", "expected_q97.5"
_MOST_PLACES = 6


def sign_of(row: pd.Series) -> int:
    """1 or -1 if the expected effect is clearly above 0, or below."""
    return int(row[LOW] > 0) - int(row[HIGH] < 0)


class Units(NamedTuple):
    """How a measure's levels and changes are written."""

    size: float = 1.0  # of one unit
    of_level: str = ""
    of_change: str = ""
    places: int = 0  # at least

    def places_for(self, row: pd.Series) -> int:
        width = (row[HIGH] - row[LOW]) / self.size / 2
        scale = width if width > 0 else abs(row["mean"]) / self.size / 10
        needed = -math.floor(math.log10(scale)) if 0 < scale < math.inf else 0
        return min(max(self.places, needed), _MOST_PLACES)

    def number(self, value: float, row: pd.Series, sign: str = "+") -> str:
        return (
            format(value / self.size, f"{sign}z.{self.places_for(row)}f") if value == value else ""
        )

    def level(self, value: float, row: pd.Series) -> str:
        return self.number(value, row, "-") + self.of_level if value == value else ""

    def change(self, row: pd.Series) -> str:
        return self.number(row["mean"], row) + self.of_change

    def span(self, row: pd.Series, low: str = LOW, high: str = HIGH) -> str:
        ends = [self.number(row[end], row) for end in (low, high)]
        percent = "%" if self.of_change == "%" else ""
        return " to ".join(end + percent for end in ends) if all(ends) else ""

    def effect(self, row: pd.Series) -> str:
        """The expected effect, with its interval in brackets."""
        if row["mean"] != row["mean"]:
            return ""
        return self.change(row) + (f" ({span})" if (span := self.span(row)) else "")

    def one_run(self, row: pd.Series) -> str:
        return self.span(row, "q2.5", "q97.5")


POINTS, FRIENDS_EACH = Units(0.01, "%", " points", 1), Units(places=2)


def units_of(measure: str) -> Units:
    kind = undivided(measure).partition("(")[0]
    return POINTS if kind in (*SHARES, *ALONE, "across") else Units(places=2)


def units_of_worth(row: pd.Series) -> Units:
    """A share, unless there was no worth to take a share of."""
    return Units(row["level"] / 100, "", "%") if row["level"] > 0 else Units(1, "", " a pupil", 2)


def times(log: float) -> str:
    """A factor, from its log."""
    return f"{math.exp(min(log, 20)):{'.2g' if log < 4 else '.0f'}}"
