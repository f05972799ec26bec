"""Vector instructions on 16 adjacent doubles at once, and a quicker exponential and log.

numba's loop vectoriser passes over loops this short, so these name the instructions. LLVM lowers
them to whatever the processor has.
"""

import math

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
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


BLOCK = 8  # doubles. The next four take addresses, and a number of whole blocks.
_BLOCK = ir.VectorType(ir.DoubleType(), BLOCK)
_LOOSE = ("contract",)


def _block_at(builder: ir.IRBuilder, address: ir.Value, block: ir.Value) -> ir.Value:
    return builder.gep(builder.inttoptr(address, _BLOCK.as_pointer()), [block])


def _each(value: float) -> ir.Value:
    return ir.Constant(_BLOCK, [value] * BLOCK)


def _sum_of_lanes(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    for step in (4, 2, 1):
        lanes = [(lane + step) % BLOCK for lane in range(BLOCK)]
        order = ir.Constant(ir.VectorType(ir.IntType(32), BLOCK), lanes)
        vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, order))
    return builder.extract_element(vector, ir.IntType(32)(0))


def _times_plus(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
    return builder.fadd(builder.fmul(a, b, flags=_LOOSE), c, flags=_LOOSE)


@intrinsic
def add_blocks(
    typing: TypingContext, target: types.Type, row: types.Type, scale: types.Type, count: types.Type
) -> Intrinsic:
    """Add the row times the scale to the target."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        scales = _each(0.0)
        for lane in range(BLOCK):
            scales = builder.insert_element(scales, values[2], ir.IntType(32)(lane))
        with cgutils.for_range(builder, values[3]) as loop:
            target, row = (_block_at(builder, address, loop.index) for address in values[:2])
            row, before = builder.load(row, align=8), builder.load(target, align=8)
            builder.store(_times_plus(builder, scales, row, before), target, align=8)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, types.float64, types.int64), generate


@intrinsic
def dot_blocks(
    typing: TypingContext, left: types.Type, right: types.Type, count: types.Type
) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        sums = cgutils.alloca_once_value(builder, _each(0.0))
        with cgutils.for_range(builder, values[2]) as loop:
            left, right = (
                builder.load(_block_at(builder, address, loop.index), align=8)
                for address in values[:2]
            )
            builder.store(_times_plus(builder, left, right, builder.load(sums)), sums)
        return _sum_of_lanes(builder, builder.load(sums))

    return types.float64(types.int64, types.int64, types.int64), generate


@intrinsic
def exp_blocks(typing: TypingContext, address: types.Type, count: types.Type) -> Intrinsic:
    """As `exp_in_place`, for values below 700 and with no shift. It returns their new sum."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        sums, words = (
            cgutils.alloca_once_value(builder, _each(0.0)),
            ir.VectorType(ir.IntType(64), BLOCK),
        )
        rounder = _each(1.5 * 2.0**52 + 1023)  # which leaves a power of 2's bits at the low end
        with cgutils.for_range(builder, values[1]) as loop:
            place = _block_at(builder, values[0], loop.index)
            x = builder.load(place, align=8)
            rounded = builder.fadd(builder.fmul(x, _each(1 / _LOG_2)), rounder)
            rest = _times_plus(builder, builder.fsub(rounded, rounder), _each(-_LOG_2), x)
            # Even and odd powers apart, so that each product waits for half as many others.
            square, halves = builder.fmul(rest, rest), []
            for coefficients in (_TAYLOR[2::2], _TAYLOR[1::2]):
                halves.append(_each(coefficients[0]))
                for coefficient in coefficients[1:]:
                    halves[-1] = _times_plus(builder, halves[-1], square, _each(coefficient))
            series = _times_plus(builder, halves[1], rest, halves[0])
            bits = builder.shl(builder.bitcast(rounded, words), ir.Constant(words, [52] * BLOCK))
            power = builder.fmul(series, builder.bitcast(bits, _BLOCK))
            power = builder.select(builder.fcmp_ordered(">", x, _each(-700.0)), power, _each(0.0))
            builder.store(power, place, align=8)
            builder.store(builder.fadd(builder.load(sums), power), sums)
        return _sum_of_lanes(builder, builder.load(sums))

    return types.float64(types.int64, types.int64), generate


@intrinsic
def multiply_blocks(
    typing: TypingContext, target: types.Type, row: types.Type, count: types.Type
) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        with cgutils.for_range(builder, values[2]) as loop:
            target, row = (_block_at(builder, address, loop.index) for address in values[:2])
            product = builder.fmul(builder.load(target, align=8), builder.load(row, align=8))
            builder.store(product, target, align=8)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, types.int64), generate


@inlined
def log_ratio_is_below(top: float, bottom: float, bound: float) -> bool:
    """log(top / bottom) < bound. A double's bits give its log to 0.06, which mostly decides."""
    margin = bound - (_same_bits(top) - _same_bits(bottom)) * (_LOG_2 / 2.0**52)
    return margin > 0 if abs(margin) > 0.06 else math.log(top / bottom) < bound
