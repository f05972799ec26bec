"""A policy's expected effect, as against what one run may bring.

One replicate's difference holds the doubt about the parameters, and that run's luck. Twins share a
draw of the parameters and nothing else, so their correlation is the share that is doubt.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import scipy

from abm_network.runtime.arrays import Array

EXPECTED = "expected_q2.5", "expected_q97.5", "mc_error"
_MOST_REPLICATES = 100_000
# The shares that doubt may have. The grid is finest near 0, and the prior is flat on the share.
_SHARES = ((np.arange(200) + 0.5) / 200) ** 2
_LOG_PRIOR = np.log(_SHARES) / 2


class Sharing(NamedTuple):
    """What replicates have in common, as a number for each."""

    draws: Array | None = None  # of the parameters. None if those are fixed.
    batches: Array | None = None  # with one random regrouping or start. None if there is none.


@dataclasses.dataclass(frozen=True)
class Effect:
    """The mean of some paired differences, and how well it is known."""

    mean: float
    sd: float
    count: int
    mc_error: float
    clusters: int  # of replicates, which are independent of each other
    doubt: float | None = None  # the twins' correlation
    twins: float = 0.0  # the independent pairs that this is worth
    lean: float = 0.0  # from the mean to the middle of the central 95%, in sds

    def _reach(self, growth: float = 1.0) -> tuple[float, float]:
        """Half the interval's width with so many times the replicates, and its shift."""
        if self.clusters < 2:
            return np.nan, 0.0
        wide = scipy.special.stdtrit(self.clusters * growth - 1, 0.975)
        noise = self.mc_error**2 / growth
        if self.doubt is None or not self.sd:
            return wide * math.sqrt(noise), 0.0
        # The correlation is itself estimated, and taking it at its word would cover too little.
        gaps = np.arctanh(_SHARES) - np.arctanh(np.clip(self.doubt, -0.999, 0.999))
        logs = _LOG_PRIOR - 0.5 * gaps**2 * max(self.twins * growth - 1.5, 0.5)
        weights, sds = scipy.special.softmax(logs), np.sqrt(self.sd**2 * _SHARES + noise)
        half = scipy.optimize.brentq(
            lambda half: weights @ scipy.special.ndtr(half / sds) - 0.975, 0, 2 * sds[-1]
        )
        half *= wide / scipy.special.ndtri(0.975)
        return half, float(weights @ _SHARES) * self.lean * half / wide

    def interval(self, growth: float = 1.0) -> tuple[float, float]:
        half, shift = self._reach(growth)
        return self.mean + shift - half, self.mean + shift + half

    def columns(self) -> dict[str, float]:
        return dict(zip(EXPECTED, (*self.interval(), self.mc_error), strict=True))

    def more_replicates(self) -> float:
        """That would tell it from 0, if it is as it looks. Infinite if no feasible number would."""
        growth = 1.0
        while self.count * growth <= _MOST_REPLICATES and self.count and self.mean:
            low, high = self.interval(growth)
            if low > 0 or high < 0:
                return float(f"{self.count * (growth - 1):.2g}")
            growth *= 1.25
        return math.inf


def _error_of_mean(deviations: Array, clusters: Array) -> tuple[float, int]:
    sums = np.bincount(np.unique(clusters, return_inverse=True)[1], deviations)
    if len(sums) < 2:
        return np.nan, len(sums)
    return math.sqrt((sums**2).sum() * len(sums) / (len(sums) - 1)) / len(deviations), len(sums)


def effect_of(gaps: Array, sharing: Sharing) -> Effect:
    """`gaps` has each replicate's difference. Those that are undefined are left out."""
    defined = np.isfinite(gaps)
    draws, batches = (None if numbers is None else numbers[defined] for numbers in sharing)
    gaps, count = gaps[defined], int(defined.sum())
    if count < 2:
        return Effect(float(gaps[0]) if count else np.nan, np.nan, count, np.nan, count)
    deviations, sd = gaps - gaps.mean(), float(gaps.std(ddof=1))
    if draws is None:
        clusters = np.arange(count) if batches is None else batches
        return Effect(gaps.mean(), sd, count, *_error_of_mean(deviations, clusters))
    clusters = draws if batches is None else batches // 2  # twins lie in neighbouring batches
    effect = Effect(gaps.mean(), sd, count, *_error_of_mean(deviations, clusters), doubt=0.0)
    order = np.argsort(draws, kind="stable")
    places = np.flatnonzero(draws[order][1:] == draws[order][:-1])
    first, second = deviations[order[places]], deviations[order[places + 1]]
    if len(places) < 2 or effect.clusters < 2 or not (spread := (first**2 + second**2).mean() / 2):
        return effect
    scatter = first * second - (first * second).mean()
    alone = _error_of_mean(scatter, places)[0]
    together = _error_of_mean(scatter, clusters[order[places]])[0]
    lost = effect.mc_error**2  # from both moments, by measuring from the sample's own mean
    return dataclasses.replace(
        effect,
        sd=math.sqrt((deviations**2).mean() + lost),
        doubt=float(((first * second).mean() + lost) / (spread + lost)),
        twins=len(places) * ((alone / together) ** 2 if together > alone else 1.0),
        lean=float(np.quantile(deviations, [0.025, 0.975]).mean() / sd),
    )
