"""The score of a played history: the gradient of its log chance, summed event by event.

Sums over all pairs would cost n^2, so independent draws of a pair stand in for them.

With fixed rounds a score has an entry for each parameter. With Poisson rounds, the meetings that
change nothing are summed out, since they only add noise. The meeting parameters' entries then cover
the changes alone. After the last parameter come the count of changes, and what the meeting entries
and that count were expected to gain, summed over the networks passed.
"""

import numpy as np

from abm_network.kernels.compiling import inlined, routine
from abm_network.kernels.game.meetings import draw_pair
from abm_network.kernels.native.group import (
    Group,
    Workspace,
    add_meeting_statistics,
    add_statistics,
    gain,
    may_change,
)
from abm_network.kernels.numerics import LOGISTIC, fill, link_chance, normal_density
from abm_network.runtime.arrays import Array


@routine
def _add_meeting_features(
    group: Group,
    work: Workspace,
    leaf: int,
    i: int,
    j: int,
    weight: float,
    rng: np.random.Generator,
    out: Array,
) -> None:
    """Add the pair's meeting features, less their weighted mean."""
    a, b = draw_pair(work.tree, leaf, group.net.size, rng.random())
    for sender, receiver, sign in ((i, j, weight), (a, b, -weight)):
        fill(work.numbers, 0.0)
        add_meeting_statistics(group, sender, receiver, work.numbers)
        for parameter in range(group.meeting_parameters):
            out[parameter] += sign * work.numbers[parameter]


@inlined
def score_waiting(
    group: Group, work: Workspace, leaf: int, rng: np.random.Generator, score: Array
) -> None:
    """For Poisson rounds: add the chance that a round changes the network as it is."""
    if len(score) <= group.parameter_count:
        return
    i, j = draw_pair(work.tree, leaf, group.net.size, rng.random())
    if may_change(group, i, j):
        chance = link_chance(group.rules.shocks, gain(group, i, j), 0)
        if group.rules.consent:
            chance *= link_chance(group.rules.shocks, gain(group, j, i), 0)
        chance = 1.0 - chance if group.net.links[i, j] else chance
        score[len(score) - 1] += chance
        if group.meeting_parameters:
            _add_meeting_features(
                group, work, leaf, i, j, chance, rng, score[group.parameter_count + 1 :]
            )


@inlined
def score_meeting(
    group: Group,
    work: Workspace,
    leaf: int,
    i: int,
    j: int,
    changes: bool,
    rng: np.random.Generator,
    score: Array,
) -> None:
    poisson = len(score) > group.parameter_count
    if poisson:
        score[group.parameter_count] += changes
    if group.meeting_parameters and (changes or not poisson):
        _add_meeting_features(group, work, leaf, i, j, 1.0, rng, score)


@routine
def score_decision(
    group: Group, work: Workspace, i: int, j: int, value: float, wanted: bool, score: Array
) -> None:
    """`value` is the gain."""
    shocks, sign = group.rules.shocks, 1.0 if wanted else -1.0
    if shocks == LOGISTIC:
        slope = link_chance(shocks, -sign * value, 0)
    else:
        slope = normal_density(value) / link_chance(shocks, sign * value, 0)
    fill(work.numbers, 0.0)
    add_statistics(group, i, j, work.numbers)
    for parameter in range(group.meeting_parameters, group.parameter_count):
        score[parameter] += sign * slope * work.numbers[parameter]
