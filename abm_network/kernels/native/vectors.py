"""Operations on 16 adjacent doubles at once, given by address.

numba's loop vectoriser passes over loops this short, so these name the vector instructions.
LLVM lowers them to whatever the processor has.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from abm_network.kernels.compiling import vectorised
from abm_network.runtime.arrays import Array

VECTOR_WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), VECTOR_WIDTH)


def _pointer(builder: Any, address: Any) -> Any:
    return builder.inttoptr(address, _VECTOR.as_pointer())


def _load(builder: Any, address: Any) -> Any:
    return builder.load(_pointer(builder, address), align=8)


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    """Lane k of the result is `lanes[k]` of the vector, or zero if that is VECTOR_WIDTH."""
    order = ir.Constant(ir.VectorType(ir.IntType(32), VECTOR_WIDTH), lanes)
    return builder.shuffle_vector(vector, ir.Constant(_VECTOR, None), order)


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * VECTOR_WIDTH)


@intrinsic
def _count_up_to(typing_context: Any, address: Any, bound: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        below = builder.fcmp_ordered("<=", _load(builder, values[0]), _spread(builder, values[1]))
        bits = builder.zext(builder.bitcast(below, ir.IntType(VECTOR_WIDTH)), ir.IntType(64))
        return builder.ctpop(bits)

    return types.int64(types.int64, types.float64), generate


@intrinsic
def _accumulate(typing_context: Any, source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = _load(builder, values[0])
        for step in (1, 2, 4, 8):
            earlier = [
                lane - step if lane >= step else VECTOR_WIDTH for lane in range(VECTOR_WIDTH)
            ]
            sums = builder.fadd(sums, _shuffled(builder, sums, earlier))
        builder.store(sums, _pointer(builder, values[1]), align=8)
        return builder.extract_element(sums, ir.IntType(32)(VECTOR_WIDTH - 1))

    return types.float64(types.int64, types.int64), generate


@intrinsic
def _add_scaled(typing_context: Any, target: Any, scale: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        scaled = builder.fmul(_spread(builder, values[1]), _load(builder, values[2]))
        total = builder.fadd(_load(builder, values[0]), scaled)
        builder.store(total, _pointer(builder, values[0]), align=8)
        return context.get_dummy_value()

    return types.none(types.int64, types.float64, types.int64), generate


count_up_to: Callable[[Any, Any], int] = _count_up_to
accumulate: Callable[[Any, Any], float] = _accumulate  # writes running sums, returns the last
add_scaled_lanes: Callable[[Any, Any, Any], None] = _add_scaled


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
