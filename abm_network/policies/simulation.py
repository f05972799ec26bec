"""Running policies over parameter draws, paired with the base case."""

import functools
import itertools
import json
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Annotated, Literal

import numpy as np
import pandas as pd
import pydantic
import xarray as xr

from abm_network.boucher.game import BoucherGame
from abm_network.boucher.model import equilibrium
from abm_network.data.censoring import certain_links
from abm_network.data.population import Population
from abm_network.data.succession import Succession
from abm_network.engines.choice import EngineName, make_engine, resolve_engine
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.on_mesa import with_attributes
from abm_network.engines.starts import draw_start, starting_chances
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import InputError, blaming, listing, notify
from abm_network.inference.posterior import Parameters, as_draws
from abm_network.inference.settling import fit_settling, given_settling
from abm_network.measures.base import BoundMeasures, Measure, Reader
from abm_network.measures.catalogue import Catalogue, Measures, measured_covariates, need_shocks
from abm_network.measures.peers import PeerEffects
from abm_network.model.any_game import AnyGame
from abm_network.model.constraints import require_within_cap
from abm_network.model.game import Game
from abm_network.model.parameters import ROUNDS, for_period, match_parameters
from abm_network.policies.base import Chain, Policy, Scenario
from abm_network.policies.likeness import likenesses
from abm_network.policies.moves import Keep
from abm_network.policies.opening import Opening
from abm_network.policies.placebos import with_placebos
from abm_network.policies.results import BASE, OBSERVED, Results
from abm_network.policies.subgroups import Subgroups
from abm_network.runtime import limits, stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.execution import working
from abm_network.runtime.limits import Steps
from abm_network.runtime.settings import Names, Options, given_keys, takes_keys
from abm_network.runtime.stages import Stage
from abm_network.runtime.work import Work, stream
from abm_network.simulation.horizon import Horizon
from abm_network.simulation.period import Player
from abm_network.simulation.replicates import Replicates

_MOST_BATCHES = 100
_EVERY_ROUND_UP_TO, _USUAL_SNAPSHOTS, _LONG_RUN_SNAPSHOTS = 100, 20, 4
_DRIFT_Z = 4.0
_BATCHES_TRIED = 20  # to see whether a random policy regroups anyone

Rounds = int | Literal["poisson", "max-change", "stationary", "nash"]
Play = Callable[[Mapping[str, float], int], Trajectory]  # from values and a replicate's number


class SimulateKeys(Options):
    replicates: pydantic.PositiveInt = 1000
    rounds: (
        pydantic.NonNegativeInt | Literal["poisson", "max-change", "stationary", "nash"] | None
    ) = None
    periods: pydantic.PositiveFloat = 1.0
    sweeps: Steps | None = None
    snapshots: Annotated[int, pydantic.Field(ge=1, le=100_000)] | None = None
    groups: Names = []
    start: Literal["first", "last"] = "first"
    settle: bool | Annotated[float, pydantic.Field(ge=0, le=limits.SETTLING_LENGTH)] = True
    engine: EngineName = "auto"

    def settles(self, data: Population, horizon: Horizon | None) -> bool:
        """A long run forgets its start, and without observed links nobody is a stranger."""
        observed = bool((data.links > 0).any())
        return self.settle is not False and observed and bool(horizon and horizon.goal == "rounds")


class Simulation:
    """A checked plan. Building one refuses an impossible request before any round is played."""

    def __init__(
        self,
        data: Population,
        game: AnyGame,
        parameters: Parameters,
        policies: Mapping[str, Policy],
        measures: Measures,
        keys: SimulateKeys,
        seed: int,
        peers: PeerEffects | None = None,
    ) -> None:
        """`data` is prepared, and has all its waves."""
        for name in policies:
            if name == BASE or name.split(" (wave ")[0] == OBSERVED or not name.strip():
                raise InputError(f"A policy cannot be called '{name}'. Choose another name.")
        self.data, self.game, self.keys, self.seed = data, game, keys, seed
        if isinstance(game, Game):
            require_within_cap(game, data)
        self.ahead, draws = keys.start == "last", as_draws(parameters)
        self.horizon = horizon = simulated_horizon(data, game, draws, keys)
        self.replicates = Replicates(parameters, data, keys.replicates, stream(seed, "draws"))
        if isinstance(game, Game):
            given_settling(game, self.replicates)
        self.draws = self._matched(self.replicates.given)
        self.settling: pd.DataFrame | None = None
        waves = [len(data.waves) - 1] if self.ahead else range(min(2, len(data.waves)))
        self.first = data.at_waves(*waves).at_waves(0)
        every = self._matched({str(name): own.to_numpy() for name, own in draws.items()})
        mean = {str(name): value for name, value in every.mean().items()}
        self.described = functools.partial(
            with_attributes, game=game, parameters=mean, names=measured_covariates(measures)
        )
        self.measures = Catalogue(self.described(self.first), game, mean, peers).resolve(measures)
        if not self.measures:
            raise InputError('measures: list at least one, such as "density".')
        self.follows_shocks = need_shocks(self.measures)
        self.rounds = _recorded_rounds(horizon, mean, self.first, keys.snapshots)
        self._adopt(policies)
        self.placebos: dict[str, str] = {}
        self.subgroups: Subgroups | None = None
        self.fates: pd.DataFrame | None = None  # of the subgroups, once it has run
        self.engine = resolve_engine(game, keys.engine)
        self.chances = None
        if (certain_links(self.first) < 0).any():
            self.chances = starting_chances(data, self.game, waves[0], *waves)
        self.batch_size = math.ceil(keys.replicates / _MOST_BATCHES)
        self.batches = math.ceil(keys.replicates / self.batch_size)
        self._prepared: dict[str, tuple[Scenario, Play, Reader]] = {}
        for name in self.policies:
            with blaming(f"policy '{name}'"):
                scenario = self.scenario(name, 0)
                self.prepare(scenario)
                if horizon:
                    horizon.expected_rounds(scenario.parameters.max().to_dict(), scenario.data)

    def _adopt(self, policies: Mapping[str, Policy]) -> None:
        self._require_room(len(policies) + 1)
        narrowing = [Keep(groups=self.keys.groups)] if self.keys.groups else []
        self.policies = {
            name: Chain([policy, *narrowing])
            for name, policy in {BASE: Chain([]), **policies}.items()
        }

    def compare_fairly(self, swept: Collection[str]) -> None:
        """Add each regrouping's shuffle, and follow subgroups. A sweep is its own comparison."""
        given = {name: own.steps[0] for name, own in self.policies.items() if name != BASE}
        wanted = [name for name in given if name not in swept]
        every, self.placebos = with_placebos(given, wanted, self._before(0)[0])
        self._adopt(every)
        if given and isinstance(self.game, Game):
            covariates = [name for own in given.values() for name in own.covariates()]
            self.subgroups = Subgroups(
                self.first, covariates + self.game.covariates, likenesses(self.game, self.first)
            )
            self.follows_shocks = True

    def _gauge(self, data: Population) -> Reader:
        """The measures, and then in every row how the subgroups fare at the end."""
        measure = BoundMeasures(self.measures, self.described(data))
        if self.subgroups is None:
            return measure
        fates = self.subgroups.bind(data)

        def read(trajectory: Trajectory) -> Array:
            count = len(trajectory.networks)
            return np.hstack(
                [measure(trajectory), np.tile(fates(trajectory.at(count - 1)), (count, 1))]
            )

        return read

    def _matched(self, given: Mapping[str, Array]) -> pd.DataFrame:
        game, rows = self.game, range(max(map(len, given.values()), default=self.keys.replicates))
        if self.horizon and isinstance(game, Game):
            return pd.DataFrame(self.horizon.match(for_period(given, -self.ahead), game), rows)
        return pd.DataFrame(match_parameters(given, game.parameter_names), rows)

    def settle(self, work: Work) -> None:
        """Fit the settling, if a policy brings strangers together in an observed network."""
        game = self.game
        if not (isinstance(game, Game) and self.keys.settles(self.data, self.horizon)):
            return
        for name, batch in itertools.product(
            list(self.policies)[1:], range(min(self.batches, _BATCHES_TRIED))
        ):
            data = self.scenario(name, batch).data
            if (
                data.agents is not self.first.agents
                and Succession.by_policy(self.first, data).strangers.any()
            ):
                self.settling = fit_settling(
                    self.data, game, self.replicates, self.keys.settle, work
                )
                self._prepared = {}
                return

    def _require_room(self, policies: int) -> None:
        each = policies * len(self.rounds) * len(self.measures)
        limits.require_room(
            self.keys.replicates, each, "replicates", "policies x snapshots x measures"
        )
        limits.require_within(
            len(self.rounds) * self.first.layout.cells,
            limits.LINK_CELLS,
            "Pairs times snapshots",
            "Lower `snapshots`.",
        )

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_prepared": {}}

    def _before(self, batch: int) -> tuple[Scenario, np.random.Generator]:
        rng, data = stream(self.seed, "policy", batch), self.first
        if self.chances is not None:
            data = data.with_waves(draw_start(self.chances, data.layout, rng, self.game)[None])
        draws = self.draws.iloc[batch * self.batch_size : (batch + 1) * self.batch_size]
        return Scenario(data, self.game, draws), rng

    def scenario(self, policy: str, batch: int) -> Scenario:
        """Missing links and random regroupings are drawn anew for each batch of replicates."""
        return self.policies[policy].apply(*self._before(batch))

    def opening(self, scenario: Scenario, batch: int = 0) -> Opening:
        return Opening(
            self._before(batch)[0],
            scenario,
            self.draws,
            self.replicates,
            self.settling,
            self.ahead,
            self.seed,
            self.engine,
        )

    def prepare(self, scenario: Scenario, batch: int = 0) -> tuple[Play, Reader]:
        data, game, horizon = scenario.data, scenario.game, self.horizon
        gauge = self._gauge(data)

        def rng(replicate: int) -> np.random.Generator:
            return stream(self.seed, "replicate", replicate)

        if not isinstance(game, Game):
            assert isinstance(game, BoucherGame)
            game.draw_economy(data, scenario.parameters.iloc[0], np.random.default_rng(0))
            compiled = self.engine != "mesa"
            return lambda values, k: equilibrium(data, game, values, rng(k), compiled), gauge
        assert horizon
        player = Player(data, game, horizon, self.engine, self.rounds)
        opening = self.opening(scenario, batch)

        def play(values: Mapping[str, float], k: int) -> Trajectory:
            shocks = opening.kept_shocks(k) if self.follows_shocks else None
            return player(values, opening.deviations(k), opening.network(values, k), rng(k), shocks)

        return play, gauge

    def run_piece(self, piece: int) -> Array:
        """One batch of one policy: (replicate, round, measure), then links and unsettled groups."""
        place, batch = divmod(piece, self.batches)
        name = list(self.policies)[place]
        scenario = self.scenario(name, batch)
        kept = self._prepared.get(name)
        if kept is None or self.chances is not None or not _same_setting(kept[0], scenario):
            kept = (scenario, *self.prepare(scenario, batch))
            self._prepared = {name: kept}
        _, play, gauge = kept
        rows = []
        for offset, values in enumerate(scenario.parameters.to_numpy(float)):
            named = dict(zip(scenario.parameters.columns, values, strict=True))
            trajectory = play(named, batch * self.batch_size + offset)
            trajectory.replicate = self.seed, batch * self.batch_size + offset
            links = [np.count_nonzero(cells) for cells in trajectory.networks]
            rows.append(
                np.column_stack([gauge(trajectory), links, [trajectory.unsettled] * len(links)])
            )
        return np.array(rows)

    def example(self, policy: str) -> Population:
        """The first replicate of a policy, as a population of two waves: start and end."""
        scenario = self.scenario(policy, 0)
        values = scenario.parameters.iloc[0].to_dict()
        end = self.prepare(scenario)[0](values, 0).networks[-1]
        waves = scenario.data.with_waves(np.array([scenario.data.links[0], end]))
        return waves.replace(waves=(f"{policy}: at the start", f"{policy}: simulated end"))

    def values(self, work: Work, stage: Stage) -> Array:
        """(policy, replicate, round, measure), with a notice if the runs did not settle."""
        work.expect_python(self.engine == "mesa")
        flat = work.gather(stage, len(self.policies) * self.batches, Simulation.run_piece, self)
        values = flat.reshape(len(self.policies), self.keys.replicates, *flat.shape[1:])
        goal = self.horizon.goal if self.horizon else "rounds"
        for name, own in zip(self.policies, values, strict=True):
            if unsettled := int((own[:, -1, -1] > 0).sum()):
                notify(
                    f"Under '{name}', {unsettled} replicates did not reach a Nash network in every "
                    "group. Raise `sweeps`. A game without a potential may never reach one."
                )
            if goal == "stationary" and _drifts(own[:, :, [*range(len(self.measures)), -2]]):
                notify(
                    f"Under '{name}' the networks had not settled: they still drift in the second "
                    "half of the run. Raise `sweeps` under [simulate]."
                )
        return values[..., :-2]

    def run(self, work: Work) -> Results:
        self.settle(work)
        # Pieces with more columns need a stage of their own, or a stored checkpoint would mix in.
        stage = stages.POLICIES_WITH_SHOCKS if self.follows_shocks else stages.POLICIES
        stage = stage if self.settling is None else stages.WITH_SETTLING.of(stage)
        values, fates = np.split(self.values(work, stage), [len(self.measures)], axis=-1)
        names = [item.name for item in self.measures]
        gaps = np.isnan(values[:, :, -1]).mean(axis=1)
        if partly := [
            name for name, own in zip(names, gaps.T, strict=True) if ((own > 0) & (own < 1)).any()
        ]:
            notify(
                f"In some replicates {listing(partly)} is undefined. The tables leave those out."
            )
        dataset = xr.Dataset(
            {
                name: (("policy", "replicate", "round"), values[..., k])
                for k, name in enumerate(names)
            },
            {
                "policy": list(self.policies),
                "replicate": np.arange(self.keys.replicates),
                "round": self.rounds,
            },
            {
                "seed": self.seed,
                "study": "",
                "synthetic": int(self.data.synthetic),
                "horizon": self.horizon.kind if self.horizon else "equilibrium",
                "start": self.first.waves[0],
                "settling": "{}" if self.settling is None else self.settling.mean().to_json(),
                "observed": json.dumps(self._observed()),
                "placebos": json.dumps(self.placebos),
            },
        )
        results = Results(dataset)
        if self.subgroups:
            self.fates = self.subgroups.table(
                dict(zip(self.policies, fates[:, :, -1], strict=True)), results.comparisons
            )
        return results

    def _observed(self) -> dict[str, dict[str, float | None]]:
        waves = self.data.waves
        chosen = self.data.agents["group"].isin(self.keys.groups).to_numpy()
        if not (self.data.select(chosen) if chosen.any() else self.data).links.any():
            return {}  # only agents were given
        labels = {len(waves) - 1: OBSERVED} | (
            {1: f"{OBSERVED} (wave {waves[1]})"} if len(waves) > 2 and not self.ahead else {}
        )
        if self.data.nomination_limit:
            notify(
                "`observed` counts the friends named, and the policies count all friends. The "
                "check of fit compares like with like."
            )
        mean = self.draws.mean().to_dict()
        observed = {}
        for wave, label in labels.items():
            data = self.data.at_waves(wave)
            if self.keys.groups and set(self.keys.groups) & set(data.groups):
                data = data.select(data.agents["group"].isin(self.keys.groups).to_numpy())
            observed[label] = {
                item.name: self._measure_wave(item, data, wave, mean) for item in self.measures
            }
        return observed

    def _measure_wave(
        self, item: Measure, data: Population, wave: int, mean: Mapping[str, float]
    ) -> float | None:
        networks = np.ascontiguousarray(data.links)
        if item.name in ("links_made", "links_lost"):
            if self.ahead:
                return None
            data = self.data.at_waves(0, wave)
            networks = np.ascontiguousarray(data.links[1:])
        trajectory = Trajectory(networks)
        try:
            if (
                item.name.startswith(("welfare", "potential"))
                and isinstance(self.game, Game)
                and (networks >= 0).all()
            ):
                engine = make_engine(data, self.game, self.engine)
                trajectory = (
                    engine.describe(mean, networks)
                    if isinstance(engine, CompiledEngine)
                    else engine.run(
                        mean,
                        networks[0],
                        np.zeros((data.layout.groups, 1), int),
                        stream(self.seed, "observed"),
                        shocks=engine.link_shocks(mean, networks[0]),
                    )
                )
            value = float(BoundMeasures([item], data, networks[0])(trajectory)[0, 0])
        except InputError as error:  # such as a covariate that is missing at that wave only
            notify(f"The observed value of {item.name} is left blank. {error}")
            return None
        return value if value == value else None


def simulated_horizon(
    data: Population, game: AnyGame, draws: pd.DataFrame, keys: SimulateKeys
) -> Horizon | None:
    if isinstance(game, BoucherGame):
        if keys.rounds is not None or keys.periods != 1 or keys.sweeps or keys.snapshots:
            raise InputError("Boucher's game goes straight to its equilibrium. Remove the horizon.")
        return None
    if ROUNDS in draws and keys.rounds is None:
        return Horizon("drawn", keys.periods)
    return Horizon.of(game, data, keys.rounds, keys.periods, keys.sweeps)


def _recorded_rounds(
    horizon: Horizon | None, mean: Mapping[str, float], data: Population, snapshots: int | None
) -> Array:
    """The rounds recorded, for an average group. Each group is at the same share of its own."""
    if horizon is None:
        return np.array([0])
    total = round(horizon.expected_rounds(mean, data).mean())
    usual = total if total <= _EVERY_ROUND_UP_TO and horizon.kind == "fixed" else _USUAL_SNAPSHOTS
    if horizon.goal != "rounds":
        usual = 1 if horizon.goal == "nash" else _LONG_RUN_SNAPSHOTS
        snapshots = snapshots and max(snapshots, usual)
    total = total if horizon.kind == "fixed" else max(total, 1)
    return np.unique(np.linspace(0, total, (snapshots or usual) + 1).round().astype(np.int64))


def _same_setting(old: Scenario, new: Scenario) -> bool:
    return old.game is new.game and (
        old.data is new.data
        or (
            np.array_equal(old.data.links, new.data.links)
            and old.data.agents.equals(new.data.agents)
            and old.data.pairs is new.data.pairs
        )
    )


def _drifts(values: Array) -> bool:
    """Whether the count of links, or a measure, differs between half-way and the end."""
    change = pd.DataFrame(values[:, -1] - values[:, values.shape[1] // 2])
    if len(change) < 10:
        return False
    return bool((change.mean().abs() > _DRIFT_Z * change.sem() + 1e-12).any())


@takes_keys(SimulateKeys)
def simulate(
    data: Population,
    game: AnyGame,
    parameters: Parameters,
    *,
    policies: Mapping[str, Policy] | None = None,
    measures: Measures | None = None,
    peers: PeerEffects | None = None,
    replicates: int = 1000,
    rounds: Rounds | None = None,
    periods: float = 1.0,
    sweeps: int | None = None,
    snapshots: int | None = None,
    groups: Sequence[str] = (),
    start: Literal["first", "last"] = "first",
    settle: bool | float = True,
    engine: EngineName = "auto",
    seed: int = 0,
    jobs: int | None = None,
    client: "Cluster | None" = None,
    progress: bool = False,
) -> Results:
    """Play the game from an observed wave, under ``base`` and each policy.

    Each replicate takes one draw of the parameters. All policies share that draw and its random
    stream, so their differences from ``base`` are paired.

    Parameters
    ----------
    data, game
        The agents with their links, and the model.
    parameters
        A `Posterior`, a data frame of draws, or one value for each name.
    policies
        The interventions, by name.
    measures
        What to record. By default density, reciprocity, transitivity and both welfares.
    peers
        Peer effects, which the measure ``achievement`` needs.
    replicates
        Runs of each policy.
    rounds
        How long to play, in place of the game's own rule.
    periods
        A multiple of the observed period.
    sweeps
        Rounds for each pair in a long run: by default 60, or 1000 for ``"nash"``.
    snapshots
        How often to measure. By default every round up to 100, and otherwise 20 times.
    groups
        Simulate and measure only these, after the policy.
    start
        The wave to start from. From the last, the rate is that of the last period.
    settle
        Whether new classmates make their first friends before the period, after a regrouping. A
        number sets for how long, in meetings a pair.
    engine
        ``"auto"`` compiles whatever can be compiled.
    seed
        The same seed gives the same numbers, whatever `jobs` and `client` are.
    jobs, client
        Threads to use, by default one for each core; or a Dask client, or its address.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    Results

    Examples
    --------
    >>> import abm_network as an
    >>> data = an.synthetic_population("recife", groups=10)
    >>> game = an.Game(utility=an.Utility(direct=["const"]), rounds=76)
    >>> policies = {"coin": an.RandomLinks()}
    >>> results = an.simulate(data, game, {"direct.const": -2}, policies=policies, replicates=20)
    >>> results.policies
    ['base', 'coin']
    """
    keys = SimulateKeys.checked(given_keys(locals(), SimulateKeys))
    wanted = game._usual_measures() if measures is None else measures
    with working(seed, jobs, client, progress) as work:
        return Simulation(
            game.prepare(data), game, parameters, policies or {}, wanted, keys, seed, peers
        ).run(work)
