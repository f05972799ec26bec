"""The network that terms read: a link matrix, neighbour lists and bit sets in one buffer."""

import numpy as np

from abm_network.kernels.compiling import inlined, routine
from abm_network.runtime.arrays import Array

SUM_RUN = 4  # compiled sums over neighbours read this many at a time, so the buffer is padded
INDEX = 2**31 - 1  # `i & INDEX` tells the compiler that i does not count from an array's end


@inlined
def bit_layout(size: int) -> tuple[int, int]:
    """Where the bit sets start in a buffer, and the 64-bit words in each."""
    return (3 * size * size + 2 * size + SUM_RUN + 1) >> 1 << 1, (size + 63) >> 6


def new_buffer(size: int) -> Array:
    start, words = bit_layout(size)
    return np.zeros(start + 4 * size * words, np.int32)


def lowest_bit(word: int) -> int:
    """The place of the lowest bit that is set. Compiled, it is one instruction."""
    return (int(word) & -int(word)).bit_length() - 1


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

    def common_friends(self, i: int, j: int) -> int:
        """To how many agents both i and j link."""
        return int(self.links[i] @ self.links[j])

    def common_admirers(self, i: int, j: int) -> int:
        """How many agents link to both i and j."""
        return int(self.links[:, i] @ self.links[:, j])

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
def _remove(lists: Array, length: int, owner: int, member: int) -> None:
    place = 0
    while lists[owner, place] != member:
        place += 1
    lists[owner, place] = lists[owner, length - 1]


@inlined
def toggle_unlisted(net: Network, i: int, j: int) -> None:
    """Without a branch, but the neighbour lists are void until the next `load`."""
    i, j, sets = i & INDEX, j & INDEX, net.bit_sets
    step = 1 - 2 * net.links[i, j]
    net.links[i, j] += step
    net.out_degree[i] += step
    net.in_degree[j] += step
    sets[0, i, j >> 6] ^= np.int64(1) << (j & 63)
    sets[1, j, i >> 6] ^= np.int64(1) << (i & 63)


@inlined
def relist(net: Network, i: int, j: int) -> None:
    """Bring the neighbour lists in line with a toggle that is about to be made."""
    sent, received = net.out_degree[i] & INDEX, net.in_degree[j] & INDEX
    if net.links[i, j]:
        _remove(net.friend_lists, sent, i, j)
        _remove(net.admirer_lists, received, j, i)
    else:
        net.friend_lists[i, sent], net.admirer_lists[j, received] = j, i


@inlined
def toggle(net: Network, i: int, j: int) -> None:
    relist(net, i, j)
    toggle_unlisted(net, i, j)


@routine
def load(net: Network, cells: Array) -> None:
    """Set the network from a flattened matrix. A missing link (negative) counts as absent."""
    n, links, sets = net.size, net.links, net.bit_sets
    for i in range(n):
        net.in_degree[i] = 0
        for word in range(sets.shape[2]):
            sets[0, i, word] = sets[1, i, word] = 0
    for i in range(n):
        friends, sent = net.friend_lists[i], 0
        for j in range(n):  # every agent is written, and only a friend kept, to spare the branch
            links[i, j] = linked = cells[np.uint64(i * n + j)] > 0
            friends[sent & INDEX] = j
            sent += linked
        net.out_degree[i] = sent
        for place in range(sent):
            j = friends[place] & INDEX
            net.admirer_lists[j, net.in_degree[j] & INDEX] = i
            net.in_degree[j] += 1
            sets[0, i, j >> 6] |= np.int64(1) << (j & 63)
            sets[1, j, i >> 6] |= np.int64(1) << (i & 63)


@routine
def store(net: Network, cells: Array) -> None:
    n, links = net.size, net.links
    for i in range(n):
        for j in range(n):
            cells[np.uint64(i * n + j)] = links[i, j]
