"""Calls of built-in functions, of containers' methods, and of `math`, NumPy and the model."""

import ast
import collections
import inspect
import types
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from abm_network.compiler import library
from abm_network.compiler.expressions import is_fixed_scalar, items_of
from abm_network.compiler.images import default_cell
from abm_network.compiler.library import basics, draws, network, numbers, primitives
from abm_network.compiler.members import Keywords, Members
from abm_network.compiler.operands import Operand, constant
from abm_network.compiler.support.values import NATIVE, RANDOM
from abm_network.compiler.writer import NOTHING, UNKNOWN
from abm_network.kernels.constants import is_fixed
from abm_network.model.agent import NetworkAgent
from abm_network.model.behaviour import BehaviourAgent
from abm_network.model.group_model import GroupModel

# Our own modules whose functions are translated like a user's.
_IN_PLAIN_PYTHON = library.__name__, NetworkAgent.__module__, BehaviourAgent.__module__

_TAGS_OF: dict[Any, str] = {list: "LIST", tuple: "TUPLE", set: "SET", dict: "DICT", str: "TEXT"}
_TAGS_OF |= {
    np.ndarray: "ARRAY",
    collections.deque: "DEQUE",
    bool: "BOOL",
    int: "BOOL INT INT|PLACE",
}
_TAGS_OF |= {float: "FLOAT FLOAT|NUMPY", np.generic: "NUMPY INT|NUMPY FLOAT|NUMPY"}
_OVERLAPS = {"two_paths": (0, 1), "common_friends": (0, 0), "common_admirers": (1, 1)}
_NEIGHBOURS = {"friends": (0,), "admirers": (1,)}
_SEE_LIST = "The tutorial lists what can."


class Calls(Members):
    def library(self, name: str, *arguments: Operand, **keywords: Operand) -> Operand:
        return self.invoke(
            numbers.dot if name == "dot" else getattr(basics, name), list(arguments), keywords
        )

    def call(self, node: ast.Call) -> Operand:
        callee = self._callee(node.func)
        arguments: list[Operand] = []
        for argument in node.args:
            if not isinstance(argument, ast.Starred):
                arguments.append(self.value(argument))
            elif (items := items_of(self.value(argument.value))) is not None:
                arguments += items
            else:
                return self.refuse(argument, "Pass the arguments one by one.")
        if any(keyword.arg is None for keyword in node.keywords):
            return self.refuse(node, "Pass the arguments one by one.")
        keywords = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        self.line = node.lineno
        return self.called(callee, arguments, keywords) or self.refuse(
            f"a call of `{ast.unparse(node.func)[:50]}`", self._remedy(callee)
        )

    def _remedy(self, callee: Operand) -> str:
        origin = type(getattr(callee.known, "__self__", None)).__module__
        if origin == "random" or origin.startswith("numpy.random"):
            return "Draw from `self.random` or `self.rng`, which the run's seed controls."
        if callee.known is print:
            return "Remove it, or look at the run in the viewer."
        return f"Write it as a function of your own, or change its arguments. {_SEE_LIST}"

    def _callee(self, node: ast.expr) -> Operand:
        if not isinstance(node, ast.Attribute):
            return self.value(node)
        owner, name = self.value(node.value), self.mangled(node.attr)
        if owner.kind != "value":
            return self.attribute(owner, name)
        return owner if owner is UNKNOWN else Operand("method", known=(owner, name))

    def called(
        self, callee: Operand, arguments: list[Operand], keywords: Keywords
    ) -> Operand | None:
        """None if this call cannot be compiled."""
        if callee is UNKNOWN:
            return callee
        if callee.kind == "method":
            owner, name, *after = callee.known
            return self._method_called(owner, name, arguments, keywords, *after)
        if callee.kind == "lambda":
            node, inner = callee.known
            names = [argument.arg for argument in node.args.args]
            if len(names) != len(arguments) or keywords:
                return None
            with self.scope(inner):
                for name, argument in zip(names, arguments, strict=True):
                    self.assign(ast.Name(name), argument, own_scope=True)
                return self.boxed(self.value(node.body))
        function: Any = callee.known
        if callee.kind != "constant" or not isinstance(function, Hashable):
            return None
        if NATIVE.get(name := getattr(function, "__name__", "")) is function:
            return self.native(name, arguments)
        if special := self._specials().get(function):
            return _if_it_fits(special, arguments, keywords)
        if entry := library.FUNCTIONS.get(function):
            return self._of_library(entry[0], [*map(constant, entry[1:]), *arguments], keywords)
        if isinstance(function, types.MethodType):
            function, arguments = function.__func__, [constant(callee.known.__self__), *arguments]
        module = function.__module__ if isinstance(function, types.FunctionType) else "builtins"
        if is_fixed(module) and not module.startswith(_IN_PLAIN_PYTHON):
            return None
        return self.invoke(function, arguments, keywords)

    def _of_library(
        self, function: Any, arguments: list[Operand], keywords: Keywords
    ) -> Operand | None:
        try:
            bound = inspect.signature(function).bind(*arguments, **keywords)
        except TypeError:
            return None
        for name, operand in bound.arguments.items():
            if operand.kind == "iterator" and (name == "items" or operand.code == "range"):
                bound.arguments[name] = self.collected(operand)
            elif name == "graph":
                if operand.kind != "graph":
                    return None
                bound.arguments[name] = operand._replace(kind="model")
        return self.invoke(function, list(bound.args), bound.kwargs)

    def _method_called(
        self,
        owner: Operand,
        name: str,
        arguments: list[Operand],
        keywords: Keywords,
        after: type | None = None,
    ) -> Operand | None:
        is_container = owner.kind == "constant" and hasattr(owner.known, "__len__")
        if owner.kind == "value" and not self.caller and name != "remove" and self.has_method(name):
            return self._of_agent_or_container(owner, name, arguments, keywords)
        if owner.kind in ("agent", "constant") and not is_container:
            return self.method(owner, name, arguments, keywords, after)
        if owner.kind == "generator":
            self.require_acting("a random draw")
            self.usage.uses_random |= owner.known == RANDOM
            draw = getattr(draws, f"{'random' if owner.known == RANDOM else 'rng'}_{name}", None)
            return draw and self._of_library(draw, arguments, keywords)
        if owner.kind == "model":
            if name == "set_link":
                self.require_acting("`set_link`")
            function = network.set_link if name == "set_link" else GroupModel.distances
            return self._of_library(function, [owner, *arguments], keywords)
        if owner.kind == "net":
            return None if keywords else self._of_net(owner.code, name, arguments)
        if owner.kind == "parameters":
            if name != "get" or not arguments or arguments[0].kind != "constant":
                return None
            is_known = arguments[0].known in self.usage.parameters
            return self.look_up(owner, arguments[0]) if is_known else [*arguments, NOTHING][1]
        return self._of_container(owner, name, arguments, keywords)

    def _of_agent_or_container(
        self, owner: Operand, name: str, arguments: list[Operand], keywords: Keywords
    ) -> Operand:
        if name not in library.METHODS:
            return self.method(owner, name, arguments, keywords)
        result, arguments = self.keep(owner.code), list(map(self.boxed, arguments))
        with self.block(f"if {owner.code}.tag < LIST:"):
            self.emit(f"{result.code} = {self.code(self.method(owner, name, arguments, keywords))}")
        with self.block("else:"):
            outcome = self._of_container(owner, name, arguments, keywords)
            self.emit(f"{result.code} = {self.code(outcome)}" if outcome else "raised()")
        return result

    def _of_container(
        self, owner: Operand, name: str, arguments: list[Operand], keywords: Keywords
    ) -> Operand | None:
        if name in ("keys", "values", "items") and not (arguments or keywords):
            return self.view(owner, name)
        if library.METHODS.get(name) in basics.MUTATORS and owner.kind in ("constant", "members"):
            return self.refuse(f"`{name}` on something that all share", "Keep state on the agents.")
        if name == "sort" and not arguments and owner.kind != "friends":
            ordered = _if_it_fits(self._sorted, [owner], keywords)
            return ordered and self.library("replace_items", owner, ordered)
        method = library.METHODS.get(name)
        return method and self._of_library(method, [owner, *arguments], keywords)

    def _of_net(self, home: str, name: str, arguments: list[Operand]) -> Operand | None:
        places = [f"place_in(word({home}, SIZE), {self.code(index)})" for index in arguments]
        sides: Any = _OVERLAPS.get(name) or _NEIGHBOURS.get(name)
        if not sides or len(sides) != len(arguments):
            return None
        for side, index in zip(sides, arguments, strict=True):
            self.note_links(*([None, index] if side else [index, None]))
        if name not in _OVERLAPS:
            return self.keep(f"neighbours(c, {home}, {sides[0]}, {places[0]}, False)")
        kind = list(_OVERLAPS).index(name)
        return self.keep(f"integer(overlap({home}, {kind}, {', '.join(places)}))")

    def _specials(self) -> dict[Any, Callable[..., Operand | None]]:
        """The functions that need more than the values of their arguments."""
        return {
            super: lambda: Operand("super") if self.owner else None,
            getattr: self._getattr,
            setattr: self._setattr,
            hasattr: self._hasattr,
            isinstance: self._isinstance,
            len: lambda items, /: self._len(items),
            range: lambda first, /, *more: self.range_of(first, *more) if len(more) < 3 else None,
            enumerate: self.enumerated,
            zip: self.zipped,
            divmod: lambda a, b, /: self._divmod(self.boxed(a), self.boxed(b)),
            sum: self.summed,
            any: lambda items, /: self.keep(f"boolean({self.has_one(items, True)})"),
            all: lambda items, /: self.keep(f"boolean(not {self.has_one(items, False)})"),
            next: self.first_of,
            min: lambda *values, **keys: self._extreme(False, values, keys),
            max: lambda *values, **keys: self._extreme(True, values, keys),
            sorted: self._sorted,
            dict: self._dict_from,
            collections.defaultdict: self._defaultdict,
            primitives.raw: self._raw,
            **{kind: self._maker(_TAGS_OF[kind]) for kind in (list, tuple, set, collections.deque)},
        }

    def _maker(self, tag: str) -> Callable[..., Operand]:
        return lambda items=None, /: self.collected(items or constant(()), tag)

    def _divmod(self, a: Operand, b: Operand) -> Operand:
        return Operand(
            "display", "TUPLE", [self.operated(op, a, b) for op in (ast.FloorDiv(), ast.Mod())]
        )

    def _len(self, items: Operand) -> Operand:
        if items.kind == "constant" and hasattr(items.known, "__len__"):
            return constant(len(items.known))
        return self.keep(f"integer({self.size(items)})")

    def _raw(self, function: Operand, *arguments: Operand) -> Operand:
        numbers = ", ".join(f"real({self.code(argument)})" for argument in arguments)
        return self.keep(f"floating({function.known}({numbers}))")

    def _getattr(
        self, owner: Operand, name: Operand, default: Operand | None = None
    ) -> Operand | None:
        if not (is_fixed_scalar(name) and isinstance(name.known, str)):
            return None
        if default and owner.kind == "constant":
            return (
                self.attribute(owner, name.known) if hasattr(owner.known, name.known) else default
            )
        if (
            not default
            or owner.kind not in ("agent", "value")
            or not self.is_plain(owner, name.known)
        ):
            return self.attribute(owner, name.known)
        held = self.keep(self.slot_of(owner, name.known))
        return self.keep(
            f"{self.code(default)} if {held.code}.tag == UNSET else bound({held.code})"
        )

    def _hasattr(self, owner: Operand, name: Operand) -> Operand | None:
        if name.kind != "constant" or owner.kind not in ("agent", "value"):
            return None
        if not self.is_plain(owner, name.known):
            return None
        return self.keep(f"boolean({self.slot_of(owner, name.known)}.tag != UNSET)")

    def _setattr(self, owner: Operand, name: Operand, value: Operand) -> Operand | None:
        if not (is_fixed_scalar(name) and isinstance(name.known, str)):
            return None
        self.set_attribute(owner, name.known, value)
        return NOTHING

    def _isinstance(self, value: Operand, kinds: Operand) -> Operand | None:
        tests, value = ["False"], value if value.kind == "constant" else self.boxed(value)
        for kind in (item.known for item in items_of(kinds) or [kinds]):
            if not isinstance(kind, type):
                return None
            if value.kind == "constant":
                tests.append(str(isinstance(value.known, kind)))
            elif kind in _TAGS_OF:
                tests += [f"{value.code}.tag == {tag}" for tag in _TAGS_OF[kind].split()]
            elif places := [
                k for k, agent_kind in enumerate(self.usage.kinds) if issubclass(agent_kind, kind)
            ]:
                number = f"read({self.home(value)}, {self.place_of(value)}, 0).number"
                tests += [f"{value.code}.tag | 1 == EARLIER and {number} == {k}" for k in places]
            else:
                return None
        if value.kind == "constant":
            return constant("True" in tests)
        return self.keep(f"boolean({' or '.join(tests)})")

    def _with_keys(self, items: Operand, key: Operand | None) -> tuple[Operand, Operand]:
        """Two lists side by side. Without a key the order of the items decides nothing."""
        if key is None or key == NOTHING:
            return (items := self.collected(items, in_order=False)), items
        items, keys = self.collected(items), self.keep("empty(c, LIST, 0)")

        def add(item: Operand) -> None:
            its_key = self.called(key, [item], {}) or self.refuse("this `key`", "Use a lambda.")
            self.native("push", [keys, its_key])

        self.each(items, add)
        return items, keys

    def _extreme(
        self, greatest: bool, values: tuple[Operand, ...], keys: Keywords
    ) -> Operand | None:
        if not values or set(keys) - {"key", "default"} or (len(values) > 1 and "default" in keys):
            return None
        if len(values) > 1 and not keys:
            best = values[0]
            for value in values[1:]:
                best = self.library("greater" if greatest else "lesser", best, value)
            return best
        items = values[0] if len(values) == 1 else Operand("display", "TUPLE", values)
        lists, default = self._with_keys(items, keys.get("key")), keys.get("default")
        return self.library(
            "extreme", *lists, constant(greatest), constant(bool(default)), default or NOTHING
        )

    def _sorted(
        self, items: Operand, /, *, key: Operand | None = None, reverse: Operand | None = None
    ) -> Operand:
        return self.library("in_order", *self._with_keys(items, key), reverse or constant(False))

    def _dict_from(self, source: Operand | None = None, /) -> Operand:
        if source is None or source.kind in ("iterator", "display"):
            return self.dict_of(source or constant(()))
        self.library("update", table := self.keep("empty(c, DICT, 0)"), source)
        return table

    def _defaultdict(self, factory: Operand, /) -> Operand | None:
        if factory.kind != "constant" or not (cell := default_cell(factory.known)):
            return None
        table = self.keep("empty(c, DICT, 0)")
        self.emit(f"has_default({table.code}, Value{cell})")
        return table


def _if_it_fits(
    function: Callable[..., Operand | None], arguments: list[Operand], keywords: Keywords
) -> Operand | None:
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return None
    return function(*arguments, **keywords)
