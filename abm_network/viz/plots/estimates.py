"""Plots of a fit."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from abm_network.inference.posterior import Posterior
from abm_network.inference.power import ENOUGH, Power
from abm_network.model.parameters import ROUNDS, SPREAD, is_rate
from abm_network.viz.style import (
    MEETINGS,
    NEUTRAL,
    PALETTE,
    PREFERENCES,
    captioned,
    draw_intervals,
    new_figure,
    plain,
)

_TRACE_POINTS = 200


def plot_estimates(posterior: Posterior) -> Figure:
    """A forest plot of means and 95% intervals, with meetings beside preferences.

    Parameters
    ----------
    posterior
        From `estimate` or `load_posterior`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = posterior.summary().drop(index=ROUNDS, errors="ignore")
    common = table.index.str.removeprefix(SPREAD)
    meeting = np.array([name.startswith("meeting.") or is_rate(name) for name in common])
    of_behaviour = np.array([name.startswith("behaviour.") for name in common])
    boucher = table.index[0].startswith("distance.")
    tastes = "Weights, relative to the first" if boucher else "Preferences: who is wanted"
    sides = [
        ("Meetings: who gets the chance", table[meeting], MEETINGS),
        (tastes, table[~meeting & ~of_behaviour], PREFERENCES),
        ("The behaviour", table[of_behaviour], NEUTRAL),
    ]
    sides = [side for side in sides if len(side[1])]
    rows = max(len(names) for _, names, _ in sides)
    figure, panels = new_figure(len(sides), 2, 0.9 + 0.33 * rows, posterior.attrs["synthetic"])
    for panel, (title, estimates, colour) in zip(panels, sides, strict=True):
        labels = estimates.index.str.replace(r"^(meeting\.|behaviour\.)?(siena\.)?", "", regex=True)
        draw_intervals(panel, estimates, labels, colour, rows)
        panel.set_title(title, fontsize=11)
        panel.set_xlabel("estimate and 95% interval")
    return figure


def plot_convergence(posterior: Posterior) -> Figure:
    """Each parameter's chains over time. Chains that have converged overlap, without trends.

    Parameters
    ----------
    posterior
        From `estimate` or `load_posterior`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = posterior.summary()
    table = table[table["sd"] > 0]
    figure, panels = new_figure(len(table), 3, 1.5, posterior.attrs["synthetic"], sharex=True)
    for panel, (name, row) in zip(panels, table.iterrows(), strict=True):
        chains = posterior.groups["posterior"][name].to_numpy()
        shown = np.arange(0, chains.shape[1], max(chains.shape[1] // _TRACE_POINTS, 1))
        for chain, colour in zip(chains, itertools.cycle(PALETTE)):
            panel.plot(shown, chain[shown], color=colour, linewidth=0.6, alpha=0.8)
        figures = (
            f"\nR-hat {row['r_hat']:.3f}, ESS {row['ess']:.0f}" if pd.notna(row["r_hat"]) else ""
        )
        panel.set_title(plain(name, 40) + figures, fontsize=9)
    return captioned(figure, "draw")


def plot_fit(fit: pd.DataFrame, *, synthetic: bool = False) -> Figure:
    """A `goodness_of_fit` table: each observed statistic against its predicted 95% range.

    Parameters
    ----------
    fit
        The table.
    synthetic
        Whether to label the figure so.

    Returns
    -------
    matplotlib.figure.Figure
    """
    waves = fit.groupby("wave", sort=False)
    figure, panels = new_figure(
        len(waves), 3, 1.1 + 0.28 * waves.size().max(), synthetic, sharey=True
    )
    for panel, (wave, rows) in zip(panels, waves, strict=True):
        spread = rows["sd"].where(rows["sd"] > 1e-12)
        low, high, seen = (
            (rows[column] - rows["mean"]) / spread for column in ("q2.5", "q97.5", "observed")
        )
        places, outside = np.arange(len(rows)), rows.get("misfit", (seen < low) | (seen > high))
        panel.hlines(places, low, high, color="#d1d5db", linewidth=9)
        panel.scatter(seen[~outside], places[~outside], color=PREFERENCES, zorder=3)
        panel.scatter(seen[outside], places[outside], color=PALETTE[5], marker="X", s=55, zorder=3)
        panel.axvline(0, color=NEUTRAL, linewidth=0.8)
        panel.set_yticks(places, map(plain, rows["statistic"]))
        panel.set_ylim(len(rows) - 0.5, -0.5)
        panel.set_title(plain(f"Wave {wave}"), fontsize=11)
    return captioned(
        figure, "observed (mark) against the predicted 95% range (bar), in standard deviations"
    )


def plot_distributions(
    bins: pd.DataFrame, fit: pd.DataFrame | None = None, *, synthetic: bool = False
) -> Figure:
    """Degrees, shared partners, distances and triads: observed, against the simulated 95% range.

    Parameters
    ----------
    bins
        From ``goodness_of_fit(..., distributions=True)``.
    fit
        The usual table of `goodness_of_fit`, for each panel's joint p-value.
    synthetic
        Whether to label the figure so.

    Returns
    -------
    matplotlib.figure.Figure
    """
    parts = bins.groupby(["wave", "distribution"], sort=False)
    figure, panels = new_figure(len(parts), 2 if len(parts) <= 5 else 3, 2.3, synthetic)
    for panel, ((wave, name), rows) in zip(panels, parts, strict=True):
        places, title = np.arange(len(rows)), f"Wave {wave}: {name}"
        panel.vlines(places, rows["q2.5"], rows["q97.5"], color="#c4c9d1", linewidth=8)
        outside = (rows["observed"] < rows["q2.5"]) | (rows["observed"] > rows["q97.5"])
        panel.plot(
            places, rows["observed"], color=PREFERENCES, linewidth=0 if name == "triads" else 1
        )
        panel.scatter(
            places, rows["observed"], 16, np.where(outside, PALETTE[5], PREFERENCES), zorder=3
        )
        panel.set_xticks(places, rows["bin"], rotation=90 if name == "triads" else 0, fontsize=7)
        if name == "triads":
            panel.set_yscale("symlog", linthresh=1)
            panel.set_ylim(bottom=max(min(rows["q2.5"].min(), rows["observed"].min()) / 2, 0))
        if fit is not None:
            joint = fit["statistic"].isin([f"{name} distribution", name[:-1] + " census"])
            title += f" (p = {fit['p'][joint & (fit['wave'] == wave)].item():.2g})"
        panel.set_title(plain(title), fontsize=10)
    return captioned(figure, "counts: observed (mark) against the simulated 95% range (bar)")


def plot_power(power: Power) -> Figure:
    """Each parameter's power and coverage against the number of groups, and the fits that failed.

    Parameters
    ----------
    power
        From `power`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    by_parameter = power.table.sort_values("groups", kind="stable").groupby("parameter", sort=False)
    figure, panels = new_figure(len(by_parameter), 3, 2.6, True, sharey=True)
    for panel, (name, rows) in zip(panels, by_parameter, strict=True):
        groups, handles = rows["groups"], list[Any]()
        for share, aim, colour in (("power", ENOUGH, PALETTE[0]), ("coverage", 0.95, PALETTE[2])):
            errors = 2 * rows[f"{share}_error"]
            handles.append(panel.errorbar(groups, rows[share], errors, color=colour, marker="o"))
            panel.axhline(aim, color=colour, linewidth=0.8, linestyle=":")
        failed = panel.plot(groups, rows["failed"] / rows["datasets"], "x--", color=PALETTE[5])
        panel.set(xscale="log", xlabel="groups", ylim=(-0.04, 1.04))
        panel.set_xticks(groups, groups.astype(str))
        panel.minorticks_off()
        panel.set_title(plain(f"{name} = {rows['value'].iloc[0]:.3g}", 34), fontsize=10)
    labels = "power (aim: 0.8)", "coverage (aim: 0.95)", "fits that failed"
    title = "Shares of the simulated surveys. Bars reach two Monte Carlo errors each way."
    figure.legend(
        [*handles, *failed], labels, loc="outside lower center", ncols=3, frameon=False, title=title
    )
    return figure
