"""Plots of a sweep."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axis import Axis, XAxis
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from abm_network.simulation.results import Results, points_in, sweep_titled, wording_in
from abm_network.simulation.sweeps import point_text, value_text
from abm_network.viz.plots.policies import draw_band, require_measured
from abm_network.viz.style import MEETINGS, PREFERENCES, captioned, new_figure, plain

_MOST_TICKS, _MOST_LETTERS, _MOST_SLICES = 10, 22, 12


def plot_sweep(
    results: Results,
    sweep: str | None = None,
    *,
    against: Mapping[str, str] | None = None,
    measures: Sequence[str] | None = None,
) -> Figure:
    """Each measure at the last round against what a sweep varies.

    One key gives a line, and two a heat map. Further keys get a heat map for each of their values.

    Parameters
    ----------
    results
        From `simulate` or `load_results`.
    sweep
        As for `Results.grid`.
    against
        To plot only these measures, each against another measure, with a quadratic fit to the
        means: ``{"freeman(race, white)": "mean(race, white)"}``.
    measures
        Some of ``results.measures``. By default all.

    Returns
    -------
    matplotlib.figure.Figure
    """
    title = sweep_titled(results, sweep)
    if against:
        return _plot_parabolas(results, list(results.sweeps[title]), against)
    require_measured(results, measures := list(measures or results.measures))
    ends = results.grid(title)[measures].isel(round=-1)
    keys = list(points_in(results, title))
    ends = ends.sortby([key for key in keys if _is_numeric(ends[key])] or "replicate")
    if len(keys) > 1:
        return _plot_maps(results, ends.mean("replicate"), keys)
    figure, panels = new_figure(len(measures), 3, 2.5, results.synthetic)
    tried = ends[keys[0]]
    places = tried.to_numpy() if _is_numeric(tried) else np.arange(len(tried))
    for panel, name in zip(panels, measures, strict=True):
        draw_band(panel, places, ends[name].to_numpy().T, PREFERENCES, marker="o", markersize=4)
        panel.set_title(plain(wording_in(results)(name), 40), fontsize=10)
        if not _is_numeric(tried):
            _mark_values(panel.xaxis, tried)
    return captioned(figure, plain(f"{title} (means and 95% intervals)"))


def _is_numeric(tried: xr.DataArray) -> bool:
    return tried.dtype.kind in "if"


def _mark_values(axis: Axis, tried: xr.DataArray) -> None:
    places = range(0, len(tried), math.ceil(len(tried) / _MOST_TICKS))
    labels = [plain(value_text(tried[place].item()), 12) for place in places]
    is_crowded = isinstance(axis, XAxis) and len("".join(labels)) > _MOST_LETTERS
    axis.set_ticks(places, labels, rotation=60 if is_crowded else 0)


def _plot_maps(results: Results, means: xr.Dataset, keys: list[str]) -> Figure:
    """Cells are of one size, however the values are spaced. A measure's maps share their scale."""
    across, up, *others = keys
    combinations = itertools.product(*(means[key].to_numpy().tolist() for key in others))
    slices = [dict(zip(others, values, strict=True)) for values in combinations]
    shown, wording = slices[:_MOST_SLICES], wording_in(results)
    count = len(shown) * len(means)
    columns = 2 if len(shown) == 2 or count == 4 else 3
    figure, panels = new_figure(count, columns, 4.2 if count == 1 else 3.1, results.synthetic)
    for panel, (name, held) in zip(panels, itertools.product(means, shown), strict=True):
        cells = means[name].sel(held).transpose(up, across).to_numpy()
        scale = Normalize()
        scale.autoscale(np.ma.masked_invalid(means[name].to_numpy()))
        image = panel.imshow(cells, origin="lower", aspect="auto", norm=scale, interpolation="none")
        figure.colorbar(image, ax=panel).ax.tick_params(labelsize=9)
        heading = filter(None, [plain(wording(str(name)), 34), plain(point_text(held), 34)])
        panel.set_title("\n".join(heading), fontsize=10)
        panel.set(xlabel=plain(across, 34), ylabel=plain(up, 34))
        _mark_values(panel.xaxis, means[across])
        _mark_values(panel.yaxis, means[up])
    caption = "Means at the last round."
    if means.to_dataarray().isnull().any():
        caption += " A white cell is undefined."
    if len(shown) < len(slices):
        caption += f" These are the first {len(shown)} maps of {len(slices)}."
    return captioned(figure, caption)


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
