"""The search: random plans teach a sketch, the sketch proposes, and the simulation decides."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm_network.kernels.annealing import Sketch
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.work import Work, stream
from abm_network.schools.lists.lists import distance
from abm_network.schools.lists.making import DIFFERENT
from abm_network.schools.lists.sketching import Sketcher
from abm_network.schools.lists.trials import Played, Runs, Trials
from abm_network.schools.lists.walking import Walker

_ROUNDS, _FINALISTS = 8, 8
_SHARES = 0.2, 0.35, 0.45  # of the budget: for random plans, proposals, and the final race
_USUAL_BUDGET, _USUAL_WORK, _HELD_CELLS = 4000, 3e7, 20_000_000
_PUSHES, _RIVALS, _OTHERS_SHARE = (0.1, 0.3, 1.0, 3.0), 4, 0.12
_SEEN = "cells", "linked", "sums", "alone", "counts", "loss"


def _mean(losses: Array) -> float:
    defined = losses[np.isfinite(losses)]
    return float(defined.mean()) if len(defined) else np.inf


def distinct(plans: Sequence[Array]) -> list[Array]:
    """Plans that differ only in the groups' names are one."""
    first: dict[bytes, Array] = {}
    for plan in plans:
        first.setdefault(pd.factorize(plan)[0].tobytes(), plan)
    return list(first.values())


def random_plan(shared: tuple[Walker, Array, int, str], number: int) -> Array:
    walker, fallback, seed, purpose = shared
    return walker.random(fallback, stream(seed, purpose, number))


def _drawn(shared: tuple[Walker, Array, int, str], number: int) -> Array:
    return random_plan(shared, number)[None]


def _proposal(shared: tuple[Walker, int], item: tuple[int, int, Array, Sketch]) -> Array:
    """Side 0 plans everything anew, and side 1 a few of the groups."""
    (walker, seed), (step, side, plan, sketch) = shared, item
    school, rng = walker.school, stream(seed, "proposal", step, side)
    is_open = np.ones(school.groups, bool)
    if side:
        shut = [rng.permutation(school.groups_of(k)) for k in range(school.layout.groups)]
        is_open[np.concatenate([groups[max(2, len(groups) // 2) :] for groups in shut])] = False
    return walker.improved(
        plan, sketch, walker.usual_change(plan, sketch, rng, is_open), rng, is_open
    )


def _pushed_away(shared: tuple[Walker, int], item: tuple[int, int, Array, Sketch, Array]) -> Array:
    """A good plan, under a cost for each pair that earlier plans have put together."""
    (walker, seed), (step, number, plan, sketch, together) = shared, item
    rng = stream(seed, "other plan", step, number)
    size = walker.usual_change(plan, sketch, rng)
    cost = _PUSHES[number] * size * walker.school.groups / len(plan)
    pushed = sketch._replace(pairs=sketch.pairs + cost * together)
    return walker.improved(plan, pushed, size * max(1, _PUSHES[number]), rng)


class Race:
    """Chooses among plans by their forecasts. `best` is the best plan so far, at any moment."""

    def __init__(self, trials: Trials, first: Array, budget: int | None) -> None:
        self.trials, self.best = trials, first
        self.cells = sum(len(members) ** 2 for members in trials.school.parts(first).values())
        # A small school gets more years by default, since they cost little.
        cost = self.cells + trials.school.groups * (20 if trials.in_bulk else 1000)
        self.budget = budget or max(_USUAL_BUDGET, int(_USUAL_WORK / cost))

    def _runs(self, share: float, plans: int) -> int:
        return max(int(share * self.budget / plans), 2)

    def among(self, plans: list[Array], work: Work) -> None:
        """Halve the field again and again, on replicates that no finalist was chosen on."""
        plans = distinct(plans)
        heats, self.best = math.ceil(math.log2(len(plans))), plans[0]

        def advance(state: State, _: int) -> State:
            left, losses = state["left"], state["losses"]
            stop = losses.shape[1] + self._runs(_SHARES[2] / heats, len(left))
            batch = max(_HELD_CELLS // (self.cells * len(left)), 1)
            for start in range(losses.shape[1], stop, batch):
                runs = Runs("race", start, min(batch, stop - start))
                played = self.trials.play([plans[number] for number in left], runs, work)
                losses = np.hstack([losses, [outcome.loss for outcome in played]])
            order = np.argsort(list(map(_mean, losses)), kind="stable")[: math.ceil(len(left) / 2)]
            self.best = plans[left[order[0]]]
            return {"left": left[order], "losses": losses[order]}

        start = {"left": np.arange(len(plans)), "losses": np.empty((len(plans), 0))}
        self.best = plans[work.iterate(stages.PLAN_RACE, heats, advance, start)["left"][0]]


class Search(Race):
    """For an aim that only the forecast can judge. It proposes the plans that it races."""

    def __init__(
        self, trials: Trials, walker: Walker, sketcher: Sketcher, first: Array, budget: int | None
    ) -> None:
        super().__init__(trials, first, budget)
        self.walker, self.sketcher = walker, sketcher
        self._learnt_so_far: State = {}
        self.most_runs = max(_HELD_CELLS // (self.cells * _FINALISTS * 3), 1)

    def run(self, work: Work) -> Array:
        count, present = (
            int(np.clip(self.budget // (250 if self.walker.is_tight else 100), 8, 400)),
            self.trials.school.present,
        )
        shared = self.walker, self.best, work.seed, "random plan"
        plans = [present] if present is not None and self.walker.keeps_rules(present) else []
        self.best = plans[0] if plans else self.best
        drawn = work.gather(stages.PLAN_DRAWING, count, _drawn, shared)
        plans = distinct([*plans, self.best, *drawn])
        if len(plans) > 1:
            state = self._shortlist(plans, self._survey(plans, work))
            improve = functools.partial(self._improve, work=work)
            state = work.iterate(stages.PLAN_IMPROVEMENT, _ROUNDS, improve, state)
            self._learnt_so_far = state
            self.among([state["best"], *state["plans"]], work)
        return self.best

    def others(self, count: int, work: Work) -> list[Array]:
        """Up to so many good plans, each of which differs from the best and from the others."""
        if not (self._learnt_so_far and count):
            return []
        runs = Runs("others", 0, min(self._runs(_OTHERS_SHARE, _RIVALS), 8 * self.most_runs))
        enough = DIFFERENT * len(self.best)

        def advance(state: State, step: int) -> State:
            def moves(plan: Array) -> int:
                return min(distance(plan, other) for other in state["plans"])

            candidates = [
                plan for plan in self._learnt_so_far["plans"][:_FINALISTS] if moves(plan) >= enough
            ][:_RIVALS]
            if len(candidates) < 2:
                candidates += self._pushed(state["plans"], step, work)
            if not (furthest := max(map(moves, candidates))):
                return state
            far = [plan for plan in candidates if moves(plan) >= min(furthest, enough)]
            means = [_mean(outcome.loss) for outcome in self.trials.play(far, runs, work)]
            return {"plans": np.vstack([state["plans"], far[int(np.argmin(means))]])}

        return list(
            work.iterate(stages.PLAN_OTHERS, count, advance, {"plans": self.best[None]})["plans"][
                1:
            ]
        )

    def _pushed(self, plans: Array, step: int, work: Work) -> list[Array]:
        layout = self.sketcher.layout
        sketch = self.sketcher.at(self.sketcher.fit(self._learnt_so_far), self.best)
        shared = (plans[:, layout.sender] == plans[:, layout.receiver]).max(axis=0)
        items = [(step, k, self.best, sketch, shared) for k in range(len(_PUSHES))]
        return list(work.workers.map(_pushed_away, (self.walker, work.seed), items))

    def _learnt(self, state: State, plans: Sequence[Array], played: list[Played]) -> State:
        rng = stream(self.trials.seed, "sketch", len(state.get("loss", ())))
        seen = [self.sketcher.observe(*pair, rng) for pair in zip(plans, played, strict=True)]
        seen = [state, *seen] if "loss" in state else seen
        return state | {name: np.concatenate([part[name] for part in seen]) for name in _SEEN}

    def _survey(self, plans: list[Array], work: Work) -> State:
        runs = Runs("random", 0, min(self._runs(_SHARES[0], len(plans)), self.most_runs))

        def advance(state: State, step: int) -> State:
            some = plans[4 * step : 4 * step + 4]
            played = self.trials.play(some, runs, work)
            means = np.append(state["means"], [_mean(outcome.loss) for outcome in played])
            self.best = plans[int(means.argmin())]
            return self._learnt(state, some, played) | {"means": means}

        return work.iterate(
            stages.PLAN_TRIALS, math.ceil(len(plans) / 4), advance, {"means": np.empty(0)}
        )

    def _shortlist(self, plans: list[Array], state: State) -> State:
        """A large budget lets more of the random plans into the race. The present one is in."""
        ranks = np.argsort(state["means"], kind="stable")
        self.best = plans[ranks[0]]
        kept = [plans[number] for number in (0, *ranks[: max(2, self.budget // 1000)])]
        return state | {"best": self.best, "plans": np.array(kept), "proposed": np.empty(0)}

    def _improve(self, state: State, step: int, work: Work) -> State:
        self.best, fitted = state["best"], self.sketcher.fit(state)
        items = [(step, side, self.best, self.sketcher.at(fitted, self.best)) for side in (0, 1)]
        plans = [self.best, *work.workers.map(_proposal, (self.walker, work.seed), items)]
        runs = Runs("proposals", 0, min(self._runs(_SHARES[1], 2 * _ROUNDS), 8 * self.most_runs))
        played = self.trials.play(plans, runs, work, remember=True)
        means = [_mean(outcome.loss) for outcome in played]
        self.best = plans[int(np.argmin(means))]
        state = self._learnt(state, plans[1:], played[1:]) | {"best": self.best}
        # The proposals lead the list, the best first, and only the finalists among them stay.
        scores = np.append(means[1:], state["proposed"])
        listed = np.vstack([*plans[1:], state["plans"]])
        order = np.argsort(scores, kind="stable")[:_FINALISTS]
        return state | {
            "plans": np.vstack([listed[order], listed[len(scores) :]]),
            "proposed": scores[order],
        }
