"""Moving agents between groups under rules, towards a low value of a cheap objective."""

import math
from typing import NamedTuple

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, kernel, routine
from abm_network.kernels.native.memory import Addresses, generator_at
from abm_network.runtime.arrays import Array

UNIT = 100  # the breach of a rule by one agent


class Lists(NamedTuple):
    """List k is ``items[starts[k] : starts[k + 1]]``."""

    starts: Array
    items: Array


class Bounds(NamedTuple):
    """The rules: bounded sums within groups, needs for company, and a limit on moves."""

    cell: Array  # of each agent
    agent_starts: Array  # of each cell, whose agents and groups are consecutive
    group_starts: Array
    rows: Lists  # the sums that each agent counts in
    weights: Array  # beside rows.items
    lows: Array  # (row, group)
    highs: Array
    needy: Array  # each need's agent,
    company: Lists  # those who can meet it,
    wanted: Array  # and how many of them must
    watching: Lists  # the needs that each agent has or can meet
    partner: Array  # the next in each agent's ring of those who move as one
    friends: Lists
    home: Array
    most_moves: int


class Sketch(NamedTuple):
    """A cost for each pair in one group, and for each agent a logistic cost of each kind."""

    row_starts: Array  # pair (i, j) is at row_starts[i] + j
    pairs: Array  # symmetric
    pulls: Array  # (kind, pair): what j adds to i's log odds
    costs: Array  # (kind, agent)
    odds: Array  # (kind, agent): the log odds in the present groups, kept up to date


class Walk(NamedTuple):
    """A plan on its way, with the running totals by which its rules are checked."""

    groups: Array
    totals: Array  # (row, group)
    lacks: Array  # of each need
    moved: Array  # one number
    batch: Array  # (place, 3): an agent, from where, and to where


@inlined
def _excess(bounds: Bounds, walk: Walk, row: int, group: int) -> int:
    total = walk.totals[row, group]
    return as_int(max(bounds.lows[row, group] - total, total - bounds.highs[row, group], 0))


@routine
def _move(bounds: Bounds, walk: Walk, agent: int, to: int) -> int:
    """Returns the change in the breach of the rules."""
    groups, old, change = walk.groups, walk.groups[agent], 0
    groups[agent] = to
    for k in range(bounds.rows.starts[agent], bounds.rows.starts[agent + 1]):
        row = bounds.rows.items[k]
        change -= _excess(bounds, walk, row, old) + _excess(bounds, walk, row, to)
        walk.totals[row, old] -= bounds.weights[k]
        walk.totals[row, to] += bounds.weights[k]
        change += _excess(bounds, walk, row, old) + _excess(bounds, walk, row, to)
    for k in range(bounds.watching.starts[agent], bounds.watching.starts[agent + 1]):
        need = bounds.watching.items[k]
        lack = bounds.wanted[need]
        for place in range(bounds.company.starts[need], bounds.company.starts[need + 1]):
            lack -= groups[bounds.company.items[place]] == groups[bounds.needy[need]]
        change += UNIT * (max(lack, 0) - walk.lacks[need])
        walk.lacks[need] = max(lack, 0)
    change -= UNIT * max(walk.moved[0] - bounds.most_moves, 0)
    walk.moved[0] += as_int(old == bounds.home[agent]) - as_int(to == bounds.home[agent])
    return as_int(change + UNIT * max(walk.moved[0] - bounds.most_moves, 0))


@inlined
def _shift(sketch: Sketch, kind: int, agent: int, amount: float) -> float:
    before = sketch.odds[kind, agent]
    sketch.odds[kind, agent] = before + amount
    gap = 1 / (1 + math.exp(-before - amount)) - 1 / (1 + math.exp(-before))
    return float(sketch.costs[kind, agent] * gap)


@routine
def _cost(bounds: Bounds, sketch: Sketch, groups: Array, agent: int, to: int) -> float:
    """Move an agent in the sketch alone, and return the change in its value."""
    old, cell, change = groups[agent], bounds.cell[agent], 0.0
    for other in range(bounds.agent_starts[cell], bounds.agent_starts[cell + 1]):
        sign = as_int(groups[other] == to) - as_int(groups[other] == old)
        if sign and other != agent:
            out, back = sketch.row_starts[agent] + other, sketch.row_starts[other] + agent
            change += sign * sketch.pairs[out]
            for kind in range(len(sketch.pulls)):
                change += _shift(sketch, kind, other, sign * sketch.pulls[kind, back])
                change += _shift(sketch, kind, agent, sign * sketch.pulls[kind, out])
    groups[agent] = to
    return change


@inlined
def _between(starts: Array, place: int, rng: np.random.Generator) -> int:
    return as_int(starts[place] + rng.random() * (starts[place + 1] - starts[place]))


@routine
def _friend(bounds: Bounds, agent: int, rng: np.random.Generator) -> int:
    if bounds.friends.starts[agent] == bounds.friends.starts[agent + 1]:
        return _between(bounds.agent_starts, bounds.cell[agent], rng)
    return as_int(bounds.friends.items[_between(bounds.friends.starts, agent, rng)])


@routine
def _member(bounds: Bounds, walk: Walk, cell: int, group: int, rng: np.random.Generator) -> int:
    """A random member, or -1 if the group seems empty."""
    for _ in range(20 * (bounds.group_starts[cell + 1] - bounds.group_starts[cell])):
        agent = _between(bounds.agent_starts, cell, rng)
        if walk.groups[agent] == group:
            return agent
    return -1


@routine
def _add(bounds: Bounds, walk: Walk, count: int, agent: int, to: int) -> int:
    """Put an agent in the batch, with those who must be with them."""
    for k in range(count):
        if walk.batch[k, 0] == agent:
            return count
    mover = agent
    while mover >= 0:
        if walk.groups[mover] != to:
            walk.batch[count, 0], walk.batch[count, 1] = mover, walk.groups[mover]
            walk.batch[count, 2], count = to, count + 1
        mover = bounds.partner[mover] if bounds.partner[mover] != agent else -1
    return count


@routine
def _propose(
    bounds: Bounds, walk: Walk, is_open: Array, guided: bool, rng: np.random.Generator
) -> int:
    """A move, a swap, or a swap of two for two. A `guided` one seeks out and takes friends."""
    first = as_int(rng.random() * len(walk.groups))
    cell, old, kind = bounds.cell[first], walk.groups[first], rng.random()
    to = _between(bounds.group_starts, cell, rng)
    if guided and rng.random() < 0.5:
        to = walk.groups[_friend(bounds, first, rng)]
    if to == old or not (is_open[to] and is_open[old]):
        return 0
    count = _add(bounds, walk, as_int(0), first, to)
    if kind > 0.15:
        second = _member(bounds, walk, cell, to, rng)
        count = _add(bounds, walk, count, second, old)
        for side in range(2 if kind > 0.7 and second >= 0 else 0):
            mover = second if side else first
            further = _friend(bounds, mover, rng)
            if not guided or walk.groups[further] != walk.groups[mover]:
                further = _member(bounds, walk, cell, walk.groups[mover], rng)
            count = _add(bounds, walk, count, further, old if side else to)
    return count


@kernel
def anneal(
    bounds: Bounds,
    sketch: Sketch,
    walk: Walk,
    is_open: Array,
    breach: int,
    steps: int,
    heat: tuple[float, float],
    rule_heat: tuple[float, float],
    generator: Addresses,
) -> tuple[int, float]:
    """Mend a `breach`, and stop. Or without one, lower the sketch while keeping every rule.

    The heat falls from its first value to its second, and at infinity the walk is blind. Returns
    the breach that is left, and the mean size of the changes in the sketch that were weighed.
    With a `rule_heat` above 0 it does both at once: rules may break on the way, ever less often.
    """
    rng = generator_at(generator)
    bending, sizes, weighed = rule_heat[0] > 0, 0.0, 0
    mending = breach > 0 and not bending
    for step in range(steps):
        hot = heat[0] if heat[0] == heat[1] else heat[0] * (heat[1] / heat[0]) ** (step / steps)
        count, change = _propose(bounds, walk, is_open, hot < math.inf, rng), 0
        for k in range(count):
            change += _move(bounds, walk, walk.batch[k, 0], walk.batch[k, 2])
        kept = change <= 0 or (mending and rng.random() < math.exp(-change / hot))
        if bending and not kept:
            give = rule_heat[0] * (rule_heat[1] / rule_heat[0]) ** (step / steps)
            kept = rng.random() < math.exp(-change / give)
        if kept and count and not mending and len(sketch.pairs):
            for k in range(count):
                walk.groups[walk.batch[k, 0]] = walk.batch[k, 1]
            cost = 0.0
            for k in range(count):
                cost += _cost(bounds, sketch, walk.groups, walk.batch[k, 0], walk.batch[k, 2])
            sizes, weighed = sizes + abs(cost), weighed + 1
            kept = cost <= 0 or rng.random() < math.exp(-cost / hot)
            for k in range(0 if kept else count):
                _cost(bounds, sketch, walk.groups, walk.batch[k, 0], walk.batch[k, 1])
            for k in range(count):
                walk.groups[walk.batch[k, 0]] = walk.batch[k, 2]
        for k in range(0 if kept else count):
            _move(bounds, walk, walk.batch[k, 0], walk.batch[k, 1])
        breach += change if kept else 0
        if mending and not breach:
            break
    return breach, sizes / max(weighed, 1)
