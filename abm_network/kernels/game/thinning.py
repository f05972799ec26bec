"""Play a large group with uniform meetings, passing over most rounds that would change nothing.

A pair is *near* if it has a link either way, or a friend of the chooser names the other. Every
round of a near pair is played, and these pairs are found by following links. So is every round of a
*listed* pair: one that has a rare feature, such as an earlier friendship. The rest are *far*.

A far pair's chance of a link has a bound: a factor of the chooser's times one of the other's. The
pair is offered a round only that often, and accepts with its chance divided by the bound. So the
network has the law of plain play, at a cost that grows with links and not with pairs.
"""

import math
from typing import NamedTuple

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, kernel, routine
from abm_network.kernels.native.group import (
    Design,
    Group,
    Rules,
    Workspace,
    cells_of,
    may_change,
    open_group,
)
from abm_network.kernels.native.memory import Addresses, call, generator_at, number_at
from abm_network.kernels.network import INDEX, Network, bit_count, load, lowest_bit, store, toggle
from abm_network.kernels.numerics import (
    LOGISTIC,
    checked_utility,
    dot,
    expected_shock,
    fill,
    link_chance,
)
from abm_network.runtime.arrays import Array

CHOOSER, CHOSEN, _MIDDLE = range(3)
_WAITING_SHARE = 0.25  # of the waits, picked at random, give the network's chance of change
_ROOM_FOR_SCORES = math.log(2)  # a refusal just below the bound would have a boundless score


class Bounds(NamedTuple):
    """The columns of a game whose terms are all ``x[i, j]`` times a number.

    Each column's feature is bounded for the agent on one side of a pair that is not listed.
    """

    terms: Array  # this and the next five have an entry for each column
    features: Array
    parameters: Array
    sides: Array
    reach_far: Array  # whether the term counts for far pairs
    are_rare: Array  # whether the feature is 0 for all pairs but listed ones
    lows: Array  # (agent, column)
    highs: Array
    is_listed: Array  # by cell
    listed: Array  # those cells, in order
    listed_starts: Array  # where each group's begin
    unit_columns: Array  # as `Design.columns`, but giving feature 0 to each term


class Room(NamedTuple):
    """Scratch memory, sized for the largest group."""

    one: Array
    theta: Array  # by column
    numbers: Array  # by term
    statistics: Array  # by column
    # (role, node): sums of the agents' two factors, and of the routes through them. Node k has the
    # children 2k and 2k + 1.
    trees: Array


def new_room(design: Design, bounds: Bounds) -> Room:
    theta, statistics = np.empty((2, len(bounds.terms)))
    trees = np.zeros((3, 2 * design.sizes.max()))
    return Room(np.ones(1), theta, np.empty(design.term_count), statistics, trees)


class _Table(NamedTuple):
    """One group in play."""

    group: Group
    bounds: Bounds
    room: Room
    first: int  # agent
    first_cell: int
    listed: Array  # its own cells
    log_margin: float


@inlined
def _ask_terms(table: _Table, i: int, j: int) -> None:
    """Each term's number for the pair, from a feature so placed that its cell (i, j) is 1."""
    group, room, n = table.group, table.room, table.group.net.size
    feature = as_int(room.one.ctypes.data) - 8 * (i * n + j)
    columns, out = table.bounds.unit_columns.ctypes.data, room.numbers.ctypes.data
    fill(room.numbers, 0.0)
    call(group.rules.statistics, (group.address, n, feature, columns, i, j, out))


@inlined
def _is_listed(table: _Table, i: int, j: int) -> bool:
    return bool(table.bounds.is_listed[(table.first_cell + i * table.group.net.size + j) & INDEX])


@inlined
def _is_near(net: Network, i: int, j: int) -> bool:
    return bool(net.links[i, j] or net.links[j, i] or net.two_paths(i, j))


@inlined
def _chance(table: _Table, i: int, j: int) -> float:
    """That i wants the link. It leaves what each column multiplies in the room's `statistics`."""
    bounds, room, n = table.bounds, table.room, table.group.net.size
    _ask_terms(table, i, j)
    gain, is_listed = 0.0, _is_listed(table, i, j)
    for column in range(len(room.theta)):
        agent = (table.first + (j if bounds.sides[column] else i)) & INDEX
        value = bounds.lows[agent, column]
        # Most features need no look at their table, which would be a wait for memory.
        if (is_listed & bounds.are_rare[column]) | (value != bounds.highs[agent, column]):
            value = number_at(table.group.features, (bounds.features[column] * n + i) * n + j)
        room.statistics[column] = value = value * room.numbers[bounds.terms[column] & INDEX]
        gain += room.theta[column] * value
    return link_chance(as_int(LOGISTIC), checked_utility(gain), as_int(0))


@inlined
def _set_weight(tree: Array, node: int, weight: float) -> None:
    tree[node & INDEX] = weight
    while node > 1:
        node >>= 1
        tree[node & INDEX] = tree[2 * node & INDEX] + tree[(2 * node + 1) & INDEX]


@inlined
def _draw_agent(tree: Array, n: int, uniform: float) -> int:
    target, node = uniform * tree[1], as_int(1)
    while node < n:
        left = tree[2 * node & INDEX]
        is_right = target >= left
        target, node = target - is_right * left, 2 * node + is_right
    return (node - n) & INDEX


@inlined
def _renew_weights(table: _Table, agent: int) -> None:
    """For a far pair a term reads one agent's links, so it is asked about that agent alone."""
    bounds, room, net, row = table.bounds, table.room, table.group.net, table.first + agent
    _ask_terms(table, agent, agent)
    of_chooser, of_chosen = table.log_margin, 0.0
    for column in range(len(room.theta)):
        weight = bounds.reach_far[column] * room.theta[column] * room.numbers[bounds.terms[column]]
        most = max(weight * bounds.lows[row, column], weight * bounds.highs[row, column])
        of_chooser += most * (bounds.sides[column] == CHOOSER)
        of_chosen += most * (bounds.sides[column] == CHOSEN)
    routes = float(net.in_degree[agent]) * (net.out_degree[agent] + 2)
    for tree, weight in enumerate((math.exp(of_chooser), math.exp(of_chosen), routes)):
        _set_weight(room.trees[tree], net.size + agent, weight)


@inlined
def _member(net: Network, side: int, agent: int, place: int) -> int:
    """One of the agent's friends, or on side 1 of their admirers, by its place among them."""
    words, word = net.bit_sets[side, agent], as_int(0)
    while place >= bit_count(words[word]):
        place, word = place - bit_count(words[word]), word + 1
    bits = words[word]
    for _ in range(place):
        bits &= bits - 1
    return (64 * word + lowest_bit(bits)) & INDEX


@inlined
def _offered_share(table: _Table) -> float:
    """Of all rounds. In a group so dense that this would exceed 1, every round is played."""
    trees, n = table.room.trees, table.group.net.size
    offers = trees[_MIDDLE, 1] + len(table.listed) + trees[CHOOSER, 1] * trees[CHOSEN, 1]
    share = offers / (n * (n - 1))
    return max(share, 1e-300) if share < 1 else 1.0


@inlined
def _offer(table: _Table, share: float, rng: np.random.Generator) -> tuple[int, int, float]:
    """A pair, and the bound on its chance. A bound of 0 is no offer.

    Each link from i to k is a route to itself, to its reverse, and from i to each friend of k.
    """
    net, trees, n = table.group.net, table.room.trees, table.group.net.size
    place = rng.random() * share * (n * (n - 1))
    if share == 1:
        i, j = divmod(as_int(place), n - 1)
        return i, j + (j >= i), 1.0
    if place >= trees[_MIDDLE, 1] + len(table.listed):
        i = _draw_agent(trees[CHOOSER], n, rng.random())
        j = _draw_agent(trees[CHOSEN], n, rng.random())
        is_far = not (i == j or _is_listed(table, i, j) or _is_near(net, i, j))
        return i, j, trees[CHOOSER, n + i] * trees[CHOSEN, n + j] if is_far else 0.0
    if place >= trees[_MIDDLE, 1]:
        i, j = divmod(table.listed[as_int(place - trees[_MIDDLE, 1])] - table.first_cell, n)
        return i, j, 1.0 - _is_near(net, i, j)
    k = _draw_agent(trees[_MIDDLE], n, place / trees[_MIDDLE, 1])
    if not net.in_degree[k]:  # which only rounding can lead to
        return k, k, 0.0
    i = _member(net, 1, k, as_int(rng.random() * net.in_degree[k]))
    route = as_int(rng.random() * (net.out_degree[k] + 2)) - 2
    if route < 0:
        return (i, k, 1.0) if route == -1 else (k, i, 1.0 - net.links[k, i])
    j = _member(net, 0, k, route)
    has_other_route = i == j or net.links[i, j] or net.links[j, i]
    return i, j, 1.0 * (not has_other_route and rng.random() * net.two_paths(i, j) < 1)


@inlined
def _add_scores(table: _Table, chance: float, bound: float, wanted: bool, score: Array) -> None:
    """The bound counts as fixed."""
    weight = (1.0 - chance) * (1.0 if wanted else -chance / (bound - chance))
    for column in range(len(table.room.theta)):
        score[table.bounds.parameters[column] & INDEX] += weight * table.room.statistics[column]


@routine
def _play_rounds(
    table: _Table, rounds: int, rng: np.random.Generator, score: Array, shocks_of_links: Array
) -> None:
    group, net, n = table.group, table.group.net, table.group.net.size
    for i in range(n):
        _renew_weights(table, i)
    share = _offered_share(table)
    log_of_rest = math.log1p(-share)
    while True:
        wait = np.floor(math.log(1.0 - rng.random()) / log_of_rest) + 1.0
        if group.rules.scores_poisson and rng.random() < _WAITING_SHARE:
            i, j, bound = _offer(table, share, rng)  # a sample, which is not played
            if bound and may_change(group, i, j):
                changes = abs(net.links[i, j] - _chance(table, i, j) / bound)
                score[len(score) - 1] += min(wait, rounds + 1) * share * changes / _WAITING_SHARE
        if wait > rounds:
            return
        rounds -= as_int(wait)
        i, j, bound = _offer(table, share, rng)
        if not (bound and may_change(group, i, j)):
            continue
        chance = _chance(table, i, j)
        wanted = rng.random() * bound < chance
        if len(score):
            _add_scores(table, chance, bound, wanted, score)
        if len(shocks_of_links) and wanted:
            shocks_of_links[i * n + j] = expected_shock(as_int(LOGISTIC), chance)
        if wanted != net.links[i, j]:
            toggle(net, i, j)
            for agent in (i, j):
                _renew_weights(table, agent)
            share = _offered_share(table)
            log_of_rest = math.log1p(-share)
            if group.rules.scores_poisson:
                score[len(score) - 2] += 1


@kernel
def play(
    design: Design,
    rules: Rules,
    work: Workspace,
    bounds: Bounds,
    room: Room,
    thetas: Array,
    starts: Array,
    stops: Array,
    generator: Addresses,
    networks: Array,
    scores: Array,
    link_shocks: Array,
    agent_shocks: Array,
) -> None:
    """As `rounds.play`. Scores are only for one stop."""
    rng, log_margin = generator_at(generator), _ROOM_FOR_SCORES if len(scores) else 0.0
    for draw in range(len(thetas)):
        first = as_int(0)
        for index in range(len(design.sizes)):
            group, cells = open_group(design, rules, work, index), cells_of(design, index)
            n, shocks_of_links = group.net.size, link_shocks[cells]
            load(group.net, starts[min(draw, len(starts) - 1)][cells])
            for column in range(len(room.theta)):
                room.theta[column] = thetas[draw, bounds.parameters[column]]
                if len(design.offsets):
                    room.theta[column] += design.offsets[index, bounds.parameters[column]]
            listed = bounds.listed[bounds.listed_starts[index] : bounds.listed_starts[index + 1]]
            table = _Table(
                group, bounds, room, first, design.cell_starts[index], listed, log_margin
            )
            played, score = 0, scores[draw, index] if len(scores) else work.numbers[:0]
            for snapshot in range(stops.shape[2]):
                stop = stops[min(draw, len(stops) - 1), index, snapshot]
                if n > 1 and (played < stop or len(score)):
                    _play_rounds(table, stop - played, rng, score, shocks_of_links)
                    played = stop
                store(group.net, networks[draw, snapshot][cells])
                for i in range(n if len(shocks_of_links) else 0):
                    sent = shocks_of_links[i * n :]
                    agent_shocks[snapshot, first + i] = dot(group.net.links[i], sent)
            first += n
