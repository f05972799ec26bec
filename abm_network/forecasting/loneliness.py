"""Which pupils may be left alone: each one's chances, and how well such chances did."""

from collections.abc import Mapping

import numpy as np

from abm_network.data.layout import Layout
from abm_network.data.setting import are_classmates
from abm_network.data.succession import Succession
from abm_network.measures.base import ratio
from abm_network.measures.structure import ALONE, is_alone, is_counted
from abm_network.runtime.arrays import Array

STAYERS, MOVERS, NEWCOMERS = "stayers", "movers", "newcomers"


def kinds_of_pupil(succession: Succession) -> dict[str, Array]:
    """Stayers already knew at least half of those classmates who are not newcomers."""
    layout, known = succession.after.layout, succession.places >= 0
    classmates = are_classmates(succession.after)
    met = layout.sum_by_sender(classmates & succession.were_classmates)
    unmet = layout.sum_by_sender(classmates & ~succession.were_classmates & known[layout.receiver])
    stays = (met >= unmet) & ((met > 0) | (layout.sum_by_sender(classmates) == 0))
    return {STAYERS: known & stays, MOVERS: known & ~stays, NEWCOMERS: ~known}


def alone_in(layout: Layout, networks: Array) -> Array:
    """(network, way of being alone, agent)."""
    return np.stack([is_alone(layout, networks > 0, way) for way in ALONE], axis=1)


class AsAnswered:
    """Counts who is alone as a survey could: by the `answered` pairs only."""

    def __init__(self, layout: Layout, answered: Array, kinds: Mapping[str, Array]) -> None:
        self.layout, self.answered = layout, answered
        counted = np.array([is_counted(layout, answered, way) for way in ALONE])
        self.members = {name: counted & marks for name, marks in kinds.items() if marks.any()}

    def alone(self, networks: Array) -> Array:
        return alone_in(self.layout, (networks > 0) & self.answered)

    def shares(self, alone: Array) -> Array:
        """(network, kind of pupil, way of being alone)."""
        members = np.array(list(self.members.values()))
        return ratio((alone[:, None] & members).sum(axis=3), members.sum(axis=2))

    def known_shares(self, alone: Array) -> Array:
        """(network, kind of pupil): known to have no returned link, whether or not they answered.

        Whoever is named by nobody has none. Those who give no answers are often such pupils, so
        the share among those who answer is too low.
        """
        members = np.array(list(self.members.values()))
        _, unnamed, unreturned = (alone[:, None] & members).transpose(2, 0, 1, 3)
        counted = members[:, 1:].any(axis=1).sum(axis=1)
        return ratio((unnamed | unreturned).sum(axis=2), counted)
