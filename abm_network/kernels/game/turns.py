"""The compiled engine for actor-oriented choice: in each round, one agent has a turn.

A score has an entry for each parameter, and then one for each variable's log rate. Unless the
rounds are slices of time, those only count the turns.
"""

import math

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, kernel, routine
from abm_network.kernels.game.options import Options, ask_actor, choose, open_options
from abm_network.kernels.game.variables import (
    SLICES,
    Variables,
    open_variables,
    record_variables,
    renew_speeds,
    score_time,
    score_turn,
    step_behaviour,
)
from abm_network.kernels.native.group import (
    AFTER,
    RECORD,
    Design,
    Group,
    Rules,
    Workspace,
    ask,
    cells_of,
    open_group,
    reverse_link,
    set_parameters,
)
from abm_network.kernels.native.memory import Addresses, generator_at
from abm_network.kernels.network import load, store
from abm_network.runtime.arrays import Array


@inlined
def _on_links(
    group: Group, options: Options, i: int, rng: np.random.Generator, score: Array
) -> int:
    if group.rules.own_chance:
        j = ask_actor(group, options, i)
    else:
        j = choose(group, options, i, rng.random(), score)
    if j != i:
        reverse_link(group, i, j)
    return j


@inlined
def _note(group: Group, log: Array, index: int, i: int, j: int) -> None:
    if index < len(log):
        log[index, 0], log[index, 1], log[index, 2] = i, j, i != j and group.net.links[i, j]
    if group.rules.after_round:
        ask(group, group.rules.after_round, AFTER, i, j)


@inlined
def _whose_turn(variables: Variables, n: int, target: float) -> tuple[int, int]:
    """The variable and the agent at this place on the running sum of the speeds."""
    speeds = variables.speeds
    for variable in range(len(speeds)):
        if not variables.is_timed:
            if target < n * speeds[variable, 0]:
                return variable, min(as_int(target / speeds[variable, 0]), n - 1)
            target -= n * speeds[variable, 0]
            continue
        for i in range(n):
            if target < speeds[variable, i]:
                return variable, i
            target -= speeds[variable, i]
    return len(speeds) - 1, n - 1


@routine
def _play_variables(
    group: Group,
    design: Design,
    options: Options,
    variables: Variables,
    rounds: int,
    rng: np.random.Generator,
    log: Array,
    score: Array,
) -> None:
    n, total = group.net.size, renew_speeds(group, variables)
    width, waited = 1 / (SLICES * n), 0.0
    idle = math.exp(-total * width)  # the chance that a whole slice has no turn
    for index in range(rounds):
        i, j, left, nothing = as_int(-1), as_int(-1), width, idle
        while True:
            if variables.is_timed:
                uniform = rng.random()
                if uniform <= nothing:
                    waited += left
                    break
                wait = -math.log(uniform) / total
                waited, left = waited + wait, left - wait
            variable, i = _whose_turn(variables, n, rng.random() * total)
            if len(score):
                score_turn(group, variables, variable, i, score)
                if variables.speeds_move:
                    score_time(group, variables, waited, score)
                    waited = 0.0
            if variable:
                j = i
                step_behaviour(group, design, variables, variable - 1, i, rng.random(), score)
            else:
                j = _on_links(group, options, i, rng, score)
            if not variables.is_timed:
                break
            if variables.speeds_move:
                total = renew_speeds(group, variables)
                idle = math.exp(-total * width)
            nothing = math.exp(-total * left)
        _note(group, log, index, i, j)
    if variables.is_timed and len(score):
        score_time(group, variables, waited, score)


@kernel
def play(
    design: Design,
    rules: Rules,
    work: Workspace,
    options: Options,
    variables: Variables | None,
    thetas: Array,
    starts: Array,
    stops: Array,
    generator: Addresses,
    networks: Array,
    log: Array,
    scores: Array,
) -> None:
    """As `rounds.play`. `variables` is None if the network is alone, with one rate for all."""
    rng = generator_at(generator)
    for draw in range(len(thetas)):
        first = as_int(0)
        for index in range(len(design.sizes)):
            group = open_group(design, rules, work, index)
            n = group.net.size
            load(group.net, starts[min(draw, len(starts) - 1)][cells_of(design, index)])
            if variables is not None:
                open_variables(design, variables, thetas[draw], index, first)
            if rules.service:
                set_parameters(group, design, thetas[draw])
            open_options(group, design, options, thetas[draw])
            played, score = 0, scores[draw, index] if len(scores) else work.numbers[:0]
            for snapshot in range(stops.shape[2]):
                rounds = (stops[min(draw, len(stops) - 1), index, snapshot] - played) * (n > 1)
                played, row = played + rounds, draw * stops.shape[2] + snapshot
                if variables is not None:
                    _play_variables(group, design, options, variables, rounds, rng, log, score)
                    record_variables(variables, n, row)
                else:
                    for number in range(rounds):
                        i = as_int(rng.random() * n)
                        _note(group, log, number, i, _on_links(group, options, i, rng, score))
                    if len(score):
                        score[len(score) - 1] += rounds
                store(group.net, networks[draw, snapshot][cells_of(design, index)])
                if rules.service:
                    ask(group, rules.service, RECORD, row, 0)
            first += n
