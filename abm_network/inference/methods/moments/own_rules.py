"""The equations without scores: for the reference, and for classes with rules of their own.

Slopes come from a regression of the statistics on small random nudges to the parameters.
"""

from typing import Any

import numpy as np
import pandas as pd

from abm_network.compiler.games import has_scores
from abm_network.engines.choice import EngineName, make_engine, resolve_engine, statistics_engine
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import InputError, listing
from abm_network.game import Game
from abm_network.inference.methods.moments.equations import Equations, Key, Tally
from abm_network.inference.methods.moments.statistics import Statistics
from abm_network.inference.methods.moments.variables import needs_own_statistics
from abm_network.inference.observed import ObservedPeriod
from abm_network.inference.priors import Prior
from abm_network.model.draws import Streams
from abm_network.model.resolved import resolved
from abm_network.periods.period import CELLS_AT_ONCE
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.stages import Stage
from abm_network.runtime.work import Work, stream

_RATE_NUDGE, _FIRST_SCALE, _SCALES = 0.12, 0.1, (1e-5, 0.6)
_EFFECT = 0.5  # of one nudge to a parameter of the agents' own, in sds of a group's statistic


class _SubclassPeriod:
    """One period of some groups, with its statistics."""

    def __init__(self, period: ObservedPeriod, plain: Statistics, engine: EngineName) -> None:
        data, game = period.data, plain.engine.game
        self.period = period
        self.plain = plain
        self.simulated = period.on(
            plain.engine if has_scores(game) else make_engine(data, game, engine)
        )
        supplied = needs_own_statistics(game)
        self.counter = statistics_engine(data, game, list(period.ends)) if supplied else None
        self.counted = np.logical_and.reduce(
            [np.ones(data.layout.agents, bool), *map(pd.notna, period.ends.values())]
        )
        seen = {name: answered[None] for name, answered in period.ends.items()}
        self.observed = self._statistics(Trajectory(data.links[1:], states=seen)) - plain.shortfall

    def _statistics(self, ends: Trajectory) -> Array:
        """(end, group, statistic), with the agents' own among them."""
        data, terms = self.period.data, self.plain.engine.design.parameter_count
        usual = self.plain(ends.networks, ends.states)
        if self.counter is None:
            return usual
        states = ends.as_answered(self.period.ends, data)
        masked = np.where(data.links[1] < 0, 0, ends.networks).astype(np.int8)
        start, answered = data.links[0].clip(0), Trajectory(masked, states=states)
        supplied = self.counter.own_statistics(start, answered, self.counted)[..., terms:]
        if not np.isfinite(supplied).all():
            raise InputError("`own_statistics` gave a value that is not a number.")
        usual[..., terms : terms + supplied.shape[2]] += supplied
        return usual

    def gaps(self, thetas: Array, offsets: Array, rng: np.random.Generator) -> Array:
        """Simulated less observed. `offsets` is (group, parameter), and any rate comes last."""
        ends = self.simulated.play_many(thetas, Streams.shared(rng), offsets=offsets)
        return (self._statistics(ends) - self.observed)[..., : thetas.shape[1]]


class SubclassEquations(Equations):
    """The moment equations of a game with rules of the user's own."""

    least_simulations = 1200
    has_scores = False
    nudge = 0.35  # of all the terms' parameters together, as a root mean square change in log odds

    def __init__(self, game: Game, periods: list[ObservedPeriod], prior: Prior) -> None:
        super().__init__(game, periods, prior)
        engine, self.nudged = resolve_engine(game), prior.free[: self.count]
        self.declared = slice(len(game.term_parameters), len(game.parameter_names))
        self.periods = [
            [(_SubclassPeriod(period, plain, engine), rows) for period, plain, rows in chunk]
            for chunk in self.chunks
        ]

    @property
    def remedy(self) -> str:
        conduct, period = resolved(self.game).conduct, self.chunks[0][0][0]
        state = {*self.game.settable, *self.game.state(period.data)} & conduct.changeable
        if unseen := sorted(state.intersection(conduct.counted) - set(period.ends)):
            return (
                f"The survey does not have {listing(unseen)} at the period's end, so the first "
                "value was used. Give each wave's column under `changing` in [data], or hold the "
                "parameter `fixed`."
            )
        return "Remove a feature, hold one `fixed`, or give it a statistic that rises with it."

    def _root(self, scales: Array) -> Array:
        """(parameter, direction): nudges are this times standard normal numbers."""
        free, sizes = self.nudged, np.full(self.count, _RATE_NUDGE)
        sizes[self.declared] = scales
        root, terms = np.diag(sizes), np.flatnonzero(free[: self.declared.start])
        block = np.ix_(terms, terms)
        root[block] = (
            np.linalg.cholesky(np.linalg.inv(self.metric[block]))
            * self.nudge
            / np.sqrt(len(terms) + 2)
        )
        return np.asarray(root * free)

    def plainly(self, theta: Array) -> Any:
        return theta, np.zeros((self.count, self.count))

    def tally(
        self, state: State, count: int, work: Work, stage: Stage, step: int, final: bool
    ) -> Tally:
        theta, sds, size = state["theta"], state["sds"], self.count
        scales = state.get(
            "scales", np.full(self.declared.stop - self.declared.start, _FIRST_SCALE)
        )
        # Among many parameters, runs are not spent on those that are held.
        regressed = np.flatnonzero(self.nudged) if self.has_many_parameters else np.arange(size)
        runs = max(count, 4 * len(regressed) + 12)
        nudged = self._simulated((theta, self._root(scales)), sds, runs, work, stage, step)
        statistics, nudges = slice(size), slice(size, 2 * size)
        across = nudged.slopes
        by_direction, among = np.zeros_like(across), size + regressed
        by_direction[..., regressed] = across[..., regressed] @ np.linalg.inv(
            nudged.covariances[:, among[:, None], among]
        )
        by_nudge = np.linalg.pinv(self._root(scales))
        slopes = by_direction @ by_nudge
        if final:  # nudges would bias the means a little
            stage = stages.WITHOUT_NUDGES.of(stage)
            tally = self._simulated(self.plainly(theta), sds, runs, work, stage, step)
        else:
            tally = nudged
            tally.means[:, statistics] -= (by_direction @ tally.means[:, nudges, None])[..., 0]
            tally.covariances[:, statistics, statistics] -= by_direction @ across.mT
            tally.covariances[:, statistics, statistics] *= (runs - 1) / (runs - 1 - len(regressed))
        tally.means[:, nudges] = tally.covariances[:, nudges] = tally.covariances[:, :, nudges] = 0
        tally.covariances[:, statistics, nudges] = slopes
        tally.covariances[:, nudges, statistics] = slopes.mT
        tally.covariances[:, nudges, nudges] = by_nudge.T @ by_nudge  # as of the nudges' own score
        noise = np.sqrt(np.diag(tally.noise).clip(1e-300) * len(slopes))
        effects = (np.abs(np.diag(by_direction.sum(axis=0))) / noise)[self.declared]
        tally.scales = (scales * (_EFFECT / (effects + 1e-9)).clip(0.7, 1.4)).clip(*_SCALES)
        return tally

    def products(self, item: tuple[Any, Array, int, int, Key]) -> Array:
        (theta, root), sds, chunk, count, key = item
        rng, groups, size = stream(*key), self.bounds[chunk + 1] - self.bounds[chunk], self.count
        rows = self._rows(count, groups, len(sds), rng)
        rows[..., size : 2 * size] = rng.standard_normal((count, 1, size))
        thetas = theta + rows[:, 0, size : 2 * size] @ root.T
        for k in np.flatnonzero(
            np.isfinite([self.lows, self.highs]).any(axis=0) & root.any(axis=0)
        ):
            # A nudge stops at the end of its range, and the regression is on what is left of it.
            thetas[:, k] = thetas[:, k].clip(self.lows[k], self.highs[k])
            rows[..., size + k] = (thetas[:, [k]] - theta[k]) / root[k, k]
        for simulator, places in self.periods[chunk]:
            columns = self.columns(simulator.period)
            differ = sds.any() or np.ptp(columns, axis=0).any()  # the groups' values, run by run
            at_once = 1 if differ else max(CELLS_AT_ONCE // simulator.period.data.layout.cells, 1)
            for first in range(0, count, at_once):
                part, runs = rows[first : first + at_once], thetas[first : first + at_once]
                offsets = part[0, places, 2 * size : -1] * sds @ self.varying.T
                offsets += self.offsets[self.bounds[chunk] + places]
                offsets = np.take_along_axis(offsets, columns, axis=1)
                offsets += runs[0, columns] - runs[0, columns[0]]
                part[:, places[:, None], columns] += simulator.gaps(
                    runs[:, columns[0]], offsets, rng
                )
        by_group = rows.transpose(1, 0, 2)
        return np.asarray(by_group.mT @ by_group)
