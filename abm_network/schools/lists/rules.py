"""The rules of [plan], in the few forms that the solver and the search both know."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm_network.data.formats.cells import cell_text
from abm_network.data.identity import group_key
from abm_network.data.labels import name_key
from abm_network.data.survey.sources import required_labels
from abm_network.errors import InputError, blaming, counted, listing, suggest
from abm_network.forecasting.roster import NEW_GROUP
from abm_network.kernels.annealing import UNIT
from abm_network.runtime.arrays import Array
from abm_network.schools.lists.keys import PlanKeys, RuleKeys
from abm_network.schools.lists.listed import id_lists, ids_in, open_table
from abm_network.schools.lists.school import NOWHERE, School

LOCKED = "locked"
FOR_SILENT = "keep_friends, for those who gave no answer"
SURE_FRIENDS, SURE_ADMIRERS = "keep_friends, by sure names", "keep_admirers, by sure names"
EVEN_ENOUGH = 0.05  # how far a group's mean may lie from its cell's, in sds
_FEW_NUMBERS, _MOST_LEVELS = 5, 30
_GIVE = 0, 1, 2, 3, 5, 8, 13, 21  # pupils by which a wish may be missed


class Sum(NamedTuple):
    """In each of some groups, the agents' weights add up to within bounds."""

    agents: Array
    weights: Array
    groups: range
    low: int
    high: int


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

    def pieces(self) -> Iterator["Rule"]:
        """What can be granted of a wish, one by one. Looser bounds make a near miss count."""
        empty = dataclasses.replace(self, sums=(), needs=(), most_moves=None)
        if self.given:
            yield self
            return
        for need in self.needs:
            for wanted in range(1, need.wanted + 1):
                yield dataclasses.replace(empty, needs=[need._replace(wanted=wanted)])
        for give in _GIVE:
            for bounded in self.sums:
                looser = bounded._replace(
                    low=bounded.low - UNIT * give, high=bounded.high + UNIT * give
                )
                yield dataclasses.replace(empty, sums=[looser])
            if self.most_moves is not None:
                yield dataclasses.replace(empty, most_moves=self.most_moves + give)

    def widened(self, factor: float) -> "Rule":
        bound = math.ceil(self.sums[0].high * factor)
        sums = [self.sums[0]._replace(low=-bound, high=bound)]
        return dataclasses.replace(self, sums=sums, slack=(self.slack or 0) * factor)

    def holds(self, plan: Array, school: School) -> bool:
        for agents, weights, groups, low, high in self.sums:
            totals = np.bincount(plan[agents], weights, len(school.names))[groups]
            if totals.min() < low or totals.max() > high:
                return False
        return (self.most_moves is None or school.moves(plan) <= self.most_moves) and all(
            (plan[list(company)] == plan[agent]).sum() >= wanted
            for agent, company, wanted in self.needs
        )


def _count(agents: Array, groups: range, low: int, high: int) -> Sum:
    return Sum(agents, np.full(len(agents), UNIT), groups, UNIT * low, UNIT * high)


def has_levels(values: Array) -> bool:
    """Whether a covariate is balanced by its counts, and not by its mean."""
    whole_numbers = values.dtype.kind in "fi" and not (values % 1).any()
    return values.dtype.kind not in "fi" or (
        whole_numbers and len(pd.unique(values)) <= _FEW_NUMBERS
    )


def _of_cell(school: School, keys: PlanKeys, part: RuleKeys, cell: int) -> Iterator[Rule]:
    data, groups = school.pool.after, school.groups_of(cell)
    agents = np.arange(data.layout.agents)[data.layout.agents_of(cell)]
    even, where = len(agents) / len(groups), (f" in {data.groups[cell]}" if keys.within else "")
    is_wished = any(wish.size for wish in keys.wishes)
    low, high = part.size or (
        (1, len(agents)) if is_wished else (math.floor(even), math.ceil(even))
    )
    words = f"size = [{low}, {high}]{'' if part.size else ' (the default)'}"
    words += f" for {counted(len(agents), 'agent')} in {counted(len(groups), 'group')}{where}"
    is_free = keys.max_moves is None and not keys.pinned and not keys.apart
    if part is keys and is_free and len(agents) >= 2 * len(groups):
        low = max(low, 2)  # leaving one child alone for certain can pay, since large classes thrive
    if part is keys or part.size:
        bounds = min(low, len(agents) + 1), min(high, len(agents))
        yield Rule("size", words, [_count(agents, groups, *bounds)])
    for name in part.balance:
        values, words = school.values(name)[agents], f"balance of {name}{where}"
        if has_levels(school.values(name)):
            codes, levels = pd.factorize(values)
            if len(levels) > _MOST_LEVELS and not school.is_class(name):
                raise InputError(f"balance: '{name}' has {len(levels)} levels. Merge some.")
            shares = np.bincount(codes) / len(groups)
            sums = [
                _count(agents[codes == k], groups, math.ceil(share - 1), math.floor(share + 1))
                for k, share in enumerate(shares)
            ]
            yield Rule(f"balance of {name}", words, sums)
        elif np.ptp(values):
            weights = np.round(UNIT * (values - values.mean()) / values.std()).astype(int)
            bound = math.ceil(UNIT * EVEN_ENOUGH * even)
            sums = [Sum(agents, weights, groups, -bound, bound)]
            yield Rule(f"balance of {name}", words, sums, slack=EVEN_ENOUGH)


def _company(school: School, key: str, ids: list[str]) -> Rule:
    agents, words = list(map(school.find, ids)), f"{key} = [{listing(ids)}]"
    if len(set(agents)) < max(len(agents), 2):
        raise InputError(f"[{listing(ids)}] needs two agents or more, each once.")
    if key == "apart":
        return Rule(
            key, words, [_count(np.array(agents), range(school.groups), 0, 1)], given=tuple(agents)
        )
    if len(set(school.layout.agent_group[agents])) > 1:
        words += ", whom `within` puts in different cells"
    return Rule(
        key, words, needs=[Need(agent, agents[:1], 1) for agent in agents[1:]], given=tuple(agents)
    )


def _pins(school: School, given: object, folder: Path) -> Iterator[Rule]:
    pins: list[tuple[object, object]]
    if isinstance(given, list | tuple):
        pins = [(agent_id, None) for agent_id in given]
    elif isinstance(given, Mapping) and "file" not in given:
        pins = list(given.items())
    else:
        table = open_table(given, folder, ["id", NEW_GROUP], True)
        groups = required_labels(table, table.require(NEW_GROUP))
        pins = list(zip(ids_in(school, table), groups, strict=True))
        if locked := table.find(LOCKED):  # lists that the staff's page saved
            pins = list(
                itertools.compress(
                    pins,
                    [
                        name_key(code) not in ("", "no", "0", "false")
                        for code in table.codes(locked)
                    ],
                )
            )
    names = school.names[: school.groups]
    for given_id, name in pins:
        agent, keys = school.find(given_id), list(map(group_key, names))
        if name is not None and group_key(cell_text(name)) not in keys:
            raise InputError(f"the plan has no group '{name}'. {suggest(name, names)}")
        group = school.home[agent] if name is None else keys.index(group_key(cell_text(name)))
        if group == NOWHERE:
            raise InputError(
                f"'{given_id}' has no group to stay in. Write {{ {given_id} = \"...\" }}."
            )
        words = f"pinned = {{ {given_id} = {names[group]} }}"
        if group not in school.groups_of(school.layout.agent_group[agent]):
            words += ", a group of another cell of `within`"
        yield Rule(
            "pinned",
            words,
            [_count(np.array([agent]), range(group, group + 1), 1, 1)],
            given=(agent, names[group]),
        )


def named_friends(school: School) -> list[Array]:
    """Whom each agent named at the last wave, among those of their cell who are to be placed."""
    layout, named = school.layout, school.pool.carry(school.pool.before.links[0]) > 0
    return np.split(layout.receiver[named], layout.sum_by_sender(named).cumsum()[:-1])


def _keeping(school: School, part: RuleKeys) -> Iterator[Rule]:
    """The rules on friends. Each is followed by the wishes that go with it."""
    friends = named_friends(school)
    admirers = [list[int]() for _ in friends]
    for agent, named in enumerate(friends):
        for friend in named:
            admirers[friend].append(agent)

    def rule(key: str, companies: Iterable[Sequence[int]], wanted: int, is_wish: bool) -> Rule:
        needs = [
            Need(k, company, min(wanted, len(company)))
            for k, company in enumerate(companies)
            if len(company)
        ]
        return Rule(key, f"{key} = {wanted}", needs=needs, is_wish=is_wish)

    doubtful = school.doubtful
    if part.keep_friends:
        yield rule(
            "keep_friends", [chosen.tolist() for chosen in friends], part.keep_friends, False
        )
        yield rule(
            FOR_SILENT,
            (choosers * int(school.silent[k]) for k, choosers in enumerate(admirers)),
            1,
            True,
        )
        if doubtful:
            sure = (
                [j for j in chosen.tolist() if (i, j) not in doubtful]
                for i, chosen in enumerate(friends)
            )
            yield rule(SURE_FRIENDS, sure, 1, True)
    if part.keep_admirers:
        yield rule("keep_admirers", admirers, part.keep_admirers, False)
        if doubtful:
            sure = (
                [i for i in choosers if (i, j) not in doubtful]
                for j, choosers in enumerate(admirers)
            )
            yield rule(SURE_ADMIRERS, sure, 1, True)


def _of_part(school: School, keys: PlanKeys, part: RuleKeys, folder: Path) -> Iterator[Rule]:
    for cell in range(school.layout.groups):
        yield from _of_cell(school, keys, part, cell)
    for key in ("apart", "together"):
        with blaming(key):
            lists = id_lists(school, getattr(part, key), folder)
            # Two pupils who each wish to avoid the other are one pair.
            distinct = (
                {frozenset(ids): ids for ids in lists}.values() if part is not keys else lists
            )
            yield from [_company(school, key, ids) for ids in distinct]
    with blaming("pinned"):
        yield from list(_pins(school, part.pinned, folder))
    yield from _keeping(school, part)
    if part.max_moves is not None:
        yield Rule("max_moves", f"max_moves = {part.max_moves}", most_moves=part.max_moves)


def read_rules(school: School, keys: PlanKeys, folder: Path) -> list[Rule]:
    """Those that must hold, and the wishes in their order."""
    rules = []
    for number, part in enumerate(keys.parts):
        with blaming(f"wish {number}") if number else contextlib.nullcontext():
            rules += [
                dataclasses.replace(rule, part=number, is_wish=rule.is_wish or number > 0)
                for rule in _of_part(school, keys, part, folder)
            ]
    return rules
