"""Several periods ahead: the rise or fall of a surveyed period is not taken to go on."""

import dataclasses

import numpy as np

from abm_network.data.succession import unchanged
from abm_network.errors import notify
from abm_network.model.resolved import resolved
from abm_network.periods.period import Period, repeats
from abm_network.periods.replicates import Replicates
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import Work, stream

_SHIFTS, _RUNS = np.array([-3, -2, -1.4, -1, -0.6, -0.3, 0, 0.4, 1]), 30


def _links_by_shift(shared: tuple[Replicates, Period], run: int) -> Array:
    replicates, period = shared
    row, links = run % replicates.count, []
    for shift in _SHIFTS - replicates.year_shifts(period.wave)[row]:
        draw = replicates.draw(period, row, stream(replicates.seed, "trend", run))
        links.append(period.play(draw._replace(later_shift=shift)).networks[-1].sum())
    return np.array([links])


def fit_later_shift(replicates: Replicates, work: Work) -> None:
    """Shift ``direct.const`` after the first period, so that unchanged classes end as they began.

    Memory feeds on itself, so the whole horizon is played: one period would not show the drift.
    """
    game = replicates.game
    if not (
        replicates.estimated and resolved(game).is_school and repeats(replicates.horizon, game)
    ):
        return
    notify(
        "Several periods ahead, the number of friendships is assumed to last, and is not forecast. "
        "The model's friendships also tend to harden into cliques, so doubt who is alone by then."
    )
    period = replicates.next_period(unchanged(replicates.data))
    # A last part of a period is too short to steer by.
    period.horizon = dataclasses.replace(period.horizon, length=np.ceil(period.horizon.length))
    links = work.gather(stages.TREND, _RUNS, _links_by_shift, (replicates, period)).mean(axis=0)
    logs = np.maximum.accumulate(np.log1p(links))
    replicates.later_shift = float(np.interp(np.log1p(period.chances.sum()), logs, _SHIFTS))
