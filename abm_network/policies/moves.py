"""Policies that move agents between groups, or change which groups there are."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Self

import numpy as np
import pydantic

from abm_network.data.formats.source import Source
from abm_network.data.identity import NOBODY, Roster
from abm_network.data.labels import label_key, whole
from abm_network.data.population import Population
from abm_network.data.setting import Classes
from abm_network.data.survey.keys import DataKeys
from abm_network.data.survey.sources import Reading, required_labels
from abm_network.errors import InputError, listing
from abm_network.policies.base import Policy, Scenario
from abm_network.runtime.arrays import Array
from abm_network.runtime.settings import Names, Options, Settings, as_list


class _Test(Settings):
    """One covariate's part of a condition: a level, a list of levels, or `min` and `max`."""

    levels: Names = []
    min: float | None = None
    max: float | None = None

    @pydantic.model_validator(mode="wrap")
    @classmethod
    def _from_levels(cls, value: object, handler: Callable[[object], Self]) -> Self:
        return handler(value if isinstance(value, dict | _Test) else {"levels": as_list(value)})

    def holds(self, data: Population, name: str) -> Array:
        holds = np.full(data.layout.agents, not self.levels)
        for level in self.levels:
            data.require_level(name, level)
            holds |= data.has_level(name, level)
        if self.min is not None:
            holds &= data.covariate(name, numeric=True) >= self.min
        if self.max is not None:
            holds &= data.covariate(name, numeric=True) <= self.max
        return holds


Condition = dict[str, _Test]


def _pick(
    data: Population, group: str, where: Condition, count: int, rng: np.random.Generator
) -> Array:
    classes = Classes(data)
    matches = classes.numbers == classes.index(group)
    for name, test in where.items():
        matches &= test.holds(data, name)
    if count > matches.sum():
        which = f" that match on {listing(where)}" if where else ""
        raise InputError(
            f"count is {count}, but group {group} has only {matches.sum()} agents{which}. Lower it."
        )
    # A prefix of one permutation, so that a larger count moves the same agents and more.
    return rng.permutation(np.flatnonzero(matches))[:count]


def _moved(scenario: Scenario, *moves: tuple[Array, str]) -> Scenario:
    classes = Classes(scenario.data)
    labels = classes.labels.copy()
    for agents, name in moves:
        labels[agents] = classes.names[classes.index(name)]
    return scenario.replace(data=classes.rewritten(labels))


def _require_distinct(data: Population, first: str, second: str) -> None:
    classes = Classes(data)
    places = classes.index(first), classes.index(second)
    if places[0] == places[1]:
        raise InputError(f"both groups are {first}. Name two different ones.")
    if data._setting and data.agents["group"][np.isin(classes.numbers, places)].nunique() > 1:
        raise InputError(
            f"{first} and {second} are in different groups, and with a `setting` agents move only "
            "inside their own. Under [data], let `group` name something that holds both."
        )


class Transfer(Policy, Options):
    """Busing: move random agents from one group to another.

    Parameters
    ----------
    count
        How many.
    source, target
        The names of the group that they leave, and of the one that they join.
    where
        A condition that they must meet, such as ``{"race": "black", "age": {"min": 12}}``.
    """

    count: pydantic.NonNegativeInt
    source: str
    target: str
    where: Condition = {}

    def covariates(self) -> Sequence[str]:
        return list(self.where)

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        _require_distinct(scenario.data, self.source, self.target)
        return _moved(
            scenario, (_pick(scenario.data, self.source, self.where, self.count, rng), self.target)
        )


class Swap(Policy, Options):
    """Exchange random agents between two groups.

    Parameters
    ----------
    count
        How many go each way.
    groups
        The two groups' names.
    where
        A condition for each group, as for `Transfer`.
    """

    count: pydantic.NonNegativeInt
    groups: tuple[str, str]
    where: tuple[Condition, Condition] = ({}, {})

    def covariates(self) -> Sequence[str]:
        return [name for condition in self.where for name in condition]

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        _require_distinct(scenario.data, *self.groups)
        leaving = [
            _pick(scenario.data, group, where, self.count, rng)
            for group, where in zip(self.groups, self.where, strict=True)
        ]
        return _moved(scenario, *zip(leaving, self.groups[::-1], strict=True))


class Split(Policy, Options):
    """Divide groups on a covariate, as for single-sex schools.

    Parameters
    ----------
    by
        The covariate. The new groups are called ``group/level``.
    groups
        Which to divide. By default all.
    at
        A value at which to cut a number, into ``group/low`` and ``group/high``.
    """

    by: str
    groups: Names = []
    at: float | None = None

    def covariates(self) -> Sequence[str]:
        return [self.by]

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        data = scenario.data
        values = data.covariate(self.by, numeric=self.at is not None)
        if self.at is not None:
            values = np.where(values >= self.at, "high", "low")
        elif values.dtype.kind == "f" and len(set(values)) > 12:
            raise InputError(
                f"'{self.by}' has {len(set(values))} values. Say where to cut with `at`."
            )
        classes = Classes(data)
        chosen = {classes.names[classes.index(name)] for name in self.groups} or set(classes.names)
        groups = [
            f"{group}/{whole(str(value))}" if group in chosen else group
            for group, value in zip(classes.labels, values, strict=True)
        ]
        return scenario.replace(data=classes.rewritten(groups))


class Keep(Policy, Options):
    """Simulate and measure only some groups, and any that were split from them.

    Parameters
    ----------
    groups
        Their names.
    """

    groups: Annotated[Names, pydantic.Field(min_length=1)]

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        data, kept = scenario.data, []
        for name in self.groups:
            parts = [g for g, group in enumerate(data.groups) if group.startswith(f"{name}/")]
            kept += parts or [data.group_index(name)]
        return scenario.replace(data=data.select(np.isin(data.layout.agent_group, kept)))


class Assign(Policy, Options):
    """The planner's own regrouping. Agents who are not listed stay where they are.

    Parameters
    ----------
    table
        A file or data frame with ``id``, ``new_group``, and ``group`` if ids repeat.
    outsiders
        Whether to ``"refuse"`` or ``"drop"`` an id that is not among the agents.
    """

    table: Source
    outsiders: Annotated[str, pydantic.Field(pattern="^(drop|refuse)$")] = "refuse"

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        data, reading = scenario.data, Reading(DataKeys(agents=[self.table]), Path())
        table = reading.open(next(reading.expand(self.table)), ["id", "new_group"], nodes=True)
        ids, targets = (required_labels(table, table.require(name)) for name in ("id", "new_group"))
        classes = Classes(data)
        groups = classes.labels.copy()
        agents = Roster.of(data.agents).find_in(ids, reading.group_labels(table), table.name)
        names = {label_key(name): name for name in classes.names}
        seen = set()
        for row, (agent, target) in enumerate(zip(agents, targets, strict=True)):
            if agent == NOBODY and self.outsiders == "drop":
                continue
            if agent == NOBODY or agent in seen:
                stranger = 'is not among the agents simulated. Mend it, or set outsiders = "drop".'
                problem = stranger if agent == NOBODY else "is listed twice. Keep one row."
                raise InputError(f"{table.where(row)}: '{ids[row]}' {problem}")
            seen.add(agent)
            groups[agent] = names.setdefault(label_key(target), target)
        return scenario.replace(data=classes.rewritten(groups))
