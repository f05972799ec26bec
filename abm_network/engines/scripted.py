"""The compiled engine, for agents and matchers with methods of their own."""

import contextlib
import copy
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from abm_network.compiler import support
from abm_network.compiler.assembly import Script
from abm_network.compiler.context import script_context
from abm_network.compiler.slots import Slots
from abm_network.data.population import Population
from abm_network.engines.base import Engine
from abm_network.engines.compiled import CompiledEngine, Session
from abm_network.engines.design import build_design, compile_rules
from abm_network.engines.trajectory import Trajectory
from abm_network.kernels import summaries
from abm_network.kernels.native.group import GAIN, VALUE, WEIGHT, Rules
from abm_network.model.game import Game
from abm_network.model.group_model import OWN_RULE
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

# For each of the terms' functions: the task in its place, and the methods that call for that.
_RELAYED = {
    "log_weight": (WEIGHT, {"pair_weight"}),
    "gain": (GAIN, {"gain", "utility"}),
    "values": (VALUE, {"utility"}),
}


class ScriptedEngine(CompiledEngine):
    is_gibbs = False

    def __init__(
        self, data: Population, game: Game, script: Script, observed: Sequence[str] = ()
    ) -> None:
        """`observed` names the state that `own_statistics` will be given."""
        Engine.__init__(self, data, game)
        self.script, self.slots = script, Slots(data, game, script.usage, observed)
        self.design = build_design(game, data, further=self.slots.fixed_parts())
        self.source, self.constructs = self.slots.source, True

    def on(self, data: Population) -> "ScriptedEngine":
        return ScriptedEngine(data, self.game, self.script)

    def holding(self, states: Mapping[str, Array], snapshot: int) -> Self:
        other = copy.copy(self)
        held = {name: values[snapshot] for name, values in states.items()}
        other.source = self.slots.replaced(held, 1)[0]
        other.constructs = False
        return other

    def _rules(self, needs: Collection[str], entry: int) -> tuple[Rules, Rules]:
        """Those of the terms, and those with the script's in their place."""
        script, addresses = self.script, dict.fromkeys(_RELAYED, 0)
        needed = ["log_weight", "gain", *["values"] * script.usage.values_utility, *needs]
        terms = compile_rules(self.game, needed)
        for name in _RELAYED.keys() & needs:
            task, methods = _RELAYED[name]
            addresses[name] = (
                support.relay(task) if script.methods & methods else getattr(terms, name)
            )
        return terms, terms._replace(
            **addresses,  # type: ignore[arg-type]
            meeting_reads=terms.meeting_reads | script.usage.meeting_reads,
            service=support.service(),
            own_chance=entry * ("link_chance" in script.methods and not self.game.random_links),
            after_round=entry * script.acts,
            own_weights=bool(script.methods & _RELAYED["log_weight"][1]),
        )

    @contextlib.contextmanager
    def session(
        self, needs: Collection[str], rng: np.random.Generator | None = None, rows: int = 0
    ) -> Iterator[Session]:
        entry = support.compiled_script(self.script.text)
        terms, rules = self._rules(needs, entry)
        setting = self.slots, self.source, self.constructs, rng or stream(0, "chances"), rows
        with script_context(self.design, terms, rules, entry, *setting) as (arguments, states):
            yield arguments, states

    def utilities(self, theta: Array, networks: Array) -> dict[str, Array]:
        names = [effect.name for effect in self.game.utility_effects]
        names += [OWN_RULE] * ("utility" in self.script.methods)
        parts = np.zeros((len(networks), self.data.layout.agents, len(names)))
        with self.session(["values"]) as (arguments, _):
            summaries.value_networks(*arguments, theta, networks, parts)
        return {name: parts[:, :, k] for k, name in enumerate(names)}

    def own_statistics(self, start: Array, ends: Trajectory, counted: Array) -> Array:
        count, theta = len(ends.networks), np.zeros(len(self.game.parameter_names))
        totals = np.zeros((count, self.data.layout.groups, len(theta)))
        sources = self.slots.replaced(ends.states, count)
        networks = np.array(start, np.int8), np.array(ends.networks, np.int8)
        with self.session([]) as ((_, _, earlier), _), self.session([]) as (arguments, _):
            support.add_own_statistics(
                *arguments, earlier, theta, *networks, sources, counted, totals
            )
        return totals
