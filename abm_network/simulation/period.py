"""One period for a whole population, and the settling among new classmates that comes before."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from abm_network.data.population import Population
from abm_network.data.succession import Succession
from abm_network.engines.choice import EngineName, make_engine
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.trajectory import Trajectory
from abm_network.model.constraints import FREE, fixed_cells
from abm_network.model.game import Game
from abm_network.model.parameters import LENGTH, LENGTH_ALL_NEW, SETTLING
from abm_network.runtime.arrays import Array
from abm_network.simulation.horizon import Horizon


def settling_game(game: Game) -> Game:
    """The same preferences, with coefficients of their own, and uniform meetings."""
    plain = Game(
        utility=game.utility,
        rounds=0,
        fixed_pairs=game.fixed_pairs,
        max_links=game.max_links,
        undirected=game.undirected,
        random_links=game.random_links,
    )
    return plain.replace(vary=[name for name in game.varying if name in plain.parameter_names])


class Player:
    """`recorded` are the rounds to keep, for an average group. By default only the last."""

    def __init__(
        self,
        data: Population,
        game: Game,
        horizon: Horizon,
        engine: EngineName,
        recorded: Array | None = None,
    ) -> None:
        self.data, self.game, self.horizon = data, game, horizon
        self.engine = make_engine(data, game, engine)
        self.recorded = np.ones(1, np.int64) if recorded is None else recorded

    def __call__(
        self,
        values: Mapping[str, float],
        deviations: Mapping[str, Array],
        start: Array,
        rng: np.random.Generator,
        shocks: Array | None = None,
    ) -> Trajectory:
        """`shocks` are those of the links from older groups. Others count as chosen in `start`."""
        own = self.game.by_group(values, deviations)
        if shocks is not None and (fresh := (start > 0) & (shocks == 0)).any():
            shocks = np.where(fresh, self.engine.link_shocks(own, start), shocks)
        total = self.horizon.draw_rounds(own, self.data, rng)
        stops = np.outer(total, self.recorded) // max(self.recorded[-1], 1)
        stops[:, -1] = total
        return self.engine.run(own, start, stops, rng, self.horizon.goal, shocks)


class Settler:
    """Plays the settling game among the pairs who were not classmates. Other links stay."""

    def __init__(self, succession: Succession, game: Game) -> None:
        data, self.game = succession.after, settling_game(game)
        self.engine = CompiledEngine(data, self.game)
        allowed = ((succession.strangers & ~fixed_cells(game, data)) * FREE).astype(np.int8)
        self.engine.design = self.engine.design._replace(allowed=allowed)
        strangers = data.layout.sum_by_group(succession.strangers)
        self.pairs = data.layout.pair_counts * (strangers > 0)
        self.shares = strangers / np.maximum(self.pairs, 1)

    def draw(
        self, values: Mapping[str, float], rng: np.random.Generator
    ) -> tuple[dict[str, Any], Array]:
        """The groups' coefficients and rounds, from the `values` that begin with ``settling.``."""
        own = {k.removeprefix(SETTLING): v for k, v in values.items() if k.startswith(SETTLING)}
        lengths = (1 - self.shares) * values[LENGTH] + self.shares * values[LENGTH_ALL_NEW]
        deviations = {name: rng.standard_normal(lengths.shape) for name in self.game.varying}
        return self.game.by_group(own, deviations), np.round(lengths * self.pairs)

    def __call__(
        self, values: Mapping[str, float], start: Array, rng: np.random.Generator
    ) -> Array:
        coefficients, rounds = self.draw(values, rng)
        return self.engine.run(coefficients, start, rounds[:, None], rng).networks[0]
