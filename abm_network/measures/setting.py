"""Measures inside the levels of a covariate, such as the class, and of the links across them."""

import numpy as np
import pandas as pd

from abm_network.data.population import Population, arranged
from abm_network.data.setting import with_setting
from abm_network.engines.trajectory import Trajectory
from abm_network.measures.base import Measure, Reader, ratio
from abm_network.runtime.arrays import Array


def divided(data: Population, name: str) -> tuple[Population, Array]:
    """With a group for each level in each group, and where its cells were."""
    codes = pd.factorize(data.covariate(name))[0]
    numbers = data.layout.agent_group * (codes.max() + 1) + codes
    order = np.argsort(numbers, kind="stable")
    parts = with_setting(arranged(data, order, pd.Series(numbers.astype(str))), None)
    return parts, data.layout.cells_for(parts.layout, order)[1]


def within(data: Population, known: Array, name: str, inner: Measure) -> Reader:
    """`inner`, as if each level were a group of its own."""
    parts, cells = divided(data, name)
    read = inner.bind(parts, known[cells])

    def read_parts(trajectory: Trajectory) -> Array:
        if (key := f"within {name}") not in trajectory.memo:
            trajectory.memo[key] = Trajectory(np.ascontiguousarray(trajectory.networks[:, cells]))
        return read(trajectory.memo[key])

    return read_parts


def across(data: Population, known: Array, name: str) -> Reader:
    """The share of links that join two levels."""
    codes = pd.factorize(data.covariate(name))[0]
    crossing = codes[data.layout.sender] != codes[data.layout.receiver]

    def read(trajectory: Trajectory) -> Array:
        links = trajectory.networks > 0
        return ratio(np.count_nonzero(links & crossing, axis=1), np.count_nonzero(links, axis=1))

    return read
