"""What the split into meetings and preferences assumes, and how much it would take to overturn it.

The survey shows how fast alike pairs make links and end them. If they also keep links more readily
than the model says, other meetings and preferences give the same two rates.
"""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np
import scipy
from scipy import special

from abm_network.runtime.arrays import Array

_ASSUMED = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 3.0)
MOST_KEPT = 5.0  # in log odds: about 150 times
_REACH = 20.0  # in log odds. Beyond it, no shift changes a chance any further.


@dataclasses.dataclass
class AlikePairs:
    """The alike pairs where the periods start. Each array has a value for every pair."""

    meetings: Array
    chances: Array  # (chooser, pair): of wanting the link. With consent there are two choosers.
    linked: Array
    is_normal: bool  # whether the shocks are

    def _accepted(self, shift: float) -> Array:
        law, inverse = (
            (special.ndtr, special.ndtri) if self.is_normal else (special.expit, special.logit)
        )
        return np.asarray(law(inverse(self.chances) + shift).prod(axis=0))

    def making(self, liking: float) -> float:
        return float((self.meetings * self._accepted(liking))[~self.linked].sum())

    def ending(self, keeping: float) -> float:
        """`keeping` is the whole shift for a link that is there."""
        return float((self.meetings * (1 - self._accepted(keeping)))[self.linked].sum())

    def meeting_factor(self, kept: float) -> float:
        """By which meetings must change to give both rates, if links are `kept` so much more."""
        made, ended = self.making(0), self.ending(0)
        liking = _root(lambda shift: self.making(shift) * ended - self.ending(shift + kept) * made)
        return made / self.making(liking)

    def keeping_for(self, factor: float) -> float:
        """The inverse of `meeting_factor`. NaN if no difference in keeping would do."""
        made, ended = self.making(0), self.ending(0)
        liking = _root(lambda shift: factor * self.making(shift) - made)
        return _root(lambda shift: ended - factor * self.ending(shift)) - liking


def _root(rising: Callable[[float], float]) -> float:
    if not rising(-_REACH) < 0 < rising(_REACH):
        return np.nan
    return float(scipy.optimize.brentq(rising, -_REACH, _REACH))


def trades(
    pairs: AlikePairs, kept: float, meetings: float, preferences: float
) -> Iterator[list[float]]:
    """Rows of other values of the three, from those of the model. One has meetings at 1."""
    level = pairs.keeping_for(1 / meetings)
    for further in sorted({*_ASSUMED, *([level] if abs(level) < MOST_KEPT else [])}):
        factor = 1 / meetings if further == level else pairs.meeting_factor(further)
        if not np.isnan(factor):
            yield [kept + further, meetings * factor, preferences / factor]
