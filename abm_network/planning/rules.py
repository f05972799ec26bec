"""The rules of [plan], in the few forms that the solver and the search both know."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm_network.data.formats.cells import HEADER_SEARCH, cell_text, is_blank
from abm_network.data.formats.tables import Table
from abm_network.data.identity import group_key
from abm_network.data.labels import by_distinct, label_key, name_key
from abm_network.data.notes import notify_notes
from abm_network.data.survey.keys import DataKeys
from abm_network.data.survey.sources import Reading, required_labels
from abm_network.errors import InputError, blaming, listing, notify, suggest
from abm_network.forecasting.roster import NEW_GROUP
from abm_network.kernels.annealing import UNIT
from abm_network.planning.keys import PlanKeys
from abm_network.planning.school import NOWHERE, School
from abm_network.runtime.arrays import Array

EVEN_ENOUGH = 0.05  # how far a group's mean may lie from its cell's, in sds
_FEW_NUMBERS, _MOST_LEVELS = 5, 30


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


def _of_cell(school: School, keys: PlanKeys, cell: int) -> Iterator[Rule]:
    data, groups = school.pool.after, school.groups_of(cell)
    agents = np.arange(data.layout.agents)[data.layout.agents_of(cell)]
    even, where = len(agents) / len(groups), f" in {data.groups[cell]}" * bool(keys.within)
    low, high = keys.size or (math.floor(even), math.ceil(even))
    words = f"size = [{low}, {high}]{'' if keys.size else ' (the default)'}"
    words += f" for {len(agents)} agents in {len(groups)} groups{where}"
    is_free = keys.max_moves is None and not keys.pinned and not keys.apart
    if is_free and len(agents) >= 2 * len(groups):
        low = max(low, 2)  # leaving one child alone for certain can pay, since large classes thrive
    yield Rule(
        "size", words, [_count(agents, groups, min(low, len(agents) + 1), min(high, len(agents)))]
    )
    for name in keys.balance:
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


def _table(given: object, folder: Path, columns: list[str], nodes: bool) -> Table:
    keys = DataKeys.checked({"agents": given})
    reading = Reading(keys, folder)
    table = reading.open(next(reading.expand(keys.agents[0])), columns, nodes=nodes)
    reading.note("no rows", not len(table.cells), f"{table.name} has no rows, so it sets no rule.")
    notify_notes(reading.notes)
    return table


def _ids(school: School, table: Table) -> Array:
    ids = required_labels(table, table.require("id"))
    if not school.ids_repeat or not (group := table.find("group")):
        return ids
    return required_labels(table, group) + "/" + ids


def _lists(school: School, given: object, folder: Path) -> list[list[str]]:
    """From lists of ids, or from a table: `source` and `target`, `id` and `set`, or bare rows."""
    if isinstance(given, list | tuple):
        if not all(isinstance(listed, list | tuple) for listed in given):
            raise InputError('give lists of ids, as in [["p1", "p2"], ["p3", "p4"]], or a file.')
        return [list(map(cell_text, listed)) for listed in given]
    if (table := _table(given, folder, ["source", "target"], False)).header:
        pairs = [required_labels(table, table.require(column)) for column in ("source", "target")]
        return list(map(list, zip(*pairs, strict=True)))
    if any({"id", "set"} <= set(map(name_key, row)) for row in table.cells[:HEADER_SEARCH]):
        table = _table(given, folder, ["id", "set"], True)
        sets = by_distinct(required_labels(table, table.require("set")), label_key)
        return [list(_ids(school, table)[sets == label]) for label in pd.unique(sets)]
    rows = [list(row[~is_blank(row)]) for row in table.cells]
    if not any(map(school.roster.rows_called, rows[0])) and len(rows) > 1:
        notify(f"{table.name}: its first row has no agent's id, and was taken as a header.")
        return rows[1:]
    return rows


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
        table = _table(given, folder, ["id", NEW_GROUP], True)
        groups = required_labels(table, table.require(NEW_GROUP))
        pins = list(zip(_ids(school, table), groups, strict=True))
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


def read_rules(school: School, keys: PlanKeys, folder: Path) -> list[Rule]:
    rules = [rule for cell in range(school.layout.groups) for rule in _of_cell(school, keys, cell)]
    for key in ("apart", "together"):
        with blaming(key):
            rules += [
                _company(school, key, ids) for ids in _lists(school, getattr(keys, key), folder)
            ]
    with blaming("pinned"):
        rules += _pins(school, keys.pinned, folder)
    if keys.keep_friends:
        needs = [
            Need(agent, friends.tolist(), min(keys.keep_friends, len(friends)))
            for agent, friends in enumerate(named_friends(school))
            if len(friends)
        ]
        rules.append(Rule("keep_friends", f"keep_friends = {keys.keep_friends}", needs=needs))
    if keys.max_moves is not None:
        rules.append(Rule("max_moves", f"max_moves = {keys.max_moves}", most_moves=keys.max_moves))
    return rules
