"""Ends of a period with their scores: the gradient of each history's log chance."""

import numpy as np

from abm_network.engines.base import ScoreTable
from abm_network.engines.trajectory import Trajectory
from abm_network.model.draws import Streams
from abm_network.model.resolved import weighs_one_link
from abm_network.periods.period import Period
from abm_network.runtime.arrays import Array


def scored(
    period: Period, values: Array, count: int, rng: np.random.Generator
) -> tuple[Trajectory, Array]:
    """`values` is (group, parameter), with any rates last. Each run has scores of that shape."""
    game, horizon = period.game, period.horizon
    poisson, parameters = horizon.kind == "poisson", len(game.parameter_names)
    if weighs_one_link(game):
        width = parameters + poisson * (len(game.meeting_parameters) + 2)
    else:
        width = parameters + max(len(horizon.parameters), 1)
    scores = np.zeros((count, len(values), width))
    thetas, table = np.zeros((count, values.shape[1])), ScoreTable(scores, poisson)
    ends = period.play_many(thetas, Streams.shared(rng), offsets=values, scores=table)
    if poisson and weighs_one_link(game):
        scores = _less_waiting(period, values, ends, scores)
    elif poisson:
        turns = horizon.length * horizon.weighted_pairs({}, period.data)[0]
        scores[..., parameters:] -= turns[:, None] * np.exp(values[:, parameters:])
    return ends, scores[..., : values.shape[1]]


def _less_waiting(period: Period, values: Array, ends: Trajectory, entries: Array) -> Array:
    """From the entries that `kernels/game/scores.py` describes."""
    assert ends.rounds is not None
    game, horizon, rate = period.game, period.horizon, len(period.game.parameter_names)
    named = dict(zip([*game.parameter_names, *horizon.parameters], values.T, strict=True))
    per_round = horizon.expected_rounds(named, period.data) / (ends.rounds + 1)
    scores, waiting = np.split(entries, [rate + 1], axis=2)
    scores[..., [*range(len(game.meeting_parameters)), rate]] -= waiting * per_round[..., None]
    if name := horizon.opportunity:
        slopes = horizon.weighted_pairs(named, period.data)[1]
        scores[..., game.parameter_names.index(name)] += slopes * scores[..., rate]
    return scores
