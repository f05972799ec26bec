"""Draws around a solution of the moment equations, by the delta method."""

import math

import numpy as np

from abm_network.inference.methods.moments.solution import Solution
from abm_network.inference.methods.moments.spreads import Spreads
from abm_network.inference.posterior import Posterior, summarise_draws
from abm_network.model.resolved import resolved
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

_MANY_GROUPS, _SUMMARY_DRAWS, _FEWEST_INSIDE = 30, 4000, 20


def posterior_around(solution: Solution, count: int, seed: int) -> Posterior:
    """It keeps `count` draws. Its summary may rest on more."""
    equations, free, rng = solution.equations, solution.free, stream(seed, "normal draws")
    pairs = math.ceil(max(count, _SUMMARY_DRAWS) / 2)
    spreads = Spreads(equations, solution.tally, solution.sds)
    sds = spreads.quantiles(rng.random((pairs, len(solution.sds))).repeat(2, axis=0))
    shifts = np.zeros((2 * pairs, equations.count))
    shifts[:, free] = _shifts(solution, sds, rng)
    if resolved(equations.game).ranges:
        shifts, sds = _cut_to_ranges(solution, shifts, sds)
    draws = np.hstack([solution.theta + shifts, sds])[None]

    table = summarise_draws(draws, chains=False).assign(t_ratio=np.nan)
    table.loc[np.flatnonzero(free), "t_ratio"] = solution.ratios
    posterior = Posterior.build(
        equations.prior.names, draws[:, :count], table, {}, greatest_t_ratio=solution.worst_ratio
    )
    if np.isfinite(equations.most_overall_ratio):
        posterior.attrs["overall_ratio"] = solution.overall_ratio
    deviations = spreads.deviations(shifts[:count], rng)[None]
    return posterior.keep_deviations(equations.game.varying, list(equations.groups), deviations)


def _cut_to_ranges(solution: Solution, shifts: Array, sds: Array) -> tuple[Array, Array]:
    """As many draws, of those that lie inside every range. If hardly any do, all are moved in."""
    lows, highs = solution.room
    clipped = shifts.copy()
    clipped[:, solution.free] = shifts[:, solution.free].clip(lows, highs)
    inside = np.flatnonzero((clipped == shifts).all(axis=1))
    if len(inside) < _FEWEST_INSIDE:
        return clipped, sds
    rows = np.resize(inside, len(shifts))
    return shifts[rows], sds[rows]


def _shifts(solution: Solution, sds: Array, rng: np.random.Generator) -> Array:
    """Draws of the free parameters less their estimates, one for each row of `sds`."""
    tally, free, inverse = solution.tally, solution.free, np.linalg.inv(solution.curvature)
    influence = inverse @ solution.weights / solution.spread  # of each statistic on each estimate

    # Chance within the groups, and then the priors' own share.
    within = influence @ tally.within.sum(axis=0)[np.ix_(free, free)] @ influence.T
    within += inverse @ (solution.curvature - solution.weights @ solution.slope) @ inverse
    shifts = _mirrored_normals(within, len(sds), rng)

    # The groups' own values of each parameter that varies, for an sd of 1.
    by_offset = tally.by_offset(solution.equations.varying, solution.sds)
    between = [_carried(slopes[:, free], influence) for slopes in by_offset.transpose(2, 0, 1)]
    for place, covariance in enumerate(between):
        shifts += _mirrored_normals(covariance, len(sds), rng) * sds[:, [place]]

    if len(tally.means) >= max(_MANY_GROUPS, 3 * free.sum()):
        by_sds = sum(part * sd**2 for part, sd in zip(between, solution.sds, strict=True))
        by_residuals = _carried(tally.means[:, : tally.count][:, free], influence)
        shifts += _mirrored_normals(_excess(by_residuals, within + by_sds), len(sds), rng)
    return shifts


def _carried(by_group: Array, influence: Array) -> Array:
    """The covariance of the estimates, if each group's statistics were off by its row."""
    moves = by_group @ influence.T
    return np.asarray(moves.T @ moves)


def _excess(seen: Array, modelled: Array) -> Array:
    """By how much one covariance exceeds the other, in the directions in which it does."""
    root = _root(modelled)
    whitening = np.linalg.pinv(root, rcond=1e-12)
    ratios, axes = np.linalg.eigh(whitening @ seen @ whitening.T)
    return np.asarray(root @ (axes * (ratios - 1).clip(0) @ axes.T) @ root.T)


def _mirrored_normals(covariance: Array, count: int, rng: np.random.Generator) -> Array:
    """In pairs of opposite sign, so that their mean is exactly 0."""
    noise = rng.standard_normal((count // 2, 1, len(covariance))) * [[1], [-1]]
    return np.asarray(noise.reshape(count, -1) @ _root(covariance).T)


def _root(covariance: Array) -> Array:
    sizes = np.sqrt(np.diag(covariance).clip(1e-300))
    variances, axes = np.linalg.eigh(covariance / sizes / sizes[:, None])
    return np.asarray(sizes[:, None] * axes * np.sqrt(variances.clip(0)))
