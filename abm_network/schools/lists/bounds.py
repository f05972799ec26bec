"""The few forms to which every rule comes down."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abm_network.kernels.annealing import UNIT
from abm_network.runtime.arrays import Array
from abm_network.schools.lists.school import School


class Sum(NamedTuple):
    """In each of some groups, the agents' weights add up to within bounds."""

    agents: Array
    weights: Array
    groups: Sequence[int]
    low: int
    high: int
    about: str = ""  # whom it counts
    never_one: bool = False  # whether one agent alone is too few, though none is not

    @property
    def is_count(self) -> bool:
        return bool((self.weights == UNIT).all())


def count(agents: Array, groups: Sequence[int], low: int, high: int, about: str = "") -> Sum:
    return Sum(agents, np.full(len(agents), UNIT), groups, UNIT * low, UNIT * high, about)


class Need(NamedTuple):
    """An agent must share a group with so many of some others."""

    agent: int
    company: Sequence[int]
    wanted: int


@dataclasses.dataclass(frozen=True, eq=False)
class Rule:
    """One rule of [plan], as the sums and needs that make it hold."""

    key: str
    words: str  # they may name agents, and so are for errors only
    sums: Sequence[Sum] = ()
    needs: Sequence[Need] = ()
    most_moves: int | None = None
    given: tuple[object, ...] = ()  # the agents that the user listed, and any group for them
    slack: float | None = None  # of a balance in numbers, which widens until it can be kept
    part: int = 0  # its place among the keys' `parts`
    is_wish: bool = False
    mixes: bool = False  # whether it is there to break up old classes or cliques

    def widened(self, factor: float) -> "Rule":
        bound = math.ceil(self.sums[0].high * factor)
        sums = [self.sums[0]._replace(low=-bound, high=bound)]
        return dataclasses.replace(self, sums=sums, slack=(self.slack or 0) * factor)

    def as_kept_by(self, plan: Array, school: School) -> "Rule":
        """Loosened wherever the plan misses it, and no further."""
        sums = []
        for bounded in self.sums:
            totals = np.bincount(plan[bounded.agents], bounded.weights, school.groups).astype(int)
            by_bounds: dict[tuple[int, int, bool], list[int]] = {}
            for group in bounded.groups:
                total = int(totals[group])
                low, high = min(bounded.low, total), max(bounded.high, total)
                by_bounds.setdefault((low, high, bounded.never_one and total != UNIT), []).append(
                    group
                )
            sums += [
                bounded._replace(groups=groups, low=low, high=high, never_one=never_one)
                for (low, high, never_one), groups in by_bounds.items()
            ]
        needs = [
            Need(agent, company, min(wanted, kept))
            for agent, company, wanted in self.needs
            if (kept := int((plan[list(company)] == plan[agent]).sum()))
        ]
        moves = None if self.most_moves is None else max(self.most_moves, school.moves(plan))
        return dataclasses.replace(self, sums=sums, needs=needs, most_moves=moves)
