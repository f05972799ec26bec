"""Correcting each pair's chance by what the game got wrong in the last period observed.

The game treats pupils as alike but for their covariates, and forgets a link once it is dropped.
Real pupils stay popular or sociable, and old friends come back. A regression learns how much.
"""

import numpy as np
from scipy import special

from abm_network.data.history import History
from abm_network.data.population import Population
from abm_network.data.succession import Succession
from abm_network.errors import InputError, notify
from abm_network.inference.logistic import logistic_fit
from abm_network.inference.priors import Prior
from abm_network.periods.replay import link_chances, observed_period
from abm_network.periods.replicates import Replicates
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import Work

_LEAST_PAIRS = 2000
_PRIOR_SD, _SHIFT_STEPS = 0.25, 30


def _rows(data: Population, wave: int, succession: Succession, chances: Array) -> Array:
    """(cell, column), for the period from `wave`."""
    layout, older = succession.after.layout, np.zeros(succession.after.layout.cells)
    if wave:
        earlier = Succession.between(data.at_waves(wave - 1), succession.before)
        older = succession.carry(earlier.carry(earlier.before.links[0]) > 0)
    past = History(before := succession.before, before.links[0] > 0)
    standing = [
        past.of_agents(f"{kind}_standing", succession.after)[side]
        for kind in ("sender", "receiver")
        for side in (layout.sender, layout.receiver)
    ]
    odds = special.logit(np.where(layout.off_diagonal, chances, 0.5))
    return np.column_stack([np.ones(layout.cells), odds, succession.history(), older, *standing])


def _with_totals(odds: Array, totals: Array, groups: Array) -> Array:
    """Chances from log odds, shifted so that each group's add up to its total."""
    shifts = np.zeros(len(totals))
    for _ in range(_SHIFT_STEPS):
        chances = special.expit(odds + shifts[groups])
        slopes = np.bincount(groups, chances * (1 - chances)) + 1e-12
        shifts += ((totals - np.bincount(groups, chances)) / slopes).clip(-1, 1)
    return special.expit(odds + shifts[groups])


def corrected(replicates: Replicates, succession: Succession, chances: Array, work: Work) -> Array:
    """Old and new classmates each keep the number of links that the game gives them in a group."""
    data, wave = replicates.data, len(replicates.data.waves) - 2
    try:
        past = observed_period(replicates, wave)
    except InputError as error:  # such as a covariate that only the newcomers lack
        notify(
            f"The chances were not corrected by the last period, which cannot be replayed: {error}"
        )
        return chances
    if past is None or past.succession is None:
        return chances
    links, layout = past.succession.after.links[0], succession.after.layout
    kinds = [
        (then, now)
        for then, now in [
            (past.succession.classmates, succession.classmates),
            (past.succession.strangers & (past.settler is not None), succession.strangers),
        ]
        if (links[then] >= 0).sum() >= _LEAST_PAIRS and now.any()
    ]
    if not kinds:
        return chances
    replayed, _ = link_chances(replicates, past, work, stages.REPLAY)
    taught = _rows(data, wave, past.succession, replayed)
    rows, chances = _rows(data, wave + 1, succession, chances), chances.copy()
    count = rows.shape[1]
    unchanged = Prior(("",) * count, np.eye(count)[1], np.append(1, np.full(count - 1, _PRIOR_SD)))
    for then, now in kinds:
        odds = rows[now] @ logistic_fit(taught, links, then, unchanged)
        groups = layout.cell_group[now]
        chances[now] = _with_totals(odds, np.bincount(groups, chances[now]), groups)
    return (chances + chances[layout.reverse]) / 2 if replicates.game.undirected else chances
