"""Class lists from the survey and the rules, with no model."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path

import numpy as np
import scipy

from abm_network.data.background import Gaps
from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.data.succession import unchanged
from abm_network.data.survey.reader import File
from abm_network.errors import InputError, blaming, counted, notify, optional_module
from abm_network.forecasting.roster import NEW_GROUP, listed_roster
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import Work, stream
from abm_network.schools.lists.bounds import Rule, count
from abm_network.schools.lists.facts import is_no_worse
from abm_network.schools.lists.friendships import (
    FOR_SILENT,
    SURE_ADMIRERS,
    SURE_FRIENDS,
    Friendships,
)
from abm_network.schools.lists.goals import Goal, Rank, holds
from abm_network.schools.lists.improving import Improver, starts
from abm_network.schools.lists.keys import ListKeys
from abm_network.schools.lists.listed import read_classes, read_doubtful, read_locks, read_published
from abm_network.schools.lists.lists import PLANNED
from abm_network.schools.lists.rules import read_rules
from abm_network.schools.lists.school import NAME, NOWHERE, lay_out
from abm_network.schools.lists.solver import first_plan

DIFFERENT = 0.2  # the share of agents whom another plan should place otherwise
_SHARE_TO_GO_ON, _WIDER = 0.3, 1.5
_OPEN = (
    "{} matches between typed names and pupils are still open, so the plan rests on first guesses "
    "for them. Settle them in matches.csv, and run `import` again."
)


@dataclasses.dataclass(frozen=True)
class Edited:
    """A school's own lists."""

    plan: Array
    planned: Array | None  # that they were made from, if that can be found
    locked: Sequence[int]

    @property
    def plans(self) -> list[Array]:
        return [self.plan] if self.planned is None else [self.plan, self.planned]


class Lister:
    """Checked, with a plan in hand that keeps the rules."""

    def __init__(
        self,
        data: Population,
        keys: ListKeys,
        folder: Path,
        gaps: Gaps = "refuse",
        needed: Sequence[str] = (),
        read: Collection[str] = (),
    ) -> None:
        """`gaps` treats the roster's blanks. A model may have more that is `needed`, or `read`."""
        optional_module("openpyxl", extra="plan", purpose="Planning")
        self.data, self.keys = data, keys
        self.needed = [name for name in (*needed, *keys.in_rules) if name_key(name) != "group"]
        if any(note.kind == "dropped agents" for note in data.notes):
            raise InputError(
                "agents with a missing covariate were dropped, and would get no group. Fill in "
                'the blanks, or set missing_covariates = "impute" under [data].'
            )
        listed, gaps = unchanged(data), "refuse" if gaps == "drop" else gaps
        if keys.roster is not None:
            read = {*read, *(name for name in data.covariates if name_key(name) == NAME)}
            listed = listed_roster(
                data, keys.roster, self.needed, gaps, folder=folder, placed=False, read=read
            )
        published, leavers = None, dict[str, str]()
        if keys.published is not None:
            with blaming("published"):
                published, leavers = read_published(listed, keys.published, folder)
        self.school = school = lay_out(listed, keys, published)
        school.leavers = leavers
        with blaming("doubtful"):
            school.doubtful, open_matches = read_doubtful(school, keys.doubtful, folder)
        self.rules, self.friendships = read_rules(school, keys, folder), Friendships(school)
        strict = [rule for rule in self.rules if not rule.is_wish and rule.slack is None]
        self.first = first_plan(school, strict)
        self.caveats = (_OPEN.format(open_matches),) if open_matches else ()
        for caveat in self.caveats:
            notify(caveat)
        if lapsed := len(set(school.lapsed)):
            notify(
                f"In {counted(lapsed, 'case')} a rule names someone who has left, and lapses for "
                "them. plan_unmet.csv says who."
            )

    @property
    def part_of_moves(self) -> int | None:
        """The place among the keys' `parts` from which moves count, if they do."""
        limits = [k for k, part in enumerate(self.keys.parts) if part.max_moves is not None]
        if self.school.is_published:
            return next((k for k in limits if k), 0)
        return limits[0] if limits else None

    def _ranks(self, rules: Sequence[Rule], further: Sequence[Rule] = ()) -> list[Rank]:
        """The rules, each wish, the aims for each child, any `further` one, and all choices."""
        by_rank: dict[tuple[int, bool], dict[str, list[Rule]]] = {}
        strict, means, on_sure_names = list[Rule](), list[Rule](), list[Rule]()
        for rule in rules:
            if rule.key in (SURE_FRIENDS, SURE_ADMIRERS):
                on_sure_names.append(rule)
            elif rule.is_wish:  # one that only goes with another follows all of its part
                by_key = by_rank.setdefault((rule.part, rule.key == FOR_SILENT), {})
                by_key.setdefault(rule.key, []).append(rule)
            else:
                (strict if rule.slack is None else means).append(rule)
        ordered: list[Iterable[Sequence[Rule]]] = [[strict], [means]]
        if self.school.is_published and not self.part_of_moves:
            ordered.append([[Rule("published", "", most_moves=0)]])
        ordered += [by_rank[rank].values() for rank in sorted(by_rank)]
        ordered += [[[aim]] for aim in self.friendships.for_each_child()]
        ordered += [[further], [[self.friendships.all_choices(), *on_sure_names]]]
        return [Rank([Goal(self.school, each) for each in rank]) for rank in ordered]

    def _improved(
        self,
        ranks: Sequence[Rank],
        plans: Sequence[Array],
        rng: np.random.Generator,
        share: float = 1.0,
        report: Callable[[int, int], None] = lambda *_: None,
    ) -> Array:
        improver = Improver(self.school, ranks, plans, rng)
        improver.search(share, report)
        if improver.losses[0]:  # it has not found its own way to keeping the rules
            improver.adopt(self.first)
            improver.search(share)
        improver.solve(share)
        improver.adopt(self.renamed(improver.plan))
        return improver.plan

    def renamed(self, plan: Array) -> Array:
        """With the names under which the fewest agents move. The rules may not allow them."""
        school = self.school
        overlap, placed = np.zeros((school.groups, school.groups)), school.home != NOWHERE
        np.add.at(overlap, (plan[placed], school.home[placed]), 1)
        names = np.arange(school.groups)
        for groups in map(school.groups_of, range(school.layout.groups)):
            matched = scipy.optimize.linear_sum_assignment(-overlap[np.ix_(groups, groups)])[1]
            names[groups] = groups.start + matched
        return np.asarray(names[plan])

    def make(self, work: Work) -> Array:
        report = functools.partial(work.report, str(stages.LISTS))
        rng = stream(work.seed, "lists")
        return self._improved(self._ranks(self.rules), starts(self.school), rng, report=report)

    def as_good(self, plan: Array, rng: np.random.Generator) -> Array:
        """Lists that are no worse in any count, and may be the same."""
        other = self._improved(self._ranks(self.rules), [plan], rng, _SHARE_TO_GO_ON)
        return other if is_no_worse(self.school, other, plan) else plan

    def _classmates_to_part(self, plan: Array, rng: np.random.Generator) -> list[Array]:
        """Separate pairs without a link. To part them all, one of each must move."""
        order = np.lexsort((rng.random(len(plan)), plan))
        pairs = [
            pair
            for pair in rng.permutation(order[: len(plan) // 2 * 2].reshape(-1, 2))
            if plan[pair[0]] == plan[pair[1]] and not self.friendships.graph.has_edge(*pair)
        ]
        return pairs[: math.ceil(DIFFERENT * len(plan))]

    def unlike(self, plans: Sequence[Array], rng: np.random.Generator) -> Array:
        """Good lists, made afresh, that differ from each of the `plans` if the wishes allow."""
        pairs = (pair for plan in plans for pair in self._classmates_to_part(plan, rng))
        sums = [count(pair, range(self.school.groups), 0, 1) for pair in pairs]
        ranks = self._ranks(self.rules, [Rule("unlike", "", sums)])
        return self._improved(ranks, starts(self.school), rng)

    def unmixed(self, plan: Array, seed: int) -> Array | None:
        """Lists without the rules that break up old classes or cliques, if there are any."""
        if not any(rule.mixes for rule in self.rules):
            return None
        ranks = self._ranks([rule for rule in self.rules if not rule.mixes])
        improver = Improver(self.school, ranks, starts(self.school), stream(seed, "unmixed"))
        improver.search(_SHARE_TO_GO_ON)
        improver.adopt(plan)
        return improver.plan

    def widened_for(self, plan: Array) -> list[Rule]:
        """The rules, with each balance of numbers that must hold as tight as the plan keeps it."""
        rules = []
        for rule in self.rules:
            while rule.slack and not rule.is_wish and not holds(rule, plan, self.school):
                rule = rule.widened(_WIDER)
            rules.append(rule)
        return rules

    def edited(self, lists: File, earlier: Sequence[File] = ()) -> Edited:
        """The plan that they were made from may be among the `earlier` files."""
        with blaming("score"):
            own, planned = (read_classes(self.school, lists, k) for k in (NEW_GROUP, PLANNED))
            locked = read_locks(self.school, lists)
        for file in earlier:
            with contextlib.suppress(InputError):  # it may be the plan of another study
                planned = read_classes(self.school, file) if planned is None else planned
        assert own is not None
        return Edited(own, planned, locked)
