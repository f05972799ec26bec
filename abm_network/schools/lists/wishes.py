"""Granting wishes in their order: each as far as the rules and the wishes before it allow."""

import contextlib
from collections.abc import Sequence

from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream
from abm_network.schools.lists.program import Program, UndecidedError
from abm_network.schools.lists.rules import Rule
from abm_network.schools.lists.school import School
from abm_network.schools.lists.walking import Walker

_EFFORT = 2.0  # in the solver's own units
_SWEEPS, _MOST_TRIED_ALONE, _WEIGHT_OF_KEPT = (300, 1000), 12, 3


def granted(
    school: School, plan: Array, rules: list[Rule], wishes: list[Rule]
) -> tuple[Array, list[Rule]]:
    """From a `plan` that keeps the `rules`: one that meets what wishes it can, and all it keeps."""
    by_rank: dict[tuple[int, str], list[Rule]] = {}
    for wish in wishes:
        by_rank.setdefault((wish.part, wish.key), []).append(wish)
    granting = _Granting(school, plan, rules)
    for wished in by_rank.values():
        granting.grant(wished)
    return granting.plan, granting.kept()


class _Granting:
    """The plan so far. A wish that cannot hold whole is broken into pieces, such as one a child."""

    def __init__(self, school: School, plan: Array, rules: list[Rule]) -> None:
        self.school, self.plan, self.rng = school, plan, stream(0, "wishes")
        self.whole = list(rules)  # the rules, and the wishes that hold whole
        self.in_part: list[list[Rule]] = []  # the pieces of each other wish

    def _met(self, pieces: Sequence[Rule], plan: Array) -> list[Rule]:
        return [piece for piece in pieces if piece.holds(plan, self.school)]

    def kept(self) -> list[Rule]:
        """All that the plan keeps, and that no later wish may cost."""
        pieces = [piece for wish in self.in_part for piece in wish]
        return self.whole + self._met(pieces, self.plan)

    def _walked_to(self, rules: list[Rule], start: Array, *sweeps: tuple[int, int]) -> Array | None:
        """A plan near `start` that keeps these rules, if a walk finds one."""
        walker = Walker(self.school, rules)
        plan = walker.mended(start, self.rng, *sweeps)
        return plan if walker.keeps_rules(plan) else None

    def grant(self, wished: list[Rule]) -> None:
        kept = self.kept()
        if (plan := self._walked_to(kept + wished, self.plan, _SWEEPS)) is not None:
            self.plan = plan
            self.whole += wished
            return
        pieces = [piece for wish in wished for piece in wish.pieces()]
        self.in_part.append(pieces)
        self._walk_towards(pieces, kept)
        self._try_one_by_one(pieces, kept)
        with contextlib.suppress(UndecidedError):
            self._solve_towards_last()

    def _walk_towards(self, pieces: list[Rule], kept: list[Rule]) -> None:
        """A walk that weighs what is `kept` heavily meets most pieces. A second one repairs it."""
        near = Walker(self.school, kept * _WEIGHT_OF_KEPT + pieces).mended(self.plan, self.rng)
        near = Walker(self.school, kept + self._met(pieces, near)).mended(near, self.rng)
        meets_more = len(self._met(pieces, near)) > len(self._met(pieces, self.plan))
        if meets_more and Walker(self.school, kept).keeps_rules(near):
            self.plan = near

    def _try_one_by_one(self, pieces: list[Rule], kept: list[Rule]) -> None:
        lacking = [piece for piece in reversed(pieces) if not piece.holds(self.plan, self.school)]
        for wanted in lacking[:_MOST_TRIED_ALONE]:
            plan = self._walked_to([*kept, wanted, *self._met(pieces, self.plan)], self.plan)
            if plan is not None:
                self.plan = plan

    def _solve_towards_last(self) -> None:
        """Meet more pieces of the last wish, and as many as now of each earlier one."""
        program = Program(self.school, self.whole, self.plan)
        for pieces in self.in_part:
            are_met = [program.model.new_bool_var("") for _ in pieces]
            for piece, is_met in zip(pieces, are_met, strict=True):
                program.model.add_hint(is_met, piece.holds(self.plan, self.school))
                for constraint in program.require(piece):
                    constraint.only_enforce_if(is_met)
            program.model.add(sum(are_met) >= len(self._met(pieces, self.plan)))
        program.model.maximize(sum(are_met))
        if (plan := program.solve(_EFFORT)) is not None:
            self.plan = plan
