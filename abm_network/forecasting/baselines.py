"""Two forecasts that need no model of meetings: nothing changes, and a regression on pairs."""

import numpy as np
from scipy import special

from abm_network.data.population import Population
from abm_network.data.succession import Succession, unasked
from abm_network.game import Game
from abm_network.inference.logistic import logistic_fit
from abm_network.inference.standard_units import StandardUnits
from abm_network.model.features import Feature
from abm_network.runtime.arrays import Array


def nothing_changes(succession: Succession) -> Array:
    """Known links stay, and there are no others."""
    return (succession.carry(succession.before.links[0]) > 0).astype(float)


def _traits(data: Population, game: Game) -> Array:
    """(cell, column): a constant, the size of the group, and the features of the game."""
    features = [Feature.parse("const"), Feature.parse("log_size"), *game.features]
    distinct = {f.identity[0]: f for f in features if not f.is_individual}
    return np.column_stack([feature.values(data) for feature in distinct.values()])


def pair_regression(history: Population, game: Game, succession: Succession) -> Array:
    """For old classmates it is fitted on the period before, and for new ones on the first wave."""
    game = StandardUnits(game, history, (), ()).game  # or its prior would depend on their zeros
    first, traits = history.at_waves(0), _traits(succession.after, game)
    fitted = logistic_fit(_traits(unasked(first), game), first.links[0], first.layout.off_diagonal)
    new, old = special.expit(traits @ fitted), np.nan
    if len(history.waves) > 1:
        earlier = Succession.between(history.at_waves(-2), succession.before)
        rows = np.hstack([_traits(earlier.after, game), earlier.history()])
        fitted = logistic_fit(rows, earlier.after.links[0], earlier.classmates)
        old = special.expit(np.hstack([traits, succession.history()]) @ fitted)
    return np.where(succession.strangers, new, old)
