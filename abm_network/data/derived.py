"""What features need from the whole survey: the period's number, means, and who has not met."""

from collections.abc import Iterable, Mapping

import numpy as np

from abm_network.data.contents import (
    PairCovariate,
    background,
    by_cell,
    person_labels,
    with_background,
)
from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.errors import InputError
from abm_network.runtime.arrays import Array

PERIOD, UNMET, _MEAN = "period", "unmet", "mean of "


def _with(data: Population, name: str, covariate: PairCovariate) -> Population:
    return with_background(data, derived={**background(data).derived, name: covariate})


def _found(data: Population, name: str) -> PairCovariate:
    if name not in background(data).derived:
        raise InputError(
            "`period`, `centred` and `unmet` read the whole survey, and so belong in a model's "
            "lists. A policy must derive its data from scenario.data."
        )
    return background(data).derived[name]


def with_periods(data: Population) -> Population:
    """Play beyond the last wave counts as the last period, as it does for the rate."""
    if PERIOD in background(data).derived:
        return data
    numbers = np.arange(1, len(data.waves) + 1).clip(max=max(len(data.waves) - 1, 1))
    return _with(data, PERIOD, PairCovariate.changing([*map(PairCovariate.constant, numbers)]))


def in_period(data: Population, number: int) -> Population:
    return _with(data, PERIOD, PairCovariate.constant(number))


def period_of(data: Population) -> int:
    """Of the period that starts at the first wave, counted from 1."""
    return int(_found(data, PERIOD).default)


def with_means(data: Population, names: Iterable[str]) -> Population:
    """Each is over all agents and waves. One that is there already stays."""
    for name in (name for name in names if _MEAN + name_key(name) not in background(data).derived):
        waves = (data.at_waves(wave) for wave in range(len(data.waves)))
        values = np.concatenate([wave.covariate(name, numeric=True) for wave in waves])
        data = centred_on(data, {name_key(name): float(values.astype(float).mean())})
    return data


def centred_on(data: Population, means: Mapping[str, float]) -> Population:
    for name, mean in means.items():
        data = _with(data, _MEAN + name, PairCovariate.constant(mean))
    return data


def means_of(data: Population) -> dict[str, float]:
    named = (
        (name, covariate.default)
        for name, covariate in background(data).derived.items()
        if name.startswith(_MEAN)
    )
    return {name.removeprefix(_MEAN): mean for name, mean in named}


def mean_of(data: Population, name: str) -> float:
    return _found(data, _MEAN + name_key(name)).default


def in_group(key: str, group: str) -> str:
    return f"{key} in {group}"


def constants_by_group(data: Population, key: str, default: float | None = None) -> Array:
    """Each group's own among the means. One that has none takes the whole survey's."""
    derived = background(data).derived
    common = default if default is not None and _MEAN + key not in derived else mean_of(data, key)
    own = (derived.get(_MEAN + in_group(key, group)) for group in data.groups)
    return np.array([common if constant is None else constant.default for constant in own])


def require_meetings(data: Population, met: str) -> None:
    covariate = data.pairs[data.pair_name(met)]
    if len(data.waves) > 1 and not covariate.by_wave:
        raise InputError(f"'{met}' has one value for all waves. Give its table a wave column.")
    if not any(
        at_wave.default == 0 or (at_wave.values == 0).any()
        for at_wave in covariate.by_wave or [covariate]
    ):
        raise InputError(
            f"'{met}' is never 0, so it shows no pair who have not met. If it lists only those "
            f"who have, set default = 0 under [data.pairs.{met}]."
        )


def with_unmet(data: Population, met: str) -> Population:
    """Marks, at each period's start, the pairs who at its end still say that they have not met."""
    if UNMET in background(data).derived:
        return data
    by_wave, last = [], len(data.waves) - 1
    for wave in range(last + 1):
        start, end = data.at_waves(wave), data.at_waves(min(wave + 1, last))
        unmet = (end.pair_values(met) == 0) & (end.links[0] == 0) & end.layout.off_diagonal
        keys = np.setdiff1d(_keys(end)[unmet], _keys(start)[start.links[0] > 0])
        by_wave.append(PairCovariate(keys, np.ones(len(keys)), 0.0))
    return _with(data, UNMET, PairCovariate.changing(by_wave))


def _keys(data: Population) -> Array:
    labels, layout = person_labels(data), data.layout
    return PairCovariate.key(labels[layout.sender], labels[layout.receiver])


def unmet_cells(data: Population) -> Array:
    return by_cell(data, _found(data, UNMET))
