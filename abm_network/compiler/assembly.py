"""A script: the methods that a user's agents, matcher and utility override, as a text for numba."""

import collections
import dataclasses
import inspect
import re
import types
from typing import cast

from abm_network.compiler.functions import Function
from abm_network.compiler.images import text_code
from abm_network.compiler.operands import Operand, Purpose, Usage, constant
from abm_network.compiler.source import Untranslatable, passes_on, place_of
from abm_network.errors import listing
from abm_network.model.agent import NetworkAgent
from abm_network.model.behaviour import log_rate_of_steps
from abm_network.model.game_settings import CHOICES
from abm_network.model.matchers import LogLinearMatcher, Matcher
from abm_network.model.overrides import overrides
from abm_network.model.resolved import ResolvedGame
from abm_network.model.terms.base import is_built_in
from abm_network.model.utility import Utility

CHANGING = "change_chances", "choose_change"
CHOOSING, MEETING = ("utility", "gain", "link_chance", *CHANGING), ("pair_weight", "draw")
_MOST_COPIED_LINES = 80
_ACTING = "after_meeting", "step", "own_step"
_HIDDEN = {"choose": "Override `link_chance` in its place."}
_HIDDEN |= {"weights": "Override `pair_weight` in its place.", "chances": "Override `pair_weight`."}
_OF_AGENTS = ["choose", "friends", "links_to", "rng", "random", "__getattr__", "__getattribute__"]
_OF_AGENTS += ["__setattr__", "__new__", "__eq__", "__hash__", "__bool__", "__len__"]
_OF_UTILITY = {"value": "utility", "gain": "gain"}  # with the agent's method that each serves
_OF_MODEL = "running", "matcher", "parameters", "datacollector"


@dataclasses.dataclass(frozen=True)
class Script:
    """`methods` are those overridden. `usage` says which attributes they read and set."""

    text: str
    methods: frozenset[str]
    usage: Usage

    @property
    def chooses(self) -> bool:
        return bool(self.methods & set(CHOOSING))

    @property
    def acts(self) -> bool:
        return bool(self.methods & {*_ACTING, "draw"}) or self.usage.reads_round


def replaces(kind: type, base: type, name: str) -> bool:
    """Whether a class overrides a method with more than a call of its parent's."""
    if kind is base:
        return False
    if inspect.getattr_static(kind, name, None) is inspect.getattr_static(base, name, None):
        return False
    members = [
        vars(parent)[name]
        for parent in kind.__mro__
        if parent not in base.__mro__ and name in vars(parent)
    ]
    return not all(passes_on(member, name) for member in members)


def _never_called(game: ResolvedGame) -> set[str]:
    return {name for other in CHOICES.values() for name in other.methods} - {*game.choice.methods}


def _beyond_reach(game: ResolvedGame) -> list[str]:
    """What subclasses replace that compiled play cannot follow."""
    matcher = game.matcher
    base = LogLinearMatcher if isinstance(matcher, LogLinearMatcher) else Matcher
    replaced: list[tuple[object, str]] = [
        (kind, name)
        for kind in game.agent_kinds
        for name in _OF_AGENTS
        if replaces(kind, NetworkAgent, name) and name not in _never_called(game)
    ]
    replaced += [
        (matcher, name) for name in ("weights", "chances") if replaces(type(matcher), base, name)
    ]
    replaced += [
        (matcher, name) for name in (*MEETING, "weights", "chances") if name in vars(matcher)
    ]
    by_term = "term_values", "term_gains"
    replaced += [(game.utility, name) for name in by_term if overrides(game.utility, Utility, name)]
    replaced += [(game.utility, name) for name in _OF_UTILITY if name in vars(game.utility)]
    patched = game.conduct.stored.intersection([*CHOOSING, *_ACTING, *_OF_AGENTS, *_OF_MODEL])
    return [cannot_compile(*each) for each in replaced] + [
        f"A method of the agents sets `{name}`, which cannot be compiled. Use another name."
        for name in sorted(patched)
    ]


def cannot_compile(subject: object, name: str) -> str:
    kind, member = subject if isinstance(subject, type) else type(subject), getattr(subject, name)
    code = getattr(getattr(member, "fget", member), "__code__", None)
    place, remedy = f" ({place_of(code)})" if code else "", _HIDDEN.get(name, "")
    return f"{kind.__name__} overrides {name}{place}, which cannot be compiled. {remedy}".strip()


class _Task(Function):
    """A call that the kernels make, for the places `i` and `j`."""

    def __init__(self, usage: Usage, purpose: Purpose) -> None:
        super().__init__(usage, cast(types.FunctionType, translate), purpose, "A method")

    def agent(self, place: str, role: int | None = None, tag: str = "AGENT") -> Operand:
        return self.keep(f"agent_at({tag}, {place})", "agent")._replace(role=role)

    def ask(self, subject: Operand, name: str, *arguments: Operand) -> Operand:
        if not self.usage.for_statistics:
            self.emit(f"begin(c, {self.purpose != 'acting'})")
        return self.method(subject, name, list(arguments), {})

    def number(self, subject: Operand, name: str, *arguments: Operand) -> str:
        return self.variable(f"real({self.code(self.ask(subject, name, *arguments))})")

    def chance(self) -> None:
        self.emit(
            f"return as_chance({self.number(self.agent('i'), 'link_chance', self.agent('j'))})"
        )

    def change(self) -> None:
        """An actor's choice, among the options whose weights are at the address `j`."""
        actor = self.agent("i")
        self.emit("begin(c, False)")
        options = self.keep("options_at(c, j)")
        chosen = self.method(actor, "choose_change", [options], {})
        self.emit(f"return as_option({self.code(chosen)}, i, j)")

    def gain(self) -> None:
        self.emit(f"return {self.number(self.agent('i'), 'gain', self.agent('j'))}")

    def own_value(self) -> None:
        """The parts of utility go to the address `j`: first the terms', and then the rest."""
        value = self.number(self.agent("i"), "utility")
        self.emit(f"add_to(j, word(c, UTILITY_TERMS), {value} - terms_value(c, i, j))")

    def weight(self, matcher: Matcher) -> None:
        weight = self.number(
            constant(matcher), "pair_weight", self.agent("i", 0), self.agent("j", 1)
        )
        self.emit(
            f"return as_log_weight({weight})"
            + (" + terms_weight(c, i, j)" if matcher.effects else "")
        )

    def draw(self, matcher: Matcher) -> None:
        pair = self.ask(constant(matcher), "draw", Operand("model", "c"))
        self.emit(f"return as_cell(c, {self.code(pair)})")

    def after(self, methods: set[str], game: ResolvedGame) -> None:
        """As `NetworkModel.step` ends. It says whether the meeting weights must be renewed."""
        self.emit("set_word(c, ROUND, word(c, ROUND) + 1)")
        if "after_meeting" in methods:
            with self.block("for side in range((1 + word(c, CONSENT)) * (i != j)):"):
                self.ask(
                    self.agent("j if side else i"), "after_meeting", self.agent("i if side else j")
                )
        if "step" in methods:
            with self.block("for place in range(word(c, SIZE)):"):
                self.ask(self.agent("place"), "step")
        if "own_step" in methods:
            if game.summed_behaviours:
                self.emit("begin(c, False)")
                arguments = [self.agent("np.int64(0)"), constant(game.summed_behaviours)]
                log_rate = f"real({self.code(self.invoke(log_rate_of_steps, arguments, {}))})"
            else:
                log_rate = f"number_at(word(c, THETA), {game.parameter_names.index(game.own_rate)})"
            rounds_of_each = "word(c, SIZE) - 1" if game.choice.weighs_one_link else "np.int64(1)"
            self.emit(f"chance = step_chance({log_rate}, {rounds_of_each})")
            with self.block("while uniform(c, RNG) < chance:"):
                self.ask(self.agent("np.int64(uniform(c, RNG) * word(c, SIZE))"), "own_step")
        self.emit(f"stale = word(c, STALE) + {int(self.usage.weighs_round)}")
        self.emit("set_word(c, STALE, 0)")
        self.emit("return 1.0 * stale")

    def statistics(self, matcher: Matcher, utility: Utility) -> None:
        """They are added at the address `j`."""
        now, before = self.agent("i"), self.agent("i", tag="EARLIER")
        supplied = self.native("is_dict", [self.ask(now, "own_statistics", before)])
        for owner, base in ((matcher, Matcher), (utility, Utility)):
            if overrides(owner, base, "own_statistics"):
                supplied = self.native("copy_of", [supplied])
                further = self.ask(constant(owner), "own_statistics", now, before)
                self.library("update", supplied, further)
        self.emit(f"left = length({supplied.code})")
        for number, name in enumerate(self.usage.parameters):
            self.emit(f"place = find({supplied.code}, Value(TEXT, {text_code(name)!r}))")
            with self.block("if place >= 0:"):
                self.emit(f"add_to(j, {number}, real(entry({supplied.code}, place)))")
                self.emit("left -= 1")
        self.emit("require(left == 0)")


def translate(game: ResolvedGame, statistics: bool = False) -> Script | None:
    """None if nothing that is overridden matters. With `statistics`, for those and not for play."""
    kinds, matcher, played = game.agent_kinds, game.matcher, ("__init__", *CHOOSING, *_ACTING)
    methods = {name for kind in kinds for name in played if replaces(kind, NetworkAgent, name)}
    methods -= _never_called(game)
    methods |= {name for name in MEETING if replaces(type(matcher), Matcher, name)}
    for name, served in _OF_UTILITY.items():
        if replaces(type(game.utility), Utility, name):
            methods.add(served)
    obstacles = dict.fromkeys(_beyond_reach(game))
    if game.has_plain_behaviours and not (methods - {"own_step"} or statistics or obstacles):
        return None  # the kernels move those themselves
    if not (methods or statistics or obstacles):
        return None
    if not statistics and (game.clock_rates or any(each.siena for each in game.behaviours)):
        names = listing(f"`{name}`" for name in sorted(methods - {"own_step"})) or "methods"
        raise Untranslatable(
            " ".join(obstacles)
            or f"Your own {names} cannot be compiled beside this behaviour, or effects on a rate. "
            "A Term or a BehaviourTerm can."
        )
    conducts = game.conduct, game.matchers_conduct
    settable, rewires = (
        game.conduct.settable,
        any("set_link" in conduct.words for conduct in conducts),
    )
    add_up = all(is_built_in(e.term) and e.term.is_difference for e in game.utility.effects)
    usage = Usage(
        kinds,
        game.played,
        settable,
        rewires,
        statistics,
        add_up,
        game.utility,
        obstacles=obstacles,
    )
    tasks: dict[str, _Task] = {}

    def task(name: str, purpose: Purpose) -> _Task:
        return tasks.setdefault(name, _Task(usage, purpose))

    if statistics:
        task("STATISTICS", "choosing").statistics(matcher, game.utility)
    else:
        if "link_chance" in methods:
            task("CHANCE", "choosing").chance()
        if methods.intersection(CHANGING):
            task("CHANCE", "acting").change()
        if methods & {"gain", "utility"}:
            task("GAIN", "choosing").gain()
        if "utility" in methods:
            task("VALUE", "choosing").own_value()
        if "pair_weight" in methods:
            task("WEIGHT", "weighing").weight(matcher)
        if "draw" in methods:
            task("DRAW", "acting").draw(matcher)
        task("AFTER", "acting").after(methods, game)
    for name in usage.folded.intersection(usage.changed):
        remedy = "Set it in a method of the agents."
        obstacles[f"{usage.changed[name]} sets `{name}`, which cannot be compiled. {remedy}"] = None
    if obstacles:
        raise Untranslatable(" ".join(obstacles))
    return Script(_text(usage, tasks), frozenset(methods), usage)


def _text(usage: Usage, tasks: dict[str, _Task]) -> str:
    main = [
        line
        for name, task in tasks.items()
        for line in (f"if task == {name}:", *_indented(task.lines))
    ]
    calls = collections.Counter(
        re.findall(r"function\d+", str([main, *usage.definitions.values()]))
    )
    lines = [f"{name} = {code}" for code, name in usage.cells.items()]
    for head, body in usage.definitions.items():
        # Many copies of a long function would cost more time to compile than they save.
        is_copied = (calls[head.partition("(")[0]] - 1) * len(body) <= _MOST_COPIED_LINES
        lines += [f"@jit(forceinline={is_copied})", f"def {head}:", *_indented(body)]
    lines += [
        "@jit(inline='always')",
        "def main(c, task, i, j):",
        *_indented([*main, "return 0.0"]),
    ]
    usage.functions, usage.alive, usage.definitions, usage.utility = {}, [], {}, None
    return "\n".join(lines)


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]
