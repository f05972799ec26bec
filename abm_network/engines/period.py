"""One period for a whole population, and the settling among new classmates that comes before."""

from collections.abc import Mapping

import numpy as np

from abm_network.data.population import Population
from abm_network.engines.choice import EngineName, make_engine
from abm_network.engines.trajectory import Trajectory
from abm_network.model.game import Game
from abm_network.model.horizon import Horizon
from abm_network.runtime.arrays import Array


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
    ) -> Trajectory:
        own = self.game.by_group(values, deviations)
        total = self.horizon.draw_rounds(own, self.data, rng)
        stops = np.outer(total, self.recorded) // max(self.recorded[-1], 1)
        stops[:, -1] = total
        return self.engine.run(own, start, stops, rng, self.horizon.goal)
