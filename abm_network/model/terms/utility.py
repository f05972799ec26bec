"""The built-in terms of utility."""

from abm_network.kernels.dependence import Reads
from abm_network.kernels.network import Network
from abm_network.model.terms.base import Term
from abm_network.model.terms.keeping import Kept
from abm_network.model.terms.saturating import FIRST_TERMS, ONE_WAVE_TERMS, PANEL_TERMS
from abm_network.runtime.arrays import Array


class Direct(Term):
    """What a link is worth in itself."""

    reads = Reads.NOTHING
    potential = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return x[i, j]

    @staticmethod
    def value(net: Network, x: Array, i: int) -> float:
        return net.sum_over_friends(i, x[i])


class Mutual(Term):
    """What a link is worth more if it is returned."""

    reads = Reads.REVERSE
    potential = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return net.links[j, i] * x[i, j]

    @staticmethod
    def value(net: Network, x: Array, i: int) -> float:
        total = 0.0
        for j in net.friends(i):
            total += net.links[j, i] * x[i, j]
        return total


class Indirect(Term):
    """Friends of friends. With `Popularity` on the same coefficients it has a potential."""

    reads = Reads.FROM_J

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return net.sum_over_friends(j, x[i])

    @staticmethod
    def value(net: Network, x: Array, i: int) -> float:
        total = 0.0
        for j in net.friends(i):
            for k in net.friends(j):
                total += x[i, k]
        return total


class Popularity(Term):
    """What i's link is worth to those who link to i."""

    reads = Reads.TO_I

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return net.sum_over_admirers(i, x[:, j])

    @staticmethod
    def value(net: Network, x: Array, i: int) -> float:
        total = 0.0
        for j in net.friends(i):
            for k in net.admirers(i):
                total += x[k, j]
        return total


class EvenIndirect(Indirect):
    """With features that are the same for all pairs, the sum is a count, and needs no loop."""

    constant_features = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return x[i, j] * (net.out_degree[j] - net.links[j, i])


class EvenPopularity(Popularity):
    constant_features = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return x[i, j] * (net.in_degree[i] - net.links[j, i])


class Transitive(Term):
    reads = Reads.FROM_I | Reads.TO_I | Reads.FROM_J | Reads.TO_J
    potential = constant_features = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        triples = net.common_friends(i, j) + net.two_paths(i, j) + net.common_admirers(i, j)
        return x[i, j] * triples

    @staticmethod
    def value(net: Network, x: Array, i: int) -> float:
        links, total = net.links, 0.0
        for j in net.friends(i):
            for k in net.admirers(j):
                total += x[i, j] * (links[i, k] + links[k, i])
        return total


class Indegree(Term):
    reads = Reads.TO_J
    potential = constant_features = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return x[i, j] * (net.in_degree[j] - net.links[i, j])

    @staticmethod
    def value(net: Network, x: Array, i: int) -> float:
        total = 0.0
        for j in net.friends(i):
            total += x[i, j] * (net.in_degree[j] - 1)
        return total


class Outdegree(Term):
    reads = Reads.FROM_I
    potential = constant_features = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return x[i, j] * (net.out_degree[i] - net.links[i, j])

    @staticmethod
    def value(net: Network, x: Array, i: int) -> float:
        total = 0.0
        for j in net.friends(i):
            total += x[i, j] * (net.out_degree[i] - 1) / 2
        return total


UTILITY_TERMS: dict[str, type[Term]] = {
    "direct": Direct,
    "mutual": Mutual,
    "indirect": Indirect,
    "popularity": Popularity,
    "transitive": Transitive,
    "indegree": Indegree,
    "outdegree": Outdegree,
    **PANEL_TERMS,
    **ONE_WAVE_TERMS,
    **FIRST_TERMS,
    "kept": Kept,
}


EVEN_TERMS: dict[type[Term], type[Term]] = {Indirect: EvenIndirect, Popularity: EvenPopularity}
