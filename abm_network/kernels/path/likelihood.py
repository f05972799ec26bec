"""The likelihood of the paths and its gradient, with idle meetings summed out.

A *row* is one pair over a run of networks in which its statistics stay the same. Difference
arrays turn the rows into each network's total weight W and chance of change R, and prefix sums
carry the gradient back to the rows.
"""

import math
from typing import NamedTuple

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, kernel, routine, vectorised
from abm_network.kernels.dependence import OWN, REVERSE, list_affected
from abm_network.kernels.native.group import (
    Design,
    Group,
    Rules,
    Workspace,
    add_statistics,
    cells_of,
    may_change,
    open_group,
    reverse_link,
)
from abm_network.kernels.native.vectors import exp_in_place
from abm_network.kernels.network import INDEX, load
from abm_network.kernels.numerics import LOGISTIC, add_rows, dot, fill, largest, normal_density
from abm_network.kernels.path.history import turn_into_chances
from abm_network.kernels.path.sampler import Paths
from abm_network.runtime.arrays import Array

# A total this far below the greatest weight on its path is lost in the running sums.
_LEAST_TOTAL = 1e-9


class Rows(NamedTuple):
    """With consent, the partner's statistics follow a row's own, and neither is signed.

    With consent or constraints a last one is 0 if the link cannot change, -1 for a link that either
    side may end, and otherwise 1.
    """

    offsets: Array  # each group's first row
    statistics: Array  # (parameter, row); utility ones are signed towards changing the link
    first: Array  # a row holds for networks first to last - 1 of its path
    last: Array
    taken: Array  # for each entry of the paths, the row whose link changes next


@inlined
def _read_pair(group: Group, design: Design, numbers: Array, i: int, j: int) -> None:
    """`numbers` must be 0."""
    add_statistics(group, i, j, numbers)
    if len(numbers) > design.parameter_count:
        numbers[len(numbers) - 1] = may_change(group, i, j)
    if group.rules.consent:
        add_statistics(group, j, i, numbers[design.parameter_count :])
        numbers[len(numbers) - 1] *= 1 - 2 * group.net.links[i, j]
    elif group.net.links[i, j]:
        for parameter in range(design.meeting_parameters, design.parameter_count):
            numbers[parameter] = -numbers[parameter]


@inlined
def _draft_row(rows: Rows, row: int, numbers: Array, first: int, last: int) -> None:
    """Leaves `numbers` at 0, which here costs far less than a fill of its own."""
    for parameter in range(len(numbers)):
        rows.statistics[parameter, row & INDEX], numbers[parameter] = numbers[parameter], 0.0
    rows.first[row & INDEX], rows.last[row & INDEX] = first, last


@inlined
def _differ(statistics: Array, row: int, other: int) -> bool:
    for parameter in range(len(statistics) - 1, -1, -1):
        if (
            statistics[parameter & INDEX, row & INDEX]
            != statistics[parameter & INDEX, other & INDEX]
        ):
            return True
    return False


@kernel
def build_rows(
    design: Design, rules: Rules, work: Workspace, paths: Paths, current: Array, rows: Rows
) -> bool:
    """Fill `rows`, or return False if they are too few. `current` is scratch, one for a cell."""
    reads = rules.meeting_reads | rules.utility_reads | OWN | REVERSE * rules.consent
    numbers = work.numbers[: len(rows.statistics)]
    fill(numbers, 0.0)
    row = as_int(0)
    for index in range(len(design.sizes)):
        rows.offsets[index] = row
        group = open_group(design, rules, work, index)
        n, offset = group.net.size, paths.offsets[index]
        states = paths.offsets[index + 1] - offset
        load(group.net, paths.start[cells_of(design, index)])
        if row + n * n > len(rows.first):
            return False
        for state in range(states):
            listed = n * n
            if state:
                cell = paths.changes[offset + state - 1]
                rows.taken[offset + state - 1] = current[cell] - rows.offsets[index]
                reverse_link(group, cell // n, cell % n)
                listed = list_affected(reads, n, cell // n, cell % n, work.pairs)
                if row + listed > len(rows.first):
                    return False
            for k in range(listed):
                i, j = (work.pairs[k, 0], work.pairs[k, 1]) if state else divmod(k, n)
                if i == j:
                    continue
                cell = (i * n + j) & INDEX
                _read_pair(group, design, numbers, i, j)
                _draft_row(rows, row, numbers, state, states)
                if not state or _differ(rows.statistics, row, current[cell]):
                    if state:
                        rows.last[current[cell] & INDEX] = state
                    current[cell], row = row, row + 1
    rows.offsets[len(design.sizes)] = row
    return True


@vectorised
def _chances_and_slopes(shocks: int, chances: Array, slopes: Array) -> None:
    """Turn gains, held in `chances`, into F(gain) and its derivative."""
    for row in range(len(chances) if shocks != LOGISTIC else 0):
        slopes[row] = normal_density(chances[row])
    turn_into_chances(shocks, chances)
    for row in range(len(chances) if shocks == LOGISTIC else 0):
        slopes[row] = chances[row] * (1.0 - chances[row])


@routine
def _score_networks(
    gaps: Array, rate: float, totals: Array, changing: Array
) -> tuple[float, float]:
    """The likelihood's terms for each network, and the expected number of changes.

    `totals` and `changing` come in as differences of W and of W R, and leave as prefix sums of
    the derivatives with respect to them.
    """
    value = expected = total = change = by_total = by_change = 0.0
    for state in range(len(gaps)):
        total += totals[state]
        change += changing[state]
        totals[state], changing[state] = by_total, by_change
        if not total > _LEAST_TOTAL:
            return -np.inf, 0.0
        chance, slope = change / total, 0.0
        if rate:
            slope = -rate * gaps[state]
            expected -= slope * chance
        elif gaps[state]:
            value += gaps[state] * math.log1p(-chance)
            slope = -gaps[state] / (1.0 - chance)
        by_change += slope / total
        by_total -= slope * chance / total
        if state + 1 < len(gaps):
            value -= math.log(total)
            by_total -= 1.0 / total
    totals[len(gaps)], changing[len(gaps)] = by_total, by_change
    return value - expected, expected


@kernel
def log_likelihood(
    meeting_parameters: int,
    shocks: int,
    consent: bool,
    paths: Paths,
    rows: Rows,
    thetas: Array,
    rates: Array,
    scratch: Array,
    gradients: Array,
    rate_gradient: Array,
) -> float:
    """Add to `gradients`, and set each group's derivative by its log rate. `rates` are 0 if fixed.

    `thetas` and `gradients` have a row for each group, or one for all. `scratch` has seven rows,
    each longer than any group's rows and path.
    """
    value = 0.0
    for index in range(len(rates)):
        low, high = rows.offsets[index], rows.offsets[index + 1]
        if low == high:  # a group of one
            continue
        offset, states = paths.offsets[index], paths.offsets[index + 1] - paths.offsets[index]
        theta = thetas[min(index, len(thetas) - 1)]
        gradient = gradients[min(index, len(thetas) - 1)]
        weights, chances = scratch[0][: high - low], scratch[1][: high - low]
        slopes = scratch[2][: high - low]
        totals, changing = scratch[3][: states + 1], scratch[4][: states + 1]
        first, last = rows.first[low:high], rows.last[low:high]
        fill(weights, 0.0 if meeting_parameters else 1.0)
        fill(chances, 0.0)
        utility = theta[meeting_parameters : len(gradient)]
        add_rows(weights, theta[:meeting_parameters], rows.statistics, as_int(0), low)
        add_rows(chances, utility, rows.statistics, meeting_parameters, low)
        if meeting_parameters:
            exp_in_place(weights, largest(weights))
        _chances_and_slopes(shocks, chances, slopes)
        count, signs = len(gradient), rows.statistics[len(rows.statistics) - 1][low:high]
        partners = range(meeting_parameters, count * consent)
        agreeing, partner_slopes = scratch[5][: high - low], scratch[6][: high - low]
        if consent:
            fill(agreeing, 0.0)
            add_rows(agreeing, utility, rows.statistics, count + meeting_parameters, low)
            _chances_and_slopes(shocks, agreeing, partner_slopes)
            for row in range(high - low):
                slopes[row] *= signs[row] * agreeing[row]
                partner_slopes[row] *= signs[row] * chances[row]
                chances[row] = (signs[row] < 0) + signs[row] * chances[row] * agreeing[row]
        elif len(rows.statistics) > count:
            for row in range(high - low):
                chances[row] *= signs[row]
                slopes[row] *= signs[row]

        fill(totals, 0.0)
        fill(changing, 0.0)
        for row in range(high - low):
            totals[first[row]] += weights[row]
            totals[last[row]] -= weights[row]
            changing[first[row]] += weights[row] * chances[row]
            changing[last[row]] -= weights[row] * chances[row]
        score, expected = _score_networks(
            paths.gaps[offset : offset + states], rates[index], totals, changing
        )
        if not score > -np.inf:
            return -np.inf
        value += score + ((states - 1) * math.log(rates[index]) if rates[index] else 0.0)
        rate_gradient[index] = states - 1 - expected
        for row in rows.taken[offset : offset + states - 1]:
            value += math.log(weights[row]) + math.log(chances[row])
            for parameter in range(len(gradient)):
                slope = 1.0 if parameter < meeting_parameters else slopes[row] / chances[row]
                gradient[parameter] += slope * rows.statistics[parameter, low + row]
            for parameter in partners:
                slope = partner_slopes[row] / chances[row]
                gradient[parameter] += slope * rows.statistics[count + parameter, low + row]

        if consent:
            for row in range(high - low):
                partner_slopes[row] *= weights[row] * (changing[last[row]] - changing[first[row]])
            for parameter in partners:
                gradient[parameter] += dot(
                    partner_slopes, rows.statistics[count + parameter][low:high]
                )
        for row in range(high - low):
            by_change = changing[last[row]] - changing[first[row]]
            slopes[row] *= weights[row] * by_change
            weights[row] *= chances[row] * by_change + totals[last[row]] - totals[first[row]]
        for parameter in range(len(gradient)):
            source = weights if parameter < meeting_parameters else slopes
            gradient[parameter] += dot(source, rows.statistics[parameter][low:high])
    return value
