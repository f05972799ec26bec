"""Covariates that agents change during play: their values at a period's end, and their gaps."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np
import pandas as pd

from abm_network.data.imputation import imputed
from abm_network.data.population import Population
from abm_network.runtime.arrays import Array


def _answered(name: str) -> str:
    return f"{name} answered"


def answers_to(data: Population, name: str) -> pd.DataFrame:
    """With a column for each wave if it changes. What was filled in is blank again."""
    table = data.changing.get(name, data.agents[[name]])
    if name in data.changing:
        table = table.where(data.present.T)
    if _answered(name) not in data.agents:
        return table
    marks = data.changing.get(_answered(name), data.agents[[_answered(name)]])
    return table.where(marks.to_numpy() > 0)


def _with_mode(values: pd.Series, answers: pd.Series) -> pd.Series:
    return values.fillna((answers if answers.notna().any() else values).mode().min())


def with_state_filled(
    data: Population, names: Iterable[str], by_mode: Collection[str] = ()
) -> Population:
    """Play must start from some value. A further covariate remembers which were answers.

    Whoever never answered gets their group's typical value, or if it is `by_mode` the wave's mode.
    """
    for name in (
        covariate
        for covariate in names
        if covariate in data.changing and covariate not in data.recorded
    ):
        table = data.changing[name]
        if not (gaps := int((table.isna().to_numpy() & data.present.T).sum())):
            continue
        filled, forwards = table.copy(), [(k, k - 1) for k in range(1, len(data.waves))]
        for wave, other in forwards + [pair[::-1] for pair in reversed(forwards)]:
            column = filled.iloc[:, wave]
            filled.isetitem(wave, column.where(column.notna(), filled.iloc[:, other].to_numpy()))
        for wave in range(len(data.waves) if name in by_mode else 0):
            filled.isetitem(wave, _with_mode(filled.iloc[:, wave], table.iloc[:, wave]))
        tables = {
            name: filled.apply(imputed, agents=data.agents),
            _answered(name): table.notna().astype(float),
        }
        message = (
            f"'{name}' has {gaps} missing answers. Play starts from the agent's earlier one, "
            "or else the next, and the estimators do not count them as observed."
        )
        data = data.replace(
            agents=data.agents.assign(
                **{key: by_wave.iloc[:, 0] for key, by_wave in tables.items()}
            ),
            changing={**data.changing, **tables},
        ).noted("imputed values", gaps, message)
    return data


def observed_ends(
    data: Population, names: Iterable[str], wave: int, period: Population
) -> dict[str, Array]:
    """For the agents of the period from `wave`. NaN unless both its ends have an answer."""
    rows = data.agents.index.get_indexer(period.agents.index)
    ends = {}
    for name in (covariate for covariate in names if covariate in data.changing):
        earlier, later = (data.rows_at(k)[rows] for k in (wave, wave + 1))
        values = data.changing[name].iloc[later, wave + 1]
        if (table := data.changing.get(_answered(name))) is not None:
            marks = table.to_numpy()
            values = values.where(marks[earlier, wave] * marks[later, wave + 1] > 0)
        ends[name] = values.where((earlier >= 0) & (later >= 0)).to_numpy()
    return ends


def with_state(data: Population, values: Mapping[str, Array]) -> Population:
    """The agents as play left them. What is no covariate replaces what a constructor sets."""
    return data.with_covariates(values).replace(recorded=_recorded(data, values))


def _recorded(data: Population, names: Iterable[str]) -> tuple[str, ...]:
    return *data.recorded, *(name for name in names if name not in data.covariates)


def with_next_values(
    data: Population, waves: Population, values: Mapping[str, Array]
) -> Population:
    """`waves`, which has one wave more than `data`, with the covariates of each.

    Those that are not in `values` stay as they last were. A new one has no earlier values.
    """
    rows, changing = data.agents.index.get_indexer(waves.agents.index), {}
    values = {
        **values,
        **{flag: np.ones(len(rows)) for flag in map(_answered, values) if flag in data.changing},
    }
    for name in dict.fromkeys([*data.changing, *values]):
        table = data.changing.get(name, data.agents.reindex(columns=[name] * len(data.waves)))
        columns = [table.iloc[data.rows_at(k)[rows], k].to_numpy() for k in range(len(data.waves))]
        columns.append(values.get(name, columns[-1]))
        changing[name] = pd.DataFrame(
            dict(zip(waves.waves, columns, strict=True)), waves.agents.index
        )
    first = {name: table.iloc[:, 0] for name, table in changing.items()}
    recorded = _recorded(data, values)
    return waves.replace(agents=waves.agents.assign(**first), changing=changing, recorded=recorded)


def marks_answers(data: Population, name: str) -> bool:
    return name in map(_answered, data.changing)
