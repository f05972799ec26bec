"""The moment equations, linearised at one point: how far off they are, and where to step."""

import copy
import math

import numpy as np
import scipy

from abm_network.errors import InputError, listing
from abm_network.inference.methods.moments.equations import Equations, Tally
from abm_network.inference.methods.moments.spreads import Spreads
from abm_network.runtime.arrays import Array

_SCALE_IN_ODDS = 0.4  # what one nudge to a subclass's own parameter counts as
_GREATEST_LOG_RATE = 4.0  # every pair has then met some fifty times
_OF_THE_ROOM = 0.8  # a step goes at most this share of the way to the end of a range
_LEAST_LOG_DAMPING, _MOST_LOG_DAMPING = -20, 60


class Solution:
    """The equations near `theta`, for the free parameters. Priors with a finite sd are penalties.

    Each statistic is measured in its own sd, `spread`. A Newton step solves
    ``curvature @ step = pull``, which is generalised least squares on ``gap + slope @ step``.
    """

    def __init__(
        self, equations: Equations, theta: Array, sds: Array, tally: Tally, runs: float = np.inf
    ) -> None:
        """`runs` are the simulations that a pooled tally is worth."""
        self.runs = runs
        self.equations, self.theta, self.sds, self.tally = equations, theta, sds, tally
        self.prior = equations.prior.part(slice(equations.count))
        self.free = free = self.prior.free
        among_free = np.ix_(free, free)

        noise = tally.noise[among_free]
        self.spread = np.sqrt(np.diag(noise).clip(0)) + 1e-9 * equations.sizes[free]
        self.correlation = noise / self.spread / self.spread[:, None]
        self.slope = tally.slopes.sum(axis=0)[among_free] / self.spread[:, None]
        self.gap = tally.gap[free] / self.spread
        self.weights = np.linalg.solve(self.correlation + 1e-6 * np.eye(free.sum()), self.slope).T

        metric = equations.metric.copy()
        declared = len(equations.game.term_parameters) + np.arange(len(tally.scales))
        metric[declared, declared] = (_SCALE_IN_ODDS / tally.scales) ** 2
        self.metric = metric[among_free]

        penalty = np.diag(self.prior.sd**-2.0)
        self.curvature = self.weights @ self.slope + penalty + 1e-6 * self.metric
        self.pull = self.prior.slope(theta[free]) - self.weights @ self.gap
        # How far each may fall and rise within its range.
        self.room = np.array([equations.lows - theta, equations.highs - theta])[:, free]

    def _within(self, room: Array, curvature: Array) -> tuple[Array, Array]:
        """The best step that stays in this `room`, and which parameters that holds back."""
        step = np.linalg.solve(curvature, self.pull)
        if ((room[0] <= step) & (step <= room[1])).all():
            return step, np.zeros(len(step), bool)
        root = np.linalg.cholesky((curvature + curvature.T) / 2)
        best = scipy.optimize.lsq_linear(root.T, np.linalg.solve(root, self.pull), room, "bvls")
        return best.x, best.active_mask != 0

    @property
    def at_an_end(self) -> Array:
        """Marks the free parameters whose statistics could be matched only outside their range."""
        return self._within(self.room, self.curvature)[1]

    @property
    def names(self) -> Array:
        return np.array(self.prior.names)[self.free]

    @property
    def ratios(self) -> Array:
        """How far each statistic is from its target, in sds. A penalty moves the target."""
        step, held_back = self._within(self.room, self.curvature)
        if held_back.any():  # so does the end of a range
            return np.asarray(-self.slope @ step)
        if not np.isfinite(self.prior.sd).any():
            return self.gap
        by_data = np.linalg.solve(self.curvature, self.weights @ self.gap)
        by_prior = np.linalg.solve(self.curvature, self.prior.slope(self.theta[self.free]))
        return np.asarray(self.slope @ (by_data - by_prior))

    @property
    def worst_ratio(self) -> float:
        return float(np.abs(self.ratios).max())

    @property
    def overall_ratio(self) -> float:
        """The worst ratio of any weighted sum of the statistics.

        Steps have already closed the gap in most of the pooled runs. So the noise that as many
        fresh ones would show is added.
        """
        ratios, ridge = self.ratios, 1e-6 * np.eye(len(self.gap))
        square = ratios @ np.linalg.solve(self.correlation + ridge, ratios)
        return math.sqrt(square + len(ratios) / self.runs)

    @property
    def noise_in_errors(self) -> Array:
        """The relative variance of each standard error, if one simulation had given the slopes."""
        tally, among = self.tally, np.flatnonzero(self.free)
        inverse = np.linalg.inv(self.curvature)
        influence = inverse @ self.weights / self.spread
        scores = tally.count + among
        of_statistics = influence @ tally.covariances[:, among[:, None], among] * influence
        of_scores = inverse.T @ tally.covariances[:, scores[:, None], scores] * inverse.T
        products = of_statistics.sum(axis=2) * of_scores.sum(axis=2)
        return np.asarray(products.sum(axis=0) / np.diag(inverse) ** 2 + 0.5)

    @property
    def distance(self) -> float:
        """The squared length of the full step, in standard errors."""
        return float(self.pull @ self._within(self.room, self.curvature)[0])

    def _step(self, log_damping: float) -> Array:
        damped = self.curvature + math.exp(log_damping) * self.metric
        return self._within(_OF_THE_ROOM * self.room, damped)[0]

    def _overshoot(self, log_damping: float, radius: float) -> float:
        step = self._step(log_damping)
        return float(step @ self.metric @ step - radius**2)

    def moved(self, radius: float, share: float) -> Array:
        """`theta` after a `share` of a Levenberg-Marquardt step no longer than `radius`."""
        log_damping: float = _LEAST_LOG_DAMPING
        if self._overshoot(log_damping, radius) > 0:
            log_damping = scipy.optimize.brentq(
                self._overshoot, _LEAST_LOG_DAMPING, _MOST_LOG_DAMPING, (radius,), xtol=0.01
            )
        theta = self.theta.copy()
        theta[self.free] += share * self._step(log_damping)
        rates = self.free & (np.arange(len(theta)) >= len(self.equations.game.parameter_names))
        return np.where(rates, theta.clip(max=_GREATEST_LOG_RATE), theta)

    def shifted(self, move: Array) -> "Solution":
        """With the free parameters moved, and the same errors."""
        other = copy.copy(self)
        other.theta = self.theta.copy()
        other.theta[self.free] += move.clip(*self.room)
        return other

    def median_sds(self) -> Array:
        spreads = Spreads(self.equations, self.tally, self.sds)
        return spreads.quantiles(np.full(len(self.sds), 0.5))

    def require_identified(self) -> None:
        """Among parameters that have no prior, no statistic may follow from the others."""
        unaided = ~np.isfinite(self.prior.sd)
        variances, axes = np.linalg.eigh(self.correlation[np.ix_(unaided, unaided)])
        in_flat_direction = (np.abs(axes[:, variances < 1e-7]) > 1e-3).any(axis=1)
        if len(tangled := self.names[unaided][in_flat_direction]):
            several = len(tangled) > 1
            why = "their statistics move together" if several else "its statistic never changes"
            raise InputError(
                f"`moments` cannot identify {listing(tangled)}: {why}. {self.equations.remedy}"
            )
