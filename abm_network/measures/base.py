"""What a measure is."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import InputError
from abm_network.kernels.summaries import sum_over_links
from abm_network.runtime.arrays import Array

Reader = Callable[[Trajectory], Array]


class Measure:
    """A number that describes a population's networks. Override `count`, and perhaps `combine`.

    Examples
    --------
    >>> class Loners(Measure):
    ...     name = "loners"
    ...
    ...     def count(self, links, agents):
    ...         return (links.sum(axis=1) == 0).sum(), len(agents)
    ...
    ...     def combine(self, totals, groups):
    ...         return totals[0] / totals[1]
    """

    name = ""
    covariates: Sequence[str] = ()  # those whose missing values `missing_covariates` should treat

    def count(self, links: "np.ma.MaskedArray[Any, Any]", agents: pd.DataFrame) -> ArrayLike:
        """A number, or several, for one group. Missing links are masked."""
        raise InputError(f"{type(self).__name__} needs a method count(self, links, agents).")

    def combine(self, totals: Array, groups: int) -> float:
        """The measure, from the counts summed over groups. By default, the mean over groups."""
        if np.size(totals) != 1:
            raise InputError(
                f"{type(self).__name__} counts several numbers, so it needs `combine`."
            )
        return float(np.sum(totals) / groups)

    def bind(self, data: Population, known: Array) -> Reader:
        """Prepare for one population, in which the `known` cells are pairs with an answer."""
        layout = data.layout
        groups = [data.agents.iloc[layout.agents_of(g)] for g in range(layout.groups)]

        def value(cells: Array) -> float:
            counts = [
                self.count(np.ma.masked_less(layout.matrix(cells, g).astype(int), 0), agents)
                for g, agents in enumerate(groups)
            ]
            return self.combine(np.sum(np.asarray(counts, float), axis=0), len(groups))

        return lambda trajectory: np.array([value(cells) for cells in trajectory.networks])


@dataclasses.dataclass
class BuiltIn(Measure):
    """A measure computed for all groups and snapshots at once."""

    name: str = dataclasses.field()
    binder: Callable[..., Reader]
    arguments: tuple[object, ...] = ()

    def bind(self, data: Population, known: Array) -> Reader:
        return self.binder(data, known, *self.arguments)


def ratio(top: Array | float, bottom: Array | float) -> Array:
    """Undefined is NaN, never 0."""
    return np.asarray(top / np.where(bottom == 0, np.nan, bottom))


def constant(value: float) -> Reader:
    return lambda trajectory: np.full(len(trajectory.networks), value)


def link_sums(data: Population, trajectory: Trajectory, weights: Array) -> Array:
    """(snapshot, group, column): the sum over links of `weights`, which is (cell, column)."""
    sums = np.zeros((len(trajectory.networks), data.layout.groups, weights.shape[1]))
    sum_over_links(data.layout.cell_starts, trajectory.networks, weights, sums)
    return sums


def _ignores_covariates(item: Measure) -> bool:
    return isinstance(item, BuiltIn) and item.name.isidentifier() and item.name != "achievement"


def _may_read(item: Measure, covariate: str) -> bool:
    says_which = isinstance(item, BuiltIn) and not item.name.startswith(
        ("achievement", "homophily")
    )
    return not says_which or name_key(covariate) in name_key(item.name)


class BoundMeasures:
    """Several measures, bound to one population."""

    def __init__(
        self, measures: Sequence[Measure], data: Population, wave: Array | None = None
    ) -> None:
        """Links that are missing in `wave` are masked in every network measured."""
        self.measures, self.data, self._wave = measures, data, wave
        self.hidden = np.empty(0, int) if wave is None else np.flatnonzero(wave < 0)
        self.known = data.layout.off_diagonal.copy()
        self.known[self.hidden] = False
        self.readers = [measure.bind(data, self.known) for measure in measures]

    def __reduce__(self) -> tuple[Any, ...]:
        """Its readers hold compiled code, so another process binds its own."""
        return BoundMeasures, (self.measures, self.data, self._wave)

    def __call__(self, trajectory: Trajectory) -> Array:
        """(snapshot, measure)."""
        if len(self.hidden):
            networks = trajectory.networks.copy()
            networks[:, self.hidden] = -1
            trajectory = Trajectory(networks, trajectory.parameters, states=trajectory.states)
        values, moving = np.empty((len(trajectory.networks), len(self.readers))), []
        for place, (item, read) in enumerate(zip(self.measures, self.readers, strict=True)):
            if trajectory.states and not _ignores_covariates(item):
                moving.append(place)
            else:
                values[:, place] = read(trajectory)
        readers: list[Reader] = []
        read_states = {
            name: trajectory.states[name]
            for name in trajectory.states
            if any(_may_read(self.measures[place], name) for place in moving)
        }
        for row in range(len(values) if moving else 0):
            now = {name: states[row] for name, states in read_states.items()}
            if not row or any(
                (values[row] != values[row - 1]).any() for values in read_states.values()
            ):
                data = self.data.with_covariates(now)
                readers = [self.measures[place].bind(data, self.known) for place in moving]
            one = trajectory.at(row)
            values[row, moving] = [read(one)[0] for read in readers]
        return values


def measure_wave(measures: Sequence[Measure], data: Population) -> Array:
    """At the last wave of `data`, without the links that are missing."""
    links = np.array(data.links[-1:], order="C")
    return BoundMeasures(measures, data, links[0])(Trajectory(links))[0]
