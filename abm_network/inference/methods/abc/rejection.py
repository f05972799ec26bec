"""`abc`: rejection and importance sampling on simulated second waves."""

import dataclasses
import math
from typing import Annotated, ClassVar, Literal

import numpy as np
import pydantic
import scipy

from abm_network.data.population import Population
from abm_network.engines.choice import resolve_engine
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import InputError, notify
from abm_network.game import Game
from abm_network.inference.methods.abc.simulator import SimulatingEstimator, Simulator, closest
from abm_network.inference.posterior import Posterior, summarise_draws
from abm_network.inference.priors import Prior
from abm_network.measures.base import BoundMeasures, Measure, measure_wave
from abm_network.measures.catalogue import Catalogue
from abm_network.model.parameters import ROUNDS
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.work import Work, stream

Proposal = tuple[Array, Array] | None  # an adapted mean and shape, or None for the prior
_PIECE = 500
_FROM_PRIOR = 0.05  # this share of an adapted proposal is the prior, which bounds the weights
_LEAST_ESS = 100


@dataclasses.dataclass
class AbcProblem:
    settings: "AbcEstimator"
    prior: Prior
    simulators: list[Simulator]
    measures: list[Measure]

    def statistics(self, thetas: Array, rounds: Array | None, rng: np.random.Generator) -> Array:
        """(draw, statistic), as differences from the observed ones."""
        columns = []
        for simulator in self.simulators:
            ends = simulator.second_waves(self.prior.complete(thetas), rng, rounds)
            if not self.measures:
                columns.append(
                    np.concatenate([simulator.mismatches(part) for part in ends])[:, None]
                )
                continue
            gauge = BoundMeasures(self.measures, simulator.period.data, simulator.end)
            observed = measure_wave(self.measures, simulator.period.data)
            if np.isnan(observed).any():
                name = self.measures[int(np.isnan(observed).argmax())].name
                raise InputError(f"statistics: {name} is undefined on the data. Remove it.")
            rows = []
            for part in ends:
                states = [gaps.sum(axis=1) for gaps in simulator.state_gaps(part)]
                rows.append(np.column_stack([gauge(Trajectory(part.networks)) - observed, *states]))
            columns.append(np.vstack(rows))
        joined = np.hstack(columns).astype(float)
        return joined if self.measures else joined.sum(axis=1, keepdims=True)

    def draw(
        self, proposal: Proposal, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array | None, Array]:
        """Parameters, rounds if they have a prior, and log weights."""
        prior, bounds = self.prior, self.settings.rounds_prior
        thetas = prior.mean + prior.sd * rng.standard_normal((count, len(prior.mean)))
        log_weights = np.zeros(count)
        if proposal is not None:
            adapted = scipy.stats.multivariate_t(*proposal, df=5)
            standard = np.where(
                rng.random((count, 1)) < _FROM_PRIOR,
                (thetas - prior.mean) / prior.sd,
                adapted.rvs(count, random_state=rng).reshape(count, -1),
            )
            thetas = prior.mean + prior.sd * standard
            odds = adapted.logpdf(standard) - scipy.stats.norm.logpdf(standard).sum(axis=1)
            log_weights = -np.logaddexp(math.log(_FROM_PRIOR), math.log1p(-_FROM_PRIOR) + odds)
            # Draws that the prior rules out would only cost time, at a huge rate above all.
            far = np.abs(standard).max(axis=1) > 6
            thetas[far], log_weights[far] = prior.mean, -np.inf
        rounds = rng.integers(bounds[0], bounds[1] + 1, count) if bounds else None
        return thetas, rounds, log_weights


def _run_piece(job: tuple[AbcProblem, Proposal, Array, int, int], piece: int) -> State:
    problem, proposal, spreads, seed, stage = job
    settings, rng = problem.settings, stream(seed, "abc", stage, piece)
    count = min(_PIECE, settings.simulations - piece * _PIECE)
    thetas, rounds, log_weights = problem.draw(proposal, count, rng)
    distances = np.linalg.norm(problem.statistics(thetas, rounds, rng) / spreads, axis=1)
    if settings.kernel == "gaussian":
        # Accepting with chance exp(-d^2 / 2h^2) is accepting d / sqrt(2E) < h, E exponential.
        distances /= np.sqrt(2 * rng.standard_exponential(count))
    return {
        "theta": thetas,
        "rounds": np.zeros(count) if rounds is None else rounds,
        "log_weight": log_weights,
        "distance": np.where(np.isnan(distances) | np.isinf(log_weights), np.inf, distances),
        "tie": rng.random(count),
    }


class AbcEstimator(SimulatingEstimator):
    method: ClassVar[str] = "abc"

    sampler: Literal["rejection", "importance"] = "rejection"
    stages: Annotated[int, pydantic.Field(ge=2, le=1000)] = 4
    kernel: Literal["sharp", "gaussian"] = "sharp"
    statistics: list[str | Measure] = []
    rounds_prior: tuple[pydantic.NonNegativeInt, pydantic.NonNegativeInt] | None = None

    def lay_out(self, data: Population, game: Game) -> AbcProblem:
        if self.rounds_prior:
            if self.rounds_prior[0] > self.rounds_prior[1]:
                raise InputError("rounds_prior: give [least, most].")
            game = game.replace(rounds=self.rounds_prior[1], rounds_by=None)
        periods, prior = self.periods_and_prior(data, game)
        engine = resolve_engine(game, self.engine)
        self.require_enough_kept(prior)
        measures = Catalogue(periods[0].data).resolve(self.statistics)
        return AbcProblem(
            self, prior, [Simulator(period, game, engine) for period in periods], measures
        )

    def _keep_closest(self, kept: State, piece: int, new: State) -> State:
        joined = {k: np.concatenate([kept[k], v]) if kept else v for k, v in new.items()}
        best = closest(joined["distance"], joined["tie"], self.kept)
        return {name: values[best] for name, values in joined.items()}

    def _spreads(self, problem: AbcProblem, proposal: Proposal, rng: np.random.Generator) -> Array:
        if not problem.measures:
            return np.ones(1)
        thetas, rounds, _ = problem.draw(proposal, min(_PIECE, self.simulations), rng)
        spreads = (
            np.ma.masked_invalid(problem.statistics(thetas, rounds, rng)).std(axis=0).filled(0)
        )
        return np.where(spreads > 0, spreads, 1.0)

    def fit(self, problem: AbcProblem, work: Work) -> Posterior:
        prior, proposal = problem.prior, None
        for stage in range(self.stages if self.sampler == "importance" else 1):
            spreads = self._spreads(problem, proposal, stream(work.seed, "abc pilot", stage))
            job = (problem, proposal, spreads, work.seed, stage)
            pieces = math.ceil(self.simulations / _PIECE)
            kept = work.fold(
                stages.ABC.of(stage + 1), pieces, _run_piece, job, self._keep_closest, {}
            )
            if not np.isfinite(kept["distance"]).all():
                raise InputError("The statistics are undefined in most simulations. Choose others.")
            weights = np.exp(kept["log_weight"] - kept["log_weight"].max())
            weights /= weights.sum()
            standard = (kept["theta"] - prior.mean) / prior.sd
            spread = np.atleast_2d(np.cov(standard.T, aweights=weights, ddof=0))
            proposal = weights @ standard, 1.2 * spread + 1e-8 * np.eye(len(spread))
        return self._resampled(prior, kept, weights, work.seed)

    def _resampled(self, prior: Prior, kept: State, weights: Array, seed: int) -> Posterior:
        rng, count = stream(seed, "resampling"), self.chains * self.draws
        points = (np.arange(count) + rng.random()) / count
        chosen = rng.permutation(
            np.searchsorted(np.cumsum(weights), points).clip(max=len(weights) - 1)
        )
        draws = prior.complete(kept["theta"][chosen])
        if self.rounds_prior:
            low, high = self.rounds_prior
            sd = math.sqrt(((high - low + 1) ** 2 - 1) / 12)
            means, sds = np.append(prior.means, (low + high) / 2), np.append(prior.sds, sd)
            prior = Prior((*prior.names, ROUNDS), means, sds)
            draws = np.column_stack([draws, kept["rounds"][chosen]])
        ess = min(1 / (weights @ weights), count)
        if ess < _LEAST_ESS - 0.5:
            notify(
                f"ABC rests on only {ess:.0f} effective draws. Raise `simulations` or `acceptance`."
            )
        table = summarise_draws(draws[None], chains=False).assign(
            ess=np.where(prior.free, ess, np.nan)
        )
        distances = {"distance": kept["distance"][chosen][None]}
        return prior.posterior(
            draws[None], table, distances, tolerance=float(kept["distance"].max())
        )
