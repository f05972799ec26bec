"""The compiled engine: the rounds of the meeting game."""

import math

import numpy as np

from abm_network.kernels.compiling import inlined, kernel, routine
from abm_network.kernels.game.meetings import build_tree, draw_pair, update_tree
from abm_network.kernels.native.group import (
    Board,
    Design,
    Rules,
    Workspace,
    cells_of,
    first_leaf,
    gain,
    open_board,
    set_parameters,
    utility,
)
from abm_network.kernels.network import load, store, toggle
from abm_network.kernels.numerics import COIN, LOGISTIC, NO_SHOCKS, link_chance
from abm_network.runtime.arrays import Array


@routine
def _joint_gain(board: Board, work: Workspace, i: int, j: int) -> float:
    """What i gains from an undirected link with j."""
    before = utility(board, i, work.numbers)
    toggle(board.net, i, j)
    toggle(board.net, j, i)
    after = utility(board, i, work.numbers)
    toggle(board.net, i, j)
    toggle(board.net, j, i)
    return before - after if board.net.links[i, j] else after - before


@inlined
def _wants(board: Board, work: Workspace, shocks: int, uniform: float, i: int, j: int) -> bool:
    # The logistic shock does not wait for the gain, so the processor works out both at once.
    shock = math.log(uniform / (1.0 - uniform)) if shocks == LOGISTIC else 0.0
    value = _joint_gain(board, work, i, j) if board.rules.consent else gain(board, i, j)
    if math.isnan(value):
        raise FloatingPointError("a utility term gave a value that is not a number")
    if shocks == LOGISTIC:
        return shock < value
    return uniform < link_chance(shocks, value, board.net.links[i, j])


@routine
def _is_nash(board: Board, work: Workspace) -> bool:
    n = board.net.size
    for i in range(n):
        for j in range(n):
            if i != j:
                wanted = _wants(board, work, NO_SHOCKS, 0.5, i, j)
                if board.rules.consent:
                    wanted &= _wants(board, work, NO_SHOCKS, 0.5, j, i)
                if wanted != board.net.links[i, j]:
                    return False
    return True


@routine
def _play_rounds(
    board: Board, work: Workspace, shift: float, rounds: int, rng: np.random.Generator, log: Array
) -> float:
    net, rules = board.net, board.rules
    leaf = first_leaf(net.size)
    for index in range(rounds):
        i, j = draw_pair(work.tree, leaf, net.size, rng.random())
        linked = _wants(board, work, rules.shocks, rng.random(), i, j)
        if rules.consent:
            agreed = _wants(board, work, rules.shocks, rng.random(), j, i)
            linked = linked and (agreed or rules.shocks == COIN)
        if index < len(log):
            log[index, 0], log[index, 1], log[index, 2] = i, j, linked
        if linked != net.links[i, j]:
            toggle(net, i, j)
            if rules.consent:
                toggle(net, j, i)
                shift = update_tree(board, work, leaf, shift, j, i)
            shift = update_tree(board, work, leaf, shift, i, j)
    return shift


@kernel
def play(
    design: Design,
    rules: Rules,
    work: Workspace,
    thetas: Array,
    starts: Array,
    stops: Array,
    until_nash: bool,
    rng: np.random.Generator,
    networks: Array,
    log: Array,
) -> None:
    """Play every group under every row of `thetas`.

    `networks[draw, snapshot]` gets the cells after `stops[draw, group, snapshot]` rounds.
    `starts` and `stops` may hold one row for all draws. `log`, unless it is empty, gets
    (i, j, linked) for the rounds of one group up to one stop.
    """
    for draw in range(len(thetas)):
        for group in range(len(design.sizes)):
            board = open_board(design, rules, work, group)
            n = board.net.size
            set_parameters(board, design, thetas[draw])
            load(board.net, starts[min(draw, len(starts) - 1)][cells_of(design, group)])
            shift = build_tree(board, work.tree, first_leaf(n)) if n > 1 else 0.0
            played = 0
            for snapshot in range(stops.shape[2]):
                stop = stops[min(draw, len(stops) - 1), group, snapshot]
                while played < stop and n > 1:
                    rounds = stop - played
                    if until_nash:
                        if _is_nash(board, work):
                            break
                        rounds = min(rounds, n * (n - 1))
                    shift = _play_rounds(board, work, shift, rounds, rng, log)
                    played += rounds
                store(board.net, networks[draw, snapshot][cells_of(design, group)])


@kernel
def mark_nash(
    design: Design, rules: Rules, work: Workspace, theta: Array, cells: Array, stable: Array
) -> None:
    for group in range(len(design.sizes)):
        board = open_board(design, rules, work, group)
        set_parameters(board, design, theta)
        load(board.net, cells[cells_of(design, group)])
        stable[group] = _is_nash(board, work)
