"""`ep-abc`: expectation propagation, with one Gaussian site for each group, fitted by ABC."""

import dataclasses
import functools
import math
from types import ModuleType
from typing import ClassVar, Literal

import numpy as np
import scipy
from scipy import special

from abm_network.data.population import Population
from abm_network.engines.choice import resolve_engine
from abm_network.errors import InputError, counted, notify, optional_module
from abm_network.game import Game
from abm_network.inference.methods.abc.simulator import (
    Share,
    SimulatingEstimator,
    Simulator,
    closest,
)
from abm_network.inference.posterior import Posterior
from abm_network.inference.priors import Prior
from abm_network.runtime import limits, stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.limits import Steps
from abm_network.runtime.work import StreamKey, Work, stream

_PIECES = 8
_LOCAL_PAIRS = 4000


@dataclasses.dataclass
class EpProblem:
    prior: Prior
    sites: list[Simulator]
    points: Array = dataclasses.field(default_factory=lambda: np.empty(0))

    def parameters(self, standard: Array) -> Array:
        """EP works on parameters standardised by their prior."""
        return self.prior.complete(self.prior.mean + self.prior.sd * standard)


def _lasso_library() -> ModuleType:
    return optional_module("sklearn.linear_model", extra="lasso", purpose='summaries = "local"')


def post_lasso(links: Array, targets: Array) -> Array:
    """(link, target): least squares on the links that the lasso selects for each target.

    The penalty is Belloni and Chernozhukov's plug-in rule, for targets of unit variance.
    """
    count, spreads = len(links), links.std(axis=0)
    varying = np.flatnonzero(spreads > 0)
    slopes = np.zeros((links.shape[1], targets.shape[1]))
    if not len(varying):
        return slopes
    x = (links[:, varying] - links[:, varying].mean(axis=0)) / spreads[varying]
    gram, moments = x.T @ x, x.T @ targets
    penalty = 1.1 * scipy.stats.norm.isf(0.025 / len(varying)) / math.sqrt(count)
    x = np.asfortranarray(x)
    for k, target in enumerate(np.ascontiguousarray(targets.T)):
        _, path, _ = _lasso_library().lasso_path(
            x,
            target,
            alphas=[penalty],
            precompute=gram,
            Xy=moments[:, k].copy(),
            check_input=False,
            copy_X=False,
        )
        chosen = np.flatnonzero(path[:, 0])
        fitted = np.linalg.lstsq(gram[np.ix_(chosen, chosen)], moments[chosen, k])[0]
        slopes[varying[chosen], k] = fitted / spreads[varying[chosen]]
    return slopes


def _fit_summary(problem: EpProblem, item: tuple[int, int, int]) -> Array:
    site, count, seed = item
    rng, simulator = stream(seed, "summaries", site), problem.sites[site]
    standard = rng.standard_normal((count, len(problem.prior.mean)))
    ends = simulator.second_waves(problem.parameters(standard), rng)
    links = np.vstack([simulator.differences(part) for part in ends])
    return post_lasso(links, standard)


def _distances(
    problem: EpProblem, item: tuple[int, int, Array, Array, Array | None, StreamKey]
) -> Array:
    site, piece, mean, root, slopes, key = item
    simulator, points = problem.sites[site], np.array_split(problem.points, _PIECES)[piece]
    prior = problem.prior
    thetas = points @ (root.T * prior.sd)
    thetas += prior.mean + prior.sd * mean
    distances = [
        simulator.mismatches(ends)
        if slopes is None
        else np.linalg.norm(simulator.differences(ends) @ slopes, axis=1)
        for ends in simulator.second_waves(prior.complete(thetas), stream(*key, piece))
    ]
    return np.concatenate([np.empty(0), *distances])


def _is_positive_definite(matrix: Array) -> bool:
    """And far enough from singular to be inverted."""
    if not np.isfinite(matrix).all():
        return False
    least, most = np.linalg.eigvalsh(matrix)[[0, -1]]
    # Near the first limit, rounding can still leave the inverse with a negative direction.
    return bool(least > 1e-10 * max(most, 1) and np.linalg.eigvalsh(np.linalg.inv(matrix))[0] > 0)


class EpAbcEstimator(SimulatingEstimator):
    method: ClassVar[str] = "ep-abc"

    passes: Steps = 1
    damping: Share = 1.0
    summaries: Literal["links", "local"] = "links"
    training: Steps = 10_000

    def lay_out(self, data: Population, game: Game) -> EpProblem:
        periods, prior = self.periods_and_prior(data, game)
        engine = resolve_engine(game, self.engine)
        self.require_enough_kept(prior)
        limits.require_storable(self.simulations * len(prior.mean), "Lower `simulations`.")
        if self.summaries == "local":
            _lasso_library()
            pairs, what = data.layout.pair_counts.max(), "Pairs in a group for local summaries"
            limits.require_within(pairs, _LOCAL_PAIRS, what, "Use `path`.")
        sites = [
            Simulator(single, game, engine) for period in periods for single in period.by_group()
        ]
        return EpProblem(prior, [site for site in sites if len(site.known)])

    def fit(self, problem: EpProblem, work: Work) -> Posterior:
        prior, count = problem.prior, len(problem.sites)
        size = len(prior.mean)
        halton = scipy.stats.qmc.Halton(size, rng=stream(work.seed, "halton")).random(
            self.simulations
        )
        points = np.ascontiguousarray(special.ndtri(halton.clip(1e-12, 1 - 1e-12)))
        problem = dataclasses.replace(problem, points=points)
        start = {"precisions": np.zeros((count, size, size)), "shifts": np.zeros((count, size))}
        start["skipped"], update = np.array(0), functools.partial(self._update, problem, work)
        state = work.iterate(stages.EP_ABC, self.passes * count, update, start)
        if skipped := int(state["skipped"]):
            notify(
                f"EP-ABC skipped {skipped} of {self.passes * count} updates that were not positive "
                "definite. Lower `damping`, or raise `simulations`."
            )
        precision = np.eye(size) + state["precisions"].sum(axis=0)
        if not _is_positive_definite(precision):
            raise InputError(
                f"EP-ABC broke down: {self.kept} kept draws a group are too few for {size} "
                f"parameters and {counted(count, 'group')}, whose errors add up. Raise "
                "`simulations`."
            )
        covariance = np.linalg.inv(precision)
        mean = prior.mean + prior.sd * (covariance @ state["shifts"].sum(axis=0))
        covariance = covariance * np.outer(prior.sd, prior.sd)
        draws = self.chains * self.draws
        return prior.normal_posterior(
            mean, covariance, draws, work.seed, bayesian=True, skipped_updates=skipped
        )

    def _update(self, problem: EpProblem, work: Work, state: State, step: int) -> State:
        site, size = step % len(problem.sites), len(problem.prior.mean)
        precisions, shifts = state["precisions"], state["shifts"]
        cavity = np.eye(size) + precisions.sum(axis=0) - precisions[site]
        cavity_shift = shifts.sum(axis=0) - shifts[site]
        skipped = {**state, "skipped": state["skipped"] + 1}
        if not _is_positive_definite(cavity):
            return skipped
        rng = stream(work.seed, "site", step)
        # One set of Halton points serves all sites. A random rotation keeps their errors apart.
        rotation = np.linalg.qr(rng.standard_normal((size, size)))[0] * rng.choice([-1, 1], size)
        mean = np.linalg.solve(cavity, cavity_shift)
        root = np.linalg.cholesky(np.linalg.inv(cavity)) @ rotation
        slopes = None
        if self.summaries == "local":
            slopes = next(
                work.workers.map(_fit_summary, problem, [(site, self.training, work.seed)])
            )
        items = [
            (site, piece, mean, root, slopes, (work.seed, "ep", step)) for piece in range(_PIECES)
        ]
        distances = np.concatenate(list(work.workers.map(_distances, problem, items)))
        nearest = closest(distances, rng.random(len(distances)), self.kept)
        accepted = mean + problem.points[nearest] @ root.T
        spread = np.atleast_2d(np.cov(accepted.T))
        if not _is_positive_definite(spread * 1e6):
            return skipped
        tilted = np.linalg.inv(spread) * (self.kept - size - 2) / (self.kept - 1)
        precisions, shifts = precisions.copy(), shifts.copy()
        precisions[site] += self.damping * (tilted - cavity - precisions[site])
        shifts[site] += self.damping * (
            tilted @ accepted.mean(axis=0) - cavity_shift - shifts[site]
        )
        return {**state, "precisions": precisions, "shifts": shifts}
