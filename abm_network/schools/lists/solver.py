"""Finding a plan that keeps every rule, or else the fewest rules that cannot all hold."""

import itertools
from collections.abc import Sequence

import numpy as np

from abm_network.errors import InputError
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream
from abm_network.schools.lists.program import Program, UndecidedError, cp_sat, solved
from abm_network.schools.lists.rules import Rule
from abm_network.schools.lists.school import NOWHERE, School
from abm_network.schools.lists.walking import Walker

_MOST_GUESSES, _MOST_UNDECIDED, _WIDER = 100, 3, 1.5


def _exact(school: School, rules: Sequence[Rule], hint: Array, fixed: bool = False) -> Array | None:
    program = Program(school, rules, hint)
    if fixed:
        program.model.add_bool_and(
            options[k] for options, k in zip(program.choices, hint, strict=True)
        )
    return program.solve()


def _guess(school: School, rules: Sequence[Rule]) -> tuple[Array, bool]:
    """The walk is far quicker than the solver where a plan is easy to find."""
    walker, rng = Walker(school, rules), stream(0, "first plan")
    plan = walker.mended(np.where(school.home == NOWHERE, walker.dealt(rng), school.home), rng)
    return plan, walker.keeps_rules(plan)


class _Conflicts:
    """Finding rules that cannot all hold. An undecided solve proves nothing either way."""

    def __init__(self, school: School, rules: list[Rule]) -> None:
        self.school, self.rules, self.undecided = school, rules, 0

    def plan_for(self, rules: Sequence[Rule]) -> Array | None:
        """None if they are proven to conflict. If that is undecided, the plan breaks some."""
        plan, is_kept = _guess(self.school, rules)
        try:
            if is_kept or self.undecided < _MOST_UNDECIDED:
                return plan if is_kept else _exact(self.school, rules, plan)
        except UndecidedError:
            pass
        self.undecided += 1
        return plan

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
            if not all(rule.holds(plan, school) for rule in guess):
                break
            # A plan that breaks few rules rules out many guesses.
            nearer = _guess(school, [*rules, *guess * 5])[0]
            plan = nearer if all(rule.holds(nearer, school) for rule in guess) else plan
            model.add_bool_or(
                [
                    is_chosen
                    for is_chosen, rule in zip(chosen, rules, strict=True)
                    if not rule.holds(plan, school)
                ]
            )
        return known, proven


def first_plan(school: School, rules: list[Rule]) -> tuple[Array, list[Rule]]:
    """With the rules, among which each balance of numbers is as tight as could be kept."""
    strict = [rule for rule in rules if rule.slack is None]
    if (plan := _exact(school, strict, *_guess(school, strict))) is None:
        conflict, size = _Conflicts(school, strict).smallest()
        lines = "".join(f"\n- {rule.words}" for rule in sorted(conflict, key=strict.index))
        what = "this rule cannot hold" if len(conflict) == 1 else "these rules cannot all hold"
        raise InputError(f"{what}{size * (len(conflict) > 1)}:{lines}\nLoosen or remove one.")
    rng = stream(0, "balance")
    while not (walker := Walker(school, rules)).keeps_rules(even := walker.mended(plan, rng)):
        soft = [rule for rule in rules if rule.slack and not rule.holds(plan, school)]
        missed = [rule for rule in soft if not rule.holds(even, school)] or soft
        rules = [rule.widened(_WIDER) if rule in missed else rule for rule in rules]
    return even, rules
