"""A game laid out as arrays, and the one group at a time that a kernel plays."""

from typing import NamedTuple

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, routine
from abm_network.kernels.dependence import affected_capacity
from abm_network.kernels.native.memory import array_at, call
from abm_network.kernels.native.network_type import network_in
from abm_network.kernels.native.vectors import VECTOR_WIDTH
from abm_network.kernels.network import Network, new_buffer, toggle
from abm_network.kernels.numerics import fill
from abm_network.runtime.arrays import Array

MAY_FORM, MAY_END = 1, 2
# What a kernel may ask of a script: the compiled methods of a user's agents and matcher.
OPEN, RECORD, DRAW, GAIN, CHANCE, WEIGHT, VALUE, AFTER, STATISTICS = range(9)


class Design(NamedTuple):
    """The data side. A *cell* is an ordered pair of one group, the diagonal included.

    A *column* gives one feature of one term to one parameter. Meeting terms come first.
    """

    sizes: Array
    cell_starts: Array  # one more than there are groups
    features: Array  # for each group in turn, a (feature, i, j) block
    feature_count: int
    columns: Array  # rows of (term, feature, parameter) in term order, then a row of -1
    meeting_terms: int
    term_count: int
    meeting_parameters: int
    parameter_count: int
    offsets: Array  # (group, parameter), added to theta; no rows if groups do not differ
    allowed: Array  # for each cell, MAY_FORM + MAY_END; empty if all links are free


class Rules(NamedTuple):
    """The behaviour side: addresses of the compiled terms, 0 where a kernel needs none."""

    log_weight: int
    gain: int
    values: int
    statistics: int
    meeting_statistics: int
    meeting_reads: int
    utility_reads: int
    shocks: int
    consent: bool
    max_links: int  # 0 for no limit
    service: int = 0  # this and the rest are for a script, and 0 where it needs none
    own_chance: int = 0
    own_draw: int = 0
    after_round: int = 0
    own_weights: bool = False
    scores_poisson: bool = False  # whether scores are for a Poisson number of rounds


class Workspace(NamedTuple):
    """Scratch memory for one thread, sized for the largest group."""

    network: Array
    tables: Array
    tree: Array
    pairs: Array
    numbers: Array


@inlined
def first_leaf(n: int) -> int:
    """Where the cells start in the tree of meeting weights."""
    leaf = VECTOR_WIDTH
    while leaf < n * n:
        leaf *= VECTOR_WIDTH
    return leaf


def new_workspace(design: Design, rules: Rules) -> Workspace:
    n = int(design.sizes.max())
    return Workspace(
        network=new_buffer(n),
        tables=np.empty(design.term_count * n * n),
        tree=np.empty((2, first_leaf(n) + n * n + VECTOR_WIDTH)),
        pairs=np.empty(
            (affected_capacity(rules.meeting_reads | rules.utility_reads, n), 2), np.int64
        ),
        numbers=np.empty(2 * design.parameter_count + design.term_count + 1),
    )


class Group(NamedTuple):
    """One group in play. A term's table is the sum of its features times their coefficients."""

    number: int
    net: Network
    address: int  # of the network
    meeting_tables: int
    utility_tables: int
    features: int
    columns: int
    meeting_parameters: int
    parameter_count: int
    allowed: int  # 0 if all links are free
    rules: Rules


@routine
def open_group(design: Design, rules: Rules, work: Workspace, index: int) -> Group:
    n = design.sizes[index]
    tables = as_int(work.tables.ctypes.data)
    features = as_int(design.features.ctypes.data)
    allowed = as_int(design.allowed.ctypes.data) + design.cell_starts[index]
    return Group(
        as_int(index),
        network_in(work.network, n),
        as_int(work.network.ctypes.data),
        tables,
        tables + 8 * design.meeting_terms * n * n,
        features + 8 * design.feature_count * design.cell_starts[index],
        as_int(design.columns.ctypes.data),
        design.meeting_parameters,
        design.parameter_count,
        allowed if len(design.allowed) else as_int(0),
        rules,
    )


@inlined
def ask(group: Group, script: int, task: int, first: int, second: int) -> float:
    return call(script, (group.address, group.net.size, task, first, second))


@routine
def set_parameters(group: Group, design: Design, theta: Array) -> None:
    """Load the network first if there is a script, since constructors may read it."""
    cells, columns = group.net.size * group.net.size, design.columns
    for column in range(len(columns) - 1):
        table = array_at(
            group.meeting_tables + 8 * columns[column, 0] * cells, (cells,), np.float64
        )
        feature = array_at(group.features + 8 * columns[column, 1] * cells, (cells,), np.float64)
        if column == 0 or columns[column, 0] != columns[column - 1, 0]:
            fill(table, 0.0)
        coefficient = theta[columns[column, 2]]
        if len(design.offsets):
            coefficient += design.offsets[group.number, columns[column, 2]]
        for cell in range(cells):
            table[cell] += coefficient * feature[cell]
    if group.rules.service:
        ask(group, group.rules.service, OPEN, group.number, theta.ctypes.data)


@inlined
def log_weight(group: Group, i: int, j: int) -> float:
    return call(group.rules.log_weight, (group.address, group.net.size, group.meeting_tables, i, j))


@inlined
def gain(group: Group, i: int, j: int) -> float:
    return call(group.rules.gain, (group.address, group.net.size, group.utility_tables, i, j))


@inlined
def is_constrained(group: Group) -> bool:
    return (group.allowed | group.rules.max_links) != 0


@inlined
def has_room(group: Group, i: int, j: int) -> bool:
    """Whether one more link keeps its holders within `max_links`."""
    most, degrees = group.rules.max_links, group.net.out_degree
    return (most == 0) | ((degrees[i] < most) & ((degrees[j] < most) | (not group.rules.consent)))


@inlined
def may_change(group: Group, i: int, j: int) -> bool:
    if not is_constrained(group):
        return True
    allowed = MAY_FORM + MAY_END
    if group.allowed:
        allowed = array_at(group.allowed + i * group.net.size + j, (1,), np.int8)[0]
    if group.net.links[i, j]:
        return (allowed & MAY_END) != 0
    return ((allowed & MAY_FORM) != 0) & has_room(group, i, j)


@routine
def bar_options(group: Group, i: int, logs: Array) -> None:
    """`may_change` for all of i's links at once: it sets the others to minus infinity."""
    n, links, most = group.net.size, group.net.links[i], group.rules.max_links
    if group.allowed:
        allowed = array_at(group.allowed + i * n, (n,), np.int8)
        for j in range(n):
            logs[j] = logs[j] if allowed[j] & (MAY_FORM + links[j]) else -np.inf
    degrees = group.net.out_degree
    if most and degrees[i] >= most:
        for j in range(n):
            logs[j] = logs[j] if links[j] else -np.inf
    elif most and group.rules.consent:
        for j in range(n):
            logs[j] = logs[j] if links[j] | (degrees[j] < most) else -np.inf


@inlined
def reverse_link(group: Group, i: int, j: int) -> None:
    """Both ways, if it needs consent."""
    toggle(group.net, i, j)
    if group.rules.consent:
        toggle(group.net, j, i)


@inlined
def utility(group: Group, i: int, parts: Array) -> float:
    """Agent i's utility. Its part from each term goes to `parts`."""
    return call(
        group.rules.values,
        (group.address, group.net.size, group.utility_tables, i, parts.ctypes.data),
    )


@inlined
def _add_by(function: int, group: Group, i: int, j: int, out: Array) -> None:
    call(
        function,
        (group.address, group.net.size, group.features, group.columns, i, j, out.ctypes.data),
    )


@inlined
def add_statistics(group: Group, i: int, j: int, out: Array) -> None:
    """Add to `out` what each parameter multiplies for the pair (i, j)."""
    _add_by(group.rules.statistics, group, i, j, out)


@inlined
def add_meeting_statistics(group: Group, i: int, j: int, out: Array) -> None:
    _add_by(group.rules.meeting_statistics, group, i, j, out)


@inlined
def cells_of(design: Design, index: int) -> slice:
    return slice(design.cell_starts[index], design.cell_starts[index + 1])
