"""Renewing the features that read agents' state, and the terms' tables with them."""

import math

import numpy as np

from abm_network.compiler.support.containers import cell
from abm_network.compiler.support.values import (
    COLUMNS,
    FACTORS,
    FEATURES,
    SCRATCH,
    SIZE,
    STATE,
    TABLES,
    THETA,
    cold,
    hot,
)
from abm_network.kernels.compiling import as_int
from abm_network.kernels.native.memory import array_at, number_at, word

SAME, DIFFERS, ABSDIFF, BOTH, SENDER, RECEIVER, SHARE, SENDER_HAS, RECEIVER_HAS = range(9)
EVERYONE = -1
ROW = 8  # numbers: feature, fixed part, function, slot, level, blind, zero and unit


@hot
def _factor(context: int, number: int, i: int, j: int) -> float:
    """`Factor.values` for a pair."""
    row = word(context, FACTORS) + 8 * ROW * number
    return (_raw(context, row, i, j) - number_at(row, 6)) / number_at(row, 7)


@hot
def _raw(context: int, row: int, i: int, j: int) -> float:
    function, level = number_at(row, 2), number_at(row, 4)
    slot = word(context, STATE) + 16 * word(context, SIZE) * as_int(number_at(row, 3))
    first, second = cell(slot, i).number, cell(slot, j).number
    if function <= DIFFERS:
        return 1.0 * ((first == second) == (function == SAME))
    if function == ABSDIFF:
        return abs(first - second)
    if function == BOTH:
        return 1.0 * ((first == level) & (second == level))
    if function >= SHARE:
        return 1.0 * ((second if function == RECEIVER_HAS else first) == level)
    return (first if function == SENDER else second) - level  # which here is the centre


@cold
def refresh(context: int, agent: int) -> None:
    """For the pairs that one agent is in. Compiled code checks no bounds, so no array has any."""
    n, scratch = word(context, SIZE), array_at(word(context, SCRATCH), (1,), np.float64)
    features = array_at(word(context, FEATURES), (1,), np.float64)
    tables = array_at(word(context, TABLES), (1,), np.float64)
    rows = array_at(word(context, FACTORS), (1, ROW), np.float64)
    columns, theta = array_at(word(context, COLUMNS), (1, 3), np.int64), word(context, THETA)
    count = 0
    while rows[count, 0] >= 0:
        scratch[count] = np.nan
        if rows[count, 5] or rows[count, 2] == SHARE:  # a mean over the group reaches every pair
            agent, total = EVERYONE, 0.0
            for pair in range(n * n):
                total += (pair % (n + 1) != 0) * _factor(context, count, pair // n, pair % n)
            scratch[count] = total / max(n * (n - 1), 1)
        count += 1
    for i in range(n if count else 0):
        for j in range(n) if (agent == EVERYONE) | (agent == i) else range(agent, agent + 1):
            pair = i * n + j
            for k in range(count):
                target = as_int(rows[k, 0]) * n * n + pair
                if k == 0 or rows[k, 0] != rows[k - 1, 0]:
                    features[target] = features[as_int(rows[k, 1]) * n * n + pair]
                features[target] *= (
                    _factor(context, k, i, j) if math.isnan(scratch[k]) else scratch[k]
                )
            k, total = 0, 0.0
            while columns[k, 0] >= 0:
                total += number_at(theta, columns[k, 2]) * features[columns[k, 1] * n * n + pair]
                if columns[k + 1, 0] != columns[k, 0]:
                    tables[columns[k, 0] * n * n + pair], total = total, 0.0
                k += 1
