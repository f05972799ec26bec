"""Shock distributions and small vector routines."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from abm_network.kernels.compiling import inlined, vectorised
from abm_network.kernels.network import Array

LOGISTIC, NORMAL, NO_SHOCKS, COIN = range(4)

# Gains this small are ties: 0.1 + 0.2 - 0.3 must not decide a link.
TIE = 1e-12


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


@intrinsic
def _float_from_bits(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(types.float64))

    return types.float64(types.int64), generate


float_from_bits: Callable[[Any], float] = _float_from_bits
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_LOG_2 = math.log(2)


@vectorised
def exp_in_place(values: Array, shift: float) -> None:
    """Set values to exp(values - shift), to 13 digits. The C library's exp does not vectorise."""
    for k in range(len(values)):
        exponent = values[k] - shift
        x = min(max(exponent, -700.0), 700.0)
        twos = np.floor(x * (1 / _LOG_2) + 0.5)
        rest = x - twos * _LOG_2
        series = 0.0
        for coefficient in _TAYLOR:
            series = series * rest + coefficient
        power = float_from_bits((np.int64(np.int32(twos)) + 1023) << 52)
        values[k] = 0.0 if exponent < -700.0 else series * power


@vectorised
def add_scaled(target: Array, scale: float, source: Array) -> None:
    for k in range(len(target)):
        target[k] += scale * source[k]


@vectorised
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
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
