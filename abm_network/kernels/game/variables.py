"""Behaviours, and effects on rates, for either kind of choice.

Variable 0 is the network, and variable b + 1 is behaviour b. A behaviour is held in *steps* above
the lowest level of its scale. The features that read it are renewed whenever it moves.
"""

import math
from typing import NamedTuple

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, kernel, routine
from abm_network.kernels.native.group import Design, Group
from abm_network.kernels.native.memory import array_at, call
from abm_network.kernels.native.vectors import exp_in_place
from abm_network.kernels.numerics import checked_utility, fill, sum_of
from abm_network.runtime.arrays import Array

SLICES = 40  # for each agent in a period, where the total rate may move
STEADY, BY_OUT_DEGREE, BY_IN_DEGREE = -1, -2, -3  # what a weight follows, if it is no behaviour
LOWEST, TOP, WAY, SPAN, SIMILARITY = range(5)  # the lowest level is less the centre
_LARGEST_LOG, _MOST_TURNS = 50.0, 1e6


class Variables(NamedTuple):
    rates: Array  # for each variable, its log rate's place among the parameters
    effects: Array  # rows of (variable, term or 0 if on the rate, parameter, what it follows)
    weights: Array  # (effect, agent). What the effect follows is added.
    scales: Array  # (behaviour, group, LOWEST ... SIMILARITY)
    starts: Array  # (behaviour, agent), in steps
    factors: Array  # rows of (feature, its steady part, behaviour, whether averaged), by feature
    values: Array  # (factor, group, sender's steps, receiver's steps)
    ends: Array  # (snapshot, behaviour, agent): to be filled
    is_timed: bool  # whether some effect is on a rate
    speeds_move: bool  # whether such an effect follows a degree or a behaviour
    move_meetings: bool  # whether a feature of meetings reads a behaviour
    # The rest is scratch, for the group in play.
    first: Array  # its first agent, and nothing more
    theta: Array
    steps: Array  # (behaviour, agent)
    centred: Array  # the same, as terms read it
    known: Array  # all True
    speeds: Array  # (variable, agent): turns in a period
    numbers: Array  # (2, effects and one more)


@inlined
def weight_of(group: Group, variables: Variables, effect: int, i: int) -> float:
    weight, follows = (
        variables.weights[effect, variables.first[0] + i],
        variables.effects[effect, 3],
    )
    if follows >= 0:
        return weight + variables.steps[follows, i]
    if follows == STEADY:
        return weight
    return weight + (
        group.net.out_degree[i] if follows == BY_OUT_DEGREE else group.net.in_degree[i]
    )


@routine
def _mean_over_pairs(values: Array, steps: Array) -> float:
    total, n = 0.0, len(steps)
    for i in range(n):
        for j in range(n):
            total += values[steps[i], steps[j]] * (i != j)
    return total / max(n * (n - 1), 1)


@routine
def _renew_features(design: Design, variables: Variables, index: int, agent: int) -> int:
    """For the pairs that one agent is in, or with -1 for all. It returns which it did."""
    n, factors = design.sizes[index], variables.factors
    features = design.features[design.feature_count * design.cell_starts[index] :]
    for k in range(len(factors)):
        agent = -1 if factors[k, 3] else agent  # a mean over the group reaches every pair
    for k in range(len(factors)):
        is_first = k == 0 or factors[k, 0] != factors[k - 1, 0]
        target = features[factors[k, 0] * n * n :]
        source = features[factors[k, 1] * n * n :] if is_first else target
        values, steps = variables.values[k, index], variables.steps[factors[k, 2]][:n]
        if factors[k, 3]:
            mean = _mean_over_pairs(values, steps)
            for cell in range(n * n):
                target[cell] = source[cell] * mean
            continue
        for i in range(n):
            by_receiver = values[steps[i]]
            for j in range(n) if agent < 0 or agent == i else range(agent, agent + 1):
                pair = np.uint64(i * n + j)
                target[pair] = source[pair] * by_receiver[np.uint64(steps[j])]
    return agent


@routine
def renew_tables(group: Group, design: Design, variables: Variables, agent: int) -> None:
    """After `_renew_features`, for the same pairs."""
    n, columns = group.net.size, design.columns
    for k in range(len(columns) - 1):
        table = array_at(group.meeting_tables + 8 * columns[k, 0] * n * n, (n, n), np.float64)
        feature = array_at(group.features + 8 * columns[k, 1] * n * n, (n, n), np.float64)
        is_first, theta = k == 0 or columns[k, 0] != columns[k - 1, 0], variables.theta
        for i in range(n):
            for j in range(n) if agent < 0 or agent == i else range(agent, agent + 1):
                earlier = 0.0 if is_first else table[i, j]
                table[i, j] = earlier + theta[columns[k, 2]] * feature[i, j]


@routine
def _take_up(design: Design, variables: Variables, index: int, first: int) -> None:
    variables.first[0] = first
    for b in range(len(variables.starts)):
        for i in range(design.sizes[index]):
            variables.steps[b, i] = variables.starts[b, first + i]
            variables.centred[b, i] = variables.scales[b, index, LOWEST] + variables.steps[b, i]
    _renew_features(design, variables, index, as_int(-1))


@routine
def open_variables(
    design: Design, variables: Variables, theta: Array, index: int, first: int
) -> None:
    """Before the group's tables are made. `first` is its first agent."""
    for k in range(len(theta)):
        variables.theta[k] = theta[k] + (design.offsets[index, k] if len(design.offsets) else 0.0)
    _take_up(design, variables, index, first)


@routine
def record_variables(variables: Variables, n: int, snapshot: int) -> None:
    for b in range(len(variables.starts)):
        for i in range(n):
            variables.ends[snapshot, b, variables.first[0] + i] = variables.steps[b, i]


@kernel
def follow_starts(design: Design, variables: Variables) -> None:
    """Make the design's features those of the behaviours' `starts`."""
    first = as_int(0)
    for index in range(len(design.sizes)):
        _take_up(design, variables, index, first)
        first += design.sizes[index]


@inlined
def _appeal(group: Group, variables: Variables, effect: int, i: int, level: float) -> float:
    b, held = variables.effects[effect, 0] - 1, variables.numbers[0][-1:]
    held[0] = level
    values, known = variables.centred[b].ctypes.data, variables.known.ctypes.data
    scale = variables.scales[b, group.number][SPAN:].ctypes.data
    arguments = group.address, group.net.size, values, known, scale, i, held.ctypes.data
    return call(variables.effects[effect, 1], arguments)


@routine
def step_behaviour(
    group: Group, design: Design, variables: Variables, b: int, i: int, uniform: float, score: Array
) -> int:
    """One turn. It returns whose pairs have other features: i's, with -1 all, or with -2 none."""
    effects, scale, now = (
        variables.effects,
        variables.scales[b, group.number],
        variables.steps[b, i],
    )
    gains, level, log_down, log_up = variables.numbers, variables.centred[b, i], 0.0, 0.0
    may_fall, may_rise = now > 0 and scale[WAY] <= 0, now < scale[TOP] and scale[WAY] >= 0
    for k in range(len(effects)):
        gains[0, k] = gains[1, k] = 0.0
        if effects[k, 0] == b + 1 and effects[k, 1]:
            weight, here = weight_of(group, variables, k, i), _appeal(group, variables, k, i, level)
            if may_fall:
                gains[0, k] = weight * (_appeal(group, variables, k, i, level - 1) - here)
            if may_rise:
                gains[1, k] = weight * (_appeal(group, variables, k, i, level + 1) - here)
            log_down += variables.theta[effects[k, 2]] * gains[0, k]
            log_up += variables.theta[effects[k, 2]] * gains[1, k]
    down = may_fall * math.exp(min(checked_utility(log_down), _LARGEST_LOG))
    up = may_rise * math.exp(min(checked_utility(log_up), _LARGEST_LOG))
    total = down + 1 + up
    falls, rises = uniform * total < down, uniform * total > down + 1
    for k in range(len(effects) if len(score) else 0):
        score[effects[k, 2]] += (falls - down / total) * gains[0, k]
        score[effects[k, 2]] += (rises - up / total) * gains[1, k]
    if not (falls or rises):
        return as_int(-2)
    variables.steps[b, i] += 1 if rises else -1
    variables.centred[b, i] = scale[LOWEST] + variables.steps[b, i]
    return _renew_features(design, variables, group.number, i)


@inlined
def rate_of(variables: Variables, variable: int) -> float:
    log_rate = variables.theta[variables.rates[variable]]
    return math.exp(min(max(log_rate, -_LARGEST_LOG), _LARGEST_LOG))


@routine
def renew_speeds(group: Group, variables: Variables) -> float:
    """Each agent's rate for each variable, as things stand. It returns their total."""
    n, effects, total = group.net.size, variables.effects, 0.0
    for variable in range(len(variables.rates)):
        speeds = variables.speeds[variable][:n]
        fill(speeds, variables.theta[variables.rates[variable]])
        for k in range(len(effects)):
            for i in range(n if effects[k, 0] == variable and not effects[k, 1] else 0):
                speeds[i] += variables.theta[effects[k, 2]] * weight_of(group, variables, k, i)
        exp_in_place(speeds, 0.0)
        total += sum_of(speeds)
    if not total < _MOST_TURNS * n:
        raise FloatingPointError("the effects on a rate give agents millions of turns")
    return total


@routine
def score_turn(group: Group, variables: Variables, variable: int, i: int, score: Array) -> None:
    """For the rates: that this agent had this turn."""
    score[variables.rates[variable]] += 1
    for k in range(len(variables.effects) if variables.is_timed else 0):
        if variables.effects[k, 0] == variable and not variables.effects[k, 1]:
            score[variables.effects[k, 2]] += weight_of(group, variables, k, i)


@routine
def score_time(group: Group, variables: Variables, time: float, score: Array) -> None:
    """For the rates: that so much time passed at the `speeds`."""
    n, effects = group.net.size, variables.effects
    for variable in range(len(variables.rates)):
        score[variables.rates[variable]] -= time * sum_of(variables.speeds[variable][:n])
    for k in range(len(effects)):
        for i in range(0 if effects[k, 1] else n):
            exposure = time * variables.speeds[effects[k, 0], i]
            score[effects[k, 2]] -= exposure * weight_of(group, variables, k, i)
