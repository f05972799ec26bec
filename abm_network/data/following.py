"""Following agents and classes from wave to wave, by ids and members."""

import numpy as np
import pandas as pd

from abm_network.data.labels import by_distinct, label_key, strict_key
from abm_network.runtime.arrays import Array

_LEAST_AGREEMENT = 0.8


def same_persons(ids: Array, present: Array, covariates: pd.DataFrame) -> Array:
    """A number for each row. Rows share one if their id is one person's, in different groups."""
    apart = np.arange(len(ids))
    if present.all():
        return apart
    for key in (label_key, strict_key):
        persons = pd.factorize(by_distinct(ids, key))[0]
        if all(np.bincount(persons[there]).max(initial=0) <= 1 for there in present):
            return persons if _alike(persons, covariates) else apart
    return apart


def _alike(persons: Array, covariates: pd.DataFrame) -> bool:
    """Ids that start again in each cohort also repeat, but then even the sex often differs."""
    two_valued = covariates.loc[:, (covariates.nunique() == 2).to_numpy()]
    earlier = two_valued.groupby(persons).shift()
    compared = (earlier.notna() & two_valued.notna()).sum()
    shares = ((earlier == two_valued).sum() / compared)[compared >= 10]
    # A column such as the school year always differs, and says nothing.
    telling = shares[shares > 1 - _LEAST_AGREEMENT]
    return bool(telling.empty or telling.max() >= _LEAST_AGREEMENT)


def forerunners(groups: Array, later_rows: Array, present: Array) -> Array:
    """For each group, the one of the wave before with which it shares most of both's members.

    A group with no such forerunner is its own. `present` has both waves.
    """
    found, stayed = np.arange(groups.max() + 1), later_rows >= 0
    sizes = [np.bincount(groups, there, len(found)) for there in present]
    moves, counts = np.unique(
        [groups[stayed], groups[later_rows[stayed]]], axis=1, return_counts=True
    )
    most = 2 * counts > np.maximum(sizes[0][moves[0]], sizes[1][moves[1]])
    found[moves[1, most]] = moves[0, most]
    return found
