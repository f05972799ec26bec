"""The parameters of each replicate of a simulation."""

import numpy as np
import pandas as pd

from abm_network.data.population import Population
from abm_network.inference.posterior import Parameters, Posterior, as_draws
from abm_network.model.game import Game
from abm_network.model.parameters import for_period
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array
from abm_network.simulation.horizon import Horizon


class Replicates:
    """One draw for each replicate, with what it knows of the groups of `data`."""

    def __init__(
        self, parameters: Parameters, data: Population, count: int, rng: np.random.Generator
    ) -> None:
        draws = as_draws(parameters)
        limits.require_room(count, max(draws.shape[1], 1), "replicates", "parameters")
        rows = np.resize(rng.permutation(len(draws)), count)
        self.given = {str(name): values.to_numpy()[rows] for name, values in draws.items()}
        known = parameters.deviations(data) if isinstance(parameters, Posterior) else {}
        self._known = {name: own[rows] for name, own in known.items()}
        self._groups, self.count = pd.Index(data.groups), count
        self._classes = {name: data.class_names(k) for k, name in enumerate(data.waves) if known}

    def values(self, game: Game, horizon: Horizon, period: int) -> pd.DataFrame:
        """A row for each replicate. `period` picks the rate: from 0, or -1 for the last."""
        return pd.DataFrame(horizon.match(for_period(self.given, period), game), range(self.count))

    def deviations(
        self,
        replicate: int,
        game: Game,
        start: Population,
        rng: np.random.Generator,
        *,
        ahead: bool = False,
    ) -> dict[str, Array]:
        """For the groups of `start`. A period `ahead` of the data keeps an unknown share."""
        found = {}
        for name in game.varying:
            found[name], share = (
                rng.standard_normal(start.layout.groups),
                rng.random() if ahead else 1.0,
            )
            if name in self._known:
                classes = self._classes[start.waves[0]]
                places = self._groups.get_indexer([classes[group] for group in start.groups])
                known = self._known[name][replicate, places]
                mixed = share * known + np.sqrt(1 - share**2) * found[name]
                found[name] = np.where(np.isnan(known), found[name], mixed)
        return found
