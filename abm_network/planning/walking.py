"""Walks among the plans that keep the rules: to mend one, to draw one, or to improve one."""

from collections.abc import Sequence

import networkx as nx
import numpy as np

from abm_network.kernels.annealing import UNIT, Bounds, Lists, Sketch, Walk, anneal
from abm_network.kernels.native.memory import generator_addresses
from abm_network.planning.rules import Rule, named_friends
from abm_network.planning.school import School
from abm_network.runtime.arrays import Array

_NO_SKETCH = Sketch(np.empty(0, np.int64), np.empty(0), *[np.empty((0, 0))] * 3)
_MENDING_HEAT = 0.3 * UNIT, 0.03 * UNIT
_BLIND = np.inf, np.inf


def _packed(lists: Sequence[Sequence[int] | Array]) -> Lists:
    items = np.concatenate([np.empty(0), *lists]).astype(np.int64)
    return Lists(np.cumsum([0, *map(len, lists)]), items)


class Walker:
    """Changes a plan a few agents at a time, towards keeping the rules or within them."""

    def __init__(self, school: School, rules: Sequence[Rule]) -> None:
        self.school, count = school, school.layout.agents
        sums = [total for rule in rules for total in rule.sums]
        needs = [need for rule in rules for need in rule.needs]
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
            (i, j) for i, named in enumerate(named_friends(school)) for j in named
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
    ) -> tuple[Array, float]:
        """So many proposals for each agent. Also gives the usual size of a change in the sketch."""
        walk, breach = self._state(plan)
        is_open = np.ones(self.school.groups, bool) if is_open is None else is_open
        steps, generator = sweeps * len(plan), generator_addresses(rng)
        _, size = anneal(self.bounds, sketch, walk, is_open, breach, steps, heat, generator)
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
                plan = self.walk(plan, count, _MENDING_HEAT, rng)[0]
        return plan

    def random(self, fallback: Array, rng: np.random.Generator) -> Array:
        """A random deal is mended, or else `fallback` is taken, and a blind walk follows."""
        plan = self.mended(self.dealt(rng), rng, (200, 1000))
        return self.walk(plan if self.keeps_rules(plan) else fallback, 200, _BLIND, rng)[0]
