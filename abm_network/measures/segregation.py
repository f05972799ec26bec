"""Segregation and homophily."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm_network.data.population import Population
from abm_network.engines.trajectory import Trajectory
from abm_network.measures.base import Reader, constant, link_sums, ratio
from abm_network.measures.linear import projection
from abm_network.model.features import Feature
from abm_network.runtime.arrays import Array


def _mixing(data: Population, inside: Array) -> Reader:
    """Links in-in, in-out, out-in and out-out, each by (snapshot, group)."""
    kind = 2 * ~inside[data.layout.sender] + ~inside[data.layout.receiver]
    weights = np.eye(4)[kind]
    return lambda trajectory: np.moveaxis(link_sums(data, trajectory, weights), 2, 0)


def freeman(data: Population, known: Array, name: str, level: str) -> Reader:
    """max(0, 1 - cross links / expected), given what each side sends and receives."""
    mixing = _mixing(data, data.has_level(name, level))

    def read(trajectory: Trajectory) -> Array:
        within, out, back, rest = mixing(trajectory)
        crossing = (within + out) * (out + rest) + (back + rest) * (within + back)
        expected = crossing / np.maximum(within + out + back + rest, 1)
        return np.asarray(np.maximum(0, 1 - ratio((out + back).sum(1), expected.sum(1))))

    return read


def coleman(data: Population, known: Array, name: str, level: str) -> Reader:
    """A level's links to its own kind beyond chance, as a share of the most there could be."""
    layout, inside = data.layout, data.has_level(name, level)
    mixing = _mixing(data, inside)
    chance = (np.bincount(layout.agent_group, inside) - 1) / np.maximum(layout.sizes - 1, 1)

    def read(trajectory: Trajectory) -> Array:
        within, out, _, _ = mixing(trajectory)
        sent, expected = (within + out).sum(1), ((within + out) * chance).sum(1)
        excess = within.sum(1) - expected
        index = ratio(excess, np.where(excess >= 0, sent - expected, expected))
        return np.where(expected == 0, np.nan, index)

    return read


def fragmentation(data: Population, known: Array, name: str) -> Reader:
    """1 - sum of squared shares in each group, averaged over agents."""
    counts = pd.crosstab(data.layout.agent_group, data.covariate(name)).to_numpy()
    sizes = data.layout.sizes
    return constant(float(np.average(1 - ((counts.T / sizes) ** 2).sum(0), weights=sizes)))


def covariate_mean(data: Population, known: Array, name: str, level: str | None = None) -> Reader:
    values = data.covariate(name, numeric=True) if level is None else data.has_level(name, level)
    return constant(float(values.mean()))


def moran(data: Population, known: Array, name: str) -> Reader:
    """Moran's I: the mean product of friends' values over the variance, centred in each group."""
    layout, values = data.layout, data.covariate(name, numeric=True).astype(float)
    values = values - (np.bincount(layout.agent_group, values) / layout.sizes)[layout.agent_group]
    weights = np.column_stack([values[layout.sender] * values[layout.receiver], known])

    def read(trajectory: Trajectory) -> Array:
        products, links = link_sums(data, trajectory, weights).sum(axis=1).T
        return ratio(products, links * np.mean(values**2).round(14))

    return read


def homophily(
    data: Population, known: Array, features: Sequence[Feature], place: int, scale: float = 1.0
) -> Reader:
    """One coefficient of the least-squares projection of links on a constant and `features`."""
    columns = [np.ones(known.sum()), *(feature.values(data)[known] for feature in features)]
    row = projection(np.column_stack(columns), place + 1)
    if row is None:
        return constant(np.nan)
    weights = np.zeros((data.layout.cells, 1))
    weights[known, 0] = scale * row
    return lambda trajectory: link_sums(data, trajectory, weights).sum(axis=(1, 2))
