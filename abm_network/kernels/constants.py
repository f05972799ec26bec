"""What a function would be compiled from: its code, and the constants that compiling freezes."""

import sys
import types
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from abm_network.kernels.compiling import fingerprint

_LIBRARIES = "abm_network", "mesa", "networkx", "numba", "numpy", "pandas", "scipy"
_HELPERS: "weakref.WeakKeyDictionary[Any, list[str]]" = weakref.WeakKeyDictionary()


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _names(inner)


def is_fixed(module: str | None) -> bool:
    """Whether its values stay as they are while a program runs."""
    package = (module or "").partition(".")[0]
    return package in _LIBRARIES or package in sys.stdlib_module_names


def _source_of(value: Any) -> Any:
    """The function behind one of numba's decorators, such as `njit`, `vectorize` or `cfunc`."""
    is_numbas = type(value).__module__.startswith("numba.")
    return getattr(value, "__wrapped__", value) if is_numbas else value


def _renew(helper: Any, parts: list[str]) -> None:
    """A user's own compiled helper froze its constants too."""
    if _HELPERS.get(helper) != parts and getattr(helper, "signatures", None):
        helper.recompile()
    _HELPERS[helper] = parts


def _parts(value: Any, names: list[str], seen: set[int]) -> Iterator[str]:
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{fingerprint(value.tobytes())}"
    elif isinstance(value, tuple | frozenset):
        yield f"{type(value).__name__}{getattr(value, '_fields', '')}{len(value)}"
        for item in value if isinstance(value, tuple) else sorted(value, key=repr):
            yield from _parts(item, names, seen)
    elif isinstance(value, types.CodeType):
        yield f"{value.co_code.hex()}{value.co_names}"
        yield from _parts(value.co_consts, names, seen)
    elif isinstance(value, types.ModuleType | type):
        module = value.__name__ if isinstance(value, types.ModuleType) else value.__module__
        yield value.__name__
        if not is_fixed(module) and id(value) not in seen:
            for name in (name for name in names if name in vars(value)):
                yield from _parts(vars(value)[name], names, seen | {id(value)})
    elif isinstance(function := _source_of(value), types.FunctionType):
        parts = (
            [] if id(function) in seen else list(_function_parts(function, seen | {id(function)}))
        )
        if parts and function is not value and not is_fixed(function.__module__):
            parts.append(str(getattr(value, "targetoptions", "")))
            _renew(value, parts)
        yield from parts
    else:
        yield f"{type(value).__name__} {value!r}"


def _function_parts(function: types.FunctionType, seen: set[int]) -> Iterator[str]:
    names = list(dict.fromkeys(_names(function.__code__)))
    read = [cell.cell_contents for cell in function.__closure__ or ()]
    if not is_fixed(function.__module__):
        read += [function.__globals__[name] for name in names if name in function.__globals__]
    yield from _parts((function.__code__, function.__defaults__, *read), names, seen)


def code_key(*functions: Any) -> str:
    """It changes whenever the code does, or any value that it reads. Stale helpers are renewed."""
    return fingerprint("|".join(_parts(functions, [], set())).encode())
