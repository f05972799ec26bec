"""Damped Newton steps on the moment equations, and the errors of their solution."""

import copy
import math

import numpy as np
import scipy

from abm_network.errors import InputError, listing
from abm_network.inference.methods.moments.equations import Equations, Tally
from abm_network.inference.methods.moments.spreads import Spreads
from abm_network.inference.posterior import Posterior, summarise_draws
from abm_network.model.remembered import STRANGERS, TRAITS
from abm_network.model.resolved import resolved
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.stages import Stage
from abm_network.runtime.work import Work, stream

_APPROACH_STEPS, _REFINEMENTS, _CHECKS = 40, 4, 8
_RADIUS = 0.6  # the longest step, as a root mean square change in log odds
_SCALE_IN_ODDS = 0.4
_LEAST_RADIUS, _SLOPE_RUNS = 0.04, 2000  # with more runs of a class behind the slopes, it grows
_GREATEST_LOG_RATE = 4.0  # every pair has then met some fifty times
_MANY_GROUPS, _SUMMARY_DRAWS = 30, 4000


class Solution:
    """The equations, linearised at `theta`. Priors with a finite sd act as penalties."""

    def __init__(self, equations: Equations, theta: Array, sds: Array, tally: Tally) -> None:
        self.equations, self.theta, self.sds, self.tally = equations, theta, sds, tally
        self.prior = equations.prior.part(slice(equations.count))
        self.free = free = self.prior.free
        noise = tally.noise[np.ix_(free, free)]
        self.spread = np.sqrt(np.diag(noise).clip(0)) + 1e-9 * equations.sizes[free]
        self.correlation = noise / self.spread / self.spread[:, None]
        self.slope = tally.slopes.sum(axis=0)[np.ix_(free, free)] / self.spread[:, None]
        self.gap = tally.gap[free] / self.spread
        self.weights = np.linalg.solve(self.correlation + 1e-6 * np.eye(free.sum()), self.slope).T
        metric = equations.metric.copy()
        declared = len(equations.game.term_parameters) + np.arange(len(tally.scales))
        metric[declared, declared] = (_SCALE_IN_ODDS / tally.scales) ** 2
        self.metric = metric[np.ix_(free, free)]
        self.curvature = (
            self.weights @ self.slope + np.diag(self.prior.sd**-2.0) + 1e-6 * self.metric
        )
        self.pull = self.prior.slope(theta[free]) - self.weights @ self.gap

    @property
    def names(self) -> Array:
        return np.array(self.prior.names)[self.free]

    @property
    def ratios(self) -> Array:
        """How far each statistic is from its target, in sds. A penalty moves the target."""
        slack = np.linalg.solve(self.curvature, self.prior.slope(self.theta[self.free]))
        if not np.isfinite(self.prior.sd).any():
            return self.gap
        return np.asarray(
            self.slope @ (np.linalg.solve(self.curvature, self.weights @ self.gap) - slack)
        )

    @property
    def distance(self) -> float:
        """The squared length of the full step, in standard errors."""
        return float(self.pull @ np.linalg.solve(self.curvature, self.pull))

    def moved(self, radius: float, gain: float) -> Array:
        """`theta` after a Levenberg-Marquardt step no longer than `radius`."""

        def step(damping: float) -> Array:
            return np.linalg.solve(self.curvature + math.exp(damping) * self.metric, self.pull)

        def excess(damping: float) -> float:
            return float(step(damping) @ self.metric @ step(damping) - radius**2)

        theta = self.theta.copy()
        theta[self.free] += gain * step(
            scipy.optimize.brentq(excess, -20, 60, xtol=0.01) if excess(-20) > 0 else -20
        )
        rates = self.free & (np.arange(len(theta)) >= len(self.equations.game.parameter_names))
        return np.where(rates, theta.clip(max=_GREATEST_LOG_RATE), theta)

    def shifted(self, move: Array) -> "Solution":
        """With the free parameters moved, and the same errors."""
        other = copy.copy(self)
        other.theta = self.theta.copy()
        other.theta[self.free] += move
        return other

    def median_sds(self) -> Array:
        spreads = Spreads(self.equations, self.tally, self.sds)
        return spreads.quantiles(np.full(len(self.sds), 0.5))

    def require_identified(self) -> None:
        flat = ~np.isfinite(self.prior.sd)
        values, axes = np.linalg.eigh(self.correlation[np.ix_(flat, flat)])
        if len(tangled := self.names[flat][(np.abs(axes[:, values < 1e-7]) > 1e-3).any(axis=1)]):
            several = len(tangled) > 1
            why = "their statistics move together" if several else "its statistic never changes"
            raise InputError(
                f"`moments` cannot identify {listing(tangled)}: {why}. {self.equations.remedy}"
            )

    def _shifts(self, sds: Array, rng: np.random.Generator) -> Array:
        """Draws of the free parameters less their estimates, one for each row of `sds`."""
        tally, free, inverse = self.tally, self.free, np.linalg.inv(self.curvature)
        influence = inverse @ self.weights / self.spread

        def carried(rows: Array) -> Array:
            moves = rows[:, free] @ influence.T
            return np.asarray(moves.T @ moves)

        def normal(covariance: Array) -> Array:
            noise = rng.standard_normal((len(sds) // 2, 1, len(covariance))) * [[1], [-1]]
            return np.asarray(noise.reshape(len(sds), -1) @ _root(covariance).T)

        within = influence @ tally.within.sum(axis=0)[np.ix_(free, free)] @ influence.T
        within += inverse @ (self.curvature - self.weights @ self.slope) @ inverse
        by_offset = tally.by_offset(self.equations.varying, self.sds)
        between = [carried(slopes) for slopes in by_offset.transpose(2, 0, 1)]
        shifts = normal(within)
        for k, of_sd in enumerate(between):
            shifts += normal(of_sd) * sds[:, [k]]
        if len(tally.means) >= max(_MANY_GROUPS, 3 * free.sum()):
            # Where the groups' own residuals show more spread than the model, the excess is added.
            total = sum(of_sd * sd**2 for of_sd, sd in zip(between, self.sds, strict=True))
            root = _root(within + total)
            white = np.linalg.pinv(root, rcond=1e-12)
            values, axes = np.linalg.eigh(white @ carried(tally.means[:, : tally.count]) @ white.T)
            shifts += normal(root @ (axes * (values - 1).clip(0) @ axes.T) @ root.T)
        return shifts

    def posterior(self, count: int, seed: int) -> Posterior:
        equations, rng = self.equations, stream(seed, "normal draws")
        total = 2 * math.ceil(max(count, _SUMMARY_DRAWS) / 2)
        spreads = Spreads(equations, self.tally, self.sds)
        sds = spreads.quantiles(rng.random((total // 2, len(self.sds))).repeat(2, axis=0))
        shifts = np.zeros((total, equations.count))
        shifts[:, self.free] = self._shifts(sds, rng)
        draws = np.hstack([self.theta + shifts, sds])[None]
        table = summarise_draws(draws, chains=False).assign(t_ratio=np.nan)
        table.loc[np.flatnonzero(self.free), "t_ratio"] = self.ratios
        worst, names = np.abs(self.ratios).max(), equations.prior.names
        posterior = Posterior.build(names, draws[:, :count], table, {}, greatest_t_ratio=worst)
        deviations = spreads.deviations(shifts[:count], rng)[None]
        return posterior.keep_deviations(equations.game.varying, list(equations.groups), deviations)


def _root(covariance: Array) -> Array:
    sizes = np.sqrt(np.diag(covariance).clip(1e-300))
    values, axes = np.linalg.eigh(covariance / sizes / sizes[:, None])
    return np.asarray(sizes[:, None] * axes * np.sqrt(values.clip(0)))


def solve(
    equations: Equations, simulations: int, tolerance: float, work: Work, stage: Stage
) -> Solution:
    """Approach with few simulations a step, refine with more, and check on fresh ones."""
    count, spreads = equations.count, equations.prior.part(slice(equations.count, None))
    checking = equations.stage_for(stages.MOMENTS_CHECK.of(stage))
    pools = resolved(equations.game).uses(STRANGERS, *TRAITS)
    few = max(6, math.ceil(20 * count / equations.classes))

    def at(state: State) -> Solution:
        tally = Tally(state["means"], state["covariances"], count, state.get("scales", np.empty(0)))
        return Solution(equations, state["theta"], state["sds"], tally)

    def simulated(state: State, runs: int, part: Stage, step: int, memory: float) -> State:
        """Slopes change slowly, so a share `memory` of the earlier ones is kept."""
        tally = equations.tally(state, runs, work, part, step, final=part is checking)
        earlier = state.get("covariances", tally.covariances)
        covariances = (1 - memory) * tally.covariances + memory * earlier
        return {**state, "means": tally.means, "covariances": covariances, "scales": tally.scales}

    def approach(state: State, step: int) -> State:
        if state["near"] >= 2:
            return state
        state = simulated(state, few, stage, step, 0.5)
        here = at(state)
        if step == 0:
            here.require_identified()
        radius = min(
            float(state["radius"]) * (0.7 if here.distance > state["distance"] else 1.3), _RADIUS
        )
        return state | {
            "theta": here.moved(max(radius, 0.05), 0.8),
            "radius": np.array(radius),
            "distance": np.array(here.distance),
            "near": state["near"] + (here.distance < 1 + (15 if pools else 3) * count / few),
        }

    def refine(state: State, step: int) -> State:
        if state["done"]:
            return state
        memory = 0.0
        if step:
            here, first = at(state), step <= 2
            state = state | {"theta": here.moved(_RADIUS / 2, 0.9 if first else 0.7)}
            state["sds"] = here.median_sds() if step < _REFINEMENTS else here.sds
            # Mixing runs at other sds would pass part of the spread between groups off as noise.
            memory = 0.3 * np.array_equal(state["sds"], here.sds)
        runs = max(few, math.ceil(simulations * 2.0 ** min(step - _REFINEMENTS, 0)))
        state = simulated(state, runs, checking, step, memory)
        converged = np.abs(at(state).ratios).max() < tolerance
        return state | {"done": np.array(step >= _REFINEMENTS and converged)}

    def pool(state: State, step: int) -> State:
        """With many parameters no one batch is precise enough, so each adds to those before."""
        if state["done"]:
            return state
        held, runs = 0.0, max(few, math.ceil(simulations * min(step + 1, 3) / 10))
        seen = state.get("seen", np.array(2 * few))  # runs behind the slopes
        if step:
            here = at(state)
            # Slopes are noisy, so a long step adds more error than it takes away.
            least = _LEAST_RADIUS * np.sqrt(seen * equations.classes / _SLOPE_RUNS).clip(1, 3)
            radius = max(_RADIUS / 3 * 0.7**step, least * np.sqrt(here.distance).clip(1, 4))
            theta = here.moved(radius, 1.0)
            move, means = theta - here.theta, state["means"].copy()
            means[:, :count] += here.tally.slopes @ move
            held = float(1 / (1 / state["runs"] + here.tally.slope_noise(move) / seen))
            state = state | {"theta": theta, "means": means}
            state["sds"] = here.median_sds() if step < _REFINEMENTS - 1 else here.sds
        # The slopes also weigh the equations against the priors. Left to vary, they move the aim.
        settled = seen >= simulations
        fresh = simulated(
            state, runs, checking, step, 1.0 if settled else float(seen / (seen + runs))
        )
        fresh["means"] += held / (held + runs) * (state["means"] - fresh["means"])
        fresh |= {"runs": np.array(held + runs), "seen": seen if settled else 0.9 * seen + runs}
        converged = np.abs(at(fresh).ratios).max() < tolerance
        return fresh | {"done": np.array(held + runs >= simulations and converged)}

    start = {"theta": equations.first_guess(), "sds": spreads.means, "radius": np.array(_RADIUS)}
    start |= {"distance": np.array(np.inf), "near": np.array(0), "done": np.array(False)}
    state = work.iterate(stage, _APPROACH_STEPS, approach, start)
    steps = (_REFINEMENTS + _CHECKS) * (2 if pools else 1)
    return at(work.iterate(checking, steps, pool if pools else refine, state))
