"""Moving the constants of the draws, so that their mean forecast has the survey's links."""

import numpy as np

from abm_network.inference.methods.moments.first_guess import places_of_constants
from abm_network.inference.methods.moments.solution import Solution
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import Work


def step_to_centre(solution: Solution, draws: Array, pairs: int, work: Work) -> Array:
    """Priors leave a gap, and a friendlier draw adds more links than a colder one takes away."""
    step, reach = np.zeros(draws.shape[1]), draws.std(axis=0)  # the slopes hold no further
    if not (places := places_of_constants(solution.equations)):
        return step
    slopes = solution.tally.slopes.sum(axis=0)[np.ix_(places, places)]
    chosen = draws[np.linspace(0, len(draws) - 1, 2 * pairs).astype(int)]
    for turn in range(2):  # the second halves the error of the slopes, and adds to the runs
        gaps = _mean_gaps(solution, chosen[turn::2], step, turn, work)
        step[places] -= np.linalg.solve(slopes, gaps[places]) / (turn + 1)
        step = step.clip(-reach, reach)
    return step


def _mean_gaps(solution: Solution, draws: Array, step: Array, turn: int, work: Work) -> Array:
    """Each draw is played beside its mirror image, which takes away most of the noise."""
    equations, count = solution.equations, len(solution.theta)
    thetas = np.vstack([draws[:, :count], 2 * solution.theta - draws[:, :count]]) + step[:count]
    thetas, sds = thetas.clip(equations.lows, equations.highs), np.tile(draws[:, count:], (2, 1))
    items = [
        (equations.plainly(theta), sd, chunk, 1, (work.seed, stages.CENTRING.key, turn, chunk, run))
        for run, (theta, sd) in enumerate(zip(thetas, sds, strict=True))
        for chunk in range(len(equations.chunks))
    ]
    products = work.workers.map(type(equations).products, equations, items)
    rows = np.concatenate([part[:, -1] for part in products])
    means = rows.reshape(len(thetas), len(equations.groups), -1).mean(axis=0)
    by_luck = np.einsum("gsd,gd->s", solution.tally.by_deviation, means[:, 2 * count : -1])
    return np.asarray(means[:, :count].sum(axis=0) - by_luck)
