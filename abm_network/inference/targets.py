"""The observed statistics that `moments` matches."""

import numpy as np
import pandas as pd

from abm_network.data.population import Population
from abm_network.game import Game
from abm_network.inference.methods.moments.equations import Equations
from abm_network.inference.methods.moments.variables import needs_own_statistics
from abm_network.inference.observed import fitted_names, split_periods
from abm_network.inference.priors import Prior
from abm_network.model.resolved import resolved


def observed_statistics(data: Population, game: Game) -> "pd.Series[float]":
    """What `moments` matches, summed over the periods. RSiena calls these the targets.

    Parameters
    ----------
    data, game
        A survey with two waves or more, and the model.

    Returns
    -------
    Series
        By parameter. A feature of meetings has its sum over the pairs that changed. Drawn traits,
        and parameters whose statistics come from `own_statistics`, are left out.

    Examples
    --------
    >>> import abm_network as an
    >>> data = an.synthetic_population("recife", groups=1)
    >>> game = an.Game(choice="actor", utility=an.Utility(siena=["density", "recip"]))
    >>> list(an.observed_statistics(data, game).index)
    ['siena.density', 'siena.recip', 'log_rate']
    """
    periods = split_periods(game.prepare(data), game, "moments")
    names = fitted_names(game, periods)
    equations = Equations(game, periods, Prior(names, np.zeros(len(names)), np.ones(len(names))))
    multiplied = resolved(game).multiplied.items()
    left_out = [
        *needs_own_statistics(game),
        *(k for k, (_, feature) in multiplied if feature.trait),
    ]
    return pd.Series(equations.targets(), names[: equations.count]).drop(left_out)
