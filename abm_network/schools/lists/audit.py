"""Checking finished class lists against the rules.

It works from the lists, the keys and the survey, and shares no code with the search. So a fault
in how a rule was put to the search shows here.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from abm_network.data.contents import background
from abm_network.data.formats.cells import cell_text
from abm_network.errors import counted, listing
from abm_network.runtime.arrays import Array
from abm_network.schools.lists.bounds import Rule
from abm_network.schools.lists.checks import Breach, Check, Company, Places, Total
from abm_network.schools.lists.friendships import FOR_SILENT, SURE_ADMIRERS, SURE_FRIENDS
from abm_network.schools.lists.keys import EVERY_CLASS, ListKeys, RuleKeys
from abm_network.schools.lists.rules import has_levels
from abm_network.schools.lists.school import NOWHERE, School
from abm_network.schools.lists.sizes import SLIGHT, evenest_sizes, sizes_by_group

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
    binds: Sequence[tuple[int, str]] = ()  # each agent whom it picks out, and what it asks of them
    part: int = 0  # its place among the keys' `parts`

    @property
    def dropped(self) -> int:
        return sum(text.endswith(DROPPED) for text, _ in self.uncovered)


def audit(school: School, keys: ListKeys, rules: Sequence[Rule], plan: Array) -> list[Finding]:
    """Of `rules` it takes only whom the user picked out, and how far a balance had to widen."""
    findings = []
    for number, part in enumerate(keys.parts):
        own = [rule for rule in rules if rule.part == number]
        for finding in _of_part(school, keys, part, own, plan):
            breaches = [
                breach for check in finding.checks for breach in check.breaches(plan, school.names)
            ]
            name = (f"wish {number}: " if number > 0 else "") + finding.rule
            is_wish = finding.is_wish or number > 0
            findings.append(
                finding._replace(rule=name, is_wish=is_wish, breaches=breaches, part=number)
            )
    return findings


def _of_part(
    school: School, keys: ListKeys, part: RuleKeys, rules: list[Rule], plan: Array
) -> Iterator[Finding]:
    if part is keys or part.size:
        yield _sizes(school, keys, part, plan)
    for name in dict.fromkeys(part.balance):
        slacks = (rule.slack or 0 for rule in rules if rule.key == f"balance of {name}")
        yield _balance(school, keys, name, max(slacks, default=0), plan)
    for name in dict.fromkeys(part.never_alone):
        yield _never_alone(school, name)
    yield from _listed(school, rules)
    yield from _by_condition(school, part, rules)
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


def _sizes(school: School, keys: ListKeys, part: RuleKeys, plan: Array) -> Finding:
    checks, everyone = list[Check](), list(range(len(plan)))
    is_open = not part.size and any(wish.size for wish in keys.wishes)
    for cell, (agents, classes) in enumerate(_cells(school)):
        by_size: dict[tuple[int, int], list[int]] = {}
        for group, size in sizes_by_group(school, part.size, cell).items():
            by_size.setdefault((1, len(agents)) if is_open else size, []).append(group)
        for size, groups in by_size.items():
            words = f"pupils, and {_between(*size)}"
            checks.append(Total(everyone, [1] * len(plan), groups, *size, words))
        for agent in agents if part is keys and school.layout.groups > 1 else ():
            allowed = listing(school.names[group] for group in classes)
            words = f"{school.labels[agent]} must be in one of {allowed}"
            checks.append(Places([agent], [classes], 0, words))
    sizes, aim = np.bincount(plan, minlength=school.groups), "even sizes"
    if EVERY_CLASS in part.size:
        aim = "groups of {} to {}".format(*part.size[EVERY_CLASS])
    elif part.size:
        aim = "each group at its own size"
    how = "groups of " + " to ".join(map(str, sorted({min(sizes), max(sizes)})))
    return Finding("size", how, checks, aim=aim)


def _even_shares(members: list[int], kind: str, sizes: "pd.Series[float]") -> Iterator[Check]:
    """`sizes` are the classes' relative sizes."""
    shares = len(members) * sizes / sizes.sum()
    if (shares - shares.mean()).abs().max() < SLIGHT:
        shares[:] = len(members) / len(sizes)
    for share, alike in shares.groupby(shares):
        low, high = math.floor(float(share)), math.ceil(float(share))
        words = f"with {kind}, and {_between(low, high)}"
        yield Total(members, [1] * len(members), alike.index.tolist(), low, high, words)


def _balance(school: School, keys: ListKeys, name: str, slack: float, plan: Array) -> Finding:
    checks, furthest, by_level = list[Check](), 0.0, has_levels(school.values(name))
    for cell, (agents, classes) in enumerate(_cells(school)):
        values = pd.Series(school.values(name)[agents], agents)
        if by_level:
            sizes = pd.Series(evenest_sizes(school, keys, cell), classes, float)
            for level, members in values.groupby(values):
                checks += _even_shares(
                    members.index.tolist(), f"{name} = {cell_text(level)}", sizes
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
    how = "each level spread as evenly as whole pupils allow" if by_level else how
    return Finding(f"balance of {name}", how, checks, aim=how if by_level else "even means")


def _never_alone(school: School, name: str) -> Finding:
    checks, uncovered = list[Check](), []
    for agents, classes in _cells(school):
        values = pd.Series(school.values(name)[agents], agents)
        for level, members in values.groupby(values):
            kind, those = f"{name} = {cell_text(level)}", members.index.tolist()
            if len(those) == 1:
                text = f"{school.labels[those[0]]} is the only one with {kind} in any class"
                uncovered.append(Breach(text, those))
                continue
            words = f"with {kind}, and should have none or at least two"
            total = Total(those, [1] * len(those), classes, 0, len(those), words)
            checks.append(total._replace(never_one=True, is_personal=True))
    how = "no class has just one of a kind"
    how += ", but for those of whom there is only one" if uncovered else ""
    return Finding(f"never_alone in {name}", how, checks, uncovered=uncovered)


def _listed(school: School, rules: Sequence[Rule]) -> Iterator[Finding]:
    called = school.labels
    for key, relation in (("apart", "apart from"), ("together", "with")):
        lists: list[Any] = [rule.given for rule in rules if rule.key == key]
        checks, shared = list[Check](), int(key == "together")
        for given in lists:
            for one, other in (
                itertools.pairwise(given) if shared else itertools.combinations(given, 2)
            ):
                words = f"{called[one]} and {called[other]} should be {key}"
                checks.append(
                    Company(int(one), [int(other)], shared, shared, words, is_shared=True)
                )
        pairs = (pair for given in lists for pair in itertools.permutations(given, 2))
        binds = [(int(one), f"{relation} {called[other]}") for one, other in pairs]
        if lists:
            yield Finding(key, f"lists of pupils kept {key}: {len(lists)}", checks, binds=binds)
    pins: list[Any] = [rule.given for rule in rules if rule.key == "pinned"]
    if pins:
        checks = [
            Places([agent], [[school.names.index(name)]], 0, f"{called[agent]} should be in {name}")
            for agent, name in pins
        ]
        binds = [(agent, f"pinned to {name}") for agent, name in pins]
        yield Finding("pinned", f"pupils in a set group: {len(pins)}", checks, binds=binds)


def _by_condition(school: School, part: RuleKeys, rules: Sequence[Rule]) -> Iterator[Finding]:
    def picked_by(key: str) -> list[Any]:
        return [rule.given for rule in rules if rule.key == key]

    everywhere, checks, binds = list(range(school.groups)), list[Check](), []
    for entry, (agents, _) in zip(part.allowed, picked_by("allowed"), strict=True):
        named = [school.group_called(name) for name in entry.groups + entry.not_groups]
        classes = named if entry.groups else sorted({*everywhere} - {*named})
        where = (
            f"{'only' if entry.groups else 'never'} in {listing(school.names[k] for k in named)}"
        )
        for agent in agents:
            checks.append(
                Places([agent], [classes], 0, f"{school.labels[agent]} should be {where}")
            )
            binds.append((agent, where))
    if part.allowed:
        yield Finding("allowed", "pupils only in the groups allowed to them", checks, binds=binds)
    checks, binds = [], []
    for cap, (agents, who) in zip(part.at_most, picked_by("at_most"), strict=True):
        words = f"with {who}, and should have at most {cap.count}"
        total = Total(agents, [1] * len(agents), everywhere, 0, cap.count, words)
        checks.append(total._replace(is_personal=True))
        binds += [(agent, f"at most {cap.count} with {who}") for agent in agents]
    if part.at_most:
        yield Finding("at_most", "no group over its limit for any kind", checks, binds=binds)


def _cliques(school: School, links: pd.DataFrame, most: int) -> Finding:
    checks, everywhere = list[Check](), list(range(school.groups))
    for clique in sorted(map(sorted, nx.find_cliques(nx.Graph(links.to_numpy().tolist())))):
        if len(clique) > most:
            words = f"of {listing(school.labels[clique])}, and should have at most {most}"
            total = Total(clique, [1] * len(clique), everywhere, 0, most, words)
            checks.append(total._replace(is_personal=True))
    how = f"no class has more than {most} of any of {counted(len(checks), 'larger clique')}"
    return Finding("max_clique", how, checks)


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
    if wanted := part.keep_mutual:
        returned = links.merge(links.rename(columns={"from": "to", "to": "from"}))
        checks = _keeps(school, returned, "from", wanted, "the friends who named them back")
        how = f"{counted(len(checks), 'pupil keeps', 'pupils each keep')} {wanted} of the friends"
        yield Finding(
            "keep_mutual", f"{how} who named them back, or all if there are fewer", checks
        )
    if part.max_clique:
        yield _cliques(school, links, part.max_clique)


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
