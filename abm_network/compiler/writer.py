"""Writing one function's lines. Each operation gets a variable, so each is evaluated once.

In the code that is written, `c` is the context.
"""

import ast
import contextlib
import types
import typing
from collections.abc import Callable, Iterator, Sequence

from abm_network.compiler.images import fits, scalar_cell
from abm_network.compiler.operands import Kind, Operand, Purpose, Usage, constant
from abm_network.compiler.source import place_of
from abm_network.compiler.support.values import NATIVE, Value
from abm_network.kernels.dependence import ANY, FROM_I, FROM_J, OWN, REVERSE, TO_I, TO_J

Body = Callable[[Operand], object]
NOTHING = constant(None)
UNKNOWN = Operand("value", "unknown")  # stands in after an obstacle, so that the rest are found
_INTO = {int: "whole", float: "real", bool: "truth", Value: ""}
_FROM = {int: "integer", float: "floating", bool: "boolean", Value: ""}
_LONGEST_TUPLE = 16


class Writer:
    """`caller` is the place in the user's code, if the function is the package's own."""

    def __init__(
        self, usage: Usage, function: types.FunctionType, purpose: Purpose, caller: str = ""
    ) -> None:
        self.usage, self.function, self.purpose, self.caller = usage, function, purpose, caller
        self.lines: list[str] = []
        self.line, self.depth = function.__code__.co_firstlineno, 0
        self.names: dict[str, Operand] = {}
        self.inner: dict[str, Operand] = {}  # those of a comprehension or a lambda
        self.sure: set[str] = set()  # the names that are set on every path to here

    def value(self, node: ast.expr) -> Operand:
        raise NotImplementedError

    def each(self, items: Operand, body: Body, in_order: bool = True, stop: str = "") -> None:
        """Write a loop. `stop` is a variable that the body sets before it breaks."""
        raise NotImplementedError

    def assign(self, target: ast.expr, value: Operand, own_scope: bool = False) -> None:
        raise NotImplementedError

    def library(self, name: str, *arguments: Operand, **keywords: Operand) -> Operand:
        """Call a function of the library."""
        raise NotImplementedError

    @property
    def place(self) -> str:
        name = self.function.__qualname__.rpartition("<locals>.")[2]
        return self.caller or f"{name} ({place_of(self.function.__code__, self.line)})"

    def refuse(self, what: ast.AST | str, remedy: str) -> Operand:
        words = what if isinstance(what, str) else f"`{ast.unparse(what).splitlines()[0][:60]}`"
        self.usage.obstacles[f"{self.place} has {words}, which cannot be compiled. {remedy}"] = None
        return UNKNOWN

    def require_acting(self, what: str) -> None:
        if self.purpose != "acting":
            self.refuse(
                f"{what} while a link or a meeting is weighed",
                "Move it to `after_meeting`, `own_step` or the constructor.",
            )

    def emit(self, line: str) -> None:
        self.lines.append("    " * self.depth + line)

    def mark_place(self) -> None:
        """So that a run that is declined can say where."""
        if not self.caller:
            places = self.usage.places
            self.emit(f"set_word(c, LINE, {places.setdefault(self.place, len(places))})")

    @contextlib.contextmanager
    def block(self, header: str) -> Iterator[None]:
        self.emit(header)
        sure, count, self.depth = set(self.sure), len(self.lines), self.depth + 1
        yield
        if len(self.lines) == count:
            self.emit("pass")
        self.sure, self.depth = sure, self.depth - 1

    def variable(self, code: str) -> str:
        self.emit(f"{(name := self.usage.fresh_name('t'))} = {code}")
        return name

    def keep(self, code: str, kind: Kind = "value") -> Operand:
        return Operand(kind, self.variable(code))

    def note_links(self, sender: Operand | None, receiver: Operand | None) -> None:
        """Some code reads the links from `sender` to `receiver`. None stands for anyone."""
        roles = tuple(agent and agent.role for agent in (sender, receiver))
        exact = {(0, 1): OWN, (1, 0): REVERSE}.get(roles)  # type: ignore[arg-type]
        wider = {0: FROM_I, 1: FROM_J, None: 0}[roles[0]] or {0: TO_I, 1: TO_J, None: ANY}[roles[1]]
        self.usage.meeting_reads |= (exact or wider) * (self.purpose == "weighing")

    def home(self, agent: Operand) -> str:
        """The context that an agent lives in."""
        return f"home_of(c, {self.code(agent)})" if self.usage.for_statistics else "c"

    def place_of(self, agent: Operand) -> str:
        return f"place_of({self.code(agent)})"

    def friends_of(self, friends: Operand) -> tuple[str, str]:
        """The home and the place of the agent whose friends they are."""
        self.note_links(friends, None)
        agent = Operand("agent", friends.code)
        return self.home(agent), self.place_of(agent)

    def code(self, operand: Operand) -> str:
        return self.boxed(operand).code

    def boxed(self, operand: Operand) -> Operand:
        """As a tagged value."""
        match operand.kind:
            case "value" | "agent":
                return operand
            case "constant":
                return self._boxed_constant(operand.known)
            case "display":
                return self.filled(operand.code, operand.known)
            case "friends":
                home, place = self.friends_of(operand)
                return self.keep(f"neighbours(c, {home}, 0, {place}, True)")
            case "members":
                return self.keep(f"members(c, {operand.code})")
            case "network array" if operand.known != "links":
                self.note_links(None, None)
                self.emit("require_still(c)")
                side = int(operand.known == "in_degree")
                return self.keep(f"line_of_network(c, {operand.code}, {side}, -1)")
            case "network array":
                return self.refuse("the whole of `links`", "Take one link, row or column of it.")
            case "iterator":
                return self.refuse("a generator or a view as a value", "Put `list(...)` around it.")
        return self.refuse(f"the {operand.kind} as a value", "Give it one name, or use it at once.")

    def filled(self, tag: str, items: Sequence[Operand]) -> Operand:
        codes = [self.code(item) for item in items]
        box = self.keep(f"empty(c, {tag}, {len(codes)})")
        for code in codes:
            self.emit(f"push(c, {box.code}, {code})")
        return box

    def _boxed_constant(self, known: object) -> Operand:
        usage = self.usage
        if cell := scalar_cell(known):
            usage.texts |= {known} if isinstance(known, str) else set()
            code = f"Value{cell}"
            return Operand("value", usage.cells.setdefault(code, f"K{len(usage.cells)}"))
        if type(known) is tuple and len(known) <= _LONGEST_TUPLE:
            return self.filled("TUPLE", list(map(constant, known)))
        if not fits(known):
            return self.refuse(
                f"a {type(known).__name__} as a value",
                "Use numbers, text, agents, and lists, sets, dicts or arrays of them.",
            )
        names = (name for name, other in usage.shared.items() if other is known)
        usage.shared[name := next(names, f"shared {len(usage.shared)}")] = known
        return self.keep(f"read(c, 0, {usage.slot(name)})")

    def size(self, operand: Operand) -> str:
        if operand.kind == "friends":
            return "degree({}, 0, {})".format(*self.friends_of(operand))
        if operand.kind == "members":
            return f"word({operand.code}, SIZE)"
        return f"length({self.code(operand)})"

    def truth(self, operand: Operand) -> str:
        if operand.kind in ("friends", "members"):
            return f"{self.size(operand)} > 0"
        return f"truth({self.code(operand)})"

    def native(self, name: str, arguments: Sequence[Operand]) -> Operand:
        """Call a function of `support`, whose annotations say how to pass each value."""
        hints, given = typing.get_type_hints(NATIVE[name]), iter(arguments)
        result, codes = hints.pop("return"), []
        for parameter, kind in hints.items():
            if parameter == "context":
                codes.append("c")
            elif (argument := next(given)).kind == "constant" and type(argument.known) is kind:
                codes.append(repr(argument.known))
            else:
                codes.append(f"{_INTO[kind]}({self.code(argument)})")
        call = f"{name}({', '.join(codes)})"
        if result in _FROM:
            return self.keep(f"{_FROM[result]}({call})")
        self.emit(call)
        return NOTHING
