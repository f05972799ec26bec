"""Where each group's agents and ordered pairs sit in the flat arrays."""

import weakref
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from abm_network.runtime import limits
from abm_network.runtime.arrays import Array


class Layout:
    """Agents are stored group by group. So are *cells*: each group's n by n matrix, by rows."""

    def __init__(self, sizes: ArrayLike) -> None:
        self.sizes = np.asarray(sizes, np.int64)
        largest = self.sizes.max(initial=0)
        remedy = "Name the column that holds each agent's class or school with `group`."
        limits.require_within(largest, limits.GROUP_AGENTS, "Agents in one group", remedy)
        self.agent_starts = np.concatenate([[0], np.cumsum(self.sizes)])
        self.cell_starts = np.concatenate([[0], np.cumsum(self.sizes**2)])
        self.pair_counts = self.sizes * (self.sizes - 1)
        self.groups = len(self.sizes)
        self.agents = int(self.agent_starts[-1])
        self.cells = int(self.cell_starts[-1])

    def __reduce__(self) -> tuple[type["Layout"], tuple[Array]]:
        return Layout, (self.sizes,)

    @cached_property
    def agent_group(self) -> Array:
        return np.repeat(np.arange(self.groups, dtype=np.int32), self.sizes)

    @cached_property
    def sender(self) -> Array:
        return np.repeat(np.arange(self.agents, dtype=np.int32), self.sizes[self.agent_group])

    @cached_property
    def receiver(self) -> Array:
        zero = self.cell(np.arange(self.agents), np.zeros(self.agents, np.int64))
        return (np.arange(self.cells) - zero[self.sender]).astype(np.int32)

    @cached_property
    def off_diagonal(self) -> Array:
        return np.asarray(self.sender != self.receiver)

    @cached_property
    def cell_group(self) -> Array:
        return np.repeat(np.arange(self.groups, dtype=np.int32), self.sizes**2)

    @cached_property
    def reverse(self) -> Array:
        return self.cell(self.receiver, self.sender)

    def cell(self, sender: Array, receiver: Array) -> Array:
        """The cell of each pair of agents, who must share a group."""
        group = self.agent_group[sender]
        first = self.agent_starts[group]
        return np.asarray(
            self.cell_starts[group] + (sender - first) * self.sizes[group] + receiver - first
        )

    def cells_for(self, other: "Layout", places: Array) -> tuple[Array, Array]:
        """Which pairs of `other` share a group here, and their cells. A place of -1 is nowhere."""
        groups = np.where(places < 0, -1, self.agent_group[places])
        together = (groups[other.sender] == groups[other.receiver]) & (groups[other.sender] >= 0)
        return together, self.cell(places[other.sender[together]], places[other.receiver[together]])

    def agents_of(self, group: int) -> slice:
        return slice(int(self.agent_starts[group]), int(self.agent_starts[group + 1]))

    def cells_of(self, group: int) -> slice:
        return slice(int(self.cell_starts[group]), int(self.cell_starts[group + 1]))

    def matrix(self, cells: Array, group: int) -> Array:
        return cells[self.cells_of(group)].reshape(self.sizes[group], self.sizes[group])

    def product(self, first: Array, second: Array) -> Array:
        """The matrix product within each group."""
        parts = [self.matrix(first, g) @ self.matrix(second, g) for g in range(self.groups)]
        return np.concatenate([part.ravel() for part in parts])

    def sum_by_group(self, cells: Array) -> Array:
        """Sum the last axis within each group."""
        wide = cells.astype(np.result_type(cells.dtype, np.int64), copy=False)
        return np.add.reduceat(wide, self.cell_starts[:-1], axis=-1)

    def any_by_sender(self, cells: Array) -> Array:
        sizes = self.sizes[self.agent_group]
        return np.logical_or.reduceat(cells, sizes.cumsum() - sizes, axis=-1)

    def sum_by_sender(self, cells: Array) -> Array:
        """Sum the last axis within each agent's row."""
        sizes = self.sizes[self.agent_group]
        return np.add.reduceat(
            cells, sizes.cumsum() - sizes, axis=-1, dtype=np.result_type(cells.dtype, np.int64)
        )


_IN_USE: "weakref.WeakValueDictionary[bytes, Layout]" = weakref.WeakValueDictionary()


def layout_of(sizes: Array) -> Layout:
    """Regroupings keep the sizes, and so share what has been worked out from them."""
    layout = Layout(sizes)
    return _IN_USE.setdefault(layout.sizes.tobytes(), layout)
