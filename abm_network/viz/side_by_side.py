"""Several fits in one table, as a paper has them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from abm_network.inference.checks.estimates import has_converged
from abm_network.inference.posterior import Posterior
from abm_network.viz.typesetting import Sheet

_LEGEND = "Standard errors are in brackets. A star marks a 95% interval that leaves out 0."


def sizes_in(about: Mapping[Any, Any]) -> dict[str, str]:
    """Files of earlier releases do not have them."""
    words = {"agents": "Pupils", "groups": "Groups"}
    return {word: f"{int(about[key]):,}" for key, word in words.items() if key in about}


def estimate_text(row: pd.Series) -> str:
    if not row["sd"] > 0:
        return f"{row['mean']:z.2f} (fixed)" if row["sd"] == 0 else f"{row['mean']:z.2f}"
    places = max(2, 1 - math.floor(math.log10(row["sd"])))
    star = "*" if row["q2.5"] > 0 or row["q97.5"] < 0 else ""
    return f"{row['mean']:z.{places}f} ({row['sd']:.{places}f}){star}"


def _test(row: pd.Series) -> str:
    p = "p < 0.001" if row["p"] < 0.001 else f"p = {row['p']:.3f}"
    return f"{row['statistic']:.1f} on {row['df']} df, {p}" if row["df"] else "not testable"


def fit_column(fit: Posterior) -> list[dict[str, str]]:
    """Its cells by their labels: the estimates, the tests, and how it was made."""
    tests = [] if fit.tests is None else [row for _, row in fit.tests.iterrows()]
    about = sizes_in(fit.attrs)
    about |= {"Method": fit.method, "Converged": "yes" if has_converged(fit) else "NO"}
    if fit.attrs.get("synthetic"):
        about["Data"] = "synthetic"
    if "borrowed" in fit.attrs:
        about["Borrowed"] = "partly, from other schools"
    return [
        {str(name): estimate_text(row) for name, row in fit.summary().iterrows()},
        {
            f"Test of {row['parameter']}": _test(row)
            for row in tests
            if ": " not in row["parameter"]
        },
        about,
    ]


def _merged(parts: Iterable[Iterable[str]]) -> list[str]:
    """A label that only a later part has follows the one that it follows there."""
    merged: list[str] = []
    for labels in parts:
        place = 0
        for label in labels:
            if label not in merged:
                merged.insert(place, label)
            place = merged.index(label) + 1
    return merged


def side_by_side(names: Sequence[str], columns: Sequence[list[dict[str, str]]]) -> Sheet:
    """Each column has the same parts, and each part its cells by their labels."""
    rows = []
    for parts in zip(*columns, strict=True):
        rows += [[label, *(part.get(label, "") for part in parts)] for label in _merged(parts)]
    return Sheet(["", *names], rows, _LEGEND)
