"""How fast links change: the product of meetings and preferences, which data pin down best."""

import numpy as np
import pandas as pd
from scipy import special

from abm_network.data.population import Population
from abm_network.engines.design import build_design
from abm_network.engines.statistics import statistics_of
from abm_network.inference.next_period import ENOUGH_CELLS
from abm_network.inference.posterior import describe
from abm_network.model.constraints import fixed_cells
from abm_network.model.game import Game
from abm_network.model.horizon import Horizon
from abm_network.model.parameters import for_period

_DRAWS = 400


def one_way_rates(data: Population, game: Game, draws: pd.DataFrame) -> str:
    """In words, what links that only form, or only end, identify. It is for the first period."""
    period, ending = data.at_waves(0, 1), game.links_only == "end"
    first = (period.layout.sizes**2).cumsum() - period.layout.sizes**2 < ENOUGH_CELLS // 10
    period = period.select(first[period.layout.agent_group])
    layout, split = period.layout, len(game.meeting_parameters)
    rows = np.zeros((layout.cells, len(game.term_parameters)))
    pairs = np.flatnonzero(layout.off_diagonal)
    rows[pairs] = statistics_of(game, build_design(game, period), period.links[:1].clip(0), pairs)[
        0
    ]
    at_risk = layout.off_diagonal & (period.links[0] == ending) & ~fixed_cells(game, period)
    sides = {
        f"{own.function}({', '.join(own.arguments)})": values > 0
        for own in dict.fromkeys(
            f for feature in game.features for f in feature.factors if f.subject
        )
        if set((values := own.values(period)[at_risk]).tolist()) == {0, 1}
    }
    horizon, found = Horizon.of(game, data), []
    for _, draw in draws.iloc[:: max(len(draws) // _DRAWS, 1)].iterrows():
        theta = draw[list(game.term_parameters)].to_numpy(float)
        weights = np.exp(rows[:, :split] @ theta[:split]) * layout.off_diagonal
        rounds = horizon.expected_rounds(for_period(draw.to_dict(), 0), period)
        meetings = (
            weights * (rounds / np.maximum(layout.sum_by_group(weights), 1e-300))[layout.cell_group]
        )
        wanted = (special.ndtr if game.shocks == "normal" else special.expit)(
            rows[:, split:] @ theta[split:]
        )
        if game.undirected:
            meetings, wanted = meetings + meetings[layout.reverse], wanted * wanted[layout.reverse]
        rates = (meetings * (1 - wanted if ending else wanted))[at_risk]
        found.append(
            [rates.mean(), *(rates[own].mean() / rates[~own].mean() for own in sides.values())]
        )
    rate, *ratios = (
        f"{own['mean']:.2f} (95% interval {own['q2.5']:.2f} to {own['q97.5']:.2f})"
        for own in map(describe, np.array(found).T)
    )
    faster = "".join(
        f", and {text} times as fast with {name}" for name, text in zip(sides, ratios, strict=True)
    )
    return (
        f"What these data identify: a pair's link {game.links_only}s at a rate of {rate} a "
        f"period{faster}."
    )
