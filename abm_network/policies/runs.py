"""Playing each policy's replicates, with the same draws as the base case."""

import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np

from abm_network.boucher.game import BoucherGame
from abm_network.boucher.model import equilibrium
from abm_network.data.censoring import certain_links
from abm_network.data.population import Population
from abm_network.data.succession import Succession
from abm_network.engines.base import Engine
from abm_network.engines.choice import make_engine
from abm_network.engines.trajectory import Trajectory
from abm_network.inference.settling import fit_settling
from abm_network.model.game import require_meeting_game
from abm_network.model.parameters import SETTLING
from abm_network.model.starts import draw_start, starting_chances
from abm_network.policies.base import Chain, Policy, Scenario
from abm_network.policies.moves import Keep
from abm_network.policies.results import BASE
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import Work, stream
from abm_network.simulation.period import Draw, Period, Streams
from abm_network.simulation.replicates import Replicates
from abm_network.simulation.settling import Settler
from abm_network.simulation.trend import fit_later_shift

_MOST_BATCHES = 100
_BATCHES_TRIED = 20  # to see whether a random policy regroups anyone

Play = Callable[[Mapping[str, float], int], Trajectory]  # from values and a replicate's number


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
        self.batch_size = math.ceil(keys.replicates / _MOST_BATCHES)
        self.batches = math.ceil(keys.replicates / self.batch_size)
        self.policies: dict[str, Chain] = {}
        self.snapshots: Array | None = None
        self.follows_shocks = False
        self._last_engine: Engine | None = None

    def adopt(self, policies: Mapping[str, Policy]) -> None:
        groups = self.replicates.keys.groups
        narrowing = [Keep(groups=groups)] if groups else []
        every = {BASE: Chain([]), **policies}
        self.policies = {name: Chain([policy, *narrowing]) for name, policy in every.items()}

    def before(self, batch: int) -> tuple[Scenario, np.random.Generator]:
        """What every policy starts from, and the generator that it is given."""
        rng, data, game = stream(self.seed, "policy", batch), self.first, self.replicates.game
        if self.chances is not None:
            drawn = draw_start(self.chances, data.layout, rng, game)
            data = data.with_waves(drawn[None]).replace(waves=data.waves)
        values = self.values.iloc[batch * self.batch_size : (batch + 1) * self.batch_size]
        return Scenario(data, game, values), rng

    def scenario(self, policy: str, batch: int = 0) -> Scenario:
        return self.policies[policy].apply(*self.before(batch))

    def settle(self, work: Work) -> None:
        """Level any trend, and fit the settling if a policy brings strangers together."""
        fit_later_shift(self.replicates, work)
        policies = list(self.policies)[1:] if self.replicates.settles else []
        for name, batch in itertools.product(policies, range(min(self.batches, _BATCHES_TRIED))):
            data = self.scenario(name, batch).data
            moved = data.agents is not self.first.agents
            if moved and Succession.by_policy(self.first, data).strangers.any():
                return fit_settling(self.replicates, work)

    def period(self, scenario: Scenario, batch: int = 0) -> Period:
        replicates, base = self.replicates, self.replicates.meeting_game
        game = require_meeting_game(scenario.game, "A policy cannot change the kind of game.")
        succession = Succession.by_policy(self.before(batch)[0].data, scenario.data)
        chances = (scenario.data.links[0] > 0).astype(np.int8)
        engine = make_engine(scenario.data, game, replicates.engine)
        period = Period(
            engine, replicates.horizon, chances, succession=succession, snapshots=self.snapshots
        )
        if replicates.settling is not None and succession.strangers.any():
            period.settler = Settler(succession, base.replace(random_links=game.random_links))
        if self.follows_shocks:
            period.earlier_engine = self._earlier_engine(succession.before)
        return period

    def _earlier_engine(self, before: Population) -> Engine:
        """Unless missing links are drawn anew, one serves every batch."""
        if (engine := self._last_engine) is None or engine.data is not before:
            engine = make_engine(before, self.replicates.meeting_game, self.replicates.engine)
            self._last_engine = engine
        return engine

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_last_engine": None}

    def draw(self, period: Period, values: Mapping[str, float], number: int) -> Draw:
        """A replicate at the policy's `values`. Each step has a stream that all policies share."""
        assert period.succession
        replicates, before = self.replicates, period.succession.before
        usual = dict(zip(self.values.columns, self.values.to_numpy()[number], strict=True))
        purposes = "groups", "start", "settling", "replicate"
        streams = Streams(*(stream(self.seed, purpose, number) for purpose in purposes))
        deviations = replicates.deviations(number, period.game, before, streams.groups, self.wave)
        settling, earlier = {}, None
        if period.settler and replicates.settling is not None:
            settling = dict(replicates.settling.iloc[number])
            for name in period.settler.game.parameter_names:  # a change of taste holds there too
                settling[SETTLING + name] += values.get(name, usual[name]) - usual[name]
        if period.earlier_engine:
            base, rng = replicates.game, stream(self.seed, "groups", number)
            earlier = base.by_group(
                usual, replicates.deviations(number, base, before, rng, self.wave)
            )
        later = replicates.later_shift - replicates.year_shifts(self.wave)[number]
        return Draw({**values, **settling}, deviations, streams, None, earlier, later)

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
