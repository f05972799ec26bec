"""The compiled engine: the rounds of the meeting game."""

import math

import numpy as np

from abm_network.kernels.compiling import inlined, kernel, routine
from abm_network.kernels.game.meetings import build_tree, change_link, draw_pair, playing_leaf
from abm_network.kernels.game.scores import score_decision, score_meeting, score_waiting
from abm_network.kernels.native.group import (
    AFTER,
    CHANCE,
    RECORD,
    Design,
    Group,
    Rules,
    Workspace,
    ask,
    cells_of,
    first_leaf,
    gain,
    may_change,
    open_group,
    set_parameters,
)
from abm_network.kernels.network import load, store
from abm_network.kernels.numerics import COIN, LOGISTIC, NO_SHOCKS, expected_shock, link_chance
from abm_network.runtime.arrays import Array


@inlined
def _wants(
    group: Group,
    work: Workspace,
    shocks: int,
    uniform: float,
    i: int,
    j: int,
    score: Array,
    luck: Array,
) -> bool:
    if group.rules.own_chance and shocks == group.rules.shocks:
        chance = ask(group, group.rules.own_chance, CHANCE, i, j)
        if len(luck):
            luck[i * group.net.size + j] = expected_shock(shocks, chance)
        return uniform < chance
    # The logistic shock does not wait for the gain, so the processor works out both at once.
    shock = math.log(uniform / (1.0 - uniform)) if shocks == LOGISTIC else 0.0
    value = gain(group, i, j)
    if math.isnan(value):
        raise FloatingPointError("a utility term gave a value that is not a number")
    if shocks == LOGISTIC:
        wanted = shock < value
    else:
        wanted = uniform < link_chance(shocks, value, group.net.links[i, j])
    if len(score):
        score_decision(group, work, i, j, value, wanted, score)
    if len(luck) and (wanted or shocks == COIN):
        luck[i * group.net.size + j] = expected_shock(shocks, link_chance(shocks, value, 0))
    return wanted


@routine
def _is_nash(group: Group, work: Workspace) -> bool:
    n, nothing = group.net.size, work.numbers[:0]
    for i in range(n):
        for j in range(n):
            if i != j and may_change(group, i, j):
                wanted = _wants(group, work, NO_SHOCKS, 0.5, i, j, nothing, nothing)
                if group.rules.consent:
                    wanted &= _wants(group, work, NO_SHOCKS, 0.5, j, i, nothing, nothing)
                if wanted != group.net.links[i, j]:
                    return False
    return True


@routine
def _play_rounds(
    group: Group,
    work: Workspace,
    shift: float,
    rounds: int,
    rng: np.random.Generator,
    log: Array,
    score: Array,
    luck: Array,
) -> float:
    net, rules = group.net, group.rules
    leaf = playing_leaf(group)
    for index in range(rounds):
        i, j = draw_pair(work.tree, leaf, net.size, rng.random())
        if may_change(group, i, j):
            linked = _wants(group, work, rules.shocks, rng.random(), i, j, score, luck)
            if rules.consent:
                agreed = _wants(group, work, rules.shocks, rng.random(), j, i, score, luck)
                linked = linked and (agreed or rules.shocks == COIN)
        else:
            linked = net.links[i, j] != 0
        if len(score):
            score_waiting(group, work, leaf, rng, score)
            score_meeting(group, work, leaf, i, j, linked != net.links[i, j], rng, score)
        if index < len(log):
            log[index, 0], log[index, 1], log[index, 2] = i, j, linked
        if linked != net.links[i, j]:
            shift = change_link(group, work, leaf, shift, i, j)
        if rules.after_round and ask(group, rules.after_round, AFTER, i, j) and leaf:
            shift = build_tree(group, work.tree, leaf)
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
    scores: Array,
    link_shocks: Array,
    agent_shocks: Array,
) -> None:
    """Play every group under every row of `thetas`.

    `networks[draw, snapshot]` gets the cells after `stops[draw, group, snapshot]` rounds.
    `starts` and `stops` may hold one row for all draws. `log`, unless it is empty, gets
    (i, j, linked) for the rounds of one group up to one stop. `scores[draw, group]`, unless it
    is empty, has the history's score added. `link_shocks`, unless it is empty, follows the
    expected shock of each link of one draw, and `agent_shocks[snapshot]` gets each agent's sum.
    """
    for draw in range(len(thetas)):
        first = 0
        for index in range(len(design.sizes)):
            group = open_group(design, rules, work, index)
            n, luck = group.net.size, link_shocks[cells_of(design, index)]
            set_parameters(group, design, thetas[draw])
            load(group.net, starts[min(draw, len(starts) - 1)][cells_of(design, index)])
            leaf = playing_leaf(group)
            shift = build_tree(group, work.tree, leaf) if n > 1 and leaf else 0.0
            played, score = 0, scores[draw, index] if len(scores) else work.numbers[:0]
            for snapshot in range(stops.shape[2]):
                stop = stops[min(draw, len(stops) - 1), index, snapshot]
                while played < stop and n > 1:
                    rounds = stop - played
                    if until_nash:
                        if _is_nash(group, work):
                            break
                        rounds = min(rounds, n * (n - 1))
                    shift = _play_rounds(group, work, shift, rounds, rng, log, score, luck)
                    played += rounds
                store(group.net, networks[draw, snapshot][cells_of(design, index)])
                if rules.service:
                    ask(group, rules.service, RECORD, draw * stops.shape[2] + snapshot, 0)
                for i in range(n if len(luck) else 0):
                    agent_shocks[snapshot, first + i] = group.net.sum_over_friends(i, luck[i * n :])
            first += n
            if n > 1:
                score_waiting(group, work, leaf, rng, score)


@kernel
def mark_nash(
    design: Design, rules: Rules, work: Workspace, theta: Array, cells: Array, stable: Array
) -> None:
    for index in range(len(design.sizes)):
        group = open_group(design, rules, work, index)
        set_parameters(group, design, theta)
        load(group.net, cells[cells_of(design, index)])
        stable[index] = _is_nash(group, work)


@kernel
def pair_chances(
    design: Design,
    rules: Rules,
    work: Workspace,
    theta: Array,
    links: Array,
    wanted: Array,
    out: Array,
) -> None:
    """For the `wanted` cells: the sender's chance of wanting the link, if `rules` has the gain.

    If it has not, the pair's chance of meeting in a round.
    """
    for index in range(len(design.sizes)):
        group = open_group(design, rules, work, index)
        n, start = group.net.size, design.cell_starts[index]
        set_parameters(group, design, theta)
        load(group.net, links[cells_of(design, index)])
        if n > 1 and not rules.gain:
            build_tree(group, work.tree, first_leaf(n))
        for cell in range(n * n):
            if wanted[start + cell] and rules.gain and rules.own_chance:
                out[start + cell] = ask(group, rules.own_chance, CHANCE, cell // n, cell % n)
            elif wanted[start + cell] and rules.gain:
                value = gain(group, cell // n, cell % n)
                out[start + cell] = link_chance(rules.shocks, value, links[start + cell])
            elif wanted[start + cell]:
                out[start + cell] = work.tree[0, first_leaf(n) + cell] / work.tree[0, 1]


@kernel
def expected_shocks(shocks: int, chances: Array, out: Array) -> None:
    for cell in range(len(chances)):
        out[cell] = expected_shock(shocks, chances[cell])
