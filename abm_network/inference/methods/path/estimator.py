"""`path`: the exact posterior of the meeting game, with the unseen changes sampled too."""

import math
from typing import ClassVar

import numpy as np

from abm_network.data.population import Population
from abm_network.errors import InputError
from abm_network.game import Game
from abm_network.inference.chains import run_chains, sample_chains
from abm_network.inference.curvature import mode_and_scale, rescaled
from abm_network.inference.estimator import Estimator
from abm_network.inference.hamiltonian import hamiltonian_step
from abm_network.inference.methods.path.conditionals import PathChain, PathProblem
from abm_network.inference.methods.path.varying import Varying
from abm_network.inference.posterior import Posterior, summarise_draws
from abm_network.kernels.path.sampler import Paths
from abm_network.model import needs
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.limits import Steps
from abm_network.runtime.work import Work

_SEGMENT = 25
_TARGET_ACCEPTANCE, _LONGEST_STEP = 0.85, 2.0


class PathEstimator(Estimator):
    method: ClassVar[str] = "path"
    supports: ClassVar[frozenset[str]] = needs.MEETING_GAME | {"vary", "undirected"}

    warmup: Steps = 300
    repeats: Steps = 3
    ess: Steps | None = None

    def lay_out(self, data: Population, game: Game) -> PathProblem:
        return PathProblem(game, *self.periods_and_prior(data, game), self.repeats)

    def fit(self, problem: PathProblem, work: Work) -> Posterior:
        starts = [State() for _ in range(self.chains)]
        states, _ = run_chains(
            work, stages.WARM_UP, problem, _warm_up, starts, self.warmup, _SEGMENT
        )
        trace = sample_chains(work, problem, _sample, states, self.draws, 2 * _SEGMENT, self.ess)
        draws = problem.common.complete(trace.pop("theta"))
        deviations = trace.pop("deviations", np.empty(0))
        if "sds" in trace:
            sds = trace.pop("sds")
            fixed = problem.prior.part(slice(draws.shape[2], None))
            draws = np.dstack([draws, np.where(fixed.free, sds, fixed.means)])
        posterior = problem.prior.posterior(draws, summarise_draws(draws, chains=True), trace)
        return posterior.keep_deviations(problem.game.varying, list(problem.groups), deviations)


def _first_state(problem: PathProblem, rng: np.random.Generator) -> State:
    target = PathChain(problem, problem.shortest_paths(rng))
    start = problem.common.mean
    if not np.isfinite(target(start)[0]):
        start = np.zeros(len(start))
    if not np.isfinite(target(start)[0]):
        raise InputError(
            "The data are all but impossible at the `fixed` values. Bring them nearer to 0."
        )
    mode, scale = mode_and_scale(target, start, target.rough_scale(), iterations=30)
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
    step, varying = (
        float(state["step"]),
        Varying(target, state, rng) if problem.game.varying else None,
    )
    if warmed:
        share = max(0.2, _SEGMENT / warmed / 2)
        if varying:
            varying.adapt(theta, share)
        else:
            scale = _blend(scale, rescaled(target, theta, scale), share)
        usual = (1 - share) * usual + share * target.changes
    records = []
    for iteration in range(count):
        target.update_paths(theta, problem.repeats, rng)
        # Longer paths pin the parameters down more. They stay fixed in the step, so may set it.
        tightening = math.sqrt(np.max((target.changes + 1) / (usual + 1)))
        if varying:
            theta, value, acceptance = varying.step(theta, tightening, step, rng)
        else:
            theta, value, acceptance = hamiltonian_step(
                target, theta, scale / tightening, step, rng
            )
        if warmed is not None:
            gain = 1 / math.sqrt(warmed + iteration + 4)
            step = min(step * math.exp(gain * (acceptance - _TARGET_ACCEPTANCE)), _LONGEST_STEP)
        record = {"theta": theta, "lp": value, "acceptance_rate": acceptance, "step_size": step}
        record["changes"] = target.changes.sum()
        if varying:
            record |= {"sds": varying.sds, "deviations": varying.offsets / varying.sds}
        records.append(record)
    trace = {name: np.array([record[name] for record in records]) for name in records[0]}
    tuning = {"scale": scale, "step": np.array(step), "usual_changes": usual}
    tuning |= varying.state if varying else {}
    return {**target.paths._asdict(), "theta": theta, **tuning}, trace


def _blend(old: Array, new: Array, share: float) -> Array:
    """The scale whose precision is a weighted mean of the two."""
    relative = np.linalg.solve(new, old)
    precision = (1 - share) * np.eye(len(old)) + share * relative.T @ relative
    return np.asarray(old @ np.linalg.inv(np.linalg.cholesky(precision)).T)
