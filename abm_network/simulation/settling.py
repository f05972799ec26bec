"""The settling: a game of their own, in which new classmates make their first friends."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from abm_network.data.succession import Succession
from abm_network.engines.compiled import CompiledEngine
from abm_network.errors import InputError
from abm_network.model.constraints import FREE, fixed_cells
from abm_network.model.game import Game
from abm_network.model.parameters import LENGTH, LENGTH_ALL_NEW, SETTLING, match_parameters
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import with_prefix

LENGTH_NAMES = LENGTH, LENGTH_ALL_NEW


def settling_game(game: Game) -> Game:
    """The same preferences, with coefficients of their own, and uniform meetings."""
    kept = "utility", "fixed_pairs", "met", "max_links", "undirected", "random_links"
    plain = Game(rounds=0, **{name: getattr(game, name) for name in kept})
    return plain.replace(vary=[name for name in game.varying if name in plain.parameter_names])


def given_settling(game: Game, parameters: Mapping[str, Array]) -> dict[str, Array]:
    """The settling's values among the parameters: all the coefficients or none, and any length."""
    given = {k: v for k, v in parameters.items() if k.startswith(SETTLING)}
    names = [SETTLING + name for name in settling_game(game).required_parameters()]
    lengths = [name for name in LENGTH_NAMES if name in given]
    values = match_parameters(given, (names if len(given) > len(lengths) else []) + lengths)
    for name in lengths:
        if ((values[name] < 0) | (values[name] > limits.SETTLING_LENGTH)).any():
            raise InputError(f"{name} is from 0 to {limits.SETTLING_LENGTH} meetings a pair.")
    return values


class Settler:
    """Plays the settling among the pairs who were not classmates. Other links stay."""

    def __init__(self, succession: Succession, game: Game) -> None:
        data, self.game = succession.after, settling_game(game)
        self.engine = CompiledEngine(data, self.game)
        allowed = ((succession.strangers & ~fixed_cells(game, data)) * FREE).astype(np.int8)
        self.engine.design = self.engine.design._replace(allowed=allowed)
        strangers = data.layout.sum_by_group(succession.strangers)
        self.pairs = data.layout.pair_counts * (strangers > 0)
        self.shares = strangers / np.maximum(self.pairs, 1)

    def draw(
        self, values: Mapping[str, Any], rng: np.random.Generator
    ) -> tuple[dict[str, Any], Array]:
        """The groups' coefficients and rounds, from the `values` that begin with ``settling.``."""
        common = with_prefix(values, SETTLING)
        lengths = (1 - self.shares) * values[LENGTH] + self.shares * values[LENGTH_ALL_NEW]
        deviations = {name: rng.standard_normal(lengths.shape) for name in self.game.varying}
        return self.game.by_group(common, deviations), np.round(lengths * self.pairs)
