"""A questionnaire with room for only so many names: whoever fills it may have more friends."""

import numpy as np

from abm_network.data.contents import MISSING
from abm_network.data.layout import Layout
from abm_network.data.population import Population
from abm_network.runtime.arrays import Array


def named_elsewhere(data: Population) -> Array:
    """(wave, agent): for those who filled every line, the names outside their group; or -1."""
    if data.nomination_limit is None or data.elsewhere is None:
        return np.full(data.present.shape, -1)
    full = data.layout.sum_by_sender(data.links > 0) + data.elsewhere >= data.nomination_limit
    return np.where(full, data.elsewhere, -1)


def certain_links(data: Population) -> Array:
    """`links`, with those missing that may have gone unnamed for want of room."""
    if data.nomination_limit is None:
        return data.links
    hidden = (named_elsewhere(data) >= 0)[:, data.layout.sender] & data.layout.off_diagonal
    hidden &= (data.links == 0) & (True if data.fixed is None else ~data.fixed)
    return np.where(hidden, MISSING, data.links).astype(np.int8)


def as_named(networks: Array, data: Population, rng: np.random.Generator) -> Array:
    """Simulated networks as the last wave's questionnaire would record them."""
    if data.nomination_limit is None or data.elsewhere is None:
        return networks
    rooms = data.nomination_limit - data.elsewhere[-1]
    return np.array([thinned(cells, cells > 0, rooms, data.layout, rng) for cells in networks])


def thinned(
    cells: Array, spare: Array, rooms: Array, layout: Layout, rng: np.random.Generator
) -> Array:
    """Each agent keeps a random `rooms` of their `spare` links."""
    places = np.flatnonzero(spare)
    senders = layout.sender[places]
    places = places[np.argsort(senders + rng.random(len(places)))]
    ranks = np.arange(len(places)) - np.searchsorted(senders, senders)
    kept = cells.copy()
    kept[places[ranks >= rooms[senders]]] = 0
    return kept
