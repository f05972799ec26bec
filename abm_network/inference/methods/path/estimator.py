"""`path`: the exact posterior of the meeting game, with the unseen changes sampled too."""

import math
from typing import ClassVar

import numpy as np
import pydantic

from abm_network.boucher.game import AnyGame
from abm_network.data.population import Population
from abm_network.errors import InputError
from abm_network.inference.chains import run_chains
from abm_network.inference.curvature import rescaled, summit
from abm_network.inference.estimator import Estimator
from abm_network.inference.methods.path.conditionals import PathChain, PathProblem
from abm_network.inference.periods import split_periods
from abm_network.inference.posterior import Posterior, summarise_draws
from abm_network.kernels.path.sampler import Paths
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.work import Work

_SEGMENT = 25
_TARGET_ACCEPTANCE = 0.8
_MOST_LEAPS = 24


class PathEstimator(Estimator):
    method: ClassVar[str] = "path"

    warmup: pydantic.PositiveInt = 300
    repeats: pydantic.PositiveInt = 3

    def prepare(self, data: Population, game: AnyGame) -> PathProblem:
        game = self.require_meeting_game(game)
        self.require_likelihood(game)
        periods = split_periods(data, game, self.method)
        return PathProblem(
            game, periods, self.prior(game.required_parameters(waves=len(data.waves))), self.repeats
        )

    def fit(self, problem: PathProblem, work: Work) -> Posterior:
        starts = [State() for _ in range(self.chains)]
        states, _ = run_chains(work, "Warming up", problem, _warm_up, starts, self.warmup, _SEGMENT)
        _, trace = run_chains(work, "Sampling", problem, _sample, states, self.draws, 2 * _SEGMENT)
        draws = problem.prior.complete(trace.pop("theta"))
        return problem.prior.posterior(draws, summarise_draws(draws, chains=True), trace)


def _first_state(problem: PathProblem, rng: np.random.Generator) -> State:
    target = PathChain(problem, problem.shortest_paths(rng))
    start = problem.prior.mean
    if not np.isfinite(target(start)[0]):
        start = np.zeros(len(start))
    if not np.isfinite(target(start)[0]):
        raise InputError(
            "The data are all but impossible at the `fixed` values. Bring them nearer to 0."
        )
    mode, scale = summit(target, start, target.rough_scale(), iterations=30)
    # Chains start well apart, so that R-hat can tell if they fail to meet.
    jitter = 2 * scale @ rng.standard_normal(len(mode))
    while not target(mode + jitter)[0] > target(mode)[0] - 10 * len(mode):
        jitter /= 2
    tuning = {"scale": scale, "step": np.array(0.5), "usual_changes": target.changes}
    return {**target.paths._asdict(), "theta": mode + jitter, **tuning}


def _warm_up(
    problem: PathProblem, state: State, first: int, count: int, rng: np.random.Generator
) -> tuple[State, State]:
    return _advance(problem, state or _first_state(problem, rng), count, rng, first)[0], {}


def _sample(
    problem: PathProblem, state: State, first: int, count: int, rng: np.random.Generator
) -> tuple[State, State]:
    return _advance(problem, state, count, rng, None)


def _advance(
    problem: PathProblem, state: State, count: int, rng: np.random.Generator, warmed: int | None
) -> tuple[State, State]:
    target = PathChain(problem, Paths(*(state[name] for name in Paths._fields)))
    theta, scale, usual = state["theta"], state["scale"], state["usual_changes"]
    step = float(state["step"])
    if warmed:
        share = max(0.2, _SEGMENT / warmed / 2)
        scale = _blend(scale, rescaled(target, theta, scale), share)
        usual = (1 - share) * usual + share * target.changes
    records = []
    for iteration in range(count):
        target.update_paths(theta, problem.repeats, rng)
        # Longer paths pin the parameters down more. They stay fixed in the step, so may set it.
        tightening = math.sqrt(np.max((target.changes + 1) / (usual + 1)))
        theta, value, acceptance = _hamiltonian_step(target, theta, scale / tightening, step, rng)
        if warmed is not None:
            gain = 1 / math.sqrt(warmed + iteration + 4)
            step = min(step * math.exp(gain * (acceptance - _TARGET_ACCEPTANCE)), 1.2)
        records.append((theta, value, acceptance, step, target.changes.sum()))
    names = ("theta", "lp", "acceptance_rate", "step_size", "changes")
    trace = dict(zip(names, map(np.array, zip(*records, strict=True)), strict=True))
    tuning = {"scale": scale, "step": np.array(step), "usual_changes": usual}
    return {**target.paths._asdict(), "theta": theta, **tuning}, trace


def _blend(old: Array, new: Array, share: float) -> Array:
    """The scale whose precision is a weighted mean of the two."""
    relative = np.linalg.solve(new, old)
    precision = (1 - share) * np.eye(len(old)) + share * relative.T @ relative
    return np.asarray(old @ np.linalg.inv(np.linalg.cholesky(precision)).T)


def _hamiltonian_step(
    target: PathChain, theta: Array, scale: Array, step: float, rng: np.random.Generator
) -> tuple[Array, float, float]:
    """One trajectory of nearly half a period, which lands on the far side of the mode.

    That over-relaxes, and so offsets the pull of the paths towards the old parameters.
    """
    step *= rng.uniform(0.7, 1.2)
    leaps = min(max(round(rng.uniform(0.6, 0.95) * math.pi / step), 1), _MOST_LEAPS)
    start, gradient = target(theta)
    momentum = rng.standard_normal(len(theta))
    energy, position, value = momentum @ momentum / 2 - start, theta, start
    for _ in range(leaps):
        momentum = momentum + step / 2 * gradient @ scale
        position = position + step * scale @ momentum
        value, gradient = target(position)
        if not start - 1000 < value < np.inf:
            return theta, start, 0.0
        momentum = momentum + step / 2 * gradient @ scale
    acceptance = math.exp(min(0.0, float(energy - (momentum @ momentum / 2 - value))))
    return (
        (position, value, acceptance) if rng.random() < acceptance else (theta, start, acceptance)
    )
