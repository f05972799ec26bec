"""One actor's options, worked out together, and the choice among them with its score.

Each column of the design has a row of what it adds for every other agent. A local term's row has
only those who are *near*: linked to the actor, or sharing a partner with them. Other rows are read
in whole blocks, so the features need a spare block at their end.
"""

import math
from typing import NamedTuple

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, routine
from abm_network.kernels.native.group import (
    CHANCE,
    Design,
    Group,
    ask,
    bar_options,
    gain,
    is_constrained,
    log_weight,
    may_change,
)
from abm_network.kernels.native.memory import call
from abm_network.kernels.native.vectors import (
    BLOCK,
    add_blocks,
    dot_blocks,
    exp_blocks,
    exp_in_place,
    multiply_blocks,
)
from abm_network.kernels.network import INDEX, Network, lowest_bit
from abm_network.kernels.numerics import COIN, checked_utility, fill, largest, sum_of
from abm_network.runtime.arrays import Array

_SAFE_SQUARES = 450.0**2  # log odds whose squares sum to less cannot overflow


class Options(NamedTuple):
    """The columns come in three runs: those of meetings, those that reach all, and local ones."""

    columns: Array  # rows of (function or 0 if the feature is the row, feature, parameter)
    meetings: int  # where the first run ends
    reaching: int  # and the second
    # The rest is scratch.
    theta: Array  # for each column
    means: Array  # of each meeting column at the start, by weight
    rows: Array  # (column, agent)
    places: Array  # the address of each column's row
    odds: Array
    signs: Array  # 1 where a link would be made, and -1 where one would end
    ends: Array  # for each agent, minus the log of the mean weight; and then minus infinity
    near: Array  # their number, and then their places


@inlined
def _blocks(group: Group) -> int:
    return (group.net.size + BLOCK - 1) // BLOCK


@inlined
def _list_near(net: Network, i: int, near: Array) -> None:
    sets, count = net.bit_sets, 0
    for word in range(sets.shape[2]):
        reached = sets[0, i, word] | sets[1, i, word]
        for part in range(sets.shape[2]):
            partners = sets[0, i, part] | sets[1, i, part]
            while partners:
                k = (64 * part + lowest_bit(partners)) & INDEX
                reached |= sets[0, k, word] | sets[1, k, word]
                partners &= partners - 1
        reached &= ~(as_int(word == i >> 6) << (i & 63))
        while reached:
            count += 1
            near[count & INDEX] = 64 * word + lowest_bit(reached)
            reached &= reached - 1
    near[0] = count


@inlined
def _find_row(group: Group, options: Options, column: int, i: int) -> int:
    n, function = group.net.size, options.columns[column, 0]
    feature = group.features + 8 * options.columns[column, 1] * n * n
    place = feature + 8 * i * n
    if function:
        place = as_int(options.rows[column].ctypes.data)
        call(function, (group.address, n, feature, i, options.near.ctypes.data, place))
    options.places[column] = place
    return place


@inlined
def _add_rows(group: Group, options: Options, i: int, first: int, last: int) -> None:
    logs = as_int(options.odds.ctypes.data)
    for column in range(first & INDEX, last):
        row = _find_row(group, options, column, i)
        add_blocks(logs, row, options.theta[column], _blocks(group))


@inlined
def _add_log_weights(group: Group, options: Options, i: int) -> None:
    if group.rules.service:
        for j in range(group.net.size):
            options.odds[j] += log_weight(group, i, j) if j != i else 0.0
    else:
        _add_rows(group, options, i, as_int(0), options.meetings)


@inlined
def _add_gains(group: Group, options: Options, i: int) -> None:
    logs, near = options.odds, options.near
    if group.rules.service:
        for j in range(group.net.size):
            logs[j] = gain(group, i, j) if j != i and may_change(group, i, j) else 0.0
        return
    if options.reaching < len(options.columns):
        _list_near(group.net, i, near)
        for column in range(options.reaching & INDEX, len(options.columns)):
            _find_row(group, options, column, i)
        for k in range(near[0]):
            total = 0.0
            for column in range(options.reaching & INDEX, len(options.columns)):
                total += options.theta[column] * options.rows[column, k]
            logs[near[k + 1] & INDEX] = total
    _add_rows(group, options, i, options.meetings, options.reaching)


@routine
def _log_mean_weight(group: Group, options: Options) -> float:
    """Over the group's pairs. It sets the `means` too."""
    n, blocks = group.net.size, _blocks(group)
    odds, shift, total = options.odds[: BLOCK * blocks], -np.inf, 0.0
    fill(options.means, 0.0)
    for i in range(n):
        fill(odds, 0.0)
        _add_log_weights(group, options, i)
        fill(odds[n:], -np.inf)
        odds[i] = -np.inf
        top = max(largest(odds), shift)
        if top == -np.inf:
            continue
        exp_in_place(odds, top)
        earlier, shift = math.exp(shift - top), top
        total = earlier * total + sum_of(odds)
        for column in range(0 if group.rules.service else options.meetings):
            part = dot_blocks(as_int(odds.ctypes.data), options.places[column], blocks)
            options.means[column] = earlier * options.means[column] + part
    if not 0 < total < np.inf:
        raise FloatingPointError("the meeting terms leave no pair a chance to meet")
    for column in range(options.meetings):
        options.means[column] /= total
    return shift + math.log(total / (n * (n - 1)))


@routine
def open_options(group: Group, design: Design, options: Options, theta: Array) -> None:
    """Once the network is loaded. The weights are scaled to a mean of 1 in it."""
    n, log_mean = group.net.size, 0.0
    for column in range(len(options.columns)):
        parameter = options.columns[column, 2]
        offset = design.offsets[group.number, parameter] if len(design.offsets) else 0.0
        options.theta[column] = theta[parameter] + offset
    if n > 1 and (options.meetings or group.rules.own_weights):
        log_mean = _log_mean_weight(group, options)
    fill(options.ends, -np.inf)
    fill(options.ends[:n], -log_mean)
    fill(options.signs, 0.0)


@routine
def _exp_with_shift(logs: Array) -> tuple[float, float]:
    """For log odds that could overflow. It returns their sum, and the odds of no change."""
    for j in range(len(logs)):
        logs[j] = min(checked_utility(logs[j]), 1e300)
    shift = max(largest(logs), 0.0)
    exp_in_place(logs, shift)
    return sum_of(logs), math.exp(-shift)


@inlined
def _drawn(odds: Array, n: int, target: float) -> int:
    """The first whose running sum passes the target, or n."""
    j = 0
    while j < n:
        block = odds[j & INDEX :]
        total = ((block[0] + block[1]) + (block[2] + block[3])) + (
            (block[4] + block[5]) + (block[6] + block[7])
        )
        if target < total:
            passed, running = 0, 0.0
            for k in range(BLOCK - 1):
                running += block[k]
                passed += running <= target
            return j + passed if block[passed & INDEX] else n
        target, j = target - total, j + BLOCK
    return n


@inlined
def _add_score(
    group: Group, options: Options, chosen: int, total: float, staying: float, score: Array
) -> None:
    """What the choice made has of each column, less what the options have on average."""
    odds, near, blocks, scale = options.odds, options.near, _blocks(group), -1 / total
    weights, surprise = as_int(odds.ctypes.data), (chosen < group.net.size) - 1 + staying / total
    odds[chosen & INDEX] -= total * (chosen < group.net.size)
    for column in range(options.meetings):
        part = scale * dot_blocks(weights, options.places[column], blocks)
        score[options.columns[column, 2]] += part - options.means[column] * surprise
    multiply_blocks(weights, as_int(options.signs.ctypes.data), blocks)
    for column in range(options.meetings & INDEX, options.reaching):
        part = dot_blocks(weights, options.places[column], blocks)
        score[options.columns[column, 2] & INDEX] += scale * part
    for column in range(options.reaching & INDEX, len(options.columns)):
        row, part = options.rows[column], 0.0
        for k in range(near[0]):
            part += odds[near[k + 1] & INDEX] * row[k]
        score[options.columns[column, 2] & INDEX] += scale * part


@inlined
def choose(group: Group, options: Options, i: int, uniform: float, score: Array) -> int:
    """Whose link i reverses, or i for no change."""
    n, i, blocks = group.net.size, i & INDEX, _blocks(group)
    odds, signs, links = options.odds[: BLOCK * blocks], options.signs, group.net.links[i]
    logs = as_int(odds.ctypes.data)
    fill(odds, 0.0)
    for j in range(n):
        signs[j] = 1 - 2 * links[j]
    if group.rules.shocks != COIN:
        _add_gains(group, options, i)
    multiply_blocks(logs, as_int(signs.ctypes.data), blocks)
    if options.meetings or group.rules.own_weights:
        _add_log_weights(group, options, i)
    is_safe = dot_blocks(logs, logs, blocks) + options.ends[0] ** 2 < _SAFE_SQUARES
    odds[i] = -np.inf
    add_blocks(logs, as_int(options.ends.ctypes.data), 1.0, blocks)
    if is_constrained(group):
        bar_options(group, i, odds)
    changing, staying = (exp_blocks(logs, blocks), 1.0) if is_safe else _exp_with_shift(odds)
    chosen = _drawn(odds, n, uniform * (changing + staying))
    if len(score):
        _add_score(group, options, chosen, changing + staying, staying, score)
    return chosen if chosen < n else i


@routine
def ask_actor(group: Group, options: Options, i: int) -> int:
    """As `choose`, by the agent's own method."""
    n, weights = group.net.size, options.odds
    fill(weights, 0.0)
    if group.rules.own_weights or options.meetings:
        _add_log_weights(group, options, i)
    for j in range(n):
        is_open = j != i and may_change(group, i, j)
        weights[j] = math.exp(weights[j] + options.ends[j]) if is_open else 0.0
    return as_int(ask(group, group.rules.own_chance, CHANCE, i, as_int(weights.ctypes.data)))
