"""Playing each policy's replicates, with the same draws as the base case."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from abm_network.boucher.game import BoucherGame
from abm_network.boucher.model import equilibrium
from abm_network.data.censoring import certain_links
from abm_network.data.population import Population
from abm_network.data.succession import Succession
from abm_network.engines.base import Engine
from abm_network.engines.choice import make_engine
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import blaming, without_notices
from abm_network.game import Game, require_meeting_game
from abm_network.inference.steps import fit_steps
from abm_network.model.draws import Draw, Streams
from abm_network.model.parameters import spread_name
from abm_network.model.starts import draw_start, starting_chances
from abm_network.periods.period import Period
from abm_network.periods.phases import Phase
from abm_network.periods.replicates import Replicates, batch_size
from abm_network.periods.settling import Settler, tell_what_is_not_followed
from abm_network.policies.base import Chain, Policy, Scenario, clock_of, started
from abm_network.policies.clock import Clock
from abm_network.policies.moves import Keep
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import Work, stream
from abm_network.simulation.results import BASE

_BATCHES_TRIED = 20  # to see whether a random policy regroups anyone
_KEPT = 20_000_000  # links and covariates, in all the scenarios that are remembered

Play = Callable[[Mapping[str, float], int], Trajectory]  # from values and a replicate's number


def in_turn(scenario: Scenario) -> list[Scenario]:
    """It, and what follows it each time that a policy begins or ends."""
    return [scenario, *clock_of(scenario).later]


class PolicyRuns:
    """Missing links and random regroupings are drawn anew for each batch of replicates."""

    def __init__(self, replicates: Replicates) -> None:
        data, keys = replicates.data, replicates.keys
        self.replicates, self.seed = replicates, replicates.seed
        self.wave = -1 if keys.start == "last" else 0
        waves = [len(data.waves) - 1] if self.wave else range(min(2, len(data.waves)))
        self.first, self.values = data.at_waves(*waves).at_waves(0), replicates.values(self.wave)
        self.chances = None
        if (certain_links(self.first) < 0).any():
            self.chances = starting_chances(data, replicates.game, waves[0], *waves)
        self.batch_size = batch_size(keys.replicates)
        self.batches = math.ceil(keys.replicates / self.batch_size)
        self.policies: dict[str, Chain] = {}
        self.snapshots: Array | None = None
        self.follows_shocks = False
        self._last_engine: Engine | None = None
        self._made: dict[tuple[str, int], Scenario] = {}

    def adopt(self, policies: Mapping[str, Policy], measured: Sequence[str]) -> None:
        """`measured` are the covariates that the study reports on."""
        start = Scenario(self.first, self.replicates.game, self.values)
        self.first = started(start, policies.values(), measured).data
        groups = self.replicates.keys.groups
        narrowing = [Keep(groups=groups)] if groups else []
        every, self._made = {BASE: Chain([]), **policies}, {}
        self.policies = {name: Chain([policy, *narrowing]) for name, policy in every.items()}

    def before(self, batch: int, time: float = 0.0) -> tuple[Scenario, np.random.Generator]:
        """What every policy starts from, and the generator that it is given."""
        rng, data, game = stream(self.seed, "policy", batch), self.first, self.replicates.game
        if self.chances is not None:
            drawn = draw_start(self.chances, data.layout, rng, game)
            data = data.with_waves(drawn[None]).replace(waves=data.waves)
        values = self.values.iloc[batch * self.batch_size : (batch + 1) * self.batch_size]
        return Scenario(data, game, values, Clock(self.replicates.horizon, time)), rng

    def scenario(self, policy: str, batch: int = 0) -> Scenario:
        """As play starts. Its clock holds any later ones."""
        chain = self.policies[policy]
        clock = clock_of(first := chain.apply(*self.before(batch)))
        clock.later = [chain.apply(*self.before(batch, time)) for time in sorted(clock.changes)]
        return first

    def again(self, policy: str, batch: int) -> Scenario:
        """For a policy whose first batch has given its notices."""
        if (scenario := self._made.get((policy, batch))) is None:
            with blaming(f"policy '{policy}'"), without_notices():
                scenario = self.scenario(policy, batch)
            # Its base and its shuffle ask for it too, to see who moved.
            if len(self._made) * (scenario.data.layout.cells + scenario.data.agents.size) < _KEPT:
                self._made[policy, batch] = scenario
        return scenario

    def share_cut(self, policy: str) -> float:
        """Of the starting links of those who are simulated, the share that a regrouping parts."""
        sent = kept = 0
        is_sweep = len(self.policies) > _BATCHES_TRIED
        for batch in range(1 if is_sweep else min(self.batches, _BATCHES_TRIED)):
            before = self.before(batch)[0].data
            succession = Succession.by_policy(before, self.again(policy, batch).data)
            links, places = before.links[0] > 0, succession.places
            sent += before.layout.sum_by_sender(links)[places[places >= 0]].sum()
            kept += succession.carry(links).sum()
        return 1 - kept / sent if sent else 0.0

    def is_redrawn(self, policy: str) -> bool:
        """Whether batches differ in their regrouping or their start."""
        start, rng = self.before(0)
        with without_notices():
            self.policies[policy].apply(start, rng)
        unused = stream(self.seed, "policy", 0).bit_generator
        has_spawned = getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)
        return bool(has_spawned) or rng.bit_generator.state != unused.state

    def utility_of(self, policy: str) -> object:
        """Equal for policies under which agents value links alike when play ends."""
        scenario = in_turn(self.again(policy, 0))[-1]
        game, values = scenario.game, scenario.parameters
        if not isinstance(game, Game):
            return values.to_dict("list")
        of_meetings = {*game.meeting_parameters, *game.matcher.parameters}
        names = [name for name in game.parameter_names if name not in of_meetings]
        names += [spread_name(name) for name in names if name in game.varying]
        kinds = type(game.utility), game.agent_kinds
        return game.utility_effects, game.shocks, kinds, values.filter(names).to_dict("list")

    def settle(self, work: Work) -> None:
        """Fit the game's steps, and the settling if a policy brings strangers together."""
        policies = list(self.policies)[1:]
        tried = itertools.product(policies, range(min(self.batches, _BATCHES_TRIED)))
        scenarios = itertools.starmap(self.again, tried)
        fit_steps(self.replicates, work, lambda: any(map(self._brings_strangers, scenarios)))
        for name in policies if self.replicates.settling is not None else ():
            scenario = self.again(name, 0)
            if isinstance(scenario.game, Game) and self._brings_strangers(scenario):
                tell_what_is_not_followed(scenario.game)

    def _brings_strangers(self, scenario: Scenario) -> bool:
        is_regrouped = scenario.data.agents is not self.first.agents
        return is_regrouped and bool(
            Succession.by_policy(self.first, scenario.data).strangers.any()
        )

    def period(self, scenario: Scenario, batch: int = 0) -> Period:
        replicates, base = self.replicates, self.replicates.meeting_game
        game = require_meeting_game(scenario.game, "A policy cannot change the kind of game.")
        start = self.before(batch)[0]
        succession = Succession.by_policy(start.data, scenario.data)
        chances = (scenario.data.links[0] > 0).astype(np.int8)
        engine = make_engine(scenario.data, game, replicates.engine)
        period = Period(
            engine, replicates.horizon, chances, succession=succession, snapshots=self.snapshots
        )
        if replicates.settling is not None and succession.strangers.any():
            is_usual = game is base and scenario.parameters.equals(start.parameters)
            period.settler = Settler(succession, game, None if is_usual else base)
        if self.follows_shocks:
            period.earlier_engine = self._earlier_engine(succession.before)
        period.later = [self._phase(later, clock_of(scenario)) for later in in_turn(scenario)[1:]]
        return period

    def _phase(self, scenario: Scenario, first: Clock) -> Phase:
        game = require_meeting_game(scenario.game, "A policy cannot change the kind of game.")
        engine, time = (
            make_engine(scenario.data, game, self.replicates.engine),
            clock_of(scenario).time,
        )
        change = next(iter(what)) if len(what := first.changes[time]) == 1 else "changes"
        return Phase(time, engine, scenario.parameters, change)

    def _earlier_engine(self, before: Population) -> Engine:
        """Unless missing links are drawn anew, one serves every batch."""
        if (engine := self._last_engine) is None or engine.data is not before:
            engine = make_engine(before, self.replicates.meeting_game, self.replicates.engine)
            self._last_engine = engine
        return engine

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_last_engine": None, "_made": {}}

    def draw(self, period: Period, values: Mapping[str, float], number: int) -> Draw:
        """A replicate at the policy's `values`. Each step has a stream that all policies share."""
        assert period.succession
        replicates, before = self.replicates, period.succession.before
        usual = dict(zip(self.values.columns, self.values.to_numpy()[number], strict=True))
        purposes = "groups", "start", "settling", "replicate"
        streams = Streams(*(stream(self.seed, purpose, number) for purpose in purposes))
        games = (phase.engine.game for phase in period.phases)
        fullest = max(games, key=lambda game: len(game.varying))
        deviations = replicates.deviations(number, fullest, before, streams.groups, self.wave)
        settling, earlier = {}, None
        if period.settler and replicates.settling is not None:
            row = replicates.first_twins[number] if replicates.is_uncertain else number
            fitted = dict(replicates.settling.iloc[row])
            settling = period.settler.under_policy(fitted, values, usual)
        if period.earlier_engine:
            base, rng = replicates.game, stream(self.seed, "groups", number)
            earlier = base.by_group(
                usual, replicates.deviations(number, base, before, rng, self.wave)
            )
        return Draw(
            {**values, **settling},
            deviations,
            streams,
            earlier_values=earlier,
            usual_values=usual,
            shifts=replicates.shifts(self.wave, number),
            fitted=replicates.fitted_by_steps,
            later_values=[
                phase.parameters.iloc[number % self.batch_size].to_dict()
                for phase in period.later
                if phase.parameters is not None
            ],
        )

    def player(self, scenario: Scenario, batch: int = 0) -> Play:
        data, game = scenario.data, scenario.game
        if isinstance(game, BoucherGame):
            game.draw_economy(data, scenario.parameters.iloc[0], np.random.default_rng(0))
            compiled = self.replicates.engine != "mesa"
            return lambda values, k: equilibrium(
                data, game, values, stream(self.seed, "replicate", k), compiled
            )
        period = self.period(scenario, batch)
        return lambda values, k: period.play(self.draw(period, values, k))

    def example(self, policy: str) -> Population:
        """The first replicate of a policy, as a population of two waves: start and end."""
        scenario = self.scenario(policy)
        end = self.player(scenario)(scenario.parameters.iloc[0].to_dict(), 0).networks[-1]
        waves = scenario.data.with_waves(np.array([scenario.data.links[0], end]))
        return waves.replace(waves=(f"{policy}: at the start", f"{policy}: simulated end"))
