"""Adding the reference's own doubt to the adapted draws, while they still keep the survey.

Each draw takes one of the reference's steps from its mean, less what adapting would take back. The
constants then move so that the mean forecast has the survey's links: priors leave a gap, and a
friendlier draw adds more links than a colder one takes away.
"""

import numpy as np

from abm_network.inference.methods.moments.first_guess import places_of_constants
from abm_network.inference.methods.moments.solution import Solution
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.work import Work, stream

_TURNS = 2
_LEAST_SPREAD = 0.01  # of the widest. Along a direction with less, a slope would be all noise.


def with_doubt(solution: Solution, draws: Array, steps: Array, pairs: int, work: Work) -> Array:
    """`steps` has a row for each of the `draws`. Each turn simulates so many `pairs` of them."""
    equations, free, count = solution.equations, solution.free, len(solution.theta)
    slopes, places = solution.tally.slopes.sum(axis=0), places_of_constants(equations)
    own, sds = draws[:, :count] - solution.theta, draws[:, count:]
    chosen = np.resize(stream(work.seed, "doubted").permutation(len(draws)), _TURNS * pairs)

    def all_steps(state: State) -> Array:
        moved = own + steps
        moved[:, free] -= steps @ state["taken"]
        return np.asarray(moved)

    def mend(state: State, turn: int) -> State:
        """A draw and its mirror image differ by the step's effect, and share the centre's gap."""
        rows, moved, centre = (
            np.split(chosen, _TURNS)[turn],
            all_steps(state),
            state["centre"].copy(),
        )
        thetas = solution.theta + centre + np.vstack([moved[rows], -moved[rows]])
        gaps = _gaps(solution, thetas, np.tile(sds[rows], (2, 1)), turn, work)
        by_step = (gaps[:pairs] - gaps[pairs:]) / 2 - own[rows] @ slopes.T
        left = np.linalg.lstsq(steps[rows], by_step[:, free] / solution.spread, _LEAST_SPREAD)[0]
        pull = solution.weights @ left.T - (state["taken"] / solution.prior.sd**2).T
        taken = state["taken"] + np.linalg.solve(solution.curvature, pull).T / (turn + 1)
        gap = gaps.mean(axis=0)[places]
        centre[places] -= np.linalg.solve(slopes[np.ix_(places, places)], gap) / (turn + 1)
        reach = moved.std(axis=0)  # the slopes hold no further
        return {"taken": taken, "centre": centre.clip(-reach, reach)}

    # At first, just so much is taken back as keeps the log odds of links where they were.
    taken = np.linalg.solve(solution.metric, equations.metric[free]).T
    state = work.iterate(stages.DOUBT, _TURNS, mend, {"taken": taken, "centre": np.zeros(count)})
    return np.hstack([solution.theta + state["centre"] + all_steps(state), sds])


def _gaps(solution: Solution, thetas: Array, sds: Array, turn: int, work: Work) -> Array:
    """Of one run for each row, less what is due to the groups' drawn deviations."""
    equations, count = solution.equations, len(solution.theta)
    thetas = thetas.clip(equations.lows, equations.highs)
    items = [
        (equations.plainly(theta), sd, chunk, 1, (work.seed, stages.DOUBT.key, turn, chunk, run))
        for run, (theta, sd) in enumerate(zip(thetas, sds, strict=True))
        for chunk in range(len(equations.chunks))
    ]
    products = work.workers.map(type(equations).products, equations, items)
    rows = np.concatenate([part[:, -1] for part in products])
    rows = rows.reshape(len(thetas), len(equations.groups), -1)
    by_luck = np.einsum("gsd,rgd->rs", solution.tally.by_deviation, rows[..., 2 * count : -1])
    return np.asarray(rows[..., :count].sum(axis=1) - by_luck)
