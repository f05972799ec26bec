"""Join a model's terms into the few compiled functions that kernels call by address."""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from abm_network.kernels.compiling import NO_ENTRY, with_globals
from abm_network.kernels.constants import code_key, is_fixed
from abm_network.kernels.native.memory import addressable, array_at, number_at, set_number, word
from abm_network.kernels.native.network_type import network_at
from abm_network.kernels.network import INDEX, Levels, Network, Start
from abm_network.runtime.arrays import Array

Functions = tuple[Callable[..., float], ...]

jit = functools.partial(
    numba.njit,
    forceinline=True,
    error_model="numpy",
    _nrt=True,
    **NO_ENTRY,
)


def jitted(function: Callable[..., float]) -> Callable[..., float]:
    return _jitted(function, "" if is_fixed(function.__module__) else code_key(function))


@functools.cache
def _jitted(function: Callable[..., float], constants: str) -> Callable[..., float]:
    return jit(getattr(function, "py_func", function))


def _in_turn(steps: list[Callable[..., Any]]) -> Callable[..., Any]:
    """Each step's result is the next one's first argument.

    They are joined by halves, since numba compiles a chain by recursion, and a long one overflows.
    """
    if len(steps) < 2:
        return steps[0] if steps else jit(lambda carried, *arguments: carried)
    first, second = _in_turn(steps[: len(steps) // 2]), _in_turn(steps[len(steps) // 2 :])
    return jit(lambda carried, *arguments: second(first(carried, *arguments), *arguments))


def _pair_step(function: Callable[..., float], term: int) -> Callable[..., float]:
    def add(total: float, net: Network, tables: int, i: int, j: int) -> float:
        n = net.size
        return total + function(net, array_at(tables + 8 * term * n * n, (n, n), np.float64), i, j)

    return add


def _value_step(function: Callable[..., float], term: int) -> Callable[..., float]:
    def add(total: float, net: Network, tables: int, i: int, out: int) -> float:
        n = net.size
        value = function(net, array_at(tables + 8 * term * n * n, (n, n), np.float64), i)
        array_at(out + 8 * term, (1,), np.float64)[0] = value
        return total + value

    return add


def _column_step(function: Callable[..., float], term: int) -> Callable[..., int]:
    def add(columns: int, net: Network, features: int, i: int, j: int, out: int) -> int:
        n = net.size
        column = array_at(columns, (3,), np.int64)
        while column[0] == term:  # a closing row past the last column ends the walk
            feature = array_at(features + 8 * column[1] * n * n, (n, n), np.float64)
            array_at(out + 8 * column[2], (1,), np.float64)[0] += function(net, feature, i, j)
            columns += 24
            column = array_at(columns, (3,), np.int64)
        return columns

    return add


_chain: Any = None


def _for_agent(address: int, n: int, tables: int, i: int, out: int) -> float:
    return _chain(0.0, network_at(address, n), tables, i & INDEX, out)


def _for_pair(address: int, n: int, tables: int, i: int, j: int) -> float:
    return _chain(0.0, network_at(address, n), tables, i & INDEX, j & INDEX)


def _by_column(
    address: int, n: int, features: int, columns: int, i: int, j: int, out: int
) -> float:
    _chain(columns, network_at(address, n), features, i & INDEX, j & INDEX, out)
    return 0.0


def _statistic(address: int, n: int, feature: int, before: int, filled: int, unknown: int) -> float:
    net, x, total = network_at(address, n), array_at(feature, (n, n), np.float64), 0.0
    start = Start(network_at(before, n), network_at(filled, n), array_at(unknown, (n, n), np.int8))
    for i in range(n):
        total += _chain(net, x, i & INDEX, start)
    return total


# Four ways to fill an agent's row. `near` has the count of those near them, and then their places.
def _whole_row(address: int, n: int, feature: int, i: int, near: int, out: int) -> float:
    """It asks about i too, so that the loop has no branch. Built-in terms then give 0."""
    net, x = network_at(address, n), array_at(feature, (n, n), np.float64)
    row = array_at(out, (n,), np.float64)
    for j in range(n):
        row[j] = _chain(net, x, i & INDEX, j)
    return 0.0


def _others_row(address: int, n: int, feature: int, i: int, near: int, out: int) -> float:
    net, x = network_at(address, n), array_at(feature, (n, n), np.float64)
    row = array_at(out, (n,), np.float64)
    for j in range(n):
        row[j] = _chain(net, x, i & INDEX, j) if j != i else 0.0
    return 0.0


def _near_row(address: int, n: int, feature: int, i: int, near: int, out: int) -> float:
    """With an entry for each who is near, and none for the rest."""
    net, x = network_at(address, n), array_at(feature, (n, n), np.float64)
    for k in range(word(near, 0)):
        set_number(out, k, _chain(net, x, i & INDEX, word(near, k + 1) & INDEX))
    return 0.0


def _own_row(address: int, n: int, feature: int, i: int, near: int, out: int) -> float:
    row = array_at(out, (n,), np.float64)
    for j in range(n):
        row[j] = 0.0
    _chain(network_at(address, n), array_at(feature, (n, n), np.float64), i & INDEX, row)
    row[i] = 0.0
    return 0.0


def _appeal(address: int, n: int, values: int, known: int, scale: int, i: int, level: int) -> float:
    """`level` is the address of that number, and `scale` of the last two of `Levels`."""
    arrays = array_at(values, (n,), np.float64), array_at(known, (n,), np.bool_)
    levels = Levels(arrays[0], arrays[1], number_at(scale, 0), number_at(scale, 1))
    return _chain(network_at(address, n), levels, i & INDEX, number_at(level, 0))


# The function that kernels call, and the step for each term. Without one, it is for one term.
_KINDS: dict[str, tuple[Any, Any]] = {
    "statistic": (_statistic, None),
    "whole row": (_whole_row, None),
    "others row": (_others_row, None),
    "near row": (_near_row, None),
    "own row": (_own_row, None),
    "appeal": (_appeal, None),
    "pair": (_for_pair, _pair_step),
    "value": (_for_agent, _value_step),
    "statistics": (_by_column, _column_step),
}


@functools.cache
def fuse(kind: str, functions: Functions, cache_key: str) -> Any:
    """One function for all of `functions`. `cache_key` names it in the cache on disk."""
    template, step = _KINDS[kind]
    if step:
        chain = _in_turn([jit(step(jitted(each), term)) for term, each in enumerate(functions)])
    else:
        chain = jitted(*functions)
    return addressable(with_globals(template, kind.replace(" ", "_"), _chain=chain), cache_key)


def compiled_alone(kind: str, function: Callable[..., float]) -> Callable[..., float]:
    """One term's function, compiled as kernels call it, to compare with its Python self."""
    entry, out = fuse(kind, (function,), code_key(function)), np.empty(1)

    def evaluate(net: Network, x: Array, *agents: int) -> float:
        last = agents if kind == "pair" else (*agents, out.ctypes.data)
        return entry(net.buffer.ctypes.data, net.size, x.ctypes.data, *last)

    return evaluate
