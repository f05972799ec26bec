"""Measures of a network's shape. All pool their counts over groups, and use known links only."""

import numpy as np

from abm_network.data.layout import Layout
from abm_network.data.population import Population
from abm_network.engines.trajectory import Trajectory
from abm_network.kernels.network import new_buffer
from abm_network.kernels.summaries import STRUCTURE, count_structure
from abm_network.measures.base import Reader, ratio
from abm_network.runtime.arrays import Array

ALONE = "isolates", "unnamed", "unreturned"
SHARES = {
    "density": ("links", "pairs"),
    "reciprocity": ("returned", "returnable"),
    "transitivity": ("closed", "two_paths"),
    "cycles": ("cycled", "cyclable"),
}


def structure_share(data: Population, known: Array, top: str, bottom: str) -> Reader:
    layout = data.layout

    def read(trajectory: Trajectory) -> Array:
        if "structure" not in trajectory.memo:
            counts = np.zeros((len(trajectory.networks), len(STRUCTURE)), np.int64)
            buffer = new_buffer(int(layout.sizes.max()))
            count_structure(layout.sizes, layout.cell_starts, trajectory.networks, buffer, counts)
            trajectory.memo["structure"] = counts
        counts = trajectory.memo["structure"]
        return ratio(counts[:, STRUCTURE.index(top)], counts[:, STRUCTURE.index(bottom)])

    return read


def links_sd(data: Population, known: Array) -> Reader:
    """Of the 0 or 1 of a pair, which follows from the density."""
    density = structure_share(data, known, *SHARES["density"])
    return lambda trajectory: np.sqrt((share := density(trajectory)) * (1 - share))


def degree_measure(data: Population, known: Array, name: str) -> Reader:
    """`outdegree_sd` or `indegree_sd`, among agents with some known link."""
    layout = data.layout
    owner = layout.receiver if name == "indegree_sd" else layout.sender
    answered = np.bincount(owner, known, layout.agents) > 0

    def value(cells: Array) -> float:
        degrees = np.bincount(owner[cells > 0], minlength=layout.agents)[answered]
        if not len(degrees):
            return np.nan
        return float(degrees.std())

    return lambda trajectory: np.array([value(cells) for cells in trajectory.networks])


def lonely_links(layout: Layout, links: Array, kind: str) -> Array:
    """In each agent's row, the links without which they are alone in this way."""
    if kind == "isolates":
        return links
    back, marked = np.zeros(links.shape, bool), np.flatnonzero(links)  # few pairs have a link
    cells = marked % layout.cells
    back.ravel()[marked - cells + layout.reverse[cells]] = True
    return back if kind == "unnamed" else links & back


def is_alone(layout: Layout, links: Array, kind: str) -> Array:
    return ~layout.any_by_sender(lonely_links(layout, links, kind))


def is_counted(layout: Layout, known: Array, kind: str) -> Array:
    """Those for whom some such link is known, and those who have a group to themselves."""
    return np.asarray(~is_alone(layout, known, kind) | (layout.sizes == 1)[layout.agent_group])


def share_alone(data: Population, known: Array, kind: str, subgroup: tuple[str, ...]) -> Reader:
    layout = data.layout
    counted = is_counted(layout, known, kind)
    counted &= data.has_level(*subgroup) if subgroup else True

    def read(trajectory: Trajectory) -> Array:
        alone = is_alone(layout, trajectory.networks > 0, kind)
        return ratio(alone[:, counted].sum(axis=1), counted.sum())

    return read


def turnover(data: Population, known: Array, was_linked: int) -> Reader:
    """Links made, or lost, since the population's first wave."""
    cells = np.flatnonzero(known & (data.links[0] == was_linked))
    return lambda trajectory: (trajectory.networks[:, cells] == 1 - was_linked).sum(axis=1)
