"""What is assumed about a link that is missing where a period starts."""

import itertools

import numpy as np

from abm_network.data.contents import MISSING
from abm_network.data.population import Population
from abm_network.data.setting import Classes, with_classes_of
from abm_network.errors import InputError
from abm_network.runtime.arrays import Array


def start_chances(data: Population, wave: int, *present_at: int) -> Array:
    """The chance of each link at `wave`, for the cells of ``data.at_waves(*present_at)``.

    A known link has 0 or 1. A missing one has the share of links among the known pairs that are
    like it in the reverse link at this wave, in their own link at the wave before, and in whether
    they share a setting.
    """
    period = data.at_waves(*present_at)
    layout, now = period.layout, period.links[present_at.index(wave)]
    if not (now == MISSING).any():
        return now.astype(float)
    before = links_before(data, wave, period)
    known = (now != MISSING) & layout.off_diagonal
    if not known.any():
        raise InputError(
            f"Every link is missing at wave {data.waves[wave]}. Leave it out with `waves`."
        )
    chances, back = now.astype(float), now[layout.reverse]
    shared = Classes(with_classes_of(period, data, wave)).shared
    for side in (shared, ~shared):
        density = (now[known & side].sum() + 0.5) / ((known & side).sum() + 1)
        for earlier, reverse in itertools.product((MISSING, 0, 1), repeat=2):
            # What is unknown about a pair does not narrow the pairs that it is compared with.
            alike = known & side & ((before == earlier) | (earlier == MISSING))
            alike &= (back == reverse) | (reverse == MISSING)
            share = (now[alike].sum() + density) / (alike.sum() + 1)
            chances[side & (now == MISSING) & (before == earlier) & (back == reverse)] = share
    return chances


def as_last_seen(data: Population, wave: int, *present_at: int) -> Array:
    """As `start_chances`, by RSiena's rule: a missing link is as it last was, or else absent."""
    period = data.at_waves(*present_at)
    links = period.links[present_at.index(wave)]
    for later in range(wave, 0, -1):
        if (links == MISSING).any():
            links = np.where(links == MISSING, links_before(data, later, period), links)
    return (links > 0).astype(float)


def links_before(data: Population, wave: int, period: Population) -> Array:
    """The links at the wave before, for the cells of `period`. Missing if the two were apart."""
    before = np.full(period.layout.cells, MISSING)
    if wave > 0:
        rows = data.rows_at(wave - 1)[data.agents.index.get_indexer(period.agents.index)]
        together, cells = data.layout.cells_for(period.layout, rows)
        before[together] = data.links[wave - 1, cells]
    return before
