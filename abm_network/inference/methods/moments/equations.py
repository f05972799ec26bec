"""The statistics of each period, observed and simulated, with the scores that give their slopes."""

import dataclasses
import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from abm_network.data.derived import PERIOD
from abm_network.data.setting import class_numbers
from abm_network.engines.base import trying
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.statistics import statistics_of
from abm_network.engines.trajectory import joined
from abm_network.game import Game
from abm_network.inference.checks.estimates import OVERALL_TOLERANCE
from abm_network.inference.logistic import sample_pairs
from abm_network.inference.methods.moments.statistics import Statistics
from abm_network.inference.observed import ObservedPeriod, group_names, rates_of, varying_columns
from abm_network.inference.priors import Prior
from abm_network.model.ranges import inner_ends
from abm_network.model.resolved import resolved, weighs_one_link
from abm_network.model.traits import draw_traits
from abm_network.periods.period import CELLS_AT_ONCE
from abm_network.periods.scoring import scored
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.stages import WITHIN_GROUPS, Stage
from abm_network.runtime.work import Work, stream

Key = tuple[int, str, int, int, int]  # of a piece's random numbers
_CHUNK_CELLS, _LEAST_PIECES = 250_000, 6
_FEWER_RATES = 'Use fewer parameters. With so many groups, set vary = ["log_rate"] under [model].'


@dataclasses.dataclass
class Tally:
    """For each group, the mean and covariance of three things, side by side.

    They are the statistics less the observed ones, the scores, and the deviations drawn for `vary`.
    """

    means: Array
    covariances: Array
    count: int  # of parameters
    scales: Array  # for each parameter of a subclass's own, a step that has a modest effect

    @property
    def slopes(self) -> Array:
        """(group, statistic, parameter): a derivative is a covariance with the score."""
        return self.covariances[:, : self.count, self.count : 2 * self.count]

    def slope_noise(self, move: Array) -> float:
        """The variance that slopes from one run add to a t-ratio, if it is carried along `move`."""
        scores = slice(self.count, 2 * self.count)
        return float(move @ self.covariances[:, scores, scores].mean(axis=0) @ move)

    @property
    def noise(self) -> Array:
        return np.asarray(self.covariances[:, : self.count, : self.count].sum(axis=0))

    @property
    def by_deviation(self) -> Array:
        """(group, statistic, sd): the regression on the deviations."""
        drawn = slice(2 * self.count, None)
        across = self.covariances[:, : self.count, drawn]
        return np.asarray(across @ np.linalg.pinv(self.covariances[:, drawn, drawn]))

    @property
    def within(self) -> Array:
        """Each group's covariance of the statistics, given its deviations."""
        statistics, drawn = slice(self.count), slice(2 * self.count, None)
        explained = self.by_deviation @ self.covariances[:, drawn, statistics]
        return np.asarray(self.covariances[:, statistics, statistics] - explained)

    def by_offset(self, columns: Array, sds: Array) -> Array:
        """(group, statistic, sd): the slopes in the parameters that vary, simulated with `sds`.

        Scores and deviations each give them, and are weighed by their precision. For one
        group the scores alone are far too noisy.
        """
        scores = slice(self.count, 2 * self.count)
        noise = np.einsum("pk,gpq,qk->gk", columns, self.covariances[:, scores, scores], columns)
        weights = noise[:, None] * sds
        return np.asarray(
            (self.slopes @ columns + weights * self.by_deviation) / (1 + weights * sds)
        )

    @property
    def gap(self) -> Array:
        """Expected less observed. Scores and deviations have mean 0, and so reduce its noise."""
        statistics, rest = slice(self.count), slice(self.count, None)
        covariance, mean = self.covariances.sum(axis=0), self.means.sum(axis=0)
        sizes = np.sqrt(np.diag(covariance)[rest]) + 1e-300
        correlation = covariance[rest, rest] / sizes / sizes[:, None]
        noise = np.linalg.lstsq(correlation, mean[rest] / sizes, rcond=1e-8)[0] / sizes
        return np.asarray(mean[statistics] - covariance[statistics, rest] @ noise)


class Equations:
    """All periods, in chunks of groups. `prior` covers the parameters, and then the sds."""

    least_simulations = 400  # for the last stage
    statistics = Statistics
    has_scores = True

    def __init__(self, game: Game, periods: list[ObservedPeriod], prior: Prior) -> None:
        self.game, self.prior = game, prior
        rows_by_period = [self._row_names(period) for period in periods]
        self.groups = pd.Index(list(dict.fromkeys(itertools.chain(*rows_by_period))))
        self._classes = len(group_names(periods))
        self.agents = max(period.data.layout.agents for period in periods)
        self.count = len(prior.names) - len(game.varying)
        self.lows, self.highs = inner_ends(resolved(game).ranges, prior.names[: self.count])
        self.plays_strangers = resolved(game).plays_strangers
        self.has_many_parameters = self.plays_strangers or resolved(game).draws_traits
        self.varying = varying_columns(game, prior.names[: self.count])
        self.offsets = np.zeros((len(self.groups), self.count))  # that each group adds in any run
        limits.require_storable(4 * len(self.groups) * (2 * self.count) ** 2, _FEWER_RATES)
        places = list(map(self.groups.get_indexer, rows_by_period))
        cells = np.zeros(len(self.groups))
        for period, rows_of_groups in zip(periods, places, strict=True):
            cells[rows_of_groups] += period.data.layout.sizes**2
        chunk_of = np.unique((cells.cumsum() - cells) // _CHUNK_CELLS, return_inverse=True)[1]
        self.chunks: list[list[tuple[ObservedPeriod, Statistics, Array]]] = []
        self.bounds = np.searchsorted(chunk_of, np.arange(chunk_of[-1] + 2))
        for chunk in range(chunk_of[-1] + 1):
            self.chunks.append([])
            for period, rows_of_groups in zip(periods, places, strict=True):
                if len(kept := np.flatnonzero(chunk_of[rows_of_groups] == chunk)):
                    part = period.select(kept)
                    rows = rows_of_groups[kept] - self.bounds[chunk]
                    self.chunks[-1].append(
                        (part, self.statistics(CompiledEngine(part.data, game), part), rows)
                    )

    def _row_names(self, period: ObservedPeriod) -> list[str]:
        """Where nothing ties a group's periods, each has a row, and so slopes with less noise."""
        if self.game.varying or weighs_one_link(self.game):
            return period.names
        return [f"{period.number} {name}" for name in period.names]

    @property
    def classes(self) -> int:
        """How many there are to simulate. A group that holds several costs as much as they do."""
        parts = [part.data for chunk in self.chunks for part, _, _ in chunk[:1]]
        return self._classes + sum(
            class_numbers(data).max() + 1 - len(data.groups) for data in parts
        )

    @property
    def parts(self) -> int:
        """How many independent looks at the slopes one simulation gives."""
        return self.classes + len(self.groups) - self._classes

    @property
    def few_runs(self) -> int:
        """Enough for a rough step."""
        return max(6, math.ceil(20 * self.count / self.parts))

    @property
    def remedy(self) -> str:
        """For parameters that the equations cannot tell. It names no method that would refuse."""
        if self.has_many_parameters or not weighs_one_link(self.game) or resolved(self.game).traits:
            return "Remove a feature, or hold one `fixed`."
        return 'Remove a feature, hold one `fixed`, or use method = "path".'

    def stage_for(self, stage: Stage) -> Stage:
        """A stored tally whose meetings were not compared within groups must not mix in."""
        return WITHIN_GROUPS.of(stage) if len(self.chunks[0][0][1].contrasted) else stage

    def samples(self) -> list[tuple[CompiledEngine, Array]]:
        """The best answered end of a period. Strangers and `period(k)` need all periods."""
        engines = [statistics.engine for chunk in self.chunks for _, statistics, _ in chunk]
        best = [max(engines, key=lambda part: (part.data.links[1] > 0).sum())]
        needs_all = self.plays_strangers or resolved(self.game).uses(PERIOD)
        chosen = engines[: len(self.chunks[0])] if needs_all else best
        return [(engine, engine.data.links[1]) for engine in chosen]

    @cached_property
    def metric(self) -> Array:
        """M such that d'Md is about the mean square change in a log odds, for a step d."""
        parts, rng = [], stream(0, "metric")
        for engine, links in self.samples():
            cells, _ = sample_pairs(links, engine.data.layout.off_diagonal, rng)
            if resolved(self.game).draws_traits:
                engine = engine.with_traits(draw_traits(engine.data.layout.agents, rng))
            parts.append(
                (statistics_of(self.game, engine.design, links[None], cells)[0], links[cells])
            )
        rows, linked = (np.concatenate(part) for part in zip(*parts, strict=True))
        weights = 0.5 / np.bincount(linked)[linked]
        metric, count = np.eye(self.count), rows.shape[1]
        metric[:count, :count] = rows.T * weights @ rows
        for name, square in self.chunks[0][0][1].variables.squares().items():
            place = self.prior.names.index(name)
            metric[place, place] = square if self.has_scores else 1.0
        meeting = engine.design.meeting_parameters
        metric[:meeting, meeting:] = metric[meeting:, :meeting] = 0
        sizes = np.diag(metric)
        return np.asarray(metric + np.diag(np.where(sizes > 0, 0.02 * sizes, 1)))

    @property
    def sizes(self) -> Array:
        """The usual size of what each parameter multiplies."""
        return np.sqrt(np.diag(self.metric))

    @property
    def most_overall_ratio(self) -> float:
        """RSiena's users expect this aim, beside that for each statistic."""
        return np.inf if weighs_one_link(self.game) else OVERALL_TOLERANCE

    def targets(self) -> Array:
        """The observed statistics, summed over groups and periods. Those of meetings are plain."""
        totals = np.zeros(self.count)
        for period, statistics, _ in itertools.chain(*self.chunks):
            columns = self.columns(period)
            np.add.at(
                totals, columns, statistics.sums(period.data.links[1:])[0, :, : columns.shape[1]]
            )
        return totals

    def rough_gaps(self, theta: Array, key: Key) -> Array:
        """Simulated less observed statistics, from two runs of the first chunk with no `vary`."""
        sums = self.products((self.plainly(theta), np.zeros(len(self.game.varying)), 0, 2, key))
        return np.asarray(sums[:, -1].sum(axis=0) / 2)

    def plainly(self, theta: Array) -> Any:
        """What `products` takes, to simulate at just this point."""
        return theta

    def tally(
        self, state: State, count: int, work: Work, stage: Stage, step: int, final: bool
    ) -> Tally:
        """From `count` simulations of every period. A `final` one is near the solution."""
        with trying(self.game, dict(zip(self.prior.names, state["theta"], strict=False))):
            return self._simulated(state["theta"], state["sds"], count, work, stage, step)

    def _simulated(
        self, theta: Any, sds: Array, count: int, work: Work, stage: Stage, step: int
    ) -> Tally:
        batches = min(count, math.ceil(_LEAST_PIECES / len(self.chunks)))
        sizes = [len(range(batch, count, batches)) for batch in range(batches)]
        items = [
            (theta, sds, chunk, size, (work.seed, stage.key, step, chunk, batch))
            for chunk in range(len(self.chunks))
            for batch, size in enumerate(sizes)
        ]
        parts = list(work.workers.map(type(self).products, self, items))
        by_chunk = [np.sum(parts[k : k + batches], axis=0) for k in range(0, len(items), batches)]
        sums = np.concatenate(by_chunk) / count
        means = sums[:, -1, :-1]
        covariances = sums[:, :-1, :-1] - means[:, :, None] * means[:, None]
        return Tally(means, covariances * count / (count - 1), self.count, np.empty(0))

    def columns(self, period: ObservedPeriod) -> Array:
        """(group, place): the parameters that act in a period. The game's come before its rates."""
        places = {name: place for place, name in enumerate(self.prior.names)}
        common = range(len(self.game.parameter_names))
        rates = rates_of(self.game, period, places)
        return np.array([[*common, *map(places.__getitem__, own)] for own in rates], int)

    def _rows(self, count: int, groups: int, varying: int, rng: np.random.Generator) -> Array:
        rows = np.zeros((count, groups, 2 * self.count + varying + 1))
        rows[..., 2 * self.count : -1] = rng.standard_normal((count, groups, varying))
        rows[..., -1] = 1
        return rows

    def products(self, item: tuple[Array, Array, int, int, Key]) -> Array:
        """For each group of a chunk, sums of products of the tally's columns and a last of ones."""
        theta, sds, chunk, count, key = item
        rng, groups = stream(*key), self.bounds[chunk + 1] - self.bounds[chunk]
        cells = max(part.data.layout.cells for part, _, _ in self.chunks[chunk])
        at_once = max(CELLS_AT_ONCE // cells // (4 if sds.any() else 1), 1)
        rows = self._rows(count, groups, len(sds), rng)
        for period, statistics, places in self.chunks[chunk]:
            simulated, columns = period.on(statistics.engine), self.columns(period)
            observed = statistics(period.data.links[1:]) - statistics.shortfall
            for first in range(0, count, at_once):
                batch = rows[first : first + at_once]
                offsets = batch[: len(batch) if sds.any() else 1, places, 2 * self.count : -1] * sds
                each = 1 if sds.any() else len(batch)  # runs that share their groups' values
                own = theta + self.offsets[self.bounds[chunk] + places]
                values = [
                    np.take_along_axis(own + of_run @ self.varying.T, columns, axis=1)
                    for of_run in offsets
                ]
                runs, scores = zip(*(scored(simulated, v, each, rng) for v in values), strict=True)
                ends = joined(runs, period.data) if len(runs) > 1 else runs[0]
                gaps = statistics(ends.networks, ends.states) - observed
                batch[:, places[:, None], columns] += gaps[..., : columns.shape[1]]
                batch[:, places[:, None], self.count + columns] += np.concatenate(scores)
        by_group = rows.transpose(1, 0, 2)
        return np.asarray(by_group.mT @ by_group)
