"""Parameters that `moments` holds, since what they are about was never seen to happen."""

import math

import numpy as np

from abm_network.data.derived import means_of
from abm_network.data.population import Population
from abm_network.errors import listing, notify
from abm_network.game import Game
from abm_network.inference.methods.moments.equations import Equations
from abm_network.model.resolved import resolved
from abm_network.model.siena.effects import SIENA
from abm_network.model.siena.survey import way_key
from abm_network.model.variables import LINKS

_IDLE_RATE = 0.01


def one_way_trends(game: Game, data: Population) -> list[str]:
    """Where a variable only ever goes one way, its trend cannot be told from its rate."""
    trends = {LINKS: [f"{SIENA}.density", "direct.const"]}
    trends |= {behaviour.trait: [behaviour.linear] for behaviour in resolved(game).behaviours}
    return [
        name for key, names in trends.items() if way_key(key) in means_of(data) for name in names
    ]


def idle_rates(equations: Equations) -> dict[str, tuple[float, float]]:
    """A mean and an sd of 0 for each free rate under which nothing was seen to change."""
    prior = equations.prior
    is_rate = np.arange(equations.count) >= len(equations.game.parameter_names)
    idle = is_rate & prior.free[: equations.count] & (equations.targets() == 0)
    if names := [prior.names[place] for place in np.flatnonzero(idle)]:
        notify(
            f"Nothing is seen to change under {listing(names, 6)}, so that cannot be estimated. "
            f"Each is held at {_IDLE_RATE} turns a period, which simulations will use too."
        )
    return dict.fromkeys(names, (math.log(_IDLE_RATE), 0.0))
