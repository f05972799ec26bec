"""The network that terms read: a link matrix, neighbour lists and bit sets in one buffer."""

import numpy as np

from abm_network.kernels.compiling import inlined, routine
from abm_network.runtime.arrays import Array

SUM_RUN = 4  # compiled sums over neighbours read this many at a time, so the buffer is padded


@inlined
def bit_layout(size: int) -> tuple[int, int]:
    """Where the bit sets start in a buffer, and the 64-bit words in each."""
    return (3 * size * size + 2 * size + SUM_RUN + 1) >> 1 << 1, (size + 63) >> 6


def new_buffer(size: int) -> Array:
    start, words = bit_layout(size)
    return np.zeros(start + 4 * size * words, np.int32)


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
        load(self, np.ravel(links))

    def _square(self, index: int) -> Array:
        cells = self.size * self.size
        return self.buffer[index * cells : (index + 1) * cells].reshape(self.size, self.size)

    # Views are cut on demand so that a copy or a pickle stays one consistent buffer.
    @property
    def links(self) -> Array:
        return self._square(0)

    @property
    def friend_lists(self) -> Array:
        return self._square(1)

    @property
    def admirer_lists(self) -> Array:
        return self._square(2)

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

    def friends(self, i: int) -> Array:
        """The agents that i links to, in no set order."""
        return self.friend_lists[i, : self.out_degree[i]]

    def admirers(self, i: int) -> Array:
        """The agents that link to i, in no set order."""
        return self.admirer_lists[i, : self.in_degree[i]]

    def sum_over_friends(self, i: int, values: Array) -> float:
        """The sum of ``values[k]`` over i's friends k. Compiled, it is faster than a loop."""
        return float(values[self.friends(i)].sum())

    def sum_over_admirers(self, i: int, values: Array) -> float:
        """The sum of ``values[k]`` over the k who link to i."""
        return float(values[self.admirers(i)].sum())


@inlined
def _remove(lists: Array, degrees: Array, owner: int, member: int) -> None:
    last = degrees[owner] - 1
    place = 0
    while lists[owner, place] != member:
        place += 1
    lists[owner, place] = lists[owner, last]
    degrees[owner] = last


@inlined
def _append(lists: Array, degrees: Array, owner: int, member: int) -> None:
    lists[owner, degrees[owner]] = member
    degrees[owner] += 1


@inlined
def _toggle_bits(sets: Array, i: int, j: int) -> None:
    sets[0, np.uint64(i), np.uint64(j >> 6)] ^= np.int64(1) << (j & 63)
    sets[1, np.uint64(j), np.uint64(i >> 6)] ^= np.int64(1) << (i & 63)


@inlined
def toggle(net: Network, i: int, j: int) -> None:
    _toggle_bits(net.bit_sets, i, j)
    if net.links[i, j]:
        net.links[i, j] = 0
        _remove(net.friend_lists, net.out_degree, i, j)
        _remove(net.admirer_lists, net.in_degree, j, i)
    else:
        net.links[i, j] = 1
        _append(net.friend_lists, net.out_degree, i, j)
        _append(net.admirer_lists, net.in_degree, j, i)


@routine
def load(net: Network, cells: Array) -> None:
    """Set the network from a flattened matrix. A missing link (negative) counts as absent."""
    n, links = net.size, net.links
    friends, admirers, sent, received = (
        net.friend_lists,
        net.admirer_lists,
        net.out_degree,
        net.in_degree,
    )
    sets = net.bit_sets
    for i in range(n):
        sent[i] = received[i] = 0
        for word in range(sets.shape[2]):
            sets[0, i, word] = sets[1, i, word] = 0
    for i in range(n):
        for j in range(n):
            links[i, j] = cells[i * n + j] > 0
            if cells[i * n + j] > 0:
                _append(friends, sent, i, j)
                _append(admirers, received, j, i)
                _toggle_bits(sets, i, j)


@routine
def store(net: Network, cells: Array) -> None:
    n, links = net.size, net.links
    for i in range(n):
        for j in range(n):
            cells[np.uint64(i * n + j)] = links[i, j]
