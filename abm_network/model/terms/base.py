"""Terms: the units of preference and of meeting bias. Built-in and users' terms are alike."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar

from abm_network.data.layout import Array
from abm_network.kernels.dependence import Reads
from abm_network.kernels.native.terms import jitted
from abm_network.kernels.network import Network, toggle
from abm_network.model.features import Feature


class Term:
    """A unit of preference, written once in plain Python that numba can compile.

    ``x`` is an n by n table of the term's feature, zero on the diagonal. The term must be linear
    in it: simulation passes the features already summed with their coefficients.

    Attributes
    ----------
    reads : Reads
        The links that `change` looks at. The default is always right; a narrower one is faster.
    potential : bool
        Whether `change` is the change of a potential when the features are symmetric.
    constant_features : bool
        Whether the features must be the same for all pairs of a group.

    Examples
    --------
    >>> class Cycles(Term):
    ...     reads = Reads.FROM_J | Reads.TO_I
    ...
    ...     @staticmethod
    ...     def change(net, x, i, j):
    ...         closed = 0
    ...         for k in net.friends(j):
    ...             closed += net.links[k, i]
    ...         return x[i, j] * closed
    """

    reads: ClassVar[Reads] = Reads.ANY
    potential: ClassVar[bool] = False
    constant_features: ClassVar[bool] = False

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> Any:
        """What i gains from linking to j, whether or not that link is there now."""
        raise NotImplementedError

    @staticmethod
    def value(net: Network, x: Array, i: int) -> Any:
        """Optional: i's utility. By default, the sum of `change` as i's links are added."""
        raise NotImplementedError


class MeetingTerm:
    """A unit of meeting bias. ``x`` and ``reads`` are as for `Term`."""

    reads: ClassVar[Reads] = Reads.ANY
    constant_features: ClassVar[bool] = False

    @staticmethod
    def bias(net: Network, x: Array, i: int, j: int) -> Any:
        """The term's part of the log weight with which i meets j."""
        raise NotImplementedError


def pair_function(term: Any) -> Callable[..., Any]:
    function: Callable[..., Any] = term.bias if issubclass(term, MeetingTerm) else term.change
    return function


@functools.cache
def value_function(term: type[Term], compiled: bool) -> Callable[..., Any]:
    if term.value is not Term.value:
        return term.value
    change = jitted(term.change) if compiled else term.change

    def value(net: Network, x: Array, i: int) -> float:
        friends = net.friends(i).copy()
        for j in friends:
            toggle(net, i, int(j))
        total = 0.0
        for j in friends:
            total += change(net, x, i, int(j))
            toggle(net, i, int(j))
        return total

    return value


@dataclasses.dataclass(frozen=True)
class Block:
    """A term with its features, and the parameter of each."""

    name: str
    term: Any
    features: tuple[Feature, ...]
    parameters: tuple[str, ...]

    def __deepcopy__(self, memo: object) -> "Block":
        return self


class Direct(Term):
    reads = Reads.NOTHING
    potential = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> Any:
        return x[i, j]

    @staticmethod
    def value(net: Network, x: Array, i: int) -> Any:
        total = 0.0
        for j in net.friends(i):
            total += x[i, j]
        return total


class Mutual(Term):
    reads = Reads.REVERSE
    potential = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> Any:
        return net.links[j, i] * x[i, j]

    @staticmethod
    def value(net: Network, x: Array, i: int) -> Any:
        total = 0.0
        for j in net.friends(i):
            total += net.links[j, i] * x[i, j]
        return total


class Indirect(Term):
    """Friends of friends. With `Popularity` on the same coefficients it has a potential."""

    reads = Reads.FROM_J

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> Any:
        return net.sum_over_friends(j, x[i])

    @staticmethod
    def value(net: Network, x: Array, i: int) -> Any:
        total = 0.0
        for j in net.friends(i):
            for k in net.friends(j):
                total += x[i, k]
        return total


class Popularity(Term):
    """What i's link is worth to those who link to i."""

    reads = Reads.TO_I

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> Any:
        return net.sum_over_admirers(i, x[:, j])

    @staticmethod
    def value(net: Network, x: Array, i: int) -> Any:
        total = 0.0
        for j in net.friends(i):
            for k in net.admirers(i):
                total += x[k, j]
        return total


class EvenIndirect(Indirect):
    """With features that are the same for all pairs, the sum is a count, and needs no loop."""

    constant_features = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> Any:
        return x[i, j] * (net.out_degree[j] - net.links[j, i])


class EvenPopularity(Popularity):
    constant_features = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> Any:
        return x[i, j] * (net.in_degree[i] - net.links[j, i])


class Transitive(Term):
    reads = Reads.FROM_I | Reads.TO_I | Reads.FROM_J | Reads.TO_J
    potential = constant_features = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> Any:
        links, triples = net.links, 0
        for k in net.friends(i):
            triples += links[j, k] + links[k, j]
        for k in net.admirers(i):
            triples += links[k, j]
        return x[i, j] * triples

    @staticmethod
    def value(net: Network, x: Array, i: int) -> Any:
        links, total = net.links, 0.0
        for j in net.friends(i):
            for k in net.admirers(j):
                total += x[i, j] * (links[i, k] + links[k, i])
        return total


class Indegree(Term):
    reads = Reads.TO_J
    potential = constant_features = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> Any:
        return x[i, j] * (net.in_degree[j] - net.links[i, j])

    @staticmethod
    def value(net: Network, x: Array, i: int) -> Any:
        total = 0.0
        for j in net.friends(i):
            total += x[i, j] * (net.in_degree[j] - 1)
        return total


class Outdegree(Term):
    reads = Reads.FROM_I
    potential = constant_features = True

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> Any:
        return x[i, j] * (net.out_degree[i] - net.links[i, j])

    @staticmethod
    def value(net: Network, x: Array, i: int) -> Any:
        total = 0.0
        for j in net.friends(i):
            total += x[i, j] * (net.out_degree[i] - 1) / 2
        return total


class Anyone(MeetingTerm):
    reads = Reads.NOTHING

    @staticmethod
    def bias(net: Network, x: Array, i: int, j: int) -> Any:
        return x[i, j]


class Linked(MeetingTerm):
    reads = Reads.OWN

    @staticmethod
    def bias(net: Network, x: Array, i: int, j: int) -> Any:
        return net.links[i, j] * x[i, j]


class Unlinked(MeetingTerm):
    reads = Reads.OWN

    @staticmethod
    def bias(net: Network, x: Array, i: int, j: int) -> Any:
        return (1 - net.links[i, j]) * x[i, j]


def _common_friends(if_unlinked: int, if_linked: int) -> type[MeetingTerm]:
    class CommonFriends(MeetingTerm):
        """The number of agents to whom both i and j link."""

        reads = Reads.FROM_I | Reads.FROM_J

        @staticmethod
        def bias(net: Network, x: Array, i: int, j: int) -> Any:
            common = 0
            for k in net.friends(i):
                common += net.links[j, k]
            return x[i, j] * common * (if_linked if net.links[i, j] else if_unlinked)

    name = f"CommonFriends{if_unlinked}{if_linked}"
    CommonFriends.__name__ = CommonFriends.__qualname__ = name
    return CommonFriends


CommonFriends11, CommonFriends01 = _common_friends(1, 1), _common_friends(0, 1)
CommonFriends10 = _common_friends(1, 0)

UTILITY_TERMS: dict[str, type[Term]] = {
    "direct": Direct,
    "mutual": Mutual,
    "indirect": Indirect,
    "popularity": Popularity,
    "transitive": Transitive,
    "indegree": Indegree,
    "outdegree": Outdegree,
}
EVEN_TERMS: dict[type[Term], type[Term]] = {Indirect: EvenIndirect, Popularity: EvenPopularity}
# Terms whose `change` or `bias` never asks for friends or admirers.
WITHOUT_LISTS = {Direct, Mutual, EvenIndirect, EvenPopularity, Indegree, Outdegree, Anyone}
MEETING_TERMS: dict[tuple[str, ...], type[MeetingTerm]] = {
    (): Anyone,
    ("linked",): Linked,
    ("unlinked",): Unlinked,
    ("common_friends",): CommonFriends11,
    ("common_friends", "linked"): CommonFriends01,
    ("common_friends", "unlinked"): CommonFriends10,
}


def is_built_in(term: type) -> bool:
    return term.__module__ == __name__
