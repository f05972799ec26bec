"""Terms that grow ever more slowly with triangles and degrees, as real classrooms need."""

import math

import numpy as np

from abm_network.kernels.compiling import inlined
from abm_network.kernels.dependence import Reads
from abm_network.kernels.network import Network, Start, lowest_bit
from abm_network.model.terms.base import Term
from abm_network.runtime.arrays import Array

DECAY = math.log(2)
_ROOTS = np.sqrt(np.arange(64))


@inlined
def _root(count: int) -> float:
    """From a table, since three square roots would take a third of a standard gain's time."""
    return _ROOTS[count & 63] if count < 64 else math.sqrt(count)


@inlined
def _next_worth(count: int, decay: float) -> float:
    """What one more adds to `worth`. The decay is a constant, so these tuples become tables."""
    base = 1 - math.exp(-decay)
    if count > 15:
        return base**count
    ones, fours = (1.0, base, base**2, base**3), (1.0, base**4, base**8, base**12)
    return ones[count & 3] * fours[(count >> 2) & 3]


@inlined
def worth(count: int, decay: float) -> float:
    return math.exp(decay) * (1 - _next_worth(count, decay))


class Closure(Term):
    """What a link is worth more if friends name the other too. Each further friend adds less."""

    reads = Reads.FROM_I | Reads.TO_J
    is_difference = False

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int, decay: float = DECAY) -> float:
        return x[i, j] * worth(net.two_paths(i, j), decay)


class MutualClosure(Term):
    reads = Reads.FROM_I | Reads.TO_J | Reads.REVERSE
    is_difference = False

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int, decay: float = DECAY) -> float:
        return x[i, j] * net.links[j, i] * worth(net.two_paths(i, j), decay)


class SqrtIndegree(Term):
    reads = Reads.TO_J
    is_difference = False

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return x[i, j] * _root(net.in_degree[j] - net.links[i, j])


class SqrtOutdegree(Term):
    reads = Reads.FROM_I
    is_difference = False

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return x[i, j] * _root(net.out_degree[i] - net.links[i, j])


class SqrtTheirOutdegree(Term):
    reads = Reads.FROM_J
    is_difference = False

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return x[i, j] * _root(net.out_degree[j] - net.links[j, i])


class FirstFriend(Term):
    """What a link is worth more if the chooser has no other."""

    reads = Reads.FROM_I
    is_difference = False

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return x[i, j] * (net.out_degree[i] == net.links[i, j])

    @staticmethod
    def statistic(net: Network, x: Array, i: int, start: Start) -> float:
        """Whoever has such a link counts once, here and in the next two terms."""
        return net.sum_over_friends(i, x[i]) / max(net.out_degree[i], 1)


class FirstMutual(Term):
    """What a returned link is worth more if the chooser has no other that is returned."""

    reads = Reads.FROM_I | Reads.TO_I
    is_difference = False

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return x[i, j] * net.links[j, i] * (net.two_paths(i, i) == net.links[i, j])

    @staticmethod
    def statistic(net: Network, x: Array, i: int, start: Start) -> float:
        total = 0.0
        for j in net.friends(i):
            total += x[i, j] * net.links[j, i]
        return total / max(net.two_paths(i, i), 1)


class FirstAdmirer(Term):
    """What a link is worth more if nobody else names the other."""

    reads = Reads.TO_J
    is_difference = False

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return x[i, j] * (net.in_degree[j] == net.links[i, j])

    @staticmethod
    def statistic(net: Network, x: Array, i: int, start: Start) -> float:
        return net.sum_over_admirers(i, x[:, i]) / max(net.in_degree[i], 1)


class SharedPartners(Term):
    """The link's own closure, and what it adds to that of the links whose two-path it joins."""

    potential = constant_features = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int, decay: float = DECAY) -> float:
        sets, linked, total = net.bit_sets, net.links[i, j], worth(net.two_paths(i, j), decay)
        for word in range(sets.shape[2]):
            friends = sets[0, i, word] & sets[0, j, word]
            admirers = sets[1, i, word] & sets[1, j, word]
            left = friends | admirers
            while left:
                bit = lowest_bit(left)
                left, k = left ^ (np.int64(1) << bit), 64 * word + bit
                # Each is worked out and then counted or not, since a branch would be a guess.
                onward, back = (friends >> bit) & 1, (admirers >> bit) & 1
                total += onward * _next_worth(onward * (net.two_paths(i, k) - linked), decay)
                total += back * _next_worth(back * (net.two_paths(k, j) - linked), decay)
        return x[i, j] * total


class GwIndegree(Term):
    """Geometrically weighted: each further admirer of the other counts less."""

    reads = Reads.TO_J
    potential = constant_features = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int, decay: float = DECAY) -> float:
        return x[i, j] * _next_worth(net.in_degree[j] - net.links[i, j], decay)


class GwOutdegree(Term):
    """Geometrically weighted: each further friend of the chooser counts less."""

    reads = Reads.FROM_I
    potential = constant_features = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int, decay: float = DECAY) -> float:
        return x[i, j] * _next_worth(net.out_degree[i] - net.links[i, j], decay)


PANEL_TERMS: dict[str, type[Term]] = {
    "closure": Closure,
    "mutual_closure": MutualClosure,
    "sqrt_indegree": SqrtIndegree,
    "sqrt_outdegree": SqrtOutdegree,
    "sqrt_their_outdegree": SqrtTheirOutdegree,
}
ONE_WAVE_TERMS: dict[str, type[Term]] = {
    "shared_partners": SharedPartners,
    "gw_indegree": GwIndegree,
    "gw_outdegree": GwOutdegree,
}
FIRST_TERMS: dict[str, type[Term]] = {
    "first_friend": FirstFriend,
    "first_admirer": FirstAdmirer,
    "first_mutual": FirstMutual,
}
