"""Pictures of one group."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from abm_network.data.population import Population
from abm_network.runtime import limits
from abm_network.viz.positions import first_colour, place_agents
from abm_network.viz.style import MISSING, colouring, label_of, new_figure, plain

_ONE_WAY, _MUTUAL = "#9ca3af", "#1f2937"
_TO_SCALE: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1}
_HEADS: dict[str, Any] = {"headwidth": 7, "headlength": 9, "headaxislength": 8}


def plot_networks(data: Population, *, group: object = None, colour: str | None = None) -> Figure:
    """One group at each of its waves, with every agent in the same place throughout.

    Parameters
    ----------
    data
        The survey.
    group
        The group's name. By default the first.
    colour
        The covariate to colour by. By default one with few levels.

    Returns
    -------
    matplotlib.figure.Figure
    """
    part = data.only(group)
    n = len(part.agents)
    limits.require_within(n, limits.VIEW_AGENTS, "Agents to draw", "Choose a smaller group.")
    colour = part.covariate_name(colour) if colour else first_colour(part)
    values = part.agents[colour].tolist() if colour else ["agent"] * n
    colours, legend = colouring(data.agents[colour].tolist() if colour else values)
    fills = np.array([colours.get(label_of(value), MISSING) for value in values])
    waves = [part.matrix(wave=wave) > 0 for wave in range(len(part.waves))]
    points, radius = place_agents(np.mean(waves, axis=0)), min(0.07, 0.4 / np.sqrt(n))
    figure, panels = new_figure(len(waves), 2, 3.9, part.synthetic)
    for panel, name, links, present in zip(panels, part.waves, waves, part.present, strict=True):
        for i, j in np.argwhere(np.triu(links & links.T)):
            panel.plot(
                *points[[i, j]].T, color=_MUTUAL, linewidth=min(1.8, 12 / np.sqrt(n)), zorder=2
            )
        i, j = np.nonzero(links & ~links.T)
        arrows = points[j] - points[i]
        arrows *= 1 - radius / np.linalg.norm(arrows, axis=1, keepdims=True)
        if len(arrows):
            style = {"color": _ONE_WAY, "width": radius / 20, **_TO_SCALE, **_HEADS}
            panel.quiver(*points[i].T, *arrows.T, **style)
        (x, y), area = points[present].T, (220 * radius) ** 2
        panel.scatter(x, y, area, fills[present], edgecolors=_MUTUAL, linewidths=0.6, zorder=3)
        panel.set(xlim=(-1.12, 1.12), ylim=(-1.12, 1.12), aspect="equal")
        panel.set_title(plain(f"Wave {name}" if len(name) < 12 else name, 50), fontsize=11)
        panel.set_axis_off()
    marks = [Line2D([], [], marker="o", linestyle="", color=fill) for _, fill in legend]
    marks.append(Line2D([], [], color=_MUTUAL, linewidth=2))
    marks.append(Line2D([], [], color=_ONE_WAY, marker=">"))
    labels = [plain(f"{colour}: {label}" if colour else label) for label, _ in legend]
    title = plain(f"Group {part.groups[0]}")
    labels += ["mutual", "one-way"]
    figure.legend(marks, labels, loc="outside lower center", ncols=5, frameon=False, title=title)
    return figure
