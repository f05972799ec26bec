"""From the keys of [plan] to rules."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from abm_network.data.formats.cells import cell_text
from abm_network.data.labels import name_key
from abm_network.data.survey.sources import required_labels
from abm_network.errors import InputError, blaming, counted, listing
from abm_network.forecasting.roster import NEW_GROUP
from abm_network.kernels.annealing import UNIT
from abm_network.policies.moves import Condition
from abm_network.runtime.arrays import Array
from abm_network.schools.lists.bounds import Need, Rule, Sum, count
from abm_network.schools.lists.friendships import Friendships
from abm_network.schools.lists.keys import EVERY_CLASS, WHO, ListKeys, RuleKeys
from abm_network.schools.lists.listed import id_lists, ids_in, locked_rows, open_table
from abm_network.schools.lists.school import NOWHERE, School
from abm_network.schools.lists.sizes import SLIGHT, evenest_sizes, sizes_by_group

EVEN_ENOUGH = 0.05  # how far a group's mean may lie from its cell's, in sds
_FEW_NUMBERS, _MOST_LEVELS = 5, 30


def has_levels(values: Array) -> bool:
    """Whether a covariate is balanced by its counts, and not by its mean."""
    whole_numbers = values.dtype.kind in "fi" and not (values % 1).any()
    return values.dtype.kind not in "fi" or (
        whole_numbers and len(pd.unique(values)) <= _FEW_NUMBERS
    )


def _counts(agents: Array, bounds: Mapping[int, tuple[int, int]], about: str = "") -> list[Sum]:
    """From each group's bounds. Groups with the same share a sum."""
    return [
        count(agents, [group for group in bounds if bounds[group] == each], *each, about)
        for each in dict.fromkeys(bounds.values())
    ]


class _Cell:
    """The rules that hold for each cell by itself."""

    def __init__(self, school: School, keys: ListKeys, cell: int) -> None:
        self.school, self.keys, self.cell, self.groups = school, keys, cell, school.groups_of(cell)
        self.agents = np.arange(school.layout.agents)[school.layout.agents_of(cell)]
        self.where = f" in {school.pool.after.groups[cell]}" if keys.within else ""

    def rules(self, part: RuleKeys) -> Iterator[Rule]:
        if part is self.keys or part.size:
            yield self._size(part)
        for name in part.balance:
            if has_levels(self.school.values(name)):
                yield self._even_levels(name)
            elif np.ptp(self.school.values(name)[self.agents]):
                yield self._even_means(name)
        for name in part.never_alone:
            sums = [
                count(members, self.groups, 0, len(members), about)._replace(never_one=True)
                for about, members in self._by_level(name).items()
                if len(members) > 1
            ]
            yield Rule(f"never_alone in {name}", f"never_alone = {name}{self.where}", sums)

    def _size(self, part: RuleKeys) -> Rule:
        keys, agents = self.keys, len(self.agents)
        bounds = sizes_by_group(self.school, part.size, self.cell)
        if not part.size and any(wish.size for wish in keys.wishes):
            bounds = dict.fromkeys(self.groups, (1, agents))
        words = f"size = {list(bounds[self.groups[0]])}{'' if part.size else ' (the default)'}"
        if part.size and EVERY_CLASS not in part.size:
            each = (f"{self.school.names[group]} = {list(size)}" for group, size in bounds.items())
            words = f"size = {{ {listing(each)} }}"
        words += f" for {counted(agents, 'agent')} in {counted(len(bounds), 'group')}{self.where}"
        is_free = part is keys and keys.max_moves is None and not (keys.pinned or keys.apart)
        # Leaving one child alone for certain can pay, since large classes thrive.
        least = 2 if is_free and agents >= 2 * len(bounds) and not keys.allowed else 1
        bounds = {
            group: (min(max(low, min(least, high)), agents + 1), min(high, agents))
            for group, (low, high) in bounds.items()
        }
        return Rule("size", words, _counts(self.agents, bounds))

    def _by_level(self, name: str) -> dict[str, Array]:
        codes, levels = pd.factorize(self.school.values(name)[self.agents])
        return {
            f"{name} = {cell_text(each)}": self.agents[codes == k] for k, each in enumerate(levels)
        }

    def _even_levels(self, name: str) -> Rule:
        by_level, is_class = self._by_level(name), self.school.is_class(name)
        if len(by_level) > _MOST_LEVELS and not is_class:
            raise InputError(f"balance: '{name}' has {len(by_level)} levels. Merge some.")
        sizes, sums = evenest_sizes(self.school, self.keys, self.cell), []
        for about, members in by_level.items():
            shares, even = len(members) * sizes / sizes.sum(), len(members) / len(sizes)
            if np.abs(shares - even).max() < SLIGHT:
                shares = np.full(len(sizes), even)
            bounds = [(math.floor(share), math.ceil(share)) for share in shares]
            sums += _counts(members, dict(zip(self.groups, bounds, strict=True)), about)
        return Rule(f"balance of {name}", f"balance of {name}{self.where}", sums, mixes=is_class)

    def _even_means(self, name: str) -> Rule:
        values = self.school.values(name)[self.agents]
        weights = np.round(UNIT * (values - values.mean()) / values.std()).astype(int)
        bound = math.ceil(UNIT * EVEN_ENOUGH * len(values) / len(self.groups))
        sums = [Sum(self.agents, weights, self.groups, -bound, bound)]
        return Rule(f"balance of {name}", f"balance of {name}{self.where}", sums, slack=EVEN_ENOUGH)


def _company(school: School, key: str, agents: list[int]) -> Rule:
    words = f"{key} = [{listing(school.labels[agents])}]"
    if key == "apart":
        sums = [count(np.array(agents), range(school.groups), 0, 1)]
        return Rule(key, words, sums, given=tuple(agents))
    if len(set(school.layout.agent_group[agents])) > 1:
        words += ", whom `within` puts in different cells"
    needs = [Need(agent, agents[:1], 1) for agent in agents[1:]]
    return Rule(key, words, needs=needs, given=tuple(agents))


def _companies(school: School, key: str, given: object, folder: Path) -> Iterator[Rule]:
    seen = set()  # two pupils who each wish to avoid the other are one pair
    for texts in id_lists(school, given, folder):
        agents = school.staying(texts, key)
        if len(texts) < 2 or len(set(agents)) < len(agents):
            raise InputError(f"[{listing(texts)}] needs two agents or more, each once.")
        if len(agents) > 1 and frozenset(agents) not in seen:
            seen.add(frozenset(agents))
            yield _company(school, key, agents)


def _given_pins(school: School, given: object, folder: Path) -> list[tuple[object, object]]:
    if isinstance(given, list | tuple):
        return [(agent, None) for agent in given]
    if isinstance(given, Mapping) and "file" not in given:
        return list(given.items())
    table = open_table(given, folder, ["id", NEW_GROUP], True)
    groups, locked = required_labels(table, table.require(NEW_GROUP)), locked_rows(table)
    pins = zip(ids_in(school, table), groups, strict=True)
    return list(pins if locked is None else itertools.compress(pins, locked))


def _pins(school: School, given: object, folder: Path) -> Iterator[Rule]:
    for text, name in _given_pins(school, given, folder):
        for agent in school.staying([text], "pinned"):
            group = int(school.home[agent]) if name is None else school.group_called(name)
            if group == NOWHERE:
                raise InputError(f"'{text}' has no group to stay in. Write {{ {text} = \"...\" }}.")
            words = f"pinned = {{ {school.labels[agent]} = {school.names[group]} }}"
            if group not in school.groups_of(school.layout.agent_group[agent]):
                words += ", a group of another cell of `within`"
            sums = [count(np.array([agent]), [group], 1, 1)]
            yield Rule("pinned", words, sums, given=(agent, school.names[group]))


def _meeting(school: School, where: Condition, key: str) -> tuple[Array, str]:
    """The agents who meet a condition, and its words. A class is that of the survey."""
    holds, phrases = np.ones(school.layout.agents, bool), []
    for name, test in where.items():
        if name_key(name) in WHO:
            agents = school.staying(test.levels, key)
            holds &= np.isin(np.arange(len(holds)), agents)
            phrases.append(listing(school.labels[agents]))
            continue
        data = school.pool.after
        if school.is_class(name):
            data, name = data.with_covariates({"old class": school.values(name)}), "old class"
        holds &= test.holds(data, name)
        limits = [
            f"{end} {at:g}" for end, at in (("from", test.min), ("to", test.max)) if at is not None
        ]
        phrases.append(f"{name} = {' '.join([' or '.join(test.levels), *limits]).strip()}")
    return np.flatnonzero(holds), " and ".join(phrases)


def _by_condition(school: School, part: RuleKeys) -> Iterator[Rule]:
    everywhere = range(school.groups)
    with blaming("allowed"):
        for entry in part.allowed:
            agents, who = _meeting(school, entry.where, "allowed")
            named = list(map(school.group_called, entry.groups or entry.not_groups))
            barred = [group for group in everywhere if (group in named) != bool(entry.groups)]
            names = listing(school.names[group] for group in named)
            how = f"only in {names}" if entry.groups else f"never in {names}"
            sums = [count(agents, barred, 0, 0)]
            yield Rule("allowed", f"allowed: {who} {how}", sums, given=(agents.tolist(), who))
    with blaming("at_most"):
        for cap in part.at_most:
            agents, who = _meeting(school, cap.where, "at_most")
            words = f"at_most: {cap.count} in a class, of the {len(agents)} with {who}"
            sums = [count(agents, everywhere, 0, cap.count)]
            yield Rule("at_most", words, sums, given=(agents.tolist(), who))


def _of_part(
    school: School, keys: ListKeys, part: RuleKeys, friendships: Friendships, folder: Path
) -> Iterator[Rule]:
    for cell in range(school.layout.groups):
        yield from _Cell(school, keys, cell).rules(part)
    for key in ("apart", "together"):
        with blaming(key):
            yield from list(_companies(school, key, getattr(part, key), folder))
    with blaming("pinned"):
        yield from list(_pins(school, part.pinned, folder))
    yield from list(_by_condition(school, part))
    yield from friendships.rules(part)
    if part.max_moves is not None:
        yield Rule("max_moves", f"max_moves = {part.max_moves}", most_moves=part.max_moves)


def read_rules(school: School, keys: ListKeys, folder: Path) -> list[Rule]:
    """Those that must hold, and the wishes in their order."""
    rules, friendships = [], Friendships(school)
    for number, part in enumerate(keys.parts):
        with blaming(f"wish {number}") if number else contextlib.nullcontext():
            rules += [
                dataclasses.replace(rule, part=number, is_wish=rule.is_wish or number > 0)
                for rule in _of_part(school, keys, part, friendships, folder)
            ]
    return rules
