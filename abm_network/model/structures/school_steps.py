"""The school model's steps: remembering, drawing traits, and how friendly a year is."""

from collections.abc import Collection

import numpy as np

from abm_network.data.history import remembering
from abm_network.errors import notify
from abm_network.model.features import parameter_key
from abm_network.model.steps import BuiltInStep, PeriodStart, Rehearse
from abm_network.model.traits import draw_traits
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

YEAR_SD = 0.2  # of direct.const from year to year. estimation/school_reference.py measures it.
_LATER_SHIFT = "later shift"
_SHIFTS_TRIED = np.array([-3, -2, -1.4, -1, -0.6, -0.3, 0, 0.4, 1])


class Remember(BuiltInStep):
    """The end of one period is the past of the next."""

    def between(self, start: PeriodStart) -> None:
        start.agents = remembering(start.agents, start.links.copy())


class DrawTraits(BuiltInStep):
    """Each agent draws how sociable and how appealing it is."""

    divides_play = False

    def before(self, start: PeriodStart) -> None:
        start.draw_traits = draw_traits


class ShiftYear(BuiltInStep):
    """Beyond the last wave, each year of a fitted model is friendlier or colder by chance.

    After the first, the rise or fall of the surveyed periods is not taken to go on.
    """

    looks_ahead = True

    def shifts_ahead(self, names: Collection[str], count: int, seed: int) -> dict[str, Array]:
        years = YEAR_SD * stream(seed, "year").standard_normal(count)
        return dict.fromkeys(_constant_among(names), years)

    def fit(self, names: Collection[str], rehearse: Rehearse) -> dict[str, float]:
        """Memory feeds on itself, so one period would not show the drift."""
        if not _constant_among(names):
            return {}
        notify(
            "Several periods ahead, the number of friendships is assumed to last, and is not "
            "forecast. The model's friendships also tend to harden into cliques, so doubt who is "
            "alone by then."
        )
        at_end, at_start = rehearse([{_LATER_SHIFT: shift} for shift in _SHIFTS_TRIED])
        logs = np.maximum.accumulate(np.log1p(at_end))
        return {_LATER_SHIFT: float(np.interp(np.log1p(at_start), logs, _SHIFTS_TRIED))}

    def between(self, start: PeriodStart) -> None:
        for name in _constant_among(start.parameters) if _LATER_SHIFT in start.draw.fitted else ():
            level = start.draw.fitted[_LATER_SHIFT] - start.draw.shifts.get(name, 0.0)
            start.parameters[name] += level + YEAR_SD * start.rng.standard_normal()


def _constant_among(names: Collection[str]) -> list[str]:
    """The model's own spelling of it. A list by hand may have none."""
    return [name for name in names if parameter_key(name) == "direct.const"]
