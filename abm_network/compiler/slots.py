"""Agents' attributes as the rows of numbers that a script reads."""

import contextlib
import inspect
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from abm_network.compiler import support
from abm_network.compiler.source import Untranslatable
from abm_network.compiler.values import FIRST_TEXT, Usage, text_code
from abm_network.data.formats.numbers import parse_number
from abm_network.data.labels import label_key
from abm_network.data.population import Population
from abm_network.model.features import Factor, Feature, distinct_features
from abm_network.model.game import Game
from abm_network.model.terms.base import Effect, features_of
from abm_network.runtime.arrays import Array

_FUNCTIONS = {
    "same": support.SAME,
    "differs": support.DIFFERS,
    "absdiff": support.ABSDIFF,
    "sender": support.SENDER,
    "receiver": support.RECEIVER,
}
_WITH_LEVEL = {
    "both": support.BOTH,
    "share": support.SHARE,
    "sender": support.SENDER_HAS,
    "receiver": support.RECEIVER_HAS,
}


class Slots:
    """Raises `Untranslatable` if these data would give the script another meaning in Python."""

    def __init__(self, data: Population, game: Game, usage: Usage, observed: Sequence[str]) -> None:
        self.data, self.usage, self.texts = data, usage, dict(usage.texts)
        self.places = dict(usage.slots)
        self.moving = list(dict.fromkeys([*usage.changed, *usage.constructed, *observed]))
        for name in self.moving:
            self.places.setdefault(name, len(self.places))
        self.kinds = np.zeros(len(data.agents), int)
        if game.agent_by:
            self.kinds[:] = [
                game.agent_kinds.index(game.class_of(record)) for record in data.records
            ]
        self.source = np.array([self.kinds, *map(self._first_values, list(self.places)[1:])], float)
        for feature in game.fixed_features:
            if any(map(self._moves, feature.factors)):
                raise Untranslatable(
                    f"`fixed_pairs` has '{feature.text}', which agents change: that cannot be "
                    "compiled."
                )
        for name in usage.skipped.intersection(data.covariates):
            raise Untranslatable(
                f"A constructor sets the covariate '{name}' in a way that cannot be compiled."
            )
        self.features = [
            feature
            for feature in distinct_features(game.features).values()
            if any(map(self._moves, feature.factors))
        ]
        self.flags = np.zeros(len(self.places), np.int64)
        for name, place in self.places.items():
            kept = name in observed or (name in data.recorded and data.agents[name].notna().all())
            self.flags[place] = (
                support.KEPT * kept
                + support.IN_FEATURE * self._is_in(name, game.effects)
                + support.IN_MEETINGS
                * (name in usage.weighed or self._is_in(name, game.meeting_effects))
                + support.RECORDED * (name in self.moving)
            )
        self.factors = self._factor_rows(game)

    def _is_in(self, name: str, effects: Iterable[Effect]) -> bool:
        used = [covariate for feature in features_of(effects) for covariate in feature.covariates]
        return name in map(self.data.covariate_name, used)

    def _moves(self, factor: Factor) -> bool:
        return (
            factor.function in _FUNCTIONS | _WITH_LEVEL
            and self.data.covariate_name(factor.arguments[0]) in self.moving
        )

    def encoded(self, values: Array) -> Array:
        if values.dtype.kind in "fiub":
            return values.astype(float)
        codes, levels = pd.factorize(values.ravel())
        numbers = [text_code(level) if isinstance(level, str) else level for level in levels]
        self.texts |= {
            code: level
            for code, level in zip(numbers, levels, strict=True)
            if isinstance(level, str)
        }
        return np.array([*numbers, np.nan], float)[codes].reshape(values.shape)

    def decoded(self, numbers: Array) -> Array:
        if not np.isin(numbers[numbers >= FIRST_TEXT], list(self.texts)).any():
            return numbers
        codes, levels = pd.factorize(numbers.ravel())
        values = np.array([*(self.texts.get(code, code) for code in levels), np.nan], object)
        return values[codes].reshape(numbers.shape)

    def _first_values(self, name: str) -> Array:
        usage, agents = self.usage, self.data.agents
        defaults = np.array(
            [inspect.getattr_static(kind, name, None) for kind in usage.kinds], object
        )
        values, lacking = defaults[self.kinds], pd.isna(defaults)[self.kinds]
        if name in agents:
            values = np.where(
                lacking | (name in usage.assigned), agents[name].to_numpy(object), values
            )
        elif lacking.any() and name in usage.read and name not in usage.constructed:
            raise Untranslatable(
                f"{usage.read[name]} reads `{name}`, which has no first value, and so cannot be "
                "compiled."
            )
        has_text = name in usage.given_text or any(isinstance(value, str) for value in values)
        if not (has_text and name in usage.numeric):
            with contextlib.suppress(TypeError, ValueError):
                return self.encoded(values)
        raise Untranslatable(
            f"{usage.numeric.get(name, 'A method')} takes `{name}` for a number, and it is none. "
            "Only == and != on text can be compiled."
        )

    def fixed_parts(self) -> list[Feature]:
        """Of each feature that follows the state, the factors that do not."""
        return [
            Feature(feature.text, tuple(f for f in feature.factors if not self._moves(f)))
            for feature in self.features
        ]

    def _factor_rows(self, game: Game) -> Array:
        """As `support._factor` reads them, ending in a row of -1."""
        fixed, rows = self.fixed_parts(), []
        stored = list(distinct_features([*game.features, *fixed]))
        for feature, rest in zip(self.features, fixed, strict=True):
            for factor in filter(self._moves, feature.factors):
                slot = self.places[self.data.covariate_name(factor.arguments[0])]
                level = self._level(factor.arguments[1], slot) if len(factor.arguments) > 1 else 0
                function = (_WITH_LEVEL if len(factor.arguments) > 1 else _FUNCTIONS)[
                    factor.function
                ]
                places = stored.index(feature.factors), stored.index(rest.factors)
                rows.append([*places, function, slot, level, factor.averaged])
        return np.array([*rows, [-1] * 6], float)

    def _level(self, level: str, slot: int) -> float:
        held = [*self.decoded(pd.unique(self.source[slot])), *self.usage.texts.values()]
        for value in held:
            if label_key(str(value)) == label_key(level):
                return text_code(value) if isinstance(value, str) else value
        return parse_number(label_key(level), ".")

    def replaced(self, states: Mapping[str, Array], count: int) -> Array:
        """(snapshot, slot, agent), from states by (snapshot, agent)."""
        sources = np.tile(self.source, (count, 1, 1))
        for name in states.keys() & self.places.keys():
            sources[:, self.places[name]] = self.encoded(states[name])
        return sources
