"""Granting wishes in their order: each as far as the rules and the wishes before it allow."""

import contextlib
from collections.abc import Sequence

import numpy as np

from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream
from abm_network.schools.lists.program import Program, UndecidedError
from abm_network.schools.lists.rules import Rule
from abm_network.schools.lists.school import School
from abm_network.schools.lists.walking import Walker

_EFFORT = 2.0  # in the solver's own units
_SWEEPS, _MOST_TRIED_ALONE = (300, 1000), 12


def granted(
    school: School, plan: Array, rules: list[Rule], wishes: list[Rule]
) -> tuple[Array, list[Rule]]:
    """From a `plan` that keeps the `rules`: one that meets what wishes it can, and all it keeps."""
    rng, whole, in_part = stream(0, "wishes"), list(rules), list[list[Rule]]()
    by_name: dict[tuple[int, str], list[Rule]] = {}
    for wish in wishes:
        by_name.setdefault((wish.part, wish.key), []).append(wish)
    for wished in by_name.values():
        kept = whole + [piece for of in in_part for piece in of if piece.holds(plan, school)]
        walker = Walker(school, kept + wished)
        if walker.keeps_rules(tried := walker.mended(plan, rng, _SWEEPS)):
            plan, whole = tried, whole + wished
            continue
        in_part.append([piece for wish in wished for piece in wish.pieces()])
        plan = _walked_towards(school, plan, kept, in_part[-1], rng)
        with contextlib.suppress(UndecidedError):
            plan = _solved_towards(school, plan, whole, in_part)
    return plan, whole + [piece for of in in_part for piece in of if piece.holds(plan, school)]


def _count(pieces: Sequence[Rule], plan: Array, school: School) -> int:
    return sum(piece.holds(plan, school) for piece in pieces)


def _walked_towards(
    school: School, plan: Array, kept: list[Rule], pieces: list[Rule], rng: np.random.Generator
) -> Array:
    """A walk that weighs what is `kept` heavily meets most pieces. Others are tried alone."""
    near = Walker(school, kept * 3 + pieces).mended(plan, rng)
    walker = Walker(school, kept + [piece for piece in pieces if piece.holds(near, school)])
    near = walker.mended(near, rng)
    if Walker(school, kept).keeps_rules(near):
        plan = max(plan, near, key=lambda of: _count(pieces, of, school))
    lacking = [piece for piece in reversed(pieces) if not piece.holds(plan, school)]
    for wanted in lacking[:_MOST_TRIED_ALONE]:
        walker = Walker(school, [*kept, wanted, *(of for of in pieces if of.holds(plan, school))])
        plan = tried if walker.keeps_rules(tried := walker.mended(plan, rng)) else plan
    return plan


def _solved_towards(
    school: School, plan: Array, rules: list[Rule], in_part: list[list[Rule]]
) -> Array:
    """Meet more pieces of the last wish, and as many of each earlier one, whichever they are."""
    program = Program(school, rules, plan)
    for pieces in in_part:
        met = [program.model.new_bool_var("") for _ in pieces]
        for piece, is_met in zip(pieces, met, strict=True):
            program.model.add_hint(is_met, piece.holds(plan, school))
            for constraint in program.require(piece):
                constraint.only_enforce_if(is_met)
        program.model.add(sum(met) >= _count(pieces, plan, school))
    program.model.maximize(sum(met))
    found = program.solve(_EFFORT)
    return plan if found is None else found
