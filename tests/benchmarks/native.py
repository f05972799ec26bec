"""What each device in `kernels/native` gains over plain numba."""

import functools
import math
import uuid
from typing import NamedTuple

import numba
import numpy as np
from common import school, side_by_side, timed

import abm_network as an
from abm_network.engines.compiled import CompiledEngine
from abm_network.kernels.game import rounds
from abm_network.kernels.native import vectors
from abm_network.kernels.native.network_type import network_in
from abm_network.kernels.native.terms import fuse

_bare = functools.partial(numba.njit, error_model="numpy")
_REPEATS = 200_000


def _gain(native, plain, *arguments):
    ours, theirs = side_by_side(*(functools.partial(own, *arguments) for own in (native, plain)))
    return f"{theirs / ours:.1f} times"


@_bare
def _tree_step(tree, uniforms):
    found = 0
    for uniform in uniforms:
        tree[0, found % 16] = uniform
        found = vectors.count_sums_up_to(tree, 0, uniform * vectors.running_sums(tree, 0))
    return found


@_bare
def _plain_tree_step(tree, uniforms):
    found = 0
    for uniform in uniforms:
        tree[0, found % 16], total = uniform, 0.0
        for k in range(16):
            total += tree[0, k]
            tree[1, k] = total
        found = 0
        for k in range(16):
            found += tree[1, k] <= uniform * total
    return found


@_bare
def _exponentials(values):
    vectors.exp_in_place(values.copy(), 0.0)


@_bare
def _plain_exponentials(values):
    values = values.copy()
    for k in range(len(values)):
        values[k] = math.exp(values[k])
    return values


@_bare
def _decisions(uniforms, gains):
    return sum([vectors.log_ratio_is_below(u, 1 - u, gains[k]) for k, u in enumerate(uniforms)])


@_bare
def _plain_decisions(uniforms, gains):
    return sum([math.log(u / (1 - u)) < gains[k] for k, u in enumerate(uniforms)])


@_bare
def _weigh_options(rows, odds):
    total, blocks, place = 0.0, len(odds) // vectors.BLOCK, np.int64(odds.ctypes.data)
    for _ in range(1000):
        odds[:] = 0
        for row in rows:
            vectors.add_blocks(place, np.int64(row.ctypes.data), 0.1, blocks)
        total += vectors.exp_blocks(place, blocks)
        for row in rows:
            total += vectors.dot_blocks(place, np.int64(row.ctypes.data), blocks)
    return total


@_bare(fastmath=True)
def _plain_weigh_options(rows, odds):
    total = 0.0
    for _ in range(1000):
        odds[:] = 0
        for row in rows:
            for j in range(len(odds)):
                odds[j] += 0.1 * row[j]
        for j in range(len(odds)):
            odds[j] = math.exp(odds[j])
            total += odds[j]
        for row in rows:
            for j in range(len(odds)):
                total += odds[j] * row[j]
    return total


def vector_instructions():
    rng = np.random.default_rng(0)
    tree = _gain(_tree_step, _plain_tree_step, np.ones((2, 16)), rng.random(_REPEATS))
    exp = _gain(_exponentials, _plain_exponentials, rng.normal(size=10_000))
    log = _gain(_decisions, _plain_decisions, rng.random(10_000), rng.normal(-2, 2, 10_000))
    turn = _gain(_weigh_options, _plain_weigh_options, rng.normal(size=(6, 56)), np.empty(56))
    return f"a step in the tree {tree}; exp {exp}; a decision {log}; an actor's odds {turn}"


class _Arrays(NamedTuple):
    links: np.ndarray
    friend_lists: np.ndarray
    admirer_lists: np.ndarray
    out_degree: np.ndarray
    in_degree: np.ndarray


@_bare
def _term(net, i, j):
    total = 0
    for k in range(net.out_degree[i]):
        total += net.links[k, j] * net.in_degree[k]
    return total


@_bare
def _visit(net, pairs):
    return sum([_term(net, i, j) for i, j in pairs])


@_bare
def _visit_buffer(buffer, size, pairs):
    return _visit(network_in(buffer, size), pairs)


def network_as_two_words():
    net, pairs = (
        an.Network(school(30, 4).matrix()),
        np.random.default_rng(0).integers(30, size=(_REPEATS, 2)),
    )
    arrays = _Arrays(*(getattr(net, name) for name in _Arrays._fields))
    return _gain(lambda: _visit_buffer(net.buffer, 30, pairs), lambda: _visit(arrays, pairs))


def terms_by_address():
    """A new game compiles its terms alone. Without addresses it would compile each kernel too."""
    game = an.Game(utility=an.Utility(direct=["const"], mutual=["const"], transitive=["const"]))
    engine = CompiledEngine(school(10), game)
    engine.finish(np.zeros((1, 3)), engine.data.links, np.array([[1]]), np.random.default_rng(0))
    changes, uncached = tuple(own.term.change for own in game.effects), uuid.uuid4().hex
    terms = timed(lambda: fuse("pair", changes, uncached))[0]
    again = numba.njit(rounds.play.py_func)
    kernel = timed(lambda: again.compile(rounds.play.signatures[0]))[0]
    return f"{terms:.1f} s to compile three terms, against {kernel:.1f} s more for the round alone"
