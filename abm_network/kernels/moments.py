"""The statistics that `moments` matches, on the ends of one period."""

from typing import NamedTuple

from abm_network.kernels.compiling import as_int, kernel, routine, vectorised
from abm_network.kernels.native.group import (
    Design,
    Group,
    Rules,
    Workspace,
    add_statistics,
    cells_of,
    open_group,
)
from abm_network.kernels.native.memory import call
from abm_network.kernels.native.network_type import network_in
from abm_network.kernels.network import load
from abm_network.kernels.numerics import fill
from abm_network.runtime.arrays import Array


class Counting(NamedTuple):
    """What a period's survey lets the statistics count. Each has a value for every cell."""

    unknown: Array  # 1 where the pair counts as unlinked, at both ends
    origin: Array  # the starting link where a change of it counts, or else -1
    start: Array  # the starting links, less the unknown pairs
    filled: Array  # the links from which play begins


@vectorised
def _masked_changes(cells: Array, unknown: Array, origin: Array) -> int:
    changes = 0
    for cell in range(len(cells)):
        cells[cell] &= unknown[cell] - 1
        changes += (cells[cell] ^ origin[cell]) == 1
    return changes


@routine
def _add_over_links(group: Group, cells: Array, numbers: Array, sums: Array) -> None:
    n = group.net.size
    fill(numbers, 0.0)
    for cell in range(n * n):
        if cells[cell] > 0:
            add_statistics(group, cell // n, cell % n, numbers)
    for parameter in range(group.meeting_parameters, group.parameter_count):
        sums[parameter] = numbers[parameter]


@routine
def _add_over_changes(
    group: Group, cells: Array, origin: Array, numbers: Array, sums: Array
) -> None:
    n = group.net.size
    fill(numbers, 0.0)
    for cell in range(n * n):
        if (cells[cell] ^ origin[cell]) == 1:
            add_statistics(group, cell // n, cell % n, numbers)
    for parameter in range(group.meeting_parameters):
        sums[parameter] = numbers[parameter]


@kernel
def moment_statistics(
    design: Design,
    rules: Rules,
    work: Workspace,
    counting: Counting,
    own: Array,
    buffers: tuple[Array, Array],
    networks: Array,
    totals: Array,
    changes: Array,
) -> None:
    """Set `totals[end, group, parameter]`, and `changes[end, agent]`. It masks the `networks`.

    `own` has a row of (function, feature, parameter) for each term with a statistic of its own.
    `buffers` has room for two networks.
    """
    first, sums_links = 0, len(own) < design.parameter_count - design.meeting_parameters
    for index in range(len(design.sizes)):
        group, part = open_group(design, rules, work, index), cells_of(design, index)
        n, unknown, origin = group.net.size, counting.unknown[part], counting.origin[part]
        start, filled = network_in(buffers[0], n), network_in(buffers[1], n)
        load(start, counting.start[part])
        load(filled, counting.filled[part])
        for end in range(len(networks)):
            cells, sums = networks[end][part], totals[end, index]
            for i in range(n):
                row = slice(i * n, i * n + n)
                changes[end, first + i] = _masked_changes(cells[row], unknown[row], origin[row])
            load(group.net, cells)
            if sums_links:
                _add_over_links(group, cells, work.numbers, sums)
            for k in range(len(own)):
                x, marks = group.features + 8 * own[k, 1] * n * n, as_int(unknown.ctypes.data)
                arguments = group.address, n, x, start.address, filled.address, marks
                sums[own[k, 2]] = call(own[k, 0], arguments)
            if design.meeting_parameters:
                load(group.net, counting.filled[part])
                _add_over_changes(group, cells, origin, work.numbers, sums)
        first += n


@kernel
def appeals_at(
    sizes: Array,
    links: Array,
    buffer: Array,
    terms: Array,
    scales: Array,
    friends: Array,
    known: Array,
    own: Array,
    appeals: Array,
) -> None:
    """Set `appeals[term, end, agent]` for the `known` agents, at their `own` levels.

    Others have the levels `friends`. Both are (end, agent). `scales` has each group's span and
    mean similarity.
    """
    first, cell = 0, 0
    for index in range(len(sizes)):
        n = sizes[index]
        net, marks = network_in(buffer, n), known[first:].ctypes.data
        load(net, links[cell:])
        for end in range(len(own)):
            values, scale = friends[end][first:].ctypes.data, scales[index].ctypes.data
            for i in range(n):
                level = own[end][first + i :].ctypes.data
                for k in range(len(terms) if known[first + i] else 0):
                    arguments = net.address, n, values, marks, scale, i, level
                    appeals[k, end, first + i] = call(terms[k], arguments)
        first, cell = first + n, cell + n * n
