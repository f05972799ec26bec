"""The functions of `math` and NumPy, on numbers and on arrays of one dimension."""

import math
import statistics
from typing import Any

import numpy as np
from scipy import special

from abm_network.compiler.library.primitives import SEQUENCES, native, raw
from abm_network.compiler.support import values as tags
from abm_network.compiler.support.containers import DETAIL

_REAL, _WHOLE = tags.NUMPY | tags.FLOAT, tags.NUMPY | tags.INT
_SMOOTH = "exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "sin", "cos", "tan", "tanh"
_OF_ONE = *_SMOOTH, "asin", "acos", "atan", "erf", "erfc", "fabs", "gamma", "lgamma"


def _of_math(function: str, x: Any) -> Any:
    return native.in_range(x, raw(function, x))


def _log(x: Any, base: Any = None) -> Any:
    logarithm = _of_math("math.log", x)
    return logarithm if base is None else logarithm / _of_math("math.log", base)


def _to_whole(function: str, x: Any) -> Any:
    return int(raw(function, x))


def _of_two(function: str, x: Any, y: Any) -> Any:
    return native.in_range(abs(x) + abs(y), raw(function, x, y))


def _isnan(x: Any) -> Any:
    return float(x) != float(x)


def _isinf(x: Any) -> Any:
    return abs(float(x)) == math.inf


def _isfinite(x: Any) -> Any:
    return abs(float(x)) < math.inf


def _isclose(a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Any:
    assert math.isfinite(a) and math.isfinite(b)
    return bool(abs(a - b) <= max(rel_tol * max(abs(a), abs(b)), abs_tol))


def _dist(p: Any, q: Any) -> Any:
    return math.sqrt(sum((float(a) - float(b)) ** 2 for a, b in zip(p, q, strict=True)))


def _prod(items: Any, *, start: Any = 1) -> Any:
    for item in items:
        start = start * item
    return start


def _fsum(items: Any) -> Any:
    return sum((float(item) for item in items), 0.0)


def _fmean(items: Any) -> Any:
    return math.fsum(items) / len(items)


# NumPy


def _typed(items: Any, tag: Any) -> Any:
    array = native.as_array([native.cast(tag, item) for item in items])
    native.set_field(array, DETAIL, tag)
    return array


def _tag_for(dtype: Any) -> Any:
    if dtype is bool or dtype is np.bool_:
        return tags.NUMPY
    if dtype is int or dtype is np.int64:
        return _WHOLE
    assert dtype is float or dtype is np.float64
    return _REAL


def _np_array(values: Any, dtype: Any = None) -> Any:
    assert isinstance(values, SEQUENCES)
    array = native.as_array(values)
    return array.copy() if dtype is None else _typed(array, _tag_for(dtype))


def _np_full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    assert shape >= 0
    tag = native.field(native.as_array(fill_value), DETAIL) if dtype is None else _tag_for(dtype)
    return _typed([fill_value for _ in range(shape)], tag)


def _np_filled(fill_value: Any, shape: Any, dtype: Any = float) -> Any:
    return _np_full(shape, fill_value, dtype)


def _np_arange(stop: Any) -> Any:
    return _typed(list(range(stop)), _WHOLE)


def _one_number(function: str, x: Any) -> Any:
    assert native.is_no_boolean(x)  # which NumPy would turn into a float of 16 bits
    if function == "expit":
        return native.cast(_REAL, 1 / (1 + raw("np.exp", -x)))
    return native.cast(_REAL, raw(function, x))


def _of_numpy(function: str, x: Any) -> Any:
    if isinstance(x, SEQUENCES):
        return _typed([_one_number(function, item) for item in x], _REAL)
    return _one_number(function, x)


def _in_numpy(x: Any) -> Any:
    return native.as_array(x) if isinstance(x, SEQUENCES) else native.as_numpy(x)


def _np_where(condition: Any, x: Any, y: Any) -> Any:
    """Of single numbers NumPy makes an array with no dimension, which acts as a number does."""
    condition, x, y = _in_numpy(condition), _in_numpy(x), _in_numpy(y)
    result = (condition == condition) * x * y  # for its length and its type
    if not isinstance(result, np.ndarray):
        return native.cast(native.field(native.as_array(result), DETAIL), x if condition else y)
    condition, x, y = native.as_array(condition), native.as_array(x), native.as_array(y)
    for k in range(len(result)):
        result[k] = x[k % len(x)] if condition[k % len(condition)] else y[k % len(y)]
    return result


def _np_maximum(x: Any, y: Any) -> Any:
    x, y = _in_numpy(x), _in_numpy(y)
    return np.where((x >= y) | (x != x), x, y)


def _np_minimum(x: Any, y: Any) -> Any:
    x, y = _in_numpy(x), _in_numpy(y)
    return np.where((x <= y) | (x != x), x, y)


def _np_clip(a: Any, a_min: Any, a_max: Any) -> Any:
    raised = _in_numpy(a) if a_min is None else np.maximum(a, a_min)
    return raised if a_max is None else np.minimum(raised, a_max)


def _np_abs(x: Any) -> Any:
    x = _in_numpy(x)
    return np.where(x < 0, -x, x)


def _np_sign(x: Any) -> Any:
    x = +_in_numpy(x)
    return np.where(x != x, x, (x > 0) * 1 - (x < 0))


def _np_round(a: Any, decimals: Any = 0) -> Any:
    assert decimals >= 0 and isinstance(native.as_array(a)[0], float)
    return _of_numpy("np.rint", _in_numpy(a) * 10.0**decimals) / 10.0**decimals


def _np_to_whole(function: str, x: Any) -> Any:
    assert isinstance(native.as_array(x)[0], float)  # NumPy's versions differ on whole numbers
    return _of_numpy(function, x)


def _np_isnan(x: Any) -> Any:
    return _in_numpy(x) != _in_numpy(x)


def _np_isfinite(x: Any) -> Any:
    return np.abs(_in_numpy(x) * 1.0) < math.inf


def _np_power(x: Any, y: Any) -> Any:
    return _in_numpy(x) ** _in_numpy(y)


def _np_square(x: Any) -> Any:
    return _np_power(+_in_numpy(x), 2)


def _np_sum(a: Any) -> Any:
    array = native.as_array(a)
    return sum(array, native.cast(native.field(array, DETAIL) | tags.INT, 0))


def _np_mean(a: Any) -> Any:
    array = native.as_array(a)
    return np.sum(array) / len(array)


def _np_nanmean(a: Any) -> Any:
    return np.mean([x for x in native.as_array(a) if x == x])


def _np_var(a: Any) -> Any:
    return np.mean((native.as_array(a) - np.mean(a)) ** 2)


def _np_std(a: Any) -> Any:
    return np.sqrt(np.var(a))


def _np_median(a: Any) -> Any:
    ordered = sorted(native.as_array(a))
    return np.mean(ordered[(len(ordered) - 1) // 2 : len(ordered) // 2 + 1])


def _np_arg(greatest: bool, a: Any) -> Any:
    array, best = native.as_array(a), 0
    for place, x in enumerate(array):
        if array[best] == array[best] and not (x <= array[best] if greatest else x >= array[best]):
            best = place
    assert len(array)
    return native.as_numpy(best)


def _np_extreme(greatest: bool, a: Any) -> Any:
    return native.as_array(a)[_np_arg(greatest, a)]


def _np_flatnonzero(a: Any) -> Any:
    return _typed([place for place, x in enumerate(native.as_array(a)) if x], _WHOLE)


def _np_count_nonzero(a: Any) -> Any:
    return len(np.flatnonzero(a))


def _np_any(a: Any) -> Any:
    return native.as_numpy(any(native.as_array(a)))


def _np_all(a: Any) -> Any:
    return native.as_numpy(all(native.as_array(a)))


def dot(a: Any, b: Any) -> Any:
    assert len(a) == len(b)
    products = native.as_array(a) * native.as_array(b)
    return native.cast(native.field(products, DETAIL), np.sum(products))


def _np_norm(x: Any) -> Any:
    return np.sqrt(np.sum((native.as_array(x) * 1.0) ** 2))


def _np_array_equal(a: Any, b: Any) -> Any:
    return len(a) == len(b) and bool(np.all(native.as_array(a) == native.as_array(b)))


def _of_array(function: Any) -> Any:
    """A method that arrays have, and lists do not."""

    def method(array: Any) -> Any:
        assert isinstance(array, (np.ndarray, np.generic))
        return function(array)

    return method


def _astype(array: Any, dtype: Any) -> Any:
    assert isinstance(array, np.ndarray)
    return np.array(array, dtype)


def _tolist(array: Any) -> Any:
    return [native.cast(native.field(array, DETAIL) & tags.FLOAT, x) for x in array]


FUNCTIONS: dict[Any, tuple[Any, ...]] = {
    **{getattr(np, name): (_of_numpy, f"np.{name}") for name in _SMOOTH},
    **{getattr(math, name): (_of_math, f"math.{name}") for name in _OF_ONE},
    **{f: (_to_whole, f"np.{f.__name__}") for f in (math.floor, math.ceil, math.trunc)},
    **{f: (_np_to_whole, f"np.{f.__name__}") for f in (np.floor, np.ceil)},
    **{
        f: (_of_two, f"math.{f.__name__}")
        for f in (math.hypot, math.atan2, math.copysign, math.pow)
    },
    **{
        getattr(math, f.__name__[1:]): (f,)
        for f in (_log, _isnan, _isinf, _isfinite, _isclose, _dist, _prod, _fsum)
    },
    # Each `_np_name` stands in for `np.name`.
    **{
        getattr(np, name[4:]): (function,)
        for name, function in list(globals().items())
        if name.startswith("_np_") and hasattr(np, name[4:])
    },
    np.zeros: (_np_filled, 0),
    np.ones: (_np_filled, 1),
    np.max: (_np_extreme, True),
    np.min: (_np_extreme, False),
    np.argmax: (_np_arg, True),
    np.argmin: (_np_arg, False),
    np.dot: (dot,),
    np.linalg.norm: (_np_norm,),
    special.expit: (_of_numpy, "expit"),
    statistics.fmean: (_fmean,),
}
_REDUCTIONS = "sum", "mean", "min", "max", "any", "all", "argmin", "argmax", "std", "var"
METHODS: dict[str, Any] = {name: _of_array(getattr(np, name)) for name in _REDUCTIONS}
METHODS |= {"tolist": _of_array(_tolist), "astype": _astype}
