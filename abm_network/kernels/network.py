"""The network that terms read: a link matrix, degrees and bit sets in one buffer.

Lists of neighbours are written from the bit sets when asked for, so a change need not keep them.
"""

from typing import NamedTuple

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, routine
from abm_network.runtime.arrays import Array

INDEX = 2**31 - 1  # `i & INDEX` tells the compiler that i does not count from an array's end


@inlined
def bit_layout(size: int) -> tuple[int, int]:
    """Where the bit sets start in a buffer, and the 64-bit words in each."""
    return (3 * size * size + 2 * size + 1) >> 1 << 1, (size + 63) >> 6


def new_buffer(size: int) -> Array:
    start, words = bit_layout(size)
    return np.zeros(start + 4 * size * words, np.int32)


def lowest_bit(word: int) -> int:
    """The place of the lowest bit that is set. Compiled, it is one instruction."""
    return (int(word) & -int(word)).bit_length() - 1


def bit_count(word: int) -> int:
    """Compiled, it is one instruction."""
    return (int(word) % 2**64).bit_count()


class Network:
    """One group's directed network as a term sees it, in Python and when compiled.

    Parameters
    ----------
    links
        A square matrix of 0 and 1.

    Attributes
    ----------
    size : int
        Agents are numbered from 0 to ``size - 1``.
    links : array
        ``links[i, j]`` is 1 if i links to j.
    out_degree, in_degree : array
        Links sent and received by each agent.
    """

    def __init__(self, links: Array) -> None:
        self.size = len(links)
        self.buffer = new_buffer(self.size)
        # As `load` does, whose loops would be slow here in Python.
        linked = np.asarray(links) > 0
        self.links[:], self.out_degree[:], self.in_degree[:] = linked, linked.sum(1), linked.sum(0)
        bits = np.zeros((2, self.size, 64 * bit_layout(self.size)[1]), bool)
        bits[..., : self.size] = linked, linked.T
        self.bit_sets[:] = np.packbits(bits, axis=2, bitorder="little").view("<i8")

    @property
    def address(self) -> int:
        """Where the buffer lies in memory."""
        return self.buffer.ctypes.data

    def _square(self, index: int) -> Array:
        cells = self.size * self.size
        return self.buffer[index * cells : (index + 1) * cells].reshape(self.size, self.size)

    # Views are cut on demand so that a copy or a pickle stays one consistent buffer.
    @property
    def links(self) -> Array:
        return self._square(0)

    def _listed(self, side: int, i: int) -> Array:
        members = np.flatnonzero(self.links[:, i] if side else self.links[i])
        row = self._square(1 + side)[i, : len(members)]
        row[:] = members
        return row

    def _lists(self, side: int) -> Array:
        for i in range(self.size):
            self._listed(side, i)
        return self._square(1 + side)

    @property
    def friend_lists(self) -> Array:
        return self._lists(0)

    @property
    def admirer_lists(self) -> Array:
        return self._lists(1)

    @property
    def out_degree(self) -> Array:
        return self.buffer[3 * self.size**2 :][: self.size]

    @property
    def in_degree(self) -> Array:
        return self.buffer[3 * self.size**2 + self.size :][: self.size]

    @property
    def bit_sets(self) -> Array:
        start, words = bit_layout(self.size)
        return self.buffer[start:].view(np.int64).reshape(2, self.size, words)  # friends, admirers

    def two_paths(self, i: int, j: int) -> int:
        """How many of i's friends link to j. Compiled, it is faster than a loop."""
        return int(self.links[i] @ self.links[:, j])

    def common_friends(self, i: int, j: int) -> int:
        """To how many agents both i and j link."""
        return int(self.links[i] @ self.links[j])

    def common_admirers(self, i: int, j: int) -> int:
        """How many agents link to both i and j."""
        return int(self.links[:, i] @ self.links[:, j])

    def friends(self, i: int) -> Array:
        """The agents that i links to, in order."""
        return self._listed(0, i)

    def admirers(self, i: int) -> Array:
        """The agents that link to i, in order."""
        return self._listed(1, i)

    def sum_over_friends(self, i: int, values: Array) -> float:
        """The sum of ``values[k]`` over i's friends k. Compiled, it is faster than a loop."""
        return float(values[self.friends(i)].sum())

    def sum_over_admirers(self, i: int, values: Array) -> float:
        """The sum of ``values[k]`` over the k who link to i."""
        return float(values[self.admirers(i)].sum())


class Start(NamedTuple):
    """How a period began, for a term's statistic."""

    net: Network  # without the pairs that the statistics leave out
    filled: Network  # as play began, with a value for every pair
    unknown: Array  # 1 for each pair that the statistics leave out


class Levels(NamedTuple):
    """One group's behaviour, for a term of it."""

    values: Array  # each agent's, less the centre. One that is not known is 0.
    known: Array  # False only in a statistic, for those who gave no answer
    span: float  # from the lowest value that was seen to the highest
    similarity: float  # the mean over pairs of 1 - gap / span


@inlined
def toggle(net: Network, i: int, j: int) -> None:
    i, j, sets = i & INDEX, j & INDEX, net.bit_sets
    step = 1 - 2 * net.links[i, j]
    net.links[i, j] += step
    net.out_degree[i] += step
    net.in_degree[j] += step
    sets[0, i, j >> 6] ^= np.int64(1) << (j & 63)
    sets[1, j, i >> 6] ^= np.int64(1) << (i & 63)


@routine
def load(net: Network, cells: Array) -> None:
    """Set the network from a flattened matrix. A missing link (negative) counts as absent."""
    n, links, sets = net.size, net.links, net.bit_sets
    for i in range(n):
        net.in_degree[i] = net.out_degree[i] = 0
        for word in range(sets.shape[2]):
            sets[1, i, word] = 0
    for i in range(n):
        for word in range(sets.shape[2]):
            left = as_int(0)
            for j in range(64 * word, min(64 * word + 64, n)):
                links[i, j & INDEX] = linked = cells[np.uint64(i * n + j)] > 0
                left |= as_int(linked) << (j & 63)
            sets[0, i, word] = left
            while left:
                j = (64 * word + lowest_bit(left)) & INDEX
                left ^= as_int(1) << (j & 63)
                net.out_degree[i] += 1
                net.in_degree[j] += 1
                sets[1, j, i >> 6] |= np.int64(1) << (i & 63)


@routine
def store(net: Network, cells: Array) -> None:
    n, links = net.size, net.links
    for i in range(n):
        for j in range(n):
            cells[np.uint64(i * n + j)] = links[i, j]
