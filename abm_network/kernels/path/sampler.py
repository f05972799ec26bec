"""Resample the unseen order of link changes, given the parameters.

A path is a group's changes in order, and the gap spent in each network on the way: idle rounds
if their number is fixed, and a share of the period if it is Poisson. An update fills the gaps
with idle meetings, moves the full list, and drops the idle meetings again.
"""

import math
from typing import NamedTuple

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, kernel, routine
from abm_network.kernels.game.meetings import build_tree, change_link, draw_pair, playing_leaf
from abm_network.kernels.native.group import (
    Design,
    Group,
    Rules,
    Workspace,
    cells_of,
    open_group,
    set_parameters,
)
from abm_network.kernels.native.memory import Addresses, generator_at
from abm_network.kernels.network import INDEX, load
from abm_network.kernels.path.history import (
    CHANGES,
    History,
    appraise,
    index_meetings,
    is_change,
    toggle_mark,
)
from abm_network.kernels.path.moves import Listing, flip_outcomes, shift_changes
from abm_network.runtime.arrays import Array

_BLANK_SHARE = 0.25


class Paths(NamedTuple):
    """All groups' paths, end to end. Each has one entry for each network that it passes."""

    start: Array  # the first network's cells, with missing links filled in
    offsets: Array
    changes: Array  # the cell that changes on leaving each network; unused for the last
    gaps: Array


class Waves(NamedTuple):
    """The two waves between which the paths must run."""

    start_odds: Array  # prior odds of each starting link that is missing, and 0 elsewhere
    end: Array  # -1 where missing
    poisson: bool
    limit: int  # on nominations
    elsewhere: Array  # for each agent who named `limit`, how many are outside the group; or -1


@inlined
def _leave_blanks(events: Array, marks: Array, slot: int, rng: np.random.Generator) -> int:
    """Returns the next slot to use. Every arrangement of the blanks is equally likely."""
    while True:
        if slot + 2 >= len(events):
            raise MemoryError("the list of meetings outgrew its buffer")
        event = events[slot & INDEX]
        event["i"] = event["j"] = event["free"] = 0
        event["chance"] = 1.0
        marks[CHANGES, (slot & INDEX) >> 6] &= (np.int64(1) << (slot & 63)) - 1
        if rng.random() >= _BLANK_SHARE:
            return slot
        slot += 1


@routine
def _fill_in(
    group: Group,
    work: Workspace,
    history: History,
    changes: Array,
    gaps: Array,
    rate: float,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """List every meeting of a path. `rate` is 0 for fixed rounds. Returns (slots, shift)."""
    n, leaf, tree, events = group.net.size, playing_leaf(group), work.tree, history.events
    first_shift = shift = build_tree(group, tree, leaf) if leaf else 0.0
    slot, scale = _leave_blanks(events, history.marks, as_int(0), rng), 1.0
    for state in range(len(gaps)):
        # Poisson meetings are thinned to the idle ones; fixed ones are drawn until enough are.
        left, change = rate * gaps[state] if rate else gaps[state], False
        while not change:
            left -= rng.standard_exponential() if rate else 0.0
            change, event = left <= 0, events[slot & INDEX]
            event["total"] = tree[0, 1] * scale if leaf else 1.0
            if change and state + 1 == len(gaps):
                event["i"], event["j"] = 0, 1  # the closing entry is no blank
                break
            if change:
                i, j = divmod(changes[state], n)
            else:
                i, j = draw_pair(group, tree, leaf, rng.random())
            event["i"], event["j"], event["linked"] = i, j, group.net.links[i, j] ^ change
            event["weight"] = tree[0, (leaf + i * n + j) & INDEX] * scale if leaf else 1.0
            chance = appraise(group, event, i, j)
            if change:
                toggle_mark(history.marks, as_int(CHANGES), slot)
                shift = change_link(group, work, leaf, shift, i, j)
                scale = math.exp(shift - first_shift)
            if change or rng.random() < chance:
                slot = _leave_blanks(events, history.marks, slot + 1, rng)
                left -= not rate
    return slot, first_shift


@routine
def _drop_idle(
    history: History,
    length: int,
    n: int,
    poisson: bool,
    changes: Array,
    gaps: Array,
    rng: np.random.Generator,
) -> int:
    """Write the path of a list of meetings, and return the number of networks on it."""
    state, idle, total = 0, 0, 0.0
    for slot in range(length + 1):
        event = history.events[slot]
        if slot == length or is_change(history.marks, slot):
            if state >= len(gaps):
                raise MemoryError("the paths outgrew their buffer")
            gaps[state] = rng.standard_gamma(idle + 1.0) if poisson else idle
            changes[state] = event["i"] * n + event["j"]
            state, idle, total = state + 1, 0, total + gaps[state]
        else:
            idle += event["i"] != event["j"]
    for k in range(state if poisson else 0):
        gaps[k] /= total
    return state


@kernel
def update_paths(
    design: Design,
    rules: Rules,
    work: Workspace,
    history: History,
    waves: Waves,
    theta: Array,
    rates: Array,
    repeats: int,
    generator: Addresses,
    old: Paths,
    new: Paths,
) -> None:
    """Fill `new`, whose `start` is a copy of the old one. `rates` are each group's mean rounds."""
    rng = generator_at(generator)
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
            length, shift = _fill_in(
                group, work, history, changes, gaps[:states], rates[index], rng
            )
            index_meetings(group, history, length)
            for i in range(group.net.size):
                elsewhere = waves.elsewhere[first_agent + i]
                history.held[i] = -1 if elsewhere < 0 else elsewhere + group.net.out_degree[i]
            load(group.net, start)
            listing = Listing(length, shift, waves.limit)
            cursor = flip_outcomes(group, history, listing, start, odds, end, rng)
            shift_changes(group, history, listing, cursor, rng)
            states = _drop_idle(history, length, group.net.size, waves.poisson, changes, gaps, rng)
        new.offsets[index + 1] = new.offsets[index] + states
        first_agent += group.net.size
