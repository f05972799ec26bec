"""Terms that grow ever more slowly with triangles and degrees, as real classrooms need."""

import math

from abm_network.kernels.compiling import inlined
from abm_network.kernels.dependence import Reads
from abm_network.kernels.network import Network
from abm_network.model.terms.base import Term
from abm_network.runtime.arrays import Array

DECAY = math.log(2)


@inlined
def _next_worth(count: int, decay: float) -> float:
    """What one more adds to `_worth`: a power, taken bit by bit to spare the branches."""
    base = 1 - math.exp(-decay)
    if count > 15:
        return base**count
    power = 1.0
    for bit in range(4):
        on = (count >> bit) & 1
        power, base = power * (on * base + (1 - on)), base * base
    return power


@inlined
def _worth(count: int, decay: float) -> float:
    return math.exp(decay) * (1 - _next_worth(count, decay))


class Closure(Term):
    reads = Reads.FROM_I | Reads.TO_J
    is_difference = False

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int, decay: float = DECAY) -> float:
        return x[i, j] * _worth(net.two_paths(i, j), decay)


class MutualClosure(Term):
    reads = Reads.FROM_I | Reads.TO_J | Reads.REVERSE
    is_difference = False

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int, decay: float = DECAY) -> float:
        return x[i, j] * net.links[j, i] * _worth(net.two_paths(i, j), decay)


class SqrtIndegree(Term):
    reads = Reads.TO_J
    is_difference = False

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return x[i, j] * math.sqrt(net.in_degree[j] - net.links[i, j])


class SqrtOutdegree(Term):
    reads = Reads.FROM_I
    is_difference = False

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return x[i, j] * math.sqrt(net.out_degree[i] - net.links[i, j])


class SqrtTheirOutdegree(Term):
    reads = Reads.FROM_J
    is_difference = False

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return x[i, j] * math.sqrt(net.out_degree[j] - net.links[j, i])


class SharedPartners(Term):
    """The link's own closure, and what it adds to that of the links whose two-path it joins."""

    potential = constant_features = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int, decay: float = DECAY) -> float:
        links = net.links
        total = _worth(net.two_paths(i, j), decay)
        for k in net.friends(i):
            if links[j, k]:
                total += _next_worth(net.two_paths(i, k) - links[i, j], decay)
        for k in net.admirers(i):
            if links[k, j]:
                total += _next_worth(net.two_paths(k, j) - links[i, j], decay)
        return x[i, j] * total


class GwIndegree(Term):
    reads = Reads.TO_J
    potential = constant_features = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int, decay: float = DECAY) -> float:
        return x[i, j] * _next_worth(net.in_degree[j] - net.links[i, j], decay)


class GwOutdegree(Term):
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
