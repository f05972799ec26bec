"""RSiena's patterns of links, and the term that a product of them makes.

In each formula, `g` is the network and `s` the period's `Start`. Those that reach every pair add
floats, since a loop that turns sums of integers into floats gets no vector instructions.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from abm_network.kernels.compiling import inlined
from abm_network.kernels.dependence import Reads
from abm_network.kernels.network import Network, Start, bit_count
from abm_network.model.terms.base import OneSidedTerm, variant
from abm_network.model.terms.saturating import worth
from abm_network.runtime.arrays import Array

Form = Literal["", "creation", "endow"]
Formula = Callable[..., Any]
_FROM_I, _TO_I, _FROM_J, _TO_J = Reads.FROM_I, Reads.TO_I, Reads.FROM_J, Reads.TO_J
_AROUND = _FROM_I | _TO_I | _FROM_J | _TO_J


class Pattern(NamedTuple):
    """What one effect counts, before any covariate multiplies it."""

    change: Formula  # (g, i, j): what the link adds for i, whether or not it is there
    reads: Reads
    role: Literal["ego", "dyadic", ""] = ""  # which says what it may be multiplied with
    entry: Formula | None = None  # (g, s, i, j): a link's part of the statistic, if not `change`
    gained: Formula | None = None  # likewise for a link that was made, if not `entry`
    total: Formula | None = None  # (g, s, i): i's part of a statistic that is no sum over links
    onward: Formula | None = None  # (g, x, i, j): what the link adds through i's other links
    is_local: bool = False
    is_difference: bool = True
    has_forms: bool = True  # creation and endowment
    needs_direction: bool = False  # without it, it repeats another pattern
    undirected_share: float = 1.0


@inlined
def _named_among_returned(g: Network, i: int, j: int, side: int) -> int:
    """How many of i's returned friends j names, or with a `side` of 1 is returned friends with."""
    sets, count, word = g.bit_sets, 0, 0
    while word << 6 < g.size:
        count += bit_count(
            sets[0, i, word] & sets[1, i, word] & sets[0, j, word] & sets[side, j, word]
        )
        word += 1
    return count


def _closed_ties(g: Network, i: int, j: int) -> int:
    count = int(g.two_paths(i, j) > 0)
    for k in g.friends(j):
        if g.links[i, k]:
            count += g.two_paths(i, k) == g.links[i, j]
    return count


def _newly_at_two(g: Network, i: int, j: int) -> int:
    count = -int(g.two_paths(i, j) > 0)
    for k in g.friends(j):
        if k != i and not g.links[i, k]:
            count += g.two_paths(i, k) == g.links[i, j]
    return count


def _all_at_two(g: Network, s: Start, i: int) -> int:
    count = 0
    for k in range(g.size):
        if k != i and not (g.links[i, k] or s.unknown[i, k]):
            count += g.two_paths(i, k) > 0
    return count


def _brokered(g: Network, s: Start, i: int) -> int:
    count = 0
    for h in g.admirers(i):
        for j in g.friends(i):
            count += h != j and not (g.links[h, j] or s.unknown[h, j])
    return count


def _times_returned(g: Network, i: int, j: int) -> int:
    """The change in out-degree times returned degree."""
    returned = g.two_paths(i, i) - g.links[i, j] * g.links[j, i]
    return returned + (g.out_degree[i] - g.links[i, j] + 1) * g.links[j, i]


def _root_of_cube(g: Network, i: int, j: int) -> float:
    others = 1.0 * g.out_degree[i] - g.links[i, j]
    return (others + 1) * math.sqrt(others + 1) - others * math.sqrt(others)


def _through_friends(g: Network, x: Array, i: int, j: int) -> float:
    total = 0.0
    for k in g.friends(i):
        total += g.links[j, k] * x[i, k]
    return total


def _two_paths(g: Network, s: Start, i: int, j: int) -> int:
    return g.two_paths(i, j)


PATTERNS = {
    "density": Pattern(lambda g, i, j: 1, Reads.NOTHING, "dyadic", undirected_share=0.5),
    "any link": Pattern(lambda g, i, j: 1, Reads.NOTHING, "dyadic"),
    "recip": Pattern(
        lambda g, i, j: g.links[j, i], Reads.REVERSE, "dyadic", is_local=True, needs_direction=True
    ),
    "transTrip": Pattern(
        lambda g, i, j: g.two_paths(i, j) + g.common_friends(i, j),
        _FROM_I | _FROM_J | _TO_J,
        entry=_two_paths,
        is_local=True,
    ),
    "weighted transTrip": Pattern(
        lambda g, i, j: g.two_paths(i, j),
        _FROM_I | _FROM_J | _TO_J,
        onward=_through_friends,
        is_local=True,
    ),
    "transTriads": Pattern(
        lambda g, i, j: g.two_paths(i, j),
        _FROM_I | _TO_J,
        is_local=True,
        is_difference=False,
        undirected_share=1 / 6,
    ),
    "transRecTrip": Pattern(
        lambda g, i, j: g.links[j, i] * g.two_paths(i, j) + _named_among_returned(g, i, j, 0),
        _AROUND,
        entry=lambda g, s, i, j: g.links[j, i] * g.two_paths(i, j),
        is_local=True,
        needs_direction=True,
    ),
    "transMedTrip": Pattern(lambda g, i, j: g.common_admirers(i, j), _TO_I | _TO_J, is_local=True),
    "cycle3": Pattern(
        lambda g, i, j: g.two_paths(j, i),
        _FROM_J | _TO_I,
        entry=lambda g, s, i, j: g.two_paths(j, i) / 3,
        is_local=True,
    ),
    "transTies": Pattern(
        _closed_ties, Reads.ANY, entry=lambda g, s, i, j: g.two_paths(i, j) > 0, is_local=True
    ),
    "between": Pattern(
        lambda g, i, j: g.in_degree[i] - g.links[j, i] - g.common_admirers(i, j),
        _TO_I | _TO_J,
        total=_brokered,
        has_forms=False,
    ),
    "nbrDist2": Pattern(
        _newly_at_two, Reads.ANY, total=_all_at_two, has_forms=False, undirected_share=0.5
    ),
    "inPop": Pattern(lambda g, i, j: 1.0 + g.in_degree[j] - g.links[i, j], _TO_J, "dyadic"),
    "inPopSqrt": Pattern(lambda g, i, j: math.sqrt(1.0 + g.in_degree[j] - g.links[i, j]), _TO_J),
    "outPop": Pattern(lambda g, i, j: g.out_degree[j], _FROM_J, "dyadic"),
    "outPopSqrt": Pattern(
        lambda g, i, j: math.sqrt(g.out_degree[j]),
        _FROM_J,
        "dyadic",
        entry=lambda g, s, i, j: s.filled.out_degree[j],
        has_forms=False,
    ),
    "outAct": Pattern(
        lambda g, i, j: 1.0 + 2.0 * g.out_degree[i] - 2.0 * g.links[i, j],
        _FROM_I,
        entry=lambda g, s, i, j: g.out_degree[i],
        gained=lambda g, s, i, j: s.filled.out_degree[i],
    ),
    "outActSqrt": Pattern(
        _root_of_cube,
        _FROM_I,
        entry=lambda g, s, i, j: math.sqrt(g.out_degree[i]),
        gained=lambda g, s, i, j: math.sqrt(s.filled.out_degree[i]),
    ),
    "inAct": Pattern(
        lambda g, i, j: g.in_degree[i],
        _TO_I,
        "ego",
        gained=lambda g, s, i, j: s.filled.in_degree[i],
    ),
    "inActSqrt": Pattern(
        lambda g, i, j: math.sqrt(g.in_degree[i]),
        _TO_I,
        "ego",
        entry=lambda g, s, i, j: math.sqrt(s.filled.in_degree[i]),
    ),
    "reciAct": Pattern(
        _times_returned,
        _FROM_I | _TO_I,
        entry=lambda g, s, i, j: g.two_paths(i, i),
        has_forms=False,
        needs_direction=True,
    ),
}
_PARTNERS: dict[str, Formula] = {
    "gwespFF": lambda g, i, j: g.two_paths(i, j),
    "gwespBB": lambda g, i, j: g.two_paths(j, i),
    "gwespFB": lambda g, i, j: g.common_friends(i, j),
    "gwespBF": lambda g, i, j: g.common_admirers(i, j),
    "gwespRR": lambda g, i, j: _named_among_returned(g, i, j, 1),
}
USUAL_NUMBERS = {**dict.fromkeys(_PARTNERS, 69), "outTrunc": 1}  # RSiena's internal parameters
Named = tuple[str, int]  # a pattern, and its number if it takes one


@functools.cache
def pattern_of(name: str, number: int) -> Pattern:
    if name in _PARTNERS:
        partners, decay = _compilable(_PARTNERS[name]), number / 100
        return Pattern(
            lambda g, i, j: worth(partners(g, i, j), decay),
            _AROUND,
            "dyadic",
            is_local=True,
            is_difference=False,
        )
    if name == "outTrunc":
        return Pattern(
            lambda g, i, j: g.out_degree[i] - g.links[i, j] < number,
            _FROM_I,
            total=lambda g, s, i: min(g.out_degree[i], number),
            has_forms=False,
        )
    return PATTERNS[name]


_compilable = functools.cache(inlined)


def _entry(pattern: Pattern, form: Form) -> Formula:
    if formula := (form == "creation" and pattern.gained) or pattern.entry:
        return _compilable(formula)
    change = _compilable(pattern.change)
    return _compilable(lambda g, s, i, j: change(g, i, j))


def _product_of_changes(patterns: list[Pattern]) -> Formula:
    if not patterns:
        return _compilable(lambda g, i, j: 1.0)
    first, rest = _compilable(patterns[0].change), _product_of_changes(patterns[1:])
    return _compilable(lambda g, i, j: first(g, i, j) * rest(g, i, j))


def _product_of_entries(patterns: list[Pattern], form: Form) -> Formula:
    if not patterns:
        return _compilable(lambda g, s, i, j: 1.0)
    first, rest = _entry(patterns[0], form), _product_of_entries(patterns[1:], form)
    return _compilable(lambda g, s, i, j: first(g, s, i, j) * rest(g, s, i, j))


def _change_of(main: Pattern, others: list[Pattern], form: Form) -> Formula:
    own, times = _compilable(main.change), _product_of_changes(others)
    onward = _compilable(main.onward or (lambda g, x, i, j: -0.0))  # which adds no instruction
    if_unlinked, if_linked = float(form != "endow"), float(form != "creation")

    def change(net: Network, x: Array, i: int, j: int) -> float:
        counts = if_linked if net.links[i, j] else if_unlinked
        return counts * times(net, i, j) * (x[i, j] * own(net, i, j) + onward(net, x, i, j))

    return change


def _statistic_of(main: Pattern, others: list[Pattern], form: Form) -> Formula:
    entry = _product_of_entries(others if main.total else [main, *others], form)
    total, skips_kept = main.total and _compilable(main.total), form == "creation"

    def of_agent(net: Network, x: Array, i: int, start: Start) -> float:
        """Only what is the same for all of i's links can multiply such a pattern."""
        j = (i + 1) % net.size
        return x[i, j] * entry(net, start, i, j) * total(net, start, i)  # type: ignore[misc]

    def over_links(net: Network, x: Array, i: int, start: Start) -> float:
        result = 0.0
        for j in net.friends(i):
            if not (skips_kept and start.net.links[i, j]):
                result += x[i, j] * entry(net, start, i, j)
        return result

    def over_lost_links(net: Network, x: Array, i: int, start: Start) -> float:
        result = 0.0
        for j in start.net.friends(i):
            if not net.links[i, j]:
                result -= x[i, j] * entry(start.net, start, i, j)
        return result

    return of_agent if total else over_lost_links if form == "endow" else over_links


@functools.cache
def term_of(factors: tuple[Named, ...], form: Form) -> Any:
    """The product of some patterns, of which only the first may be neither ego nor dyadic."""
    main, *others = patterns = [pattern_of(*named) for named in factors]
    reads = Reads.OWN if form else Reads.NOTHING
    for pattern in patterns:
        reads |= pattern.reads
    term = variant(
        OneSidedTerm,
        (term_of, (factors, form)),
        change=staticmethod(_change_of(main, others, form)),
        statistic=staticmethod(_statistic_of(main, others, form)),
        reads=reads,
        is_local=form == "endow" or any(pattern.is_local for pattern in patterns),
        is_difference=not form and all(pattern.is_difference for pattern in patterns),
        undirected_share=1.0 if others else main.undirected_share,
    )
    term.__name__ = f"{form} {factors}"  # which names its compiled code
    return term
