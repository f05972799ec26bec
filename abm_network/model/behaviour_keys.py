"""What is said of each behaviour: its scale, its predictors and its parameters' names."""

import dataclasses
import numbers
import re
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import pydantic

from abm_network.data.derived import period_of
from abm_network.data.formats.cells import cell_text
from abm_network.data.population import Population
from abm_network.errors import InputError, suggest
from abm_network.model.features import Factor
from abm_network.model.parameters import RATE, rate_names
from abm_network.model.siena.agent_effects import AgentEffect
from abm_network.model.siena.covariates import EGO, MEAN, SIMILARITY, SPAN, SienaFactor
from abm_network.model.siena.effects import SIENA, behaviour_effects
from abm_network.model.siena.survey import only_ways
from abm_network.model.terms import behaviour as terms
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array
from abm_network.runtime.settings import Names, Settings


class BehaviourKeys(Settings):
    trait: str
    low: int = 1
    high: int = 5
    influence: Literal["average", "total"] = "average"
    predictors: Names = []
    periods: Annotated[int, pydantic.Field(gt=0, le=limits.WAVES)] = 1
    siena: Names = []
    terms: dict[str, Any] = {}

    @pydantic.model_validator(mode="after")
    def _has_one_model(self) -> "BehaviourKeys":
        if self.siena and (self.predictors or self.influence != "average"):
            raise ValueError(
                "the list `siena` takes the place of `influence` and `predictors`. Write those as "
                "its effects, such as totSim and effFrom(x)."
            )
        return self


@dataclasses.dataclass(frozen=True)
class Predictor:
    parameter: str
    name: str
    level: str | None
    less_mean: bool

    @classmethod
    def parse(cls, prefix: str, text: str) -> "Predictor":
        centred, levelled = (
            re.fullmatch(r"centred\((.+)\)", text),
            re.fullmatch(r"(.+)\[(.+)\]", text),
        )
        match = centred or levelled
        name, level = match[1] if match else text, levelled[2] if levelled else None
        return cls(f"{prefix}.{text}", name, level, bool(centred))

    @property
    def factor(self) -> Factor:
        arguments = (self.name,) if self.level is None else (self.name, self.level)
        return Factor("sender", arguments, less_mean=self.less_mean)

    @property
    def mean_name(self) -> str:
        return f"_mean of {self.name}"

    def require(self, data: Population) -> None:
        """Agents read it as an attribute, so its name and level must be spelt as in the data."""
        if self.name not in data.covariates:
            raise InputError(
                f"there is no covariate '{self.name}'. {suggest(self.name, data.covariates)}"
            )
        values = pd.concat(data.at_waves(wave).agents[self.name] for wave in range(len(data.waves)))
        texts = [value for value in values.unique() if isinstance(value, str)]
        for wave in range(len(data.waves)):
            data.at_waves(wave).covariate(self.name)  # which refuses gaps
        if self.level is None and texts:
            raise InputError(
                f"'{self.name}' holds text. Name a level, as in {self.name}[{texts[0]}]."
            )
        if self.level is not None and self.level not in texts:
            advice = (
                suggest(self.level, texts) if texts else "It is a number, so leave the level out."
            )
            raise InputError(f"no agent has {self.name} = '{self.level}'. {advice}")


@dataclasses.dataclass(frozen=True)
class Behaviour:
    """`place` counts an agent's behaviours from 0. From `rates` on, fields name parameters."""

    place: int
    trait: str
    low: float
    high: float
    is_total: bool
    predictors: tuple[Predictor, ...]
    rates: tuple[str, ...]
    linear: str
    quadratic: str
    influence: str
    rate: str  # with no period's number
    siena: tuple[AgentEffect, ...] = ()  # which then stand in for the shape and the influence

    @classmethod
    def of(cls, place: int, keys: BehaviourKeys, prefix: str) -> "Behaviour":
        rate, is_total = f"{prefix}.{RATE}", keys.influence == "total"
        scale, numbered = (keys.trait, keys.low, keys.high), tuple(rate_names(keys.periods, rate))
        predictors = tuple(Predictor.parse(prefix, text.strip()) for text in keys.predictors)
        shape = [f"{prefix}.{name}" for name in ("linear", "quadratic", "influence")]
        for name, term in keys.terms.items():
            terms.require_sound(name, term)
        if siena := tuple(behaviour_effects(keys.siena, keys.terms, prefix)):
            shape = [f"{prefix}.{SIENA}.linear", f"{prefix}.{SIENA}.quad", ""]
        linear, quadratic, influence = shape
        return cls(
            place, *scale, is_total, predictors, numbered, linear, quadratic, influence, rate, siena
        )

    @property
    def has_periods(self) -> bool:
        return len(self.rates) > 1

    @property
    def effects(self) -> tuple[AgentEffect, ...]:
        """Without a list `siena`, they are what the agent's own methods work out."""
        influence = terms.NearEachFriend if self.is_total else terms.NearFriends
        return self.siena or (
            AgentEffect(self.linear, terms.Linear, None),
            AgentEffect(self.quadratic, terms.Quadratic, None),
            AgentEffect(self.influence, influence, None),
            *(AgentEffect(each.parameter, terms.Linear, each.factor) for each in self.predictors),
        )

    @property
    def parameters(self) -> tuple[str, ...]:
        return *self.rates, *(effect.parameter for effect in self.effects)

    def rate_in(self, data: Population, shares_clock: bool) -> str:
        """Among an engine's parameters. Beyond the last period, its rate goes on."""
        if shares_clock or not self.has_periods:
            return self.rate
        return self.rates[min(period_of(data), len(self.rates)) - 1]

    @property
    def factor(self) -> SienaFactor:
        """One that has its constants."""
        return SienaFactor(EGO, (self.trait,))

    def scales(self, data: Population) -> Array:
        """For each group: its centre, its span, its mean similarity, and its only way if any."""
        if not self.siena:
            usual = (self.low + self.high) / 2, self.high - self.low, 0.0, 0.0
            return np.tile(usual, (data.layout.groups, 1))
        constants = (self.factor.constants(kind, data) for kind in (MEAN, SPAN, SIMILARITY))
        return np.column_stack([*constants, only_ways(self.trait, data)])


def require_scale(behaviour: Behaviour, data: Population, is_of_kind: Array) -> None:
    """Refuse a scale or an answer that play would stumble on, and say whose it is."""
    name, low, high = behaviour.trait, behaviour.low, behaviour.high
    if name not in data.covariates:
        raise InputError(
            f"agent: `trait` is '{name}', and no covariate is spelt so. "
            + suggest(name, data.covariates)
        )
    if not all(isinstance(end, numbers.Real) and not end % 1 for end in (low, high)) or low >= high:
        raise InputError(
            f"agent: `low` and `high` are {low!r} and {high!r}. Give whole numbers, the lower "
            "first."
        )
    if name in data.unreadable:
        raise InputError(data.unreadable[name])
    table = data.changing.get(name, data.agents[[name]])
    is_text = table.map(lambda value: isinstance(value, str)).to_numpy(bool)
    values = table.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    wrong = (is_text & np.isnan(values)) | (values < low) | (values > high) | (values % 1 > 0)
    there = data.present.T if name in data.changing else True
    if (
        wrong := (wrong if wrong.any() else is_text) & there & np.reshape(is_of_kind, (-1, 1))
    ).any():
        row, wave = np.argwhere(wrong)[0]
        when, agent = (
            (f" at wave {data.waves[wave]}" if name in data.changing else ""),
            data.agents.iloc[row],
        )
        remedy = "Mend it, declare it under `missing`, or set `low` and `high`."
        if is_text[table.notna().to_numpy()].all() and np.isnan(values).all():
            remedy = "Give its codes, and leave it out of `levels`, or list it under `numeric`."
        raise InputError(
            f"{data.source}: the row of id {agent['id']} in group {agent['group']} has {name} = "
            f"'{cell_text(table.iloc[row, wave])}'{when}. A behaviour must be a whole number from "
            f"{low} to {high}. {remedy}"
        )
