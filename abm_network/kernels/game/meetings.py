"""Draw the pair that meets from a tree of summed weights, in time log n.

Node k has the children 16k to 16k + 15, and the root is 1. Row 0 of the tree holds each node's
weight, and row 1 the running sums of those among siblings.

Weights that read no link need no upper levels. Row 1 then has the running sums of all the leaves,
and before them a guide to where each of some equal shares of the total begins.
"""

import math

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, routine
from abm_network.kernels.dependence import OWN, list_affected
from abm_network.kernels.native.group import Group, Workspace, first_leaf, log_weight, reverse_link
from abm_network.kernels.native.vectors import (
    VECTOR_WIDTH,
    count_sums_up_to,
    exp_in_place,
    running_sums,
)
from abm_network.kernels.network import INDEX
from abm_network.kernels.numerics import fill
from abm_network.runtime.arrays import Array

# Weights are held relative to exp(shift), and rebuilt when their sum leaves this range.
_LEAST_TOTAL, _GREATEST_TOTAL = 1e-100, 1e100


@inlined
def _sum_children(tree: Array, node: int) -> None:
    tree[0, np.uint64(node)] = running_sums(tree, node * VECTOR_WIDTH)


@inlined
def playing_leaf(group: Group) -> int:
    """The first cell's node, or 0 if meetings are uniform, and so can do without a tree."""
    uniform = (group.meeting_tables == group.utility_tables) & (not group.rules.own_weights)
    return as_int(0) if uniform else first_leaf(group.net.size)


@inlined
def _build_guide(tree: Array, leaf: int, cells: int) -> None:
    weights, sums, guide, total = tree[0][leaf:], tree[1][leaf:], tree[1], 0.0
    for cell in range(cells):
        sums[cell] = total = total + weights[cell]
    fill(sums[cells : cells + VECTOR_WIDTH], np.inf)
    shares = cells // 4
    tree[0, 0], tree[0, 1] = shares / total, total
    fill(guide[: shares + 2], 0.0)
    for cell in range(cells):
        guide[(as_int(sums[cell] * tree[0, 0]) + 1) & INDEX] = cell + 1
    for share in range(shares):
        guide[share + 1] = max(guide[share], guide[share + 1])


@routine
def build_tree(group: Group, tree: Array, leaf: int) -> float:
    """Fill the tree from the network, and return the shift. `leaf` is the first cell's node."""
    n = group.net.size
    used = (n * n + VECTOR_WIDTH - 1) // VECTOR_WIDTH
    weights = tree[0][leaf : leaf + used * VECTOR_WIDTH]
    shift = -np.inf
    for i in range(n):
        for j in range(n):
            value = log_weight(group, i, j) if i != j else -np.inf
            if not value < np.inf:
                raise FloatingPointError("a meeting term gave a value that is not a number")
            weights[np.uint64(i * n + j)] = value
            shift = value if value > shift else shift
    if shift == -np.inf:
        raise FloatingPointError("the meeting terms leave no pair a chance to meet")
    for cell in range(n * n, len(weights)):
        weights[cell] = -np.inf
    exp_in_place(weights, shift)
    if not group.rules.meeting_reads:
        _build_guide(tree, leaf, n * n)
        return shift
    first = leaf // VECTOR_WIDTH
    while first:
        for node in range(first, first + used):
            _sum_children(tree, node)
        for node in range(
            first + used, first + (used + VECTOR_WIDTH - 1) // VECTOR_WIDTH * VECTOR_WIDTH
        ):
            if first > 1:
                tree[0, node] = 0.0
        first, used = first // VECTOR_WIDTH, (used + VECTOR_WIDTH - 1) // VECTOR_WIDTH
    return shift


@inlined
def _reweigh(group: Group, tree: Array, leaf: int, shift: float, i: int, j: int) -> None:
    node = leaf + i * group.net.size + j
    weight = math.exp(log_weight(group, i, j) - shift)
    if weight == tree[0, np.uint64(node)]:  # most pairs that a change could reach keep theirs
        return
    tree[0, np.uint64(node)] = weight
    while node > 1:
        node >>= 4
        _sum_children(tree, node)


@inlined
def _update_tree(group: Group, work: Workspace, leaf: int, shift: float, a: int, b: int) -> float:
    """Bring the tree up to date after the link (a, b) changed, and return the shift."""
    reads, tree = group.rules.meeting_reads, work.tree
    if reads == OWN:
        _reweigh(group, tree, leaf, shift, a, b)
    else:
        for k in range(list_affected(reads, group.net.size, a, b, work.pairs)):
            _reweigh(group, tree, leaf, shift, work.pairs[k, 0], work.pairs[k, 1])
    if _LEAST_TOTAL < tree[0, 1] < _GREATEST_TOTAL:
        return shift
    return build_tree(group, tree, leaf)


@inlined
def change_link(group: Group, work: Workspace, leaf: int, shift: float, i: int, j: int) -> float:
    """End a round that reverses a link, both ways if it needs consent. Returns the shift."""
    reverse_link(group, i, j)
    for _ in range((1 + group.rules.consent) * (leaf > 0) * (group.rules.meeting_reads > 0)):
        shift, i, j = _update_tree(group, work, leaf, shift, i, j), j, i
    return shift


@inlined
def _row_and_column(cell: int, width: int) -> tuple[int, int]:
    """`divmod`, for widths below 2^15. The slow division need not wait for the cell."""
    row = cell * (as_int(2.0**45 / width) + 1) >> 45
    return row, cell - row * width


@inlined
def draw_pair(group: Group, tree: Array, leaf: int, uniform: float) -> tuple[int, int]:
    """The pair at `uniform` on the cumulative weights, taken in row order."""
    n = group.net.size
    if not leaf:
        i, other = _row_and_column(as_int(uniform * (n * (n - 1))), n - 1)
        return i, other + (other >= i)
    target, node = uniform * tree[0, 1], 1
    if not group.rules.meeting_reads:
        node, passed = leaf + as_int(tree[1, as_int(target * tree[0, 0]) & INDEX]), VECTOR_WIDTH
        while passed == VECTOR_WIDTH:
            passed = count_sums_up_to(tree, node, target)
            node += passed
    while node < leaf:
        child = count_sums_up_to(tree, node * VECTOR_WIDTH, target)
        first = node * VECTOR_WIDTH
        node = first + child
        if child == VECTOR_WIDTH or tree[0, np.uint64(node)] == 0.0:
            # Rounding has led past the last child, or to one of no weight. Any other will do.
            node = first
            while tree[0, node] == 0.0:
                node += 1
        target -= tree[1, np.uint64(node)] - tree[0, np.uint64(node)]
    return _row_and_column(node - leaf, n)
