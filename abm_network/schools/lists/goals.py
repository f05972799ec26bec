"""By how much a plan misses some rules."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from abm_network.kernels.annealing import UNIT
from abm_network.runtime.arrays import Array
from abm_network.schools.lists.bounds import Rule
from abm_network.schools.lists.school import NOWHERE, School

_STEP_OF_MEANS = UNIT // 10  # a miss in a balance of numbers counts in tenths of an sd
_UNBOUNDED = 10**9


def _rows(lists: Sequence[Sequence[int] | Array], values: Array | None, width: int) -> Any:
    starts = np.cumsum([0, *map(len, lists)])
    columns = np.concatenate([np.empty(0), *lists]).astype(int)
    values = np.ones(len(columns)) if values is None else values
    return scipy.sparse.csr_array((values.astype(int), columns, starts), (len(lists), width))


class Goal:
    """Rules whose misses add up, in pupils."""

    def __init__(self, school: School, rules: Sequence[Rule]) -> None:
        self.school, agents = school, school.layout.agents
        sums = [bounded for rule in rules for bounded in rule.sums]
        self.lows = np.full((len(sums), school.groups), -_UNBOUNDED)
        self.highs, self.never_one = -self.lows, np.zeros(self.lows.shape, bool)
        self.steps, weights = np.ones(len(sums), int), [np.empty(0)]
        for row, bounded in enumerate(sums):
            unit, self.steps[row] = (UNIT, 1) if bounded.is_count else (1, _STEP_OF_MEANS)
            self.lows[row, bounded.groups] = bounded.low // unit
            self.highs[row, bounded.groups] = bounded.high // unit
            self.never_one[row, bounded.groups] = bounded.never_one
            weights.append(bounded.weights // unit)
        self.weights = _rows(
            [each.agents for each in sums], np.concatenate(weights), agents
        ).tocsc()
        self.needs = [need for rule in rules for need in rule.needs]
        self.needy = np.array([need.agent for need in self.needs], int)
        self.wanted = np.array([need.wanted for need in self.needs], int)
        self.company = _rows([need.company for need in self.needs], None, agents).tocoo()
        limits = [rule.most_moves for rule in rules if rule.most_moves is not None]
        self.most_moves = min(limits, default=None)

    @property
    def is_bounded(self) -> Array:
        """(sum, group)."""
        return np.asarray(self.highs < _UNBOUNDED)

    def totals(self, plan: Array) -> Array:
        """(sum, group)."""
        return np.asarray(self.weights @ np.eye(self.school.groups, dtype=int)[plan])

    def excesses(self, totals: Array) -> Array:
        beyond = np.maximum(self.lows - totals, totals - self.highs).clip(0)
        return np.asarray(-(-beyond // self.steps[:, None]) + (self.never_one & (totals == 1)))

    def shortfalls(self, plan: Array) -> Array:
        """For each need."""
        needs, others = self.company.coords
        met = np.bincount(needs[plan[others] == plan[self.needy[needs]]], minlength=len(self.needs))
        return np.asarray((self.wanted - met).clip(0))

    def extra_moves(self, plan: Array) -> int:
        return 0 if self.most_moves is None else max(self.school.moves(plan) - self.most_moves, 0)

    def loss(self, plan: Array) -> int:
        missed = self.excesses(self.totals(plan)).sum() + self.shortfalls(plan).sum()
        return int(missed) + self.extra_moves(plan)

    def wanting_exchange(self, plan: Array) -> Array:
        """(group, group): how much of the loss an exchange between the two might mend."""
        is_missed = (self.excesses(self.totals(plan)) > 0).astype(float)
        pairs = is_missed.T @ is_missed
        needs, others = self.company.coords
        np.add.at(pairs, (plan[self.needy[needs]], plan[others]), self.shortfalls(plan)[needs])
        if self.extra_moves(plan):
            placed = self.school.home != NOWHERE
            np.add.at(pairs, (plan[placed], self.school.home[placed]), 1)
        return np.asarray(pairs)


@dataclasses.dataclass(frozen=True)
class Rank:
    """Goals that matter alike. They share the loss: the greatest counts first, and then the sum."""

    goals: Sequence[Goal]

    @property
    def weight_of_greatest(self) -> int:
        return 0 if len(self.goals) == 1 else 20 * self.goals[0].school.layout.agents

    def loss(self, plan: Array) -> int:
        losses = [goal.loss(plan) for goal in self.goals]
        return self.weight_of_greatest * max(losses) + sum(losses)


def holds(rule: Rule, plan: Array, school: School) -> bool:
    return not Goal(school, [rule]).loss(plan)
