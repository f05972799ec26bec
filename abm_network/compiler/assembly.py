"""A script: the methods that a user's agents and matcher override, as one text for numba."""

import dataclasses
import functools
import re
import types
from collections.abc import Sequence
from typing import cast

import numba

from abm_network.compiler.functions import PURE, Function
from abm_network.compiler.source import Untranslatable, passes_on, place_of
from abm_network.compiler.support import SCRIPT_FILE, compiled_script
from abm_network.compiler.values import Purpose, Usage, Value
from abm_network.model.agent import NetworkAgent
from abm_network.model.matchers import LogLinearMatcher, Matcher
from abm_network.model.overrides import overrides, settable_names

_PLAYED = ("__init__", "utility", "gain", "link_chance", "after_meeting", "step", "own_step")
_HIDDEN = ["choose", "friends", "links_to", "rng"]
_HIDDEN += ["__getattr__", "__getattribute__", "__setattr__", "__new__", "__eq__"]
_PAIR = "(c, i), (c, j)"


@dataclasses.dataclass(frozen=True)
class Script:
    """`methods` are those overridden. `usage` says which attributes they read and set."""

    text: str
    methods: frozenset[str]
    usage: Usage

    @property
    def chooses(self) -> bool:
        return bool(self.methods & set(PURE))

    @property
    def acts(self) -> bool:
        return bool(self.methods & {"after_meeting", "step", "own_step"}) or self.usage.reads_round


def replaces(kind: type, base: type, name: str) -> bool:
    """Whether a class overrides a method with more than a call of its parent's."""
    members = [
        vars(parent)[name]
        for parent in kind.__mro__
        if parent not in base.__mro__ and name in vars(parent)
    ]
    return not all(passes_on(member, name) for member in members)


def _beyond_reach(kinds: Sequence[type], matcher: Matcher) -> None:
    """Refuse subclasses that replace what compiled play cannot follow."""
    for kind in kinds:
        for name in _HIDDEN:
            if replaces(kind, NetworkAgent, name):
                raise Untranslatable(cannot_compile(kind, name))
    base = LogLinearMatcher if isinstance(matcher, LogLinearMatcher) else Matcher
    for name in ("draw", "weights", "chances"):
        if name in vars(matcher) or replaces(type(matcher), base, name):
            raise Untranslatable(
                cannot_compile(matcher, name) + " `pair_weight` can." * (name == "weights")
            )
    if "pair_weight" in vars(matcher):
        raise Untranslatable(cannot_compile(matcher, "pair_weight"))


def cannot_compile(subject: object, name: str) -> str:
    kind, member = subject if isinstance(subject, type) else type(subject), getattr(subject, name)
    code = getattr(getattr(member, "fget", member), "__code__", None)
    place = f" ({place_of(code)})" if code else ""
    return f"{kind.__name__} overrides {name}{place}, which cannot be compiled."


def _main() -> None:
    """The calls that the kernels make are translated as if they stood here."""


class _Assembly:
    """Writes the lines of a script that call the user's methods."""

    def __init__(self, usage: Usage, methods: set[str]) -> None:
        self.usage, self.methods = usage, methods

    def call(self, purpose: Purpose, name: str, *agents: str) -> str:
        arguments = [
            Value("agent", code, role=k if purpose == "weighing" else None)
            for k, code in enumerate(agents)
        ]
        owner = Value("matcher") if name.startswith("matcher.") else arguments.pop(0)
        return (
            Function(self.usage, cast(types.FunctionType, _main), purpose, None)
            .method(owner, name.removeprefix("matcher."), arguments, {})
            .code
        )

    def within(self, code: str, low: str, high: str, message: str) -> list[str]:
        return [
            f"value = {code}",
            f"return value if {low} <= value <= {high} else fail(c, {self.usage.fault(message)})",
        ]

    def choices(self) -> dict[str, list[str]]:
        tasks, a, b = {}, "(c, i)", "(c, j)"
        if "link_chance" in self.methods:
            chance = self.call("choosing", "link_chance", a, b)
            tasks["CHANCE"] = self.within(
                chance, "0", "1", "link_chance gave a value outside 0 to 1."
            )
        if self.methods & {"gain", "utility"}:
            tasks["GAIN"] = [f"return {self.call('choosing', 'gain', a, b)}"]
        if "utility" in self.methods:
            tasks["VALUE"] = [
                f"value = {self.call('choosing', 'utility', a)}",
                f"add_to(j, words(c)[UTILITY_TERMS], value - terms_value({a}, j))",
            ]
        if "pair_weight" in self.methods:
            weight = f"np.log(1.0 * {self.call('weighing', 'matcher.pair_weight', a, b)})"
            terms = f" + terms_weight({_PAIR})" * bool(getattr(self.usage.matcher, "effects", ()))
            tasks["WEIGHT"] = self.within(
                weight + terms, "-np.inf", "1e300", "pair_weight must be finite and not negative."
            )
        return tasks

    def after(self, rate: str | None) -> list[str]:
        """As `NetworkModel.step` ends."""
        lines = ["header = words(c)", "header[ROUND] += 1"]
        if "after_meeting" in self.methods:
            lines += [
                "for side in range(1 + header[CONSENT]):",
                "    a, b = ((c, j), (c, i)) if side else ((c, i), (c, j))",
                f"    {self.call('acting', 'after_meeting', 'a', 'b')}",
            ]
        if "step" in self.methods:
            lines += [
                "for k in range(header[SIZE]):",
                f"    {self.call('acting', 'step', '(c, k)')}",
            ]
        if "own_step" in self.methods:
            lines += [
                f"chance = step_chance(parameter(c, {self.usage.parameters.index(str(rate))}), "
                "header[SIZE])",
                "while uniform(c) < chance:",
                "    a = (c, as_int(uniform(c) * header[SIZE]))",
                f"    {self.call('acting', 'own_step', 'a')}",
            ]
        return [
            *lines,
            f"stale, header[STALE] = header[STALE] + {int('round' in self.usage.weighed)}, 0",
            "return 1.0 * stale",
        ]

    def statistics(self) -> list[str]:
        lines, pair = ["out = j"], ("(c, i)", "(words(c)[BEFORE], i)")
        for k, kind in enumerate(self.usage.kinds):
            if overrides(kind, NetworkAgent, "own_statistics"):
                main = Function(self.usage, cast(types.FunctionType, _main), "choosing", None)
                now, before = (Value("agent", agent, kind) for agent in pair)
                code = main.of_class(now, "own_statistics", [before], {}).code
                lines += [f"if read((c, i), 0) == {k}:", f"    {code}"]
        if overrides(self.usage.matcher, Matcher, "own_statistics"):
            lines.append(self.call("choosing", "matcher.own_statistics", *pair))
        return lines


def translate(
    kinds: Sequence[type],
    matcher: Matcher,
    parameters: Sequence[str],
    rate: str | None,
    statistics: bool = False,
) -> Script | None:
    """None if nothing that is overridden matters. With `statistics`, for those and not for play."""
    _beyond_reach(kinds, matcher)
    methods = {name for kind in kinds for name in _PLAYED if replaces(kind, NetworkAgent, name)}
    methods |= {"pair_weight"} if replaces(type(matcher), Matcher, "pair_weight") else set()
    if not (methods or statistics):
        return None
    usage = Usage(kinds, matcher, parameters, settable_names(kinds, NetworkAgent))
    assembly = _Assembly(usage, methods)
    tasks = {"STATISTICS": assembly.statistics()} if statistics else assembly.choices()
    if "__init__" in methods:
        tasks["CONSTRUCT"] = [
            "for k in range(words(c)[SIZE]):",
            f"    {assembly.call('constructing', '__init__', '(c, k)')}",
        ]
    if not statistics:
        tasks["AFTER"] = assembly.after(rate)
    for name in usage.skipped & {*usage.read, *usage.changed}:
        raise Untranslatable(
            f"{usage.read.get(name, 'A method')} uses `{name}`, which the constructor sets to "
            "something that cannot be compiled."
        )
    for task, body in tasks.items():
        usage.define(task.lower(), ["c", "i", "j"], [*body, "return 0.0"])
    usage.define(
        "main",
        ["c", "task", "i", "j"],
        [*(f"if task == {task}: return {task.lower()}(c, i, j)" for task in tasks), "return 0.0"],
    )
    script = Script("\n".join(usage.lines), frozenset(methods), usage)
    usage.functions, usage.lines = {}, []
    _require_compiling(script.text)
    return script


def _require_compiling(text: str) -> None:
    if problem := _compile_problem(text):
        raise Untranslatable(problem)


@functools.cache
def _compile_problem(text: str) -> str | None:
    try:
        compiled_script(text)
    except (numba.core.errors.NumbaError, numba.core.errors.UnsupportedBytecodeError) as error:
        report = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
        lines = (
            text.splitlines()[int(line_number) - 1]
            for line_number in re.findall(rf'{SCRIPT_FILE}", line (\d+)', report)
        )
        place = next((line.rpartition("  # ")[2] for line in lines if "  # " in line), "A method")
        return f"{place} mixes kinds of value in a way that cannot be compiled."
    return None
