"""`Network` in compiled code: an address and a size, from which its arrays are cut."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import (
    intrinsic,
    make_attribute_wrapper,
    models,
    overload,
    overload_attribute,
    overload_method,
    register_model,
)

from abm_network.kernels.compiling import inlined
from abm_network.kernels.native.memory import Intrinsic, Values, array_at
from abm_network.kernels.network import INDEX, Network, bit_count, bit_layout, lowest_bit
from abm_network.runtime.arrays import Array

_SUM_RUN = 4


class _NetworkType(types.Type):
    """Two machine words, so that passing a network costs nothing."""


@register_model(_NetworkType)
class _NetworkModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("address", types.int64), ("size", types.int64)])


_NETWORK = _NetworkType("Network")


@intrinsic
def _network_at(typing: TypingContext, address: types.Type, size: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        network = cgutils.create_struct_proxy(_NETWORK)(context, builder)
        network.address, network.size = values
        return network._getvalue()

    return _NETWORK(types.int64, types.int64), generate


network_at: Callable[[int, int], Network] = _network_at


@inlined
def network_in(buffer: Array, size: int) -> Network:
    """The network of `size` agents that `buffer` holds."""
    return network_at(buffer.ctypes.data, size)


_VIEW_OPTIONS: dict[str, Any] = {
    "strict": False,
    "jit_options": {"forceinline": True, "_nrt": True, "fastmath": False},
}


def _links(net: _NetworkType) -> Array:
    return array_at(net.address, (net.size, net.size), np.int32)


def _expose_side(degree: str, neighbour: str, side: int) -> None:
    def degrees(net: _NetworkType) -> Array:
        return array_at(net.address + 4 * net.size * (3 * net.size + side), (net.size,), np.int32)

    def row(net: _NetworkType, i: int) -> Array:
        n, count, word = net.size, 0, 0
        address = net.address + 4 * n * (n * (1 + side) + i)
        while word << 6 < n:
            left = net.bit_sets[side, np.uint64(i), np.uint64(word)]
            while left:
                array_at(address, (n,), np.int32)[np.uint64(count)] = 64 * word + lowest_bit(left)
                left, count = left & (left - 1), count + 1
            word += 1
        return array_at(address, (count,), np.int32)

    def rows(net: _NetworkType) -> Array:
        n = net.size
        for i in range(n):
            net.admirers(i) if side else net.friends(i)
        return array_at(net.address + 4 * (1 + side) * n * n, (n, n), np.int32)

    def total(net: _NetworkType, i: int, values: Array) -> float:
        # Whole runs, masked past the last neighbour: a loop of the exact length is mispredicted.
        left, word, result = net.bit_sets[side, np.uint64(i), 0], 0, 0.0
        while True:
            for _ in range(_SUM_RUN):
                inside = left != 0
                result += values[((64 * word + lowest_bit(left)) * inside) & INDEX] * inside
                left &= left - 1
            while not left:
                word += 1
                if word << 6 >= net.size:
                    return result
                left = net.bit_sets[side, np.uint64(i), np.uint64(word)]

    method = overload_method(_NetworkType, f"sum_over_{neighbour}s", **_VIEW_OPTIONS)
    method(lambda net, i, values: total)
    overload_attribute(_NetworkType, degree, **_VIEW_OPTIONS)(lambda net: degrees)
    overload_attribute(_NetworkType, f"{neighbour}_lists", **_VIEW_OPTIONS)(lambda net: rows)
    overload_method(_NetworkType, f"{neighbour}s", **_VIEW_OPTIONS)(lambda net, i: row)


@intrinsic
def _count_bits(typing: TypingContext, word: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        return builder.ctpop(values[0])

    return types.int64(types.int64), generate


@intrinsic
def _low_zeros(typing: TypingContext, word: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        return builder.cttz(values[0], ir.Constant(ir.IntType(1), 0))

    return types.int64(types.int64), generate


overload(lowest_bit, **_VIEW_OPTIONS)(lambda word: lambda word: _low_zeros(word))
overload(bit_count, **_VIEW_OPTIONS)(lambda word: lambda word: _count_bits(word))


def _bit_sets(net: _NetworkType) -> Array:
    start, words = bit_layout(net.size)
    return array_at(net.address + 4 * start, (2, net.size, words), np.int64)


def _expose_overlap(name: str, own_side: int, other_side: int) -> None:
    def overlap(net: _NetworkType, i: int, j: int) -> int:
        sets, count, word = net.bit_sets, 0, 0
        while True:  # most groups fit one word, which a vectorised loop would slow
            bits = sets[own_side, np.uint64(i), np.uint64(word)]
            count += _count_bits(bits & sets[other_side, np.uint64(j), np.uint64(word)])
            word += 1
            if word << 6 >= net.size:
                return count

    overload_method(_NetworkType, name, **_VIEW_OPTIONS)(lambda net, i, j: overlap)


overload_attribute(_NetworkType, "bit_sets", **_VIEW_OPTIONS)(lambda net: _bit_sets)
_expose_overlap("two_paths", 0, 1)
_expose_overlap("common_friends", 0, 0)
_expose_overlap("common_admirers", 1, 1)
make_attribute_wrapper(_NetworkType, "address", "address")
make_attribute_wrapper(_NetworkType, "size", "size")
overload_attribute(_NetworkType, "links", **_VIEW_OPTIONS)(lambda net: _links)
_expose_side("out_degree", "friend", 0)
_expose_side("in_degree", "admirer", 1)
