"""Covariates as RSiena reads them: centred, and with the mean in place of a missing value."""

import dataclasses
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from abm_network.data.contents import by_cell
from abm_network.data.derived import centred_on, constants_by_group, in_group, means_of
from abm_network.data.labels import label_key, name_key
from abm_network.data.population import Population
from abm_network.data.state import answers_to
from abm_network.errors import MINOR, InputError, counted, notify
from abm_network.model.features import Factor
from abm_network.runtime.arrays import Array

EGO, ALTER, SAME, GAP, DIFFERENCE = "egoX", "altX", "sameX", "absDiffX", "diffX"
HIGHER, SIMILAR, PAIR = "higher", "simX", "X"
MEAN, SPAN, SIMILARITY = "mean", "range", "similarity"
_COMPARED_BY = {SAME: "same", GAP: "absdiff", SIMILAR: "absdiff", PAIR: "pair"}


def constant_key(kind: str, subject: str) -> str:
    return name_key(f"siena {kind} of {subject}")


@dataclasses.dataclass(frozen=True, order=True)
class SienaFactor(Factor):
    """Its arguments are a covariate, and perhaps a level that then counts as 1."""

    @property
    def is_of_pairs(self) -> bool:
        return self.function == PAIR

    @property
    def likeness(self) -> str | None:
        return _COMPARED_BY.get(self.function)

    @property
    def quantity(self) -> str:
        """What its constants belong to."""
        return f"pair({self.arguments[0]})" if self.is_of_pairs else ", ".join(self.arguments)

    def constants(self, kind: str, data: Population) -> Array:
        """For each group."""
        return constants_by_group(data, constant_key(kind, self.quantity))

    def numbers(self, column: pd.Series, data: Population) -> Array:
        """Some values of its covariate as floats, with NaN for a gap."""
        name = data.covariate_name(self.arguments[0])
        if name in data.unreadable:
            raise InputError(data.unreadable[name])
        if self.arguments[1:]:
            keys = column.map(lambda value: label_key(str(value)))
            return np.where(column.isna(), np.nan, keys == label_key(self.arguments[1]))
        if self.function == SAME:
            return np.where(column.isna(), np.nan, pd.factorize(column)[0])
        if texts := [value for value in column.dropna().unique() if isinstance(value, str)]:
            raise InputError(
                f"'{name}' holds text, and a number is needed here. Name the level that counts "
                f"as 1, as in {EGO}({name}, {texts[0]})."
            )
        return column.to_numpy(float, na_value=np.nan)

    def of_agents(self, data: Population) -> Array:
        return self.numbers(data.agents[data.covariate_name(self.arguments[0])], data)

    def between(self, first: Array, second: Array, data: Population, groups: Array) -> Array:
        if self.function == SAME:
            return np.asarray((first == second) | (np.isnan(first) & np.isnan(second)))
        means = self.constants(MEAN, data)[groups]
        first, second = np.nan_to_num(first - means), np.nan_to_num(second - means)
        if self.function == SIMILAR:
            spans, usual = (self.constants(kind, data)[groups] for kind in (SPAN, SIMILARITY))
            return np.asarray(1 - np.abs(first - second) / spans - usual)
        if self.function in (EGO, ALTER):
            return first if self.function == EGO else second
        if self.function == HIGHER:
            return np.asarray((1 + np.sign(first - second)) / 2)
        return np.asarray(second - first if self.function == DIFFERENCE else np.abs(second - first))

    def _raw(self, data: Population) -> Array:
        layout = data.layout
        if self.is_of_pairs:
            means = self.constants(MEAN, data)[layout.cell_group]
            return np.nan_to_num(data.pair_values(self.arguments[0]) - means)
        x = self.of_agents(data)
        return self.between(x[layout.sender], x[layout.receiver], data, layout.cell_group)

    def counted_values(self, data: Population) -> Array:
        """In a statistic, a link that needs a missing value adds nothing, or a tie's half."""
        values, layout = self.values(data), data.layout
        if self.is_of_pairs:
            return values
        lacks = answers_to(data, data.covariate_name(self.arguments[0])).iloc[:, 0].isna()
        of_sender = lacks.to_numpy()[layout.sender] & (self.function != ALTER)
        of_receiver = lacks.to_numpy()[layout.receiver] & (self.function != EGO)
        in_place = 0.5 * layout.off_diagonal if self.function == HIGHER else 0.0
        return np.where(of_sender | of_receiver, in_place, values)


def _similarity(by_wave: Array, span: float) -> float:
    """The mean over the pairs that are known at one wave."""
    gaps = pairs = 0.0
    for values in by_wave.T:
        known = np.sort(values[~np.isnan(values)])
        gaps += known @ (2 * np.arange(len(known)) - len(known) + 1)
        pairs += len(known) * (len(known) - 1) / 2
    return 1 - gaps / pairs / span if pairs else np.nan


def _span(values: Array) -> float:
    """NaN unless two values differ."""
    known = values[~np.isnan(values)]
    return float(np.ptp(known) or np.nan) if len(known) else np.nan


def _mean(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan


def _agent_constants(factor: SienaFactor, data: Population, is_behaviour: bool) -> dict[str, float]:
    name = data.covariate_name(factor.arguments[0])
    table = answers_to(data, name)
    every = np.column_stack([factor.numbers(column, data) for _, column in table.items()])
    if np.isnan(every).all():
        raise InputError(f"'{name}' is missing for every agent.")
    if name not in data.changing:  # whoever has rows in several groups counts once
        everyone = every[np.unique(data.persons, return_index=True)[1]]
    else:
        everyone = every

    def constants(values: Array, usual_span: float) -> dict[str, float]:
        starts = values[:, : max(values.shape[1] - 1, 1)]
        span = float(np.nan_to_num(_span(values if is_behaviour else starts), nan=usual_span))
        means = np.array([_mean(wave) for wave in values.T]) if is_behaviour else starts
        return {MEAN: _mean(means), SPAN: span, SIMILARITY: _similarity(starts, span)}

    pooled = constants(everyone, 1.0)
    keyed = {constant_key(kind, factor.quantity): np.nan_to_num(v) for kind, v in pooled.items()}
    for place, group in enumerate(data.groups if len(data.groups) > 1 else ()):
        own = constants(every[data.layout.agents_of(place)], pooled[SPAN])
        for kind in own if is_behaviour else [SIMILARITY]:
            keyed[in_group(constant_key(kind, factor.quantity), group)] = own[kind]
    return keyed


def _pair_constants(factor: SienaFactor, data: Population) -> dict[str, float]:
    covariate, layout = data.pairs[data.pair_name(factor.arguments[0])], data.layout
    starts = covariate.by_wave[:-1] or [covariate]
    values = np.where(layout.off_diagonal, [by_cell(data, wave) for wave in starts], np.nan)
    key = constant_key(MEAN, factor.quantity)
    keyed = {key: float(np.nan_to_num(_mean(values)))}
    for place, group in enumerate(data.groups if len(data.groups) > 1 else ()):
        keyed[in_group(key, group)] = _mean(values[:, layout.cells_of(place)])
    return keyed


def with_constants(
    data: Population, factors: Iterable[Factor], behaviours: Collection[str]
) -> Population:
    """With the means, ranges and mean similarities that they need. Any that is there stays."""
    for factor in (factor for factor in factors if isinstance(factor, SienaFactor)):
        if factor.function == SAME or constant_key(MEAN, factor.quantity) in means_of(data):
            continue
        if factor.is_of_pairs:
            constants = _pair_constants(factor, data)
        else:
            is_behaviour = name_key(factor.quantity) in map(name_key, behaviours)
            constants = _agent_constants(factor, data, is_behaviour)
        data = centred_on(data, {k: float(v) for k, v in constants.items() if not np.isnan(v)})
    return data


def tell_of_gaps(data: Population, factors: Iterable[Factor], behaviours: Collection[str]) -> None:
    of_agents = (f for f in factors if isinstance(f, SienaFactor) and not f.is_of_pairs)
    for name in dict.fromkeys(data.covariate_name(factor.arguments[0]) for factor in of_agents):
        table = answers_to(data, name)
        gaps = table.isna().to_numpy() & (data.present.T if name in data.changing else True)
        if name not in behaviours and gaps.any():
            notify(
                f"'{name}' is missing for {counted(gaps.any(axis=1).sum(), 'agent')}. As in "
                "RSiena, they choose and are chosen as if they had the mean, and links that need "
                "their value add nothing to its statistics.",
                MINOR,
            )


def has_gaps(factor: Factor, data: Population) -> bool:
    """Whether it does without values that a measure of its covariate would need."""
    if not isinstance(factor, SienaFactor):
        return False
    if factor.is_of_pairs:
        return bool(np.isnan(data.pair_values(factor.arguments[0])).any())
    name = data.covariate_name(factor.arguments[0])
    return bool(factor.arguments[1:]) or bool(data.agents[name].isna().any())
