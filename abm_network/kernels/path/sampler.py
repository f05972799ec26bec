"""Resample the unseen order of link changes, given the parameters.

A path is a group's changes in order, and the gap spent in each network on the way: idle rounds
if their number is fixed, and a share of the period if it is Poisson. An update fills the gaps
with idle meetings, moves the full list, and drops the idle meetings again.
"""

import math
from typing import NamedTuple

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, kernel, routine
from abm_network.kernels.dependence import affected_capacity
from abm_network.kernels.game.meetings import build_tree, change_link, draw_pair
from abm_network.kernels.native.group import (
    Design,
    Group,
    Rules,
    Workspace,
    cells_of,
    first_leaf,
    gain,
    open_group,
    set_parameters,
)
from abm_network.kernels.network import load
from abm_network.kernels.path.moves import (
    EVENT,
    History,
    appraise,
    flip_outcomes,
    shift_changes,
)
from abm_network.runtime.arrays import Array


class Paths(NamedTuple):
    """All groups' paths, end to end. Each has one entry for each network that it passes."""

    start: Array  # the first network's cells, with missing links filled in
    offsets: Array
    changes: Array  # the cell that changes on leaving each network; unused for the last
    gaps: Array


class Waves(NamedTuple):
    start_odds: Array  # prior odds of each starting link that is missing, and 0 elsewhere
    end: Array  # -1 where missing
    poisson: bool
    limit: int  # on nominations
    elsewhere: Array  # for each agent who named `limit`, how many are outside the group; or -1


class PathWorkspace(NamedTuple):
    events: Array
    proposed: Array
    touched: Array
    following: Array
    first_event: Array
    pairs: Array
    extra: Array
    held: Array


def new_path_workspace(design: Design, rules: Rules, events: int) -> PathWorkspace:
    n = int(design.sizes.max())
    listed = affected_capacity(rules.meeting_reads, n)
    return PathWorkspace(
        np.empty(events + 2, EVENT),
        np.empty(events + 2, EVENT),
        np.empty(events + 2, np.int64),
        np.empty(events + 2, np.int64),
        np.empty(n * n, np.int64),
        np.empty((listed, 2), np.int64),
        np.empty(listed),
        np.empty(n, np.int64),
    )


@inlined
def _record(
    group: Group, tree: Array, scale: float, events: Array, place: int, i: int, j: int, flip: int
) -> float:
    """Write a meeting of (i, j) that changes the link or not, and return that outcome's chance."""
    event = events[place]
    event["i"], event["j"], event["changed"] = i, j, flip
    event["linked"] = group.net.links[i, j] ^ flip
    event["weight"] = tree[0, first_leaf(group.net.size) + i * group.net.size + j] * scale
    event["total"] = tree[0, 1] * scale
    return appraise(group, event, i, j, gain(group, i, j), event["linked"])


@routine
def _fill_in(
    group: Group,
    work: Workspace,
    events: Array,
    changes: Array,
    gaps: Array,
    rate: float,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """List every meeting of a path. `rate` is 0 for fixed rounds. Returns (count, shift)."""
    n = group.net.size
    leaf = first_leaf(n)
    tree = work.tree
    first_shift = shift = build_tree(group, tree, leaf)
    count, scale = 0, 1.0
    for state in range(len(gaps)):
        # Poisson meetings are thinned to the idle ones; fixed ones are drawn until enough are.
        left = rate * gaps[state] - rng.standard_exponential() if rate else gaps[state]
        while left > 0:
            if count + len(gaps) + 1 >= len(events):
                raise MemoryError("the list of meetings outgrew its buffer")
            i, j = draw_pair(tree, leaf, n, rng.random())
            idle = rng.random() < _record(group, tree, scale, events, count, i, j, as_int(0))
            count += idle
            left -= rng.standard_exponential() if rate else idle
        if state + 1 < len(gaps):
            i, j = changes[state] // n, changes[state] % n
            _record(group, tree, scale, events, count, i, j, as_int(1))
            count += 1
            shift = change_link(group, work, leaf, shift, i, j)
            scale = math.exp(shift - first_shift)
    events[count]["total"] = tree[0, 1] * scale
    return count, first_shift


@routine
def _drop_idle(
    history: History, n: int, poisson: bool, changes: Array, gaps: Array, rng: np.random.Generator
) -> int:
    """Write the path of a list of meetings, and return the number of networks on it."""
    state = 0
    gaps[0] = 0.0
    for place in range(history.length):
        event = history.events[place]
        gaps[state] += rng.standard_exponential() if poisson else 1 - event["changed"]
        if event["changed"]:
            changes[state] = event["i"] * n + event["j"]
            state += 1
            gaps[state] = 0.0
    changes[state] = 0
    if poisson:
        gaps[state] += rng.standard_exponential()
        length = 0.0
        for k in range(state + 1):
            length += gaps[k]
        for k in range(state + 1):
            gaps[k] /= length
    return state + 1


@kernel
def update_paths(
    design: Design,
    rules: Rules,
    work: Workspace,
    space: PathWorkspace,
    waves: Waves,
    theta: Array,
    rates: Array,
    repeats: int,
    rng: np.random.Generator,
    old: Paths,
    new: Paths,
) -> None:
    """Fill `new`, whose `start` is a copy of the old one. `rates` are each group's mean rounds."""
    new.offsets[0] = first_agent = 0
    for index in range(len(design.sizes)):
        group = open_group(design, rules, work, index)
        set_parameters(group, design, theta)
        start, end = new.start[cells_of(design, index)], waves.end[cells_of(design, index)]
        odds = waves.start_odds[cells_of(design, index)]
        changes, gaps = new.changes[new.offsets[index] :], new.gaps[new.offsets[index] :]
        states = old.offsets[index + 1] - old.offsets[index]
        for state in range(states):
            changes[state] = old.changes[old.offsets[index] + state]
            gaps[state] = old.gaps[old.offsets[index] + state]
        for _ in range(repeats if group.net.size > 1 else 0):
            load(group.net, start)
            count, shift = _fill_in(
                group, work, space.events, changes, gaps[:states], rates[index], rng
            )
            for i in range(group.net.size):
                elsewhere = waves.elsewhere[first_agent + i]
                space.held[i] = -1 if elsewhere < 0 else elsewhere + group.net.out_degree[i]
            history = History(
                space.events,
                space.proposed,
                space.touched,
                count,
                shift,
                space.pairs,
                space.extra,
                waves.limit,
                space.held,
            )
            load(group.net, start)
            cursor = flip_outcomes(
                group, history, start, odds, end, space.following, space.first_event, rng
            )
            shift_changes(group, history, cursor, rng)
            if count >= len(gaps):
                raise MemoryError("the paths outgrew their buffer")
            states = _drop_idle(history, group.net.size, waves.poisson, changes, gaps, rng)
        new.offsets[index + 1] = new.offsets[index] + states
        first_agent += group.net.size
