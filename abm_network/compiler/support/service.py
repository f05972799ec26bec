"""Where kernels and scripts meet: opening a group, recording it, and compiling a script."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from abm_network.compiler.support import agents, containers, draws, heap, operators, values
from abm_network.compiler.support.features import EVERYONE, refresh
from abm_network.compiler.support.heap import read_in, write_out
from abm_network.compiler.support.values import (
    AGENT_STARTS,
    AGENTS,
    ALL_FEATURES,
    BEFORE,
    CELL_STARTS,
    ENTRY,
    FEATURE_COUNT,
    FEATURES,
    GROUP,
    GROUPS,
    KEEPS,
    OFFSETS,
    OPENER,
    PARAMETERS,
    PURE,
    RECORD_END,
    RECORD_FLAGS,
    RECORD_STARTS,
    RECORD_STREAM,
    RECORD_TOP,
    RECORDS,
    SIZE,
    SLOTS,
    SOURCE,
    SOURCE_STARTS,
    SOURCE_STREAM,
    STALE,
    SUPPORT,
    THETA,
    WORDS,
    Declined,
    cold,
    hot,
    link,
)
from abm_network.kernels.compiling import NO_ENTRY, cached, with_globals
from abm_network.kernels.native import group as tasks
from abm_network.kernels.native.group import (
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
from abm_network.kernels.native.memory import (
    address_of,
    addressable,
    call,
    call_back,
    number_at,
    set_number,
    set_word,
    word,
)
from abm_network.kernels.network import load, lowest_bit
from abm_network.kernels.numerics import step_chance
from abm_network.model.overrides import code_objects
from abm_network.runtime.arrays import Array


@hot
def _cells_before(context: int, row: int) -> int:
    """Of the group in play, in a table by (row, slot, agent)."""
    first = word(word(context, AGENT_STARTS), word(context, GROUP))
    return row * word(context, SLOTS) * word(context, AGENTS) + first


@cold
def _take_row(context: int, row: int) -> None:
    start = word(word(context, SOURCE_STARTS), row * word(context, GROUPS) + word(context, GROUP))
    table = word(context, SOURCE) + 16 * _cells_before(context, row)
    read_in(context, table, word(context, AGENTS), word(context, SOURCE_STREAM) + 8 * start)
    refresh(context, EVERYONE)
    set_word(context, STALE, 0)


@cold
def _open(context: int, n: int, group: int, theta: int) -> None:
    set_word(context, SIZE, n)
    set_word(context, GROUP, group)
    skipped = word(context, FEATURE_COUNT) * word(word(context, CELL_STARTS), group)
    set_word(context, FEATURES, word(context, ALL_FEATURES) + 8 * skipped)
    count, offsets = word(context, PARAMETERS), word(context, OFFSETS)
    for k in range(count):
        offset = number_at(offsets, group * count + k) if offsets else 0.0
        set_number(word(context, THETA), k, number_at(theta, k) + offset)
    if word(context, OPENER) and call_back(word(context, OPENER), group):
        raise Declined("could not be constructed")
    _take_row(context, 0)


@cold
def _record(context: int, row: int) -> None:
    top, place = word(context, RECORD_TOP), row * word(context, GROUPS) + word(context, GROUP)
    set_word(word(context, RECORD_STARTS), place, (top - word(context, RECORD_STREAM)) // 8)
    table = word(context, RECORDS) + 16 * _cells_before(context, row)
    end, flags = word(context, RECORD_END), word(context, RECORD_FLAGS)
    set_word(context, RECORD_TOP, write_out(context, table, word(context, AGENTS), top, end, flags))


_TAKE_ROW = -2


def _service(address: int, n: int, task: int, first: int, second: int) -> float:
    context = address - 8 * WORDS
    if task == OPEN:
        _open(context, n, first, second)
    elif task == agents.REFRESH:
        refresh(context, first)
    elif task == _TAKE_ROW:
        _take_row(context, first)
    else:
        _record(context, first)
    return 0.0


_task: int = 0
_body: Any = None


def _relay(address: int, n: int, tables: int, first: int, second: int) -> float:
    """In the place of the terms' function, it passes the call on to the script."""
    return call(word(address - 8 * WORDS, ENTRY), (address, n, _task, first, second))


def _enter(address: int, n: int, task: int, first: int, second: int) -> float:
    return _body(address - 8 * WORDS, task, first, second)


def _compiled(template: Callable[..., float], key: str, **known: Any) -> Any:
    for name in template.__code__.co_names:
        link(name)
    return addressable(with_globals(template, template.__name__, **known), f"{SUPPORT} {key}")


@functools.cache
def service() -> int:
    return address_of(_compiled(_service, ""))


@functools.cache
def relay(task: int) -> int:
    return address_of(_compiled(_relay, str(task), _task=task))


@functools.cache
def compiled_script(text: str) -> Any:
    """`text` defines ``main`` and its helpers, in the names of this folder's modules."""
    scope = {"math": math, "np": np, "inf": np.inf, "nan": np.nan}
    scope |= {"step_chance": step_chance, "lowest_bit": lowest_bit}
    for module in tasks, values, containers, operators, heap, agents, draws:
        scope |= vars(module)
    scope["jit"] = functools.partial(numba.njit, error_model="numpy", _nrt=True, **NO_ENTRY)
    try:
        code = compile(text, "<script>", "exec")
        for name in {name for inner in code_objects(code) for name in inner.co_names}:
            link(name)
        exec(code, scope)
        return _compiled(_enter, text, _body=scope["main"])
    except (SyntaxError, numba.core.errors.NumbaError) as error:  # such as loops nested too deeply
        raise Declined("The methods are too much for numba to compile") from error


def _add_own_statistics(
    design: Design,
    rules: Rules,
    work: Workspace,
    earlier: Workspace,
    theta: Array,
    start: Array,
    networks: Array,
    counted: Array,
    totals: Array,
) -> None:
    """Add a script's statistics of the `counted` agents to `totals[snapshot, group]`.

    The source of `work` has a row for each snapshot, and `earlier` holds the period's start.
    """
    first = 0
    for index in range(len(design.sizes)):
        before = open_group(design, rules, earlier, index)
        group = open_group(design, rules, work, index)
        load(before.net, start[cells_of(design, index)])
        set_parameters(before, design, theta)
        set_parameters(group, design, theta)
        context = group.address - 8 * WORDS
        set_word(context, BEFORE, before.address - 8 * WORDS)
        set_word(context, PURE, 1)
        for snapshot in range(len(networks)):
            if word(context, KEEPS):  # a look-up may have added to one of its dicts
                ask(before, rules.service, _TAKE_ROW, 0, 0)
            ask(group, rules.service, _TAKE_ROW, snapshot, 0)
            load(group.net, networks[snapshot][cells_of(design, index)])
            for i in range(group.net.size):
                if counted[first + i]:
                    out = totals[snapshot, index].ctypes.data
                    ask(group, word(context, ENTRY), STATISTICS, i, out)
        first += group.net.size


add_own_statistics = cached(_add_own_statistics, SUPPORT, nogil=True, _nrt=False)
