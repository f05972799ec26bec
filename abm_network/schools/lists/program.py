"""Class lists as a problem for the constraint solver, CP-SAT."""

from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from abm_network.errors import InputError, optional_module
from abm_network.runtime.arrays import Array
from abm_network.schools.lists.goals import Goal, Rank
from abm_network.schools.lists.school import NOWHERE, School

_EFFORT = 60.0  # in the solver's own units, which unlike seconds give the same answer anywhere


class UndecidedError(InputError):
    """The solver found neither a plan nor a proof that there is none."""


def cp_sat() -> Any:
    return optional_module("ortools.sat.python.cp_model", extra="plan", purpose="Planning")


def solved(
    model: Any, effort: float | None = None, linearised: bool = True, nearby: bool = False
) -> Any:
    """The solver, if the model has a solution. It may be told to look only `nearby` its hint."""
    library = cp_sat()
    solver = library.CpSolver()
    solver.parameters.num_workers, solver.parameters.max_deterministic_time = 1, effort or _EFFORT
    solver.parameters.linearization_level = 2 * linearised
    solver.parameters.catch_sigint_signal = False
    if nearby:  # workers that take turns give the same answer under any load
        solver.parameters.interleave_search = solver.parameters.use_lns_only = True
        solver.parameters.num_workers = 2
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
            "`keep_friends`, `size` or `max_moves`, or make one of them a wish."
        )
    return None if status == library.INFEASIBLE else solver


class Program:
    """The solver starts from the `plan`. Whomever no goal concerns stays as they are there."""

    def __init__(self, school: School, plan: Array) -> None:
        self.school, self.plan = school, plan
        self.model, self.linear = cp_sat().CpModel(), cp_sat().LinearExpr
        self._options: dict[int, dict[int, Any]] = {}
        self._together: dict[frozenset[int], Any] = {}

    def _flag(self, now: object) -> Any:
        flag = self.model.new_bool_var("")
        self.model.add_hint(flag, bool(now))
        return flag

    def _number(self, now: int, most: int) -> Any:
        number = self.model.new_int_var(0, int(max(most, now)), "")
        self.model.add_hint(number, int(now))
        return number

    def options(self, agent: int) -> dict[int, Any]:
        """For each group of their cell, whether the agent is in it."""
        if agent not in self._options:
            groups = self.school.groups_of(self.school.layout.agent_group[agent])
            self._options[agent] = {
                group: self._flag(self.plan[agent] == group) for group in groups
            }
            self.model.add_exactly_one(self._options[agent].values())
        return self._options[agent]

    def together(self, one: int, other: int) -> Any:
        """What can be true only if they share a class."""
        if (pair := frozenset((one, other))) not in self._together:
            shared = self._together[pair] = self._flag(self.plan[one] == self.plan[other])
            for first, second in ((one, other), (other, one)):
                for group, chosen in self.options(first).items():
                    self.model.add_bool_or(
                        [~shared, ~chosen, self.options(second).get(group, False)]
                    )
        return self._together[pair]

    def staying(self, groups: Array) -> Any:
        """How many agents are in these groups, of which each agent has one, or NOWHERE."""
        placed = np.flatnonzero(groups != NOWHERE).tolist()
        return self.linear.sum([self.options(k).get(int(groups[k]), 0) for k in placed])

    def _misses_of_sums(self, goal: Goal, must_hold: bool) -> list[Any]:
        excesses, rows, misses = goal.excesses(goal.totals(self.plan)), goal.weights.tocsr(), []
        for row, group in np.argwhere(goal.is_bounded).tolist():
            span = slice(*rows.indptr[row : row + 2])
            flags = [self.options(agent).get(group, 0) for agent in rows.indices[span].tolist()]
            total = self.linear.weighted_sum(flags, rows.data[span].tolist())
            low, high = int(goal.lows[row, group]), int(goal.highs[row, group])
            most = abs(rows.data[span]).sum() + abs(low)
            miss = 0 if must_hold else self._number(excesses[row, group], most)
            if goal.never_one[row, group]:
                is_alone = self._flag(excesses[row, group])
                self.model.add(total != 1).only_enforce_if(~is_alone)
                self.model.add(is_alone <= miss)
            else:
                self.model.add(total + int(goal.steps[row]) * miss >= low)
                self.model.add(total - int(goal.steps[row]) * miss <= high)
            misses.append(miss)
        return misses

    def _misses_of_needs(self, goal: Goal, must_hold: bool) -> list[Any]:
        misses = []
        for (agent, company, wanted), now in zip(
            goal.needs, goal.shortfalls(self.plan), strict=True
        ):
            met = self.linear.sum([self.together(agent, other) for other in company])
            misses.append(0 if must_hold else self._number(now, wanted))
            self.model.add(met + misses[-1] >= wanted)
        return misses

    def _miss(self, goal: Goal, must_hold: bool) -> Any:
        misses = self._misses_of_sums(goal, must_hold) + self._misses_of_needs(goal, must_hold)
        if goal.most_moves is not None:
            home = self.school.home
            misses.append(0 if must_hold else self._number(goal.extra_moves(self.plan), len(home)))
            least = int((home != NOWHERE).sum()) - goal.most_moves
            self.model.add(self.staying(home) + misses[-1] >= least)
        return self.linear.sum(misses)

    def require(self, goal: Goal) -> None:
        self._miss(goal, must_hold=True)

    def loss(self, rank: Rank) -> Any:
        """It is never less than `Rank.loss`, and equals it once it is as low as it can be."""
        misses = [self._miss(goal, must_hold=False) for goal in rank.goals]
        if not (weight := rank.weight_of_greatest):
            return misses[0]
        greatest = self._number(max(goal.loss(self.plan) for goal in rank.goals), weight)
        for miss in misses:
            self.model.add(greatest >= miss)
        return weight * greatest + self.linear.sum(misses)

    def keep(self, rank: Rank) -> Any:
        """No worse than in the plan. Returns its `loss`."""
        if now := rank.loss(self.plan):
            self.model.add((loss := self.loss(rank)) <= now)
            return loss
        for goal in rank.goals:
            self.require(goal)
        return 0

    def solve(
        self, effort: float | None = None, linearised: bool = True, nearby: bool = False
    ) -> Array | None:
        """None if there is proven to be no plan."""
        if not (solver := solved(self.model, effort, linearised, nearby)):
            return None
        plan = self.plan.copy()
        for agent, options in self._options.items():
            plan[agent] = next(group for group in options if solver.boolean_value(options[group]))
        return plan


def nearest(goal: Goal, plan: Array, effort: float) -> Array | None:
    """A plan that meets the goal and moves few from this one, or None if there is none."""
    program = Program(goal.school, plan)
    program.require(goal)
    program.model.maximize(program.staying(plan))
    return program.solve(effort, linearised=False)
