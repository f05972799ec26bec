"""Tagged values, the words of a script's context, and arithmetic on single numbers."""

import functools
import math
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.typing.templates import infer_global
from numba.extending import models, register_model

from abm_network.kernels.compiling import SOURCES, Function, as_int, cached, fingerprint
from abm_network.kernels.native.memory import declare_symbol, define_symbol

SUPPORT = fingerprint(
    SOURCES.encode(), *map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))
)


class Declined(Exception):
    """Compiled code met something that only Python can be trusted with."""


class NoRoom(Exception):
    """A script needs more memory than it was given."""


class Value(NamedTuple):
    """The number is a text's code, an agent's place, or a container's address."""

    tag: int
    number: float


# A number's tag is made of bits, so that `|` gives the tag of a sum. PLACE marks an `index`.
BOOL, INT, FLOAT, NUMPY, PLACE, FRACTION = 0, 1, 3, 4, 8, 2
NONE, TEXT, AGENT, EARLIER, UNSET, OPAQUE = range(16, 22)
LIST, TUPLE, DEQUE, ARRAY, SET, DICT = range(32, 38)
ADD, SUB, MUL, DIV, FLOOR_DIV, MOD, POW, LEFT, RIGHT, AND, OR, XOR = range(12)
EQ, NE, LT, LE, GT, GE = range(12, 18)
EXACT, _EXACT_IN_NUMPY = 2.0**53, 2.0**31  # the network's arrays hold 32 bits

# A context is a row of words that lies just before a group's network. First come addresses of
# functions, then what is fixed for a whole run, and then what follows the group in play.
ENTRY, SERVICE, OPENER, TERMS_GAIN, TERMS_WEIGHT, TERMS_VALUE = range(6)
RNG, RANDOM = 6, 10  # each has the four addresses of a generator
SHOCKS, CONSENT, TABLES, MEETING_TERMS, UTILITY_TERMS, COLUMNS, ALL_FEATURES = range(14, 21)
FEATURE_COUNT, CELL_STARTS, AGENT_STARTS, AGENTS, GROUPS, OFFSETS, PARAMETERS = range(21, 28)
SLOTS, FLAGS, FACTORS, STATE, THETA, SCRATCH, BEFORE, AGENT_TAG, ALL_SHOCKS = range(28, 37)
SOURCE, SOURCE_STREAM, SOURCE_STARTS, RECORDS, RECORD_STREAM, RECORD_STARTS = range(37, 43)
RECORD_TOP, RECORD_END, RECORD_FLAGS, HEAP, HEAP_END, SPARE, QUEUE, WEIGHS_STATE = range(43, 51)
CLOCK = 51
SIZE, GROUP, FEATURES, ROUND, STALE, LINE, TOP, FRESH, KEEPS, PURE, WORDS = range(52, 63)

_VALUE = numba.typeof(Value(0, 0.0))
_TYPES = {int: numba.int64, float: numba.float64, bool: numba.boolean, Value: _VALUE}
_TYPES[type(None)] = numba.none
NATIVE: dict[str, Any] = {}  # all that scripts may call, by name
_COMPILED: dict[Any, tuple[Any, Any]] = {}  # for each of those, its dispatcher and signature


class _Annotated(numba.types.Dispatcher):
    """Compiled for its annotations alone, and not again for each constant that it is given."""

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        _, signature = _COMPILED[self.dispatcher.py_func]
        self.dispatcher.compile(signature)
        return super().get_call_type(context, signature.args, {})


register_model(_Annotated)(models.OpaqueModel)


def _native(inline: bool) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        *arguments, result = (_TYPES[kind] for kind in typing.get_type_hints(function).values())
        options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": True}
        compiled = cached(function, SUPPORT, forceinline=inline, **options)
        _COMPILED[function], NATIVE[function.__name__] = (compiled, result(*arguments)), function
        if inline:
            infer_global(function, _Annotated(compiled))
        else:
            declare_symbol(function, result(*arguments), function.__qualname__)
        return function

    return decorate


# A hot function is copied into its callers. A cold one is compiled once, and called by its name.
hot, cold = _native(inline=True), _native(inline=False)


@functools.cache
def link(name: str) -> None:
    """Have ready all the cold functions that a call of this name may lead to."""
    if function := NATIVE.get(name):
        for callee in set(function.__code__.co_names) - {name}:
            link(callee)
        compiled, signature = _COMPILED[function]
        if not compiled.targetoptions["forceinline"]:
            compiled.compile(signature)
            define_symbol(function.__qualname__, compiled)


@hot
def require(holds: bool) -> None:
    if not holds:
        raise Declined("has a value that cannot be compiled there")


@hot
def raised() -> None:
    raise Declined("raised an error")


@hot
def bound(value: Value) -> Value:
    if value.tag == UNSET:
        raise Declined("reads something that is not set")
    if value.tag == OPAQUE:
        raise Declined("reads an object that cannot be compiled")
    return value


@hot
def boolean(holds: bool) -> Value:
    return Value(BOOL, 1.0 * holds)


@hot
def integer(number: int) -> Value:
    return Value(INT, 1.0 * number)


@hot
def floating(number: float) -> Value:
    return Value(FLOAT, number)


@hot
def real(value: Value) -> float:
    if value.tag >= NONE:
        raise Declined("takes something for a number that is none")
    return value.number


@hot
def whole(value: Value) -> int:
    """For a place or a count, which no float and none of NumPy's booleans can be."""
    if (value.tag >= NONE) | (value.tag & FRACTION != 0) | (value.tag == NUMPY):
        raise Declined("takes something for a whole number that is none")
    return as_int(value.number)


@hot
def exact(tag: int, number: float) -> Value:
    if tag & FRACTION:
        return Value(tag, number)
    if not abs(number) < (_EXACT_IN_NUMPY if tag & NUMPY else EXACT):
        raise Declined("has a whole number that is too large")
    return Value(tag, number + 0.0)  # whole numbers have no negative zero


@hot
def truth_of_scalar(value: Value) -> bool:
    return (value.number != 0) | (value.tag | 1 == EARLIER)


@hot
def cast(tag: int, value: Value) -> Value:
    number = real(value)
    if tag & FLOAT == BOOL:
        return Value(tag, 1.0 * (number != 0))
    return exact(tag, number if tag & FRACTION else np.trunc(number))


@hot
def as_numpy(value: Value) -> Value:
    return cast(value.tag & FLOAT | NUMPY, value)


@hot
def in_range(argument: float, result: float) -> float:
    """The functions of `math` raise where NumPy's give NaN or overflow."""
    overflows = abs(result) == np.inf and abs(argument) < np.inf
    if overflows or (math.isnan(result) and not math.isnan(argument)):
        raise Declined("gave a function a value beyond its range")
    return result


@hot
def _compared(operation: int, x: float, y: float) -> bool:
    if operation <= NE:
        return (x == y) == (operation == EQ)
    if operation <= LE:
        return x < y if operation == LT else x <= y
    return x > y if operation == GT else x >= y


@hot
def _divided(operation: int, tag: int, x: float, y: float) -> Value:
    if y == 0 and not (operation == DIV and tag & NUMPY):
        raise Declined("divided by zero")
    if operation == DIV:
        return Value(tag | FLOAT, x / y)
    if tag & FRACTION:
        return Value(tag, x // y if operation == FLOOR_DIV else x % y)
    top, bottom = as_int(x), as_int(y)
    return Value(tag | INT, 1.0 * (top // bottom if operation == FLOOR_DIV else top % bottom))


@hot
def _power(tag: int, x: float, y: float) -> Value:
    if y < 0 and not tag & FRACTION:
        require(not tag & NUMPY)
        tag = FLOAT
    result = x * x if y == 2 else x**y
    if not abs(result) < np.inf and abs(x) < np.inf and abs(y) < np.inf:
        raise Declined("took a power that is no number")
    return exact(tag | INT, result)


@hot
def _bitwise(operation: int, tag: int, x: float, y: float) -> Value:
    require(not tag & FRACTION)
    if operation <= RIGHT:
        require((y >= 0) & (y < 64))
        return exact(tag | INT, x * 2.0**y if operation == LEFT else np.floor(x / 2.0**y))
    a, b = as_int(x), as_int(y)
    return Value(tag, 1.0 * (a & b if operation == AND else a | b if operation == OR else a ^ b))


@hot
def of_numbers(operation: int, a: Value, b: Value) -> Value:
    tag, x, y = (a.tag | b.tag) & (FLOAT | NUMPY), a.number, b.number
    if operation >= EQ:
        return Value(tag & NUMPY, 1.0 * _compared(operation, x, y))
    if tag == NUMPY and operation != DIV and operation < AND:  # its booleans add up as logic does
        require((operation == ADD) | (operation == MUL))
        return Value(tag, max(x, y) if operation == ADD else x * y)
    if operation <= MUL:
        return exact(tag | INT, x + y if operation == ADD else x - y if operation == SUB else x * y)
    if operation <= MOD:
        return _divided(operation, tag, x, y)
    return _power(tag, x, y) if operation == POW else _bitwise(operation, tag, x, y)


@hot
def alike(a: Value, b: Value) -> bool:
    """`==`, where neither is a container. An agent equals its earlier self."""
    numbers, agents = (a.tag | b.tag) < NONE, (a.tag | 1 == EARLIER) & (b.tag | 1 == EARLIER)
    return (a.number == b.number) & (numbers | agents | (a.tag == b.tag))


@hot
def is_like(a: Value, b: Value) -> bool:
    """Whether both are numbers, or else of one type."""
    return (a.tag | b.tag) < NONE or a.tag == b.tag


@hot
def is_no_boolean(value: Value) -> bool:
    return value.tag & FLOAT != BOOL


@hot
def identical(a: Value, b: Value) -> bool:
    """`is`. Whether equal numbers or texts are one object is Python's secret."""
    same = (a.tag == b.tag) & ((a.number == b.number) | (a.number != a.number))
    require(not same or a.tag & FLOAT == BOOL or (a.tag >= AGENT))
    return same


@cold
def rounded(number: float, digits: int) -> float:
    """As Python rounds: a tie that only the scaling made is decided by the scaling's error."""
    require(0 <= digits <= 11 and abs(number) * 10.0**digits < 1e15)
    scale = 10.0**digits
    scaled, split = number * scale, number * (2.0**27 + 1)
    high = split - (split - number)
    error = (high * scale - scaled) + (number - high) * scale
    if scaled - np.floor(scaled) == 0.5 and error:
        scaled += 0.25 if error > 0 else -0.25
    return float(np.rint(scaled) / scale)
