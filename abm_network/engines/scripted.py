"""The compiled engine, for agents and matchers with methods of their own.

A run that the script declines is played again on Mesa from the same random numbers. So it ends as
Python would end it, or raises what Python would raise.
"""

import contextlib
import copy
import dataclasses
import functools
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, Self, TypeVar

import numpy as np

from abm_network.compiler.assembly import CHANGING, Script
from abm_network.compiler.context import Opening, script_context
from abm_network.compiler.images import Image
from abm_network.compiler.slots import Slots
from abm_network.compiler.source import Untranslatable
from abm_network.compiler.states import RecordedStates
from abm_network.compiler.support import service
from abm_network.compiler.support.values import EARLIER, Declined, NoRoom
from abm_network.data.population import Population
from abm_network.data.state import with_state
from abm_network.engines.base import Clock, Engine, Goal, ScoreTable
from abm_network.engines.compiled import CompiledEngine, Session
from abm_network.engines.design import build_design, compile_rules
from abm_network.engines.network_model import usual_rounds
from abm_network.engines.on_mesa import MesaEngine
from abm_network.engines.trajectory import Trajectory, joined
from abm_network.errors import InputError, notify
from abm_network.game import Game
from abm_network.kernels import summaries
from abm_network.kernels.native.group import GAIN, VALUE, WEIGHT, Rules
from abm_network.kernels.native.memory import address_of
from abm_network.model.group_model import OWN_RULE, GroupModel
from abm_network.model.preparing import as_agents_read
from abm_network.model.resolved import resolved
from abm_network.model.traits import with_traits
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

Result = TypeVar("Result")
# For each of the terms' functions: the task in its place, and the methods that call for that.
_RELAYED = {
    "log_weight": (WEIGHT, {"pair_weight"}),
    "gain": (GAIN, {"gain", "utility"}),
    "values": (VALUE, {"utility"}),
}


class ScriptedEngine(CompiledEngine):
    is_gibbs = False

    def __init__(
        self,
        data: Population,
        game: Game,
        script: Script,
        values: Mapping[str, float] | None = None,
    ) -> None:
        """The constructors are first run at these `values`, to see what they set."""
        Engine.__init__(self, data, game)
        self.script, self._mesa = script, MesaEngine(data, game)
        self._values = values or resolved(game).typical(0.0)
        self.other_agents: Callable[[], MesaEngine] | None = None  # than those of the data
        models, conduct = list[Any](), resolved(game).conduct
        if "__init__" in script.methods or any(
            data.agents[name].dtype == object for name in data.recorded
        ):
            models = self._mesa.models(self._values, data.links[0].clip(0))
        self.slots = Slots(
            as_agents_read(resolved(game), data), resolved(game), script.usage, models
        )
        self.stored_design = build_design(game, data, further=self.slots.fixed_parts())
        varies = conduct.varies and not script.usage.for_statistics
        self.opening = Opening(self.slots.source, self._construct if varies else None)

    def _construct(
        self, group: int, theta: Array, links: Array, rng: np.random.Generator
    ) -> GroupModel:
        values = dict(zip(resolved(self.game).played, theta.tolist(), strict=True))
        model = self._mesa.group_model(group, values, links, rng)
        if model.link_changes or model.parameters != values:
            raise Declined("A constructor changes the links or the parameters")
        return model

    @property
    def mesa(self) -> MesaEngine:
        """The same agents, in Python."""
        return self.other_agents() if self.other_agents else self._mesa

    def opened(self, **changes: Any) -> Self:
        other = copy.copy(self)
        other.opening = dataclasses.replace(self.opening, **changes)
        return other

    def on(self, data: Population) -> "ScriptedEngine":
        return ScriptedEngine(data, self.game, self.script, self._values)

    def with_traits(self, traits: Array, spent: Engine | None = None) -> Self:
        other = super().with_traits(traits)
        other.other_agents = lambda: MesaEngine(with_traits(self.mesa.data, traits), self.game)
        return other

    def holding(self, states: Mapping[str, Array], snapshot: int) -> Self:
        if not isinstance(states, RecordedStates):
            return self
        table, numbers, starts = states.image
        other = self.opened(
            source=Image(table[snapshot][None], numbers, starts[snapshot][None]), construct=None
        )

        def on_mesa() -> MesaEngine:
            held = {name: values[snapshot] for name, values in states.items()}
            return MesaEngine(with_state(self.mesa.data, held), self.game)

        other.other_agents = on_mesa
        return other

    def continuing(self, model: GroupModel) -> Self:
        source = self.slots.image([[self.slots.of_model(model)]])
        return self.opened(source=source, construct=None, python_random=model.random)

    def _needs_to_play(self, scores: ScoreTable) -> list[str]:
        return ["log_weight", "gain", *super()._needs_to_play(scores)]

    def _rules(self, needs: Collection[str], entry: int) -> tuple[Rules, Rules]:
        """Those of the terms, and those with the script's in their place."""
        script, addresses = self.script, dict.fromkeys(_RELAYED, 0)
        needed = ["log_weight", "gain", *needs]
        if script.usage.values_utility:
            needed.append("values")
        terms = compile_rules(self.game, needed)
        for name in _RELAYED.keys() & needs:
            task, methods = _RELAYED[name]
            addresses[name] = (
                service.relay(task) if script.methods & methods else getattr(terms, name)
            )
        decides = bool(script.methods & {"link_chance", *CHANGING})
        return terms, terms._replace(
            **addresses,  # type: ignore[arg-type]
            meeting_reads=terms.meeting_reads | script.usage.meeting_reads,
            service=service.service(),
            own_chance=entry * (decides and not self.game.random_links),
            own_draw=entry * ("draw" in script.methods),
            after_round=entry * script.acts,
            own_weights=bool(script.methods & _RELAYED["log_weight"][1]),
        )

    @contextlib.contextmanager
    def session(
        self, needs: Collection[str], rng: np.random.Generator | None = None, rows: int = 0
    ) -> Iterator[Session]:
        entry = address_of(service.compiled_script(self.script.text))
        terms, rules = self._rules(needs, entry)
        opening = self.opening
        if self.script.usage.reads_round:
            usual = [usual_rounds(self.game, size) for size in self.data.layout.sizes]
            clock = np.column_stack(self.clock or Clock.of(np.array(usual))).astype(np.int64)
            opening = dataclasses.replace(opening, clock=clock)
        setting = self.slots, opening, rng or stream(0, "chances"), rows
        with script_context(self.design, terms, rules, entry, *setting) as (arguments, states):
            yield arguments, states

    def attempt(self, compiled: Callable[[Self, Any], Result], rng: Any = None) -> Result:
        """With more memory as often as it needs it. If it is declined, `rng` is as it was."""
        while True:
            # A generator's count of children cannot be put back, so such a run draws from a copy.
            spawns = rng is not None and bool(
                self.opening.construct or self.script.usage.uses_random
            )
            state, drawing = rng and rng.bit_generator.state, copy.deepcopy(rng) if spawns else rng
            try:
                result = compiled(self, drawing)
            except (Declined, NoRoom, Untranslatable) as error:
                if rng is not None:
                    rng.bit_generator.state = state
                if not isinstance(error, NoRoom):
                    raise Declined(str(error).rstrip(".")) from None
                self.opening = dataclasses.replace(self.opening, room=4 * self.opening.room)
                continue
            if spawns:
                rng.bit_generator.state = drawing.bit_generator.state
                done, made = (
                    generator.bit_generator.seed_seq.n_children_spawned
                    for generator in (rng, drawing)
                )
                rng.bit_generator.seed_seq.spawn(made - done)
            return result

    def or_on_mesa(
        self,
        compiled: Callable[[Self, Any], Result],
        on_mesa: Callable[[], Result],
        rng: Any = None,
    ) -> Result:
        try:
            return self.attempt(compiled, rng)
        except Declined as declined:
            reason = str(declined)
        try:
            result = on_mesa()
        except Exception as error:  # a user's code may raise anything
            raise _located(error, reason) from error
        notify(f"{reason}. Such a run is played again on Mesa, which is slower.")
        return result

    def finish(
        self,
        thetas: Array,
        starts: Array,
        played: Array,
        rng: np.random.Generator,
        offsets: Array | None = None,
        scores: ScoreTable | None = None,
    ) -> Trajectory:
        def compiled(engine: Self, drawing: np.random.Generator) -> Trajectory:
            brief = engine.opened(records_all=False)
            if not self.script.usage.reads_length:
                return CompiledEngine.finish(
                    brief, thetas, starts, played, drawing, offsets, scores
                )
            ends = []  # each run has a length of its own
            for row, theta in enumerate(thetas):
                start, rounds = (by_run[min(row, len(by_run) - 1)] for by_run in (starts, played))
                one = brief.with_clock(Clock.of(rounds)), theta[None], start[None], rounds[None]
                filled = scores and scores.rows(slice(row, row + 1))
                ends.append(CompiledEngine.finish(*one, drawing, offsets, filled))
            return joined(ends, self.data)

        return self.or_on_mesa(
            compiled, lambda: self.mesa.finish(thetas, starts, played, rng, offsets), rng
        )

    def run(
        self,
        parameters: Mapping[str, float],
        start: Array,
        stops: Array,
        rng: np.random.Generator,
        goal: Goal = "rounds",
        shocks: Array | None = None,
    ) -> Trajectory:
        clock = self.clock or Clock.of(stops[:, -1])
        return self.or_on_mesa(
            lambda engine, drawing: CompiledEngine.run(
                engine.with_clock(clock), parameters, start, stops, drawing, goal, shocks
            ),
            lambda: self.mesa.with_clock(clock).run(parameters, start, stops, rng, goal, shocks),
            rng,
        )

    def following(self, shocks: Array) -> Self:
        return self.opened(shocks=shocks.ctypes.data) if len(shocks) else self

    def meeting_chances(self, parameters: Mapping[str, float], links: Array) -> Array:
        return self.or_on_mesa(
            lambda engine, _: CompiledEngine.meeting_chances(engine, parameters, links),
            lambda: self.mesa.meeting_chances(parameters, links),
        )

    def link_chances(self, parameters: Mapping[str, float], links: Array, wanted: Array) -> Array:
        return self.or_on_mesa(
            lambda engine, _: CompiledEngine.link_chances(engine, parameters, links, wanted),
            lambda: self.mesa.link_chances(parameters, links, wanted),
        )

    def _models(self, theta: Array, links: Array) -> list[Any]:
        values = (theta + self.design.offsets).T if len(self.design.offsets) else theta
        return self.mesa.models(dict(zip(resolved(self.game).played, values, strict=True)), links)

    def nash_groups(self, theta: Array, cells: Array) -> Array:
        return self.or_on_mesa(
            lambda engine, _: CompiledEngine.nash_groups(engine, theta, cells),
            lambda: np.array([model.is_nash() for model in self._models(theta, cells)]),
        )

    def valued(self, theta: Array, networks: Array) -> dict[str, Array]:
        """`utilities`, by the script alone."""
        names = [effect.name for effect in self.game.utility_effects]
        if "utility" in self.script.methods:
            names.append(OWN_RULE)
        parts = np.zeros((len(networks), self.data.layout.agents, len(names)))
        with self.session(["values"]) as (arguments, _):
            summaries.value_networks(*arguments, theta, networks, parts)
        return {name: parts[:, :, k] for k, name in enumerate(names)}

    def utilities(self, theta: Array, networks: Array) -> dict[str, Array]:
        def on_mesa() -> dict[str, Array]:
            parts = [[m.utility_parts() for m in self._models(theta, cells)] for cells in networks]
            return {
                k: np.array([np.hstack([by_term[k] for by_term in row]) for row in parts])
                for k in parts[0][0]
            }

        return self.or_on_mesa(lambda engine, _: engine.valued(theta, networks), on_mesa)

    def counted(self, start: Array, ends: Trajectory, counted: Array) -> Array:
        """`own_statistics`, by the script alone."""
        count, theta = len(ends.networks), self.theta(resolved(self.game).typical(0.0))
        totals = np.zeros((count, self.data.layout.groups, len(theta)))
        networks = np.array(start, np.int8), np.array(ends.networks, np.int8)
        before, now = (
            self.opened(agent_tag=EARLIER),
            self.opened(source=self.slots.holding(ends.states, count)),
        )
        with before.session([]) as ((_, _, earlier), _), now.session([]) as (arguments, _):
            service.add_own_statistics(*arguments, earlier, theta, *networks, counted, totals)
        return totals

    def own_statistics(self, start: Array, ends: Trajectory, counted: Array) -> Array:
        return self.or_on_mesa(
            lambda engine, _: engine.counted(start, ends, counted),
            lambda: self.mesa.own_statistics(start, ends, counted),
        )


@functools.cache
def _also_input_error(kind: type) -> type:
    members = {"__reduce__": lambda error: (_rebuilt, (kind, error.args[0]))}
    return type(kind.__name__, (InputError,) if kind is ValueError else (InputError, kind), members)


def _rebuilt(kind: type, message: str) -> Any:
    return _also_input_error(kind)(message)


def _located(error: Exception, reason: str) -> Exception:
    """Python's error with its place. Earlier releases raised an InputError, so it is one too."""
    message = f"{reason}: {error or type(error).__name__}"
    if notes := getattr(error, "__notes__", ()):
        message = " ".join([f"{message.rstrip('.')}.", *notes])
    if not isinstance(error, InputError):
        with contextlib.suppress(TypeError):  # a class that cannot be mixed, or built from a text
            return _rebuilt(type(error), message)
    return InputError(message)
