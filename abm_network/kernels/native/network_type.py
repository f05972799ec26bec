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

from abm_network.kernels.compiling import as_int, inlined
from abm_network.kernels.native.memory import Intrinsic, Values, array_at
from abm_network.kernels.network import SUM_RUN, Network, bit_layout, lowest_bit
from abm_network.runtime.arrays import Array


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


def _expose_square(name: str, index: int) -> None:
    def square(net: _NetworkType) -> Array:
        n = net.size
        return array_at(net.address + 4 * index * n * n, (n, n), np.int32)

    overload_attribute(_NetworkType, name, **_VIEW_OPTIONS)(lambda net: square)


def _expose_side(degree: str, neighbours: str, index: int) -> None:
    def degrees(net: _NetworkType) -> Array:
        return array_at(net.address + 4 * net.size * (3 * net.size + index), (net.size,), np.int32)

    def row(net: _NetworkType, i: int) -> Array:
        n = net.size
        count = array_at(net.address + 4 * (n * (3 * n + index) + i), (1,), np.int32)[0]
        return array_at(net.address + 4 * n * (n * (1 + index) + i), (as_int(count),), np.int32)

    def total(net: _NetworkType, i: int, values: Array) -> float:
        # Whole runs, masked past the list's end: a loop of its exact length is mispredicted.
        n = net.size
        count = array_at(net.address + 4 * (n * (3 * n + index) + i), (1,), np.int32)[0]
        members = array_at(net.address + 4 * n * (n * (1 + index) + i), (n,), np.int32)
        first, result = 0, 0.0
        while True:
            for lane in range(SUM_RUN):
                inside = first + lane < count
                result += values[np.uint64(members[np.uint64(first + lane)] * inside)] * inside
            first += SUM_RUN
            if first >= count:
                return result

    method = overload_method(_NetworkType, f"sum_over_{neighbours}", **_VIEW_OPTIONS)
    method(lambda net, i, values: total)
    overload_attribute(_NetworkType, degree, **_VIEW_OPTIONS)(lambda net: degrees)
    overload_method(_NetworkType, neighbours, **_VIEW_OPTIONS)(lambda net, i: row)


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


def _bit_sets(net: _NetworkType) -> Array:
    start, words = bit_layout(net.size)
    return array_at(net.address + 4 * start, (2, net.size, words), np.int64)


def _expose_overlap(name: str, own_side: int, other_side: int) -> None:
    def overlap(net: _NetworkType, i: int, j: int) -> int:
        sets, count, word = net.bit_sets, 0, 0
        while True:  # most groups fit one word, which a vectorised loop would slow
            own = sets[own_side, np.uint64(i), np.uint64(word)]
            count += _count_bits(own & sets[other_side, np.uint64(j), np.uint64(word)])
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
_expose_square("links", 0)
_expose_square("friend_lists", 1)
_expose_square("admirer_lists", 2)
_expose_side("out_degree", "friends", 0)
_expose_side("in_degree", "admirers", 1)
