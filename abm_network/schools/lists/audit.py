"""Checking finished class lists against the rules.

It works from the lists, the keys and the survey, and shares no code with the search. So a fault
in how a rule was put to the search shows here.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm_network.data.contents import background
from abm_network.data.formats.cells import cell_text
from abm_network.errors import counted, listing
from abm_network.runtime.arrays import Array
from abm_network.schools.lists.checks import Breach, Check, Company, Places, Total
from abm_network.schools.lists.keys import PlanKeys, RuleKeys
from abm_network.schools.lists.rules import (
    FOR_SILENT,
    SURE_ADMIRERS,
    SURE_FRIENDS,
    Rule,
    has_levels,
)
from abm_network.schools.lists.school import NOWHERE, School

_ROUNDING = 0.01  # in sds: the search works in whole numbers
_GONE = "named only friends who have left, or who must be in other classes"
DROPPED = "named friends only in other groups, and those nominations were dropped"


class Finding(NamedTuple):
    """One rule. `how` names nobody, and the rest may."""

    rule: str
    how: str
    checks: Sequence[Check]
    is_wish: bool = False
    uncovered: Sequence[Breach] = ()  # those for whom the rule could do nothing
    breaches: Sequence[Breach] = ()
    aim: str = ""  # what it asks, if `how` says only what came of it

    @property
    def dropped(self) -> int:
        return sum(text.endswith(DROPPED) for text, _ in self.uncovered)


def audit(school: School, keys: PlanKeys, rules: Sequence[Rule], plan: Array) -> list[Finding]:
    """Of `rules` it takes only what the user listed, and how far a balance had to widen."""
    findings = []
    for number, part in enumerate(keys.parts):
        own = [rule for rule in rules if rule.part == number]
        for finding in _of_part(school, keys, part, own, plan):
            breaches = [
                breach for check in finding.checks for breach in check.breaches(plan, school.names)
            ]
            name = (f"wish {number}: " if number > 0 else "") + finding.rule
            is_wish = finding.is_wish or number > 0
            findings.append(finding._replace(rule=name, is_wish=is_wish, breaches=breaches))
    return findings


def _of_part(
    school: School, keys: PlanKeys, part: RuleKeys, rules: list[Rule], plan: Array
) -> Iterator[Finding]:
    if part is keys or part.size:
        yield _sizes(school, part.size, any(wish.size for wish in keys.wishes), part is keys, plan)
    for name in dict.fromkeys(part.balance):
        slacks = (rule.slack or 0 for rule in rules if rule.key == f"balance of {name}")
        yield _balance(school, name, max(slacks, default=0), plan)
    yield from _listed(school, rules)
    yield from _friends(school, part)
    if part.max_moves is not None:
        agents = np.flatnonzero(school.home != NOWHERE)
        how = f"{(plan != school.home)[agents].sum()} move, of at most {part.max_moves}"
        words = f"More than {part.max_moves} pupils change class"
        homes = school.home[agents, None].tolist()
        check = Places(agents.tolist(), homes, part.max_moves, words)
        yield Finding("max_moves", how, [check], aim=f"at most {part.max_moves} move")


def _cells(school: School) -> Iterator[tuple[list[int], list[int]]]:
    """Each one's agents and classes."""
    for cell in range(school.layout.groups):
        yield (
            np.flatnonzero(school.layout.agent_group == cell).tolist(),
            list(school.groups_of(cell)),
        )


def _between(low: int, high: int) -> str:
    return f"should have {low}" + (f" to {high}" if high > low else "")


def _sizes(
    school: School, size: tuple[int, int] | None, is_wished: bool, with_cells: bool, plan: Array
) -> Finding:
    checks, everyone = list[Check](), list(range(len(plan)))
    for agents, classes in _cells(school):
        even = len(agents) / len(classes)
        low, high = size or ((1, len(agents)) if is_wished else (math.floor(even), math.ceil(even)))
        words = f"pupils, and {_between(low, high)}"
        checks.append(Total(everyone, [1] * len(plan), classes, low, high, words))
        for agent in agents if with_cells and school.layout.groups > 1 else ():
            allowed = listing(school.names[group] for group in classes)
            words = f"{school.labels[agent]} must be in one of {allowed}"
            checks.append(Places([agent], [classes], 0, words))
    sizes = np.bincount(plan, minlength=school.groups)
    how = "groups of " + " to ".join(map(str, sorted({min(sizes), max(sizes)})))
    return Finding(
        "size", how, checks, aim=f"groups of {size[0]} to {size[1]}" if size else "even sizes"
    )


def _balance(school: School, name: str, slack: float, plan: Array) -> Finding:
    checks, furthest, by_level = list[Check](), 0.0, has_levels(school.values(name))
    for agents, classes in _cells(school):
        values = pd.Series(school.values(name)[agents], agents)
        if by_level:
            for level, members in values.groupby(values):
                share = len(members) / len(classes)
                low, high = max(math.ceil(share - 1), 0), math.floor(share + 1)
                words = f"with {name} = {cell_text(level)}, and {_between(low, high)}"
                checks.append(
                    Total(members.index.tolist(), [1] * len(members), classes, low, high, words)
                )
        elif spread := values.std(ddof=0):
            gaps, bound = (
                (values - values.mean()) / spread,
                (slack + _ROUNDING) * len(agents) / len(classes),
            )
            words = f"is too far from the average in {name}"
            checks.append(Total(agents, gaps.tolist(), classes, -bound, bound, words, False))
            furthest = max(furthest, gaps.groupby(plan[agents]).mean().abs().max())
    how = f"each mean within about {furthest:.2g} sd of the whole"
    how = "each level within one pupil of its even share" if by_level else how
    return Finding(f"balance of {name}", how, checks, aim=how if by_level else "even means")


def _listed(school: School, rules: Sequence[Rule]) -> Iterator[Finding]:
    meanings = {"apart": "lists of pupils kept apart", "together": "lists of pupils kept together"}
    for key, how in (meanings | {"pinned": "pupils in a set group"}).items():
        lists: list[Any] = [rule.given for rule in rules if rule.key == key]
        checks, called = list[Check](), school.labels
        for given in lists:
            if key == "pinned":
                words = f"{called[given[0]]} should be in {given[1]}"
                checks.append(Places([given[0]], [[school.names.index(given[1])]], 0, words))
                continue
            pairs = (
                itertools.combinations(given, 2) if key == "apart" else itertools.pairwise(given)
            )
            for one, other in pairs:
                words, shared = (
                    f"{called[one]} and {called[other]} should be {key}",
                    int(key != "apart"),
                )
                checks.append(Company(int(one), [int(other)], shared, shared, words))
        if lists:
            yield Finding(key, f"{how}: {len(lists)}", checks)


def _keeps(school: School, links: pd.DataFrame, side: str, wanted: int, whom: str) -> list[Check]:
    """Each agent on one `side` of these links keeps so many of those on the other."""
    checks = list[Check]()
    other_side = links.drop(columns=side).iloc[:, 0].to_numpy()
    for agent in np.unique(links[side]).tolist():
        others = other_side[links[side] == agent].tolist()
        least = min(wanted, len(others))
        few = "none" if least == 1 else f"fewer than {least}"
        words = f"{school.labels[agent]} is with {few} of {whom}"
        checks.append(Company(agent, others, least, len(others), words))
    return checks


def _friends(school: School, part: RuleKeys) -> Iterator[Finding]:
    cells, links = (
        school.layout.agent_group,
        pd.DataFrame(np.transpose(school.choices), columns=["from", "to"]),
    )
    links = links[cells[links["from"]] == cells[links["to"]]]
    sure = links.loc[[pair not in school.doubtful for pair in links.itertuples(index=False)]]
    named, admirers = "the friends whom they named", "the pupils who named them"
    if wanted := part.keep_friends:
        checks = _keeps(school, links, "from", wanted, named)
        uncovered = _uncovered(school, set(links["from"]))
        how = (
            f"{counted(len(checks), 'pupil keeps', 'pupils each keep')} {wanted} of {named}, or "
            "all if they named fewer"
        )
        finding = Finding("keep_friends", how, checks, uncovered=uncovered)
        if lost := len(uncovered) - finding.dropped:
            how += (
                f". For {lost} more it could not hold, since their friends left or are in other "
                "cells"
            )
        if finding.dropped:
            how += f". It could not cover {finding.dropped} who {DROPPED}"
        yield finding._replace(how=how)
        if checks := _keeps(school, links[school.silent[links["to"]]], "to", 1, admirers):
            yield Finding(
                FOR_SILENT,
                f"{counted(len(checks), 'pupil keeps', 'pupils each keep')} one of {admirers}",
                checks,
                True,
            )
        if school.doubtful:
            checks = _keeps(school, sure, "from", 1, "the friends whose names are sure")
            yield Finding(
                SURE_FRIENDS,
                f"{counted(len(checks), 'pupil keeps', 'pupils each keep')} such a friend",
                checks,
                True,
            )
    if wanted := part.keep_admirers:
        checks = _keeps(school, links, "to", wanted, admirers)
        how = (
            f"{counted(len(checks), 'pupil keeps', 'pupils each keep')} {wanted} of {admirers}, or "
            "all if there are fewer"
        )
        yield Finding("keep_admirers", how, checks)
        if school.doubtful:
            checks = _keeps(school, sure, "to", 1, "the pupils who surely named them")
            yield Finding(
                SURE_ADMIRERS,
                f"{counted(len(checks), 'pupil keeps', 'pupils each keep')} such a pupil",
                checks,
                True,
            )


def _uncovered(school: School, covered: set[int]) -> list[Breach]:
    survey, places = school.pool.before, school.pool.places
    outside = survey.agents.index.isin(
        background(survey).named_outside[0] if background(survey).named_outside else ()
    )
    named = survey.layout.sum_by_sender(survey.links[0] > 0) > 0
    return [
        Breach(f"{school.labels[agent]} {DROPPED if outside[place] else _GONE}", [agent])
        for agent, place in enumerate(places)
        if place >= 0 and agent not in covered and (outside[place] or named[place])
    ]
