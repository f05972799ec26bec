"""Agents' attributes as the slots that a script reads, and the features that follow them."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from abm_network.compiler.images import Image, fits, pack, text_code
from abm_network.compiler.operands import Usage
from abm_network.compiler.source import Untranslatable
from abm_network.compiler.support import features as follow
from abm_network.compiler.support import values as tags
from abm_network.compiler.support.agents import IN_FEATURE, IN_MEETINGS, NUMERIC, RECORDED
from abm_network.data.formats.numbers import parse_number
from abm_network.data.held import has_held
from abm_network.data.labels import label_key
from abm_network.data.population import Population
from abm_network.model.carrying import UNSET, is_container, is_scalar, restore
from abm_network.model.features import Factor, Feature, distinct_features, factors_in
from abm_network.model.group_model import GroupModel, keeps_as_covariate, states_of
from abm_network.model.resolved import ResolvedGame
from abm_network.model.siena.covariates import SienaFactor
from abm_network.model.terms.base import Effect, features_of
from abm_network.runtime.arrays import Array

Values = list[list[Any]]  # of one group, by slot and agent
_FUNCTIONS = {"same": follow.SAME, "differs": follow.DIFFERS, "absdiff": follow.ABSDIFF}
_FUNCTIONS |= {"sender": follow.SENDER, "receiver": follow.RECEIVER}
_WITH_LEVEL = {"both": follow.BOTH, "share": follow.SHARE}
_WITH_LEVEL |= {"sender": follow.SENDER_HAS, "receiver": follow.RECEIVER_HAS}


class Slots:
    """Raises `Untranslatable` if these data would give the script another meaning in Python.

    `models` hold each group's agents as their constructors made them. Without constructors there
    are none, and the values come from the data.
    """

    def __init__(
        self, data: Population, game: ResolvedGame, usage: Usage, models: Sequence[GroupModel]
    ) -> None:
        self.data, self.game, self.usage, self.models = data, game, usage, models
        constructed = [name for model in models for name in model.states()]
        constructed += [name for name in data.covariates if game.conduct.constructors.may_set(name)]
        constructed = [] if usage.for_statistics else constructed
        self.moving = list(dict.fromkeys([*usage.changed, *constructed]))
        self.places = {
            name: k for k, name in enumerate(dict.fromkeys([*usage.slots, *self.moving]))
        }
        for feature in game.fixed_features:
            if any(map(self._moves, feature.factors)):
                raise Untranslatable(
                    f"`fixed_pairs` has '{feature.text}', which agents change: that cannot be "
                    "compiled."
                )
        for factor in factors_in(game.features):
            if isinstance(factor, SienaFactor) and self._is_set(factor):
                raise Untranslatable(
                    f"An effect in `siena` reads '{factor.arguments[0]}', which your own methods "
                    "set: that cannot be compiled. Use a feature such as absdiff(x) in its place."
                )
        self.features = [
            feature
            for feature in distinct_features(game.features).values()
            if any(map(self._moves, feature.factors))
        ]
        self.flags = np.array(list(map(self._flags, self.places)), np.int64)
        self.shared = [name in usage.shared or self._is_of_class(name) for name in self.places]
        for text in usage.texts:  # a script may have come from another process
            text_code(text)
        self.values = list(map(self.of_model, models)) or self._of_data()
        self.source = self.image([self.values])
        self.factors = self._factor_rows()

    def _is_of_class(self, name: str) -> bool:
        """Whether the agents have nothing here but their class's container, which all share."""
        owned = any(name in vars(agent) for model in self.models for agent in model.members)
        return not owned and any(is_container(getattr(kind, name, 0)) for kind in self.usage.kinds)

    def _flags(self, name: str) -> int:
        factors = self._factors_of(name, self.game.effects)
        numeric = any(
            f.function not in ("same", "differs") and not f.arguments[1:] for f in factors
        )
        in_meetings = name in self.usage.weighed or self._factors_of(
            name, self.game.meeting_effects
        )
        flags = RECORDED * (name in self.moving) + IN_MEETINGS * bool(in_meetings)
        return flags + IN_FEATURE * bool(factors) + NUMERIC * numeric

    def _factors_of(self, name: str, effects: Iterable[Effect]) -> list[Factor]:
        moving = filter(self._moves, factors_in(features_of(effects)))
        return [f for f in moving if self.data.covariate_name(f.arguments[0]) == name]

    def _moves(self, factor: Factor) -> bool:
        return factor.function in _FUNCTIONS | _WITH_LEVEL and self._is_set(factor)

    def _is_set(self, factor: Factor) -> bool:
        return (
            not factor.is_of_pairs and self.data.covariate_name(factor.arguments[0]) in self.moving
        )

    def of_model(self, model: GroupModel) -> Values:
        agents, usage = model.members, self.usage
        for name in usage.folded.intersection(set().union(*map(vars, agents))):
            self._decline(name, "is both the class's and an agent's own", "Give one another name.")
        for name in states_of(model).changed_covariates().difference(self.moving) - set(
            self.data.recorded
        ):
            if not usage.for_statistics:
                self._decline(name, "is changed by some constructors only", "Set it plainly.")
        for name, flags in zip(self.places, self.flags, strict=True):
            is_needed = flags & IN_FEATURE or name in usage.as_covariates
            if is_needed and not all(keeps_as_covariate(agent, name) for agent in agents):
                self._decline(name, "is not the covariate of that name", "Rename one of them.")
        return self._with_kinds(
            [usage.kinds.index(type(agent)) for agent in agents],
            lambda name: [getattr(agent, name, UNSET) for agent in agents],
        )

    def _of_data(self) -> list[Values]:
        data, usage = self.data, self.usage
        kinds = [self.game.class_of(record) for record in data.records]
        for name in usage.as_covariates.difference(data.agents.columns):
            self._decline(name, "is no covariate", "Check its spelling.")

        def first_values(name: str) -> list[Any]:
            lacking = None if name == "pos" else UNSET
            defaults = {kind: inspect.getattr_static(kind, name, lacking) for kind in usage.kinds}
            firsts = [defaults[kind] for kind in kinds]
            if name not in data.agents:
                return firsts
            pairs = zip((record[name] for record in data.records), firsts, strict=True)
            if name in data.recorded:
                return [restore(name, held, first, {}) for held, first in pairs]
            replaces = name in self.game.settable
            return [v if d is lacking or (replaces and is_scalar(d)) else d for v, d in pairs]

        whole = self._with_kinds(list(map(usage.kinds.index, kinds)), first_values)
        groups = map(data.layout.agents_of, range(data.layout.groups))
        return [[column[members] for column in whole] for members in groups]

    def _with_kinds(self, kinds: list[int], values_of: Any) -> Values:
        table: Values = [kinds]
        for name in list(self.places)[1:]:
            if name in self.usage.shared:
                table.append([self.usage.shared[name]] * len(kinds))
                continue
            table.append(values := values_of(name))
            for value in (value for value in values if not fits(value)):
                remedy = "Use numbers of 15 digits or fewer, text, agents, and lists, sets, dicts"
                remedy += " or arrays of them. An array's type must be bool, int or float."
                self._decline(name, f"holds this {type(value).__name__}", remedy)
        return table

    def _decline(self, name: str, why: str, remedy: str) -> None:
        place = self.usage.read.get(name) or self.usage.changed.get(name) or "The agents' class"
        raise Untranslatable(
            f"{place} has `{name}`, which {why}, and so cannot be compiled. {remedy}"
        )

    def image(self, rows: Iterable[Iterable[Values]]) -> Image:
        """From the values of each group, at each of some moments."""
        tables, starts, stream = [], [], list[float]()
        for groups in rows:
            packed = [pack(values, self.shared) for values in groups]
            tables.append(np.concatenate([table for table, _ in packed], axis=1))
            for _, part in packed:
                starts.append(len(stream))
                stream += part
        return Image(
            np.array(tables), np.array(stream, float), np.reshape(starts, (len(tables), -1))
        )

    def holding(self, states: Mapping[str, Array], count: int) -> Image:
        """The source, with these states by (snapshot, agent) in the place of the first ones."""
        states = {name: states[name] for name in states if name in self.places}
        slots, source = [self.places[name] for name in states], self.source
        if (source.table[0, slots, :, 0] >= tags.LIST).any() or any(
            map(_has_held, states.values())
        ):
            return self.image(self._restored(states, row) for row in range(count))
        table = np.repeat(source.table, count, axis=0)
        for slot, values in zip(slots, states.values(), strict=True):
            table[:, slot] = _cells(values, source.table[0, slot])
        return Image(table, source.stream, np.repeat(source.starts, count, axis=0))

    def _restored(self, states: Mapping[str, Array], row: int) -> Iterable[Values]:
        for group, (model, first) in enumerate(zip(self.models, self.values, strict=True)):
            values, kept = list(first), states_of(model)
            for name, column in states.items():
                held = column[row, self.data.layout.agents_of(group)].tolist()
                values[self.places[name]] = [
                    restore(name, one, kept.first_value(agent, name), kept.by_person)
                    for one, agent in zip(held, model.members, strict=True)
                ]
            yield values

    def fixed_parts(self) -> list[Feature]:
        """Of each feature that follows the state, the factors that do not."""
        return [
            Feature(feature.text, tuple(f for f in feature.factors if not self._moves(f)))
            for feature in self.features
        ]

    def _factor_rows(self) -> Array:
        """As `support/features.py` reads them, ending in a row of -1."""
        fixed, rows = self.fixed_parts(), []
        stored = list(distinct_features([*self.game.features, *fixed]))
        for feature, rest in zip(self.features, fixed, strict=True):
            for factor in filter(self._moves, feature.factors):
                slot = self.places[self.data.covariate_name(factor.arguments[0])]
                level = (
                    self._level(factor.arguments[1], slot)
                    if factor.arguments[1:]
                    else factor.centre(self.data)
                )
                function = (_WITH_LEVEL if factor.arguments[1:] else _FUNCTIONS)[factor.function]
                places = stored.index(feature.factors), stored.index(rest.factors)
                rows.append(
                    [*places, function, slot, level, factor.averaged, factor.zero, factor.unit]
                )
        return np.array([*rows, [-1] * follow.ROW], float)

    def _level(self, level: str, slot: int) -> float:
        held = dict.fromkeys(value for values in self.values for value in values[slot])
        for value in [*held, *sorted(self.usage.texts)]:
            if label_key(str(value)) == label_key(level):
                return text_code(value) if isinstance(value, str) else float(value)
        return parse_number(label_key(level), ".")


def _has_held(values: Array) -> bool:
    return has_held(pd.Series(values.ravel()))


def _cells(values: Array, first: Array) -> Array:
    """`restore` for a column of numbers and texts, all at once."""
    codes, levels = pd.factorize(values.ravel())
    is_text = np.array([isinstance(level, str) for level in levels] + [False])[codes]
    numbers = [text_code(level) if isinstance(level, str) else level for level in levels]
    numbers = np.array([*numbers, np.nan], float)[codes].reshape(values.shape)
    kinds = np.where(first[:, 0] < tags.NONE, first[:, 0].astype(int) & tags.FLOAT, tags.FLOAT)
    kinds = np.where((kinds == tags.BOOL) & ~np.isin(numbers, (0, 1)), tags.INT, kinds)
    kinds = np.where(numbers == numbers.round(), kinds, tags.FLOAT)
    cells = np.stack([np.where(is_text.reshape(values.shape), tags.TEXT, kinds), numbers], axis=-1)
    return np.where(np.isnan(numbers)[..., None], first, cells)
