"""Score tests: whether a statistic that the fit did not match is further off than chance allows.

They are Schweinberger's (2012). The part of a gap that the estimates' own error explains is taken
out, so any consistent estimate will do, and nothing is fitted again.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from abm_network.data.derived import PERIOD
from abm_network.game import Game
from abm_network.inference.methods.moments.equations import Equations, Tally
from abm_network.inference.methods.moments.estimator import equations_for, usual_simulations
from abm_network.inference.observed import ObservedPeriod, group_names
from abm_network.inference.priors import Prior
from abm_network.model.parameters import is_rate
from abm_network.model.resolved import resolved
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.work import Work

_TRIALS, _TRIAL_RUNS = 4, 40  # to size the nudges of a subclass's own parameters
_NOTHING_LEFT = 1e-7  # of a statistic's variance


def _tally(equations: Equations, number: int, work: Work) -> Tally:
    means, count = equations.prior.means, equations.count
    is_nudged = bool(equations.game.own_parameters) and not equations.has_scores
    trials, stage = _TRIALS * is_nudged, stages.SCORES.of(number + 1)
    stage = equations.stage_for(stage)

    def simulate(state: State, step: int) -> State:
        runs = _TRIAL_RUNS if step < trials else 2 * usual_simulations(equations)
        tally = equations.tally(state, runs, work, stage, step, final=step == trials)
        return {
            **state,
            "means": tally.means,
            "covariances": tally.covariances,
            "scales": tally.scales,
        }

    state = work.iterate(
        stage, trials + 1, simulate, {"theta": means[:count], "sds": means[count:]}
    )
    return Tally(state["means"], state["covariances"], count, state["scales"])


class Scores:
    """Every period's statistics, one period after another, at the means of `prior`.

    Its free parameters are those that were estimated.
    """

    def __init__(self, game: Game, periods: list[ObservedPeriod], prior: Prior, work: Work) -> None:
        count, groups = len(prior.names) - len(game.varying), group_names(periods)
        self.names, self.free = prior.names[:count], prior.free[:count]
        self.numbers = sorted({period.number for period in periods})
        gaps, slopes, within, shared = [], [], [], []
        for number in self.numbers:
            parts = [period for period in periods if period.number == number]
            equations = equations_for(game, parts, prior)
            tally = _tally(equations, number, work)
            acting = np.isin(np.arange(count), equations.columns(parts[0]))
            gaps.append(tally.gap)
            slopes.append((tally.slopes.sum(axis=0) * acting)[:, self.free])
            within.append(tally.within.sum(axis=0))
            # Under `vary` a class keeps its deviations, which ties its periods together.
            shared.append(np.zeros((count, len(groups), len(game.varying))))
            shared[-1][:, groups.get_indexer(equations.groups)] = tally.by_deviation.swapaxes(0, 1)
        self.gaps, self.slopes = np.concatenate(gaps), np.vstack(slopes)
        ties = np.concatenate(shared).reshape(len(self.gaps), -1)
        self.noise = linalg.block_diag(*within) + ties @ ties.T
        self.sums = np.tile(np.eye(count), len(self.numbers))
        # The estimated effects that are meant to hold in every period.
        by_period = {
            name
            for behaviour in resolved(game).behaviours
            for name in behaviour.rates
            if behaviour.has_periods
        }
        by_period |= {
            name for name, (_, feature) in resolved(game).multiplied.items() if feature.uses(PERIOD)
        }
        self.lasting = [
            name
            for name, is_free in zip(self.names, self.free, strict=True)
            if is_free and not is_rate(name, resolved(game).rates) and name not in by_period
        ]

    def of_parameters(self, names: Sequence[str]) -> tuple[Array, Array]:
        return self._beyond_the_fit(self.sums[list(map(self.names.index, names))])

    def of_periods(self, names: Sequence[str]) -> tuple[Array, Array]:
        """For these effects being the same in each later period as in the first."""
        later = range(len(self.names), len(self.gaps), len(self.names))
        rows = [first + self.names.index(name) for first in later for name in names]
        return self._beyond_the_fit(np.eye(len(self.gaps))[rows])

    def _beyond_the_fit(self, tested: Array) -> tuple[Array, Array]:
        """The gaps in these sums of statistics that no estimate closes, and their covariance."""
        tested, fitted = self._standard(tested), self._standard(self.sums[self.free])
        slopes = self.slopes / (np.linalg.norm(fitted @ self.slopes, axis=0) + 1e-300)
        rest = tested - tested @ slopes @ np.linalg.pinv(fitted @ slopes, rcond=1e-9) @ fitted
        variances, axes = np.linalg.eigh(rest @ self.noise @ rest.T)
        kept = variances > _NOTHING_LEFT
        return axes.T[kept] @ rest @ self.gaps, np.diag(variances[kept])

    def _standard(self, rows: Array) -> Array:
        sds = np.sqrt(np.diag(rows @ self.noise @ rows.T).clip(0))
        return np.asarray(rows / np.where(sds > 1e-9, sds, np.inf)[:, None])
