"""Whole functions and the calls between them, as functions of numbers."""

import ast
import collections
import inspect
import math
import re
import types
from collections.abc import Hashable
from typing import Any

import numpy as np

from abm_network.compiler.expressions import Expressions
from abm_network.compiler.source import Untranslatable, syntax_of
from abm_network.compiler.values import Purpose, Usage, Value, indented
from abm_network.kernels.constants import is_fixed
from abm_network.model.agent import NetworkAgent
from abm_network.model.matchers import LogLinearMatcher
from abm_network.model.overrides import overrides

_OF_NUMBERS: dict[Any, str] = {f: f.__name__ for f in (abs, min, max, int, float, bool, round)}
_OF_NUMBERS |= {np.abs: "abs", np.minimum: "min", np.maximum: "max"}
_MATHEMATICS = ["exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "tanh", "sin", "cos"]
_MATHEMATICS += ["erf", "floor", "ceil", "fabs", "hypot", "isnan"]
_DRAWS = ("random", "normal", "uniform", "integers", "exponential", "poisson", "standard_normal")
# For each way of reducing: the start, the step, and the result.
_FOLDS: dict[object, tuple[str, str, str]] = {
    sum: ("0", "total = total + {}", "total"),
    len: ("0", "total = total + 1", "total"),
    any: ("False", "if {}: return True", "False"),
    all: ("True", "if not {}: return False", "True"),
    min: ("np.inf", "total = min(total, {})", "checked({}, total)"),
    max: ("-np.inf", "total = max(total, {})", "checked({}, total)"),
    np.mean: ("0.0", "total, count = total + {}, count + 1", "total / count if count else np.nan"),
}
_HARMLESS = {"list", "dict", "set", "tuple", "deque", "defaultdict", "Counter", "zeros"}
_HARMLESS |= {"str", "int", "float", "len", "format"}
PURE = ("utility", "gain", "link_chance")


class Function(Expressions):
    """The translation of one function. `owner` is the class that defines it, if it is a method."""

    def __init__(
        self, usage: Usage, function: types.FunctionType, purpose: Purpose, owner: type | None
    ) -> None:
        super().__init__(usage, function, purpose)
        self.owner, self.syntax = owner, syntax_of(function.__code__, function.__code__.co_filename)
        self.stores = collections.Counter(
            child.id
            for child in ast.walk(self.syntax)
            if isinstance(child, ast.Name) and isinstance(child.ctx, ast.Store)
        )
        self.subject: Value | None = None
        self.statistics: list[str] | None = None  # their names, if it returns those

    def bind(self, name: str, value: Value) -> str | None:
        """Let a name stand for a value. Returns its variable, if it needs one."""
        if value.kind in ("number", "slot") or (
            value.kind == "constant" and isinstance(value.known, int | float)
        ):
            value = Value("number")
        if value.kind not in ("number", "agent"):
            if name in self.names or self.stores[name] > 1:
                self.refuse(f"`{name}`, set twice")
            self.names[name] = value
            return None
        if self.names.get(name, value).kind != value.kind:
            self.refuse(f"`{name}`, set to things of two kinds")
        steady = value.kind == "agent" and not self.stores[name]
        self.names[name] = (
            value._replace(code=f"v_{name}") if steady else Value(value.kind, f"v_{name}")
        )
        return f"v_{name}"

    def passed(self, value: Value) -> str:
        return value.code if value.kind == "agent" else self.code(value)

    def block(self, nodes: list[ast.stmt]) -> list[str]:
        return [line for node in nodes for line in self.statement(node)]

    def statement(self, node: ast.stmt) -> list[str]:
        self.line = node.lineno
        return [
            line if "  # " in line else f"{line}  # {place}"
            for place in [self.place]
            for line in self._statement(node)
        ]

    def _statement(self, node: ast.stmt) -> list[str]:
        match node:
            case ast.Pass() | ast.Expr(ast.Constant()):
                return []
            case ast.Break() | ast.Continue():
                return [ast.unparse(node)]
            case ast.Return(ast.Dict(keys, values)) if self.statistics is not None:
                return [
                    *(self._statistic(key, entry) for key, entry in zip(keys, values, strict=True)),
                    "return 0.0",
                ]
            case ast.Return(result) if self.statistics is None:
                return [f"return {self.number(result) if result else 'np.nan'}"]
            case ast.Expr(ast.Call(ast.Name("setattr"), [agent, name, value], [])):
                return self._set(
                    self.attribute(self.value(agent), str(self.value(name).known)), value
                )
            case ast.Expr(ast.Call() as call):
                return [self.number(call)]
            case ast.Assign([target], value) | ast.AnnAssign(target, value=ast.expr() as value):
                return self._assign(target, value)
            case ast.AugAssign(target, op, value):
                return self._assign(target, ast.copy_location(ast.BinOp(target, op, value), node))
            case ast.If(test, body, orelse):
                return [
                    f"if {self.truth(test)}:",
                    *indented(self.block(body)),
                    "else:",
                    *indented(self.block(orelse)),
                ]
            case ast.While(test, body, []):
                return [f"while {self.truth(test)}:", *indented(self.block(body))]
            case ast.For(target, among, body, []):
                return [*self._loop(target, among), *indented(self.block(body))]
            case ast.Raise(ast.expr() as error):
                return [f"return fail({self.fault(f'raised an error: {self._message(error)}')})"]
        self.refuse(node)

    def _message(self, error: ast.expr) -> str:
        def words(node: ast.expr) -> str:
            if isinstance(node, ast.JoinedStr):
                return "".join(map(words, node.values))
            value = self.value(node.value if isinstance(node, ast.FormattedValue) else node)
            return str(value.known) if value.kind == "constant" else "..."

        return (
            words(error.args[0]).rstrip(".")
            if isinstance(error, ast.Call) and error.args
            else ast.unparse(error)
        )

    def _statistic(self, key: ast.expr | None, value: ast.expr) -> str:
        assert self.statistics is not None
        name = self.value(key).known if key else ""
        if name not in self.usage.parameters:
            self.refuse("a statistic that is not named after a parameter")
        self.statistics.append(name)
        return f"add_to(out, {self.usage.parameters.index(name)}, {self.number(value)})"

    def _assign(self, target: ast.expr, node: ast.expr) -> list[str]:
        if isinstance(target, ast.Attribute | ast.Subscript):
            return self._set(self.value(target), node)
        if isinstance(target, ast.Tuple):
            if (
                isinstance(node, ast.Call)
                and self.value(node.func).known is divmod
                and len(node.args) == 2
            ):
                parts = [
                    ast.BinOp(node.args[0], op, node.args[1]) for op in (ast.FloorDiv(), ast.Mod())
                ]
                node = ast.Tuple([ast.copy_location(part, node) for part in parts])
            names, values = target.elts, self.items(node)
        else:
            names, values = [target], [self.value(node)]
        if len(names) != len(values) or not all(isinstance(name, ast.Name) for name in names):
            self.refuse(target)
        pairs = []
        for name, value in zip(names, values, strict=True):
            if value.kind in ("friends", "covariates"):  # the agent's own name may be set again
                pairs.append((variable := self.usage.fresh_name("agent"), value.code))
                value = value._replace(code=variable)
            if bound_name := self.bind(ast.unparse(name), value):
                pairs.append((bound_name, self.passed(value)))
        return [" = ".join(", ".join(side) for side in zip(*pairs, strict=True))] * bool(pairs)

    def _set(self, target: Value, node: ast.expr) -> list[str]:
        if target.kind != "slot" or target.known in ("id", "group"):
            self.refuse("a change to something other than an agent's attribute")
        if self.purpose not in ("acting", "constructing"):
            self.refuse("a change of state while a link or a meeting is weighed")
        for branch in [node.body, node.orelse] if isinstance(node, ast.IfExp) else [node]:
            value = self.value(branch)
            if value.kind == "constant" and isinstance(value.known, str):
                self.usage.given_text.add(target.known)
            elif value.kind != "slot" or value.known != target.known:
                self.code(value)  # anything but the same attribute must be a number
        (self.usage.changed if self.purpose == "acting" else self.usage.constructed)[
            target.known
        ] = None
        return [f"write({target.code}, {self.usage.slot(target.known)}, 1.0 * {self.label(node)})"]

    def _loop(self, target: ast.expr, among: ast.expr) -> list[str]:
        """The lines that open a loop. Its body follows, indented once."""
        if not isinstance(target, ast.Name):
            self.refuse(target)
        if isinstance(among, ast.Call) and self.value(among.func).known is range:
            bounds = ", ".join(map(self.number, among.args))
            return [f"for {self.bind(target.id, Value('number'))} in range({bounds}):"]
        if (
            isinstance(among, ast.Tuple | ast.List)
            or (whom := self.value(among)).kind == "constant"
        ):
            numbers = "".join(f"1.0 * {self.code(item)}, " for item in self.items(among))
            return [f"for {self.bind(target.id, Value('number'))} in ({numbers}):"]
        place, whose = self.usage.fresh_name("place"), self.usage.fresh_name("whose")
        self.size(whom)
        agent = self.bind(target.id, Value("agent"))
        if whom.kind == "members":
            return [
                f"for {place} in range({self.size(whom)}):",
                f"    {agent} = ({whom.code}, {place})",
            ]
        return [
            f"{whose}, {place} = {whom.code}, as_int(-1)",
            "while True:",
            f"    {place} = next_friend({whose}, {place})",
            f"    if {place} < 0: break",
            f"    {agent} = ({whose}[0], {place})",
        ]

    def _fold(self, how: object, node: ast.GeneratorExp | ast.ListComp) -> Value:
        """A comprehension becomes a function of the variables that it reads."""
        outer, (start, step, result) = dict(self.names), _FOLDS[how]
        used = [
            outer[child.id]
            for child in ast.walk(node)
            if isinstance(child, ast.Name) and child.id in outer
        ]
        names = {name for value in used for name in re.findall(r"\b(?:v_\w+|agent\d+)", value.code)}
        variables = ["c", *sorted(names)]
        if isinstance(node, ast.ListComp) and how in (any, all) and self.purpose == "acting":
            self.refuse("a list that `any` or `all` might not finish")
        lines, depth = [f"total, count = {start}, 0"], ""
        for clause in node.generators:
            lines += [depth + line for line in self._loop(clause.target, clause.iter)]
            depth += "    "
            lines += [f"{depth}if not {self.truth(test)}: continue" for test in clause.ifs]
        item = self.passed(self.value(node.elt)) if how is len else self.number(node.elt)
        lines += [
            depth + (item if how is len else "pass"),
            depth + step.format(item),
            "return " + result.format(self.fault("found nothing to compare")),
        ]
        self.names, name = outer, self.usage.fresh_name("fold")
        self.usage.define(name, variables, [f"{line}  # {self.place}" for line in lines])
        return Value("number", f"{name}({', '.join(variables)})")

    def call(self, node: ast.Call) -> Value:
        callee, nodes = self.value(node.func), node.args
        known = (
            callee.known
            if callee.kind == "constant" and isinstance(callee.known, Hashable)
            else None
        )
        if known is super and not nodes and self.owner and self.subject:
            return Value("super")
        if callee.kind == "method" and callee.known == (Value("super"), "__init__"):
            return self.method(Value("super"), "__init__", [], {})
        if len(nodes) == 1 and not node.keywords and known in _FOLDS:
            if isinstance(nodes[0], ast.GeneratorExp | ast.ListComp):
                return self._fold(known, nodes[0])
            if known is len:
                return Value("number", self.size(self.value(nodes[0])))
        if any(keyword.arg is None for keyword in node.keywords):
            self.refuse(node)
        arguments = [self.value(value) for value in nodes]
        keywords = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        if callee.kind == "method":
            return self.method(*callee.known, arguments, keywords)  # type: ignore[call-arg]
        if isinstance(known, types.FunctionType) and not is_fixed(known.__module__):
            return self.invoke(known, None, arguments, keywords, self.purpose)
        if known is getattr and len(arguments) == 2 and arguments[1].kind == "constant":
            return self.attribute(arguments[0], arguments[1].known)
        name = getattr(known, "__name__", "")
        if not keywords and known in _OF_NUMBERS:
            return Value("number", f"{_OF_NUMBERS[known]}({', '.join(map(self.code, arguments))})")
        if (
            not keywords
            and name in _MATHEMATICS
            and known in (getattr(math, name), getattr(np, name, None))
        ):
            library = "math" if known is getattr(math, name) else "np"
            code = f"{library}.{name}({', '.join(map(self.code, arguments))})"
            raises = code.startswith("math") and name not in ("floor", "ceil", "isnan", "fabs")
            if raises:
                code = f"checked({self.fault(f'gave {name} a value beyond its range')}, {code})"
            return Value("number", code)
        self.refuse(node)

    def method(
        self, owner: Value, name: str, arguments: list[Value], keywords: dict[str, Value]
    ) -> Value:
        if owner.kind == "rng" and name in _DRAWS and self.purpose in ("acting", "constructing"):
            given = [
                *map(self.code, arguments),
                *(f"{key}={self.code(argument)}" for key, argument in keywords.items()),
            ]
            if name == "integers" and len(given) == 1:
                given.insert(0, "0")
            plain = name == "random" and not given
            call = f"generator({owner.code}).{name}({', '.join(given)})"
            return Value("number", f"uniform({owner.code})" if plain else call)
        agents = [value.known for value in arguments if value.kind == "number" and value.known]
        if (owner.kind, name, len(agents), len(arguments)) == ("net", "two_paths", 2, 2):
            self.note_links(agents[0], None)
            self.note_links(None, agents[1])
            return Value(
                "number",
                f"network({owner.code}).two_paths({arguments[0].code}, {arguments[1].code})",
            )
        if owner.kind == "super":
            assert self.subject
            return self.of_class(self.subject, name, arguments, keywords, after=self.owner)
        if owner.kind not in ("agent", "matcher"):
            self.refuse(
                f"`{owner.kind}.{name}`"
                + " while a link or a meeting is weighed" * (owner.kind == "rng" and name in _DRAWS)
            )
        if owner.kind == "matcher" or owner.known:
            return self.of_class(owner, name, arguments, keywords)
        *others, last = (
            self.of_class(owner._replace(known=kind), name, arguments, keywords).code
            for kind in self.usage.kinds
        )
        choices = "".join(
            f"{code} if read({owner.code}, 0) == {k} else "
            for k, code in enumerate(others)
            if code != last
        )
        return Value("number", f"({choices}{last})")

    def of_class(
        self,
        subject: Value,
        name: str,
        arguments: list[Value],
        keywords: dict[str, Value],
        after: type | None = None,
    ) -> Value:
        order = (type(self.usage.matcher) if subject.kind == "matcher" else subject.known).__mro__
        parents = order[order.index(after) + 1 if after else 0 :]
        owner = next((parent for parent in parents if name in vars(parent)), None)
        if owner is None:
            self.refuse(f"`{name}`, a method that some agents lack")
        if owner in (*NetworkAgent.__mro__, *LogLinearMatcher.__mro__):
            return Value("number", self._inherited(subject, name, [*arguments, *keywords.values()]))
        member = vars(owner)[name]
        purpose = "choosing" if name in PURE and self.purpose != "weighing" else self.purpose
        if isinstance(member, staticmethod):
            return self.invoke(member.__func__, None, arguments, keywords, purpose)
        return self.invoke(
            getattr(member, "fget", member), owner, [subject, *arguments], keywords, purpose
        )

    def _inherited(self, agent: Value, name: str, arguments: list[Value]) -> str:
        """What `NetworkAgent` and `Matcher` do themselves."""
        if name in ("__init__", "after_meeting", "step", "own_step", "pair_weight"):
            return "1.0"
        if name == "utility" and not arguments:
            self._note_terms()
            self.usage.values_utility = True
            return f"terms_value({agent.code}, 0)"
        if name not in ("links_to", "gain", "link_chance") or [
            value.kind for value in arguments
        ] != ["agent"]:
            self.refuse(f"`{name}`")
        pair = f"{agent.code}, {arguments[0].code}"
        if name == "links_to":
            self.note_links(agent, arguments[0])
            return f"links_to({pair})"
        self._note_terms()
        if name == "link_chance":
            return f"usual_chance({pair}, {self.of_class(agent, 'gain', arguments, {}).code})"
        if not overrides(agent.known, NetworkAgent, "utility"):
            return f"terms_gain({pair})"
        value = self.of_class(agent._replace(code="a"), "utility", [], {}).code
        effect = self.usage.fresh_name("effect")
        steps = [f"was = {value}", "reverse(a, b)", f"now = {value}", "reverse(a, b)"]
        self.usage.define(
            effect, ["c", "a", "b"], [*steps, "return was - now if links_to(a, b) else now - was"]
        )
        return f"{effect}(c, {pair})"

    def _note_terms(self) -> None:
        if self.purpose == "weighing":
            self.refuse("a meeting weight that reads utility")
        self.note_links(None, None)

    def invoke(
        self,
        function: Any,
        owner: type | None,
        arguments: list[Value],
        keywords: dict[str, Value],
        purpose: Purpose,
    ) -> Value:
        if not isinstance(function, types.FunctionType):
            self.refuse(f"a call of {type(function).__name__}")
        inner = Function(self.usage, function, purpose, owner)
        given = inner._given(arguments, keywords)
        variables = {
            name: variable for name, value in given.items() if (variable := inner.bind(name, value))
        }
        if any(value.code for name, value in given.items() if name not in variables):
            self.refuse("an argument that is neither a number nor an agent")
        key = function, purpose, repr(inner.names)
        if self.usage.functions.get(key) == "":
            self.refuse("a function that calls itself")
        gives_statistics = function.__name__ == "own_statistics"
        if key not in self.usage.functions:
            self.usage.functions[key] = ""
            inner.statistics = self.usage.statistics if gives_statistics else None
            inner.subject = inner.names[next(iter(given))] if owner else None
            body = (
                inner.constructor()
                if function.__name__ == "__init__"
                else inner.block(inner.syntax.body)
            )
            self.usage.functions[key] = name = self.usage.fresh_name("function")
            self.usage.define(
                name,
                ["c", *variables.values(), *["out"] * gives_statistics],
                [*body, "return np.nan"],
            )
        passed = [
            "c",
            *(self.passed(given[name]) for name in variables),
            *["out"] * gives_statistics,
        ]
        return Value("number", f"{self.usage.functions[key]}({', '.join(passed)})")

    def _given(self, arguments: list[Value], keywords: dict[str, Value]) -> dict[str, Value]:
        signature = inspect.signature(self.function, follow_wrapped=False)
        if self.function.__name__ == "__init__":
            agent, names = arguments[0], [argument.arg for argument in self.syntax.args.args]
            context = (
                Value("model", "c"),
                self.attribute(agent, "index"),
                Value("covariates", f"v_{names[0]}"),
            )
            self.names |= dict(zip(names[1:], context, strict=False))
            self.names |= {
                name: value._replace(code=f"v_{names[0]}[1]")
                for name, value in self.names.items()
                if value.kind == "number"
            }
            return {names[0]: agent}
        try:
            given = signature.bind(*arguments, **keywords).arguments
        except TypeError:
            self.refuse("other arguments than it is given")
        if self.syntax.args.vararg or self.syntax.args.kwarg:
            self.refuse("starred arguments")
        return {
            name: given.get(name, Value("constant", known=parameter.default))
            for name, parameter in signature.parameters.items()
        }

    def constructor(self) -> list[str]:
        """It may also set attributes that are no numbers, if play never reads them."""
        lines = []
        for node in self.syntax.body:
            try:
                lines += self.statement(node)
            except Untranslatable:
                if not (name := self._bystander(node)):
                    raise
                self.usage.skipped.add(name)
        return lines

    def _bystander(self, node: ast.stmt) -> str | None:
        match node:
            case ast.Assign([ast.Attribute(ast.Name(), name)], value) | ast.AnnAssign(
                ast.Attribute(ast.Name(), name), value=ast.expr() as value
            ):
                calls = [child.func for child in ast.walk(value) if isinstance(child, ast.Call)]
                if all(
                    ast.unparse(call).rpartition(".")[2] in _HARMLESS for call in calls
                ) and not hasattr(NetworkAgent, name):
                    return name
        return None
