"""The network sampler: Metropolis steps on the law proportional to exp Q."""

import math
from typing import NamedTuple

import numpy as np

from abm_network.kernels.compiling import inlined, kernel, routine
from abm_network.kernels.native.group import (
    Design,
    Group,
    Rules,
    Workspace,
    add_statistics,
    cells_of,
    gain,
    is_constrained,
    may_change,
    open_group,
    set_parameters,
)
from abm_network.kernels.native.memory import Addresses, generator_at
from abm_network.kernels.native.vectors import log_ratio_is_below
from abm_network.kernels.network import load, store, toggle
from abm_network.kernels.numerics import checked_utility, fill, naming_odds
from abm_network.runtime.arrays import Array


class Proposal(NamedTuple):
    """`tie_no_tie` offers to add or to drop a link equally often, which suits sparse networks."""

    tie_no_tie: bool
    invert: bool


@inlined
def _random_pair(n: int, uniform: float) -> tuple[int, int]:
    scaled = uniform * n
    i = int(scaled)
    j = int((scaled - i) * (n - 1))
    return i, j + (j >= i)


@inlined
def _accept(log_ratio: float, there: float, back: float, rng: np.random.Generator) -> bool:
    """`there` and `back` are in proportion to the chances of offering the move and its reverse."""
    return log_ratio_is_below(rng.random() * there, back, checked_utility(log_ratio))


@routine
def _toggle_steps(group: Group, steps: int, rng: np.random.Generator) -> None:
    net = group.net
    for _ in range(steps):
        i, j = _random_pair(net.size, rng.random())
        log_ratio = gain(group, i, j) * (1 - 2 * net.links[i, j])
        if _accept(log_ratio, 1.0, 1.0, rng) and may_change(group, i, j):
            toggle(group.net, i, j)


@routine
def _tie_no_tie_steps(group: Group, ties: Array, steps: int, rng: np.random.Generator) -> None:
    net = group.net
    pairs = net.size * (net.size - 1)
    count = 0
    for i in range(net.size):
        for j in range(net.size):
            ties[count, 0], ties[count, 1] = i, j
            count += net.links[i, j]
    for _ in range(steps):
        # Both offers are worked out and one is kept by arithmetic, since a branch would be a guess.
        uniform = 2.0 * rng.random()
        dropping = int(uniform)
        uniform -= dropping
        i, j = _random_pair(net.size, uniform)
        place = int(uniform * count)
        listed = dropping * (count > 0)
        i += listed * (ties[place, 0] - i)
        j += listed * (ties[place, 1] - j)
        offered = net.links[i, j] == dropping
        back = float(pairs + dropping * (count - pairs))
        there = float(count + 1 + dropping * (pairs - count - 1))
        log_ratio = gain(group, i, j) * (1 - 2 * dropping)
        if (_accept(log_ratio, there, back, rng) & offered) and may_change(group, i, j):
            toggle(group.net, i, j)
            last = count - dropping
            ties[count, 0], ties[count, 1] = i, j
            place = place if dropping else count
            ties[place, 0], ties[place, 1] = ties[last, 0], ties[last, 1]
            count += 1 - 2 * dropping


@routine
def _invert(group: Group) -> float:
    """Reverse every link, and return the change in Q."""
    net, change = group.net, 0.0
    for i in range(net.size):
        for j in range(net.size):
            if i != j:
                change += gain(group, i, j) * (1 - 2 * net.links[i, j])
                toggle(group.net, i, j)
    return change


@routine
def _walk(
    group: Group, proposal: Proposal, ties: Array, steps: int, rng: np.random.Generator
) -> None:
    n = group.net.size
    # Inverting costs about n^3, so its chance falls to keep its share of the time small.
    invert_chance = min(0.01, 0.1 / (n * n * n))
    while steps > 0 and n > 1:
        run = steps
        if proposal.invert and not is_constrained(group):
            run = min(run, int(math.log1p(-rng.random()) / math.log1p(-invert_chance)))
        if proposal.tie_no_tie:
            _tie_no_tie_steps(group, ties, run, rng)
        else:
            _toggle_steps(group, run, rng)
        steps -= run + 1
        if steps >= 0 and not _accept(_invert(group), 1.0, 1.0, rng):
            _invert(group)


@routine
def _add_difference(
    group: Group, work: Workspace, meeting_parameters: int, start: Array, difference: Array
) -> None:
    """Walk the network back to `start`, adding t(network) - t(start) to `difference`."""
    net, n = group.net, group.net.size
    for i in range(n):
        for j in range(n):
            if net.links[i, j] != start[i * n + j]:
                fill(work.numbers, 0.0)
                add_statistics(group, i, j, work.numbers)
                sign = 2 * net.links[i, j] - 1
                for parameter in range(meeting_parameters, len(difference)):
                    difference[parameter] += sign * work.numbers[parameter]
                toggle(group.net, i, j)


@kernel
def walk_networks(
    design: Design,
    rules: Rules,
    work: Workspace,
    proposal: Proposal,
    ties: Array,
    theta: Array,
    start: Array,
    stops: Array,
    generator: Addresses,
    networks: Array,
    difference: Array,
) -> None:
    """Set `networks[snapshot]` to the cells after `stops[group, snapshot]` steps from `start`.

    Unless `difference` is empty, t(last network) - t(start) is added to it.
    """
    rng = generator_at(generator)
    for index in range(len(design.sizes)):
        group = open_group(design, rules, work, index)
        set_parameters(group, design, theta)
        load(group.net, start[cells_of(design, index)])
        taken = 0
        for snapshot in range(stops.shape[1]):
            _walk(group, proposal, ties, stops[index, snapshot] - taken, rng)
            taken = stops[index, snapshot]
            store(group.net, networks[snapshot][cells_of(design, index)])
        if len(difference):
            _add_difference(
                group, work, design.meeting_parameters, start[cells_of(design, index)], difference
            )


@kernel
def impute_links(
    design: Design,
    rules: Rules,
    work: Workspace,
    theta: Array,
    missing: Array,
    elsewhere: Array,
    limit: int,
    generator: Addresses,
    cells: Array,
) -> None:
    """One Gibbs sweep over the cells listed in `missing`, which is sorted.

    For each, `elsewhere` is -1 unless its sender named `limit`, and then those outside the group.
    """
    k, rng = 0, generator_at(generator)
    for index in range(len(design.sizes)):
        start, stop = design.cell_starts[index], design.cell_starts[index + 1]
        if k == len(missing) or missing[k] >= stop:
            continue
        group = open_group(design, rules, work, index)
        set_parameters(group, design, theta)
        load(group.net, cells[cells_of(design, index)])
        while k < len(missing) and missing[k] < stop:
            i, j = divmod(missing[k] - start, group.net.size)
            against = math.exp(-gain(group, i, j))
            if elsewhere[k] >= 0:
                others = elsewhere[k] + group.net.out_degree[i] - group.net.links[i, j]
                against /= naming_odds(others, limit)
            linked = rng.random() * (1.0 + against) < 1.0
            if linked != group.net.links[i, j] and may_change(group, i, j):
                toggle(group.net, i, j)
            k += 1
        store(group.net, cells[cells_of(design, index)])
