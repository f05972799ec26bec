"""The three forms in which finished class lists are checked. staff.js reads the same three."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from abm_network.runtime.arrays import Array


class Breach(NamedTuple):
    """One way in which class lists miss a rule, and the agents whom it concerns."""

    text: str
    agents: Sequence[int] = ()


class Total(NamedTuple):
    """In each of some classes, the agents' weights add up to within bounds."""

    agents: list[int]
    weights: list[float]
    classes: list[int]
    low: float
    high: float
    words: str  # they follow the class's name, and if `is_count` the total
    is_count: bool = True
    never_one: bool = False  # whether a total of 1 is a breach too
    is_personal: bool = False  # whether a breach concerns each of its agents in that class

    def breaches(self, plan: Array, names: Sequence[str]) -> Iterator[Breach]:
        totals = dict.fromkeys(self.classes, 0.0)
        for agent, weight in zip(self.agents, self.weights, strict=True):
            if plan[agent] in totals:
                totals[plan[agent]] += weight
        for group, total in totals.items():
            if not self.low <= total <= self.high or (self.never_one and total == 1):
                count = f"has {total:.0f} " if self.is_count else ""
                there = [
                    agent for agent in self.agents if self.is_personal and plan[agent] == group
                ]
                yield Breach(f"{names[group]} {count}{self.words}", there)


class Company(NamedTuple):
    """An agent shares a class with from `low` to `high` of some others."""

    agent: int
    others: list[int]
    low: int
    high: int
    words: str
    is_shared: bool = False  # whether a breach concerns the others too

    def breaches(self, plan: Array, names: Sequence[str]) -> Iterator[Breach]:
        if not self.low <= (plan[self.others] == plan[self.agent]).sum() <= self.high:
            yield Breach(self.words, [self.agent, *(self.others if self.is_shared else ())])


class Places(NamedTuple):
    """At most `high` of some agents are outside the classes that each is allowed."""

    agents: list[int]
    allowed: list[list[int]]
    high: int
    words: str

    def breaches(self, plan: Array, names: Sequence[str]) -> Iterator[Breach]:
        pairs = zip(self.agents, self.allowed, strict=True)
        if sum(plan[agent] not in allowed for agent, allowed in pairs) > self.high:
            yield Breach(self.words, self.agents if len(self.agents) == 1 else ())


Check = Total | Company | Places
