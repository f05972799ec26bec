"""How kernels are compiled and cached, and how they call a model's terms."""

import contextlib
import hashlib
import pickle
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import filelock
import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.typing.templates import infer_global

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime there is no reference counting, which would dominate a round.
_BARE: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
# For functions that only compiled code calls, which need no entry from Python or C.
NO_ENTRY: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_REORDER_SUMS = {"reassoc", "contract", "nsz"}
_LONGEST_WAIT = 30  # seconds
_ROUTINES: list[Any] = []  # numba holds them only weakly

# Compiled `int()` keeps a narrow or literal type, and each new type compiles its callees again.
as_int = cast(Callable[[Any], int], np.int64)


def fingerprint(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12]


SOURCES = fingerprint(*map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py"))))


class _Checked(caching.CompileResultCacheImpl):
    """With a checksum, since damaged machine code would crash the process."""

    def reduce(self, compiled: Any) -> tuple[str, bytes]:
        content = serialize.dumps(super().reduce(compiled))
        return fingerprint(content), content

    def rebuild(self, context: Any, stored: tuple[str, bytes]) -> Any:
        if fingerprint(stored[1]) != stored[0]:
            raise ValueError("damaged")
        return super().rebuild(context, pickle.loads(stored[1]))


class _ForgivingCache(caching.FunctionCache):
    """What cannot be read is compiled afresh, and what cannot be written is not kept."""

    _impl_class = _Checked

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except ModuleNotFoundError as error:
            # The cache names the module that held a user's code, which compiled code never needs.
            if error.name and error.name not in sys.modules:
                sys.modules[error.name] = types.ModuleType(error.name)
                try:
                    return self.load_overload(*arguments)
                finally:
                    del sys.modules[error.name]
        except Exception:  # damage can show as almost any error
            with contextlib.suppress(OSError):
                self.flush()
        return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*arguments)


class _SharedCache(_ForgivingCache):
    """A process waits for one that is compiling the same kernel, and then reads its result."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        path = Path(self.cache_path, f"{function.__qualname__}.lock")
        self._lock = filelock.FileLock(path, _LONGEST_WAIT, thread_local=False)

    def load_overload(self, *arguments: Any) -> Any:
        if (found := super().load_overload(*arguments)) is None:
            with contextlib.suppress(OSError, NotImplementedError):  # a timeout is an OSError
                self._lock.acquire()
            if (found := super().load_overload(*arguments)) is not None:
                self._lock.release(force=True)
        return found

    def save_overload(self, *arguments: Any) -> None:
        super().save_overload(*arguments)
        self._lock.release(force=True)


def is_yet_to_compile(compiled: Any) -> bool:
    """Whether a kernel has a cache on disk, and nothing in it."""
    name = f"*{compiled.py_func.__qualname__}*.nbc"
    return isinstance(cache := compiled._cache, _SharedCache) and not any(
        Path(cache.cache_path).glob(name)
    )


def cached(function: Any, key: str, cache: type = _ForgivingCache, **options: Any) -> Any:
    """A numba function with a disk cache named after `key`.

    numba notices edits to a function's own file only, so the key covers what it calls.
    """
    function.__qualname__ = f"{function.__name__}_{key}"
    compiled = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written to
        compiled._cache = cache(function)
    return compiled


def with_globals(template: Any, name: str, **values: Any) -> Any:
    """A copy of a function with its own globals, which unlike a closure stay out of cache keys."""
    return types.FunctionType(template.__code__, {**template.__globals__, **values}, name)


def kernel(function: Function) -> Function:
    """An entry point called from Python. It releases the GIL.

    It takes a generator by its addresses: without reference counts, the object would leak.
    """
    options = {"nogil": True, "no_cfunc_wrapper": True, "fastmath": False, **_BARE}
    return cast(Function, cached(function, SOURCES, _SharedCache, **options))


def _callable_by_kernels(function: Function, **options: Any) -> Function:
    """Unlike `register_jitable`, this compiles it once, and not again for each kind of caller."""
    _ROUTINES.append(numba.njit(function, **NO_ENTRY, **_BARE, **options))
    infer_global(function, numba.types.Dispatcher(_ROUTINES[-1]))
    return function


def routine(function: Function) -> Function:
    """Plain Python that kernels may call as well."""
    return _callable_by_kernels(function, forceinline=False, fastmath=False)


def inlined(function: Function) -> Function:
    """A routine short and hot enough to be copied into its callers."""
    return _callable_by_kernels(function, forceinline=True, fastmath=False)


def vectorised(function: Function) -> Function:
    """A routine whose sums may be reordered, so that its loops use vector instructions."""
    return _callable_by_kernels(function, forceinline=False, fastmath=_REORDER_SUMS)
