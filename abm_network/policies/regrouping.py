"""Policies that deal agents into the same groups anew, at their old sizes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm_network.data.contents import known_order
from abm_network.data.population import Population, setting_name
from abm_network.data.setting import Classes
from abm_network.errors import listing, notify
from abm_network.policies.base import Policy, Roles, Scenario, roles_in, started
from abm_network.runtime.arrays import Array
from abm_network.runtime.settings import Names, Options


class _Refill(Policy, Options):
    """Empties the groups of each cell, and seats the agents again in order of a score."""

    within: Names = []

    def covariates(self) -> Sequence[str]:
        return self.within

    def _scores(self, data: Population) -> Array:
        return np.zeros(data.layout.agents)

    def _seat_order(self, seats: Array, scores: Array, rng: np.random.Generator) -> Array:
        """The cell's seats, in the order in which agents take them from the lowest score up."""
        return seats

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        data = started(scenario, [self]).data
        classes = Classes(data)
        walls = data.layout.agent_group * bool(
            setting_name(data)
        )  # a setting lies inside its group
        cells = pd.DataFrame(dict(enumerate([walls, *map(data.covariate, self.within)])))
        scores, groups = self._scores(data), classes.numbers.copy()
        for members in cells.groupby(list(cells.columns), sort=False).indices.values():
            members = np.asarray(members)[np.argsort(groups[members], kind="stable")]
            cell_scores = scores[members]
            queue = members[np.lexsort((rng.random(len(cell_scores)), cell_scores))]
            groups[queue] = self._seat_order(groups[members], cell_scores, rng)
        return scenario.replace(data=classes.rewritten(np.array(classes.names, object)[groups]))


class Shuffle(_Refill):
    """Deal agents at random within each `within` cell: the placebo for any regrouping.

    Parameters
    ----------
    within
        Covariates whose cells agents never leave, such as ``["school", "grade"]``.
    """


class _Ranked(_Refill):
    """A refill whose score is a covariate."""

    by: str

    def covariates(self) -> Sequence[str]:
        return [self.by, *self.within]

    def _scores(self, data: Population) -> Array:
        values = data.covariate(self.by)
        if values.dtype.kind in "fi":
            return values
        return pd.Index(self._levels(data)).get_indexer(pd.Index(values))

    def _levels(self, data: Population) -> Sequence[object]:
        return known_order(data, self.by) or sorted(set(data.covariate(self.by)))


class Track(_Ranked):
    """Sort agents on `by` within each `within` cell, and refill its groups. Ties fall at random.

    Parameters
    ----------
    by
        The covariate to sort on. Dates and ordered levels keep their order. Any other text is
        sorted by the alphabet, with a notice.
    within
        Covariates whose cells agents never leave, such as ``["school", "grade"]``.
    """

    def _levels(self, data: Population) -> Sequence[object]:
        levels = super()._levels(data)
        if len(levels) > 2 and not known_order(data, self.by):
            notify(
                f"The levels of {self.by} have no known order, so tracking sorts them by the "
                f"alphabet: {listing(levels)}. To give another order, number them under [data], as "
                f'in levels = {{ {self.by} = {{ 1 = "{levels[0]}", 2 = "{levels[1]}", ... }} }}. '
                "Write dates with the year first."
            )
        return levels

    def _seat_order(self, seats: Array, scores: Array, rng: np.random.Generator) -> Array:
        # The group that is lowest now stays the lowest, so that as few as possible move.
        means = np.bincount(seats, scores)[seats] / np.bincount(seats)[seats]
        return seats[np.lexsort((seats, means))]


class Mix(_Ranked):
    """Balance `by` across the groups of each `within` cell.

    Parameters
    ----------
    by
        The covariate to balance.
    within
        Covariates whose cells agents never leave, such as ``["school", "grade"]``.
    """

    def _seat_order(self, seats: Array, scores: Array, rng: np.random.Generator) -> Array:
        rank = np.arange(len(seats)) - np.searchsorted(seats, seats)
        spread = (rank + rng.random(len(seats))) / np.bincount(seats)[seats]
        return seats[np.argsort(spread)]


@roles_in.register
def _roles_in_refill(policy: _Refill) -> Roles:
    return Roles([policy.by] if isinstance(policy, _Ranked) else [], policy.within)
