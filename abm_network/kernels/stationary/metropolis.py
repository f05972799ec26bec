"""The network sampler: Metropolis steps on the law proportional to exp Q."""

import math
from typing import Any, NamedTuple

import numpy as np

from abm_network.kernels.compiling import inlined, kernel, routine
from abm_network.kernels.native.group import (
    Board,
    Design,
    Rules,
    Workspace,
    add_statistics,
    cells_of,
    gain,
    open_board,
    set_parameters,
)
from abm_network.kernels.network import load, store, toggle
from abm_network.kernels.numerics import fill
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
def _accept(threshold: float, log_ratio: float) -> bool:
    """Callers take the threshold's log first, so that the processor overlaps it with the gain."""
    if math.isnan(log_ratio):
        raise FloatingPointError("a utility term gave a value that is not a number")
    return threshold < log_ratio


@inlined
def _flip(board: Board, i: int, j: int) -> None:
    """Keeping the neighbour lists is most of a toggle's cost, so skip it if no gain reads them."""
    net = board.net
    if board.rules.gain_reads_lists:
        toggle(net, i, j)
    else:
        step = 1 - 2 * net.links[i, j]
        net.links[i, j] += step
        net.out_degree[i] += step
        net.in_degree[j] += step


@routine
def _toggle_steps(board: Board, steps: int, rng: np.random.Generator) -> None:
    net = board.net
    for _ in range(steps):
        i, j = _random_pair(net.size, rng.random())
        if _accept(math.log(rng.random()), gain(board, i, j) * (1 - 2 * net.links[i, j])):
            _flip(board, i, j)


@routine
def _tie_no_tie_steps(board: Board, ties: Array, steps: int, rng: np.random.Generator) -> None:
    net = board.net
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
        factor = (pairs + dropping * (count - pairs)) / (count + 1 + dropping * (pairs - count - 1))
        if (
            _accept(math.log(rng.random() / factor), gain(board, i, j) * (1 - 2 * dropping))
            & offered
        ):
            _flip(board, i, j)
            last = count - dropping
            ties[count, 0], ties[count, 1] = i, j
            place = place if dropping else count
            ties[place, 0], ties[place, 1] = ties[last, 0], ties[last, 1]
            count += 1 - 2 * dropping


@routine
def _invert(board: Board) -> float:
    """Reverse every link, and return the change in Q."""
    net, change = board.net, 0.0
    for i in range(net.size):
        for j in range(net.size):
            if i != j:
                change += gain(board, i, j) * (1 - 2 * net.links[i, j])
                _flip(board, i, j)
    return change


@routine
def _walk(
    board: Board, proposal: Proposal, ties: Array, steps: int, rng: np.random.Generator
) -> None:
    n = board.net.size
    # Inverting costs about n^3, so its chance falls to keep its share of the time small.
    invert_chance = min(0.01, 0.1 / (n * n * n))
    while steps > 0 and n > 1:
        run = steps
        if proposal.invert:
            run = min(run, int(math.log1p(-rng.random()) / math.log1p(-invert_chance)))
        if proposal.tie_no_tie:
            _tie_no_tie_steps(board, ties, run, rng)
        else:
            _toggle_steps(board, run, rng)
        steps -= run + 1
        if steps >= 0 and not _accept(math.log(rng.random()), _invert(board)):
            _invert(board)


@routine
def _add_difference(
    board: Board, work: Workspace, meeting_parameters: int, start: Array, difference: Array
) -> None:
    """Walk the network back to `start`, adding t(network) - t(start) to `difference`."""
    net, n = board.net, board.net.size
    for i in range(n):
        for j in range(n):
            if net.links[i, j] != start[i * n + j]:
                fill(work.numbers, 0.0)
                add_statistics(board, i, j, work.numbers)
                sign = 2 * net.links[i, j] - 1
                for parameter in range(meeting_parameters, len(difference)):
                    difference[parameter] += sign * work.numbers[parameter]
                _flip(board, i, j)


@routine
def walk_networks(
    design: Design,
    rules: Rules,
    work: Workspace,
    proposal: Proposal,
    ties: Array,
    theta: Array,
    start: Array,
    stops: Array,
    rng: np.random.Generator,
    networks: Array,
    difference: Array,
) -> None:
    """Set `networks[snapshot]` to the cells after `stops[group, snapshot]` steps from `start`.

    Unless `difference` is empty, t(last network) - t(start) is added to it.
    """
    for group in range(len(design.sizes)):
        board = open_board(design, rules, work, group)
        set_parameters(board, design, theta)
        load(board.net, start[cells_of(design, group)])
        taken = 0
        for snapshot in range(stops.shape[1]):
            _walk(board, proposal, ties, stops[group, snapshot] - taken, rng)
            taken = stops[group, snapshot]
            store(board.net, networks[snapshot][cells_of(design, group)])
        if len(difference):
            _add_difference(
                board, work, design.meeting_parameters, start[cells_of(design, group)], difference
            )


@kernel
def sample_networks(*arguments: Any) -> None:
    walk_networks(*arguments)


@routine
def impute_links(
    design: Design,
    rules: Rules,
    work: Workspace,
    theta: Array,
    missing: Array,
    rng: np.random.Generator,
    cells: Array,
) -> None:
    """One Gibbs sweep over the cells listed in `missing`, which is sorted."""
    k = 0
    for group in range(len(design.sizes)):
        start, stop = design.cell_starts[group], design.cell_starts[group + 1]
        if k == len(missing) or missing[k] >= stop:
            continue
        board = open_board(design, rules, work, group)
        set_parameters(board, design, theta)
        load(board.net, cells[cells_of(design, group)])
        while k < len(missing) and missing[k] < stop:
            i, j = divmod(missing[k] - start, board.net.size)
            linked = rng.random() * (1.0 + math.exp(-gain(board, i, j))) < 1.0
            if linked != board.net.links[i, j]:
                toggle(board.net, i, j)
            k += 1
        store(board.net, cells[cells_of(design, group)])
