"""Fitting a game's steps, once, before any period beyond the survey is played."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from abm_network.data.succession import unchanged
from abm_network.inference.settling import fit_settling
from abm_network.model.resolved import resolved
from abm_network.periods.period import Period, repeats
from abm_network.periods.replicates import Replicates
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import Work, stream

Candidates = Sequence[Mapping[str, float]]
_REHEARSALS = 30


def fit_steps(replicates: Replicates, work: Work, has_strangers: Callable[[], object]) -> None:
    """The settling is fitted only if some period `has_strangers`."""
    if replicates.estimated and repeats(replicates.horizon, replicates.game):
        game, rehearse = replicates.meeting_game, functools.partial(_rehearse, replicates, work)
        for step in resolved(game).built_in_steps:
            replicates.fitted_by_steps |= step.fit(game.parameter_names, rehearse)
    if replicates.settles and has_strangers():
        fit_settling(replicates, work)


def _rehearse(replicates: Replicates, work: Work, candidates: Candidates) -> tuple[Array, float]:
    period = replicates.next_period(unchanged(replicates.data))
    # A last part of a period is too short to steer by.
    period.horizon = dataclasses.replace(period.horizon, length=np.ceil(period.horizon.length))
    links = work.gather(stages.TREND, _REHEARSALS, _links_at_end, (replicates, period, candidates))
    return links.mean(axis=0), float(period.chances.sum())


def _links_at_end(shared: tuple[Replicates, Period, Candidates], run: int) -> Array:
    """(1, candidate). All have the same random numbers."""
    replicates, period, candidates = shared
    links = []
    for fitted in candidates:
        draw = replicates.draw(
            period, run % replicates.count, stream(replicates.seed, "trend", run)
        )
        links.append(period.play(draw._replace(fitted=fitted)).networks[-1].sum())
    return np.array([links])
