"""What a user's methods may do, through any helper that they call.

It is read from the bytecode, so it needs no source, and errs towards finding too much.
"""

import contextlib
import dis
import functools
import inspect
import itertools
import types
from collections.abc import Iterable, Iterator
from typing import Any

from abm_network.kernels.constants import is_fixed
from abm_network.model.overrides import code_objects

_WRAPPED = "fget", "fset", "__func__", "__wrapped__", "func"
_ATTRIBUTE_LOADS = "LOAD_ATTR", "LOAD_METHOD"
_MUTATORS = {"add", "append", "appendleft", "clear", "discard", "extend", "fill", "insert", "pop"}
_MUTATORS |= {"popitem", "popleft", "put", "remove", "reverse", "rotate", "setdefault", "shuffle"}
_MUTATORS |= {"sort", "subtract", "update", "difference_update", "intersection_update", "heappush"}
_DIFFER_BY_RUN = {
    "rng",
    "random",
    "parameters",
    "links",
    "links_to",
    "friends",
    "admirers",
    "graph",
}
_DIFFER_BY_RUN |= {"in_degree", "out_degree", "two_paths", "common_friends", "common_admirers"}
_DIFFER_BY_RUN |= {"set_link", "distances", "stats", "utility", "gain", "link_chance"}
_MOST_ENTRIES = 100


@functools.cache
def _steps(code: types.CodeType) -> list[dis.Instruction]:
    return [step for inner in code_objects(code) for step in dis.get_instructions(inner)]


def _functions_of(member: Any) -> list[types.FunctionType]:
    """Those behind a member of a class, such as a property."""
    parts = [member, *(getattr(member, name, None) for name in _WRAPPED)]
    return [part for part in parts if isinstance(part, types.FunctionType)]


def _referred(function: types.FunctionType, names: set[str]) -> Iterator[Any]:
    """The values from outside that a function may use, and their parts that it names."""
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # not yet set
            values.append(cell.cell_contents)
    for value in [*values, *(function.__defaults__ or ())]:
        yield value
        if isinstance(value, dict | list | tuple) and len(value) <= _MOST_ENTRIES:
            yield from value.values() if isinstance(value, dict) else value
        elif not is_fixed(getattr(value, "__module__", None) or getattr(value, "__name__", "")):
            yield from (inspect.getattr_static(value, name, None) for name in names - {"__init__"})


class _Reach:
    """One method among the `members` of some classes, with all that it may call."""

    def __init__(self, members: list[tuple[str, Any]], method: str) -> None:
        self.functions: list[types.FunctionType] = []
        self.steps: list[dis.Instruction] = []
        self.words: set[str] = set()  # all names and texts that they mention
        values: list[Any] = []
        waiting = [member for name, member in members if name == method]
        while waiting:
            for function in _functions_of(waiting.pop()):
                if function not in self.functions:
                    self.functions.append(function)
                    self.steps += (steps := _steps(function.__code__))
                    names = {step.argval for step in steps if isinstance(step.argval, str)}
                    self.words |= names
                    outside = list(_referred(function, names))
                    values += [*outside, *(s.argval for s in steps if s.opname == "LOAD_CONST")]
                    waiting += [v for v in outside if not is_fixed(getattr(v, "__module__", ""))]
                    named = [member for name, member in members if name in names - {"__init__"}]
                    values, waiting = values + named, waiting + named
        self.texts = {
            item
            for value in values
            for item in (value if isinstance(value, tuple | list | frozenset | dict) else [value])
            if isinstance(item, str)
        }

    def _has(self, *operations: str) -> bool:
        return any(step.opname.startswith(operations) for step in self.steps)

    @property
    def sets_by_text(self) -> bool:
        """Whether they may set an attribute that they name by a text."""
        stores = self._has("STORE_SUBSCR") or self.words & {"update", "setdefault"}
        as_table = stores and self.words & {"covariates", "__dict__", "vars"}
        mesas = any(s.argval == "set" and s.opname in _ATTRIBUTE_LOADS for s in self.steps)
        return bool(self.words & {"setattr", "__setattr__"} or mesas or as_table)

    @property
    def mutates(self) -> bool:
        """Whether they may change a container."""
        pairs = ((first.opname, then.opname) for first, then in itertools.pairwise(self.steps))
        in_place = ("LOAD_ATTR", "STORE_FAST") in pairs and any(  # through a local name
            step.opname == "BINARY_OP" and step.argrepr.endswith("=") for step in self.steps
        )
        stores = self._has("STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR")
        return in_place or stores or bool(self.words & _MUTATORS)

    @property
    def stored(self) -> set[str]:
        return {step.argval for step in self.steps if step.opname == "STORE_ATTR"}

    @property
    def assigned(self) -> frozenset[str]:
        """The attributes that they may set, on anything."""
        return frozenset(self.stored | self.texts if self.sets_by_text else self.stored)

    def may_set(self, name: str) -> bool:
        """This also finds a name that is put together, as in ``setattr(self, f"t{k}", 0)``."""
        composed = self.sets_by_text and self._has("FORMAT_", "BINARY_OP")
        stems = [text for text in self.texts if text and name.startswith(text)] * composed
        return name in self.assigned or any(not name[len(stem) :].isalpha() for stem in stems)


class Conduct:
    """What the constructors, and the other methods, of some subclasses of `base` may do."""

    def __init__(self, kinds: Iterable[type], base: type) -> None:
        self._arguments = kinds, _ = list(kinds), base
        parents = [
            parent for kind in kinds for parent in kind.__mro__ if parent not in base.__mro__
        ]
        members = [item for parent in parents for item in vars(parent).items()]
        self.constructors = _Reach(members, "__init__")
        # A method that only a constructor calls plays no part afterwards.
        helpers = {name for name in self.constructors.words if not hasattr(base, name)}
        names = {name for name, _ in members} - helpers - {"__init__", "__init_subclass__"}
        self._played = played = [_Reach(members, name) for name in names]
        self.words = frozenset[str]().union(*(method.words for method in played))
        self.counted = _Reach(members, "own_statistics").words
        self.texts = self.constructors.texts.union(*(method.texts for method in played))
        self.set_in_play = frozenset[str]().union(*(method.assigned for method in played))
        self.stored = self.constructors.stored.union(*(method.stored for method in played))
        self.settable = self.set_in_play | self.constructors.assigned
        # Whether the constructors' results may differ from one run to the next.
        self.varies = bool(self.constructors.words & _DIFFER_BY_RUN)
        # The attributes that a constructor cannot be trusted to give again.
        self.changeable = self.set_in_play.union(
            *(method.words for method in played if method.mutates),
            self.constructors.assigned if self.varies else (),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Conduct, self._arguments

    def may_set(self, name: str, *, constructors: bool = False) -> bool:
        methods = [*self._played, *([self.constructors] if constructors else [])]
        return any(method.may_set(name) for method in methods)
