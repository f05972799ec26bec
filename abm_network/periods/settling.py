"""The settling: a game of their own, in which new classmates make their first friends."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abm_network.data.contents import PairCovariate
from abm_network.data.succession import Succession
from abm_network.engines.base import Engine
from abm_network.engines.choice import make_engine
from abm_network.errors import InputError, notify
from abm_network.game import Game
from abm_network.model.agent import NetworkAgent
from abm_network.model.choices.actor import ActorChoice
from abm_network.model.constraints import fixed_cells
from abm_network.model.matchers import LogLinearMatcher, Matcher, has_own_weights
from abm_network.model.overrides import overrides
from abm_network.model.parameters import LENGTH, LENGTH_ALL_NEW, RATE, SETTLING, match_parameters
from abm_network.model.resolved import weighs_one_link
from abm_network.model.steps import BuiltInStep, PeriodStart
from abm_network.model.utility import Utility, for_strangers
from abm_network.periods.segment import Segment
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import with_prefix
from abm_network.runtime.made_classes import subclass_of

LENGTH_NAMES = LENGTH, LENGTH_ALL_NEW
_IN_BASE, _WEIGHT, _LEAST_WEIGHT = " in base", "_settling_weight", 1e-30


_KEPT = "blind_utility", "fixed_pairs", "met", "max_links", "undirected", "random_links"
_CHOOSING = "utility", "gain", "link_chance", "choose"
_NOT_CALLED = "after_meeting", "step", "own_step", *ActorChoice.methods


def has_own_choice(game: Game) -> bool:
    """Whether the user's agents or utility have a say in which links are wanted."""
    return any(overrides(game.utility, Utility, name) for name in ("value", "gain")) or any(
        overrides(kind, NetworkAgent, name) for kind in game.agent_kinds for name in _CHOOSING
    )


def _only_choosing(kind: type[NetworkAgent], further: tuple[str, ...]) -> type[NetworkAgent]:
    """No time passes in the settling, so agents only choose. They may read `further` parameters."""
    acting = [name for name in _NOT_CALLED if overrides(kind, NetworkAgent, name)]
    members: dict[str, Any] = {name: getattr(NetworkAgent, name) for name in acting}
    if further:
        members["parameters"] = *kind.parameters, *further
    return subclass_of(kind, members) if members else kind


def settling_game(game: Game) -> Game:
    """Pairs meet uniformly, also in a game of actors. The terms have coefficients of their own."""
    settings = {name: getattr(game, name) for name in _KEPT}
    if has_own_choice(game):
        further = tuple(game.matcher.parameters)
        classes = {k: _only_choosing(kind, further) for k, kind in game.agent_classes.items()}
        settings |= {"agent": _only_choosing(game.agent, further), "agent_classes": classes}
        settings |= {"agent_by": game.agent_by, "model": game.model}
    plain = Game(rounds=0, utility=for_strangers(game.utility), **settings)
    return plain.replace(vary=[name for name in game.varying if name in plain.term_parameters])


def given_settling(game: Game, parameters: Mapping[str, Array]) -> dict[str, Array]:
    """The settling's values among the parameters: all the coefficients or none, and any length."""
    given = {k: v for k, v in parameters.items() if k.startswith(SETTLING)}
    plain = settling_game(game)
    names = [SETTLING + name for name in (*plain.term_parameters, *plain.spread_names)]
    lengths = [name for name in LENGTH_NAMES if name in given]
    values = match_parameters(given, (names if len(given) > len(lengths) else []) + lengths)
    for name in lengths:
        if ((values[name] < 0) | (values[name] > limits.SETTLING_LENGTH)).any():
            raise InputError(f"{name} is from 0 to {limits.SETTLING_LENGTH} meetings a pair.")
    return values


def tell_what_is_not_followed(game: Game) -> None:
    """Of the `game` that is in force where strangers settle."""
    if overrides(game.matcher, Matcher, "draw"):
        notify(
            f"The settling cannot follow {type(game.matcher).__name__}.draw, so new classmates "
            "make their first friends without it. Override `pair_weight` instead, or set "
            "settle = false."
        )
    for kind in () if weighs_one_link(game) else game.agent_kinds:
        for name in (name for name in ActorChoice.methods if overrides(kind, NetworkAgent, name)):
            notify(
                f"The settling cannot follow {kind.__name__}.{name}, so new classmates make their "
                "first friends without it. Override `gain` instead, or set settle = false."
            )


def _preferences(game: Game, base: Game) -> Game:
    """The settling's game before any meetings. Only what varies in the `base` has a fitted sd."""
    plain = settling_game(game)
    return plain.replace(vary=[name for name in plain.varying if name in base.varying])


def _against(game: Game, base: Game) -> LogLinearMatcher:
    """With the meeting features of both games, so that the base's can be divided out."""
    usual = [
        dataclasses.replace(effect, parameters=tuple(name + _IN_BASE for name in effect.parameters))
        for effect in base.meeting_effects
    ]
    matcher = LogLinearMatcher([])
    matcher.effects = *game.meeting_effects, *usual
    matcher.listed = tuple(name for effect in matcher.effects for name in effect.parameters)
    return matcher


def side_by_side(columns: Mapping[str, Array], names: Sequence[str], rows: int) -> Array:
    return np.hstack([np.empty((rows, 0)), *(columns[name] for name in names)])


class Settler(BuiltInStep):
    """Plays the settling among the pairs who were not classmates. Other links stay.

    Its coefficients were fitted with uniform meetings, and so hold the `base` game's meeting bias
    already. Under a policy, each pair meets by its weight in `game` divided by that in `base`.
    Pairs whose weight is 0 never link. Without a `base`, nothing is changed. The parameters that
    the user's classes declare keep the values that they have in the period.
    """

    def __init__(self, succession: Succession, game: Game, base: Game | None = None) -> None:
        data, self.game = succession.after, _preferences(game, base or game)
        # An actor's gain both makes a link and keeps it, so it moves the link's log odds twice.
        self._taste = 1 if weighs_one_link(game) else 2
        games = [each for each in (game, base) if each]
        self._weighing: list[Engine] = []
        has_chances = not any(overrides(each.matcher, Matcher, "draw") for each in games)
        if has_chances and any(has_own_weights(each.matcher) for each in games):
            self._weighing = [make_engine(data, each) for each in games]
            self.game = self.game.replace(matcher=LogLinearMatcher([f"pair({_WEIGHT})"]))
        elif base and (game.meeting_effects or base.meeting_effects):
            self.game = self.game.replace(matcher=_against(game, base))
        self._barred = ~succession.strangers | fixed_cells(game, data)
        self._data = data.replace(fixed=self._barred[None])
        self._engine = None if self._weighing else make_engine(self._data, self.game)
        strangers = data.layout.sum_by_group(succession.strangers)
        self.pairs = data.layout.pair_counts * (strangers > 0)
        self.shares = strangers / np.maximum(self.pairs, 1)

    def under_policy(
        self, fitted: Mapping[str, float], values: Mapping[str, float], usual: Mapping[str, float]
    ) -> dict[str, float]:
        """The `fitted` values of the settling, where a policy has `values` for the `usual` ones."""
        settling = dict(fitted)
        for name in self.game.term_parameters:
            if name.endswith(_IN_BASE):
                change = -usual[name.removesuffix(_IN_BASE)]
            elif name in self.game.meeting_parameters:
                change = values.get(name, 0.0)
            else:  # a change of taste holds here too
                change = values.get(name, usual.get(name, 0.0)) - usual.get(name, 0.0)
                change *= self._taste
            settling[SETTLING + name] = fitted.get(SETTLING + name, 0.0) + change
        faster = math.exp(min(values.get(RATE, 0.0) - usual.get(RATE, 0.0), 50))
        return settling | {k: min(fitted[k] * faster, limits.SETTLING_LENGTH) for k in LENGTH_NAMES}

    def before(self, start: PeriodStart) -> None:
        """Many runs are settled at once. One alone is left to whoever plays it, and may watch."""
        if start.number:
            return
        draw, rng = start.draw, start.draw.streams.settling
        coefficients, rounds = self._drawn(draw.values, rng)
        coefficients |= {name: start.parameters[name] for name in self.game.own_parameters}
        if start.links.ndim == 1:
            engine = self._engine_at(start.links, draw.values, draw.usual_values)
            start.prelude = Segment(engine, coefficients, start.links, rounds[:, None], rng)
            start.prelude.is_settling = True
            return
        first = {name: column[0, 0] for name, column in start.parameters.items()}
        table = side_by_side(coefficients, self.game.parameter_names, len(rounds))
        engine = self._engine_at(start.links[0], first)
        start.links = engine.finish(table, start.links, rounds, rng).networks

    def _engine_at(
        self, links: Array, values: Mapping[str, Any], usual: Mapping[str, Any] | None = None
    ) -> Engine:
        """A matcher of the user's own is asked once, at these `links`, and with these values."""
        if self._engine:
            return self._engine
        layout, own_values = self._data.layout, (values, usual or values)
        chances = [
            engine.meeting_chances(v, links)
            for engine, v in zip(self._weighing, own_values, strict=False)
        ]
        uniform = 1 / layout.pair_counts.clip(1)[layout.cell_group]
        ratios = chances[0] / np.where(chances[-1] > 0, chances[-1], uniform)
        labels = self._data.agents.index.to_numpy()
        keys = PairCovariate.key(labels[layout.sender], labels[layout.receiver])
        order, logs = np.argsort(keys), np.log(ratios.clip(_LEAST_WEIGHT))
        pairs = {**self._data.pairs, _WEIGHT: PairCovariate(keys[order], logs[order], 0.0)}
        never = (ratios == 0) & ((ratios == 0)[layout.reverse] | (not self.game.undirected))
        data = self._data.replace(pairs=pairs, fixed=(self._barred | never)[None])
        return make_engine(data, self.game)

    def _drawn(
        self, values: Mapping[str, Any], rng: np.random.Generator
    ) -> tuple[dict[str, Any], Array]:
        """The groups' coefficients and rounds, from the `values` that begin with ``settling.``."""
        common = with_prefix(values, SETTLING)
        if self._weighing:
            common[self.game.meeting_parameters[0]] = np.ones_like(values[LENGTH], float)
        lengths = (1 - self.shares) * values[LENGTH] + self.shares * values[LENGTH_ALL_NEW]
        deviations = {name: rng.standard_normal(lengths.shape) for name in self.game.varying}
        rounds = np.round(lengths * self.pairs).astype(np.int64)
        return self.game.by_group(common, deviations), rounds
