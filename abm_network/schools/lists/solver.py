"""Finding a plan that keeps every rule, or else the fewest rules that cannot all hold."""

import contextlib
import dataclasses
import itertools
from collections.abc import Sequence

from abm_network.errors import InputError, listing
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream
from abm_network.schools.lists.bounds import Rule
from abm_network.schools.lists.goals import Goal, Rank, holds
from abm_network.schools.lists.improving import MOST_PLACEMENTS, Improver, starts
from abm_network.schools.lists.program import Program, UndecidedError, cp_sat, solved
from abm_network.schools.lists.school import School

_MOST_GUESSES, _MOST_UNDECIDED, _MOST_NAMED = 100, 3, 6
_GLANCE = 0.2  # the solver's first effort
_SHARE_FOR_RULES, _SHARE_FOR_GUESS = 0.5, 0.03  # of the search's usual steps


def _exact(goal: Goal, hint: Array, effort: float | None = None) -> Array | None:
    program = Program(goal.school, hint)
    program.require(goal)
    return program.solve(effort)


def _searched(goal: Goal, plans: Sequence[Array]) -> Array:
    """The nearest to meeting the goal that the search finds."""
    ranks = [Rank([goal]), Rank([Goal(goal.school, [])])]
    improver = Improver(goal.school, ranks, plans, stream(0, "first plan"))
    improver.search(_SHARE_FOR_RULES)
    return improver.plan


def _meeting(goal: Goal, plans: Sequence[Array]) -> Array | None:
    """None if no plan can. The solver is quick to prove that, and the search to find one."""
    if not goal.loss(start := min(plans, key=goal.loss)):
        return start
    concerned = goal.weights.nnz + goal.company.nnz
    if min(goal.school.placements, concerned * goal.school.groups) <= MOST_PLACEMENTS:
        with contextlib.suppress(UndecidedError):
            return _exact(goal, start, _GLANCE)
    return _exact(goal, near) if goal.loss(near := _searched(goal, plans)) else near


class _Conflicts:
    """Finding rules that cannot all hold. An undecided solve proves nothing either way."""

    def __init__(self, school: School, rules: list[Rule], plans: Sequence[Array]) -> None:
        self.school, self.rules, self.plans, self.undecided = school, rules, plans, 0

    def plan_for(self, rules: Sequence[Rule]) -> Array | None:
        """None if they are proven to conflict. If that is undecided, the plan breaks some."""
        with contextlib.suppress(UndecidedError):
            if self.undecided < _MOST_UNDECIDED:
                return _meeting(Goal(self.school, rules), self.plans)
        self.undecided += 1
        return self.plans[0]

    def in_words(self, rule: Rule, others: list[Rule]) -> str:
        """With the pupils, or the kinds of pupil, for whom it clashes with the `others`."""
        empty = dataclasses.replace(rule, sums=(), needs=())
        labels, parts = self.school.labels, []
        for need in () if rule.given else rule.needs:
            some = f"{need.wanted} of " if len(need.company) > need.wanted else ""
            words = f"{labels[need.agent]} (who needs {some}{listing(labels[list(need.company)])})"
            parts.append(dataclasses.replace(empty, words=words, needs=[need]))
        for about in dict.fromkeys(bounded.about for bounded in rule.sums if bounded.about):
            sums = [bounded for bounded in rule.sums if bounded.about == about]
            parts.append(dataclasses.replace(empty, words=about, sums=sums))
        if not parts or self.undecided:
            return rule.words
        needed = [part.words for part in self.irreducible(others, parts)]
        return f"{rule.words}, for {listing(needed, _MOST_NAMED)}" if needed else rule.words

    def irreducible(self, kept: list[Rule], rules: list[Rule]) -> list[Rule]:
        """Those of `rules` that a conflict with `kept` needs, by halving (Junker 2004)."""
        if kept and self.plan_for(kept) is None:
            return []
        if len(rules) == 1:
            return rules
        first, second = rules[: len(rules) // 2], rules[len(rules) // 2 :]
        second = self.irreducible(kept + first, second)
        return self.irreducible(kept + second, first) + second

    def smallest(self) -> tuple[list[Rule], str]:
        """With what is proven of its size, in words.

        Every plan breaks some rule of every conflict. So try the fewest rules among which each
        plan seen so far breaks one, until they conflict.
        """
        school, rules = self.school, self.rules
        known, model = self.irreducible([], rules), cp_sat().CpModel()
        proven = "" if self.undecided else ", and without any one, the others can"
        chosen = [model.new_bool_var("") for _ in rules]
        model.minimize(sum(chosen))
        for _ in range(_MOST_GUESSES):
            try:
                guess = list(
                    itertools.compress(rules, map((solver := solved(model)).value, chosen))
                )
            except UndecidedError:
                break
            if solver.best_objective_bound < len(guess) - 0.5:
                break
            if len(guess) >= len(known) or (plan := self.plan_for(guess)) is None:
                return min(known, guess, key=len), ", and no smaller set conflicts"
            if Goal(school, guess).loss(plan):
                break
            # A plan that breaks few rules rules out many guesses.
            ranks = [Rank([Goal(school, each)]) for each in (guess, rules, [])]
            nearer = Improver(school, ranks, [plan], stream(0, "first plan"))
            nearer.search(_SHARE_FOR_GUESS)
            plan = nearer.plan
            model.add_bool_or(
                [
                    is_chosen
                    for is_chosen, rule in zip(chosen, rules, strict=True)
                    if not holds(rule, plan, school)
                ]
            )
        return known, proven


def first_plan(school: School, rules: list[Rule]) -> Array:
    """Some plan that keeps these rules."""
    plans = starts(school)
    # The commonest clashes are among the rules that name pupils, and these are proven at once.
    for tried in ([rule for rule in rules if rule.given], rules):
        if (plan := _meeting(Goal(school, tried), plans)) is None:
            is_small = school.placements <= MOST_PLACEMENTS
            raise InputError(_explained(_Conflicts(school, rules if is_small else tried, plans)))
    assert plan is not None
    return plan


def _explained(conflicts: _Conflicts) -> str:
    conflict, size = conflicts.smallest()
    lines = "".join(
        f"\n- {conflicts.in_words(rule, [other for other in conflict if other is not rule])}"
        for rule in sorted(conflict, key=conflicts.rules.index)
    )
    what = "this rule cannot hold" if len(conflict) == 1 else f"these rules cannot all hold{size}"
    return f"{what}:{lines}\nLoosen or remove one, or make it a wish."
