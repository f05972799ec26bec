"""Who can reach whom along known links, and whether the well linked keep together."""

from collections.abc import Callable

import numpy as np
import scipy

from abm_network.data.layout import Layout
from abm_network.data.population import Population
from abm_network.measures.base import Reader, ratio
from abm_network.runtime.arrays import Array


def _components_in(layout: Layout, known: Array, links: Array) -> tuple[Array, Array]:
    """Each one's group and size, whichever way links point. An agent needs some known pair."""
    ends, shape = (layout.sender[links], layout.receiver[links]), (layout.agents, layout.agents)
    graph = scipy.sparse.coo_array((np.ones(len(ends[0])), ends), shape)
    components = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    is_seen = layout.any_by_sender(known | known[layout.reverse])
    is_seen |= (layout.sizes == 1)[layout.agent_group]
    _, firsts, sizes = np.unique(components[is_seen], return_index=True, return_counts=True)
    return layout.agent_group[is_seen][firsts], sizes


def _components(layout: Layout, known: Array, links: Array) -> float:
    groups, _ = _components_in(layout, known, links)
    return float(ratio(len(groups), len(np.unique(groups))))


def _largest_component(layout: Layout, known: Array, links: Array) -> float:
    groups, sizes = _components_in(layout, known, links)
    largest = np.zeros(layout.groups)
    np.maximum.at(largest, groups, sizes)
    return float(ratio(largest.sum(), sizes.sum()))


def _distances(layout: Layout, links: Array) -> list[Array]:
    """For each group, the steps from one agent to another, wherever there is a path."""
    by_group = []
    for group in range(layout.groups):
        graph = scipy.sparse.csr_array(layout.matrix(links, group))
        steps = scipy.sparse.csgraph.shortest_path(graph, "D", unweighted=True)
        by_group.append(steps[np.isfinite(steps) & (steps > 0)])
    return by_group


def _mean_distance(layout: Layout, known: Array, links: Array) -> float:
    steps = np.concatenate(_distances(layout, links))
    return float(ratio(steps.sum(), len(steps)))


def _diameter(layout: Layout, known: Array, links: Array) -> float:
    longest = [steps.max() for steps in _distances(layout, links) if len(steps)]
    return float(ratio(sum(longest), len(longest)))


def _assortativity(layout: Layout, known: Array, links: Array) -> float:
    """Within groups, or a denser group would pass for a clique of the well linked."""
    groups = layout.agent_group[layout.sender[links]]

    def centred_degrees(ends: Array) -> Array:
        degrees = np.bincount(ends)[ends]
        return np.asarray(
            degrees - ratio(np.bincount(groups, degrees), np.bincount(groups))[groups]
        )

    sent, received = centred_degrees(layout.sender[links]), centred_degrees(layout.receiver[links])
    return float(ratio(sent @ received, np.sqrt((sent @ sent) * (received @ received))))


MEASURES: dict[str, Callable[[Layout, Array, Array], float]] = {
    "components": _components,
    "largest_component": _largest_component,
    "mean_distance": _mean_distance,
    "diameter": _diameter,
    "assortativity": _assortativity,
}


def reach_measure(data: Population, known: Array, name: str) -> Reader:
    value, layout = MEASURES[name], data.layout
    return lambda trajectory: np.array(
        [value(layout, known, cells > 0) for cells in trajectory.networks]
    )
