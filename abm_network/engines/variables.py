"""Lay a game's behaviours, and its effects on rates, out as the arrays that the kernels take."""

from collections.abc import Mapping

import numpy as np

from abm_network.data.labels import label_key, name_key
from abm_network.data.population import Population
from abm_network.engines.design import compiled_method
from abm_network.kernels.game.variables import BY_IN_DEGREE, BY_OUT_DEGREE, STEADY, Variables
from abm_network.model.behaviour_keys import Behaviour
from abm_network.model.features import Factor, Feature, distinct_features
from abm_network.model.resolved import ResolvedGame
from abm_network.model.siena.agent_effects import IN_DEGREE, OUT_DEGREE, AgentEffect
from abm_network.model.terms.base import features_of
from abm_network.runtime.arrays import Array

_DEGREES: dict[object, int] = {OUT_DEGREE: BY_OUT_DEGREE, IN_DEGREE: BY_IN_DEGREE}


def _behaviour_in(factor: Factor, game: ResolvedGame) -> int:
    """The place of the behaviour that it reads, or -1."""
    keys = list(map(name_key, game.traits))
    name = name_key(factor.arguments[0]) if factor.arguments and not factor.is_of_pairs else None
    return keys.index(name) if name in keys else -1


def _is_moving(feature: Feature, game: ResolvedGame) -> bool:
    return any(_behaviour_in(factor, game) >= 0 for factor in feature.factors)


def _steady_part(feature: Feature, game: ResolvedGame) -> Feature:
    factors = tuple(factor for factor in feature.factors if _behaviour_in(factor, game) < 0)
    return Feature(feature.text, factors or (Factor("const", ()),))


def steady_parts(game: ResolvedGame) -> list[Feature]:
    """Of each feature that reads a behaviour, the factors that do not."""
    return [_steady_part(feature, game) for feature in game.features if _is_moving(feature, game)]


def _by_levels(factor: Factor, behaviour: Behaviour, count: int, data: Population) -> Array:
    """(group, sender's steps, receiver's steps)."""
    numbers = behaviour.low + np.arange(count, dtype=float)
    if factor.arguments[1:]:
        numbers = 1.0 * np.array(
            [label_key(str(k)) == label_key(factor.arguments[1]) for k in numbers]
        )
    groups = np.arange(data.layout.groups)[:, None, None]
    values = (factor.between(numbers[:, None], numbers, data, groups) - factor.zero) / factor.unit
    return np.broadcast_to(values, (len(groups), count, count))


class VariableLayout:
    """`further` are the features that the design stores after the game's own."""

    def __init__(self, game: ResolvedGame, data: Population, further: list[Feature]) -> None:
        self.game, self.data = game, data
        self.behaviours = game.behaviours[: len(game.traits)]
        self.lows = np.array([behaviour.low for behaviour in self.behaviours], np.int64)[:, None]
        self.effects = [
            (k, e) for k, variable in enumerate(game.variables) for e in variable.effects
        ]
        self.starts = self.steps_in({name: data.agents[name].to_numpy() for name in game.traits})
        self.weights = np.array([self._weights(effect) for _, effect in self.effects])
        self.scales = self.scale_table()
        self.factors, self.values = self._moving_factors(further)

    def steps_in(self, states: Mapping[str, Array]) -> Array:
        levels = np.array([states[name] for name in self.game.traits], np.int64)
        return np.asarray(levels.reshape(len(self.lows), self.data.layout.agents) - self.lows)

    def states_in(self, ends: Array) -> dict[str, Array]:
        """From (snapshot, behaviour, agent) in steps."""
        return {
            name: (ends[:, place] + self.lows[place]).astype(
                self.data.agents[name].to_numpy().dtype
            )
            for place, name in enumerate(self.game.traits)
        }

    def scale_table(self) -> Array:
        table = np.empty((len(self.behaviours), self.data.layout.groups, 5))
        for rows, behaviour in zip(table, self.behaviours, strict=True):
            centres, spans, similarities, ways = behaviour.scales(self.data).T
            top = np.full(len(rows), behaviour.high - behaviour.low)
            rows[:] = np.column_stack([behaviour.low - centres, top, ways, spans, similarities])
        return table

    def _follows(self, effect: AgentEffect) -> int:
        place = effect.place_among(self.game.traits)
        return place if place >= 0 else _DEGREES.get(effect.weight, STEADY)

    def _weights(self, effect: AgentEffect) -> Array:
        """Less what it follows."""
        weights, place = effect.weights(self.data, self.game.traits), self._follows(effect)
        return np.asarray(weights - self.starts[place] if place >= 0 else weights)

    def _moving_factors(self, further: list[Feature]) -> tuple[Array, Array]:
        game = self.game
        stored = list(distinct_features([*game.features, *further]))
        count = int(max((each.high - each.low + 1 for each in self.behaviours), default=1))
        rows, values = [], []
        for feature in distinct_features(game.features).values():
            for factor in feature.factors:
                if (place := _behaviour_in(factor, game)) >= 0:
                    steady = stored.index(_steady_part(feature, game).factors)
                    is_averaged = factor.averaged or factor.function == "share"
                    rows.append((stored.index(feature.factors), steady, place, is_averaged))
                    values.append(_by_levels(factor, self.behaviours[place], count, self.data))
        shape = len(rows), self.data.layout.groups, count, count
        return np.array(rows, np.int64).reshape(-1, 4), np.array(values, float).reshape(shape)

    def for_kernel(self, snapshots: int) -> Variables:
        """With scratch memory of its own."""
        game, n = self.game, int(self.data.layout.sizes.max())
        names = [each.rate_in(self.data, bool(game.clock_rates)) for each in self.behaviours]
        rates = [len(game.parameter_names), *map(game.played.index, names)]
        effects = [
            (
                variable,
                compiled_method("appeal", effect.term, effect.term.value) if effect.term else 0,
                game.played.index(effect.parameter),
                self._follows(effect),
            )
            for variable, effect in self.effects
        ]
        return Variables(
            rates=np.array(rates, np.int64),
            effects=np.array(effects, np.int64),
            weights=self.weights,
            scales=self.scales,
            starts=self.starts,
            factors=self.factors,
            values=self.values,
            ends=np.empty((snapshots, *self.starts.shape), np.int64),
            is_timed=game.is_timed,
            speeds_move=any(not term and follows != STEADY for _, term, _, follows in effects),
            move_meetings=any(_is_moving(k, game) for k in features_of(game.meeting_effects)),
            first=np.zeros(1, np.int64),
            theta=np.empty(len(game.played)),
            steps=np.empty((len(self.starts), n), np.int64),
            centred=np.empty((len(self.starts), n)),
            known=np.ones(n, bool),
            speeds=np.empty((len(rates), n)),
            numbers=np.empty((2, len(effects) + 1)),
        )
