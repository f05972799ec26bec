"""Plots of a forecast, and of how it fared."""

import numpy as np
from matplotlib.figure import Figure

from abm_network.forecasting.backtest import MODEL, Backtest
from abm_network.forecasting.forecast import Forecast
from abm_network.viz.style import NEUTRAL, PALETTE, PREFERENCES, new_figure, plain

_NAMED_GROUPS = 60
_LEAST_PAIRS = 20  # in a bin: the share linked among fewer is mostly chance


def plot_forecast(result: Forecast | Backtest) -> Figure:
    """Each group's density with its 95% interval. A backtest adds the observed one.

    Parameters
    ----------
    result
        From `forecast` or `backtest`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if isinstance(result, Backtest):
        table, roster = result.groups.rename(columns={MODEL: "mean"}), result.forecast.roster
    else:
        roster, table = result.roster, result.table.query("measure == 'density'")
        table = table[table["group"].isin(roster.groups)]
    table = table.dropna(subset="mean").sort_values("mean")
    figure, (panel,) = new_figure(1, 1, 3.2, roster.synthetic)
    places = np.arange(len(table))
    width = float(np.clip(350 / len(table), 1, 14))
    low, high = table["q2.5"], table["q97.5"]
    panel.vlines(places, low, high, color="#c4c9d1", linewidth=width, label="95% interval")
    panel.scatter(
        places, table["mean"], (width + 2) ** 2, "black", marker="_", zorder=3, label="forecast"
    )
    if "observed" in table:
        for inside, colour, marker in ((True, PREFERENCES, "o"), (False, PALETTE[5], "X")):
            if (marked := table["inside"] == inside).any():
                label = "observed" if inside else "observed, outside"
                x, y = places[marked], table["observed"][marked]
                panel.scatter(x, y, 30, colour, marker=marker, zorder=4, label=label)
    named = len(table) <= _NAMED_GROUPS
    labels = [plain(name)[:20] for name in table["group"]]
    panel.set_xticks(places if named else [], labels * named, rotation=90 * (len(table) > 10))
    panel.set(xlabel="group", ylabel="share of pairs with a link")
    panel.set(xlim=(-0.7, len(table) - 0.3), ylim=(0, None))
    figure.legend(loc="outside upper left", ncols=4, frameon=False, fontsize=9)
    return figure


def plot_calibration(result: Backtest) -> Figure:
    """How often pairs were linked, against the chance that they were given.

    Parameters
    ----------
    result
        From `backtest`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    bins = result.calibration
    bins = bins[bins["count"] >= min(_LEAST_PAIRS, bins["count"].median())]
    parts = bins.groupby("pairs", sort=False)
    figure, panels = new_figure(len(parts), 2, 3.6, result.forecast.roster.synthetic)
    for panel, (pairs, part) in zip(panels, parts, strict=True):
        panel.plot([0, 1], [0, 1], color=NEUTRAL, linewidth=0.8)
        for (name, curve), colour in zip(
            part.groupby("forecast", sort=False), PALETTE, strict=False
        ):
            sizes = 6 + 150 * np.sqrt(curve["count"] / curve["count"].sum())
            panel.plot(curve["chance"], curve["linked"], color=colour, linewidth=1, label=name)
            panel.scatter(curve["chance"], curve["linked"], sizes, colour, alpha=0.7, linewidth=0)
        panel.set(title=str(pairs).capitalize(), xlabel="forecast chance", ylabel="share linked")
        panel.legend(frameon=False, fontsize=9, loc="upper left")
    return figure
