"""Feature expressions such as ``unlinked * absdiff(roll)``: their grammar and their values."""

import dataclasses
import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd

from abm_network.data.derived import PERIOD, UNMET, mean_of, period_of, unmet_cells
from abm_network.data.labels import label_key, name_key, spaceless_key
from abm_network.data.population import Population
from abm_network.data.setting import spans_classes, usual_class_sizes
from abm_network.errors import InputError, blaming, counted, suggest
from abm_network.model.remembered import PAST, past_values
from abm_network.model.traits import TRAITS, trait_values
from abm_network.runtime.arrays import Array

_ARGUMENTS = {
    "const": (),
    "log_size": (),
    "same": ("x",),
    "differs": ("x",),
    "absdiff": ("x",),
    "both": ("x", "level"),
    "sender": ("x",),
    "receiver": ("x",),
    "share": ("x", "level"),
    "pair": ("name",),
    PERIOD: ("k",),
    UNMET: (),
    **dict.fromkeys([*PAST, *TRAITS], ()),
}
_LIKENESS = ("same", "differs", "absdiff", "both", "pair")
_CALL = re.compile(r"\s*(\w+)\s*(?:\((.*)\))?\s*", re.DOTALL)
_CENTRED = re.compile(r"\s*centred\s*\(([^()]*|\s*\".*\"\s*)\)\s*")
_LONGEST = 1000
_USUAL_SIZE = 30


def split_outside(text: str, separator: str) -> list[str]:
    """Split at a separator that is outside all brackets and quotation marks."""
    if len(text) > _LONGEST:
        raise InputError(f"'{text[:40]}...' is longer than {_LONGEST} characters.")
    parts, depth, quoted = [""], 0, False
    for character in text:
        quoted ^= character == '"'
        depth += 0 if quoted else (character == "(") - (character == ")")
        if depth < 0:
            break
        if character == separator and not depth and not quoted:
            parts.append("")
        else:
            parts[-1] += character
    if depth or quoted:
        raise InputError(f"In '{text}' a bracket or a quotation mark has no partner.")
    return parts


def parse_call(text: str) -> tuple[str, tuple[str, ...]]:
    """``both(race, white)`` as ``("both", ("race", "white"))``."""
    match = _CALL.fullmatch(text) if len(text) <= _LONGEST else None
    if match is None:
        raise InputError(
            f"'{text[:80]}' is not of the form name or name(arguments), such as same(sex)."
        )
    arguments = split_outside(match[2], ",") if match[2] is not None else []
    return match[1], tuple(_unquoted(argument.strip()) for argument in arguments)


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text


def quoted(name: str) -> str:
    """A covariate's name, as an argument of a feature or a measure."""
    return f'"{name}"' if set(name) & set(",*()") else name


parameter_key = spaceless_key


@dataclasses.dataclass(frozen=True, order=True)
class Factor:
    """One function of the data in a feature, such as ``same(sex)``."""

    function: str
    arguments: tuple[str, ...]
    averaged: bool = False  # replaced by its mean in each group, to switch its effect off
    centred: bool = False  # less 1 in a year group, where classmates are the usual case
    less_mean: bool = False  # of its covariate, over the whole survey
    number: int = 0  # of a period
    zero: float = 0.0  # while it is fitted, it is measured from here
    unit: float = 1.0  # and in these

    @property
    def is_of_pairs(self) -> bool:
        return self.function == "pair"

    @property
    def likeness(self) -> str | None:
        """The feature by which to measure how alike it finds two agents, if it compares them."""
        if self.function not in _LIKENESS:
            return None
        return self.function if self.function in ("absdiff", "pair") else "same"

    @property
    def subject(self) -> str | None:
        """The covariate on which this factor compares two agents, if it does."""
        if not self.likeness:
            return None
        return f"pair({self.arguments[0]})" if self.is_of_pairs else self.arguments[0]

    @property
    def reads(self) -> str | None:
        """Its covariate, if it has one, spelt as `subject` is."""
        return self.subject or next(iter(self.arguments), None)

    def __str__(self) -> str:
        inside = ", ".join(self.arguments) or self.number or ""
        return f"{self.function}({f'centred({inside})' if self.less_mean else inside})"

    @property
    def identity(self) -> tuple[str, ...]:
        kind = f"{self.function} centred" if self.less_mean else self.function
        if self.number:
            kind += f" {self.number}"
        return kind, *map(label_key, self.arguments)

    def centre(self, data: Population) -> float:
        return mean_of(data, self.arguments[0]) if self.less_mean else 0.0

    def values(self, data: Population) -> Array:
        raw = self._raw(data)
        if (self.zero, self.unit) != (0, 1):
            raw = (raw - self.zero) / self.unit
        values = np.where(data.layout.off_diagonal, raw, 0.0)
        if self.centred and spans_classes(data):
            values -= data.layout.off_diagonal
        if not self.averaged:
            return values
        layout = data.layout
        means = layout.sum_by_group(values) / np.maximum(layout.pair_counts, 1)
        return np.where(layout.off_diagonal, means[layout.cell_group], 0.0)

    def counted_values(self, data: Population) -> Array:
        """Its `values` in a statistic."""
        return self.values(data)

    def of_agents(self, data: Population) -> Array:
        """What it reads of each agent, as numbers."""
        name = self.arguments[0]
        if self.arguments[1:]:
            return data.has_level(name, self.arguments[1]).astype(float)
        if self.function in ("same", "differs"):
            return pd.factorize(data.covariate(name))[0]
        return data.covariate(name, numeric=True).astype(float)

    def between(self, first: Array, second: Array, data: Population, groups: Array) -> Array:
        """For senders and receivers of whom it reads these numbers, in groups at these places."""
        if self.function in ("same", "differs"):
            return np.asarray((first == second) == (self.function == "same"))
        if self.function == "absdiff":
            return np.asarray(np.abs(first - second))
        if self.function == "both":
            return np.asarray(first * second)
        return np.asarray((second if self.function == "receiver" else first) - self.centre(data))

    def _raw(self, data: Population) -> Array:
        layout = data.layout
        match self.function, self.arguments:
            case (("same" | "differs" | "absdiff" | "sender" | "receiver" | "both"), _):
                x = self.of_agents(data)
                return self.between(x[layout.sender], x[layout.receiver], data, layout.cell_group)
            case "share", (name, level):
                shares = np.bincount(layout.agent_group, data.has_level(name, level)) / layout.sizes
                return np.asarray(shares[layout.cell_group])
            case "log_size", ():
                return np.asarray(np.log(usual_class_sizes(data) / _USUAL_SIZE)[layout.cell_group])
            case "pair", (name,):
                return _known_pair_values(data, name)
            case "period", ():
                return np.full(layout.cells, period_of(data) == self.number)
            case "unmet", ():
                return unmet_cells(data)
            case name, () if name in PAST:
                return past_values(name, data)
            case name, () if name in TRAITS:
                return trait_values(name, data)
        return np.ones(layout.cells)


def _factor(function: str, arguments: tuple[str, ...], text: str) -> Factor:
    if function == PERIOD:
        if not re.fullmatch("[1-9][0-9]{0,3}", arguments[0]):
            raise InputError(f"In '{text.strip()}', give the period's number, counted from 1.")
        return Factor(function, (), number=int(arguments[0]))
    if not (inner := _CENTRED.fullmatch(text.partition("(")[2].rpartition(")")[0])):
        return Factor(function, arguments)
    if function not in ("sender", "receiver"):
        raise InputError(f"In '{text.strip()}', `centred` is for sender and receiver only.")
    return Factor(function, (_unquoted(inner[1].strip()),), less_mean=True)


def _known_pair_values(data: Population, name: str) -> Array:
    values = data.pair_values(name)
    if (unknown := np.isnan(values)).any():
        cell = int(unknown.argmax())
        first, second = data.agents["id"].iloc[
            [data.layout.sender[cell], data.layout.receiver[cell]]
        ]
        raise InputError(
            f"pair({name}) is unknown for {counted(unknown.sum(), 'pair')} who share a group, such "
            f"as '{first}' and '{second}'. Fill in the blanks, and give unlisted pairs a value "
            f"with `default` under [data.pairs.{name}]."
        )
    return values


@dataclasses.dataclass(frozen=True)
class Feature:
    """A product of factors from the data, and of any that depend on the network."""

    text: str
    factors: tuple[Factor, ...]
    network_factors: tuple[str, ...] = ()
    is_imposed: bool = False  # by a school, so that it holds whatever the agents ignore

    @classmethod
    def parse(cls, text: str, network_factors: Collection[str] = ()) -> "Feature":
        if not isinstance(text, str):
            raise InputError(f'A feature is text, such as "same(sex)", not {text!r}.')
        factors, dynamic = [], []
        for part in split_outside(text, "*"):
            function, arguments = parse_call(part)
            if function in network_factors and not arguments:
                dynamic.append(function)
                continue
            if function in ("linked", "unlinked", "common_friends"):
                raise InputError(f"'{function}' takes no arguments, and is for meetings only.")
            if function not in _ARGUMENTS:
                raise InputError(
                    f"Unknown feature '{function}' in '{text}'. "
                    + suggest(function, [*_ARGUMENTS, *network_factors])
                )
            wanted = _ARGUMENTS[function]
            if function in ("sender", "receiver") and len(arguments) > 1:
                wanted = ("x", "level")
            if len(arguments) != len(wanted) or not all(arguments):
                form = f"{function}({', '.join(wanted)})" if wanted else function
                raise InputError(f"In '{text}', write {form}.")
            factors.append(_factor(function, arguments, part))
        drawn = sum(factor.function in TRAITS for factor in factors)
        if drawn > 1 or (drawn and any(factor.arguments for factor in factors)):
            raise InputError(f"In '{text}', multiply a drawn trait only by features of the past.")
        return cls(text.strip(), tuple(sorted(factors)), tuple(sorted(dynamic)))

    @property
    def identity(self) -> tuple[object, ...]:
        factors = [factor.identity for factor in self.factors]
        of_data = tuple(sorted(f for f in factors if f[0] != "const"))
        return of_data, self.network_factors, self.text if self.is_imposed else ""

    @property
    def is_even(self) -> bool:
        """Whether it is the same for all pairs of a group, whatever the data."""
        return all(
            factor.function in ("const", "share", "log_size", PERIOD) for factor in self.factors
        )

    @property
    def is_centred(self) -> bool:
        return any(factor.centred for factor in self.factors)

    @property
    def is_individual(self) -> bool:
        """Whether it reads earlier links or a drawn trait, and so more than the covariates."""
        return self.uses(*PAST, *TRAITS)

    @property
    def is_of_covariates(self) -> bool:
        """Whether it reads the covariates alone, and is no constant."""
        return bool(self.identity[0]) and not self.is_individual

    def uses(self, *functions: str) -> bool:
        return any(factor.function in functions for factor in self.factors)

    @property
    def trait(self) -> str | None:
        """The drawn trait among its factors, if it has one."""
        return next((f.function for f in self.factors if f.function in TRAITS), None)

    @property
    def trait_place(self) -> tuple[int, str]:
        """That trait's row among those drawn, and whose it is: the sender's or the receiver's."""
        return list(TRAITS).index(str(self.trait)), TRAITS[str(self.trait)]

    def without(self, *functions: str) -> "Feature":
        return Feature(self.text, tuple(f for f in self.factors if f.function not in functions))

    def without_trait(self) -> "Feature":
        return self.without(*TRAITS)

    @property
    def covariates(self) -> list[str]:
        return [f.arguments[0] for f in self.factors if f.arguments and not f.is_of_pairs]

    @property
    def subjects(self) -> list[str]:
        return [factor.subject for factor in self.factors if factor.subject]

    def blind_to(self, subjects: Collection[str]) -> "Feature":
        """With each factor that reads one of these replaced by its mean in the group."""
        keys = set() if self.is_imposed else set(map(name_key, subjects))
        factors = tuple(
            dataclasses.replace(f, averaged=f.averaged or name_key(f.reads or "") in keys)
            for f in self.factors
        )
        return dataclasses.replace(self, factors=factors)

    def require_levels(self, data: Population) -> None:
        """Run once on the whole population: a single group may well lack a level."""
        for factor in (factor for factor in self.factors if len(factor.arguments) == 2):
            waves = [data.at_waves(k) for k in range(len(data.waves)) if data.present[k].any()]
            if not any(np.nansum(factor.of_agents(wave)) for wave in waves):
                has_value = waves[0].agents[data.covariate_name(factor.arguments[0])].notna()
                waves[0].select(has_value.to_numpy()).require_level(*factor.arguments)

    def counted_values(self, data: Population) -> Array:
        """Its `values` in a statistic."""
        return np.prod([factor.counted_values(data) for factor in self.factors], axis=0)

    def values(self, data: Population) -> Array:
        """One value for each cell, 0 on the diagonal."""
        values = data.layout.off_diagonal.astype(float)
        with np.errstate(over="ignore", invalid="ignore"):
            for factor in self.factors:
                values *= factor.values(data)
        if not np.abs(values).max() < 1e100:
            raise InputError(f"'{self.text}' is too large to work with. Rescale its covariates.")
        return values


def parse_features(
    name: str, texts: Sequence[str], network_factors: Collection[str] = ()
) -> tuple[Feature, ...]:
    if not isinstance(texts, list | tuple):
        raise InputError(f'{name}: give a list of features, such as ["const"], not {texts!r}.')
    with blaming(name):
        features = tuple(Feature.parse(text, network_factors) for text in texts)
    if name != "fixed_pairs" and any(feature.uses(UNMET) for feature in features):
        raise InputError(f"{name}: `unmet` reads the period's end, and is for `fixed_pairs` only.")
    identities = [feature.identity for feature in features]
    for place, feature in enumerate(features):
        if feature.identity in identities[:place]:
            raise InputError(f"{name}: '{feature.text}' is listed twice. Remove one.")
    return features


def distinct_features(features: Sequence[Feature]) -> dict[tuple[Factor, ...], Feature]:
    return {feature.factors: feature for feature in features}


def factors_in(features: Iterable[Feature]) -> list[Factor]:
    return list(dict.fromkeys(factor for feature in features for factor in feature.factors))
