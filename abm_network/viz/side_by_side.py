"""Several fits in one table, as a paper has them."""

import json
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from abm_network.inference.checks.estimates import has_converged
from abm_network.inference.posterior import Posterior
from abm_network.model.parameters import RateName, parse_rate
from abm_network.model.siena.effects import SIENA
from abm_network.viz.typesetting import Sheet

# The cells of each part by their labels. A part with a number in place of a heading shows none.
Column = Mapping[Any, dict[str, str]]
_RATIOS = {"greatest_t_ratio": "Greatest t-ratio", "overall_ratio": "Overall convergence ratio"}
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


def _model_in(fit: Posterior) -> dict[str, Any]:
    return dict(json.loads(fit.attrs.get("model", "{}")))


def choice_in(fit: Posterior) -> str:
    return str(_model_in(fit).get("choice", "pair"))


def legends_for(choices: Collection[str]) -> list[str]:
    rates = {
        "actor": "Where actors choose, a rate is the turns that each has in a period.",
        "pair": "Where pairs meet, a rate is how often each does, a behaviour's rate is against "
        "that, and a preference is about twice as large as an actor's.",
    }
    return [words for choice, words in rates.items() if choice in choices and "actor" in choices]


def _rate_cell(rate: RateName, row: pd.Series) -> tuple[str, str]:
    """On its natural scale, by the delta method. That it is above 0 earns no star."""
    label = "rate" + (f", period {rate.period}" if rate.period else "")
    label += "" if rate.group is None else f", group {rate.group}"
    size = math.exp(row["mean"])
    natural = {"mean": size, "sd": size * row["sd"], "q2.5": 0.0, "q97.5": 0.0}
    return label, estimate_text(pd.Series(natural))


def _blocks(fit: Posterior) -> dict[str, dict[str, str]]:
    """By heading, the cells of the network and of each behaviour, with their rates first."""
    traits = [trait for trait, *_ in _model_in(fit).get("behaviours", [])]
    prefixes = {f"{'behaviour' if len(set(traits)) == 1 else trait}.": trait for trait in traits}
    rates: dict[str, dict[str, str]] = {}
    effects: dict[str, dict[str, str]] = {}
    for name, row in fit.summary().iterrows():
        prefix = next((prefix for prefix in prefixes if str(name).startswith(prefix)), "")
        heading = f"Behaviour ({prefixes[prefix]})" if prefix else "Network"
        if rate := parse_rate(label := str(name).removeprefix(prefix)):
            rates.setdefault(heading, {}).update([_rate_cell(rate, row)])
        else:
            effects.setdefault(heading, {})[label.removeprefix(f"{SIENA}.")] = estimate_text(row)
    return {k: rates.get(k, {}) | effects.get(k, {}) for k in rates | effects}


def fit_column(fit: Posterior, in_blocks: bool = False) -> Column:
    """Its cells by their labels: the estimates, the tests, and how it was made."""
    tests = [] if fit.tests is None else [row for _, row in fit.tests.iterrows()]
    about = sizes_in(fit.attrs)
    if in_blocks:
        about["Choice"] = choice_in(fit)
    about |= {"Method": fit.method, "Converged": "yes" if has_converged(fit) else "NO"}
    for key, label in _RATIOS.items() if in_blocks else ():
        about |= {label: f"{fit.attrs[key]:.2f}"} if key in fit.attrs else {}
    if fit.attrs.get("synthetic"):
        about["Data"] = "synthetic"
    if "borrowed" in fit.attrs:
        about["Borrowed"] = "partly, from other schools"
    plain = {str(name): estimate_text(row) for name, row in fit.summary().iterrows()}
    tested = {f"Test of {k['parameter']}": _test(k) for k in tests if ": " not in k["parameter"]}
    if in_blocks:
        return {**_blocks(fit), "Tests": tested, "Fit": about}
    return dict(enumerate([plain, tested, about]))


def _merged(parts: Iterable[Iterable[Any]]) -> list[Any]:
    """A label that only a later part has follows the one that it follows there."""
    merged: list[Any] = []
    for labels in parts:
        place = 0
        for label in labels:
            if label not in merged:
                merged.insert(place, label)
            place = merged.index(label) + 1
    return merged


def side_by_side(names: Sequence[str], columns: Sequence[Column]) -> Sheet:
    rows = []
    for heading in _merged(columns):
        parts = [column.get(heading, {}) for column in columns]
        rows += [[heading]] if isinstance(heading, str) and any(parts) else []
        rows += [[label, *(part.get(label, "") for part in parts)] for label in _merged(parts)]
    return Sheet(["", *names], rows, _LEGEND)
