"""Vector instructions on 16 adjacent doubles at once, and a quicker exponential and log.

numba's loop vectoriser passes over loops this short, so these name the instructions. LLVM lowers
them to whatever the processor has.
"""

import math

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from abm_network.kernels.compiling import as_int, inlined, vectorised
from abm_network.kernels.native.memory import Intrinsic, Values
from abm_network.runtime.arrays import Array

VECTOR_WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), VECTOR_WIDTH)


def _pointer(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
    return builder.inttoptr(address, _VECTOR.as_pointer())


def _load(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
    return builder.load(_pointer(builder, address), align=8)


def _shuffled(builder: ir.IRBuilder, vector: ir.Value, lanes: list[int]) -> ir.Value:
    """Lane k of the result is `lanes[k]` of the vector, or zero if that is VECTOR_WIDTH."""
    order = ir.Constant(ir.VectorType(ir.IntType(32), VECTOR_WIDTH), lanes)
    return builder.shuffle_vector(vector, ir.Constant(_VECTOR, None), order)


def _spread(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * VECTOR_WIDTH)


@intrinsic
def _count_up_to(typing: TypingContext, address: types.Type, bound: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        below = builder.fcmp_ordered("<=", _load(builder, values[0]), _spread(builder, values[1]))
        bits = builder.zext(builder.bitcast(below, ir.IntType(VECTOR_WIDTH)), ir.IntType(64))
        return builder.ctpop(bits)

    return types.int64(types.int64, types.float64), generate


@intrinsic
def _accumulate(typing: TypingContext, source: types.Type, target: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        sums = _load(builder, values[0])
        for step in (1, 2, 4, 8):
            earlier = [
                lane - step if lane >= step else VECTOR_WIDTH for lane in range(VECTOR_WIDTH)
            ]
            sums = builder.fadd(sums, _shuffled(builder, sums, earlier))
        builder.store(sums, _pointer(builder, values[1]), align=8)
        return builder.extract_element(sums, ir.IntType(32)(VECTOR_WIDTH - 1))

    return types.float64(types.int64, types.int64), generate


@inlined
def _address(table: Array, row: int, first: int) -> int:
    return as_int(table.ctypes.data) + row * table.strides[0] + 8 * first


@inlined
def running_sums(table: Array, first: int) -> float:
    """Write to row 1 the running sums of 16 entries of row 0, and return their total."""
    return _accumulate(_address(table, 0, first), _address(table, 1, first))


@inlined
def count_sums_up_to(table: Array, first: int, bound: float) -> int:
    """How many of the 16 running sums in row 1 are at most `bound`."""
    return _count_up_to(_address(table, 1, first), bound)


@intrinsic
def _same_bits(typing: TypingContext, number: types.Type) -> Intrinsic:
    """A double as the integer with its bits, or the reverse."""
    other = {types.float64: types.int64, types.int64: types.float64}[number]

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        return builder.bitcast(values[0], context.get_value_type(other))

    return other(number), generate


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
        power = _same_bits((np.int64(np.int32(twos)) + 1023) << 52)
        values[k] = 0.0 if exponent < -700.0 else series * power


@inlined
def log_ratio_is_below(top: float, bottom: float, bound: float) -> bool:
    """log(top / bottom) < bound. A double's bits give its log to 0.06, which mostly decides."""
    margin = bound - (_same_bits(top) - _same_bits(bottom)) * (_LOG_2 / 2.0**52)
    return margin > 0 if abs(margin) > 0.06 else math.log(top / bottom) < bound
