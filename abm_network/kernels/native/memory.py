"""Arrays, functions and generators at raw addresses."""

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import Any, cast

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import intrinsic, lower_builtin
from numba.np.arrayobj import populate_array
from numpy.typing import DTypeLike

from abm_network.kernels.compiling import SOURCES, cached, fingerprint
from abm_network.runtime.arrays import Array

Values = Sequence[ir.Value]
Intrinsic = tuple[Signature, Callable[..., ir.Value]]  # its type, and how to write its code


@intrinsic
def _array_at(
    typing: TypingContext, address: types.Type, shape: types.Type, dtype: types.Type
) -> Intrinsic:
    kind = types.Array(dtype.instance_type, len(shape), "C")

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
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


array_at: Callable[[int, tuple[int, ...], DTypeLike], Array] = _array_at


def _accessors(kind: types.Type) -> tuple[Any, Any]:
    """To read and to write the eight bytes at a place after an address, with no array between."""

    def pointer(context: BaseContext, builder: ir.IRBuilder, values: Values) -> ir.Value:
        first = builder.inttoptr(values[0], context.get_data_type(kind).as_pointer())
        return builder.gep(first, [values[1]])

    def read(typing: TypingContext, address: types.Type, place: types.Type) -> Intrinsic:
        signature = kind(types.int64, types.int64)
        return signature, lambda c, builder, _, values: builder.load(pointer(c, builder, values))

    def write(
        typing: TypingContext, address: types.Type, place: types.Type, value: types.Type
    ) -> Intrinsic:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
        ) -> ir.Value:
            builder.store(values[2], pointer(context, builder, values))
            return context.get_dummy_value()

        return types.none(types.int64, types.int64, kind), generate

    return intrinsic(read), intrinsic(write)


word: Callable[[int, int], int]
set_word: Callable[[int, int, int], None]
number_at: Callable[[int, int], float]
set_number: Callable[[int, int, float], None]
word, set_word = _accessors(types.int64)
number_at, set_number = _accessors(types.float64)


def _call_at(
    context: BaseContext,
    builder: ir.IRBuilder,
    function: ir.Value,
    signature: Signature,
    values: Values,
) -> ir.Value:
    convention = context.call_conv
    status, result = convention.call_function(
        builder, function, signature.return_type, signature.args, values
    )
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


@intrinsic
def _call(typing: TypingContext, address: types.Type, arguments: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        words = [
            context.cast(builder, builder.extract_value(values[1], index), kind, numba.int64)
            for index, kind in enumerate(arguments)
        ]
        called = numba.float64(*[numba.int64] * len(words))
        pointer = context.call_conv.get_function_type(numba.float64, called.args).as_pointer()
        return _call_at(context, builder, builder.inttoptr(values[0], pointer), called, words)

    return numba.float64(numba.int64, arguments), generate


# Terms are reached by address, so each kernel is compiled once and serves every model.
call: Callable[[int, tuple[int, ...]], float] = _call


def declare_symbol(function: Callable[..., Any], signature: Signature, symbol: str) -> None:
    """Let compiled code call a function by a name, which `define_symbol` must have defined.

    numba would otherwise compile a copy of it into every caller.
    """
    template = type("Declared", (ConcreteTemplate,), {"key": function, "cases": [signature]})
    infer_global(function, types.Function(template))

    @lower_builtin(function, *signature.args)
    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Values
    ) -> ir.Value:
        kind = context.call_conv.get_function_type(signature.return_type, signature.args)
        declared = cgutils.get_or_insert_function(builder.module, kind, symbol)
        return _call_at(context, builder, declared, signature, values)


def define_symbol(symbol: str, compiled: Any) -> None:
    binding.add_symbol(symbol, address_of(compiled))


@intrinsic
def _call_back(typing: TypingContext, address: types.Type, argument: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        pointer = ir.FunctionType(ir.IntType(64), [ir.IntType(64)]).as_pointer()
        return builder.call(builder.inttoptr(values[0], pointer), [values[1]])

    return numba.int64(numba.int64, numba.int64), generate


# From compiled code to Python, at the address of a `Callback`.
call_back: Callable[[int, int], int] = _call_back
Callback = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


def addressable(function: Callable[..., float], key: str) -> Any:
    """Compile a function of integers for `call`. `key` names it in the cache on disk.

    A C function would not do: it swallows an exception, and returns 0.
    """
    signature = numba.float64(*[numba.int64] * function.__code__.co_argcount)
    key = fingerprint(f"{SOURCES} {key}".encode())
    compiled = cached(function, key, error_model="numpy", no_cfunc_wrapper=True)
    compiled.compile(signature)
    compiled.disable_compile()
    return compiled


@functools.cache
def address_of(function: Any) -> int:
    (compiled,) = function.overloads.values()
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def _generator(typing: TypingContext, addresses: types.Type) -> Intrinsic:
    kind = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        bits = cgutils.create_struct_proxy(types.NumPyRandomBitGeneratorType("bit_generator"))(
            context, builder
        )
        bits.state, bits.fnptr_next_uint64, bits.fnptr_next_uint32, bits.fnptr_next_double = (
            cgutils.unpack_tuple(builder, values[0])
        )
        generator = cgutils.create_struct_proxy(kind)(context, builder)
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()

    return kind(types.UniTuple(types.int64, 4)), generate


Addresses = tuple[int, int, int, int]
generator_at: Callable[[Addresses], np.random.Generator] = _generator


def generator_addresses(rng: np.random.Generator) -> Addresses:
    """Of its state and functions. They hold while `rng` lives."""
    bits = rng.bit_generator.ctypes
    functions = bits.next_uint64, bits.next_uint32, bits.next_double
    found = (
        bits.state_address,
        *(ctypes.c_void_p.from_buffer(function).value for function in functions),
    )
    return cast(Addresses, found)
