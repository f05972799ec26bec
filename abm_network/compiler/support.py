"""What the compiled methods of a user's agents and matcher run on.

Their *context* is a row of words that lies just before the group's network. An agent is a context
and a place in it. Attributes are rows of numbers, called *slots*, with text as codes.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import register_jitable

from abm_network.kernels.compiling import as_int, inlined, kernel, routine, with_globals
from abm_network.kernels.native import group as tasks
from abm_network.kernels.native.group import (
    CONSTRUCT,
    OPEN,
    STATISTICS,
    Design,
    Rules,
    Workspace,
    ask,
    cells_of,
    open_group,
    set_parameters,
)
from abm_network.kernels.native.memory import address_of, addressable, array_at, call, generator_at
from abm_network.kernels.native.network_type import network_at
from abm_network.kernels.native.terms import jit
from abm_network.kernels.network import Network, load, lowest_bit, toggle
from abm_network.kernels.numerics import link_chance, step_chance
from abm_network.runtime.arrays import Array

Agent = tuple[int, int]
# Addresses of functions; then what is fixed for a whole run; then what follows the group in play.
ENTRY, SERVICE, TERMS_GAIN, TERMS_WEIGHT, TERMS_VALUE = range(5)
RNG_STATE, RNG_64, RNG_32, RNG_DOUBLE, SHOCKS, CONSENT, FRESH = range(5, 12)
TABLES, MEETING_TERMS, COLUMNS, ALL_FEATURES, FEATURE_COUNT, CELL_STARTS = range(12, 18)
AGENT_STARTS, AGENTS, OFFSETS, PARAMETERS, SLOTS, FLAGS, FACTORS = range(18, 25)
SOURCE, RECORDS, RECORDED_SLOTS, STATE, THETA, SCRATCH, BEFORE = range(25, 32)
SIZE, FIRST, FEATURES, UTILITY_TERMS, ROUND, STALE, FAULT, WORDS = range(32, 40)
SCRIPT_FILE = "<script>"
KEPT, IN_FEATURE, IN_MEETINGS, RECORDED = 1, 2, 4, 8  # a slot's flags
SAME, DIFFERS, ABSDIFF, BOTH, SENDER, RECEIVER, SHARE, SENDER_HAS, RECEIVER_HAS = range(9)
_REFRESH, _EVERYONE = -1, -1


# Only code that counts references may return an array. These own no memory, so it costs nothing.
_view = register_jitable(forceinline=True, _nrt=True)


@_view
def words(context: int) -> Array:
    return array_at(context, (WORDS,), np.int64)


@_view
def _numbers(address: int) -> Array:
    return array_at(address, (1,), np.float64)  # compiled code checks no bounds


@_view
def _integers(address: int) -> Array:
    return array_at(address, (1,), np.int64)


@inlined
def network(context: int) -> Network:
    return network_at(context + 8 * WORDS, words(context)[SIZE])


@inlined
def fail(context: int, number: int) -> float:
    """The first fault is noted, for Python to report with its place in the user's code."""
    if not words(context)[FAULT]:
        words(context)[FAULT] = number
    return np.nan


@inlined
def checked(context: int, number: int, value: float) -> float:
    return value if abs(value) < np.inf else fail(context, number)


@inlined
def divisor(context: int, number: int, value: Any) -> Any:
    if value == 0:
        fail(context, number)
    return value + (value == 0)


@inlined
def parameter(context: int, place: int) -> float:
    return _numbers(words(context)[THETA])[np.uint64(place)]


@inlined
def read(agent: Agent, slot: int) -> float:
    header = words(agent[0])
    return _numbers(header[STATE])[np.uint64(slot * header[SIZE] + agent[1])]


@inlined
def write(agent: Agent, slot: int, value: float) -> None:
    header = words(agent[0])
    if read(agent, slot) != value:
        _numbers(header[STATE])[np.uint64(slot * header[SIZE] + agent[1])] = value
        flags = _integers(header[FLAGS])[slot]
        header[STALE] |= flags & IN_MEETINGS
        if flags & IN_FEATURE:
            call(header[SERVICE], (agent[0] + 8 * WORDS, header[SIZE], _REFRESH, agent[1], 0))


@inlined
def links_to(agent: Agent, other: Agent) -> bool:
    return network(agent[0]).links[np.uint64(agent[1]), np.uint64(other[1])] != 0


@inlined
def next_friend(agent: Agent, last: int) -> int:
    """In the order of their places, as in Python. -1 after the last."""
    sets, place = network(agent[0]).bit_sets, last + 1
    while place >> 6 < sets.shape[2]:
        rest = sets[0, np.uint64(agent[1]), np.uint64(place >> 6)] >> (place & 63)
        if rest:
            return place + lowest_bit(rest)
        place = (place | 63) + 1
    return -1


@inlined
def generator(context: int) -> np.random.Generator:
    header = words(context)
    return generator_at((header[RNG_STATE], header[RNG_64], header[RNG_32], header[RNG_DOUBLE]))


@inlined
def uniform(context: int) -> float:
    return generator(context).random()


@inlined
def _terms(context: int, function: int, skipped: int, first: int, second: int) -> float:
    header = words(context)
    tables = header[TABLES] + 8 * skipped * header[SIZE] * header[SIZE]
    return call(header[function], (context + 8 * WORDS, header[SIZE], tables, first, second))


@inlined
def terms_gain(agent: Agent, other: Agent) -> float:
    return _terms(agent[0], TERMS_GAIN, words(agent[0])[MEETING_TERMS], agent[1], other[1])


@inlined
def terms_value(agent: Agent, parts: int) -> float:
    header = words(agent[0])
    return _terms(agent[0], TERMS_VALUE, header[MEETING_TERMS], agent[1], parts or header[SCRATCH])


@inlined
def terms_weight(agent: Agent, other: Agent) -> float:
    return _terms(agent[0], TERMS_WEIGHT, 0, agent[1], other[1])


@inlined
def usual_chance(agent: Agent, other: Agent, gain: float) -> float:
    return (
        gain
        if math.isnan(gain)
        else link_chance(words(agent[0])[SHOCKS], gain, links_to(agent, other))
    )


@inlined
def reverse(agent: Agent, other: Agent) -> None:
    toggle(network(agent[0]), agent[1], other[1])
    if words(agent[0])[CONSENT]:
        toggle(network(agent[0]), other[1], agent[1])


@inlined
def add_to(address: int, place: int, value: float) -> None:
    _numbers(address)[place] += value


@inlined
def _factor(context: int, row: Array, i: int, j: int) -> float:
    """`Factor.values` for a pair. A row is (feature, fixed part, function, slot, level, blind)."""
    function, level = row[2], row[4]
    first, second = read((context, i), as_int(row[3])), read((context, j), as_int(row[3]))
    if function <= DIFFERS:
        return 1.0 * ((first == second) == (function == SAME))
    if function == ABSDIFF:
        return abs(first - second)
    if function == BOTH:
        return 1.0 * ((first == level) & (second == level))
    if function >= SHARE:
        return 1.0 * ((second if function == RECEIVER_HAS else first) == level)
    return first if function == SENDER else second


@routine
def _refresh(context: int, agent: int) -> None:
    """Renew the features that read a slot, and the tables, for the pairs that one agent is in."""
    header, scratch = words(context), _numbers(words(context)[SCRATCH])
    n, features, tables = header[SIZE], _numbers(header[FEATURES]), _numbers(header[TABLES])
    rows = array_at(header[FACTORS], (1, 6), np.float64)
    columns = array_at(header[COLUMNS], (1, 3), np.int64)
    count = 0
    while rows[count, 0] >= 0:
        scratch[count] = np.nan
        if rows[count, 5] or rows[count, 2] == SHARE:  # a mean over the group reaches every pair
            agent, total = _EVERYONE, 0.0
            for cell in range(n * n):
                total += (cell % (n + 1) != 0) * _factor(context, rows[count], cell // n, cell % n)
            scratch[count] = total / max(n * (n - 1), 1)
        count += 1
    for i in range(n if count else 0):
        for j in range(n) if (agent == _EVERYONE) | (agent == i) else range(agent, agent + 1):
            cell = i * n + j
            for k in range(count):
                target = as_int(rows[k, 0]) * n * n + cell
                if k == 0 or rows[k, 0] != rows[k - 1, 0]:
                    features[target] = features[as_int(rows[k, 1]) * n * n + cell]
                features[target] *= (
                    _factor(context, rows[k], i, j) if math.isnan(scratch[k]) else scratch[k]
                )
            k, total = 0, 0.0
            while columns[k, 0] >= 0:
                total += parameter(context, columns[k, 2]) * features[columns[k, 1] * n * n + cell]
                if columns[k + 1, 0] != columns[k, 0]:
                    tables[columns[k, 0] * n * n + cell], total = total, 0.0
                k += 1


@routine
def _load(context: int, flags: int) -> None:
    header = words(context)
    for slot in range(header[SLOTS]):
        for i in range(header[SIZE] if _integers(header[FLAGS])[slot] & flags == flags else 0):
            value = _numbers(header[SOURCE])[slot * header[AGENTS] + header[FIRST] + i]
            _numbers(header[STATE])[slot * header[SIZE] + i] = value


@routine
def _open(context: int, n: int, group: int, theta: int) -> None:
    header = words(context)
    header[SIZE], header[FIRST], header[ROUND] = n, _integers(header[AGENT_STARTS])[group], 0
    header[FEATURES] = (
        header[ALL_FEATURES] + 8 * header[FEATURE_COUNT] * _integers(header[CELL_STARTS])[group]
    )
    for k in range(header[PARAMETERS]):
        offset = (
            _numbers(header[OFFSETS])[group * header[PARAMETERS] + k] if header[OFFSETS] else 0.0
        )
        _numbers(header[THETA])[k] = _numbers(theta)[k] + offset
    _load(context, as_int(0))
    if header[FRESH]:
        call(header[ENTRY], (context + 8 * WORDS, n, CONSTRUCT, 0, 0))
        _load(context, as_int(KEPT))
    _refresh(context, as_int(_EVERYONE))
    header[STALE] = 0


def _service(address: int, n: int, task: int, first: int, second: int) -> float:
    context = address - 8 * WORDS
    header = words(context)
    if task == OPEN:
        _open(context, n, first, second)
    elif task == _REFRESH:
        _refresh(context, first)
    else:
        row = first * header[RECORDED_SLOTS]
        for slot in range(header[SLOTS]):
            if _integers(header[FLAGS])[slot] & RECORDED:
                for i in range(n):
                    _numbers(header[RECORDS])[row * header[AGENTS] + header[FIRST] + i] = read(
                        (context, i), slot
                    )
                row += 1
    return 0.0


_task: int = 0
_body: Any = None


def _relay(address: int, n: int, tables: int, first: int, second: int) -> float:
    """In the place of the terms' function, it passes the call on to the script."""
    return call(words(address - 8 * WORDS)[ENTRY], (address, n, _task, first, second))


def _enter(address: int, n: int, task: int, first: int, second: int) -> float:
    return _body(address - 8 * WORDS, task, first, second)


def _compiled(template: Callable[..., float], key: str, **values: Any) -> int:
    return address_of(addressable(with_globals(template, template.__name__, **values), key))


@functools.cache
def service() -> int:
    return _compiled(_service, "")


@functools.cache
def relay(task: int) -> int:
    return _compiled(_relay, str(task), _task=task)


@functools.cache
def compiled_script(text: str) -> int:
    """Its address. `text` defines ``main`` and its helpers, in the names of this module."""
    scope = {**vars(tasks), **globals(), "jit": jit, "step_chance": step_chance}
    exec(compile(text, SCRIPT_FILE, "exec"), scope)
    return _compiled(_enter, text, _body=scope["main"])


@kernel
def add_own_statistics(
    design: Design,
    rules: Rules,
    work: Workspace,
    earlier: Workspace,
    theta: Array,
    start: Array,
    networks: Array,
    sources: Array,
    counted: Array,
    totals: Array,
) -> None:
    """Add a script's statistics of the `counted` agents to `totals[snapshot, group]`.

    `sources[snapshot]` has the slots at the end, and `earlier` holds the period's start.
    """
    first = 0
    for index in range(len(design.sizes)):
        before = open_group(design, rules, earlier, index)
        group = open_group(design, rules, work, index)
        set_parameters(before, design, theta)
        load(before.net, start[cells_of(design, index)])
        context = words(group.address - 8 * WORDS)
        context[BEFORE] = before.address - 8 * WORDS
        for snapshot in range(len(networks)):
            context[SOURCE] = sources[snapshot].ctypes.data
            set_parameters(group, design, theta)
            load(group.net, networks[snapshot][cells_of(design, index)])
            for i in range(group.net.size):
                if counted[first + i]:
                    ask(group, context[ENTRY], STATISTICS, i, totals[snapshot, index].ctypes.data)
        first += group.net.size
