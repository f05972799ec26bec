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
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.work import Work

_LEVEL, _FURTHEST = 0.01, 1.5  # of the test that the rates differ; and an offset to a log rate


def _offsets(tally: Tally, rates: Array) -> Array | None:
    """To each group's log rate. None if chance explains their differences.

    They are not shrunk towards the common rate, which would leave part of the bias in small groups.
    """
    slopes = rates @ tally.slopes @ rates
    known = slopes > 0
    if known.sum() < 2:
        return None
    raw = -(tally.means[known, : tally.count] @ rates) / slopes[known]
    weights = slopes[known] ** 2 / (rates @ tally.within[known] @ rates).clip(1e-9)
    raw -= np.average(raw, weights=weights)
    if scipy.stats.chi2.sf(weights @ raw**2, len(raw) - 1) > _LEVEL:
        return None
    offsets = np.zeros(len(slopes))
    offsets[known] = raw.clip(-_FURTHEST, _FURTHEST)
    return offsets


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
    if game._is_school or not (meets & free).any():
        return solution
    if (offsets := _offsets(solution.tally, rates)) is None:
        return solution
    own = copy.copy(equations)
    own.offsets = np.outer(offsets, rates)
    sds = solution.sds * [name != RATE for name in game.varying]
    start = {"theta": solution.theta, "sds": sds, "scales": solution.tally.scales}

    def simulate(state: State, step: int) -> State:
        tally = own.tally(state, simulations, work, stages.OWN_RATES, step, final=True)
        return {"means": tally.means, "covariances": tally.covariances}

    found = work.iterate(stages.OWN_RATES, 1, simulate, start)
    tally = Tally(found["means"], found["covariances"], own.count, solution.tally.scales)
    there = Solution(own, solution.theta, sds, tally)
    move, meets = np.linalg.solve(there.curvature, there.pull), meets[free]
    others = solution.slope[~meets]
    move[~meets] = -np.linalg.lstsq(others[:, ~meets], others[:, meets] @ move[meets])[0]
    return solution.shifted(move)
