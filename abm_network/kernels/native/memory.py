"""Arrays and functions at raw addresses."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from abm_network.runtime.arrays import Array


@intrinsic
def _array_at(typing_context: Any, address: Any, shape: Any, dtype: Any) -> Any:
    kind = types.Array(dtype.instance_type, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = context.get_data_type(kind.dtype)
        item_size = context.get_constant(types.intp, context.get_abi_sizeof(element))
        lengths = cgutils.unpack_tuple(builder, values[1])
        strides = [item_size]
        for length in reversed(lengths[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(values[0], element.as_pointer())
        populate_array(array, data, lengths, strides, item_size, meminfo=None)
        return array._getvalue()

    return kind(types.int64, types.UniTuple(types.int64, len(shape)), dtype), generate


array_at: Callable[[Any, tuple[Any, ...], Any], Array] = _array_at


@intrinsic
def _call(typing_context: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = [
            context.cast(builder, builder.extract_value(values[1], index), kind, numba.int64)
            for index, kind in enumerate(arguments)
        ]
        prototype = ir.FunctionType(ir.DoubleType(), [word.type for word in words])
        return builder.call(builder.inttoptr(values[0], prototype.as_pointer()), words)

    return numba.float64(numba.int64, arguments), generate


# Terms are reached by address, so each kernel is compiled once and serves every model.
call: Callable[[int, tuple[Any, ...]], float] = _call
