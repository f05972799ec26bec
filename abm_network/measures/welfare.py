"""Welfare and the potential."""

import numpy as np

from abm_network.data.population import Population
from abm_network.engines.trajectory import Trajectory
from abm_network.measures.base import Reader, ratio
from abm_network.runtime.arrays import Array


def welfare(
    data: Population,
    known: Array,
    part: str | None = None,
    subgroup: tuple[str, ...] = (),
    unit: float | None = None,
    with_shocks: bool = False,
) -> Reader:
    """Summed utility, or with a `unit` the mean in such units. NaN if links are missing."""
    members = data.has_level(*subgroup) if subgroup else np.ones(data.layout.agents, bool)
    weights = members * (1.0 if unit is None else ratio(1.0, members.sum() * unit))

    def read(trajectory: Trajectory) -> Array:
        total = np.full(len(trajectory.networks), 0.0 if trajectory.value else np.nan)
        for name, values in trajectory.utilities.items():
            if part in (None, name):
                total += values @ weights
        if with_shocks:
            total += trajectory.shocks() @ weights if trajectory.shocks else np.nan
        return total

    return read


def potential(data: Population, known: Array) -> Reader:
    return lambda trajectory: (
        trajectory.potential()
        if trajectory.potential
        else np.full(len(trajectory.networks), np.nan)
    )
