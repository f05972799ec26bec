"""The statistics of each period, observed and simulated, with the scores that give their slopes."""

import dataclasses
import math
from functools import cached_property
from typing import Any

import numpy as np

from abm_network.data.derived import PERIOD
from abm_network.data.setting import class_numbers
from abm_network.engines.base import ScoreTable, trying
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.statistics import statistics_of
from abm_network.game import Game
from abm_network.inference.logistic import sample_pairs
from abm_network.inference.methods.moments.statistics import Statistics
from abm_network.inference.observed import ObservedPeriod, group_names, varying_columns
from abm_network.inference.priors import Prior
from abm_network.model.draws import Streams
from abm_network.model.parameters import RATE
from abm_network.model.ranges import inner_ends
from abm_network.model.resolved import resolved
from abm_network.model.traits import draw_traits
from abm_network.periods.period import CELLS_AT_ONCE, Period
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.stages import WITHIN_GROUPS, Stage
from abm_network.runtime.work import Work, stream

Key = tuple[int, str, int, int, int]  # of a piece's random numbers
_CHUNK_CELLS, _LEAST_PIECES = 250_000, 6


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

    def __init__(self, game: Game, periods: list[ObservedPeriod], prior: Prior) -> None:
        self.game, self.prior, self.groups = game, prior, group_names(periods)
        self.count = len(prior.names) - len(game.varying)
        self.lows, self.highs = inner_ends(resolved(game).ranges, prior.names[: self.count])
        self.plays_strangers = resolved(game).plays_strangers
        self.has_many_parameters = self.plays_strangers or resolved(game).draws_traits
        self.varying = varying_columns(game, prior.names[: self.count])
        self.offsets = np.zeros((len(self.groups), self.count))  # that each group adds in any run
        places = [self.groups.get_indexer(part.names) for part in periods]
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
                        (part, self.statistics(CompiledEngine(part.data, game)), rows)
                    )

    @property
    def classes(self) -> int:
        """How many there are to simulate. A group that holds several costs as much as they do."""
        parts = [part.data for chunk in self.chunks for part, _, _ in chunk[:1]]
        return len(self.groups) + sum(
            class_numbers(data).max() + 1 - len(data.groups) for data in parts
        )

    @property
    def remedy(self) -> str:
        """For parameters that the equations cannot tell. It names no method that would refuse."""
        if self.has_many_parameters:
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
        meeting = engine.design.meeting_parameters
        metric[:meeting, meeting:] = metric[meeting:, :meeting] = 0
        sizes = np.diag(metric)
        return np.asarray(metric + np.diag(np.where(sizes > 0, 0.02 * sizes, 1)))

    @property
    def sizes(self) -> Array:
        """The usual size of what each parameter multiplies."""
        return np.sqrt(np.diag(self.metric))

    def with_slopes_along(self, steps: Array, state: State, tally: Tally, work: Work) -> Tally:
        """A `tally` at the state's point whose slopes hold for these steps of any parameter."""
        return tally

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
        """The parameters that act in a period: the terms', and then its rate."""
        rate = [len(self.game.parameter_names) + period.number] if period.rounds is None else []
        return np.array([*range(len(self.game.term_parameters)), *rate], int)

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
            observed = statistics(period.data.links[1:])
            for first in range(0, count, at_once):
                batch = rows[first : first + at_once]
                offsets = batch[: len(batch) if sds.any() else 1, places, 2 * self.count : -1] * sds
                each = 1 if sds.any() else len(batch)  # runs that share their groups' values
                own = theta + self.offsets[self.bounds[chunk] + places]
                values = [(own + of_run @ self.varying.T)[:, columns] for of_run in offsets]
                played = [_with_scores(simulated, of_run, each, rng) for of_run in values]
                networks, scores = map(np.concatenate, zip(*played, strict=True))
                gaps = statistics(networks) - observed
                batch[:, places[:, None], columns] += gaps[..., : len(columns)]
                batch[:, places[:, None], self.count + columns] += scores
        by_group = rows.transpose(1, 0, 2)
        return np.asarray(by_group.mT @ by_group)


def _with_scores(
    period: Period, values: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Networks at the period's end, and their scores. `values` is (group, parameter)."""
    terms, meeting = len(period.game.term_parameters), len(period.game.meeting_parameters)
    poisson = period.horizon.kind == "poisson"
    scores = np.zeros((count, len(values), terms + meeting + 2 if poisson else terms))
    thetas = np.zeros((count, values.shape[1]))
    ends = period.play_many(
        thetas, Streams.shared(rng), offsets=values, scores=ScoreTable(scores, poisson)
    )
    if poisson:
        assert ends.rounds is not None
        named = dict(zip(period.game.term_parameters, values.T, strict=False)) | {
            RATE: values[:, -1]
        }
        expected = period.horizon.expected_rounds(named, period.data)
        scores, waiting = np.split(scores, [terms + 1], axis=2)
        scores[..., [*range(meeting), terms]] -= waiting * (expected / (ends.rounds + 1))[..., None]
        if name := period.horizon.opportunity:
            slopes = period.horizon.weighted_pairs(named, period.data)[1]
            scores[..., period.game.term_parameters.index(name)] += slopes * scores[..., terms]
    return ends.networks, scores
