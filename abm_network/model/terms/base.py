"""What a term is. Built-in and users' terms are alike."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar

from abm_network.kernels.dependence import Reads
from abm_network.kernels.native.terms import jitted
from abm_network.kernels.network import Network, Start, toggle
from abm_network.model.features import Feature
from abm_network.runtime.arrays import Array
from abm_network.runtime.made_classes import Recipe, subclass_of


class Term:
    """A unit of preference, written once in plain Python that numba can compile.

    ``x`` is an n by n table of the term's feature, zero on the diagonal. The term must be linear
    in it: simulation passes the features already summed with their coefficients. Any further
    arguments of its methods are constants, such as ``decay=0.7``, which a `Utility` may set.

    Attributes
    ----------
    reads : Reads
        The links that `change` looks at. The default is always right; a narrower one is faster.
    potential : bool
        Whether `change` is the change of a potential when the features are symmetric.
    constant_features : bool
        Whether the features must be the same for all pairs of a group.
    is_difference : bool
        Whether `change` is the difference of a utility. If not, the agent weighs just the link at
        hand, and its utility is the sum of `change` over its links. A term with no `value` need
        not say: it is found out.
    is_local : bool
        Whether `change` is 0 unless i and j are linked or share a partner, in any direction. An
        actor's choice then asks it about those pairs alone.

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
    is_difference: ClassVar[bool] = True
    is_local: ClassVar[bool] = False
    constant_features: ClassVar[bool] = False

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        """What i gains from linking to j, whether or not that link is there now."""
        raise NotImplementedError

    @staticmethod
    def value(net: Network, x: Array, i: int) -> float:
        """Optional: i's utility. By default, the sum of `change` as i's links are added."""
        raise NotImplementedError

    @staticmethod
    def row(net: Network, x: Array, i: int, out: Array) -> None:
        """Optional, for speed: write `change` for every j into `out`, which comes as zeros."""
        raise NotImplementedError

    @staticmethod
    def statistic(net: Network, x: Array, i: int, start: Start) -> float:
        """Optional: i's part of what `moments` matches. By default, `change` summed over i's links.

        `net` is the period's end, and ``start.net`` its start. Both lack the pairs that are marked
        in ``start.unknown``. ``start.filled`` is the network from which play began.
        """
        raise NotImplementedError


class OneSidedTerm(Term):
    """Where links are undirected, its `change` is still read as it stands, as RSiena does."""

    undirected_share: ClassVar[float] = 1.0  # of its statistic, which then counts pairs twice


class MeetingTerm:
    """A unit of meeting bias. ``x`` and ``reads`` are as for `Term`."""

    reads: ClassVar[Reads] = Reads.ANY
    constant_features: ClassVar[bool] = False

    @staticmethod
    def bias(net: Network, x: Array, i: int, j: int) -> float:
        """The term's part of the log weight with which i meets j."""
        raise NotImplementedError


AnyTerm = type[Term] | type[MeetingTerm]


def has_own(term: AnyTerm, method: str) -> bool:
    """Whether it has one of a `Term`'s optional methods."""
    return issubclass(term, Term) and getattr(term, method) is not getattr(Term, method)


def pair_function(term: AnyTerm) -> Callable[..., float]:
    function: Callable[..., float] = term.bias if issubclass(term, MeetingTerm) else term.change
    return function


def methods_of(term: AnyTerm) -> list[Callable[..., Any]]:
    """All that may be compiled."""
    optional = (name for name in ("value", "row", "statistic") if has_own(term, name))
    return [pair_function(term), *(getattr(term, name) for name in optional)]


def played_function(term: AnyTerm, undirected: bool, compiled: bool) -> Callable[..., float]:
    """`pair_function`, or where links need consent, the gain from a link both ways."""
    if not undirected or issubclass(term, MeetingTerm | OneSidedTerm):
        return pair_function(term)
    inner = value_function(term, compiled) if term.is_difference else term.change
    wrap = _two_way_difference if term.is_difference else _as_if_returned
    return wrap(jitted(inner) if compiled else inner)


@functools.cache
def _two_way_difference(value: Callable[..., float]) -> Callable[..., float]:
    def gain(net: Network, x: Array, i: int, j: int) -> float:
        before = value(net, x, i)
        toggle(net, i, j)
        toggle(net, j, i)
        after = value(net, x, i)
        toggle(net, i, j)
        toggle(net, j, i)
        return before - after if net.links[i, j] else after - before

    return gain


@functools.cache
def _as_if_returned(change: Callable[..., float]) -> Callable[..., float]:
    def gain(net: Network, x: Array, i: int, j: int) -> float:
        if net.links[j, i]:
            return change(net, x, i, j)
        toggle(net, j, i)
        result = change(net, x, i, j)
        toggle(net, j, i)
        return result

    return gain


def value_function(term: type[Term], compiled: bool) -> Callable[..., float]:
    if term.value is not Term.value:
        return term.value
    total = _link_by_link if term.is_difference else _over_links
    return total(jitted(term.change) if compiled else term.change)


@functools.cache
def _over_links(change: Callable[..., float]) -> Callable[..., float]:
    def value(net: Network, x: Array, i: int) -> float:
        total = 0.0
        for j in net.friends(i):
            total += change(net, x, i, int(j))
        return total

    return value


@functools.cache
def _link_by_link(change: Callable[..., float]) -> Callable[..., float]:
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
class Effect:
    """A term with its features, and the parameter of each."""

    name: str
    term: Any  # a subclass of Term or of MeetingTerm
    features: tuple[Feature, ...]
    parameters: tuple[str, ...]

    def __deepcopy__(self, memo: object) -> "Effect":
        return self


def is_built_in(term: type) -> bool:
    return term.__module__.startswith(f"{__package__}.")


def variant(term: type, recipe: Recipe, **members: object) -> Any:
    """A subclass that passes for the term in messages."""
    return subclass_of(term, {"__module__": term.__module__, **members}, recipe=recipe)


def features_of(effects: Iterable[Effect]) -> list[Feature]:
    return [feature for effect in effects for feature in effect.features]


def joint_reads(effects: Iterable[Effect]) -> int:
    reads = 0
    for effect in effects:
        reads |= int(effect.term.reads)
    return reads


def feature_lists(effects: Iterable[Effect]) -> dict[str, list[str]]:
    """The features as a study file lists them, by the name of each list."""
    lists: dict[str, list[str]] = {}
    for name in dict.fromkeys(name for effect in effects for name in effect.parameters):
        owner, _, feature = name.partition(".")
        lists.setdefault(owner, []).append(feature)
    return lists


def as_call(owner: object, effects: Iterable[Effect]) -> str:
    lists = ", ".join(f"{name}={texts}" for name, texts in feature_lists(effects).items())
    return f"{type(owner).__name__}({lists})"


def multiplied_by_name(effects: Sequence[Effect]) -> dict[str, tuple[Effect, Feature]]:
    """By parameter, the term and the feature that it multiplies. Of two terms, it is the first."""
    return {
        name: (effect, feature)
        for effect in reversed(effects)
        for name, feature in zip(effect.parameters, effect.features, strict=True)
    }
