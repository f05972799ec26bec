"""What agents offer a script: their attributes, their links, and the terms' own functions.

`home` is the context that an agent lives in, which for `before` is not the one in play.
"""

import math

import numpy as np

from abm_network.compiler.support.containers import (
    DETAIL,
    FROZEN,
    cell,
    empty,
    item,
    length,
    push,
    put,
    set_cell,
    set_field,
)
from abm_network.compiler.support.values import (
    AGENT,
    AGENT_TAG,
    ALL_SHOCKS,
    ARRAY,
    BEFORE,
    CELL_STARTS,
    CONSENT,
    DICT,
    EARLIER,
    FLAGS,
    GROUP,
    INT,
    KEEPS,
    LIST,
    MEETING_TERMS,
    NONE,
    NUMPY,
    PLACE,
    SCRATCH,
    SERVICE,
    SHOCKS,
    SIZE,
    STALE,
    STATE,
    TABLES,
    TERMS_GAIN,
    TERMS_VALUE,
    TERMS_WEIGHT,
    TEXT,
    WORDS,
    Declined,
    Value,
    cold,
    floating,
    hot,
    require,
    whole,
)
from abm_network.kernels.compiling import as_int, inlined
from abm_network.kernels.native.memory import call, number_at, set_number, set_word, word
from abm_network.kernels.native.network_type import network_at
from abm_network.kernels.network import INDEX, Network, lowest_bit, toggle
from abm_network.kernels.numerics import link_chance

RECORDED, IN_FEATURE, IN_MEETINGS, NUMERIC = 1, 2, 4, 8  # a slot's flags
REFRESH = -1  # a task for the service


@inlined
def network(home: int) -> Network:
    return network_at(home + 8 * WORDS, word(home, SIZE))


@hot
def agent_at(tag: int, place: int) -> Value:
    return Value(tag, 1.0 * (place & INDEX))


@hot
def place_of(agent: Value) -> int:
    if agent.tag | 1 != EARLIER:
        raise Declined("takes something for an agent that is none")
    return as_int(agent.number) & INDEX


@hot
def home_of(context: int, agent: Value) -> int:
    return context if agent.tag == AGENT else word(context, BEFORE)


@hot
def index_of(place: int) -> Value:
    return Value(INT | PLACE, 1.0 * place)


@hot
def read(home: int, place: int, slot: int) -> Value:
    return cell(word(home, STATE), slot * word(home, SIZE) + place)


@hot
def write(context: int, place: int, slot: int, value: Value) -> None:
    old, flags = read(context, place, slot), word(word(context, FLAGS), slot)
    set_cell(word(context, STATE), slot * word(context, SIZE) + place, value)
    if value.tag >= LIST:
        set_word(context, KEEPS, 1)
    if flags > RECORDED and (old.number != value.number or old.tag != value.tag):
        set_word(context, STALE, word(context, STALE) | flags & IN_MEETINGS)
        if flags & IN_FEATURE:
            is_number = value.tag < NONE and abs(value.number) < 1e30
            if not (is_number or (value.tag == TEXT and not flags & NUMERIC)):
                raise Declined("gives a feature's covariate a value that it cannot have")
            call(word(context, SERVICE), (context + 8 * WORDS, 0, REFRESH, place, 0))


@hot
def links_to(home: int, i: int, j: int) -> bool:
    return bool(network(home).links[np.uint64(i), np.uint64(j)] != 0)


@hot
def degree(home: int, side: int, i: int) -> int:
    net = network(home)
    return as_int(net.in_degree[np.uint64(i)] if side else net.out_degree[np.uint64(i)])


@hot
def overlap(home: int, kind: int, i: int, j: int) -> int:
    net = network(home)
    if kind == 0:
        return net.two_paths(i, j)
    return net.common_friends(i, j) if kind == 1 else net.common_admirers(i, j)


@hot
def neighbour_bits(home: int, side: int, i: int, first: int) -> int:
    """A bit for each of the 64 agents from the `first` on."""
    return int(network(home).bit_sets[np.uint64(side), np.uint64(i), np.uint64(first >> 6)])


@cold
def neighbours(context: int, home: int, side: int, i: int, as_agents: bool) -> Value:
    """A list of agents, or an array of their places."""
    agents = empty(context, LIST if as_agents else ARRAY, degree(home, side, i))
    tag = word(home, AGENT_TAG) if as_agents else NUMPY | INT
    if not as_agents:
        set_field(agents, DETAIL, tag)
    for first in range(0, word(home, SIZE), 64):
        left = neighbour_bits(home, side, i, first)
        while left:
            push(context, agents, agent_at(tag, first + lowest_bit(left)))
            left &= left - 1
    return agents


@cold
def members(context: int, home: int) -> Value:
    agents = empty(context, LIST, word(home, SIZE))
    for place in range(word(home, SIZE)):
        push(context, agents, agent_at(word(home, AGENT_TAG), place))
    set_field(agents, FROZEN, 1)
    return agents


@cold
def line_of_network(context: int, home: int, side: int, i: int) -> Value:
    """A row or a column of the links. With an i of -1, the degrees."""
    line = empty(context, ARRAY, word(home, SIZE))
    for k in range(word(home, SIZE)):
        if i < 0:
            number = degree(home, side, k)
        else:
            number = links_to(home, k, i) if side else links_to(home, i, k)
        push(context, line, Value(NUMPY | INT, 1.0 * number))
    set_field(line, DETAIL, NUMPY | INT)
    set_field(line, FROZEN, 1)
    return line


@hot
def reverse(home: int, i: int, j: int) -> None:
    require(i != j)
    toggle(network(home), i, j)
    if word(home, CONSENT):
        toggle(network(home), j, i)


@cold
def set_link(context: int, agent: Value, other: Value, linked: bool) -> None:
    i, j, n = place_of(agent), place_of(other), word(context, SIZE)
    require(i != j)
    if links_to(context, i, j) == linked:
        return
    reverse(context, i, j)
    set_word(context, STALE, 1)
    if word(context, ALL_SHOCKS):  # nobody chose this link, so it has no shock
        first = word(word(context, CELL_STARTS), word(context, GROUP))
        shocks = word(context, ALL_SHOCKS) + 8 * first
        set_number(shocks, i * n + j, 0.0)
        if word(context, CONSENT):
            set_number(shocks, j * n + i, 0.0)


@hot
def _terms(home: int, function: int, skipped: int, first: int, second: int) -> float:
    n = word(home, SIZE)
    tables = word(home, TABLES) + 8 * skipped * n * n
    return call(word(home, function), (home + 8 * WORDS, n, tables, first, second))


@hot
def terms_gain(home: int, i: int, j: int) -> float:
    return _terms(home, TERMS_GAIN, word(home, MEETING_TERMS), i, j)


@hot
def terms_value(home: int, i: int, parts: int) -> float:
    return _terms(home, TERMS_VALUE, word(home, MEETING_TERMS), i, parts or word(home, SCRATCH))


@hot
def terms_weight(home: int, i: int, j: int) -> float:
    return _terms(home, TERMS_WEIGHT, 0, i, j)


@hot
def usual_chance(home: int, i: int, j: int, gain: float) -> float:
    if math.isnan(gain):
        raise Declined("has a gain that is not a number")
    return link_chance(word(home, SHOCKS), gain, as_int(links_to(home, i, j)))


@hot
def as_chance(chance: float) -> float:
    if not 0 <= chance <= 1:
        raise Declined("gave a chance outside 0 to 1")
    return chance


@cold
def options_at(context: int, weights: int) -> Value:
    """An actor's options: those whose weight is not 0."""
    options = empty(context, DICT, word(context, SIZE))
    for place in range(word(context, SIZE)):
        if number_at(weights, place):
            put(context, options, agent_at(AGENT, place), floating(number_at(weights, place)))
    return options


@hot
def as_option(chosen: Value, actor: int, weights: int) -> float:
    """The place of the one whose link is reversed, or the actor's own."""
    if chosen.tag == NONE:
        return 1.0 * actor
    require(chosen.tag == AGENT and number_at(weights, place_of(chosen)) > 0)
    return chosen.number


@hot
def as_log_weight(weight: float) -> float:
    if not 0 <= weight < 1e300:
        raise Declined("gave a weight that is negative or not finite")
    return float(np.log(weight))


@hot
def as_cell(context: int, pair: Value) -> float:
    """Of the pair that a matcher drew."""
    n, cell = word(context, SIZE), 0
    require(pair.tag <= ARRAY and length(pair) == 2)
    for side in range(2):
        one = item(pair, side)
        place = place_of(one) if one.tag == AGENT else whole(one)
        require(0 <= place < n and (not side or place != cell))
        cell = cell * n + place
    return 1.0 * cell


@hot
def add_to(address: int, place: int, value: float) -> None:
    set_number(address, place, number_at(address, place) + value)
