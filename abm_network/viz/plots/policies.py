"""Plots of simulated policies."""

import itertools
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from abm_network.errors import InputError, suggest
from abm_network.homophily.counted import MEASURED
from abm_network.homophily.formation import Formation, is_measured
from abm_network.homophily.split import HomophilySplit
from abm_network.inference.posterior import describe
from abm_network.measures.catalogue import WITH_SHOCKS
from abm_network.runtime.arrays import Array
from abm_network.simulation.results import BASE, Results, can_compare, contrasts_of, wording_in
from abm_network.viz.style import (
    EFFECTS,
    MEETINGS,
    NEUTRAL,
    PALETTE,
    PREFERENCES,
    captioned,
    draw_effects,
    draw_intervals,
    new_figure,
    plain,
)

_PART_COLOURS = {"total": "#111827", "meetings": MEETINGS, "preferences": PREFERENCES}
_DWARFS = 3  # times the span of all other policies
_PART_LABELS = {"total": "in all", "remainder": "earlier links and all else"}

_FACTOR_LABELS = {
    "total": "in all",
    "meetings": "from meetings",
    "preferences": "from preference",
    "network": "from shared friends and all else",
    "observed": "in the survey itself",
}


def plot_formation(formation: Formation) -> Figure:
    """How many times as likely a new link is between those alike, and the factors of that.

    Parameters
    ----------
    formation
        From `formation`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure, panels = new_figure(
        len(formation.pairs), 3, 2.4, formation.synthetic, sharey=True, sharex=True
    )
    for panel, (name, pairs) in zip(panels, formation.pairs.items(), strict=True):
        factors = formation.parts(name).loc[list(_FACTOR_LABELS), ["mean", "q2.5", "q97.5"]]
        colours = [_PART_COLOURS.get(part, NEUTRAL) for part in factors.index]
        draw_intervals(panel, np.log2(factors.where(factors > 0)), _FACTOR_LABELS.values(), colours)
        _mark_unmodelled(
            panel, [not formation.modelled[name].get(part, True) for part in factors.index]
        )
        if is_measured(formation, name):
            counted = np.log2(formation.parts(name)["mean"][list(MEASURED.values())])
            places = [factors.index.get_loc(part) + 0.3 for part in MEASURED]
            panel.plot(counted, places, "D", color=NEUTRAL, markersize=5)
        panel.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        panel.xaxis.set_major_formatter(
            lambda power, _: f"{2**power:.2g}" if power < 6 else f"{2**power:.0f}"
        )
        panel.set_title(plain(pairs.capitalize()[0] + pairs[1:], 30), fontsize=11)
    has_measured = any(is_measured(formation, name) for name in formation.pairs)
    marks = ". Diamonds are measured." if has_measured else ""
    return captioned(figure, f"times as likely to become friends, with 95% intervals{marks}")


def _mark_unmodelled(panel: Axes, lacking: Iterable[bool], words: str = "not in the model") -> None:
    style: dict[str, Any] = {"fontsize": 8, "color": NEUTRAL}
    for place in np.flatnonzero(list(lacking)):
        panel.annotate(words, (0, place), (8, -3), textcoords="offset points", **style)


def plot_split(split: HomophilySplit) -> Figure:
    """Each covariate's homophily, and its parts from meetings and from preferences.

    Parameters
    ----------
    split
        From `split_homophily`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    covariates = split.table.groupby("covariate", sort=False)
    figure, panels = new_figure(len(covariates), 3, 2.2, split.synthetic, sharey=True)
    for panel, (_, rows) in zip(panels, covariates, strict=True):
        colours = [_PART_COLOURS.get(part, NEUTRAL) for part in rows["part"]]
        panel.barh(range(len(rows)), rows["mean"], color=colours, alpha=0.25, height=0.65)
        labels = [_PART_LABELS.get(part, f"from {part}") for part in rows["part"]]
        draw_intervals(panel, rows, labels, colours)
        _mark_unmodelled(panel, ~rows["modelled"])
        panel.set_title(plain(rows["comparison"].iloc[0].rstrip(","), 28), fontsize=11)
    return captioned(figure, "extra chance of a link, in percentage points, with 95% intervals")


def plot_differences(results: Results, measures: Sequence[str] | None = None) -> Figure:
    """Each policy's paired difference from base, and from its shuffle, measure by measure.

    Parameters
    ----------
    results
        From `simulate` or `load_results`.
    measures
        Some of ``results.measures``. By default all.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if len(results.policies) < 2:
        raise InputError("There is no policy to compare with base.")
    usual = sorted(results.measures, key=lambda name: name != WITH_SHOCKS)
    require_measured(results, measures := list(dict.fromkeys(measures or usual)))
    pairs, wording = results.comparisons, wording_in(results)
    table = contrasts_of(Results(results.dataset[measures]), pairs).set_index(["policy", "against"])
    labels = [
        wording.policy(name) + ("" if against == BASE else f", less {_called(against, results)}")
        for name, against in pairs
    ]
    height = 0.75 + (0.28 if max(map(len, labels)) <= 34 else 0.36) * len(pairs)
    figure, panels = new_figure(len(measures), 3, height, results.synthetic, sharey=True)
    for panel, measure in zip(panels, measures, strict=True):
        rows = table[table["measure"] == measure].drop(columns="measure")
        lacking = [not can_compare(results, *pair, measure) for pair in pairs]
        rows[lacking] = np.nan
        draw_effects(panel, rows, labels, PREFERENCES)
        _mark_unmodelled(panel, lacking, "not comparable")
        _leave_off_scale(panel, rows)
        panel.set_title(plain(wording(measure), 30), fontsize=10)
    return captioned(figure, f"Difference from base, or from the shuffle named.\n{EFFECTS}")


def _called(placebo: str, results: Results) -> str:
    return (
        "its shuffle" if placebo.startswith("shuffle for ") else wording_in(results).policy(placebo)
    )


def _leave_off_scale(panel: Axes, rows: pd.DataFrame) -> None:
    """One policy that dwarfs the others is given as a number at the edge, so that they show."""
    reach = rows[["q2.5", "q97.5"]].abs().max(axis=1).groupby("policy").max().dropna()
    if len(reach) < 2:
        return
    is_far = rows.index.get_level_values("policy") == reach.idxmax()
    others = np.append(rows.loc[~is_far, ["q2.5", "q97.5"]], 0)
    low, high = np.nanmin(others), np.nanmax(others)
    if not 0 < _DWARFS * (high - low) < rows["mean"][is_far].abs().min():
        return
    panel.set_xlim(low - 0.1 * (high - low), high + 0.1 * (high - low))
    for place, mean in zip(np.flatnonzero(is_far), rows["mean"][is_far], strict=True):
        text, side = (f"{mean:+,.4g} →", "right") if mean > 0 else (f"← {mean:+,.4g}", "left")
        style: dict[str, Any] = {"color": PREFERENCES, "fontsize": 9, "backgroundcolor": "white"}
        edge = panel.get_xlim()[int(mean > 0)]
        panel.text(edge, int(place), text, ha=side, va="center", **style)


def require_measured(results: Results, measures: Iterable[str]) -> None:
    for name in measures:
        if name not in results.measures:
            raise InputError(f"'{name}' was not measured. {suggest(name, results.measures)}")


def draw_band(panel: Axes, x: Array, values: Array, colour: str, **style: object) -> None:
    """The mean and central 95% of `values`, which is (replicate, x)."""
    table = pd.DataFrame([describe(column) for column in values.T])
    panel.fill_between(x, table["q2.5"], table["q97.5"], color=colour, alpha=0.15, linewidth=0)
    panel.plot(x, table["mean"], color=colour, **style)  # type: ignore[arg-type]


def plot_by_round(results: Results, measure: str = "welfare") -> Figure:
    """A measure over the rounds: its level under each policy, and the difference from base.

    Parameters
    ----------
    results
        From `simulate` or `load_results`.
    measure
        One of ``results.measures``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require_measured(results, [measure])
    values, rounds = results.dataset[measure].to_numpy(), results.dataset["round"].to_numpy()
    figure, panels = new_figure(min(len(values), 2), 2, 3.7, results.synthetic)
    for place, runs in enumerate(values):
        colour = PALETTE[(place - 1) % 7] if place else "#111827"
        style = ("-", "--", "-.", ":")[place % 4]
        draw_band(panels[0], rounds, runs, colour, linestyle=style)
        if place and can_compare(results, results.policies[place], BASE, measure):
            draw_band(panels[1], rounds, runs - values[0], colour, linestyle=style)
    fixed, wording = results.dataset.attrs["horizon"] == "fixed", wording_in(results)
    for panel, title in zip(panels, (wording(measure), "difference from base"), strict=False):
        panel.set_title(plain(title), fontsize=11)
        panel.set_xlabel("round" if fixed else "round, in an average group")
    labels = [plain(wording.policy(name)) for name in results.policies]
    columns = len(values) if len(values) < 6 and len("".join(labels)) < 70 else 3
    figure.legend(panels[0].lines, labels, loc="outside lower center", ncols=columns, frameon=False)
    for panel in panels[1:]:
        panel.axhline(0, color=NEUTRAL, linewidth=0.8)
    return figure


def plot_outcomes(results: Results, measures: Sequence[str] | None = None) -> Figure:
    """A histogram for each policy and measure, with the observed value and the chance of more.

    The shuffles that a study adds are left out.

    Parameters
    ----------
    results
        From `simulate` or `load_results`.
    measures
        Some of ``results.measures``. By default all.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require_measured(results, measures := list(measures or results.measures))
    policies = [name for name in results.policies if name not in results.placebos.values()]
    above = results.exceedance().set_index(["policy", "measure"])
    figure, panels = new_figure(
        len(policies) * len(measures), len(measures), 1.5, results.synthetic, sharex="col"
    )
    for panel, (policy, name) in zip(panels, itertools.product(policies, measures), strict=True):
        last = results.dataset[name].isel(round=-1)
        bins = np.histogram_bin_edges(last.to_numpy()[np.isfinite(last)], 25)
        panel.hist(last.sel(policy=policy).dropna("replicate"), bins.tolist(), color=PREFERENCES)
        if (policy, name) in above.index:
            observed, chance = above.loc[policy, name]
            panel.axvline(observed, color=MEETINGS, linestyle="--")
            panel.set_title(f"{chance:.0%} above" if chance == chance else "undefined", fontsize=9)
        panel.set_yticks([])
        panel.locator_params(axis="x", nbins=6)
        # Stacked for a phone, every panel shows both labels.
        label = textwrap.fill(plain(wording_in(results).policy(policy), 42), 14)
        panel.set_ylabel(label, fontsize=9, visible=name == measures[0])
        panel.set_xlabel(plain(name, 28), fontsize=9, visible=policy == policies[-1])
    return captioned(figure, "simulated values, with a dashed line at the observed one")
