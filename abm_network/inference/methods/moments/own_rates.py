"""Correcting the meetings for groups that change at different rates.

Where pairs meet many times, more meetings show less and less in the changes. So a fast group shows
less of a meeting effect than the common rate would have it, even within the group.
"""

import copy

import numpy as np
import scipy

from abm_network.inference.methods.moments.equations import Tally
from abm_network.inference.methods.moments.solution import Solution
from abm_network.model.parameters import RATE, is_rate
from abm_network.model.resolved import resolved
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.work import Work

_LEVEL, _FURTHEST = 0.01, 1.5  # of the test that the rates differ; and an offset to a log rate


def _steps(tally: Tally, rates: Array) -> tuple[Array, Array]:
    """For each group, a Newton step to the log rate that gives its changes, and its precision.

    The steps are not shrunk, which would leave part of the bias in small groups.
    """
    slopes = (rates @ tally.slopes @ rates).clip(0)
    steps = -(tally.means[:, : tally.count] @ rates) / np.where(slopes > 0, slopes, np.inf)
    return steps, slopes**2 / (rates @ tally.within @ rates).clip(1e-9)


def _rates_differ(steps: Array, precisions: Array) -> bool:
    if (count := np.count_nonzero(precisions)) < 2:
        return False
    squares = precisions @ (steps - np.average(steps, weights=precisions)) ** 2
    return bool(scipy.stats.chi2.sf(squares, count - 1) < _LEVEL)


def at_own_rates(solution: Solution, simulations: int, work: Work) -> Solution:
    """With the meetings one Newton step on, where each group plays at its own rate.

    The other parameters move only so far as to keep matching their statistics.
    """
    equations, free = solution.equations, solution.free
    game, names = equations.game, equations.prior.names[: equations.count]
    rates, meets = (
        np.array(list(map(is_rate, names)), float),
        np.isin(names, game.meeting_parameters),
    )
    has_own = any(name.endswith("]") and is_rate(name) for name in names)
    if has_own or resolved(game).plays_strangers or not (meets & free).any():
        return solution
    steps, precisions = _steps(solution.tally, rates)
    if not _rates_differ(steps, precisions):
        return solution
    own, scales = copy.copy(equations), solution.tally.scales
    sds = solution.sds * [name != RATE for name in game.varying]

    def simulate(state: State, step: int) -> State:
        """The first, shorter batch only mends the rates, since changes are not linear in them."""
        offsets = state["offsets"].clip(-_FURTHEST, _FURTHEST)
        own.offsets = np.outer(offsets, rates)
        at = {"theta": solution.theta, "sds": sds, "scales": scales}
        runs = simulations if step else max(simulations // 2, 20)
        tally = own.tally(at, runs, work, stages.OWN_RATES, step, final=True)
        mended = offsets + _steps(tally, rates)[0]
        return {"offsets": mended, "means": tally.means, "covariances": tally.covariances}

    mended_state = work.iterate(stages.OWN_RATES, 2, simulate, {"offsets": steps})
    tally = Tally(mended_state["means"], mended_state["covariances"], own.count, scales)
    there = Solution(own, solution.theta, sds, tally)
    move, meets = np.linalg.solve(there.curvature, there.pull), meets[free]
    others = solution.slope[~meets]
    move[~meets] = -np.linalg.lstsq(others[:, ~meets], others[:, meets] @ move[meets])[0]
    return solution.shifted(move)
