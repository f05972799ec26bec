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


def _pair_chain(functions: Functions) -> Callable[..., float]:
    """The slowest terms come last, and so have the fewest additions after them."""
    if not functions:
        return jit(lambda net, tables, i, j: 0.0)
    last, earlier, place = jitted(functions[-1]), _pair_chain(functions[:-1]), len(functions) - 1

    def total(net: Network, tables: int, i: int, j: int) -> float:
        n = net.size
        table = array_at(tables + 8 * place * n * n, (n, n), np.float64)
        return earlier(net, tables, i, j) + last(net, table, i, j)

    return jit(total)


def _value_chain(functions: Functions) -> Callable[..., float]:
    if not functions:
        return jit(lambda net, tables, i, out: 0.0)
    first, rest = jitted(functions[0]), _value_chain(functions[1:])

    def total(net: Network, tables: int, i: int, out: int) -> float:
        n = net.size
        first_value = first(net, array_at(tables, (n, n), np.float64), i)
        array_at(out, (1,), np.float64)[0] = first_value
        return first_value + rest(net, tables + 8 * n * n, i, out + 8)

    return jit(total)


def _column_chain(functions: Functions, term: int = 0) -> Callable[..., float]:
    if not functions:
        return jit(lambda net, features, columns, i, j, out: 0.0)
    first, rest = jitted(functions[0]), _column_chain(functions[1:], term + 1)

    def add(net: Network, features: int, columns: int, i: int, j: int, out: int) -> float:
        n = net.size
        column = array_at(columns, (3,), np.int64)
        while column[0] == term:  # a closing row past the last column ends the walk
            feature = array_at(features + 8 * column[1] * n * n, (n, n), np.float64)
            array_at(out + 8 * column[2], (1,), np.float64)[0] += first(net, feature, i, j)
            columns += 24
            column = array_at(columns, (3,), np.int64)
        return rest(net, features, columns, i, j, out)

    return jit(add)


_chain: Any = None


def _for_agent(address: int, n: int, tables: int, i: int, out: int) -> float:
    return _chain(network_at(address, n), tables, i & INDEX, out)


def _for_pair(address: int, n: int, tables: int, i: int, j: int) -> float:
    return _chain(network_at(address, n), tables, i & INDEX, j & INDEX)


def _by_column(
    address: int, n: int, features: int, columns: int, i: int, j: int, out: int
) -> float:
    return _chain(network_at(address, n), features, columns, i & INDEX, j & INDEX, out)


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


def _alone(functions: Functions) -> Callable[..., float]:
    return jitted(*functions)


_KINDS: dict[str, tuple[Any, Callable[[Functions], Callable[..., float]]]] = {
    "statistic": (_statistic, _alone),
    "whole row": (_whole_row, _alone),
    "others row": (_others_row, _alone),
    "near row": (_near_row, _alone),
    "own row": (_own_row, _alone),
    "appeal": (_appeal, _alone),
    "pair": (_for_pair, _pair_chain),
    "value": (_for_agent, _value_chain),
    "statistics": (_by_column, _column_chain),
}


@functools.cache
def fuse(kind: str, functions: Functions, cache_key: str) -> Any:
    """One function for all of `functions`. `cache_key` names it in the cache on disk."""
    template, chain = _KINDS[kind]
    return addressable(
        with_globals(template, kind.replace(" ", "_"), _chain=chain(functions)), cache_key
    )


def compiled_alone(kind: str, function: Callable[..., float]) -> Callable[..., float]:
    """One term's function, compiled as kernels call it, to compare with its Python self."""
    entry, out = fuse(kind, (function,), code_key(function)), np.empty(1)

    def evaluate(net: Network, x: Array, *agents: int) -> float:
        last = agents if kind == "pair" else (*agents, out.ctypes.data)
        return entry(net.buffer.ctypes.data, net.size, x.ctypes.data, *last)

    return evaluate
