"""`mle`: the exact likelihood for groups of up to four, by listing every network."""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import scipy
from scipy import special

from abm_network.data.contents import MISSING
from abm_network.data.population import Population
from abm_network.engines.design import build_design
from abm_network.engines.exact import all_networks
from abm_network.engines.statistics import statistics_of, sufficient_statistics
from abm_network.errors import InputError, WrongMethod
from abm_network.game import Game
from abm_network.inference.curvature import Target, covariance_at_maximum, mode_and_scale
from abm_network.inference.estimator import Estimator, require_one_wave_model
from abm_network.inference.observed import ObservedPeriod
from abm_network.inference.posterior import Posterior
from abm_network.inference.priors import Prior
from abm_network.kernels.native.group import MAY_END, MAY_FORM
from abm_network.model import needs
from abm_network.model.constraints import FREE, allowed_changes, fixed_cells
from abm_network.runtime import limits, stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import Work

_MOST_ROUNDS = 2000


def _agreeing(networks: Array, observed: Array) -> Array:
    return np.asarray(((networks == observed) | (observed < 0)).all(axis=1), float)


def _within_cap(networks: Array, game: Game, data: Population, spare: int = 0) -> Array:
    """(network, agent): who has room for `spare` more links."""
    return data.layout.sum_by_sender(networks) + spare <= (game.max_links or np.inf)


class _Transition:
    """One group's likelihood from wave to wave. The gradient comes from a backward pass."""

    def __init__(self, period: ObservedPeriod, game: Game) -> None:
        n = int(period.data.layout.sizes[0])
        networks = all_networks(n).reshape(-1, n * n)
        cells = np.flatnonzero(period.data.layout.off_diagonal)
        self.rows = statistics_of(game, build_design(game, period.data), networks, cells)
        self.meeting = len(game.meeting_parameters)
        self.rows[..., self.meeting :] *= 1 - 2 * networks[:, cells, None]
        self.flips = np.arange(len(networks))[:, None] ^ (1 << np.arange(len(cells)))
        self.start = np.where(networks, period.chances, 1 - period.chances).prod(axis=1)
        self.start *= _within_cap(networks, game, period.data).all(axis=1)
        room = _within_cap(networks, game, period.data, 1)[:, period.data.layout.sender]
        allowed = allowed_changes(game, period.data)
        wanted = np.where(networks, MAY_END, MAY_FORM * room)
        self.free = (wanted & (allowed if len(allowed) else FREE) > 0)[:, cells]
        self.end = _agreeing(networks, period.data.links[1])
        self.period, self.logistic = period, game.shocks == "logistic"

    def __call__(self, theta: Array) -> tuple[float, Array]:
        rows, split, gradient = self.rows, self.meeting, np.zeros(len(theta))
        count = rows.shape[2]
        meets = special.softmax(rows[..., :split] @ theta[:split], axis=1)
        gains = rows[..., split:] @ theta[split:count]
        chances = special.expit(gains) if self.logistic else special.ndtr(gains)
        normal_density = np.exp(-(gains**2) / 2) / np.sqrt(2 * np.pi)
        slopes = chances * (1 - chances) if self.logistic else normal_density
        moves, slopes = meets * chances * self.free, slopes * self.free
        if self.period.rounds is None:
            mean = np.exp(min(theta[count + self.period.number], 50)) * moves.shape[1]
            if mean > _MOST_ROUNDS:
                return -np.inf, gradient
            steps = np.arange(int(mean + 10 * np.sqrt(mean)) + 20)
            weights = scipy.stats.poisson.pmf(steps, mean)
        else:
            weights = np.eye(1, self.period.rounds[0] + 1, self.period.rounds[0])[0]
        arriving, staying = np.take_along_axis(moves, self.flips, axis=0), 1 - moves.sum(axis=1)
        laws = [self.start]
        for _ in weights[1:]:
            laws.append(laws[-1] * staying + (laws[-1][self.flips] * arriving).sum(axis=1))
        reached = np.array(laws) @ self.end * weights
        if not reached.sum() > 0:
            return -np.inf, gradient
        ahead, by_move = weights[-1] * self.end, np.zeros(moves.shape)
        for law, weight in zip(laws[-2::-1], weights[-2::-1], strict=True):
            swing = ahead[self.flips] - ahead[:, None]
            by_move += law[:, None] * swing
            ahead = ahead + (moves * swing).sum(axis=1) + weight * self.end
        by_weight = by_move * moves - meets * (by_move * moves).sum(axis=1, keepdims=True)
        gradient[:split] = np.tensordot(by_weight, rows[..., :split], 2)
        gradient[split:count] = np.tensordot(by_move * meets * slopes, rows[..., split:], 2)
        if self.period.rounds is None:
            gradient[count + self.period.number] = reached @ (steps - mean)
        return float(np.log(reached.sum())), gradient / reached.sum()


class _Stationary:
    """One group's likelihood under the law proportional to exp Q."""

    def __init__(self, data: Population, game: Game) -> None:
        networks = all_networks(len(data.agents)).reshape(-1, data.layout.cells)
        fixed = np.where(fixed_cells(game, data), data.links[0].clip(0), MISSING)
        allowed = _within_cap(networks, game, data).all(axis=1) & (_agreeing(networks, fixed) > 0)
        networks = networks[allowed]
        self.rows = sufficient_statistics(game, build_design(game, data), networks)[:, 0]
        self.seen = _agreeing(networks, data.links[0]) > 0

    def __call__(self, theta: Array) -> tuple[float, Array]:
        every, seen = self.rows @ theta, self.rows[self.seen] @ theta
        gradient = special.softmax(seen) @ self.rows[self.seen] - special.softmax(every) @ self.rows
        return float(special.logsumexp(seen) - special.logsumexp(every)), gradient


def _evaluate(groups: Sequence[Target], item: tuple[slice, Array]) -> Array:
    return np.array([np.append(*group(item[1])) for group in groups[item[0]]]).sum(axis=0)


@dataclasses.dataclass
class MleProblem:
    prior: Prior
    groups: Sequence[_Transition | _Stationary]


class MleEstimator(Estimator):
    method: ClassVar[str] = "mle"
    supports: ClassVar[frozenset[str]] = needs.MEETING_GAME

    def lay_out(self, data: Population, game: Game) -> MleProblem:
        if (largest := data.layout.sizes.max()) > limits.EXACT_AGENTS:
            raise WrongMethod(
                f"Agents in a group for `mle`, which lists every network: {largest} is past the "
                f"limit of {limits.EXACT_AGENTS}."
            )
        if data.nomination_limit:
            raise WrongMethod("`mle` does not cover `nomination_limit`.")
        if self.priors:
            raise InputError("`mle` uses no prior. Remove `priors`, or use `path`.")
        states = (2.0**data.layout.pair_counts * data.layout.pair_counts).sum() * len(data.waves)
        statistics = states * len(game.parameter_names)
        limits.require_within(statistics, limits.FEATURE_CELLS, "Statistics to list", "Use `path`.")
        if game.rounds == "stationary":
            prior, wave = self.prior(game.parameter_names, game, data), data.at_waves(0)
            require_one_wave_model(self.method, wave, game, prior)
            return MleProblem(prior, [_Stationary(wave.only(group), game) for group in wave.groups])
        periods, prior = self.periods_and_prior(data, game)
        most = max((0 if period.rounds is None else period.rounds.max()) for period in periods)
        limits.require_within(most, _MOST_ROUNDS, "Rounds for `mle`", 'Use rounds = "stationary".')
        groups = [_Transition(single, game) for period in periods for single in period.by_group()]
        return MleProblem(prior, groups)

    def fit(self, problem: MleProblem, work: Work) -> Posterior:
        prior = problem.prior
        shares = [slice(first, first + 16) for first in range(0, len(problem.groups), 16)]

        def target(free: Array) -> tuple[float, Array]:
            items = [(share, prior.complete(free)) for share in shares]
            total = np.sum(list(work.workers.map(_evaluate, problem.groups, items)), axis=0)
            return float(total[0]), total[1:][prior.free]

        sizes = np.ones(len(prior.names))
        rows = (group.rows.reshape(-1, group.rows.shape[-1]) for group in problem.groups)
        largest = np.max([np.abs(of_group).max(axis=0) for of_group in rows], axis=0)
        sizes[: len(largest)] = np.where(largest > 0, largest, 1)
        work.report(str(stages.LIKELIHOOD), 0, 1)
        estimate, _ = mode_and_scale(
            target, np.zeros(len(prior.mean)), np.diag(1 / sizes[prior.free])
        )
        work.report(str(stages.LIKELIHOOD), 1, 1)
        names = np.array(prior.names)[prior.free]
        covariance = covariance_at_maximum(target, estimate, sizes[prior.free], names)
        draws, value = self.chains * self.draws, target(estimate)[0]
        return prior.normal_posterior(
            estimate, covariance, draws, work.seed, bayesian=False, log_likelihood=value
        )
