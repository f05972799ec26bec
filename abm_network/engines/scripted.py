"""The compiled engine, for agents and matchers with methods of their own."""

import contextlib
import copy
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from abm_network.compiler import support
from abm_network.compiler.script import Script
from abm_network.compiler.slots import Slots
from abm_network.data.population import Population
from abm_network.engines.base import Engine
from abm_network.engines.compiled import CompiledEngine, Session
from abm_network.engines.design import build_design, compile_rules
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import InputError
from abm_network.kernels import summaries
from abm_network.kernels.native.group import GAIN, VALUE, WEIGHT, Rules, new_workspace
from abm_network.kernels.native.memory import generator_addresses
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
        self.factors, self.source, self.constructs = (
            self.slots.factor_rows(game),
            self.slots.source,
            True,
        )

    def holding(self, states: Mapping[str, Array], snapshot: int) -> Self:
        other = copy.copy(self)
        other.source = self.slots.replaced(
            {name: own[snapshot] for name, own in states.items()}, 1
        )[0]
        other.constructs = False
        return other

    def _rules(self, needs: Collection[str], entry: int) -> tuple[Rules, Rules]:
        """Those of the terms, and those with the script's in their place."""
        script, addresses = self.script, dict.fromkeys(_RELAYED, 0)
        terms = compile_rules(
            self.game, ["log_weight", "gain", *["values"] * script.usage.values_utility, *needs]
        )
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
        entry, layout, slots = (
            support.compiled_script(self.script.text),
            self.data.layout,
            self.slots,
        )
        terms, rules = self._rules(needs, entry)
        design = (
            self.design._replace(features=self.design.features.copy())
            if slots.features
            else self.design
        )
        work, rng = new_workspace(design, rules), rng or stream(0, "chances")
        buffer = np.zeros(2 * support.WORDS + len(work.network), np.int32)
        context = buffer[: 2 * support.WORDS].view(np.int64)
        recorded = [name for name in slots.places if name in slots.moving]
        records = np.empty((rows, len(recorded), layout.agents))
        arrays = {
            support.TABLES: work.tables,
            support.COLUMNS: design.columns,
            support.ALL_FEATURES: design.features,
            support.CELL_STARTS: layout.cell_starts,
            support.AGENT_STARTS: layout.agent_starts,
            support.FLAGS: slots.flags,
            support.FACTORS: self.factors,
            support.SOURCE: self.source,
            support.RECORDS: records,
            support.STATE: np.empty(len(slots.places) * layout.sizes.max()),
            support.THETA: np.empty(len(self.game.parameter_names)),
            support.SCRATCH: np.empty(len(self.factors) + design.term_count),
        }
        values = {
            support.ENTRY: entry,
            support.SERVICE: rules.service,
            support.TERMS_GAIN: terms.gain,
            support.TERMS_WEIGHT: terms.log_weight,
            support.TERMS_VALUE: terms.values,
            support.SHOCKS: rules.shocks,
            support.CONSENT: rules.consent,
            support.FRESH: self.constructs,
            support.MEETING_TERMS: design.meeting_terms,
            support.UTILITY_TERMS: design.term_count - design.meeting_terms,
            support.FEATURE_COUNT: design.feature_count,
            support.AGENTS: layout.agents,
            support.OFFSETS: design.offsets.ctypes.data if len(design.offsets) else 0,
            support.PARAMETERS: len(self.game.parameter_names),
            support.SLOTS: len(slots.places),
            support.RECORDED_SLOTS: len(recorded),
            **{place: own.ctypes.data for place, own in arrays.items()},
        }
        context[list(values)] = list(values.values())
        context[support.RNG_STATE : support.RNG_DOUBLE + 1] = generator_addresses(rng)
        session = Session((design, rules, work._replace(network=buffer[2 * support.WORDS :])), {})
        try:
            yield session
        finally:
            if fault := context[support.FAULT]:
                raise InputError(self.script.usage.faults[fault - 1])
        session.states.update(
            {name: slots.decoded(records[:, k]) for k, name in enumerate(recorded)}
        )

    def utilities(self, theta: Array, networks: Array) -> dict[str, Array]:
        names = [effect.name for effect in self.game.utility_effects] + [OWN_RULE] * (
            "utility" in self.script.methods
        )
        parts = np.zeros((len(networks), self.data.layout.agents, len(names)))
        with self.session(["values"]) as (kit, _):
            summaries.value_networks(*kit, theta, networks, parts)
        return {name: parts[:, :, k] for k, name in enumerate(names)}

    def own_statistics(self, start: Array, ends: Trajectory, counted: Array) -> Array:
        count, theta = len(ends.networks), np.zeros(len(self.game.parameter_names))
        totals, sources = (
            np.zeros((count, self.data.layout.groups, len(theta))),
            self.slots.replaced(ends.states, count),
        )
        networks = np.array(start, np.int8), np.array(ends.networks, np.int8)
        with self.session([]) as ((_, _, earlier), _), self.session([]) as (kit, _):
            summaries.own_statistics(*kit, earlier, theta, *networks, sources, counted, totals)
        return totals
