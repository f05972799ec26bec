"""Names, operators, displays and look-ups."""

import ast
import builtins
import contextlib
import operator
from collections.abc import Sequence
from typing import Any

from abm_network.compiler.images import fits, scalar_cell
from abm_network.compiler.operands import Operand, constant
from abm_network.compiler.writer import NOTHING, Writer

OPERATIONS: dict[type, str] = {ast.Add: "ADD", ast.Sub: "SUB", ast.Mult: "MUL", ast.Div: "DIV"}
OPERATIONS |= {ast.FloorDiv: "FLOOR_DIV", ast.Mod: "MOD", ast.Pow: "POW", ast.LShift: "LEFT"}
OPERATIONS |= {ast.RShift: "RIGHT", ast.BitAnd: "AND", ast.BitOr: "OR", ast.BitXor: "XOR"}
OPERATIONS |= {ast.Eq: "EQ", ast.NotEq: "NE", ast.Lt: "LT", ast.LtE: "LE", ast.Gt: "GT"}
OPERATIONS |= {ast.GtE: "GE"}
_ON_TEXT: dict[type, Any] = {ast.Add: operator.add, ast.Mod: operator.mod, ast.Eq: operator.eq}
_MISSING, _EVERYTHING = object(), Operand("constant", known=slice(None))
_FEW_CHOICES = 8


def is_fixed_scalar(operand: Operand) -> bool:
    return operand.kind == "constant" and scalar_cell(operand.known) is not None


def items_of(operand: Operand) -> list[Operand] | None:
    """Those of a tuple or list, if the translator knows how many there are."""
    if operand.kind == "display":
        return list(operand.known)
    if operand.kind == "constant" and isinstance(operand.known, tuple | list):
        return list(map(constant, operand.known))
    return None


class Expressions(Writer):
    def call(self, node: ast.Call) -> Operand:
        raise NotImplementedError

    def attribute(self, owner: Operand, name: str) -> Operand:
        raise NotImplementedError

    def comprehension(self, node: ast.expr) -> Operand:
        raise NotImplementedError

    def covariate(self, owner: Operand, key: Operand) -> Operand:
        raise NotImplementedError

    def value(self, node: ast.expr) -> Operand:
        self.line = node.lineno
        match node:
            case ast.Constant(known):
                return constant(known)
            case ast.Name(name):
                return self._named(name)
            case ast.Attribute(owner, name):
                return self.attribute(self.value(owner), self.mangled(name))
            case ast.Subscript(owner, key):
                return self.look_up(self.value(owner), self.value(key))
            case ast.Slice(None, None, None):
                return _EVERYTHING
            case ast.Slice(low, high, None):
                ends = [self.value(end) if end else NOTHING for end in (low, high)]
                return Operand("constant", "slice", ends)
            case ast.Call():
                return self.call(node)
            case ast.BinOp(left, op, right):
                return self.operated(op, self.value(left), self.value(right))
            case ast.UnaryOp(op, operand):
                return self._unary(op, self.value(operand))
            case ast.BoolOp(op, values):
                return self._first_that(isinstance(op, ast.Or), values)
            case ast.Compare(left, ops, rest):
                return self._chain(self.value(left), ops, rest)
            case ast.IfExp(test, body, orelse):
                return self._either(self.test(test), body, orelse)
            case ast.Tuple(elements) | ast.List(elements) | ast.Set(elements):
                return self._display(type(node).__name__.upper(), elements)
            case ast.Dict(keys, entries):
                return self._dict(keys, entries)
            case ast.ListComp() | ast.SetComp() | ast.DictComp() | ast.GeneratorExp():
                return self.comprehension(node)
            case ast.Lambda():
                return Operand("lambda", known=(node, dict(self.inner)))
            case ast.JoinedStr(parts):
                return self._text(node, parts)
            case ast.NamedExpr():
                return self.refuse(node, "Assign it in a statement of its own.")
        return self.refuse(node, "Write it with a loop or an `if`.")

    def mangled(self, name: str) -> str:
        """Within a class, Python spells ``__x`` as ``_Class__x``."""
        if name.startswith("__") and not name.endswith("__"):
            owners = self.function.__code__.co_qualname.split(".")[:-1]
            return f"_{owners[-1].lstrip('_')}{name}" if owners else name
        return name

    def _named(self, name: str) -> Operand:
        code = self.function.__code__
        if name in self.inner:
            return self.inner[name]
        if name in self.names:
            if name not in self.sure:
                self.emit(f"bound(v_{name})")
            return self.names[name]
        named = self.function.__globals__.get(name, getattr(builtins, name, _MISSING))
        if name in code.co_freevars:
            named = _MISSING
            with contextlib.suppress(ValueError):
                named = (self.function.__closure__ or ())[
                    code.co_freevars.index(name)
                ].cell_contents
        if named is _MISSING:
            return self.refuse(f"the unknown name `{name}`", "Define it, or import it.")
        return constant(named)

    def test(self, node: ast.expr) -> str:
        """The code of a condition. It is "True" or "False" if the translator knows."""
        if isinstance(node, ast.BoolOp):
            decisive, result = str(isinstance(node.op, ast.Or)), ""
            with contextlib.ExitStack() as blocks:
                for part in node.values:
                    if result:
                        blocks.enter_context(self.block(f"if {result} != {decisive}:"))
                    holds = self.test(part)
                    if not result and holds in ("True", "False"):
                        if holds == decisive:
                            break
                        continue
                    result = result or self.usage.fresh_name("t")
                    self.emit(f"{result} = {holds}")
            return result or holds
        operand = self.value(node)
        return str(bool(operand.known)) if is_fixed_scalar(operand) else self.truth(operand)

    def operated(self, op: ast.AST, a: Operand, b: Operand, function: str = "operate") -> Operand:
        if isinstance(op, ast.MatMult):
            return self.library("dot", a, b)
        if type(op) in _ON_TEXT and a.kind == b.kind == "constant" and isinstance(a.known, str):
            with contextlib.suppress(TypeError, ValueError):
                return constant(_ON_TEXT[type(op)](a.known, b.known))
        return self.keep(f"{function}(c, {OPERATIONS[type(op)]}, {self.code(a)}, {self.code(b)})")

    def _unary(self, op: ast.unaryop, operand: Operand) -> Operand:
        if isinstance(op, ast.Not):
            if is_fixed_scalar(operand):
                return constant(not operand.known)
            return self.keep(f"boolean(not {self.truth(operand)})")
        if isinstance(op, ast.Invert):
            return self.native("inverted", [operand])
        sign = -1 if isinstance(op, ast.USub) else 1
        if operand.kind == "constant" and type(operand.known) in (int, float):
            return constant(sign * operand.known)
        return self.native("signed", [operand, constant(sign)])

    def _first_that(self, holds: bool, nodes: Sequence[ast.expr]) -> Operand:
        result = self.keep(self.code(self.value(nodes[0])))
        for node in nodes[1:]:
            with self.block(f"if {self.truth(result)} != {holds}:"):
                self.emit(f"{result.code} = {self.code(self.value(node))}")
        return result

    def _either(self, test: str, body: ast.expr, orelse: ast.expr) -> Operand:
        if test in ("True", "False"):
            return self.value(body if test == "True" else orelse)
        result = self.usage.fresh_name("t")
        for header, node in ((f"if {test}:", body), ("else:", orelse)):
            with self.block(header):
                self.emit(f"{result} = {self.code(self.value(node))}")
        return Operand("value", result)

    def _chain(self, left: Operand, ops: Sequence[ast.cmpop], rest: Sequence[ast.expr]) -> Operand:
        right = self.value(rest[0])
        result = self._compared(ops[0], left, right)
        if len(ops) > 1:
            result = self.keep(self.code(result))
            with self.block(f"if {self.truth(result)}:"):
                self.emit(f"{result.code} = {self.code(self._chain(right, ops[1:], rest[1:]))}")
        return result

    def _compared(self, op: ast.cmpop, a: Operand, b: Operand) -> Operand:
        if type(op) in OPERATIONS:
            return self.operated(op, a, b)
        negated = isinstance(op, ast.IsNot | ast.NotIn)
        if isinstance(op, ast.In | ast.NotIn):
            holds = self._is_in(a, b)
        elif a.kind == b.kind == "constant":
            return constant((a.known is b.known) != negated)
        elif b.kind == "constant" and (
            not fits(b.known) or (b.known is None and a.kind != "value")
        ):
            return constant(negated)
        else:
            holds = f"identical({self.code(a)}, {self.code(b)})"
        return self.keep(f"boolean({'not ' if negated else ''}({holds}))")

    def _is_in(self, member: Operand, among: Operand) -> str:
        member = self.boxed(member)
        if among.kind == "friends":
            self.note_links(among, member)
            agent = Operand("agent", among.code)
            link = f"links_to({self.home(agent)}, {self.place_of(agent)}, {self.place_of(member)})"
            return f"{member.code}.tag | 1 == EARLIER and {link}"
        if among.kind == "iterator":
            among = self.collected(among)
        elif (choices := items_of(among)) and len(choices) <= _FEW_CHOICES:
            return " or ".join([f"same({self.code(choice)}, {member.code})" for choice in choices])
        return f"find({self.code(among)}, {member.code}) >= 0"

    def collected(self, items: Operand, tag: str = "LIST", in_order: bool = True) -> Operand:
        box = self.keep(f"empty(c, {tag}, 0)")
        self._extend(box, tag, items, in_order and tag != "SET")
        return box

    def _extend(self, box: Operand, tag: str, items: Operand, in_order: bool) -> None:
        self.each(items, lambda item: self._add(box, tag, item), in_order)

    def _add(self, box: Operand, tag: str, item: Operand) -> None:
        self.native(*(("put", [box, item, NOTHING]) if tag == "SET" else ("push", [box, item])))

    def _display(self, tag: str, elements: Sequence[ast.expr]) -> Operand:
        if tag != "SET" and not any(isinstance(node, ast.Starred) for node in elements):
            items = [self.value(node) for node in elements]
            if tag == "TUPLE" and all(map(is_fixed_scalar, items)):
                return constant(tuple(item.known for item in items))
            return Operand("display", tag, items)
        box = self.keep(f"empty(c, {tag}, {len(elements)})")
        for node in elements:
            if isinstance(node, ast.Starred):
                self._extend(box, tag, self.value(node.value), tag != "SET")
            else:
                self._add(box, tag, self.value(node))
        return box

    def _dict(self, keys: Sequence[ast.expr | None], entries: Sequence[ast.expr]) -> Operand:
        table = self.keep(f"empty(c, DICT, {len(keys)})")
        for key, node in zip(keys, entries, strict=True):
            if key is None:
                self.library("update", table, self.value(node))
            else:
                self.native("put", [table, self.value(key), self.value(node)])
        return table

    def _text(self, node: ast.expr, parts: Sequence[ast.expr]) -> Operand:
        words = []
        for part in parts:
            plain = (
                isinstance(part, ast.FormattedValue)
                and part.conversion < 0
                and not part.format_spec
            )
            word = self.value(part.value if plain else part)  # type: ignore[attr-defined]
            if not is_fixed_scalar(word):
                return self.refuse(node, "Only constants can be joined into a text.")
            words.append(str(word.known))
        return constant("".join(words))

    def look_up(self, owner: Operand, key: Operand) -> Operand:
        if owner.kind == "parameters":
            if key.kind != "constant" or key.known not in self.usage.parameters:
                return self.refuse("a look-up in `parameters`", "Name a parameter of the model.")
            place = self.usage.parameters.index(key.known)
            return self.keep(f"floating(number_at(word({owner.code}, THETA), {place}))")
        if owner.kind == "covariates":
            return self.covariate(owner, key)
        if owner.kind == "network array":
            return self._of_network(owner, items_of(key) or [key])
        if key is _EVERYTHING or key.code == "slice":
            ends = [NOTHING] * 2 if key is _EVERYTHING else key.known
            return self.native("part_of", [owner, *ends])
        if owner.kind == "members":
            index = f"place_in({self.size(owner)}, {self.code(key)})"
            return self.keep(f"agent_at(word({owner.code}, AGENT_TAG), {index})", "agent")
        if owner.kind == key.kind == "constant" and not hasattr(owner.known, "__missing__"):
            with contextlib.suppress(LookupError, TypeError):
                return constant(owner.known[key.known])
        return self.native("look_up", [owner, key])

    def _of_network(self, array: Operand, keys: list[Operand]) -> Operand:
        is_links, home = array.known == "links", array.code
        if is_links and len(keys) == 1:
            keys.append(_EVERYTHING)
        whose = [None if key is _EVERYTHING else key for key in keys]
        places = [f"place_in(word({home}, SIZE), {self.code(key)})" for key in whose if key]
        if len(keys) != 1 + is_links or not places:
            return self.refuse("a part of the network", "Take one link, row, column or degree.")
        if not is_links:
            side = int(array.known == "in_degree")
            self.note_links(*([None, whose[0]] if side else [whose[0], None]))
            return self.keep(f"Value(NUMPY | INT, 1.0 * degree({home}, {side}, {places[0]}))")
        self.note_links(*whose)
        if len(places) == 2:
            return self.keep(f"Value(NUMPY | INT, 1.0 * links_to({home}, {', '.join(places)}))")
        self.emit("require_still(c)")
        return self.keep(f"line_of_network(c, {home}, {int(not whose[0])}, {places[0]})")
