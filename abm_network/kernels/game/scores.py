"""The score of a played history: the gradient of its log chance, summed event by event."""

import math

from abm_network.kernels.compiling import routine
from abm_network.kernels.native.group import Group, Workspace, add_statistics
from abm_network.kernels.numerics import LOGISTIC, fill, link_chance
from abm_network.runtime.arrays import Array


@routine
def score_meeting(group: Group, work: Workspace, i: int, j: int, sign: float, score: Array) -> None:
    """Add or subtract a pair's meeting features."""
    fill(work.numbers, 0.0)
    add_statistics(group, i, j, work.numbers)
    for parameter in range(group.meeting_parameters):
        score[parameter] += sign * work.numbers[parameter]


@routine
def score_decision(
    group: Group, work: Workspace, i: int, j: int, value: float, wanted: bool, score: Array
) -> None:
    """Add to the last parameters, which are those of utility. `value` is the gain."""
    shocks, sign = group.rules.shocks, 1.0 if wanted else -1.0
    if shocks == LOGISTIC:
        slope = link_chance(shocks, -sign * value, 0)
    else:
        slope = math.exp(-0.5 * value * value) / math.sqrt(2 * math.pi)
        slope /= link_chance(shocks, sign * value, 0)
    fill(work.numbers, 0.0)
    add_statistics(group, i, j, work.numbers)
    for parameter in range(group.meeting_parameters, len(score)):
        score[parameter] += sign * slope * work.numbers[parameter]
