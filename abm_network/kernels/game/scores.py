"""The score of a played history: the gradient of its log chance, summed event by event.

Sums over all pairs would cost n^2, so independent draws of a pair stand in for them. Most
events weigh little, so a few of those, picked at random, stand in for the rest.

With fixed rounds a score has an entry for each parameter. With Poisson rounds, the meetings that
change nothing are summed out, since they only add noise. The meeting parameters' entries then cover
the changes alone. After the last parameter come the count of changes, and what the meeting entries
and that count were expected to gain, summed over the networks passed. A round that a behaviour's
step follows counts as a change.
"""

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, routine
from abm_network.kernels.game.meetings import draw_pair
from abm_network.kernels.native.group import (
    Group,
    Workspace,
    add_meeting_statistics,
    add_statistics,
    gain,
    may_change,
)
from abm_network.kernels.native.vectors import log_ratio_is_below
from abm_network.kernels.network import INDEX
from abm_network.kernels.numerics import LOGISTIC, fill, link_chance, normal_density
from abm_network.runtime.arrays import Array

_LEAST_WEIGHT = 0.125
WAITING_STRIDE = 2  # one network in this many gives its chance of change


@inlined
def _rounded(weight: float, uniform: float) -> float:
    """The same on average, but either 0 or at least `_LEAST_WEIGHT`."""
    return max(weight, _LEAST_WEIGHT) * (uniform * _LEAST_WEIGHT < weight)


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
    a, b = draw_pair(group, work.tree, leaf, rng.random())
    for sender, receiver, sign in ((i, j, weight), (a, b, -weight)):
        fill(work.numbers, 0.0)
        add_meeting_statistics(group, sender, receiver, work.numbers)
        for parameter in range(group.meeting_parameters):
            out[parameter] += sign * work.numbers[parameter]


@inlined
def score_waiting(
    group: Group,
    work: Workspace,
    leaf: int,
    times: int,
    stepping: float,
    rng: np.random.Generator,
    score: Array,
) -> None:
    """For Poisson rounds: add `times` the chance that a round changes the network as it is.

    `stepping` is the chance that a behaviour's step follows a round.
    """
    if not group.rules.scores_poisson:
        return
    i, j = draw_pair(group, work.tree, leaf, rng.random())
    is_free = may_change(group, i, j)
    if is_free or stepping:
        chance = link_chance(group.rules.shocks, gain(group, i, j), as_int(0))
        if group.rules.consent:
            chance *= link_chance(group.rules.shocks, gain(group, j, i), as_int(0))
        chance = is_free * (1.0 - chance if group.net.links[i, j] else chance)
        chance += stepping * (1.0 - chance)
        score[len(score) - 1] += times * chance
        weight = times * _rounded(chance, rng.random()) if group.meeting_parameters else 0.0
        if weight:
            waiting = score[len(score) - 1 - group.meeting_parameters :]
            _add_meeting_features(group, work, leaf, i, j, weight, rng, waiting)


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
    poisson = group.rules.scores_poisson
    if poisson:
        score[len(score) - 2 - group.meeting_parameters] += changes
    if group.meeting_parameters and (changes or not poisson):
        _add_meeting_features(group, work, leaf, i, j, 1.0, rng, score)


@inlined
def score_decision(
    group: Group,
    work: Workspace,
    i: int,
    j: int,
    value: float,
    wanted: bool,
    rng: np.random.Generator,
    score: Array,
) -> None:
    """`value` is the gain."""
    shocks, sign, uniform = group.rules.shocks, 2.0 * wanted - 1.0, rng.random()
    if shocks == LOGISTIC:
        least = uniform * _LEAST_WEIGHT
        if not log_ratio_is_below(least, 1.0 - least, -sign * value):
            return  # most round to 0, and so need no exponential
        slope = link_chance(shocks, -sign * value, as_int(0))
    else:
        slope = normal_density(value) / link_chance(shocks, sign * value, as_int(0))
    weight = sign * _rounded(slope, uniform)
    if weight:
        fill(work.numbers, 0.0)
        add_statistics(group, i, j, work.numbers)
        for parameter in range(group.meeting_parameters, group.parameter_count):
            score[parameter & INDEX] += weight * work.numbers[parameter & INDEX]
