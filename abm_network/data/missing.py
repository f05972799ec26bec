"""What is assumed about a link that is missing where a period starts."""

import numpy as np

from abm_network.data.layout import Layout
from abm_network.data.population import MISSING, Population
from abm_network.errors import InputError
from abm_network.runtime.arrays import Array


def start_chances(data: Population, wave: int, *present_at: int) -> Array:
    """The chance of each link at `wave`, for the cells of ``data.at_waves(*present_at)``.

    A known link has 0 or 1. A missing one has the share of links among the known pairs that are
    like it in the reverse link at this wave and in their own link at the wave before.
    """
    period = data.select(data.present[list(present_at)].all(axis=0))
    layout, now = period.layout, period.links[wave]
    if not (now == MISSING).any():
        return now.astype(float)
    before = np.full(layout.cells, MISSING)
    if wave > 0:
        was_there = period.present[wave - 1]
        both = was_there[layout.sender] & was_there[layout.receiver]
        before = np.where(both, period.links[wave - 1], MISSING)
    known = (now != MISSING) & layout.off_diagonal
    if not known.any():
        raise InputError(
            f"Every link is missing at wave {data.waves[wave]}. Leave it out with `waves`."
        )
    chances = now.astype(float)
    back = now[layout.reverse]
    density = (now[known].sum() + 0.5) / (known.sum() + 1)
    for own in (MISSING, 0, 1):
        for reverse in (MISSING, 0, 1):
            # What is unknown about a pair does not narrow the pairs that it is compared with.
            alike = known & ((before == own) | (own == MISSING))
            alike &= (back == reverse) | (reverse == MISSING)
            share = (now[alike].sum() + density) / (alike.sum() + 1)
            chances[(now == MISSING) & (before == own) & (back == reverse)] = share
    return chances


def draw_start(
    chances: Array, layout: Layout, rng: np.random.Generator, undirected: bool = False
) -> Array:
    """A complete network. Nothing is drawn from `rng` if no link is missing."""
    links = (chances == 1).astype(np.int8)
    unknown = np.flatnonzero((chances > 0) & (chances < 1))
    links[unknown] = rng.random(len(unknown)) < chances[unknown]
    if undirected and len(unknown):
        return np.where(layout.sender < layout.receiver, links, links[layout.reverse])
    return links
