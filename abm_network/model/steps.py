"""Steps: what happens around a period, for every caller that plays one."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from abm_network.data.population import Population
from abm_network.errors import InputError, listing
from abm_network.model.draws import Draw
from abm_network.runtime.arrays import Array


class PeriodStart:
    """Where a period is about to start. `Step` says what users are offered."""

    def __init__(
        self, agents: Population, links: Array, parameters: dict[str, Any], draw: Draw, number: int
    ) -> None:
        self.agents = agents  # its own links are out of date
        self.links = links  # by cell. Built-in steps may be given a row for each of many runs.
        self.parameters, self.draw, self.number = parameters, draw, number
        self.rng = draw.streams.groups
        self.prelude: Any = None  # a Segment, to be played before the next step
        self.draw_traits: Callable[[int, np.random.Generator], Array] | None = None

    @property
    def matrices(self) -> list[Array]:
        layout = self.agents.layout
        return [layout.matrix(self.links, group) for group in range(layout.groups)]

    @property
    def data(self) -> Population:
        present = np.ones((1, len(self.agents.agents)), bool)
        return self.agents.replace(
            waves=self.agents.waves[:1], links=self.links[None].copy(), present=present, changing={}
        )

    @data.setter
    def data(self, data: Population) -> None:
        roll = ["id", "group"]
        if not (
            isinstance(data, Population) and data.agents[roll].equals(self.agents.agents[roll])
        ):
            raise InputError(
                "A step must keep the same agents in the same groups. To regroup them, use a "
                "policy, or change the covariate that is the game's `setting`."
            )
        self.agents = data
        self.links[:] = data.links[0]

    def require_sound(self, culprit: str, names: Collection[str], undirected: bool) -> None:
        """After a step of the user's own. `names` are the parameters that it was given."""
        layout, links = self.agents.layout, self.links
        if not ((links == 0) | (links == layout.off_diagonal)).all():
            raise InputError(f"{culprit} must leave links of 0 and 1, with 0 on the diagonal.")
        if undirected and (links != links[layout.reverse]).any():
            raise InputError(f"{culprit} left a one-way link. Change both directions.")
        if changed := sorted(set(names) ^ set(self.parameters)):
            raise InputError(
                f"{culprit} added or removed {listing(changed)}. The parameters are "
                f"{listing(names)}."
            )
        if not all(np.isfinite(value).all() for value in self.parameters.values()):
            raise InputError(f"{culprit} gave a parameter a value that is not a finite number.")


class Step:
    """Something that happens around a period. A `Structure` lists its steps.

    Each method is given ``start``, and changes it in place:

    - ``start.matrices`` has each group's link matrix, to be written to.
    - ``start.data`` is the `Population` as it stands. Assign to it to change covariates, as in
      ``start.data = start.data.with_covariates(...)``.
    - ``start.parameters`` has the values by name. A change lasts for this period only. One that
      differs between groups is an array.
    - ``start.number`` counts the periods that this run has played, from 0.
    - ``start.rng`` is the generator to draw from.

    All runs share one step, so keep no state on it.

    Examples
    --------
    >>> class Holidays(Step):
    ...     def between(self, start):
    ...         for links in start.matrices:
    ...             links[start.rng.random(links.shape) < 0.2] = 0
    """

    def before(self, start: PeriodStart) -> None:
        """Called as every period starts, also one that an estimator replays from a survey."""

    def between(self, start: PeriodStart) -> None:
        """Called where one simulated period follows another, ahead of any `before`."""


# From some candidates for `Draw.fitted`: the mean number of links at the end for each, and the
# number at the start, if the groups stay as they are for the whole horizon.
Rehearse = Callable[[Sequence[Mapping[str, float]]], tuple[Array, float]]


class BuiltInStep(Step):
    """Its `before` can take many runs at once, and it may learn from a fitted model."""

    divides_play = True  # whether several periods must be played one by one
    looks_ahead = False  # whether it has `shifts_ahead`

    def shifts_ahead(self, names: Collection[str], count: int, seed: int) -> dict[str, Array]:
        """By parameter, what each replicate of a fitted model adds beyond the last wave."""
        return {}

    def fit(self, names: Collection[str], rehearse: Rehearse) -> dict[str, float]:
        """What it needs in `Draw.fitted`, once a fitted model is to play several periods."""
        return {}
