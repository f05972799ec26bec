"""The statistics of behaviours and of rates.

They are cross-lagged: a behaviour's take the network at the period's start, as the network's take
the behaviour there. Otherwise selection and influence would have the same statistic.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from abm_network.compiler.games import has_scores
from abm_network.engines.design import compiled_method
from abm_network.game import Game
from abm_network.inference.observed import ObservedPeriod
from abm_network.kernels.moments import Counting, appeals_at
from abm_network.kernels.network import Levels, Network, new_buffer
from abm_network.model.behaviour_keys import Behaviour
from abm_network.model.resolved import resolved
from abm_network.model.siena.agent_effects import AgentEffect
from abm_network.runtime.arrays import Array


def counted_behaviours(game: Game) -> list[Behaviour]:
    """The others have their statistics from the agents' `own_statistics`."""
    parts = resolved(game)
    return [
        each for each in parts.behaviours[: len(parts.traits)] if each.siena or has_scores(game)
    ]


def needs_own_statistics(game: Game) -> list[str]:
    """The parameters whose statistics only the user's classes can supply."""
    counted = [name for behaviour in counted_behaviours(game) for name in behaviour.parameters]
    counted += [effect.parameter for effect in resolved(game).variables[0].effects]
    return [name for name in game.own_parameters if name not in counted]


class VariableStatistics:
    """By parameter, each is (end, agent). A rate is under its name in the engine's parameters."""

    def __init__(self, game: Game, period: ObservedPeriod, counting: Counting) -> None:
        self.game, self.data, self.counting = resolved(game), period.data, counting
        self.behaviours = counted_behaviours(game)
        unanswered = np.full(self.data.layout.agents, np.nan)
        self.seen = {name: period.ends.get(name, unanswered) for name in self.game.traits}
        self.known = {name: pd.notna(values) for name, values in self.seen.items()}
        self.starts = {name: self.data.agents[name].to_numpy(float) for name in self.game.traits}
        self.scales = {each.trait: each.scales(self.data) for each in self.behaviours}
        self.weights = {
            effect.parameter: effect.counted_weights(self.data, self.game.traits, counting.filled)
            for effect in self.game.agent_effects
        }

    def __call__(self, changes: Array, states: Mapping[str, Array] | None) -> dict[str, Array]:
        """`changes` are those of each agent's links. Without `states`, it takes the observed."""
        totals = self._of_rate(self.game.variables[0].effects, changes)
        for behaviour in self.behaviours:
            name, start = behaviour.trait, self.starts[behaviour.trait]
            ends = self.seen[name] if states is None else states.get(name, start)
            levels = np.broadcast_to(np.where(self.known[name], ends, start), changes.shape)
            steps = np.abs(levels - start).astype(float)
            totals[behaviour.rate_in(self.data, bool(self.game.clock_rates))] = steps
            totals |= self._of_rate(behaviour.effects, steps) | self._of_terms(behaviour, levels)
        return totals

    def _of_rate(self, effects: tuple[AgentEffect, ...], changes: Array) -> dict[str, Array]:
        names = (effect.parameter for effect in effects if not effect.term)
        return {name: self.weights[name] * changes for name in names}

    def _of_terms(self, behaviour: Behaviour, levels: Array) -> dict[str, Array]:
        name, layout, scales = behaviour.trait, self.data.layout, self.scales[behaviour.trait]
        centres, known = scales[layout.agent_group, 0], self.known[name]
        own = np.ascontiguousarray(levels - centres, float)
        if behaviour.siena:
            friends = own * known
        else:  # `BehaviourAgent` compares with its friends as they were
            friends = np.tile(self.starts[name] - centres, (len(own), 1))
        effects = [effect for effect in behaviour.effects if effect.term]
        terms = [compiled_method("appeal", effect.term, effect.term.value) for effect in effects]
        appeals = np.zeros((len(terms), *own.shape))
        appeals_at(
            layout.sizes,
            self.counting.start if behaviour.siena else self.data.links[0].copy(),
            new_buffer(int(layout.sizes.max())),
            np.array(terms, np.int64),
            np.ascontiguousarray(scales[:, 1:3]),
            friends,
            np.array(known),
            own,
            appeals,
        )
        return {
            effect.parameter: values * self.weights[effect.parameter]
            for effect, values in zip(effects, appeals, strict=True)
        }

    def squares(self) -> dict[str, float]:
        """By parameter, the mean square of what it multiplies, in a rate or in a step up."""
        layout = self.data.layout
        group = int(layout.sizes.argmax())
        members, net = layout.agents_of(group), Network(layout.matrix(self.counting.filled, group))
        squares = {name: float(np.mean(weights**2)) for name, weights in self.weights.items()}
        for behaviour in self.behaviours:
            centre, span, similarity, _ = self.scales[behaviour.trait][group]
            values = self.starts[behaviour.trait][members] - centre
            z = Levels(values, np.ones(net.size, bool), span, similarity)
            for effect in (effect for effect in behaviour.effects if effect.term):
                value = effect.term.value
                gains = [
                    value(net, z, i, v + 1) - value(net, z, i, v) for i, v in enumerate(values)
                ]
                squares[effect.parameter] *= float(np.mean(np.square(gains)))
        return squares
