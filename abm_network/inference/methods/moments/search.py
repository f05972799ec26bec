"""The search for a solution of the moment equations, by damped Newton steps.

Each step takes a state and returns the next, so that a checkpoint can hold it. The state has:

- ``theta`` and ``sds``: the point that has been reached;
- ``means``, ``covariances`` and ``scales``: the `Tally` there;
- ``radius``, ``distance`` and ``near``: the approach's last step, and how often it has been close;
- ``runs`` and ``seen``: while pooling, the simulations behind the means and behind the slopes;
- ``done``: whether the last stage has converged.
"""

import math

import numpy as np

from abm_network.inference.methods.moments.equations import Equations, Tally
from abm_network.inference.methods.moments.solution import Solution
from abm_network.model.resolved import weighs_one_link
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.stages import Stage
from abm_network.runtime.work import Work

_APPROACH_STEPS, _POOLING_STEPS, _STEPS_THAT_MOVE_SDS = 40, 24, 2
_ERRORS_NOISE = 0.04  # the aim for a standard error's own noise, as a share of it
_MOST_FOR_ERRORS = 400_000  # simulations times agents, beyond which that is not worth the wait
_RADIUS = 0.6  # the longest step, as a root mean square change in log odds
_LEAST_RADIUS, _SLOPE_RUNS = 0.04, 2000  # with more runs of a class behind the slopes, it grows


def solve(
    equations: Equations, start: Array, simulations: int, tolerance: float, work: Work, stage: Stage
) -> Solution:
    """Approach with few simulations a step, and then pool larger batches.

    It ends once `simulations` runs put every statistic within `tolerance` sds of its target.
    """
    return _Search(equations, simulations, tolerance, work, stage).run(start)


class _Search:
    def __init__(
        self, equations: Equations, simulations: int, tolerance: float, work: Work, stage: Stage
    ) -> None:
        self.equations, self.simulations, self.tolerance = equations, simulations, tolerance
        self.work, self.first_stage = work, stage
        self.last_stage = equations.stage_for(stages.MOMENTS_CHECK.of(stage))
        self.is_by_actors = not weighs_one_link(equations.game)
        self.few_runs = equations.few_runs

    def run(self, theta: Array) -> Solution:
        start = {
            "theta": theta,
            "sds": self.equations.prior.means[self.equations.count :],
            "radius": np.array(_RADIUS),
            "distance": np.array(np.inf),
            "near": np.array(0),
            "done": np.array(False),
        }
        state = self.work.iterate(
            self.first_stage, _APPROACH_STEPS, self._approach, start, lambda at: at["near"] >= 2
        )
        state = self.work.iterate(
            self.last_stage, _POOLING_STEPS, self._pool, state, lambda at: at["done"]
        )
        return self._solution(state)

    def _solution(self, state: State) -> Solution:
        scales = state.get("scales", np.empty(0))
        tally = Tally(state["means"], state["covariances"], self.equations.count, scales)
        runs = float(state.get("runs", np.inf))
        return Solution(self.equations, state["theta"], state["sds"], tally, runs)

    def _has_converged(self, state: State) -> bool:
        here = self._solution(state)
        is_near = here.overall_ratio < self.equations.most_overall_ratio
        return is_near and here.worst_ratio < self.tolerance

    def _simulated(
        self, state: State, runs: int, stage: Stage, step: int, memory: float | Array
    ) -> State:
        """With a fresh tally. Slopes change slowly, so a share `memory` of the old ones is kept."""
        is_final = stage is self.last_stage
        tally = self.equations.tally(state, runs, self.work, stage, step, final=is_final)
        earlier = state.get("covariances", tally.covariances)
        covariances = (1 - memory) * tally.covariances + memory * earlier
        return {**state, "means": tally.means, "covariances": covariances, "scales": tally.scales}

    def _approach(self, state: State, step: int) -> State:
        """Cheap steps, until the solution has twice been within their own noise."""
        state = self._simulated(state, self.few_runs, self.first_stage, step, memory=0.5)
        here = self._solution(state)
        if step == 0:
            here.require_identified()
        growth = 0.7 if here.distance > state["distance"] else 1.3
        radius = min(float(state["radius"]) * growth, _RADIUS)
        noise = (
            (15 if self.equations.has_many_parameters else 3) * self.equations.count / self.few_runs
        )
        return state | {
            "theta": here.moved(max(radius, 0.05), share=0.8),
            "radius": np.array(radius),
            "distance": np.array(here.distance),
            "near": state["near"] + (here.distance < 1 + noise),
        }

    def _pool(self, state: State, step: int) -> State:
        """Each batch adds to those before, so that no run is wasted."""
        runs = max(self.few_runs, math.ceil(self.simulations * min(step + 1, 3) / 10))
        slope_runs = state.get("seen", np.array(2 * self.few_runs))
        carried_runs, sds = 0.0, state["sds"]
        if step:
            state, carried_runs = self._carried_along(state, step, slope_runs)
        # The slopes also weigh the equations against the priors. Left to vary, they move the aim.
        slopes_stay = slope_runs >= self.simulations and not self._sharpens_errors
        memory = 1.0 if slopes_stay else float(slope_runs / (slope_runs + runs))
        shares = np.full(state["covariances"].shape[1:], memory)
        if not np.array_equal(sds, state["sds"]):
            # Mixing runs at other sds would pass part of the spread between groups off as noise.
            unscored = np.r_[: self.equations.count, 2 * self.equations.count : len(shares)]
            shares[np.ix_(unscored, unscored)] = 0
        fresh = self._simulated(state, runs, self.last_stage, step, shares)
        all_runs = carried_runs + runs
        fresh["means"] += carried_runs / all_runs * (state["means"] - fresh["means"])
        fresh["runs"] = np.array(all_runs)
        kept = 1.0 if self._sharpens_errors and step > 1 else 0.9
        fresh["seen"] = slope_runs if slopes_stay else kept * slope_runs + runs
        is_done = all_runs >= self.simulations and self._has_converged(fresh)
        return fresh | {"done": np.array(is_done and self._has_sharp_errors(fresh))}

    @property
    def _sharpens_errors(self) -> bool:
        """Whether it goes on until the standard errors are precise too."""
        return self.is_by_actors and self.equations.has_scores

    def _has_sharp_errors(self, state: State) -> bool:
        agents = self.equations.agents
        if not self._sharpens_errors or state["seen"] * agents > _MOST_FOR_ERRORS:
            return True
        here = self._solution(state)
        of_effects = here.noise_in_errors[np.isin(here.names, self.equations.game.parameter_names)]
        return bool((of_effects / state["seen"] < _ERRORS_NOISE**2).all())

    def _carried_along(self, state: State, step: int, slope_runs: Array) -> tuple[State, float]:
        """One step on, with the means moved by the slopes, and the runs that those are worth."""
        here = self._solution(state)
        # Slopes are noisy, so a long step adds more error than it takes away.
        trust = np.sqrt(slope_runs * self.equations.classes / _SLOPE_RUNS).clip(1, 3)
        least_radius = _LEAST_RADIUS * trust * np.sqrt(here.distance).clip(1, 4)
        theta = here.moved(max(_RADIUS / 3 * 0.7**step, least_radius), share=1.0)
        move, means = theta - here.theta, state["means"].copy()
        means[:, : self.equations.count] += here.tally.slopes @ move
        runs = state.get("runs", self.few_runs)  # which a checkpoint of an early release may lack
        worth = float(1 / (1 / runs + here.tally.slope_noise(move) / slope_runs))
        sds = here.median_sds() if step <= _STEPS_THAT_MOVE_SDS else here.sds
        return state | {"theta": theta, "means": means, "sds": sds}, worth
