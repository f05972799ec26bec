"""Boucher's game with amounts invested in links, and its solution concepts, by enumeration."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from abm_network.errors import InputError, suggest
from abm_network.kernels.assignment import assign
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array

Concept = Literal["nash", "weak bilateral", "bilateral", "strong", "pareto"]
_MOST_AGENTS, _MOST_STEPS, _MOST_PROFILES, _TIE = 5, 100, 5_000_000, 1e-12


class InvestmentGame:
    """Each agent divides their resources between links and a private activity.

    A profile is a matrix: (i, j) is what i puts into the link with j, from 0 to 1, and (i, i) is
    private. A link exists if both put something in. The checks list every profile on a grid, so
    they serve groups of three or four.

    Parameters
    ----------
    distances
        A symmetric matrix, above 0 off the diagonal.
    capacities
        Each agent's resources, in whole links.
    link_value
        Of one's own investment, the other's and the distance. By default ``own**2 * other / d``.
    private_value
        Of a private investment above 0. By default there is none.
    steps
        Investments are multiples of ``1 / steps``. With 1 it is his finite game.

    Examples
    --------
    >>> game = InvestmentGame([[0, 1, 2], [1, 0, 3], [2, 3, 0]], [1, 1, 1])
    >>> game.satisfies(game.assignment(), "strong")
    True
    """

    def __init__(
        self,
        distances: ArrayLike,
        capacities: ArrayLike,
        *,
        link_value: Callable[[float, float, float], float] = lambda mine, other, d: (
            mine**2 * other / d
        ),
        private_value: Callable[[float], float] = lambda amount: 0.0,
        steps: int = 2,
    ) -> None:
        self.distances, self.capacities = np.asarray(distances, float), np.asarray(capacities)
        self.link_value, self.private_value, self.steps = link_value, private_value, steps
        n = self.capacities.size
        if self.distances.shape != (n, n) or not np.array_equal(self.distances, self.distances.T):
            raise InputError(f"distances: give a symmetric matrix for the {n} agents.")
        apart = self.distances[~np.eye(n, dtype=bool)]
        if not ((apart > 0) & (apart < np.inf)).all():
            raise InputError("distances: those between two agents must be finite and above 0.")
        if (
            (self.capacities % 1).any()
            or (self.capacities < 0).any()
            or not 0 < steps <= _MOST_STEPS
        ):
            raise InputError(f"Give whole capacities from 0 up, and 1 to {_MOST_STEPS} steps.")
        remedy = "Use fewer agents, steps or resources."
        limits.require_within(n, _MOST_AGENTS, "Agents", remedy)
        limits.require_within((steps + 1) ** n, _MOST_PROFILES, "Strategies", remedy)
        grid = np.indices([steps + 1] * n).reshape(n, -1).T
        self._strategies = [
            grid[grid.sum(axis=1) <= capacity * steps] for capacity in self.capacities
        ]
        shape = [len(strategies) for strategies in self._strategies]
        limits.require_within(math.prod(shape), _MOST_PROFILES, "Profiles to list", remedy)
        amounts, places = np.arange(1, steps + 1) / steps, np.indices(shape, sparse=True)
        self._payoffs = np.zeros((n, *shape))
        for i, j in itertools.product(range(n), repeat=2):
            values = [
                [
                    private_value(x) if i == j else link_value(x, y, self.distances[i, j])
                    for y in amounts
                ]
                for x in amounts
            ]
            put, met = self._strategies[i][places[i], j], self._strategies[j][places[j], i]
            self._payoffs[i] += np.pad(values, (1, 0))[put, met]

    def assignment(self) -> Array:
        """The profile from his algorithm, which links the nearest pairs first, in full."""
        n, free = len(self.capacities), self.capacities.astype(np.int64)
        pairs = np.array(
            sorted(itertools.combinations(range(n), 2), key=self.distances.__getitem__)
        )
        values = np.array([self.link_value(1, 1, self.distances[i, j]) for i, j in pairs], float)
        private, linked = float(self.private_value(1)), np.empty(len(pairs), bool)
        assign(pairs, -values, np.zeros(n), np.full(n, private), free, linked)
        profile = np.diag((free > 0) * float(private > 0))
        profile[*pairs[linked].T] = profile[*pairs[linked].T[::-1]] = 1
        return profile

    def utilities(self, profile: ArrayLike) -> Array:
        """Each agent's payoff.

        Parameters
        ----------
        profile
            Investments on the grid.

        Returns
        -------
        array
        """
        place = tuple(self._place(profile))
        return np.array([payoffs[place] for payoffs in self._payoffs])

    def satisfies(self, profile: ArrayLike, concept: Concept) -> bool:
        """Whether nobody can do better, in the sense of a solution concept.

        Parameters
        ----------
        profile
            Investments on the grid.
        concept
            ``"nash"``: no agent can gain. ``"weak bilateral"``: nor can two both gain.
            ``"bilateral"``: nor can one of two gain at no loss to the other. ``"strong"``: no
            coalition can all gain. ``"pareto"``: nobody can gain at no loss to anyone.

        Returns
        -------
        bool
        """
        n, place = len(self.capacities), self._place(profile)
        sizes: dict[str, Iterable[int]] = {
            "nash": [1],
            "weak bilateral": [1, 2],
            "bilateral": [1, 2],
            "strong": range(1, n + 1),
            "pareto": [n],
        }
        if concept not in sizes:
            raise InputError(f"Unknown concept '{concept}'. {suggest(concept, sizes)}")
        for members in (
            coalition for k in sizes[concept] for coalition in itertools.combinations(range(n), k)
        ):
            free = [slice(None) if i in members else choice for i, choice in enumerate(place)]
            gains = np.array([self._payoffs[i, *free] - self._payoffs[i, *place] for i in members])
            needed = -_TIE if concept in ("bilateral", "pareto") else _TIE
            if ((gains.min(axis=0) > needed) & (gains.max(axis=0) > _TIE)).any():
                return False
        return True

    def equilibria(self, concept: Concept = "bilateral") -> list[Array]:
        """Every Nash profile that satisfies a concept.

        Parameters
        ----------
        concept
            As for `satisfies`.

        Returns
        -------
        list of array
            Several may give one network, since unmatched investments cost nothing.
        """
        content = [
            payoffs >= payoffs.max(axis=i, keepdims=True) - _TIE
            for i, payoffs in enumerate(self._payoffs)
        ]
        profiles = (
            np.array([strategies[k] for strategies, k in zip(self._strategies, place, strict=True)])
            / self.steps
            for place in np.argwhere(np.all(content, axis=0))
        )
        return [profile for profile in profiles if self.satisfies(profile, concept)]

    def _place(self, profile: ArrayLike) -> list[int]:
        rows = np.asarray(profile, float) * self.steps
        if rows.shape == self.distances.shape:
            equal_rows = [
                (np.abs(strategies - row) < 1e-9).all(axis=1)
                for strategies, row in zip(self._strategies, rows, strict=True)
            ]
            if all(matches.any() for matches in equal_rows):
                return [int(matches.argmax()) for matches in equal_rows]
        raise InputError(
            f"A profile has a row for each agent, of multiples of 1/{self.steps} from 0 to 1 that "
            "add up to no more than their capacity."
        )
