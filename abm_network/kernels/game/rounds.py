"""The compiled engine: the rounds of the meeting game."""

import math

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, kernel, routine
from abm_network.kernels.game.meetings import build_tree, change_link, draw_pair, playing_leaf
from abm_network.kernels.game.scores import (
    WAITING_STRIDE,
    score_decision,
    score_meeting,
    score_waiting,
)
from abm_network.kernels.game.variables import (
    Variables,
    open_variables,
    rate_of,
    record_variables,
    renew_tables,
    step_behaviour,
)
from abm_network.kernels.native.group import (
    AFTER,
    CHANCE,
    DRAW,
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
from abm_network.kernels.native.memory import Addresses, generator_at
from abm_network.kernels.native.vectors import log_ratio_is_below
from abm_network.kernels.network import load, store
from abm_network.kernels.numerics import (
    COIN,
    LOGISTIC,
    NO_SHOCKS,
    checked_utility,
    dot,
    expected_shock,
    link_chance,
    step_chance,
)
from abm_network.runtime.arrays import Array


@inlined
def _wants(
    group: Group,
    work: Workspace,
    i: int,
    j: int,
    rng: np.random.Generator,
    score: Array,
    shocks_of_links: Array,
) -> bool:
    shocks, uniform = group.rules.shocks, rng.random()
    if group.rules.own_chance:
        chance = ask(group, group.rules.own_chance, CHANCE, i, j)
        if len(shocks_of_links):
            shocks_of_links[i * group.net.size + j] = expected_shock(shocks, chance)
        return uniform < chance
    value = checked_utility(gain(group, i, j))
    if shocks == LOGISTIC:
        wanted = log_ratio_is_below(uniform, 1.0 - uniform, value)
    else:
        wanted = uniform < link_chance(shocks, value, as_int(group.net.links[i, j]))
    if len(score):
        score_decision(group, work, i, j, value, wanted, rng, score)
    if len(shocks_of_links) and (wanted or shocks == COIN):
        shocks_of_links[i * group.net.size + j] = expected_shock(
            shocks, link_chance(shocks, value, as_int(0))
        )
    return wanted


@routine
def _prefers(group: Group, i: int, j: int) -> bool:
    """Whether i wants the link, shocks aside."""
    if group.rules.own_chance and group.rules.shocks == NO_SHOCKS:
        return ask(group, group.rules.own_chance, CHANCE, i, j) > 0.5
    linked = as_int(group.net.links[i, j])
    return link_chance(as_int(NO_SHOCKS), checked_utility(gain(group, i, j)), linked) > 0.5


@routine
def _is_nash(group: Group) -> bool:
    for i in range(group.net.size):
        for j in range(group.net.size):
            if i != j and may_change(group, i, j):
                wanted = _prefers(group, i, j) and (
                    not group.rules.consent or _prefers(group, j, i)
                )
                if wanted != group.net.links[i, j]:
                    return False
    return True


@routine
def _stepping(group: Group, variables: Variables) -> tuple[float, float]:
    """The chance that a behaviour's step comes before the next meeting, and their total rate."""
    total = 0.0
    for variable in range(1, len(variables.rates)):
        total += rate_of(variables, variable)
    return step_chance(math.log(total), group.net.size - 1), total


@routine
def _step_behaviours(
    group: Group, design: Design, variables: Variables, rng: np.random.Generator, score: Array
) -> bool:
    """The steps that follow a round, of which one is due. It says whether any feature moved."""
    (chance, total), has_moved = _stepping(group, variables), False
    while True:
        i, variable = as_int(rng.random() * group.net.size), 1
        left = rng.random() * total if len(variables.rates) > 2 else 0.0
        while variable + 1 < len(variables.rates) and left >= rate_of(variables, variable):
            left, variable = left - rate_of(variables, variable), variable + 1
        moved = step_behaviour(group, design, variables, variable - 1, i, rng.random(), score)
        if moved >= -1 and len(variables.factors):
            renew_tables(group, design, variables, moved)
            has_moved = True
        if len(score):
            score[variables.rates[variable]] += 1
            _score_races(variables, chance / total, score)
        if not rng.random() < chance:
            return has_moved


@routine
def _score_races(variables: Variables, exposure: float, score: Array) -> None:
    for variable in range(1, len(variables.rates)):
        score[variables.rates[variable]] -= exposure * rate_of(variables, variable)


@routine
def _play_rounds(
    group: Group,
    design: Design,
    work: Workspace,
    variables: Variables | None,
    shift: float,
    rounds: int,
    rng: np.random.Generator,
    log: Array,
    score: Array,
    shocks_of_links: Array,
) -> float:
    net, rules = group.net, group.rules
    leaf, offset = playing_leaf(group), int(rng.random() * WAITING_STRIDE) if len(score) else 0
    stepping, is_due = 0.0, False
    if variables is not None:
        stepping, total = _stepping(group, variables)
        if len(score):
            _score_races(variables, rounds * stepping / total, score)
    for index in range(rounds):
        if rules.own_draw:
            i, j = divmod(as_int(ask(group, rules.own_draw, DRAW, 0, 0)), net.size)
        else:
            i, j = draw_pair(group, work.tree, leaf, rng.random())
        if may_change(group, i, j):
            linked, asked, other = True, i, j
            for side in range(1 + rules.consent):
                wanted = _wants(group, work, asked, other, rng, score, shocks_of_links)
                linked &= wanted | (side == 1) & (rules.shocks == COIN)
                asked, other = other, asked
        else:
            linked = net.links[i, j] != 0
        if variables is not None:
            is_due = rng.random() < stepping
        if len(score):
            if (index + offset) % WAITING_STRIDE == 0:
                score_waiting(group, work, leaf, as_int(WAITING_STRIDE), stepping, rng, score)
            changes = (linked != net.links[i, j]) | is_due
            score_meeting(group, work, leaf, i, j, changes, rng, score)
        if index < len(log):
            log[index, 0], log[index, 1], log[index, 2] = i, j, linked
        if linked != net.links[i, j]:
            shift = change_link(group, work, leaf, shift, i, j)
        if variables is not None:  # noqa: SIM102, since numba can then leave this out
            if is_due and _step_behaviours(group, design, variables, rng, score):
                shift = build_tree(group, work.tree, leaf) if variables.move_meetings else shift
        if rules.after_round and ask(group, rules.after_round, AFTER, i, j) and leaf:
            shift = build_tree(group, work.tree, leaf)
    return shift


@kernel
def play(
    design: Design,
    rules: Rules,
    work: Workspace,
    variables: Variables | None,
    thetas: Array,
    starts: Array,
    stops: Array,
    until_nash: bool,
    generator: Addresses,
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
    rng = generator_at(generator)
    for draw in range(len(thetas)):
        first = as_int(0)
        for index in range(len(design.sizes)):
            group = open_group(design, rules, work, index)
            n, shocks_of_links = group.net.size, link_shocks[cells_of(design, index)]
            load(group.net, starts[min(draw, len(starts) - 1)][cells_of(design, index)])
            if variables is not None:
                open_variables(design, variables, thetas[draw], index, first)
            set_parameters(group, design, thetas[draw])
            leaf = playing_leaf(group)
            shift = build_tree(group, work.tree, leaf) if n > 1 and leaf else 0.0
            played, score = 0, scores[draw, index] if len(scores) else work.numbers[:0]
            for snapshot in range(stops.shape[2]):
                stop = stops[min(draw, len(stops) - 1), index, snapshot]
                while played < stop and n > 1:
                    rounds = stop - played
                    if until_nash:
                        if _is_nash(group):
                            break
                        rounds = min(rounds, n * (n - 1))
                    shift = _play_rounds(
                        group,
                        design,
                        work,
                        variables,
                        shift,
                        rounds,
                        rng,
                        log,
                        score,
                        shocks_of_links,
                    )
                    played += rounds
                store(group.net, networks[draw, snapshot][cells_of(design, index)])
                if variables is not None:
                    record_variables(variables, n, draw * stops.shape[2] + snapshot)
                if rules.service:
                    ask(group, rules.service, RECORD, draw * stops.shape[2] + snapshot, 0)
                for i in range(n if len(shocks_of_links) else 0):
                    agent_shocks[snapshot, first + i] = dot(
                        group.net.links[i], shocks_of_links[i * n :]
                    )
            first += n
            if n > 1:
                stepping = 0.0 if variables is None else _stepping(group, variables)[0]
                score_waiting(group, work, leaf, as_int(1), stepping, rng, score)


@kernel
def mark_nash(
    design: Design, rules: Rules, work: Workspace, theta: Array, cells: Array, stable: Array
) -> None:
    for index in range(len(design.sizes)):
        group = open_group(design, rules, work, index)
        load(group.net, cells[cells_of(design, index)])
        set_parameters(group, design, theta)
        stable[index] = _is_nash(group)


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
        load(group.net, links[cells_of(design, index)])
        set_parameters(group, design, theta)
        if n > 1 and not rules.gain:
            build_tree(group, work.tree, first_leaf(n))
        for cell in range(n * n):
            if wanted[start + cell] and rules.gain and rules.own_chance:
                out[start + cell] = ask(group, rules.own_chance, CHANCE, cell // n, cell % n)
            elif wanted[start + cell] and rules.gain:
                value = gain(group, cell // n, cell % n)
                out[start + cell] = link_chance(rules.shocks, value, as_int(links[start + cell]))
            elif wanted[start + cell]:
                out[start + cell] = work.tree[0, first_leaf(n) + cell] / work.tree[0, 1]


@kernel
def expected_shocks(shocks: int, chances: Array, out: Array) -> None:
    for cell in range(len(chances)):
        out[cell] = expected_shock(shocks, chances[cell])
