"""The compiled engine: a population handed to the kernels."""

import contextlib
import copy
import dataclasses
import functools
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from abm_network.data.population import Population
from abm_network.engines.base import Engine, Goal, ScoreTable
from abm_network.engines.design import (
    Arguments,
    build_design,
    feature_places,
    kernel_arguments,
    new_options,
)
from abm_network.engines.potential import why_not_gibbs
from abm_network.engines.statistics import compiled_utilities, sufficient_statistics
from abm_network.engines.thinning import Thinning, thinning_of
from abm_network.engines.trajectory import Trajectory
from abm_network.engines.variables import VariableLayout, steady_parts
from abm_network.game import Game
from abm_network.kernels.game import rounds, thinning, turns
from abm_network.kernels.game.variables import follow_starts
from abm_network.kernels.native.group import Design
from abm_network.kernels.native.memory import generator_addresses
from abm_network.kernels.native.vectors import BLOCK
from abm_network.kernels.stationary import metropolis
from abm_network.model.features import distinct_features
from abm_network.model.group_model import GroupModel
from abm_network.model.resolved import resolved, weighs_one_link
from abm_network.runtime.arrays import Array

NO_LOG, NO_SCORES = np.empty((0, 3), np.int64), ScoreTable(np.empty((0, 0, 0)))
_MANY_VALUES = 2_000_000
NO_SHOCKS_KEPT = np.empty(0), np.empty((0, 0))


TraitSlots = list[tuple[Array, int, Array, Array]]
Session = tuple[Arguments, Mapping[str, Array]]  # the agents' states are filled in at its end


class CompiledEngine(Engine):
    variables: VariableLayout | None = None  # if a behaviour moves, or an effect is on a rate
    thinning: Thinning | None = None  # if it passes over rounds that change nothing
    unwritten: tuple[TraitSlots, Array] | None = None  # traits that the features do not have yet

    def __init__(self, data: Population, game: Game) -> None:
        super().__init__(data, game)
        parts = resolved(game)
        has_variables = parts.has_plain_behaviours or parts.is_timed
        further = steady_parts(parts) if has_variables else []
        self.stored_design = build_design(game, data, further=further)
        if has_variables:
            self.variables = VariableLayout(parts, data, further)
        else:
            self.thinning = thinning_of(game, data, self.stored_design)

    @property
    def design(self) -> Design:
        if self.unwritten:
            self.write_traits(*self.unwritten, self.stored_design.features.copy())
        return self.stored_design

    def laid_out(self, parameters: Mapping[str, Any]) -> tuple[Self, Array]:
        """An engine that holds any values by group, and the common values."""
        values = [parameters[name] for name in resolved(self.game).played]
        if not any(isinstance(value, np.ndarray) and value.ndim for value in values):
            return self, np.array(values, float)
        offsets = np.column_stack(np.broadcast_arrays(*values))
        return self.with_offsets(offsets), np.zeros(len(values))

    def with_offsets(self, offsets: Array) -> Self:
        """`offsets` is (group, parameter)."""
        other = copy.copy(self)
        other.stored_design = self.stored_design._replace(
            offsets=np.ascontiguousarray(offsets, float)
        )
        return other

    def with_traits(self, traits: Array, spent: Engine | None = None) -> Self:
        slots, other = self._trait_slots, copy.copy(self)
        if self.thinning:  # its play needs no tables of the traits
            other.thinning, other.unwritten = self.thinning.with_traits(traits), (slots, traits)
        elif isinstance(spent, CompiledEngine):
            other.write_traits(slots, traits, spent.design.features)
        elif len(self.design.features) > _MANY_VALUES:  # or each run of a batch would hold a copy
            other.unwritten = slots, traits
        else:
            other.write_traits(slots, traits, self.design.features.copy())
        return other

    def write_traits(self, slots: TraitSlots, traits: Array, features: Array) -> None:
        for places, trait, owners, weights in slots:
            features[places] = traits[trait, owners] * weights
        self.stored_design, self.unwritten = self.stored_design._replace(features=features), None

    @cached_property
    def _trait_slots(self) -> TraitSlots:
        """For each feature with a trait: where it is stored, the trait, whose, and the rest."""
        layout, slots = self.data.layout, []
        for place, feature in enumerate(distinct_features(self.game.features).values()):
            if feature.trait:
                weights = feature.without_trait().values(self.data)
                cells, (trait, side) = np.flatnonzero(weights), feature.trait_place
                owners = getattr(layout, side)
                places = feature_places(layout, self.stored_design.feature_count, place)[cells]
                slots.append((places, trait, owners[cells], weights[cells]))
        return slots

    @contextlib.contextmanager
    def session(
        self, needs: Collection[str], rng: np.random.Generator | None = None, rows: int = 0
    ) -> Iterator[Session]:
        """For one call of a kernel, which may keep the agents' states at `rows` moments."""
        yield kernel_arguments(self.game, self.design, *needs), {}

    def play(
        self,
        thetas: Array,
        starts: Array,
        stops: Array,
        rng: np.random.Generator,
        until_nash: bool = False,
        log: Array = NO_LOG,
        scores: ScoreTable = NO_SCORES,
        shocks: tuple[Array, Array] = NO_SHOCKS_KEPT,
    ) -> Trajectory:
        """Each draw's snapshots, one draw after another."""
        networks = np.empty((len(thetas), stops.shape[2], self.data.layout.cells), np.int8)
        thetas, rows = np.ascontiguousarray(thetas, float), len(thetas) * stops.shape[2]
        inputs = thetas, np.array(starts, np.int8, order="C"), np.array(stops, np.int64, order="C")
        outputs, generator = (networks, log, scores.entries), generator_addresses(rng)
        if self.thinning and not (until_nash or len(log)):
            design, rules, work = kernel_arguments(self.game, self.stored_design, "statistics")
            rules, bounds = rules._replace(scores_poisson=scores.are_poisson), self.thinning.bounds
            thinned = design, rules, work, bounds, thinning.new_room(design, bounds)
            thinning.play(*thinned, *inputs, generator, networks, scores.entries, *shocks)
            return Trajectory(networks.reshape(-1, networks.shape[2]))
        variables = self.variables.for_kernel(rows) if self.variables else None
        with self.session(self._needs_to_play(scores), rng, rows) as (arguments, states):
            design, rules, work = arguments
            is_by_rows = not (weighs_one_link(self.game) or rules.service)
            if is_by_rows or (variables and len(variables.factors)):
                design = design._replace(features=np.append(design.features, np.zeros(BLOCK)))
            if weighs_one_link(self.game):
                rules = rules._replace(scores_poisson=scores.are_poisson)
                setting = design, rules, work, variables
                rounds.play(*setting, *inputs, until_nash, generator, *outputs, *shocks)
            else:
                options = new_options(self.game, design, is_by_rows)
                turns.play(design, rules, work, options, variables, *inputs, generator, *outputs)
        if self.variables and variables and len(variables.starts):
            states = self.variables.states_in(variables.ends)
        return Trajectory(networks.reshape(-1, networks.shape[2]), states=states)

    def _needs_to_play(self, scores: ScoreTable) -> list[str]:
        if not weighs_one_link(self.game):  # an actor's options come by rows
            return []
        return ["log_weight", "gain", *(["statistics", "scores"] if len(scores.entries) else [])]

    def finish(
        self,
        thetas: Array,
        starts: Array,
        played: Array,
        rng: np.random.Generator,
        offsets: Array | None = None,
        scores: ScoreTable | None = None,
    ) -> Trajectory:
        engine = self if offsets is None else self.with_offsets(offsets)
        scores = NO_SCORES if scores is None else scores
        return engine.play(thetas, starts, played[:, :, None], rng, scores=scores)

    def run(
        self,
        parameters: Mapping[str, float],
        start: Array,
        stops: Array,
        rng: np.random.Generator,
        goal: Goal = "rounds",
        shocks: Array | None = None,
    ) -> Trajectory:
        engine, theta = self.laid_out(parameters)
        if goal == "stationary" and self.is_gibbs:
            return self.describe(parameters, engine.sample(theta, start, stops, rng))
        sums, nash = np.zeros((stops.shape[1], self.data.layout.agents)), goal == "nash"
        kept = NO_SHOCKS_KEPT if shocks is None else (shocks.copy(), sums)
        played = engine.following(kept[0]).play(
            theta[None], start[None], stops[None], rng, nash, shocks=kept
        )
        last = engine.holding(played.states, -1) if nash else None
        stable = last.nash_groups(theta, played.networks[-1]) if last else True
        return dataclasses.replace(
            self.describe(parameters, played.networks, played.states),
            unsettled=int(np.logical_not(stable).sum()),
            shocks=None if shocks is None else lambda: sums,
            link_shocks=None if shocks is None else kept[0],
        )

    def meeting_chances(self, parameters: Mapping[str, float], links: Array) -> Array:
        return self._chances("log_weight", parameters, links, self.data.layout.off_diagonal)

    def link_chances(self, parameters: Mapping[str, float], links: Array, wanted: Array) -> Array:
        return self._chances("gain", parameters, links, wanted)

    def _chances(
        self, need: str, parameters: Mapping[str, float], links: Array, wanted: Array
    ) -> Array:
        (engine, theta), chances = self.laid_out(parameters), np.zeros(len(links))
        with engine.session([need]) as (arguments, _):
            rounds.pair_chances(*arguments, theta, np.array(links, np.int8), wanted, chances)
        return chances

    def following(self, shocks: Array) -> Self:
        """For play that keeps the links' expected shocks in this array, unless it is empty."""
        return self

    def continuing(self, model: GroupModel) -> Self:
        """With the agents of a model of this engine's one group."""
        return self

    def holding(self, states: Mapping[str, Array], snapshot: int) -> Self:
        """With the agents as they were at a snapshot."""
        if not (self.variables and states and len(self.variables.factors)):
            return self
        steps = self.variables.steps_in({name: rows[snapshot] for name, rows in states.items()})
        other = copy.copy(self)
        other.stored_design = self.design._replace(features=self.design.features.copy())
        follow_starts(other.design, self.variables.for_kernel(0)._replace(starts=steps))
        return other

    def utilities(self, theta: Array, networks: Array) -> dict[str, Array]:
        parts = compiled_utilities(self.game, self.design, theta, networks)
        return {effect.name: parts[:, :, k] for k, effect in enumerate(self.game.utility_effects)}

    def describe(
        self,
        parameters: Mapping[str, float],
        networks: Array,
        states: Mapping[str, Array] | None = None,
    ) -> Trajectory:
        def value() -> dict[str, Array]:
            engine, theta = self.laid_out(parameters)
            if not states:
                return engine.utilities(theta, networks)
            each = [
                engine.holding(states, k).utilities(theta, cells[None])
                for k, cells in enumerate(networks)
            ]
            return {name: np.vstack([by_term[name] for by_term in each]) for name in each[0]}

        def shocks() -> Array:
            each = [self.link_shocks(parameters, cells) for cells in networks]
            return self.data.layout.sum_by_sender(np.array(each))

        potential = functools.partial(self.potential, parameters, networks)
        return Trajectory(networks, parameters, value, potential, states or {}, shocks=shocks)

    def potential(self, parameters: Mapping[str, float], networks: Array) -> Array:
        totals = sufficient_statistics(self.game, self.design, networks)
        return sum(
            (totals[..., k] * parameters[name]).sum(axis=1)
            for k, name in enumerate(self.game.term_parameters)
        ) + np.zeros(len(networks))

    @cached_property
    def is_gibbs(self) -> bool:
        return why_not_gibbs(self.game, self.data) is None

    def sample(
        self,
        theta: Array,
        start: Array,
        stops: Array,
        rng: np.random.Generator,
        *,
        tie_no_tie: bool = True,
        invert: bool = True,
        difference: Array | None = None,
    ) -> Array:
        """Metropolis steps on exp Q. t(last) - t(start) is added to `difference`, if given."""
        needs = ["gain"] if difference is None else ["gain", "statistics"]
        networks = np.empty((stops.shape[1], self.data.layout.cells), np.int8)
        metropolis.walk_networks(
            *kernel_arguments(self.game, self.design, *needs),
            metropolis.Proposal(tie_no_tie, invert),
            self.new_ties(),
            np.ascontiguousarray(theta),
            np.ascontiguousarray(start, np.int8),
            np.ascontiguousarray(stops, np.int64),
            generator_addresses(rng),
            networks,
            np.empty(0) if difference is None else difference,
        )
        return networks

    def new_ties(self) -> Array:
        """Room for the network sampler's list of links."""
        return np.empty((self.data.layout.pair_counts.max() + 1, 2), np.int16)

    def nash_groups(self, theta: Array, cells: Array) -> Array:
        stable = np.empty(self.data.layout.groups, bool)
        with self.session(["gain"]) as (arguments, _):
            rounds.mark_nash(*arguments, theta, cells, stable)
        return stable
