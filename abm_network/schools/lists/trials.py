"""Simulating plans group by group, so that what two plans share is played once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abm_network.data.population import Population
from abm_network.engines.on_mesa import with_attributes
from abm_network.engines.trajectory import Trajectory, joined
from abm_network.errors import InputError, listing
from abm_network.forecasting.forecast import caveats_of
from abm_network.inference.steps import fit_steps
from abm_network.measures.base import BoundMeasures, Measure
from abm_network.measures.catalogue import Catalogue, measured_covariates, need_shocks, needs_model
from abm_network.measures.peers import PeerEffects
from abm_network.model.resolved import resolved
from abm_network.periods.period import repeats
from abm_network.periods.replicates import Replicates
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State, with_prefix
from abm_network.runtime.work import Work, stream
from abm_network.schools.lists.keys import PlanKeys
from abm_network.schools.lists.school import School

FRESH = "fresh"
SEARCH_ROWS = 1000  # draws of the parameters for the search. Scoring has others.


class Runs(NamedTuple):
    """Some replicates. Each has the same parameters and random numbers under every plan."""

    purpose: str
    start: int
    length: int


class Played(NamedTuple):
    """The replicates of one plan, with their measures and the objective's value."""

    order: Array  # the agents, group by group
    data: Population
    ends: Trajectory
    values: Array  # (replicate, measure)
    loss: Array


Piece = tuple[int, bytes, Runs]  # a network, its members and their groups, and the replicates


class Trials:
    """Plays the year after the survey under any plan, and scores it by the objective."""

    def __init__(
        self, replicates: Replicates, school: School, keys: PlanKeys, peers: PeerEffects | None
    ) -> None:
        """`replicates` has `SEARCH_ROWS` for the search, and then those that score the plan."""
        self.replicates, self.school, self.seed = replicates.checked(), school, replicates.seed
        self.game = game = replicates.meeting_game
        self.caveats = caveats_of(replicates)
        self.mean = self.replicates.values(-1).mean().to_dict()
        self.deviations: dict[str, Array] = {}
        self._kept: dict[Piece, State] = {}

        self.covariates = measured_covariates(list(keys.objective))
        catalogue = Catalogue(self._described(school.pool.after), game, self.mean, peers)
        self.measures: list[Measure] = []
        for item in keys.objective:
            if len(named := catalogue.resolve([item])) > 1:
                raise InputError(
                    f"'{item}' is several measures. Choose among "
                    f"{listing(item.name for item in named)}."
                )
            self.measures += named
        self.weights = np.array(list(keys.objective.values()))
        # The ends of the runs tell all but the valuations, which need a run at a time.
        valued = any(
            needs_model(item) and not item.name.startswith("achievement") for item in self.measures
        )
        self.in_bulk = self.replicates.horizon.goal == "rounds" and not valued
        self.in_bulk &= not (repeats(replicates.horizon, game) or resolved(game).has_own_start)
        self.shown = [item.name for item in self.measures]

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_kept": {}}

    def _described(self, data: Population) -> Population:
        return with_attributes(data, self.game, self.mean, self.covariates)

    def prepare(self, work: Work) -> None:
        replicates, pool, rng = self.replicates, self.school.pool, stream(self.seed, "groups")
        work.expect_python(replicates.engine == "mesa")
        fit_steps(replicates, work, pool.strangers.any)
        rows = range(replicates.count)
        drawn = [replicates.deviations(row, self.game, pool.before, rng, -1) for row in rows]
        self.deviations = {
            name: np.array([by_name[name] for by_name in drawn]) for name in self.game.varying
        }

    def play_group(self, piece: Piece) -> State:
        """Arrays by (replicate, cell or agent), which join side by side."""
        group, (purpose, start, count) = piece[0], piece[2]
        members, groups = np.frombuffer(piece[1], np.int64).reshape(2, -1)
        succession = self.school.arranged(members, groups).with_old_links()
        period = self.replicates.next_period(succession, shocks=need_shocks(self.measures))
        numbers = np.arange(start, start + count)
        rows = SEARCH_ROWS + numbers if purpose == FRESH else numbers % SEARCH_ROWS
        valued = {}
        deviations = {name: table[rows] for name, table in self.deviations.items()}
        if self.in_bulk:
            rng = stream(self.seed, purpose, group, start)
            ends = self.replicates.play_group(period, rows, deviations, rng)
        else:
            runs = []
            for k, (row, number) in enumerate(zip(rows.tolist(), numbers.tolist(), strict=True)):
                rng = stream(self.seed, purpose, group, number)
                drawn = {name: table[k] for name, table in deviations.items()}
                runs.append(period.play(self.replicates.draw(period, row, rng, drawn)))
            ends = joined(runs, succession.after)
            if any(map(needs_model, self.measures)):
                valued = {
                    f"value {name}": np.vstack([run.utilities[name] for run in runs])
                    for name in runs[0].utilities
                }
            if period.earlier_engine:
                valued["shocks"] = np.vstack([run.shocks() for run in runs if run.shocks])
            if "potential" in self.shown:
                valued["potential"] = np.vstack([run.potential() for run in runs if run.potential])
        states = {f"state {name}": values for name, values in ends.states.items()}
        return {"links": ends.networks, **states, **valued}

    def play(
        self, plans: Sequence[Array], runs: Runs, work: Work, remember: bool = False
    ) -> list[Played]:
        """With `remember`, the next call plays only the groups that are new."""

        def pieces(plan: Array) -> list[Piece]:
            return [
                (number, np.array([members, plan[members]], np.int64).tobytes(), runs)
                for number, members in self.school.parts(plan).items()
            ]

        wanted = [piece for plan in plans for piece in pieces(plan) if piece not in self._kept]
        wanted = list(dict.fromkeys(wanted))
        by_piece = self._kept | dict(
            zip(wanted, work.workers.map(Trials.play_group, self, wanted), strict=True)
        )
        self._kept = {
            piece: by_piece[piece] for plan in plans for piece in pieces(plan) if remember
        }
        return [self._joined(plan, [by_piece[piece] for piece in pieces(plan)]) for plan in plans]

    def _joined(self, plan: Array, parts: list[State]) -> Played:
        order = np.concatenate(list(self.school.parts(plan).values()))
        data = self._described(self.school.arranged(order, plan[order]).with_old_links().after)
        count, whole = len(parts[0]["links"]), {}
        for name in dict.fromkeys(name for part in parts for name in part):
            # A state that nobody in a group changed is not among its results.
            start = data.agents.reindex(columns=[name.removeprefix("state ")]).to_numpy().T
            starts = np.hsplit(np.tile(start, (count, 1)), data.layout.agent_starts[1:-1])
            whole[name] = np.hstack([part.get(name, starts[k]) for k, part in enumerate(parts)])

        ends = Trajectory(
            whole["links"],
            self.mean,
            lambda: with_prefix(whole, "value "),
            lambda: whole["potential"].sum(axis=1),
            with_prefix(whole, "state "),
            shocks=lambda: whole["shocks"],
        )
        values = BoundMeasures(self.measures, data)(ends)
        return Played(order, data, ends, values, values @ self.weights)
