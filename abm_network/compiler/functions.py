"""Statements and functions. A function is written anew for each set of constant arguments."""

import ast
import collections
import inspect
import types
from collections.abc import Iterable, Sequence
from typing import Any

from abm_network.compiler import library
from abm_network.compiler.calls import Calls
from abm_network.compiler.expressions import is_fixed_scalar
from abm_network.compiler.members import Keywords
from abm_network.compiler.operands import Operand, constant
from abm_network.compiler.source import Untranslatable, syntax_of
from abm_network.compiler.writer import NOTHING, UNKNOWN
from abm_network.model.group_model import GroupModel

_SCOPES = ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp, ast.Lambda, ast.FunctionDef
_PASSED_AT_RUN_TIME = (
    "value",
    "agent",
    "covariates",
    "model",
    "parameters",
    "net",
    "graph",
    "members",
)
_NEED_A_VALUE = "display", "friends", "network array", "iterator"
_REMEDIES: dict[type, str] = {
    ast.Try: "Test for the case with `if`.",
    ast.FunctionDef: "Define it outside, or use a lambda.",
    ast.Global: "Keep state on the agents.",
    ast.Nonlocal: "Keep state on the agents.",
    ast.Import: "Import at the top of the file.",
    ast.ImportFrom: "Import at the top of the file.",
}


def _stored(nodes: Iterable[ast.AST]) -> collections.Counter[str]:
    """How often each name is assigned, outside any inner scope."""
    counts = collections.Counter[str]()
    for node in nodes:
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            counts[node.id] += 1
        elif not isinstance(node, _SCOPES):
            counts += _stored(ast.iter_child_nodes(node))
    return counts


def _composes_text(node: ast.AST) -> bool:
    if isinstance(node, ast.Raise | ast.Assert):
        return False
    return isinstance(node, ast.JoinedStr) or any(map(_composes_text, ast.iter_child_nodes(node)))


def _identity(operand: Operand) -> object:
    known = repr(operand.known) if is_fixed_scalar(operand) else id(operand.known)
    return operand.kind, known, operand.role


class Function(Calls):
    """The translation of one function."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.stores = collections.Counter[str]()
        self.stops: list[str] = []  # for each loop around here, the variable that `break` sets

    def _bind(self, name: str, value: Operand, is_steady: bool) -> None:
        """What is known of a value holds for a steady name, which nothing else assigns."""
        if not is_steady or value.kind in _NEED_A_VALUE:
            value = self.boxed(value)
        variable = f"v_{name}"
        if value.kind in ("value", "agent") or is_fixed_scalar(value):
            self.emit(f"{variable} = {self.code(value)}")
        else:
            self.emit(f"{variable} = Value(OPAQUE, 0.0)")
        if not is_steady:
            value = Operand("value")
        self.names[name] = (
            value._replace(code=variable) if value.kind in ("value", "agent") else value
        )
        self.sure.add(name)

    def assign(self, target: ast.expr, value: Operand, own_scope: bool = False) -> None:
        match target:
            case ast.Name(name) if own_scope:
                self.inner[name] = self.boxed(value) if value.kind in _NEED_A_VALUE else value
            case ast.Name(name):
                self._bind(name, value, self.stores[name] <= 1)
            case ast.Tuple(parts) | ast.List(parts):
                items = [self._set_aside(item) for item in self.unpacked(value, len(parts))]
                for part, item in zip(parts, items, strict=True):
                    self.assign(part, item, own_scope)
            case ast.Attribute(owner, name):
                self.set_attribute(self.value(owner), self.mangled(name), value)
            case ast.Subscript(owner, key):
                self._store(self.value(owner), self.value(key), value)
            case _:
                self.refuse(target, "Assign the items one by one.")

    def _set_aside(self, value: Operand) -> Operand:
        """In ``a, b = b, a`` the first assignment must not reach the second's value."""
        is_variable = value.kind in ("value", "agent") and value.code.startswith("v_")
        return value._replace(code=self.variable(value.code)) if is_variable else value

    def _store(self, box: Operand, key: Operand, value: Operand) -> None:
        if box.kind == "covariates":
            if name := self.covariate_name(key):
                self.set_attribute(Operand("agent", box.code), name, value)
        elif box.kind not in ("value", "agent"):
            self.refuse("a change to something that all share", "Keep state on the agents.")
        elif isinstance(key.known, slice):
            self.library("replace_items", box, value)
        else:
            self.native("store", [box, key, value])

    def statements(self, nodes: Sequence[ast.stmt]) -> bool:
        """True if they never reach their end."""
        for node in nodes:
            self.line = node.lineno
            if not isinstance(node, ast.Pass) and not _is_comment(node):
                self.mark_place()
                if self._statement(node):
                    return True
        return False

    def _statement(self, node: ast.stmt) -> bool:
        match node:
            case ast.Expr(value):
                self.value(value)
            case ast.Assign(targets, value):
                result = self.value(value)
                result = self.boxed(result) if len(targets) > 1 else result
                for target in targets:
                    self.assign(target, result)
            case ast.AnnAssign(target, value=ast.expr() as value):
                self.assign(target, self.value(value))
            case ast.AugAssign(target, op, value):
                self._augment(target, op, value)
            case ast.Delete([ast.Subscript(owner, key)]):
                self.library("delete", self.value(owner), self.value(key))
            case ast.Assert(test):
                self.emit(
                    f"if not ({self.test(test)}): {'require(False)' if self.caller else 'raised()'}"
                )
            case ast.If():
                return self._if(node)
            case ast.While() | ast.For():
                self._loop(node)
            case ast.Return(value):
                self.emit(f"return {self.code(self.value(value) if value else NOTHING)}")
            case ast.Raise():
                self.emit("raised()")
                self.emit(f"return {self.code(NOTHING)}")
            case ast.Break():
                self.emit(f"{self.stops[-1]} = True")
                self.emit("break")
            case ast.Continue():
                self.emit("continue")
            case _:
                self.refuse(node, _REMEDIES.get(type(node), "Write it with `if` and assignments."))
                self._carry_on(node)
        return isinstance(node, ast.Return | ast.Raise | ast.Break | ast.Continue)

    def _carry_on(self, node: ast.stmt) -> None:
        """After an obstacle, look for those inside it, and let what it defines pass."""
        if isinstance(node, ast.Try | ast.With):
            self.statements(node.body)
        for child in [node, *getattr(node, "names", ())]:
            if name := getattr(child, "asname", None) or getattr(child, "name", None):
                self.names[name] = UNKNOWN

    def _augment(self, target: ast.expr, op: ast.operator, node: ast.expr) -> None:
        def updated(old: Operand) -> Operand:
            return self.operated(op, self.boxed(old), self.value(node), "operate_in_place")

        if isinstance(target, ast.Attribute):
            owner, name = self.value(target.value), self.mangled(target.attr)
            self.set_attribute(owner, name, updated(self.attribute(owner, name)))
        elif isinstance(target, ast.Subscript):
            box, key = self.value(target.value), self.value(target.slice)
            self._store(box, key, updated(self.look_up(box, key)))
        else:
            self.assign(target, updated(self.value(target)))

    def _if(self, node: ast.If) -> bool:
        if (test := self.test(node.test)) in ("True", "False"):
            return self.statements(node.body if test == "True" else node.orelse)
        going_on = []
        for header, nodes in ((f"if {test}:", node.body), ("else:", node.orelse)):
            with self.block(header):
                going_on += [] if self.statements(nodes) else [self.sure]
        self.sure = set.intersection(*going_on) if going_on else self.sure
        return not going_on

    def _loop(self, node: ast.While | ast.For) -> None:
        stop, inside = self.variable("False"), _stored(node.body)
        self.stops.append(stop)
        if isinstance(node, ast.While):
            with self.block("while True:"):
                self.emit(f"if not ({self.test(node.test)}): break")
                self.statements(node.body)
        else:
            targets, outside = _stored([node.target]), self.stores

            def step(item: Operand) -> None:
                self.stores = collections.Counter(
                    {**outside, **{n: 1 + inside[n] for n in targets}}
                )
                self.assign(node.target, item)
                self.stores = outside
                self.statements(node.body)

            self.each(self.value(node.iter), step, stop=stop)
            inside += targets
        self.stops.pop()
        self.names |= {name: Operand("value", f"v_{name}") for name in inside}
        with self.block(f"if not {stop}:"):
            self.statements(node.orelse)

    def invoke(
        self, function: Any, arguments: list[Operand], keywords: Keywords, owner: type | None = None
    ) -> Operand:
        if not isinstance(function, types.FunctionType):
            return self.refuse(f"a call of a {type(function).__name__}", "Remove its decorator.")
        signature = inspect.signature(function, follow_wrapped=False)
        if function.__code__.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS):
            remedy = "Name each argument, and remove any decorator."
            return self.refuse(f"a call of `{function.__name__}` with starred arguments", remedy)
        try:
            bound = signature.bind(*arguments, **keywords).arguments
        except TypeError:
            return self.refuse(
                f"other arguments than `{function.__name__}` takes", "Mend the call."
            )
        given = {
            name: self._passed(bound.get(name, constant(parameter.default)))
            for name, parameter in signature.parameters.items()
        }
        is_library = function.__module__.startswith(library.__name__)
        omits_terms = self.callee_omits_terms
        key = function, self.purpose, omits_terms, *map(_identity, given.values())
        if key not in self.usage.functions:
            self.usage.functions[key] = ""
            is_ours = is_library or function is GroupModel.distances
            inner = Function(self.usage, function, self.purpose, self.place * is_ours)
            inner.omits_terms = omits_terms
            self.usage.functions[key] = inner.define(given, owner)
            self.usage.alive.append(given)
        if not (name := self.usage.functions[key]):
            return self.refuse(f"`{function.__name__}`, which calls itself", "Use a loop.")
        passed = [value.code for value in given.values() if value.kind in _PASSED_AT_RUN_TIME]
        result = self.keep(f"{name}({', '.join(['c', *passed])})")
        if not is_library:
            self.mark_place()
        return result

    def _passed(self, value: Operand) -> Operand:
        if value.kind in _PASSED_AT_RUN_TIME or value.kind in ("constant", "generator"):
            return value
        return self.boxed(value)

    def define(self, given: Keywords, owner: type | None) -> str:
        """Write the whole function for these arguments, and return its name."""
        name = self.usage.fresh_name("function")
        try:
            syntax = syntax_of(self.function.__code__, self.function.__code__.co_filename)
        except Untranslatable as error:
            self.usage.obstacles[str(error)] = None
            return name
        self.stores = _stored(syntax.body)
        self.composes_text = _composes_text(syntax)
        for local in self.stores:
            self.emit(f"v_{local} = Value(UNSET, 0.0)")
            self.names[local] = Operand("value", f"v_{local}")
        self.stores.update(given.keys())
        parameters = ["c"]
        for local, value in given.items():
            if value.kind in _PASSED_AT_RUN_TIME:
                parameters.append(f"a_{local}")
                value = value._replace(code=f"a_{local}")
            self._bind(local, value, self.stores[local] == 1)
        if owner:
            self.owner, self.subject = owner, self.names[next(iter(given))]
        if not self.statements(syntax.body):
            self.emit(f"return {self.code(NOTHING)}")
        self.usage.definitions[f"{name}({', '.join(parameters)})"] = self.lines
        return name


def _is_comment(node: ast.stmt) -> bool:
    is_text = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_text or (isinstance(node, ast.AnnAssign) and node.value is None)
