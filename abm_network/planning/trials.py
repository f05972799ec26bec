"""Simulating plans group by group, so that what two plans share is played once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm_network.data.population import Population
from abm_network.engines.choice import make_engine, resolve_engine
from abm_network.engines.on_mesa import with_attributes
from abm_network.engines.starts import starting_chances
from abm_network.engines.trajectory import Trajectory, joined
from abm_network.errors import InputError, listing
from abm_network.inference.next_period import NextPeriod
from abm_network.inference.posterior import Parameters, as_draws
from abm_network.inference.settling import fit_settling, given_settling
from abm_network.measures.base import BoundMeasures, Measure
from abm_network.measures.catalogue import Catalogue, measured_covariates, need_shocks, needs_model
from abm_network.measures.peers import PeerEffects
from abm_network.model.constraints import require_within_cap
from abm_network.model.game import Game
from abm_network.planning.keys import PlanKeys
from abm_network.planning.school import School
from abm_network.policies.simulation import SimulateKeys, simulated_horizon
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.work import Work, stream
from abm_network.simulation.period import Player, Settler
from abm_network.simulation.replicates import Replicates

FRESH = "fresh"
SEARCH_ROWS = 1000  # draws of the parameters for the search. Scoring has others.


class Runs(NamedTuple):
    """Some replicates. Each has the same parameters and random numbers under every plan."""

    purpose: str
    start: int
    length: int


class Played(NamedTuple):
    order: Array  # the agents, group by group
    data: Population
    ends: Trajectory
    values: Array  # (replicate, measure)
    loss: Array


Piece = tuple[int, bytes, Runs]  # a group, its members, and the replicates


class Trials:
    def __init__(
        self,
        data: Population,
        game: Game,
        parameters: Parameters,
        school: School,
        keys: PlanKeys,
        horizon_keys: SimulateKeys,
        seed: int,
        peers: PeerEffects | None,
    ) -> None:
        require_within_cap(game, data)
        horizon = simulated_horizon(data, game, as_draws(parameters), horizon_keys)
        assert horizon
        self.data, self.game, self.school, self.horizon = data, game, school, horizon
        self.seed, self.horizon_keys = seed, horizon_keys
        self.engine = resolve_engine(game, horizon_keys.engine)
        count = SEARCH_ROWS + keys.replicates
        self.replicates = Replicates(parameters, data, count, stream(seed, "draws"))
        given_settling(game, self.replicates)
        self.values = self.replicates.values(game, horizon, -1)
        self.mean, last = self.values.mean().to_dict(), len(data.waves) - 1
        self.chances = starting_chances(data, game, last, last)
        self.settling: pd.DataFrame | None = None
        self.known: dict[str, Array] = {}
        self._kept: dict[Piece, State] = {}

        self.covariates = measured_covariates(list(keys.objective))
        catalogue = Catalogue(self._described(school.pool.after), game, self.mean, peers)
        self.measures: list[Measure] = []
        for item in keys.objective:
            if len(found := catalogue.resolve([item])) > 1:
                raise InputError(
                    f"'{item}' is several measures. Choose among "
                    f"{listing(own.name for own in found)}."
                )
            self.measures += found
        self.weights = np.array(list(keys.objective.values()))
        # The ends of the runs tell all but the valuations, which need a run at a time.
        valued = any(
            needs_model(own) and not own.name.startswith("achievement") for own in self.measures
        )
        self.in_bulk = horizon.goal == "rounds" and not valued
        self.shown = [own.name for own in self.measures]

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_kept": {}}

    def _described(self, data: Population) -> Population:
        return with_attributes(data, self.game, self.mean, self.covariates)

    def prepare(self, work: Work) -> None:
        work.expect_python(self.engine == "mesa")
        if self.horizon_keys.settles(self.data, self.horizon) and self.school.pool.strangers.any():
            self.settling = fit_settling(
                self.data, self.game, self.replicates, self.horizon_keys.settle, work
            )
        self.values = self.values if self.settling is None else self.values.join(self.settling)
        rng, before = stream(self.seed, "groups"), self.school.pool.before
        drawn = [
            self.replicates.deviations(row, self.game, before, rng, ahead=True)
            for row in range(len(self.values))
        ]
        self.known = {name: np.array([own[name] for own in drawn]) for name in self.game.varying}

    def play_group(self, piece: Piece) -> State:
        """Arrays by (replicate, cell or agent), which join side by side."""
        group, members, (purpose, start, count) = (
            piece[0],
            np.frombuffer(piece[1], np.int64),
            piece[2],
        )
        succession = self.school.arranged(members, np.full(len(members), group)).with_old_links()
        settles = self.settling is not None and succession.strangers.any()
        period = NextPeriod(
            succession,
            succession.carry(self.chances),
            Player(succession.after, self.game, self.horizon, self.engine),
            Settler(succession, self.game) if settles else None,
            self.replicates,
            self.values,
            ahead=True,
        )
        numbers = np.arange(start, start + count)
        rows = SEARCH_ROWS + numbers if purpose == FRESH else numbers % SEARCH_ROWS
        found = {}
        if self.in_bulk:
            known = {name: own[rows] for name, own in self.known.items()}
            ends = period.play_many(rows, known, stream(self.seed, purpose, group, start))
        else:
            if need_shocks(self.measures):
                period.former = make_engine(succession.before, self.game, self.engine)
            runs = [
                period.play(
                    row,
                    stream(self.seed, purpose, group, number),
                    known={name: own[row] for name, own in self.known.items()},
                )
                for row, number in zip(rows.tolist(), numbers.tolist(), strict=True)
            ]
            ends = joined(runs, succession.after)
            if any(map(needs_model, self.measures)):
                found = {
                    f"value {name}": np.vstack([own.utilities[name] for own in runs])
                    for name in runs[0].utilities
                }
            if period.former:
                found["shocks"] = np.vstack([own.shocks() for own in runs if own.shocks])
            if "potential" in self.shown:
                found["potential"] = np.vstack([own.potential() for own in runs if own.potential])
        states = {f"state {name}": own for name, own in ends.states.items()}
        return {"links": ends.networks, **states, **found}

    def play(
        self, plans: Sequence[Array], runs: Runs, work: Work, remember: bool = False
    ) -> list[Played]:
        """With `remember`, the next call plays only the groups that are new."""

        def pieces(plan: Array) -> list[Piece]:
            return [
                (int(own), np.flatnonzero(plan == own).tobytes(), runs) for own in np.unique(plan)
            ]

        wanted = [own for plan in plans for own in pieces(plan) if own not in self._kept]
        wanted = list(dict.fromkeys(wanted))
        found = self._kept | dict(
            zip(wanted, work.workers.map(Trials.play_group, self, wanted), strict=True)
        )
        self._kept = {own: found[own] for plan in plans for own in pieces(plan) if remember}
        return [self._joined(plan, [found[own] for own in pieces(plan)]) for plan in plans]

    def _joined(self, plan: Array, parts: list[State]) -> Played:
        order = np.argsort(plan, kind="stable")
        data = self._described(self.school.arranged(order, plan[order]).with_old_links().after)
        count, whole = len(parts[0]["links"]), {}
        for name in dict.fromkeys(name for own in parts for name in own):
            # A state that nobody in a group changed is not among its results.
            start = data.agents.reindex(columns=[name.removeprefix("state ")]).to_numpy().T
            whole[name] = np.hstack(
                [
                    own[name]
                    if name in own
                    else np.tile(start[:, data.layout.agents_of(k)], (count, 1))
                    for k, own in enumerate(parts)
                ]
            )

        def named(prefix: str) -> State:
            return {
                name.removeprefix(prefix): own
                for name, own in whole.items()
                if name.startswith(prefix)
            }

        ends = Trajectory(
            whole["links"],
            self.mean,
            lambda: named("value "),
            lambda: whole["potential"].sum(axis=1),
            named("state "),
            shocks=lambda: whole["shocks"],
        )
        values = BoundMeasures(self.measures, data)(ends)
        return Played(order, data, ends, values, values @ self.weights)
