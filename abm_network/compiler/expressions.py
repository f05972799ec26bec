"""Python expressions about agents, as expressions about numbers.

Whatever is not known to mean the same in both is refused, and then runs on Mesa.
"""

import ast
import builtins
import contextlib
import inspect
import types
from typing import NoReturn

import numpy as np

from abm_network.compiler.source import Untranslatable, place_of
from abm_network.compiler.values import Kind, Purpose, Usage, Value, text_code
from abm_network.kernels.dependence import ANY, FROM_I, FROM_J, OWN, REVERSE, TO_I, TO_J

_MISSING = object()
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.BitAnd: "&", ast.BitOr: "|"}
_DIVISIONS = {ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%"}
_ORDERS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_OF_MODEL: dict[str, Kind] = {
    "parameters": "parameters",
    "rng": "rng",
    "members": "members",
    "agents": "members",
    "net": "net",
}
_OF_AGENT: dict[str, Kind] = {"model": "model", "rng": "rng"}


class Expressions:
    """The translation of one function's expressions. `c` is the context in the code written."""

    def __init__(self, usage: Usage, function: types.FunctionType, purpose: Purpose) -> None:
        self.usage, self.function, self.purpose = usage, function, purpose
        self.names: dict[str, Value] = {}
        self.line = function.__code__.co_firstlineno

    def call(self, node: ast.Call) -> Value:
        raise NotImplementedError

    def method(
        self, owner: Value, name: str, arguments: list[Value], keywords: dict[str, Value]
    ) -> Value:
        raise NotImplementedError

    @property
    def place(self) -> str:
        name = self.function.__qualname__.rpartition("<locals>.")[2]
        return f"{name} ({place_of(self.function.__code__, self.line)})"

    def refuse(self, what: ast.AST | str) -> NoReturn:
        words = what if isinstance(what, str) else f"`{ast.unparse(what).splitlines()[0][:60]}`"
        raise Untranslatable(f"{self.place} has {words}, which cannot be compiled.")

    def fault(self, what: str) -> str:
        return f"c, {self.usage.fault(f'{self.place} {what}.')}"

    def note_links(self, sender: Value | None, receiver: Value | None) -> None:
        """Some code reads the links from `sender` to `receiver`. None stands for anyone."""
        if self.purpose == "constructing":
            self.refuse("a look at the network")
        roles = tuple(agent and agent.role for agent in (sender, receiver))
        exact = {(0, 1): OWN, (1, 0): REVERSE}.get(roles)  # type: ignore[arg-type]
        wider = {0: FROM_I, 1: FROM_J, None: 0}[roles[0]] or {0: TO_I, 1: TO_J, None: ANY}[roles[1]]
        self.usage.meeting_reads |= (exact or wider) * (self.purpose == "weighing")

    def code(self, value: Value, *, label: bool = False) -> str:
        """For a number. As a `label` it is only compared for equality, so it may be text."""
        if value.kind == "slot":
            self.usage.read.setdefault(value.known, self.place)
            if not label:
                self.usage.numeric.setdefault(value.known, self.place)
            if self.purpose == "weighing":
                self.usage.weighed.add(value.known)
            return f"read({value.code}, {self.usage.slot(value.known)})"
        if value.kind == "number":
            return value.code
        known = value.known.item() if isinstance(value.known, np.generic) else value.known
        if value.kind == "constant" and type(known) is str and label:
            self.usage.texts[text_code(known)] = known
            return repr(text_code(known))
        if value.kind == "constant" and type(known) in (bool, int, float):
            return f"({known!r})".replace("inf", "np.inf").replace("nan", "np.nan")
        kind = type(known).__name__ if value.kind == "constant" else value.kind
        self.refuse(f"{kind} in place of a number")

    def number(self, node: ast.expr) -> str:
        return self.code(self.value(node))

    def label(self, node: ast.expr) -> str:
        if isinstance(node, ast.IfExp):
            body, other = self.label(node.body), self.label(node.orelse)
            return f"({body} if {self.truth(node.test)} else {other})"
        return self.code(self.value(node), label=True)

    def size(self, value: Value) -> str:
        if value.kind == "members":
            return f"words({value.code})[SIZE]"
        if value.kind != "friends":
            self.refuse("the length of something other than friends or members")
        self.note_links(value, None)
        return f"as_int(network({value.code}[0]).out_degree[np.uint64({value.code}[1])])"

    def truth(self, node: ast.expr) -> str:
        if isinstance(node, ast.BoolOp):
            word = " and " if isinstance(node.op, ast.And) else " or "
            return f"({word.join(map(self.truth, node.values))})"
        value = self.value(node)
        return f"({self.size(value) if value.kind == 'friends' else self.code(value)} != 0)"

    def value(self, node: ast.expr) -> Value:
        self.line = node.lineno
        match node:
            case ast.Constant(value=known):
                return Value("constant", known=known)
            case ast.Name(id=name):
                return self._named(name)
            case ast.Attribute(value=owner, attr=name):
                return self.attribute(self.value(owner), name)
            case ast.Subscript(value=owner, slice=key):
                return self._item(self.value(owner), key)
            case ast.Call():
                return self.call(node)
        return Value("number", self._arithmetic(node))

    def _arithmetic(self, node: ast.expr) -> str:
        match node:
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return f"({self.number(left)} {_OPERATORS[type(op)]} {self.number(right)})"
            case ast.BinOp(left, op, right) if type(op) in _DIVISIONS:
                top, bottom = self.number(left), self.number(right)
                fault = self.fault("divided by zero")
                return f"({top} {_DIVISIONS[type(op)]} divisor({fault}, {bottom}))"
            case ast.BinOp(left, ast.Pow(), right):
                power = f"(1.0 * {self.number(left)}) ** {self.number(right)}"
                return f"checked({self.fault('took a power that is no number')}, {power})"
            case ast.UnaryOp(ast.Not(), operand):
                return f"(not {self.truth(operand)})"
            case ast.UnaryOp(ast.USub() | ast.UAdd() as op, operand):
                return f"(0 {'-' if isinstance(op, ast.USub) else '+'} {self.number(operand)})"
            case ast.BoolOp(op, values):
                word = " and " if isinstance(op, ast.And) else " or "
                return f"({word.join(map(self.number, values))})"
            case ast.IfExp(test, body, orelse):
                return f"({self.number(body)} if {self.truth(test)} else {self.number(orelse)})"
            case ast.Compare(left, [op], [right]):
                return self._compared(left, op, right)
            case ast.Compare(left, ops, rest) if all(type(op) in _ORDERS for op in ops):
                steps = "".join(
                    f" {_ORDERS[type(op)]} {self.number(operand)}"
                    for op, operand in zip(ops, rest, strict=True)
                )
                return f"({self.number(left)}{steps})"
        self.refuse(node)

    def _compared(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> str:
        if type(op) in _ORDERS:
            return f"({self.number(left)} {_ORDERS[type(op)]} {self.number(right)})"
        first = self.value(left)
        negated = "not " * isinstance(op, ast.NotEq | ast.IsNot | ast.NotIn)
        if isinstance(op, ast.In | ast.NotIn):
            if first.kind == "agent" and (among := self.value(right)).kind == "friends":
                self.note_links(among, first)
                return f"({negated}links_to({among.code}, {first.code}))"
            choices = "".join(
                f"1.0 * {self.code(item, label=True)}, " for item in self.items(right)
            )
            return f"({negated}1.0 * {self.code(first, label=True)} in ({choices or 'np.nan, '}))"
        second = self.value(right)
        if first.kind == second.kind == "agent":
            return f"({negated}{first.code} == {second.code})"
        if isinstance(op, ast.Is | ast.IsNot):
            self.refuse("`is`, for something other than agents")
        return f"({negated}{self.code(first, label=True)} == {self.code(second, label=True)})"

    def items(self, node: ast.expr) -> list[Value]:
        if isinstance(node, ast.Tuple | ast.List):
            return [self.value(element) for element in node.elts]
        value = self.value(node)
        if (
            value.kind != "constant"
            or not isinstance(value.known, tuple | list | range)
            or len(value.known) > 100
        ):
            self.refuse(node)
        return [Value("constant", known=item) for item in value.known]

    def _named(self, name: str) -> Value:
        code = self.function.__code__
        if name in self.names:
            return self.names[name]
        cells = dict(zip(code.co_freevars, self.function.__closure__ or (), strict=True))
        found = (
            cells[name].cell_contents
            if name in cells
            else self.function.__globals__.get(name, getattr(builtins, name, _MISSING))
        )
        if found is _MISSING or name in (*code.co_varnames, *code.co_cellvars):
            self.refuse(f"`{name}` before it is set")
        return Value("constant", known=found)

    def attribute(self, owner: Value, name: str) -> Value:
        match owner.kind, name:
            case "agent", _:
                return self._of_agent(owner, name)
            case "model", _ if name in _OF_MODEL:
                return Value(_OF_MODEL[name], owner.code)
            case "model", "round":
                self.usage.reads_round = True
                self.usage.weighed |= {"round"} if self.purpose == "weighing" else set()
                return Value("number", f"words({owner.code})[ROUND]")
            case "net", "size":
                return Value("number", f"words({owner.code})[SIZE]")
            case ("model", "links") | ("net", "links" | "in_degree" | "out_degree"):
                return Value("array", f"network({owner.code}).{name}", name)
            case (("rng" | "net" | "super"), _):
                return Value("method", known=(owner, name))
            case "matcher", _:
                member = inspect.getattr_static(self.usage.matcher, name, _MISSING)
                if isinstance(member, property):
                    return self.method(owner, name, [], {})
                if callable(member):
                    return Value("method", known=(owner, name))
                if member is not _MISSING:
                    return Value("constant", known=member)
            case "constant", _ if hasattr(owner.known, name):
                return Value("constant", known=getattr(owner.known, name))
        self.refuse(f"`{name}` of the {owner.kind}")

    def _of_agent(self, agent: Value, name: str) -> Value:
        if name in _OF_AGENT:
            return Value(_OF_AGENT[name], f"{agent.code}[0]")
        if name in ("friends", "covariates"):
            return Value(
                "friends" if name == "friends" else "covariates", agent.code, role=agent.role
            )
        if name in ("index", "unique_id"):
            return Value(
                "number",
                f"({agent.code}[1] + {int(name != 'index')})",
                agent if name == "index" else None,
            )
        kinds = [agent.known] if agent.known else self.usage.kinds
        members = [inspect.getattr_static(kind, name, _MISSING) for kind in kinds]
        if any(isinstance(member, property) for member in members):
            return self.method(agent, name, [], {})
        if any(
            isinstance(member, types.FunctionType | staticmethod | classmethod)
            for member in members
        ):
            return Value("method", known=(agent, name))
        shared = all(member is members[0] for member in members) and members[0] is not _MISSING
        if shared and name not in self.usage.assigned:
            return Value("constant", known=members[0])
        if not all(
            member is _MISSING or isinstance(member, int | float | str) for member in members
        ):
            self.refuse(f"`{name}`, neither a number nor text")
        return Value("slot", agent.code, name)

    def _item(self, owner: Value, key: ast.expr) -> Value:
        if owner.kind == "array":
            places = [
                self.value(element)
                for element in (key.elts if isinstance(key, ast.Tuple) else [key])
            ]
            agents = [place.known for place in places if place.kind == "number" and place.known]
            if len(agents) != len(places) or len(places) != 1 + (owner.known == "links"):
                self.refuse("a place in the network that is not an agent's `index`")
            self.note_links(
                *{"links": agents, "out_degree": [agents[0], None], "in_degree": [None, agents[0]]}[
                    owner.known
                ]
            )
            return Value(
                "number", f"as_int({owner.code}[{', '.join(place.code for place in places)}])"
            )
        name = self.value(key)
        if name.kind == "constant":
            if owner.kind == "parameters" and name.known in self.usage.parameters:
                return Value(
                    "number", f"parameter({owner.code}, {self.usage.parameters.index(name.known)})"
                )
            if owner.kind == "covariates" and not any(
                hasattr(kind, str(name.known)) for kind in self.usage.kinds
            ):
                return Value("slot", owner.code, name.known)
            if owner.kind == "constant":
                with contextlib.suppress(LookupError, TypeError):
                    return Value("constant", known=owner.known[name.known])
        self.refuse(f"the look-up `[{ast.unparse(key)}]`")
