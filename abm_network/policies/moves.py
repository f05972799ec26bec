"""Policies that move agents between groups, or change which groups there are."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, NamedTuple, Self

import numpy as np
import pandas as pd
import pydantic

from abm_network.data.formats.source import Source
from abm_network.data.identity import NOBODY, Roster, group_key
from abm_network.data.labels import label_key, whole
from abm_network.data.population import Population, setting_name
from abm_network.data.setting import Classes, origin_of
from abm_network.data.survey.keys import DataKeys
from abm_network.data.survey.sources import Reading, required_labels
from abm_network.errors import InputError, counted, listing
from abm_network.policies.base import Policy, Roles, Scenario, roles_in, started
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


class _End(NamedTuple):
    """Where agents leave from or go to: one class, or all those of a school."""

    name: str  # as messages call it
    members: Array


class _Move(Policy, Options):
    """Takes some agents from one end to the other."""

    count: pydantic.NonNegativeInt | None = None
    share: Annotated[float, pydantic.Field(ge=0, le=1)] | None = None
    between: str | None = None

    @pydantic.model_validator(mode="after")
    def _says_how_many(self) -> Self:
        if (self.count is None) == (self.share is None):
            raise ValueError("say how many move, with either `count` or `share`.")
        return self

    def covariates(self) -> Sequence[str]:
        return [*roles_in(self).personal, *roles_in(self).of_classes]

    def _level(self, data: Population, names: Sequence[str]) -> str | None:
        """`between`, or if no class has these names, the one covariate of classes that does."""
        classes = set(map(group_key, Classes(data).names))
        if self.between or classes & set(map(group_key, names)):
            return self.between
        whole = (name for name in origin_of(data).of_classes if data.agents[name].notna().all())
        having = [
            covariate
            for covariate in whole
            if all(data.has_level(covariate, name).any() for name in names)
        ]
        return having[0] if len(having) == 1 else None

    def _ends(self, data: Population, first: str, second: str) -> tuple[_End, _End]:
        classes, level, ends = Classes(data), self._level(data, [first, second]), []
        for name in (first, second):
            if level is None:
                ends.append(_End(f"group {name}", classes.numbers == classes.index(name)))
                continue
            data.require_level(level, name)
            ends.append(_End(f"{level} {name}", members := data.has_level(level, name)))
            if np.isin(classes.numbers[~members], classes.numbers[members]).any():
                raise InputError(
                    f"between: {level} differs within a class. Name something that holds whole "
                    "classes, such as the school."
                )
        if (ends[0].members & ends[1].members).any():
            raise InputError(f"both groups are {first}. Name two different ones.")
        if (
            setting_name(data)
            and data.agents["group"][ends[0].members | ends[1].members].nunique() > 1
        ):
            raise InputError(
                f"{first} and {second} are in different groups, and with a `setting` agents move "
                "only inside their own. Under [data], let `group` name something that holds both."
            )
        return ends[0], ends[1]

    def _pick(
        self, data: Population, end: _End, where: Condition, rng: np.random.Generator
    ) -> Array:
        matches = end.members.copy()
        for name, test in where.items():
            matches &= test.holds(data, name)
        count = int(self.share * matches.sum() + 0.5) if self.share else self.count or 0
        if count > matches.sum():
            which = f" that match on {listing(where)}" if where else ""
            raise InputError(
                f"count is {count}, but {end.name} has only "
                f"{counted(matches.sum(), 'agent')}{which}. Lower it."
            )
        # A prefix of one permutation, so that a larger count moves the same agents and more.
        return rng.permutation(np.flatnonzero(matches))[:count]


class Transfer(_Move):
    """Busing: move random agents from one group, or one school, to another.

    Parameters
    ----------
    count, share
        How many, or what share of those who meet the condition. Give one of the two.
    source, target
        The names of the group that they leave, and of the one that they join.
    where
        A condition that they must meet, such as ``{"race": "black", "age": {"min": 12}}``.
    between
        A covariate such as ``"school"``, of which `source` and `target` are then levels. Those who
        arrive are spread evenly over its classes.
    """

    source: str
    target: str
    where: Condition = {}

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        classes = Classes(data := started(scenario, [self]).data)
        source, target = self._ends(data, self.source, self.target)
        leaving, labels = self._pick(data, source, self.where, rng), classes.labels.copy()
        labels[leaving] = np.resize(
            rng.permutation(pd.unique(labels[target.members])), len(leaving)
        )
        return scenario.replace(data=classes.rewritten(labels))


class Swap(_Move):
    """Exchange random agents between two groups, or two schools. Every class keeps its size.

    Parameters
    ----------
    count, share
        How many go each way, or what share of those who meet the condition at the end that has
        fewer of them. Give one of the two.
    groups
        The two groups' names.
    where
        A condition for each group, as for `Transfer`.
    between
        A covariate such as ``"school"``, of which `groups` are then levels.
    """

    groups: tuple[str, str]
    where: tuple[Condition, Condition] = ({}, {})

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        classes = Classes(data := started(scenario, [self]).data)
        ends = zip(self._ends(data, *self.groups), self.where, strict=True)
        first, second = (self._pick(data, end, where, rng) for end, where in ends)
        count, labels = min(len(first), len(second)), classes.labels.copy()
        labels[first[:count]] = classes.labels[second[:count]]
        labels[second[:count]] = classes.labels[first[:count]]
        return scenario.replace(data=classes.rewritten(labels))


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
        data = started(scenario, [self]).data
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
        sources = pd.Series(classes.labels).groupby(np.array(groups)).nunique()
        if sources.max() > 1:
            raise InputError(
                f"a part would be called {sources.idxmax()}, as another class is. Rename that one."
            )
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
        data, kept = started(scenario, [self]).data, list[int]()
        known = {label_key(group): group for group in (*origin_of(data).groups, *data.groups)}
        for name in self.groups:
            name = name if name in known.values() else known.get(label_key(name), name)
            kept += map(data.group_index, parts := origin_of(data).parts_of(name, data.groups))
            kept += [data.group_index(name)] if name in data.groups or not parts else []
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
        data, reading = (
            started(scenario, [self]).data,
            Reading(DataKeys(agents=[self.table]), Path()),
        )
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


@roles_in.register(Transfer)
@roles_in.register(Swap)
def _roles_in_move(policy: Transfer | Swap) -> Roles:
    conditions = policy.where if isinstance(policy, Swap) else [policy.where]
    picked_by = [name for condition in conditions for name in condition]
    return Roles(picked_by, [policy.between] if policy.between else [])


@roles_in.register
def _roles_in_split(policy: Split) -> Roles:
    return Roles(personal=[policy.by])
