"""Measures by the levels of a covariate, such as the class or the school, and across them."""

import weakref

import numpy as np
import pandas as pd

from abm_network.data.population import Population, arranged
from abm_network.data.setting import with_setting
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import InputError
from abm_network.measures.base import Measure, Reader, constant, ratio
from abm_network.runtime.arrays import Array

# Several measures are usually taken of the same part.
_PARTS: weakref.WeakKeyDictionary[Population, dict[tuple[str, str], Population]]
_PARTS = weakref.WeakKeyDictionary()


def holds_whole_groups(data: Population, name: str) -> bool:
    codes, layout = pd.factorize(data.covariate(name))[0], data.layout
    return bool((codes == codes[layout.agent_starts[:-1]][layout.agent_group]).all())


def require_whole_groups(data: Population, name: str) -> None:
    if not holds_whole_groups(data, name):
        raise InputError(
            f"{name} differs within a group. Name `group` or a level above it, such as the school. "
            f"For kinds of agent, use a measure such as isolates({name}) or within({name}, "
            "density)."
        )


def at_level(data: Population, known: Array, name: str, level: str, inner: Measure) -> Reader:
    """`inner`, of the groups that have this level. It is undefined if a policy has left none."""
    members = data.has_level(name, level)
    if members.all() or not members.any():
        return inner.bind(data, known) if members.all() else constant(np.nan)
    parts = _PARTS.setdefault(data, {})
    if (name, level) not in parts:
        require_whole_groups(data, name)
        parts[name, level] = data.select(members)
    cells = np.flatnonzero(members[data.layout.sender])
    read = inner.bind(parts[name, level], known[cells])
    return lambda trajectory: read(_narrowed(trajectory, f"{name} = {level}", cells))


def _narrowed(trajectory: Trajectory, key: str, cells: Array) -> Trajectory:
    if key not in trajectory.memo:
        trajectory.memo[key] = Trajectory(np.ascontiguousarray(trajectory.networks[:, cells]))
    narrowed: Trajectory = trajectory.memo[key]
    return narrowed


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
    return lambda trajectory: read(_narrowed(trajectory, f"within {name}", cells))


def across(data: Population, known: Array, name: str) -> Reader:
    """The share of links that join two levels."""
    codes = pd.factorize(data.covariate(name))[0]
    crossing = codes[data.layout.sender] != codes[data.layout.receiver]

    def read(trajectory: Trajectory) -> Array:
        links = trajectory.networks > 0
        return ratio(np.count_nonzero(links & crossing, axis=1), np.count_nonzero(links, axis=1))

    return read
