"""The setting: a class or a table inside each group, across which links may run."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from abm_network.data.background import Setting
from abm_network.data.contents import background, with_background
from abm_network.data.formats.cells import cell_text
from abm_network.data.held import has_held
from abm_network.data.identity import group_key
from abm_network.data.labels import by_distinct, name_key
from abm_network.data.origin import Origin
from abm_network.data.population import Population, setting_name
from abm_network.errors import InputError, blaming, listing, suggest
from abm_network.runtime.arrays import Array

_LEAST_CLASS = 10  # pupils. A smaller setting is a table.


def with_setting(data: Population, name: str | None) -> Population:
    """The survey decides the scale once, so that no regrouping can change it."""
    if name is None:
        return with_background(data, setting=None) if setting_name(data) else data
    if name_key(setting_name(data) or "") == name_key(name):
        return data
    grouping: list[str] = data.reading.get("group", [])  # type: ignore[assignment]
    if name_key(name) in map(name_key, ["group", *grouping]):
        raise InputError(
            f"setting: '{name}' already divides the agents into groups, which no link can leave. "
            "Under [data], let `group` name the year group or school, or remove it if there is "
            "only one. A column that is itself called group needs another name."
        )
    with blaming("setting"):
        data = with_background(data, setting=Setting(data.covariate_name(name), False))
        waves = [data.at_waves(k) for k in range(len(data.waves)) if data.present[k].any()]
        numbers = [Classes(wave).numbers for wave in waves]
    is_class = (
        np.concatenate([np.bincount(at_wave)[at_wave] for at_wave in numbers]).mean()
        >= _LEAST_CLASS
    )
    if is_class and data.positions:
        raise InputError(
            f"setting: a regrouping would leave the `positions` ({listing(data.positions)}) out of "
            "date. Remove one of the two keys."
        )
    return with_background(data, setting=Setting(data.covariate_name(name), bool(is_class)))


def spans_classes(data: Population) -> bool:
    """Whether a group holds several classes."""
    setting = background(data).setting
    return bool(setting and setting.is_class)


def class_numbers(data: Population) -> Array:
    """For each agent, a number for their class. That is their group, unless it holds several."""
    return Classes(data).numbers if spans_classes(data) else data.layout.agent_group


def are_classmates(data: Population) -> Array:
    return Classes(data).shared if spans_classes(data) else data.layout.off_diagonal


def usual_class_sizes(data: Population) -> Array:
    """For each group, the size of its average agent's class."""
    numbers, layout = class_numbers(data), data.layout
    return np.asarray(np.bincount(layout.agent_group, np.bincount(numbers)[numbers]) / layout.sizes)


def with_classes_of(period: Population, survey: Population, wave: int) -> Population:
    """`period`, which is part of the `survey`, in the classes of one of the survey's waves."""
    if (name := setting_name(survey)) is None or name not in survey.changing:
        return period
    table = survey.changing[name].iloc[survey.agents.index.get_indexer(period.agents.index)]
    return period.with_covariates({name: table.iloc[:, wave].to_numpy()})


class Classes:
    """What a regrouping rewrites: the agents' setting if there is one, and else their groups."""

    def __init__(self, data: Population) -> None:
        self.data, self.setting = data, setting_name(data)

    @cached_property
    def numbers(self) -> Array:
        """Each agent's place among the `names`."""
        data = self.data
        if not self.setting:
            return data.layout.agent_group
        codes = pd.factorize(data.covariate(self.setting))[0]
        return pd.factorize(data.layout.agent_group * (codes.max() + 1) + codes)[0]

    @cached_property
    def labels(self) -> Array:
        """Each agent's. A name that several groups use is written as group/name."""
        groups = self.data.agents["group"].to_numpy(object)
        if not self.setting:
            return groups
        values = by_distinct(self.data.covariate(self.setting), cell_text)
        repeats = pd.Series(groups).groupby(values).transform("nunique").to_numpy() > 1
        return np.where(repeats, groups + "/" + values, values)

    @cached_property
    def names(self) -> list[str]:
        return list(pd.unique(self.labels))

    @property
    def shared(self) -> Array:
        """Marks the cells of two agents who are in the same one."""
        layout = self.data.layout
        return layout.off_diagonal & (self.numbers[layout.sender] == self.numbers[layout.receiver])

    def index(self, name: str) -> int:
        if not self.setting:
            return self.data.group_index(name)
        if group_key(name) not in (keys := list(map(group_key, self.names))):
            raise InputError(f"There is no {self.setting} '{name}'. {suggest(name, self.names)}")
        return keys.index(group_key(name))

    def rewritten(self, labels: Array | list[str]) -> Population:
        """With each agent in the class of that label. A setting changes, and no link is cut."""
        data, name, origin = self.data, self.setting, background(self.data).origin
        if not name:
            return data.regroup(labels)
        values = setting_values(labels, data.agents["group"].to_numpy(object), data.agents[name])
        new = np.asarray(labels, object)
        taken = origin.taken_on(data.agents, self.labels, new) if origin else {}
        return data.with_covariates({**taken, name: values})


def with_origin(data: Population, personal: Iterable[str], of_classes: Iterable[str]) -> Population:
    """A covariate that has one value in each class belongs to the class, unless it is `personal`.

    The school, the columns that name the group and those in `of_classes` do in any case, unless
    the data themselves say otherwise.
    """
    if background(data).origin:
        return data
    grouping: list[str] = data.reading.get("group", [])  # type: ignore[assignment]
    own = set(map(name_key, personal)) - set(map(name_key, ["school", *grouping, *of_classes]))
    own |= set(map(name_key, background(data).personal))
    others = *data.positions, *data.changing, *data.recorded, setting_name(data)
    labels, values, kept = Classes(data).labels, {}, []
    for name in (name for name in data.covariates if name not in others):
        column = data.agents[name]
        if has_held(column) or column.nunique() < 2 or column.groupby(labels).nunique().max() > 1:
            continue
        if name_key(name) in own:
            kept.append(name)
        else:
            values[name] = column.groupby(labels).first()
    return with_background(data, origin=Origin(data.groups, values, tuple(kept)))


def origin_of(data: Population) -> Origin:
    """Until a policy has started, nothing is known to belong to a class."""
    return background(data).origin or Origin(data.groups, {}, ())


def setting_values(labels: Array | list[str], groups: Array, known: pd.Series) -> Array:
    """Labels of classes as a covariate, in the spelling and the type of the `known` values."""
    spelt = {group_key(cell_text(value)): cell_text(value) for value in known.dropna().unique()}
    texts = []
    for label, group in zip(map(str, labels), groups, strict=True):
        name = label if group_key(label) in spelt else label.removeprefix(f"{group}/")
        texts.append(spelt.setdefault(group_key(name), name))
    numbers = pd.to_numeric(pd.Series(texts), errors="coerce")
    is_numeric = pd.api.types.is_numeric_dtype(known) and numbers.nunique() == len(set(texts))
    return numbers.to_numpy() if is_numeric else np.array(texts, object)
