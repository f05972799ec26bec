"""Plots of who gains and who loses."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from abm_network.data.wording import Wording
from abm_network.errors import InputError, suggest
from abm_network.measures.catalogue import WITH_SHOCKS
from abm_network.simulation.results import BASE, Results, can_compare, wording_in
from abm_network.simulation.subgroups import FRIENDS, ISOLATES
from abm_network.viz.style import NEUTRAL, PALETTE, captioned, new_figure, plain

_TITLES = {
    FRIENDS: "friends a pupil",
    ISOLATES: "share who name no friend",
    WITH_SHOCKS: "worth of a pupil's friendships",
}
_MARKERS, _MOST_POLICIES = "osD^vP*", 7


def draw_series(
    panel: Axes, rows: pd.DataFrame, places: Sequence[str], series: Sequence[str]
) -> list[Line2D]:
    """`rows` is indexed by place and series. It gives each series' mark, for a legend."""
    marks, gap = [], min(0.7 / len(series), 0.25)
    for number, name in enumerate(series):
        shown = rows.reindex(pd.MultiIndex.from_product([places, [name]]))
        heights = np.arange(len(places)) + gap * (number - (len(series) - 1) / 2)
        colour, marker = PALETTE[(number + 1) % 8], _MARKERS[number % len(_MARKERS)]
        panel.hlines(heights, shown["expected_q2.5"], shown["expected_q97.5"], color=colour)
        marks += panel.plot(shown["mean"], heights, marker, color=colour, markersize=5)
    panel.axvline(0, color=NEUTRAL, linewidth=0.8)
    for line in np.arange(len(places) - 1) + 0.5:
        panel.axhline(line, color="#eeeeee", linewidth=0.8)
    panel.set_ylim(len(places) - 0.5, -0.5)
    panel.locator_params(axis="x", nbins=4)
    return list(marks)


def plot_subgroups(
    subgroups: pd.DataFrame,
    results: Results | None = None,
    *,
    measures: Sequence[str] | None = None,
    policies: Sequence[str] | None = None,
) -> Figure:
    """Each policy's expected effect on each kind of pupil, against base.

    Parameters
    ----------
    subgroups
        A study's ``subgroups``, or its ``subgroups.csv``.
    results
        The same study's. They supply its labels, and leave out its added shuffles and any welfare
        that cannot be compared.
    measures
        Some of ``"friends"``, ``"isolates"`` and ``"welfare_with_shocks"``. By default all.
    policies
        Which to show. By default the first seven.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = subgroups[subgroups["against"] == BASE]
    measured = [name for name in _TITLES if name in set(table["measure"])]
    measures = list(measures or measured)
    known = list(table["policy"].unique())
    added = results.placebos.values() if results else ()
    policies = list(policies or [name for name in known if name not in added][:_MOST_POLICIES])
    for names, choices in ((measures, measured), (policies, known)):
        for name in (name for name in names if name not in choices):
            raise InputError(f"The subgroups have no '{name}'. {suggest(name, choices)}")
    table = table[table["policy"].isin(policies) & table["measure"].isin(measures)]
    places, wording = list(table["subgroup"].unique()), Wording()
    if results:
        pairs = zip(table["policy"], table["measure"], strict=True)
        table = table[[can_compare(results, policy, BASE, name) for policy, name in pairs]]
        wording = wording_in(results)
    height = 1.2 + len(places) * max(0.3, 0.11 * len(policies))
    synthetic = results and results.synthetic
    figure, panels = new_figure(len(measures), 3, height, synthetic, sharey=True)
    for panel, name in zip(panels, measures, strict=True):
        rows = table[table["measure"] == name].set_index(["subgroup", "policy"])
        marks = draw_series(panel, rows, places, policies)
        panel.set_title(_TITLES[name], fontsize=10)
    panels[0].set_yticks(range(len(places)), [plain(wording.subgroup(k), 30) for k in places])
    labels = [plain(wording.policy(name), 24) for name in policies]
    figure.legend(marks, labels, loc="outside right center", frameon=False, fontsize=9)
    return captioned(figure, "expected change from base, with 95% intervals")
