"""Bettering class lists: a search among a few classes at a time, and then the solver."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import networkx as nx
import numpy as np

from abm_network.runtime.arrays import Array
from abm_network.schools.lists.exchanging import Exchange
from abm_network.schools.lists.facts import surveyed_classes
from abm_network.schools.lists.friendships import Friendships
from abm_network.schools.lists.goals import Rank
from abm_network.schools.lists.program import Program, UndecidedError
from abm_network.schools.lists.school import NOWHERE, School

_BLOCK = 150  # agents, among whom one search exchanges
_MOST_STEPS, _STEPS_A_BLOCK = 130, 1000  # for each agent, and for each of a large cell's searches
_FIRST_WEIGHT, _LAST_WEIGHT = 2, 8  # that rules start with. Later searches stray less from them.
# The most placements for which the solver takes each rank in turn, and for which it helps at all.
_FEW_PLACEMENTS, MOST_PLACEMENTS = 100, 6000
_EFFORT_A_RANK, _EFFORT_TO_POLISH = 0.5, 0.8
_WEIGHT_OF_MISSES = 30  # in choices


def _filled(school: School, order: Sequence[int], in_turn: bool) -> Array:
    """Agents in this order take a seat in each class in turn, or else fill class after class."""
    plan = np.full(len(order), NOWHERE) if in_turn else school.home.copy()
    sizes = np.bincount(plan[plan != NOWHERE], minlength=school.groups)
    for agent in filter(lambda agent: plan[agent] == NOWHERE, order):
        groups = school.groups_of(cell := school.layout.agent_group[agent])
        has_room = sizes[groups] < school.layout.sizes[cell] // len(groups)
        place = has_room.argmax() if has_room.any() and not in_turn else sizes[groups].argmin()
        plan[agent] = groups[place]
        sizes[plan[agent]] += 1
    return plan


def starts(school: School) -> list[Array]:
    """Two rough plans: one that keeps classes and circles of friends, and one that spreads them."""
    circles = nx.community.louvain_communities(Friendships(school).graph, seed=0)
    by_circle = [agent for circle in circles for agent in sorted(circle)]
    by_class = np.argsort(surveyed_classes(school), kind="stable").tolist()
    return [_filled(school, by_circle, in_turn=False), _filled(school, by_class, in_turn=True)]


class Improver:
    """Its `plan` never gets worse, where a rank outweighs all those after it."""

    def __init__(
        self,
        school: School,
        ranks: Sequence[Rank],
        plans: Sequence[Array],
        rng: np.random.Generator,
    ) -> None:
        """It starts from the best of the `plans`."""
        self.school, self.ranks, self.rng = school, ranks, rng
        self.plan = min(plans, key=self.losses_of)
        self.losses = self.losses_of(self.plan)

    def losses_of(self, plan: Array) -> list[int]:
        return [rank.loss(plan) for rank in self.ranks]

    def adopt(self, plan: Array | None) -> None:
        if plan is not None and (losses := self.losses_of(plan)) <= self.losses:
            self.plan, self.losses = plan, losses

    def _blocks(self, cell: int) -> Iterator[Array]:
        """A cell's classes in sets that have friends in each other, or miss the same rules."""
        school, plan = self.school, self.plan
        pull = np.full((school.groups, school.groups), 0.05)
        np.add.at(pull, tuple(plan[ends] for ends in school.choices), 1)
        for rank in itertools.compress(self.ranks[:-1], self.losses):
            pull += _WEIGHT_OF_MISSES * sum(goal.wanting_exchange(plan) for goal in rank.goals)
        pull += pull.T
        sizes = np.bincount(plan, minlength=school.groups)
        left = self.rng.permutation(school.groups_of(cell)).tolist()
        while len(left) > 1:
            block = [left.pop()]
            while left and (len(block) < 2 or sizes[block].sum() + sizes[left].mean() <= _BLOCK):
                odds = pull[np.ix_(block, left)].sum(axis=0) ** 2
                block.append(left.pop(self.rng.choice(len(left), p=odds / odds.sum())))
            yield np.sort(block)

    def _exchange(self, groups: Array, steps: int, weight: float) -> None:
        if np.isin(self.plan, groups).any() and any(self.losses):
            plan = self.plan.copy()
            exchange = Exchange(self.school, self.ranks, plan, groups, weight)
            slowness = max(len(exchange.members) / _BLOCK, 1) ** 2  # of two very large groups
            plan[exchange.members] = exchange.run(round(steps / slowness) + 1, self.rng)
            self.adopt(plan)

    def search(
        self, share: float = 1.0, report: Callable[[int, int], None] = lambda *_: None
    ) -> None:
        """For a `share` of the usual number of steps. That is set by the school, not by a clock."""
        sizes = self.school.layout.sizes.tolist()
        steps = [math.ceil(share * size * min(0.7 * size, _MOST_STEPS)) for size in sizes]
        for cell, wanted in enumerate(steps):
            run, done = wanted if sizes[cell] <= _BLOCK else _STEPS_A_BLOCK, 0
            while done < wanted and any(self.losses) and len(self.school.groups_of(cell)) > 1:
                weight = _FIRST_WEIGHT * (_LAST_WEIGHT / _FIRST_WEIGHT) ** (done / wanted)
                for block in self._blocks(cell):
                    if done < wanted:
                        report(sum(steps[:cell]) + done, sum(steps))
                        self._exchange(block, run, weight)
                        done += run
        report(sum(steps), sum(steps))

    def solve(self, share: float = 1.0) -> None:
        """Among few placements, or few moves, this ends at the best plan that there is."""
        few_move = any(goal.most_moves == 0 for rank in self.ranks for goal in rank.goals)
        if self.school.placements <= (MOST_PLACEMENTS if few_move else _FEW_PLACEMENTS):
            for place in range(len(self.ranks)):
                self._solve_for(place)
        elif self.school.placements <= MOST_PLACEMENTS and any(self.losses):
            self._polish(share)

    def _solve_for(self, place: int) -> None:
        if self.losses[place]:
            program = Program(self.school, self.plan)
            for earlier in self.ranks[:place]:
                program.keep(earlier)
            program.model.minimize(program.loss(self.ranks[place]))
            with contextlib.suppress(UndecidedError):
                self.adopt(program.solve(_EFFORT_A_RANK))

    def _polish(self, share: float) -> None:
        """The solver is the better at moving many agents whom rules tie to each other."""
        program = Program(self.school, self.plan)
        missed = [program.keep(rank) for rank in self.ranks[:-1]]
        program.model.minimize(_WEIGHT_OF_MISSES * sum(missed) + program.loss(self.ranks[-1]))
        with contextlib.suppress(UndecidedError):
            self.adopt(program.solve(share * _EFFORT_TO_POLISH, linearised=False, nearby=True))
