"""How fast links change: the product of meetings and preferences, which data pin down best."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm_network.data.population import Population
from abm_network.engines.base import Engine
from abm_network.engines.choice import make_engine
from abm_network.game import Game
from abm_network.inference.posterior import describe
from abm_network.model.constraints import fixed_cells
from abm_network.model.features import factors_in
from abm_network.model.matchers import UniformMatcher
from abm_network.model.parameters import for_period
from abm_network.periods.horizon import Horizon
from abm_network.periods.replay import ENOUGH_CELLS, enough_groups
from abm_network.runtime.arrays import Array

_DRAWS = 400


def expected_meetings(
    engine: Engine, horizon: Horizon, values: Mapping[str, Any], links: Array
) -> Array:
    """How often each link would come up in a period, were the network to stay as it is."""
    layout = engine.data.layout
    rounds = horizon.expected_rounds(values, engine.data)
    if type(engine.game.matcher) is UniformMatcher:
        meetings = (rounds / layout.pair_counts.clip(1))[layout.cell_group] * layout.off_diagonal
    else:
        meetings = engine.meeting_chances(values, links) * rounds[layout.cell_group]
    return meetings + meetings[layout.reverse] if engine.game.undirected else meetings


def acceptance(engine: Engine, values: Mapping[str, Any], links: Array, wanted: Array) -> Array:
    """For the `wanted` cells, the chance that a meeting ends with the link in place."""
    layout, most = engine.data.layout, engine.game.max_links
    chances = engine.link_chances(values, links, wanted)
    if most:
        chances *= (layout.sum_by_sender(links) < most)[layout.sender] | (links > 0)
    return chances * chances[layout.reverse] if engine.game.undirected else chances


def one_way_rates(data: Population, game: Game, draws: pd.DataFrame) -> str:
    """In words, what links that only form, or only end, identify. It is for the first period."""
    period, ending = data.at_waves(0, 1), game.links_only == "end"
    first = enough_groups(period.layout, np.arange(period.layout.groups), ENOUGH_CELLS // 10)
    period = period.select(first[period.layout.agent_group])
    layout = period.layout
    engine = make_engine(period, game)
    links = period.links[0].clip(0)
    at_risk = layout.off_diagonal & (period.links[0] == ending) & ~fixed_cells(game, period)
    compared = {str(f): f.values(period)[at_risk] for f in factors_in(game.features) if f.subject}
    sides = {text: values > 0 for text, values in compared.items() if set(values) == {0, 1}}
    horizon, by_draw = Horizon.of(game, data), []
    for _, draw in draws.iloc[:: max(len(draws) // _DRAWS, 1)].iterrows():
        values = for_period(draw.to_dict(), 0)
        wanted = acceptance(engine, values, links, at_risk)
        meetings = expected_meetings(engine, horizon, values, links)
        rates = (meetings * (1 - wanted if ending else wanted))[at_risk]
        ratios = [rates[marked].mean() / rates[~marked].mean() for marked in sides.values()]
        by_draw.append([rates.mean(), *ratios])
    rate, *ratios = (
        f"{summary['mean']:.2f} (95% interval {summary['q2.5']:.2f} to {summary['q97.5']:.2f})"
        for summary in map(describe, np.array(by_draw).T)
    )
    faster = "".join(
        f", and {text} times as fast with {name}" for name, text in zip(sides, ratios, strict=True)
    )
    return (
        f"What these data identify: a pair's link {game.links_only}s at a rate of {rate} a "
        f"period{faster}."
    )
