"""Finding a plan that keeps every rule, or else the fewest rules that cannot all hold."""

import itertools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from abm_network.errors import InputError, optional_module
from abm_network.planning.rules import Rule
from abm_network.planning.school import NOWHERE, School
from abm_network.planning.walking import Walker
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

_EFFORT = 60.0  # in the solver's own units, which unlike seconds give the same answer anywhere
_MOST_GUESSES, _MOST_UNDECIDED, _WIDER = 100, 3, 1.5


class _UndecidedError(InputError):
    pass


def _library() -> Any:
    return optional_module("ortools.sat.python.cp_model", extra="plan", purpose="Planning")


def _solved(model: Any) -> Any:
    """The solver, if the model has a solution."""
    library = _library()
    solver = library.CpSolver()
    solver.parameters.num_workers, solver.parameters.max_deterministic_time = 1, _EFFORT
    solver.parameters.linearization_level = 2
    solver.parameters.catch_sigint_signal = False
    with ThreadPoolExecutor(1) as aside:  # so that this thread is free to hear Ctrl-C
        solving = aside.submit(solver.solve, model)
        try:
            status = solving.result()
        finally:
            while not wait([solving], 0.02).done:  # it may not have begun yet
                solver.stop_search()
    if status not in (library.OPTIMAL, library.FEASIBLE, library.INFEASIBLE):
        raise _UndecidedError(
            "no plan was found that keeps every rule, nor a proof that there is none. Loosen "
            "`keep_friends`, `size` or `max_moves`."
        )
    return None if status == library.INFEASIBLE else solver


def _exact(school: School, rules: Sequence[Rule], hint: Array, fixed: bool = False) -> Array | None:
    model, total = _library().CpModel(), _library().LinearExpr
    choices = [
        {group: model.new_bool_var("") for group in school.groups_of(cell)}
        for cell in school.layout.agent_group
    ]
    for options, hinted in zip(choices, hint, strict=True):
        model.add_exactly_one(options.values())
        for group, chosen in options.items():
            model.add_hint(chosen, bool(group == hinted))
        if fixed:
            model.add_bool_and(options[hinted])
    for rule in rules:
        for agents, weights, groups, low, high in rule.sums:
            for group in groups:
                inside = [k for k, agent in enumerate(agents) if group in choices[agent]]
                terms = [choices[agents[k]][group] for k in inside]
                model.add_linear_constraint(
                    total.weighted_sum(terms, weights[inside].tolist()), low, high
                )
        for agent, company, wanted in rule.needs:
            for group, chosen in choices[agent].items():
                there = [choices[agent][group] for agent in company if group in choices[agent]]
                model.add(total.sum(there) >= wanted * chosen)
        if rule.most_moves is not None:
            homes = zip(choices, school.home, strict=True)
            stay = [options.get(home, 0) for options, home in homes if home != NOWHERE]
            model.add(total.sum(stay) >= len(stay) - rule.most_moves)
    if not (solver := _solved(model)):
        return None
    return np.array(
        [next(group for group in options if solver.value(options[group])) for options in choices]
    )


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
        plan, found = _guess(self.school, rules)
        try:
            if found or self.undecided < _MOST_UNDECIDED:
                return plan if found else _exact(self.school, rules, plan)
        except _UndecidedError:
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
        known, model = self.irreducible([], rules), _library().CpModel()
        proven = "" if self.undecided else ", and without any one, the others can"
        chosen = [model.new_bool_var("") for _ in rules]
        model.minimize(sum(chosen))
        for _ in range(_MOST_GUESSES):
            try:
                guess = list(
                    itertools.compress(rules, map((solver := _solved(model)).value, chosen))
                )
            except _UndecidedError:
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
                [of for of, rule in zip(chosen, rules, strict=True) if not rule.holds(plan, school)]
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
