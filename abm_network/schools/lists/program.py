"""The rules as a problem for the constraint solver, CP-SAT."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from abm_network.errors import InputError, optional_module
from abm_network.runtime.arrays import Array
from abm_network.schools.lists.rules import Rule
from abm_network.schools.lists.school import NOWHERE, School

_EFFORT = 60.0  # in the solver's own units, which unlike seconds give the same answer anywhere


class UndecidedError(InputError):
    """The solver found neither a plan nor a proof that there is none."""


def cp_sat() -> Any:
    return optional_module("ortools.sat.python.cp_model", extra="plan", purpose="Planning")


def solved(model: Any, effort: float | None = None, linearised: bool = True) -> Any:
    """The solver, if the model has a solution."""
    library = cp_sat()
    solver = library.CpSolver()
    solver.parameters.num_workers, solver.parameters.max_deterministic_time = 1, effort or _EFFORT
    solver.parameters.linearization_level = 2 * linearised
    solver.parameters.catch_sigint_signal = False
    with ThreadPoolExecutor(1) as aside:  # so that this thread is free to hear Ctrl-C
        solving = aside.submit(solver.solve, model)
        try:
            status = solving.result()
        finally:
            while not wait([solving], 0.02).done:  # it may not have begun yet
                solver.stop_search()
    if status not in (library.OPTIMAL, library.FEASIBLE, library.INFEASIBLE):
        raise UndecidedError(
            "no plan was found that keeps every rule, nor a proof that there is none. Loosen "
            "`keep_friends`, `size` or `max_moves`."
        )
    return None if status == library.INFEASIBLE else solver


class Program:
    """The plans as a problem for the solver, which starts from the `hint`."""

    def __init__(self, school: School, rules: Sequence[Rule], hint: Array) -> None:
        self.school, self.model = school, cp_sat().CpModel()
        self.choices = [
            {group: self.model.new_bool_var("") for group in school.groups_of(cell)}
            for cell in school.layout.agent_group
        ]
        for options, hinted in zip(self.choices, hint, strict=True):
            self.model.add_exactly_one(options.values())
            for group, chosen in options.items():
                self.model.add_hint(chosen, bool(group == hinted))
        for rule in rules:
            self.require(rule)

    def require(self, rule: Rule) -> list[Any]:
        """Returns the constraints, so that they can be made conditional."""
        model, choices, total, added = self.model, self.choices, cp_sat().LinearExpr, []
        for agents, weights, groups, low, high in rule.sums:
            for group in groups:
                inside = [k for k, agent in enumerate(agents) if group in choices[agent]]
                terms = [choices[agents[k]][group] for k in inside]
                weighted = total.weighted_sum(terms, weights[inside].tolist())
                added.append(model.add_linear_constraint(weighted, low, high))
        for agent, company, wanted in rule.needs:
            for group, chosen in choices[agent].items():
                there = [choices[agent][group] for agent in company if group in choices[agent]]
                added.append(model.add(total.sum(there) >= wanted * chosen))
        if rule.most_moves is not None:
            homes = zip(choices, self.school.home, strict=True)
            stay = [options.get(home, 0) for options, home in homes if home != NOWHERE]
            added.append(model.add(total.sum(stay) >= len(stay) - rule.most_moves))
        return added

    def solve(self, effort: float | None = None, linearised: bool = True) -> Array | None:
        """None if there is proven to be no plan."""
        if not (solver := solved(self.model, effort, linearised)):
            return None
        return np.array(
            [next(k for k in options if solver.value(options[k])) for options in self.choices]
        )


def nearest(school: School, rules: Sequence[Rule], plan: Array, effort: float) -> Array | None:
    """A plan that keeps the rules and moves few from this one, or None if there is none."""
    program = Program(school, rules, plan)
    program.model.maximize(
        sum(options[k] for options, k in zip(program.choices, plan, strict=True))
    )
    return program.solve(effort, linearised=False)
