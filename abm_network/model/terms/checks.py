"""Checks of a user's term on small random networks, made before any result depends on it."""

import functools
import inspect
import itertools
import operator
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numba
import numpy as np

from abm_network.errors import InputError, notify
from abm_network.kernels.constants import code_key
from abm_network.kernels.dependence import Reads, affects
from abm_network.kernels.native.terms import compiled_alone, fuse
from abm_network.kernels.network import Network, Start, toggle
from abm_network.model.terms.base import (
    AnyTerm,
    MeetingTerm,
    Term,
    has_own,
    is_built_in,
    methods_of,
    pair_function,
    value_function,
    variant,
)
from abm_network.model.terms.behaviour import BehaviourTerm
from abm_network.model.terms.constants import Constants, with_constants
from abm_network.model.terms.keeping import Kept
from abm_network.runtime.arrays import Array

Pair = tuple[int, int]
Networks = Iterable[tuple[int, float]]  # by their sizes and densities
Kind = TypeVar("Kind", Term, MeetingTerm)
_SIZES_AND_DENSITIES = ((4, 0.5), (5, 0.2), (6, 0.5), (6, 0.8), (9, 0.4), (14, 0.7))
_NUMBA_ERRORS = numba.core.errors.NumbaError, numba.core.errors.UnsupportedBytecodeError
_SPARSE = ((6, 0.1), (12, 0.1), (20, 0.05), (20, 0.1))
_OPTIONAL = {"row": "row(net, x, i, out)", "statistic": "statistic(net, x, i, start)"}


def check_term(term: type) -> list[str]:
    """What is wrong with a term, in sentences. An empty list means that nothing was found.

    It checks that the term is linear in ``x``, agrees with its own ``value``, ``reads``,
    ``potential``, ``is_local`` and ``row``, and gives the same numbers when compiled.

    Parameters
    ----------
    term
        A subclass of `Term` or `MeetingTerm`.

    Returns
    -------
    list of str

    Examples
    --------
    >>> class Doubled(Term):
    ...     @staticmethod
    ...     def change(net, x, i, j):
    ...         return x[i, j] ** 2
    >>> print(check_term(Doubled)[0])
    Doubled is not linear in x. Multiply by one entry of x, and use x in no other way.
    """
    problem = _flaw(term) or compile_problem(_as_played(term))
    return [problem] if problem else []


def require_sound(term: type) -> None:
    if problem := (None if isinstance(term, type) and is_built_in(term) else _flaw(term)):
        raise InputError(problem)


def _cases(
    term: AnyTerm, symmetric: bool = False, networks: Networks = _SIZES_AND_DENSITIES
) -> Iterator[tuple[Network, Array, list[Pair]]]:
    rng = np.random.default_rng(0)
    for n, density in networks:
        x = np.full((n, n), rng.normal()) if term.constant_features else rng.normal(size=(n, n))
        x = (x + x.T if symmetric else x) * (1 - np.eye(n))
        pairs = list(itertools.permutations(range(min(n, 5)), 2))
        yield Network((rng.random((n, n)) < density) * (1 - np.eye(n))), x, pairs


def _close(left: float, right: float) -> bool:
    return bool(abs(left - right) <= 1e-9 * (1 + abs(left)))


@functools.cache
def _flaw(term: type) -> str | None:
    """The first thing found wrong with a term, as a sentence."""
    if not (isinstance(term, type) and issubclass(term, Term | MeetingTerm)):
        return f"{term!r} is not a subclass of Term or MeetingTerm. Pass the class itself."
    method = "bias" if issubclass(term, MeetingTerm) else "change"
    try:
        flaw = _wrong_in_itself(term) or _wrong_reads(term)
        if issubclass(term, Term):
            flaw = flaw or (None if term.value is Term.value else _wrong_value(term))
            flaw = flaw or _wrong_potential(term) or _wrong_locality(term)
            flaw = flaw or _wrong_row(term) or _wrong_statistic(term)
    except NotImplementedError:
        flaw = f"needs a static method {method}(net, x, i, j)."
    except Exception as error:  # a user's code may raise anything
        flaw = (
            f"failed on a small network with {type(error).__name__}: {error}. "
            f"It must be a @staticmethod {method}(net, x, i, j) that returns a number."
        )
    return f"{term.__name__} {flaw}" if flaw else None


def _wrong_in_itself(term: AnyTerm) -> str | None:
    function = pair_function(term)
    for net, x, pairs in _cases(term):
        links, table, other = net.links.copy(), x.copy(), x.T * 0.7 + x**2
        for i, j in pairs:
            result = float(function(net, x, i, j))
            if not np.isfinite(result):
                return "gives a value that is not finite."
            if not (np.array_equal(links, net.links) and np.array_equal(table, x)):
                return "changes the network or x. It may only read them."
            if result != function(net, x, i, j):
                return "gives different values for the same network. It cannot be random."
            if not _close(
                function(net, other - 2 * x, i, j), function(net, other, i, j) - 2 * result
            ):
                return "is not linear in x. Multiply by one entry of x, and use x in no other way."
    return None


def _wrong_reads(term: AnyTerm) -> str | None:
    function, missed = pair_function(term), []
    for net, x, pairs in _cases(term):
        before = {pair: function(net, x, *pair) for pair in pairs}
        for a, b in pairs:
            toggle(net, a, b)
            for i, j in pairs:
                if not _close(function(net, x, i, j), before[i, j]):
                    if (i, j) == (a, b) and issubclass(term, Term) and term is not Kept:
                        return (
                            "depends on whether i already links to j. The gain must be the same "
                            "either way: leave that link out, as in degree - net.links[i, j]. For "
                            "links that are kept more readily than made, use the list `kept`."
                        )
                    if not affects(int(term.reads), a, b, i, j):
                        missed.append(
                            next(flag for flag in Reads if affects(int(flag), a, b, i, j))
                        )
            toggle(net, a, b)
    if not missed:
        return None
    needed = functools.reduce(operator.or_, missed, Reads(term.reads))
    names = " | ".join(f"Reads.{flag.name}" for flag in needed)
    return f"reads links that `reads` leaves out. Set reads = {names}."


def _wrong_value(term: type[Term]) -> str | None:
    value = value_function(term, False)
    for net, x, pairs in _cases(term) if term.is_difference else ():
        for i, j in pairs:
            before, sign = value(net, x, i), 1 - 2 * net.links[i, j]
            toggle(net, i, j)
            difference = sign * (value(net, x, i) - before)
            toggle(net, i, j)
            if not _close(difference, change := term.change(net, x, i, j)):
                return (
                    f"gives a change of {change:.4g} where utility changes by {difference:.4g}. "
                    "`change` must be `value` with the link less `value` without it, unless you "
                    "set is_difference = False."
                )
    return None


@functools.cache
def _as_played(term: Any) -> Any:
    """A sound term, marked if no utility has its changes for differences."""
    if issubclass(term, Term) and term.value is Term.value and _wrong_value(term):
        return variant(term, (_as_played, (term,)), is_difference=False)
    return term


def _wrong_potential(term: type[Term]) -> str | None:
    def effect(net: Network, x: Array, link: Pair, on: Pair) -> float:
        before, sign = term.change(net, x, *on), 1 - 2 * net.links[link]
        toggle(net, *link)
        after = term.change(net, x, *on)
        toggle(net, *link)
        return sign * (after - before)

    for net, x, pairs in _cases(term, symmetric=True) if term.potential else ():
        for first, second in itertools.combinations(pairs, 2):
            if not _close(effect(net, x, first, second), effect(net, x, second, first)):
                return (
                    "has no potential: two links do not add equally to each other's gain. Set "
                    "potential = False."
                )
    return None


def _wrong_locality(term: type[Term]) -> str | None:
    cases = _cases(term, networks=_SPARSE) if term.is_local else ()
    for net, x, _ in cases:
        touching = net.links + net.links.T + np.eye(net.size)
        if any(term.change(net, x, i, j) for i, j in np.argwhere(touching @ touching == 0)):
            return "is not 0 for some who are neither linked nor share a partner. Remove is_local."
    return None


def _wrong_row(term: type[Term]) -> str | None:
    for net, x, pairs in _cases(term) if has_own(term, "row") else ():
        for i, j in pairs:
            term.row(net, x, i, out := np.zeros(net.size))
            if not _close(out[j], change := term.change(net, x, i, j)):
                return f"has {out[j]:.4g} in its `row` where `change` gives {change:.4g}."
    return None


def _wrong_statistic(term: type[Term]) -> str | None:
    for net, x, _ in _cases(term) if has_own(term, "statistic") else ():
        start = Start(net, net, np.zeros(x.shape, np.int8))
        if not np.isfinite([term.statistic(net, x, i, start) for i in range(net.size)]).all():
            return "gives a statistic that is not finite."
    return None


def _without_namesakes(term: Any) -> Any:
    """A helper of the user's own may be older than the optional method whose name it has."""
    for name, form in _OPTIONAL.items():
        try:
            if has_own(term, name):
                inspect.signature(getattr(term, name)).bind(*range(4))
        except TypeError:
            notify(f"{term.__name__}.{name} is not used, since it is no static method {form}.")
            term = _with_usual(term, name)
    return term


@functools.cache
def _with_usual(term: type, name: str) -> Any:
    return variant(term, (_with_usual, (term, name)), **{name: vars(Term)[name]})


def compile_problem(term: Any) -> str | None:
    """Why a sound term cannot run compiled, in one line, or None if it can."""
    if is_built_in(term):
        return None
    if issubclass(term, BehaviourTerm):
        return _behaviour_problem(term, code_key(term.value))
    return _compile_problem(term, code_key(*methods_of(term)))


@functools.cache
def _behaviour_problem(term: type[BehaviourTerm], key: str) -> str | None:
    try:
        fuse("appeal", (term.value,), key)
    except _NUMBA_ERRORS as error:
        return f"numba cannot compile {term.__name__}: {_gist(str(error))}"
    return None


@functools.cache
def _compile_problem(term: type, constants: str) -> str | None:
    try:
        versions = [(2, pair_function(term), compiled_alone("pair", pair_function(term)))]
        if issubclass(term, Term):
            value = compiled_alone("value", value_function(term, True))
            versions.append((1, value_function(term, False), value))
            if has_own(term, "statistic"):
                fuse("statistic", (term.statistic,), code_key(term.statistic))
            if has_own(term, "row"):
                fuse("own row", (term.row,), code_key(term.row))
    except _NUMBA_ERRORS as error:
        return f"numba cannot compile {term.__name__}: {_gist(str(error))}"
    for net, x, pairs in _cases(term):
        for pair, (agents, plain, compiled) in itertools.product(pairs, versions):
            if not _close(plain(net, x, *pair[:agents]), compiled(net, x, *pair[:agents])):
                return f"{term.__name__} gives other numbers when compiled than in Python."
    return None


def _gist(report: str) -> str:
    """The cause and the user's line, out of the compiler's pages."""
    lines = [line.strip() for line in re.sub(r"\x1b\[[0-9;]*m", "", report).splitlines()]
    cause = next((line for line in lines if line and not line.startswith("Failed in")), "")
    place = re.search(r'File "(?:[^"]*[/\\])?([^"]+)", line (\d+)', "\n".join(lines))
    where = f" ({place[1]}, line {place[2]})" if place else ""
    return f"{cause[:140].rstrip(':.')}{where}. Use loops, numbers and NumPy only."


def require_terms(
    terms: Mapping[str, type[Kind]] | None,
    base: type[Kind],
    taken: Iterable[str],
    constants: Constants | None,
) -> dict[str, type[Kind]]:
    """A user's terms, checked, with those of `constants` that are theirs."""
    reserved, terms = set(taken), terms or {}
    for name, term in terms.items():
        if name in reserved or not name.isidentifier():
            raise InputError(f"'{name}' cannot name a term of your own. Use a new, single word.")
        if not (isinstance(term, type) and issubclass(term, base)):
            raise InputError(f"The term '{name}' must be a subclass of {base.__name__}.")
    terms = {name: _without_namesakes(term) for name, term in terms.items()}
    terms = with_constants(terms, {k: v for k, v in (constants or {}).items() if k in terms})
    for term in terms.values():
        require_sound(term)
    return {name: _as_played(term) for name, term in terms.items()}
