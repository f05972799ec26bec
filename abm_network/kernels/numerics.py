"""Shock distributions and small vector routines."""

import math

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, routine, vectorised
from abm_network.runtime.arrays import Array

LOGISTIC, NORMAL, NO_SHOCKS, COIN = range(4)

# Gains this small are ties: 0.1 + 0.2 - 0.3 must not decide a link.
TIE = 1e-12
_GREATEST_OWN_RATE = 8.0  # in logs: an estimator's wild guess must not take for ever


@inlined
def link_chance(shocks: int, gain: float, linked: int) -> float:
    """The chance that a meeting ends with the link in place."""
    if shocks == LOGISTIC:
        return 1.0 / (1.0 + math.exp(min(-gain, 700.0)))
    if shocks == NORMAL:
        return 0.5 * math.erfc(-gain * math.sqrt(0.5))
    if shocks == COIN:
        return 0.5
    if abs(gain) <= TIE:
        return 1.0 if linked else 0.0
    return 1.0 if gain > 0 else 0.0


@inlined
def checked_utility(value: float) -> float:
    if math.isnan(value):
        raise FloatingPointError("a utility term gave a value that is not a number")
    return value


@inlined
def step_chance(log_rate: float, rounds_of_each: int) -> float:
    """That an agent's own step comes before the next round, as in a race of two clocks."""
    return 1.0 / (1.0 + rounds_of_each * math.exp(-min(log_rate, _GREATEST_OWN_RATE)))


@inlined
def normal_density(point: float) -> float:
    return math.exp(-0.5 * point * point) / math.sqrt(2 * math.pi)


@routine
def expected_shock(shocks: int, chance: float) -> float:
    """The mean shock of a link that was chosen with this chance. A coin or no shocks give 0."""
    if not 0 < chance < 1 or shocks > NORMAL:
        return 0.0
    if shocks == LOGISTIC:
        return -math.log(chance) - (1 - chance) * math.log1p(-chance) / chance
    tail = max(min(chance, 1 - chance), 1e-290)
    point = -math.sqrt(-2 * math.log(tail))
    for _ in range(8):  # Newton's method for the normal quantile, which compiled code lacks
        below = link_chance(as_int(NORMAL), point, as_int(0))
        point -= math.log(below / tail) * below / normal_density(point)
    return normal_density(point) / max(chance, tail)


@vectorised
def add_rows(target: Array, scales: Array, table: Array, first: int, start: int) -> None:
    """Add scaled rows of `table`, from row `first` and column `start`.

    Four at a time, since memory serves several streams faster than one.
    """
    whole = len(scales) >> 2 << 2
    for row in range(0, whole, 4):
        a, b = table[first + row][start:], table[first + row + 1][start:]
        c, d = table[first + row + 2][start:], table[first + row + 3][start:]
        p, q, r, s = scales[row], scales[row + 1], scales[row + 2], scales[row + 3]
        for k in range(len(target)):
            target[k] += p * a[k] + q * b[k] + r * c[k] + s * d[k]
    for row in range(whole, len(scales)):
        a, p = table[first + row][start:], scales[row]
        for k in range(len(target)):
            target[k] += p * a[k]


@vectorised
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@vectorised
def sum_of(values: Array) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


@inlined
def fill(target: Array, value: float) -> None:
    for k in range(len(target)):
        target[k] = value


@inlined
def largest(values: Array) -> float:
    best = -np.inf
    for k in range(len(values)):
        best = values[k] if values[k] > best else best
    return best


@inlined
def naming_odds(others: int, limit: int) -> float:
    """How one more link scales the chance of naming a given `limit`: C(d, k) / C(d + 1, k)."""
    return (others + 1 - limit) / (others + 1)
