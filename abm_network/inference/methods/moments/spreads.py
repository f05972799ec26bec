"""The sds under `vary`, and each group's own deviation, from the groups' residuals.

A group's residual in the varying statistics is taken as normal, and linear in its offsets.
"""

import numpy as np
import scipy

from abm_network.inference.methods.moments.equations import Equations, Tally
from abm_network.runtime.arrays import Array

_GRID = 80


class Spreads:
    """The posterior of the sds under `vary`, given what one tally says of each group."""

    def __init__(self, equations: Equations, tally: Tally, sds: Array) -> None:
        """`sds` are those at which the tally was simulated."""
        self.sds = sds
        self.prior, columns = equations.prior.part(slice(equations.count, None)), equations.varying
        self.residuals = -tally.means[:, : tally.count] @ columns
        self.slopes = columns.T @ tally.slopes
        self.own_slopes = columns.T @ tally.by_offset(columns, sds)
        within = columns.T @ tally.within @ columns
        # A group with no answered pair has no variance, and says nothing.
        self.within = within + np.diag(1e-6 * np.diag(within.mean(axis=0)) + 1e-12)
        self.units = columns.sum(axis=0) / (equations.sizes @ columns)

    def _log_likelihood(self, sds: Array) -> float:
        """With the common values integrated out."""
        slopes, residuals = self.own_slopes, self.residuals[..., None]
        covariance = self.within + slopes * sds**2 @ slopes.mT
        precision = np.linalg.inv(covariance)
        information = (slopes.mT @ precision @ slopes).sum(axis=0) + np.diag(1e-4 / self.units**2)
        pull = (slopes.mT @ precision @ residuals).sum(axis=0)[:, 0]
        square = (residuals.mT @ precision @ residuals).sum()
        square -= pull @ np.linalg.solve(information, pull)
        volume = np.linalg.slogdet(covariance)[1].sum()
        return -(square + volume + np.linalg.slogdet(information)[1]) / 2

    def quantiles(self, shares: Array) -> Array:
        """Of each sd's posterior, given the others at `sds`. `shares` is (..., sd)."""
        sds, quantiles = self.sds, np.broadcast_to(self.prior.means, shares.shape).copy()
        for k in np.flatnonzero(self.prior.free):
            scale = min(self.prior.sds[k], 2 * self.units[k])
            grid = np.linspace(0, 4 * scale, _GRID)
            for _ in range(2):
                trials = np.where(np.arange(len(sds)) == k, grid[:, None], sds)
                logs = np.array([self._log_likelihood(trial) for trial in trials])
                logs -= (grid / scale) ** 2 / 2
                law = scipy.integrate.cumulative_trapezoid(
                    np.exp(logs - logs.max()), grid, initial=0
                )
                quantiles[..., k] = np.interp(shares[..., k] * law[-1], law, grid)
                likely = np.flatnonzero(logs > logs.max() - 10)
                grid = np.linspace(
                    grid[max(likely[0] - 1, 0)], grid[min(likely[-1] + 1, _GRID - 1)], _GRID
                )
        return quantiles

    def deviations(self, shifts: Array, rng: np.random.Generator) -> Array:
        """(draw, group, sd), given each draw's shift of the parameters from the estimate."""
        weighted = (self.own_slopes * self.sds).mT @ np.linalg.inv(self.within)
        covariance = np.linalg.inv(weighted @ (self.own_slopes * self.sds) + np.eye(len(self.sds)))
        residuals = self.residuals[..., None] - self.slopes @ shifts.T
        noise = np.linalg.cholesky(covariance) @ rng.standard_normal(residuals.shape)
        return np.asarray((covariance @ weighted @ residuals + noise).transpose(2, 0, 1))
