"""Colours and conventions shared by every figure and page."""

import collections
import math
import textwrap
from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness.
PALETTE = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000"]
MEETINGS, PREFERENCES, NEUTRAL, MISSING = PALETTE[1], PALETTE[0], "#6b7280", "#ffffff"
SYNTHETIC = "Synthetic data"
EFFECTS = "Lines are 95% intervals of the expected effect, and pale bands hold 95% of single runs."
WIDTH = 9.5


def plain(text: object, width: int = 0) -> str:
    """A user's text for matplotlib, which would read dollar signs as mathematics."""
    words = "".join(character for character in str(text) if character.isprintable())
    return (textwrap.fill(words, width) if width else words).replace("$", r"\$")


def new_figure(
    count: int, columns: int, height: float, synthetic: object, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` tidy panels, each row of them `height` inches tall."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure((WIDTH, rows * height + 0.3), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
    for panel in panels[count:]:
        panel.remove()
    if synthetic:
        figure.suptitle(SYNTHETIC, x=0.995, ha="right", fontsize=9, color=NEUTRAL)
    return figure, panels[:count]


def captioned(figure: Figure, caption: str) -> Figure:
    figure.supxlabel(caption, fontsize=10)
    return figure


def draw_intervals(
    panel: Axes,
    table: pd.DataFrame,
    labels: Iterable[object],
    colours: str | list[str],
    rows: int = 0,
) -> None:
    """One row for each line of a table with mean, q2.5 and q97.5, from the top down."""
    places = np.arange(len(table))
    panel.axvline(0, color=NEUTRAL, linewidth=0.8)
    panel.hlines(places, table["q2.5"], table["q97.5"], color=colours, linewidth=2)
    panel.scatter(table["mean"], places, color=colours, zorder=3)
    panel.set_yticks(places, [plain(label, 34) for label in labels])
    panel.set_ylim(max(len(table), rows) - 0.5, -0.5)
    panel.locator_params(axis="x", nbins=4)
    panel.grid(axis="y", color="#eeeeee")
    panel.set_axisbelow(True)


def draw_effects(panel: Axes, table: pd.DataFrame, labels: Iterable[object], colour: str) -> None:
    """The interval of each expected effect, on a pale band that is the range of one run."""
    places = np.arange(len(table))
    panel.hlines(places, table["q2.5"], table["q97.5"], color=colour, linewidth=9, alpha=0.18)
    expected = table.assign(**{end: table[f"expected_{end}"] for end in ("q2.5", "q97.5")})
    draw_intervals(panel, expected, labels, colour)


def label_of(value: object) -> str:
    if value is None or value != value:
        return "missing"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


Legend = list[tuple[str, str]]


def colouring(values: Iterable[Any]) -> tuple[dict[str, str], Legend]:
    """Colours by `label_of` a value: distinct for a few levels, and a ramp for many numbers."""
    counts = collections.Counter(
        value for value in values if label_of(value) != "missing" or value == "missing"
    )
    has_numbers = all(isinstance(value, int | float) for value in counts)
    if has_numbers and len(counts) > 5:
        low, high = min(counts), max(counts)

        def shade(value: float) -> str:
            return mpl.colors.to_hex(mpl.colormaps["viridis"]((value - low) / (high - low)))

        legend = [(f"{value:.3g}", shade(value)) for value in np.linspace(low, high, 4)]
        return {label_of(value): shade(value) for value in counts}, legend
    common = [value for value, _ in counts.most_common(len(PALETTE) - 1)]
    common.sort(key=None if has_numbers else str)
    legend = [(label_of(value), colour) for value, colour in zip(common, PALETTE, strict=False)]
    colours = dict.fromkeys(map(label_of, counts), NEUTRAL) | dict(legend)
    return colours, legend + ([("others", NEUTRAL)] if len(counts) > len(common) else [])
