"""Plots of a sweep."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from abm_network.errors import InputError, suggest
from abm_network.simulation.results import Results, wording_in
from abm_network.viz.plots.policies import draw_band, require_measured
from abm_network.viz.style import MEETINGS, PREFERENCES, captioned, new_figure, plain


def plot_sweep(
    results: Results,
    sweep: str | None = None,
    *,
    against: Mapping[str, str] | None = None,
    measures: Sequence[str] | None = None,
) -> Figure:
    """Each measure at the last round against the setting that a study's `sweep` varies.

    Parameters
    ----------
    results
        From `simulate` or `load_results`.
    sweep
        One of ``results.sweeps``. By default the first.
    against
        To plot only these measures, each against another measure, with a quadratic fit to the
        means: ``{"freeman(race, white)": "mean(race, white)"}``.
    measures
        Some of ``results.measures``. By default all.

    Returns
    -------
    matplotlib.figure.Figure
    """
    sweep = sweep or next(iter(results.sweeps), "")
    if sweep not in results.sweeps:
        raise InputError(f"These results hold no sweep '{sweep}'. {suggest(sweep, results.sweeps)}")
    points = pd.Series(results.sweeps[sweep]).sort_values()
    if against:
        return _plot_parabolas(results, list(points.index), against)
    require_measured(results, measures := list(measures or results.measures))
    figure, panels = new_figure(len(measures), 3, 2.5, results.synthetic)
    for panel, name in zip(panels, measures, strict=True):
        values = results.dataset[name].sel(policy=list(points.index)).isel(round=-1).to_numpy()
        draw_band(panel, points.to_numpy(), values.T, PREFERENCES, marker="o", markersize=4)
        panel.set_title(plain(wording_in(results)(name), 40), fontsize=10)
    return captioned(figure, plain(f"{sweep} (means and 95% intervals)"))


def _plot_parabolas(results: Results, policies: list[str], against: Mapping[str, str]) -> Figure:
    require_measured(results, [*against, *against.values()])
    means = results.outcomes().pivot(index="policy", columns="measure", values="mean").loc[policies]
    figure, panels = new_figure(len(against), 2, 3.0, results.synthetic)
    for panel, (name, other) in zip(panels, against.items(), strict=True):
        x, y = means[[other, name]].dropna().to_numpy().T
        panel.scatter(x, y, color=PREFERENCES, zorder=3)
        if len(set(x)) > 2:
            fit, grid = np.polyfit(x, y, 2), np.linspace(x.min(), x.max(), 100)
            panel.plot(grid, np.polyval(fit, grid), color=MEETINGS)
            panel.set_title("Fit: {2:.2f} {1:+.2f} x {0:+.2f} x²".format(*fit), fontsize=10)
        panel.set(xlabel=plain(other, 40), ylabel=plain(name, 40))
    return figure
