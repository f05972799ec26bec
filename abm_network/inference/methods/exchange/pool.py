"""With many groups, auxiliary networks drawn at one point serve the whole posterior.

Each group then says little about the parameters, so reweighting its networks gives its normalising
constant nearby (Geyer and Thompson 1992). An exchange step would discard them after one proposal.
"""

from collections.abc import Iterable

import numpy as np
from scipy import special

from abm_network.data.population import Population
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.statistics import sufficient_statistics
from abm_network.inference.curvature import Target
from abm_network.inference.hamiltonian import hamiltonian_step
from abm_network.inference.priors import Prior
from abm_network.runtime.arrays import Array

RUNS = 128
# The variance of a group's log weights over the posterior. In all, it is about one a parameter.
GREATEST_LEVERAGE = 0.3


class Pool:
    """`networks` were drawn at `centre`, which holds the free parameters."""

    def __init__(
        self, engine: CompiledEngine, prior: Prior, centre: Array, networks: Iterable[Array]
    ) -> None:
        self.engine, self.prior, self.centre = engine, prior, centre
        totals = np.stack([self.statistics(cells) for cells in networks], axis=1)
        self.means = totals.mean(axis=1)
        self.offsets = totals - self.means[:, None]  # (group, run, parameter)
        standard = self.offsets * prior.sd
        self.informations = standard.mT @ standard / totals.shape[1]
        self.covariance = np.linalg.inv(self.informations.sum(axis=0) + np.eye(len(centre)))
        # A narrower scale makes a step's half turn a quarter, which forgets where it began.
        self.scale = 0.57 * prior.sd[:, None] * np.linalg.cholesky(self.covariance)

    def statistics(self, cells: Array) -> Array:
        totals = sufficient_statistics(self.engine.game, self.engine.design, cells[None])
        return np.asarray(totals[0][:, self.prior.free])

    def reaches(self, cells: Array) -> bool:
        """Whether the weights are even enough wherever the posterior, given `cells`, may lie."""
        shift = self.covariance @ (self.target(cells)(self.centre)[1] * self.prior.sd)
        spread = self.covariance / known_share(self.engine.data) ** 2 + np.outer(shift, shift)
        return bool((self.informations * spread).sum(axis=(1, 2)).max() < GREATEST_LEVERAGE)

    def target(self, cells: Array) -> Target:
        """The log posterior and its gradient, given complete networks."""
        prior, excess = self.prior, (self.statistics(cells) - self.means).sum(axis=0)

        def log_posterior(free: Array) -> tuple[float, Array]:
            logs = self.offsets @ (free - self.centre)
            normalisers = special.logsumexp(logs, axis=1, keepdims=True)
            expected = np.tensordot(np.exp(logs - normalisers), self.offsets)
            value = excess @ (free - self.centre) - normalisers.sum() + prior.log_density(free)
            return value, excess - expected + prior.slope(free)

        return log_posterior

    def step(self, free: Array, cells: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """The next draw, and its chance of acceptance."""
        free, _, acceptance = hamiltonian_step(self.target(cells), free, self.scale, 1.0, rng)
        return free, acceptance


def known_share(data: Population) -> float:
    """Imputed links carry no information, so a posterior is wider than simulations suggest."""
    return float(1 - (data.links < 0).sum() / data.layout.pair_counts.sum())
