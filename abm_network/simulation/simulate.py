"""Running policies over parameter draws, paired with the base case."""

import dataclasses
import functools
import itertools
import json
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from abm_network.compiler.games import why_own_rule
from abm_network.data.contents import background
from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.engines.choice import EngineName
from abm_network.engines.on_mesa import with_attributes
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import InputError, blaming, counted, listing, notify
from abm_network.game import Game
from abm_network.inference.likeness import likenesses
from abm_network.inference.posterior import Parameters, as_fitted, draw_replicates
from abm_network.measures.base import BoundMeasures
from abm_network.measures.catalogue import (
    WITH_SHOCKS,
    Catalogue,
    Measures,
    measured_covariates,
    need_shocks,
)
from abm_network.measures.peers import PeerEffects
from abm_network.model.any_game import AnyGame
from abm_network.model.parameters import for_period
from abm_network.model.resolved import resolved, weighs_one_link
from abm_network.periods.keys import Rounds, SimulateKeys
from abm_network.periods.replicates import Replicates
from abm_network.policies.base import Policy, Scenario, is_users, steps_of
from abm_network.runtime import limits, stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.execution import working
from abm_network.runtime.settings import given_keys, takes_keys
from abm_network.runtime.stages import Stage
from abm_network.runtime.work import Work
from abm_network.simulation.class_traits import tell_of_class_traits
from abm_network.simulation.observed import observed_values
from abm_network.simulation.placebos import moved, with_placebos
from abm_network.simulation.results import BASE, OBSERVED, Results, with_swept_keys
from abm_network.simulation.runs import Play, PolicyRuns, in_turn
from abm_network.simulation.soundness import require_playable
from abm_network.simulation.subgroups import Read, Subgroups
from abm_network.simulation.sweeps import Sweep, Sweeps, expanded

_DRIFT_Z = 4.0
_LONG_SWEEP = 500  # runs


class Simulation:
    """Measures every policy's runs. Building one refuses an impossible request before any play."""

    def __init__(
        self,
        replicates: Replicates,
        policies: Mapping[str, Policy],
        measures: Measures,
        peers: PeerEffects | None = None,
        compared: Sequence[str] = (),
        sweeps: Sweeps | None = None,
    ) -> None:
        """Subgroups are followed for the `compared` covariates, even if nothing else reads them."""
        for name in policies:
            if name == BASE or name.split(" (wave ")[0] == OBSERVED or not name.strip():
                raise InputError(f"A policy cannot be called '{name}'. Choose another name.")
        self.replicates, game, horizon = replicates.checked(), replicates.game, replicates.horizon
        self.runs = runs = PolicyRuns(replicates)
        self._sweeps = sweeps or {}
        every = for_period(replicates.draws, runs.wave, resolved(game).rates)
        mean = {name: values.mean() for name, values in horizon.match(every, game).items()}
        self.described = functools.partial(
            with_attributes, game=game, parameters=mean, names=measured_covariates(measures)
        )
        self.measures = Catalogue(self.described(runs.first), game, mean, peers).resolve(measures)
        if not self.measures:
            raise InputError('measures: list at least one, such as "density".')
        runs.follows_shocks = need_shocks(self.measures)
        runs.snapshots = self.rounds = horizon.snapshots(
            mean, runs.first, replicates.keys.snapshots
        )
        self._measured = [*compared, *measured_covariates(measures)] + [
            name for name, _ in (peers.traits if peers else ())
        ]
        self._has_estimated_peers = bool(peers and peers.covariance is not None)
        self._adopt(policies)
        self._watched: dict[str, list[str]] = {}  # by policy, those whose movers its runs follow
        self.placebos: dict[str, str] = {}
        self.subgroups: Subgroups | None = None
        self.subgroup_table: pd.DataFrame | None = None  # once it has run
        self._prepared: dict[str, tuple[Scenario, Play, Read]] = {}
        read = [*self._measured, *game.covariates, *resolved(game).words]
        read += [name for chain in runs.policies.values() for name in chain.covariates()]
        for name in runs.policies:
            with blaming(f"policy '{name}'"):
                scenario = runs.scenario(name)
                require_playable(scenario, horizon)
                self._gauge(scenario.data)
                runs.player(scenario)
            tell_of_class_traits(runs.first, scenario.data, read)
        self._doubt_welfare()

    def try_every_batch(self) -> None:
        """After a random step, a later one may be possible in some batches only."""
        runs, horizon = self.runs, self.replicates.horizon
        for name, chain in runs.policies.items():
            steps = list(steps_of([chain]))
            may_fail = len(steps) > 1 or any(map(is_users, steps))
            for batch in range(1, runs.batches) if may_fail else ():
                scenario = runs.again(name, batch)
                with blaming(f"policy '{name}'"):
                    require_playable(scenario, horizon)

    def _utilities(self) -> dict[str, int]:
        """By policy, a number that is the same where agents value links alike."""
        utilities = [self.runs.utility_of(name) for name in self.runs.policies]
        return dict(zip(self.runs.policies, map(utilities.index, utilities), strict=True))

    def _sharing(self) -> dict[str, object]:
        """What `Results` needs to know of the replicates."""
        return {
            "batch_size": self.runs.batch_size,
            "redrawn": list(filter(self.runs.is_redrawn, self.runs.policies)),
            "uncertain": self.replicates.is_uncertain,
            "uncertain_peers": self._has_estimated_peers,
        }

    def _doubt_welfare(self) -> None:
        valued = any(item.name.startswith(("welfare", "potential")) for item in self.measures)
        if valued and (others := [name for name, number in self._utilities().items() if number]):
            notify(
                f"Under {listing(map(repr, others), 6)}, agents value links otherwise than under "
                "base. Welfare is then on another scale, so its difference from base is no gain "
                "or loss."
            )

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_prepared": {}}

    def _adopt(self, policies: Mapping[str, Policy]) -> None:
        each = (len(policies) + 1) * len(self.rounds) * len(self.measures)
        limits.require_room(
            self.replicates.count, each, "replicates", "policies x snapshots x measures"
        )
        cells = len(self.rounds) * self.runs.first.layout.cells
        limits.require_within(
            cells, limits.LINK_CELLS, "Pairs times snapshots", "Lower `snapshots`."
        )
        self.runs.adopt(policies, self._measured)

    def compare_fairly(self) -> None:
        """Add each regrouping's shuffle, and follow subgroups. A dose is its own comparison."""
        points = itertools.chain(*(by_policy.items() for by_policy in self._sweeps.values()))
        swept = {name for name, point in points if isinstance(point, int | float)}
        runs, game = self.runs, self.replicates.game
        given = {name: chain.steps[0] for name, chain in runs.policies.items() if name != BASE}
        wanted = [name for name in given if name not in swept]
        every, self.placebos = with_placebos(given, wanted, runs.before(0)[0])
        self._adopt(every)
        if given and game.rounds is not None:
            covariates = [name for policy in given.values() for name in policy.covariates()]
            measured = [
                name
                for name in self._measured
                if name_key(name) in map(name_key, runs.first.covariates)
            ]
            self.subgroups = Subgroups(
                runs.first, covariates + game.covariates + measured, likenesses(game, runs.first)
            )
            runs.follows_shocks = weighs_one_link(game)
            self._watched = {name: [] for name in runs.policies}
            for name in given:
                if self.subgroups.may_show(moved(runs.first, runs.again(name, 0).data)):
                    for watcher in filter(None, (name, self.placebos.get(name), BASE)):
                        self._watched[watcher].append(name)

    def _gauge(self, data: Population) -> Read:
        """The measures, and then in every row how the subgroups fare at the end."""
        measure = BoundMeasures(self.measures, self.described(data))
        by_subgroup = self.subgroups and self.subgroups.bind(data)

        def read(trajectory: Trajectory, movers: Sequence[Array]) -> Array:
            if not by_subgroup:
                return measure(trajectory)
            count = len(trajectory.networks)
            ends = by_subgroup(trajectory.at(count - 1), movers)
            return np.hstack([measure(trajectory), np.tile(ends, (count, 1))])

        return read

    def run_piece(self, piece: int) -> Array:
        """One batch of one policy: (replicate, round, measure), then links and unsettled groups."""
        runs = self.runs
        place, batch = divmod(piece, runs.batches)
        name = list(runs.policies)[place]
        scenario, kept = runs.again(name, batch), self._prepared.get(name)
        movers = [
            moved(runs.first, (scenario if other == name else runs.again(other, batch)).data)
            for other in self._watched.get(name, ())
        ]
        if kept is None or runs.chances is not None or not _same_setting(kept[0], scenario):
            kept = scenario, runs.player(scenario, batch), self._gauge(scenario.data)
            self._prepared = {name: kept}
        _, play, gauge = kept
        rows = []
        for number, values in enumerate(
            scenario.parameters.to_numpy(float), batch * runs.batch_size
        ):
            named = dict(zip(scenario.parameters.columns, values, strict=True))
            trajectory = play(named, number)
            trajectory.replicate = runs.seed, int(self.replicates.first_twins[number])
            links = [np.count_nonzero(cells) for cells in trajectory.networks]
            rows.append(
                np.column_stack(
                    [gauge(trajectory, movers), links, [trajectory.unsettled] * len(links)]
                )
            )
        return np.array(rows)

    def values(self, work: Work, stage: Stage) -> list[Array]:
        """For each policy (replicate, round, column), with a notice if the runs did not settle."""
        policies, goal, batches = (
            self.runs.policies,
            self.replicates.horizon.goal,
            self.runs.batches,
        )
        game, runs_in_all = self.replicates.game, len(policies) * self.replicates.count
        is_long = bool(self._sweeps) and runs_in_all >= _LONG_SWEEP
        # Even where a user's rules compile, each run builds their agents in Python.
        is_own = is_long and isinstance(game, Game) and why_own_rule(game)
        work.expect_python(self.replicates.engine == "mesa" or is_own, is_long=is_long)
        pieces = work.collect(stage, len(policies) * batches, Simulation.run_piece, self)
        values = [np.concatenate(pieces[k : k + batches]) for k in range(0, len(pieces), batches)]
        for name, runs in zip(policies, values, strict=True):
            if unsettled := int((runs[:, -1, -1] > 0).sum()):
                notify(
                    f"Under '{name}', {counted(unsettled, 'replicate')} did not reach a Nash "
                    "network in every group. Raise `sweeps`. A game without a potential may never "
                    "reach one."
                )
            if goal == "stationary" and _drifts(runs[:, :, [*range(len(self.measures)), -2]]):
                notify(
                    f"Under '{name}' the networks had not settled: they still drift in the second "
                    "half of the run. Raise `sweeps` under [simulate]."
                )
        return [runs[..., :-2] for runs in values]

    def run(self, work: Work) -> Results:
        runs, replicates = self.runs, self.replicates
        runs.settle(work)
        # Pieces with more columns need a stage of their own, or a stored checkpoint would mix in.
        stage = stages.POLICIES_WITH_SHOCKS if runs.follows_shocks else stages.POLICIES
        stage = stage if replicates.settling is None else stages.WITH_SETTLING.of(stage)
        stage = stages.WITH_MOVERS.of(stage) if self.subgroups else stage
        stage = stages.WITH_TWINS.of(stage)
        by_policy, count = self.values(work, stage), len(self.measures)
        values = np.array([of_policy[..., :count] for of_policy in by_policy])
        names = [item.name for item in self.measures]
        gaps = np.isnan(values[:, :, -1]).mean(axis=1)
        if partly := list(itertools.compress(names, ((gaps > 0) & (gaps < 1)).any(axis=0))):
            notify(
                f"In some replicates {listing(partly)} is undefined. The tables leave those out."
            )
        axes = {"policy": list(runs.policies), "replicate": np.arange(replicates.count)}
        axes["round"], settling = self.rounds, replicates.settling
        about = {
            "seed": runs.seed,
            "study": "",
            "synthetic": int(replicates.data.synthetic),
            "horizon": replicates.horizon.kind,
            "start": runs.first.waves[0],
            "settling": "{}" if settling is None else settling.mean().to_json(),
            "observed": json.dumps(observed_values(runs, self.measures)),
            "placebos": json.dumps(self.placebos),
            "sweeps": json.dumps(self._sweeps),
            "utilities": json.dumps(self._utilities()),
            "wording": json.dumps(dataclasses.asdict(background(runs.first).wording)),
            "subgroups": json.dumps(self.subgroups.sizes() if self.subgroups else {}),
            "sharing": json.dumps(self._sharing()),
            "agents": runs.scenario(BASE).data.layout.agents,
            "groups": runs.scenario(BASE).data.layout.groups,
        } | ({"borrowed": replicates.borrowed} if replicates.borrowed else {})
        variables = {name: (tuple(axes), values[..., k]) for k, name in enumerate(names)}
        results = Results(xr.Dataset(variables, axes, about))
        if self.subgroups:
            ends = {
                name: played[:, -1, count:]
                for name, played in zip(runs.policies, by_policy, strict=True)
            }
            table = self.subgroups.table(ends, results, self._watched)
            is_known = runs.follows_shocks | (table["measure"] != WITH_SHOCKS)
            self.subgroup_table = with_swept_keys(table[is_known].reset_index(drop=True), results)
        return results


def _same_setting(old: Scenario, new: Scenario) -> bool:
    if len(in_turn(old)) > 1 or len(in_turn(new)) > 1:
        return False
    if old.game is not new.game or old.data is new.data:
        return old.game is new.game
    same_links = np.array_equal(old.data.links, new.data.links)
    return (
        same_links and old.data.agents.equals(new.data.agents) and _same_pairs(old.data, new.data)
    )


def _same_pairs(old: Population, new: Population) -> bool:
    listed = [
        [(id(covariate.values), str(covariate.default)) for covariate in data.pairs.values()]
        for data in (old, new)
    ]
    return list(old.pairs) == list(new.pairs) and listed[0] == listed[1]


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
    policies: Mapping[str, Policy | Sweep] | None = None,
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

    Each replicate takes a draw of the parameters, and each draw serves two replicates. All policies
    share a replicate's draw and its random stream, so their differences from ``base`` are paired.

    Parameters
    ----------
    data, game
        The agents with their links, and the model.
    parameters
        A `Posterior`, a data frame of draws, or one value for each name.
    policies
        The interventions, by name. A `Sweep` stands for one at each of its points.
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
    wanted = resolved(game).usual_measures() if measures is None else measures
    each_policy, swept = expanded(policies or {})
    with working(seed, jobs, client, progress) as work:
        drawn = draw_replicates(
            game.prepare(as_fitted(data, parameters)), game, parameters, keys, seed
        )
        return Simulation(drawn.twinned(), each_policy, wanted, peers, sweeps=swept).run(work)
