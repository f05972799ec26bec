"""The prior, and the parameters held fixed."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import pydantic
import scipy
import xarray as xr

from abm_network.data.population import Population
from abm_network.errors import InputError, notify
from abm_network.game import Game
from abm_network.inference.posterior import Posterior, summarise_draws, summarise_normal
from abm_network.model.features import parameter_key
from abm_network.model.parameters import RATE, is_rate
from abm_network.model.ranges import Range, inner_ends
from abm_network.model.resolved import resolved
from abm_network.runtime.arrays import Array
from abm_network.runtime.settings import Settings
from abm_network.runtime.work import stream

RATE_PRIOR_SD, SPREAD_PRIOR_SD = 1.5, 1.0


class Normal(Settings):
    mean: float = 0.0
    sd: pydantic.PositiveFloat | None = None


def structures_priors(game: Game, data: Population) -> dict[str, tuple[float, float]]:
    """By the game's own names for its parameters, a mean and an sd."""
    laws: dict[str, tuple[float, float]] = {}
    names = game.required_parameters(waves=max(len(data.waves), 2))
    for structure in resolved(game).structures:
        for given, law in structure.priors(game, data).items():
            if not (np.shape(law) == (2,) and np.isfinite(law[0]) and law[1] >= 0):
                raise InputError(f"{structure} must give {given} a mean and an sd, not {law!r}.")
            meant = [
                name
                for name in names
                if parameter_key(name) == parameter_key(given) or (given == RATE and is_rate(name))
            ]
            if not meant:
                notify(f"{structure} has a prior for {given}, which this model lacks.")
            laws |= dict.fromkeys(meant, law)
    return laws


@dataclasses.dataclass(frozen=True)
class Prior:
    """Independent normals. A parameter held fixed has sd 0, and samplers see only the others."""

    names: tuple[str, ...]
    means: Array
    sds: Array
    # With these, `complete` carries each normal, quantile by quantile, into its cut to the range.
    ranges: Mapping[str, Range] = dataclasses.field(default_factory=dict)

    @cached_property
    def free(self) -> Array:
        return self.sds > 0

    @cached_property
    def mean(self) -> Array:
        return self.means[self.free]

    @cached_property
    def sd(self) -> Array:
        return self.sds[self.free]

    def complete(self, free: Array) -> Array:
        """The game's values from a sampler's, along the last axis, with the fixed ones put back."""
        if len(self.sd) == len(self.sds) and not self.ranges:
            return free
        values = np.empty((*free.shape[:-1], len(self.means)))
        values[...] = self.means
        values[..., self.free] = free
        lows, highs = inner_ends(self.ranges, self.names)
        for k in np.flatnonzero(self.free & np.isin(self.names, list(self.ranges))):
            mean, sd = self.means[k], self.sds[k]
            cut = scipy.stats.truncnorm((lows[k] - mean) / sd, (highs[k] - mean) / sd, mean, sd)
            shares = scipy.special.ndtr((values[..., k] - mean) / sd).clip(1e-15, 1 - 1e-15)
            values[..., k] = cut.ppf(shares).clip(lows[k], highs[k])
        return values

    def changed(self, laws: Mapping[str, tuple[float, float]]) -> "Prior":
        """With another mean and sd for some parameters."""
        every = dict(zip(self.names, zip(self.means, self.sds, strict=True), strict=True)) | dict(
            laws
        )
        return Prior(self.names, *np.array([every[name] for name in self.names]).T.copy())

    def part(self, places: slice) -> "Prior":
        return Prior(self.names[places], self.means[places], self.sds[places])

    def log_density(self, free: Array) -> float:
        return -(((free - self.mean) / self.sd) ** 2).sum(axis=-1) / 2

    def slope(self, free: Array) -> Array:
        return (self.mean - free) / self.sd**2

    def posterior(
        self, draws: Array, table: pd.DataFrame, stats: dict[str, Array], **about: str | float
    ) -> Posterior:
        table = table.assign(prior_mean=self.means, prior_sd=self.sds)
        return Posterior.build(self.names, draws, table, stats, **about)

    def normal_posterior(
        self,
        mean: Array,
        covariance: Array,
        count: int,
        seed: int,
        *,
        bayesian: bool,
        **about: str | float,
    ) -> Posterior:
        noise = stream(seed, "normal draws").standard_normal((1, count, len(mean)))
        sds = np.zeros(len(self.names))
        sds[self.free] = np.sqrt(np.diag(covariance))
        draws = self.complete(mean + noise @ np.linalg.cholesky(covariance).T)
        table = summarise_normal(self.complete(mean), sds, bayesian=bayesian)
        stats = {"lp": -(noise**2).sum(axis=2) / 2}
        if self.ranges:  # the law is normal only on the sampler's own scale
            return self.posterior(draws, summarise_draws(draws, chains=False), stats, **about)
        if bayesian:
            posterior = self.posterior(draws, table, stats, **about)
        else:
            posterior = Posterior.build(self.names, draws, table, stats, **about)
        whole = np.zeros((len(sds), len(sds)))
        whole[np.ix_(self.free, self.free)] = covariance
        posterior.groups["normal"] = xr.Dataset({"covariance": (("row", "column"), whole)})
        return posterior
