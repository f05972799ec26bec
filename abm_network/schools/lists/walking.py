"""Walks among the plans that keep the rules: to mend one, to draw one, or to improve one."""

import contextlib
import math
from collections.abc import Sequence

import networkx as nx
import numpy as np

from abm_network.kernels.annealing import UNIT, Bounds, Lists, Sketch, Walk, anneal
from abm_network.kernels.native.memory import generator_addresses
from abm_network.runtime.arrays import Array
from abm_network.schools.lists.bounds import Need, Rule, Sum
from abm_network.schools.lists.friendships import Friendships
from abm_network.schools.lists.goals import Goal
from abm_network.schools.lists.improving import MOST_PLACEMENTS
from abm_network.schools.lists.program import UndecidedError, nearest
from abm_network.schools.lists.school import School

_NO_SKETCH = Sketch(np.empty(0, np.int64), np.empty(0), *[np.empty((0, 0))] * 3)
_MENDING_HEAT = 0.3 * UNIT, 0.03 * UNIT
# Where wishes bind: the range in which rules come to hold, and a heat that changes little else.
_SETTING_HEAT, _GENTLE_HEAT = (0.35 * UNIT, 0.1 * UNIT), (0.16 * UNIT, 0.1 * UNIT)
_SWEEPS, _BENT_SWEEPS, _GENTLE_SWEEPS = 600, 2000, 3000
_EFFORT = 0.3  # of the solver, for each 500 placements
_BENDING_HEAT = 0.8 * UNIT, 0.08 * UNIT
_BLIND = np.inf, np.inf


def _packed(lists: Sequence[Sequence[int] | Array]) -> Lists:
    items = np.concatenate([np.empty(0), *lists]).astype(np.int64)
    return Lists(np.cumsum([0, *map(len, lists)]), items)


def _never_alone(bounded: Sum) -> list[Need]:
    """As needs, since the kernel knows no such sum."""
    members = bounded.agents.tolist() if bounded.never_one else []
    return [Need(agent, [other for other in members if other != agent], 1) for agent in members]


class Walker:
    """Changes a plan a few agents at a time, towards keeping the rules or within them."""

    def __init__(self, school: School, rules: Sequence[Rule], plan: Array | None = None) -> None:
        """Rules that were loosened for a `plan` need that plan."""
        self.school, self.rules, count = school, rules, school.layout.agents
        # Wishes are granted until no more fit, so that a walk which keeps them can hardly move.
        self.is_tight = any(rule.part for rule in rules)
        sums = [total for rule in rules for total in rule.sums]
        needs = [need for rule in rules for need in rule.needs]
        needs += [
            need
            for bounded in sums
            for need in _never_alone(bounded)
            if plan is None or plan[need.agent] in bounded.groups
        ]
        lows = np.full((len(sums), school.groups), -(2**40))
        highs = -lows
        rows, weights, watching = ([list[int]() for _ in range(count)] for _ in range(3))
        for row, bounded in enumerate(sums):
            lows[row, bounded.groups], highs[row, bounded.groups] = bounded.low, bounded.high
            for agent, weight in zip(bounded.agents, bounded.weights, strict=True):
                rows[agent].append(row)
                weights[agent].append(weight)
        for number, need in enumerate(needs):
            for agent in (need.agent, *need.company):
                watching[agent].append(number)
        cell, partner = school.layout.agent_group.astype(np.int64), np.arange(count)
        bound = nx.Graph(
            (need.agent, other)
            for need in needs
            for other in need.company
            if need.wanted == len(need.company) and cell[need.agent] == cell[other]
        )
        for ring in map(sorted, nx.connected_components(bound)):
            partner[ring] = np.roll(ring, 1)
        friends = nx.empty_graph(count)
        friends.add_edges_from(
            (i, j) for i, named in enumerate(Friendships(school).friends) for j in named
        )
        self.bounds = Bounds(
            cell=cell,
            agent_starts=school.layout.agent_starts,
            group_starts=school.group_starts,
            rows=_packed(rows),
            weights=_packed(weights).items,
            lows=lows,
            highs=highs,
            needy=np.array([need.agent for need in needs], np.int64),
            company=_packed([need.company for need in needs]),
            wanted=np.array([need.wanted for need in needs], np.int64),
            watching=_packed(watching),
            partner=partner,
            friends=_packed([list(friends[agent]) for agent in range(count)]),
            home=school.home.astype(np.int64),
            most_moves=min(
                [count, *(rule.most_moves for rule in rules if rule.most_moves is not None)]
            ),
        )

    def _state(self, plan: Array) -> tuple[Walk, int]:
        bounds, plan = self.bounds, np.array(plan, np.int64)
        totals = np.zeros(bounds.lows.shape, np.int64)
        groups = np.repeat(plan, np.diff(bounds.rows.starts))
        np.add.at(totals, (bounds.rows.items, groups), bounds.weights)
        needs = np.repeat(np.arange(len(bounds.needy)), np.diff(bounds.company.starts))
        together = plan[bounds.company.items] == plan[bounds.needy[needs]]
        met = np.bincount(needs[together], minlength=len(bounds.needy))
        lacks = (bounds.wanted - met).clip(0)
        moved = self.school.moves(plan)
        breach = np.maximum(bounds.lows - totals, totals - bounds.highs).clip(0).sum()
        breach += UNIT * (lacks.sum() + max(moved - bounds.most_moves, 0))
        batch = np.empty((4 * len(plan), 3), np.int64)
        return Walk(plan, totals, lacks, np.array([moved], np.int64), batch), int(breach)

    def keeps_rules(self, plan: Array) -> bool:
        cells = np.searchsorted(self.school.group_starts, plan, "right") - 1
        return bool((cells == self.bounds.cell).all()) and not self._state(plan)[1]

    def walk(
        self,
        plan: Array,
        sweeps: int,
        heat: tuple[float, float],
        rng: np.random.Generator,
        sketch: Sketch = _NO_SKETCH,
        is_open: Array | None = None,
        rule_heat: tuple[float, float] = (0.0, 0.0),
    ) -> tuple[Array, float]:
        """So many proposals for each agent. Also gives the usual size of a change in the sketch."""
        walk, breach = self._state(plan)
        is_open = np.ones(self.school.groups, bool) if is_open is None else is_open
        steps, generator = sweeps * len(plan), generator_addresses(rng)
        _, size = anneal(
            self.bounds, sketch, walk, is_open, breach, steps, heat, rule_heat, generator
        )
        return walk.groups, size

    def dealt(self, rng: np.random.Generator) -> Array:
        """Groups of even size, with no other rule in mind."""
        cells = enumerate(self.school.layout.sizes)
        seats = (np.resize(rng.permutation(self.school.groups_of(k)), n) for k, n in cells)
        return np.concatenate([rng.permutation(of_cell) for of_cell in seats])

    def mended(
        self, plan: Array, rng: np.random.Generator, sweeps: Sequence[int] = (300, 3000)
    ) -> Array:
        """A plan near this one that keeps the rules, or the nearest to that which was found."""
        for count in sweeps:
            if not self.keeps_rules(plan):
                plan = self.walk(
                    plan, count, _SETTING_HEAT if self.is_tight else _MENDING_HEAT, rng
                )[0]
        return self.repaired(plan, rng) if self.is_tight else plan

    def repaired(self, plan: Array, rng: np.random.Generator) -> Array:
        """Mend the last few breaches. The solver does that best, unless the school is large."""
        if self.keeps_rules(plan):
            return plan
        if (placements := self.school.placements) <= MOST_PLACEMENTS:
            with contextlib.suppress(UndecidedError):
                effort = _EFFORT * math.ceil(placements / 500)
                near = nearest(Goal(self.school, self.rules), plan, effort)
                return plan if near is None else near
        return self.walk(plan, _GENTLE_SWEEPS, _GENTLE_HEAT, rng)[0]

    def usual_change(
        self, plan: Array, sketch: Sketch, rng: np.random.Generator, is_open: Array | None = None
    ) -> float:
        """Of the sketch, in one step."""
        trial = sketch._replace(odds=sketch.odds.copy())
        bending = (1e9, 1e9) if self.is_tight else (0.0, 0.0)
        return self.walk(plan, 10, _BLIND, rng, trial, is_open, bending)[1] or 1e-12

    def improved(
        self,
        plan: Array,
        sketch: Sketch,
        size: float,
        rng: np.random.Generator,
        is_open: Array | None = None,
    ) -> Array:
        """Lower the sketch, whose `usual_change` has this size, and keep the rules."""
        sketch = sketch._replace(odds=sketch.odds.copy())
        if not self.is_tight:
            return self.walk(plan, _SWEEPS, (size / 3, size / 300), rng, sketch, is_open)[0]
        bent = self.walk(
            plan, _BENT_SWEEPS, (size / 5, size / 8), rng, sketch, is_open, _BENDING_HEAT
        )[0]
        return bent if self.keeps_rules(bent := self.repaired(bent, rng)) else plan

    def random(self, fallback: Array, rng: np.random.Generator) -> Array:
        """A random deal is mended, or else `fallback` is taken, and a blind walk follows."""
        plan = self.mended(self.dealt(rng), rng, (200,) if self.is_tight else (200, 1000))
        return self.walk(plan if self.keeps_rules(plan) else fallback, 200, _BLIND, rng)[0]
