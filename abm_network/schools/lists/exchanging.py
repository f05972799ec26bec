"""A tabu search among a few classes. Each step weighs every move and every swap at once.

It is in NumPy, so that nothing has to be compiled. A rule that is missed grows heavier until it is
met, and lighter again while it holds, so the search can pass through plans that break it.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from abm_network.runtime.arrays import Array
from abm_network.schools.lists.goals import Rank
from abm_network.schools.lists.school import NOWHERE, School

Real = np.float32
_HEAT = 0.4, 0.15  # at the start of a run and at its end, in choices
# Each step, a rule's weight is multiplied by the first if it is missed, and else by the second.
_GROWTH, _FADING = Real(1.02), Real(0.998)
_HEAVIEST, _FOR_EACH_RANK = 20, 1.3  # a weight's limit, and its factor for each rank further up
_REST = 1, 4  # the steps for which an agent who has moved stays put
_BARRED = Real(1e12)


class Exchange:
    """`ranks` are in order. The last has a weight of 1 throughout, and the others are set by it."""

    def __init__(
        self, school: School, ranks: Sequence[Rank], plan: Array, groups: Array, first_weight: float
    ) -> None:
        self.groups, self.members = groups, np.flatnonzero(np.isin(plan, groups))
        place = np.full(school.groups + 1, NOWHERE)  # NOWHERE is the last
        place[groups] = np.arange(len(groups))
        self.classes, self.home = place[plan[self.members]], place[school.home[self.members]]
        self.goals = [goal for rank in ranks for goal in rank.goals]
        self._take_sums()
        self._take_needs(len(plan))
        limits = {
            k: goal.most_moves for k, goal in enumerate(self.goals) if goal.most_moves is not None
        }
        moved_elsewhere = school.moves(plan) - self._away()
        self.spare = np.array([*limits.values()]) - moved_elsewhere
        self.owners = np.concatenate([self.sum_goals, self.need_goals, [*limits]]).astype(int)
        rank_of = np.repeat(np.arange(len(ranks)), [len(rank.goals) for rank in ranks])
        self.rank_starts = np.searchsorted(rank_of, np.arange(len(ranks)))
        self.greatest = np.array([rank.weight_of_greatest for rank in ranks])
        height = len(ranks) - 1 - rank_of[self.owners]
        self.caps = np.where(height, _HEAVIEST * _FOR_EACH_RANK ** height.clip(max=25), 1).astype(
            Real
        )
        self.weights = np.minimum(first_weight, self.caps).astype(Real)
        self.offsets = np.zeros(len(self.goals))  # what each goal misses in other classes
        self.offsets = [goal.loss(plan) for goal in self.goals] - self._by_goal(self._misses())

    def _take_sums(self) -> None:
        tables = []
        for number, goal in enumerate(self.goals):
            weights = goal.weights[:, self.members].toarray()
            rows = np.flatnonzero(weights.any(axis=1))  # no exchange changes the others
            bounds = (
                table[rows][:, self.groups] for table in (goal.lows, goal.highs, goal.never_one)
            )
            tables.append((weights[rows], *bounds, goal.steps[rows], np.full(len(rows), number)))
        terms, lows, highs, self.never_one, steps, self.sum_goals = map(
            np.concatenate, zip(*tables, strict=True)
        )
        self.terms, self.lows, self.highs = (table.astype(Real) for table in (terms, lows, highs))
        self.steps, self.of_means = steps[:, None].astype(Real), np.flatnonzero(steps > 1).tolist()
        self.counted = self.terms * (self.steps == 1)
        self.has_never_one = self.never_one.any()

    def _take_needs(self, agents: int) -> None:
        inside = np.full(agents, NOWHERE)
        inside[self.members] = np.arange(len(self.members))
        tables = []
        for number, goal in enumerate(self.goals):
            rows = np.flatnonzero(inside[goal.needy] != NOWHERE)
            company = goal.company.tocsr()[rows][:, self.members].toarray()
            wanted = np.minimum(goal.wanted[rows], company.sum(axis=1))
            table = company, inside[goal.needy[rows]], wanted, np.full(len(rows), number)
            tables.append([column[wanted > 0] for column in table])
        company, self.needy, wanted, self.need_goals = map(
            np.concatenate, zip(*tables, strict=True)
        )
        self.company, self.wanted = scipy.sparse.csr_array(company, dtype=Real), wanted.astype(Real)
        self.pair_needs, self.pair_others = np.nonzero(company)
        self.pair_cells = self.needy[self.pair_needs] * len(self.members) + self.pair_others
        self.having = scipy.sparse.eye_array(len(self.members), dtype=Real, format="csr")[
            :, self.needy
        ]
        self.serving = self.company.T.tocsr()
        self.need_rows = np.arange(len(self.needy))

    def _away(self) -> int:
        return int((self.classes != self.home).sum())

    def _excess(self, totals: Array) -> Array:
        beyond = np.maximum(np.maximum(self.lows - totals, totals - self.highs), 0) / self.steps
        return beyond + (self.never_one & (totals == 1)) if self.has_never_one else beyond

    def _misses(self) -> Array:
        """Of each sum, need and limit on moves. It also notes the totals for the next step."""
        self.seats = np.eye(len(self.groups), dtype=Real)[self.classes]
        self.totals, self.met = self.terms @ self.seats, self.company @ self.seats
        self.excess = self._excess(self.totals)
        self.met_now = self.met[self.need_rows, self.classes[self.needy]]
        self.short = np.maximum(self.wanted - self.met_now, 0)
        extra = np.maximum(self._away() - self.spare, 0) if len(self.spare) else ()
        return np.concatenate([np.ceil(self.excess).sum(axis=1), self.short, extra])

    def _by_goal(self, misses: Array) -> Array:
        return np.bincount(self.owners, misses, len(self.goals)) + self.offsets

    def _losses(self, misses: Array) -> list[float]:
        by_goal, starts = self._by_goal(misses), self.rank_starts
        greatest = self.greatest * np.maximum.reduceat(by_goal, starts)
        return (np.add.reduceat(by_goal, starts) + greatest).tolist()

    def _add_costs_of_counts(self, joining: Array, leaving: Array, swaps: Array) -> None:
        weights = self.weights[: len(self.terms), None]
        one_more = weights * (self._excess(self.totals + 1) - self.excess)
        one_less = weights * (self._excess(self.totals - 1) - self.excess)
        joining += self.counted.T @ one_more
        leaving += self.counted.T @ one_less
        # A swap of two who are both counted changes nothing.
        swaps -= (self.counted * (one_more + one_less)[:, self.classes]).T @ self.counted

    def _add_costs_of_needs(self, joining: Array, leaving: Array, swaps: Array) -> None:
        """It overrates the cost of swapping two who can both meet a third's need."""
        weights, short = self.weights[len(self.terms) :][: len(self.needy)], self.short
        lacking = self.wanted - np.ascontiguousarray(self.met.T)  # (class, need)
        joining += self.having @ (weights * (np.maximum(lacking, 0) - short)).T
        gained, lost = weights * (short > 0), weights * (self.met_now <= self.wanted)
        their_seats = self.seats.T.take(self.needy, axis=1)
        joining -= self.serving @ (gained * their_seats).T
        leaving += self.serving @ (lost * their_seats).T
        # Two friends who swap places are apart as before.
        places = self.classes.take(self.pair_others) * len(short) + self.pair_needs
        np.add.at(swaps.ravel(), self.pair_cells, (weights * (lacking >= 0) + gained).take(places))

    def _add_costs_of_limits(self, joining: Array, leaving: Array) -> None:
        for weight, spare in zip(
            self.weights[len(self.terms) + len(self.needy) :], self.spare, strict=True
        ):
            if self._away() >= spare:
                at_home = weight * (self.home[:, None] == np.arange(len(self.groups)))
                joining -= at_home
                leaving += at_home

    def _add_costs_of_means(self, row: int, moves: Array, swaps: Array) -> None:
        values, totals, bound = self.terms[row], self.totals[row], self.highs[row, 0]
        weight, own = self.weights[row] / self.steps[row, 0], totals[self.classes]

        def cost(total: Array) -> Array:
            return np.asarray(weight * np.maximum(abs(total) - bound, 0))

        swaps += cost((own - values)[:, None] + values) - cost(own)[:, None]
        moves += cost(totals + values[:, None]) - cost(totals)
        moves += (cost(own - values) - cost(own))[:, None]

    def costs(self, is_resting: Array) -> tuple[Array, Array]:
        """What each move, by (agent, class), and each swap would add to the weighted misses."""
        joining, leaving = np.zeros((2, *self.seats.shape), Real)
        swaps = np.zeros((len(self.classes),) * 2, Real)
        self._add_costs_of_counts(joining, leaving, swaps)
        self._add_costs_of_needs(joining, leaving, swaps)
        self._add_costs_of_limits(joining, leaving)
        moves = joining + (leaving * self.seats).sum(axis=1, keepdims=True)
        moves += _BARRED * (self.seats + is_resting[:, None])
        swaps += moves @ self.seats.T
        for row in self.of_means:
            self._add_costs_of_means(row, moves, swaps)
        return moves, swaps + swaps.T

    def _take_cheapest(self, moves: Array, swaps: Array) -> list[int]:
        """Returns who moved."""
        mover, to = divmod(int(moves.argmin()), moves.shape[1])
        pair = list(divmod(int(swaps.argmin()), len(swaps)))
        if moves[mover, to] < swaps[*pair]:
            self.classes[mover] = to
            return [mover]
        self.classes[pair] = self.classes[pair[::-1]]
        return pair

    def run(self, steps: int, rng: np.random.Generator) -> Array:
        """The groups of the `members` in the best plan that it passed through."""
        count = len(self.classes)
        least, best = self._losses(self._misses()), self.classes.copy()
        noise, rests_until = rng.gumbel(size=4 * count**2).astype(Real), np.zeros(count)
        for step, heat in enumerate(np.geomspace(*_HEAT, steps, dtype=Real)):
            if not any(least):
                break
            moves, swaps = self.costs(rests_until > step)
            for costs in (moves, swaps):
                start = rng.integers(len(noise) - costs.size)
                costs -= heat * noise[start : start + costs.size].reshape(costs.shape)
            rests_until[self._take_cheapest(moves, swaps)] = step + 1 + rng.integers(*_REST)
            misses = self._misses()
            self.weights *= np.where(misses > 0, _GROWTH, _FADING)
            self.weights = np.minimum(np.maximum(self.weights, 1), self.caps)
            if (losses := self._losses(misses)) <= least:
                least, best = losses, self.classes.copy()
        return np.asarray(self.groups[best])
