"""Several fits in one table, as a paper has them."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
from tabulate import tabulate

from abm_network.errors import InputError, printable
from abm_network.inference.checks.estimates import has_converged
from abm_network.inference.posterior import Posterior, load_posterior

FORMATS = {"text": "simple", "latex": "latex_booktabs", "html": "html", "markdown": "pipe"}
_LEGEND = "Standard errors are in brackets. A star marks a 95% interval that leaves out 0."


def _estimate(row: pd.Series) -> str:
    if not row["sd"] > 0:
        return f"{row['mean']:z.2f} (fixed)" if row["sd"] == 0 else f"{row['mean']:z.2f}"
    places = max(2, 1 - math.floor(math.log10(row["sd"])))
    star = "*" if row["q2.5"] > 0 or row["q97.5"] < 0 else ""
    return f"{row['mean']:z.{places}f} ({row['sd']:.{places}f}){star}"


def _test(row: pd.Series) -> str:
    p = "p < 0.001" if row["p"] < 0.001 else f"p = {row['p']:.3f}"
    return f"{row['statistic']:.1f} on {row['df']} df, {p}" if row["df"] else "not testable"


def _column(fit: Posterior) -> list[dict[str, str]]:
    """Its cells by their labels: the estimates, the tests, and how it was made."""
    tests = [] if fit.tests is None else [row for _, row in fit.tests.iterrows()]
    about = {"Method": fit.method, "Converged": "yes" if has_converged(fit) else "NO"}
    if fit.attrs.get("synthetic"):
        about["Data"] = "synthetic"
    if "borrowed" in fit.attrs:
        about["Borrowed"] = "partly, from other schools"
    return [
        {str(name): _estimate(row) for name, row in fit.summary().iterrows()},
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


def _fit_in(place: Path) -> Posterior:
    if place.is_dir() and not (place / "posterior.nc").exists():
        raise InputError(f"{place} has no posterior.nc. Give the --out of a run with [estimate].")
    return load_posterior(place / "posterior.nc" if place.is_dir() else place)


def fits_side_by_side(places: Sequence[Path], form: str) -> str:
    columns, rows = [_column(_fit_in(place)) for place in places], []
    for parts in zip(*columns, strict=True):
        labels = _merged(parts)
        rows += [[label, *(part.get(label, "") for part in parts)] for label in labels]
    names = [place.resolve().name if place.is_dir() else place.stem for place in places]
    names = names if len(set(names)) == len(names) else list(map(str, places))
    cells = [[printable(cell) for cell in row] for row in (["", *names], *rows, [_LEGEND])]
    if form == "markdown":
        cells = [[re.sub(r"([\\`*_|<\[])", r"\\\1", cell) for cell in row] for row in cells]
    table = tabulate(cells[1:-1], cells[0], FORMATS[form], disable_numparse=True)
    legend = {"latex": "% {}", "html": "<p>{}</p>"}.get(form, "\n{}").format(*cells[-1])
    return f"{table}\n{legend}"
