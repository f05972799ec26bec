"""Draw the pair that meets from a tree of summed weights, in time log n."""

import math

import numpy as np

from abm_network.kernels.board import Board, Workspace, log_weight
from abm_network.kernels.compiling import inlined, routine
from abm_network.kernels.network import Array, array_at
from abm_network.kernels.numerics import exp_in_place, largest
from abm_network.kernels.reach import OWN, list_affected

# Weights are held relative to exp(shift), and rebuilt when their sum leaves this range.
_LEAST_TOTAL, _GREATEST_TOTAL = 1e-100, 1e100


@inlined
def leaf_count(n: int) -> int:
    leaves = 2
    while leaves < n * n:
        leaves *= 2
    return leaves


@routine
def build_tree(board: Board, tree: Array, leaves: int) -> float:
    """Fill the tree from the network, and return the shift. Node k sums 2k and 2k + 1."""
    n = board.net.size
    weights = array_at(tree.ctypes.data + np.uint64(8 * leaves), (leaves,), np.float64)
    for i in range(n):
        for j in range(n):
            value = log_weight(board, i, j) if i != j else -np.inf
            if math.isnan(value) or value == np.inf:
                raise FloatingPointError("a meeting term gave a value that is not a number")
            weights[i * n + j] = value
    for cell in range(n * n, leaves):
        weights[cell] = -np.inf
    shift = largest(weights)
    if shift == -np.inf:
        raise FloatingPointError("the meeting terms leave no pair a chance to meet")
    exp_in_place(weights, shift)
    for node in range(leaves - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    return shift


@inlined
def _reweigh(board: Board, tree: Array, leaves: int, shift: float, i: int, j: int) -> None:
    node = np.uint64(leaves + i * board.net.size + j)
    total = math.exp(log_weight(board, i, j) - shift)
    tree[node] = total
    one = np.uint64(1)
    while node > one:
        total += tree[node ^ one]
        node >>= one
        tree[node] = total


@inlined
def update_tree(board: Board, work: Workspace, leaves: int, shift: float, a: int, b: int) -> float:
    """Bring the tree up to date after the link (a, b) changed, and return the shift."""
    reads, tree = board.rules.meeting_reads, work.tree
    if reads == OWN:
        _reweigh(board, tree, leaves, shift, a, b)
    elif reads:
        for k in range(list_affected(reads, board.net.size, a, b, work.pairs)):
            _reweigh(board, tree, leaves, shift, work.pairs[k, 0], work.pairs[k, 1])
    if _LEAST_TOTAL < tree[1] < _GREATEST_TOTAL:
        return shift
    return build_tree(board, tree, leaves)


@inlined
def draw_pair(tree: Array, leaves: int, n: int, uniform: float) -> tuple[int, int]:
    """The pair at `uniform` on the cumulative weights, taken in row order."""
    target = uniform * tree[1]
    node = np.uint64(1)
    while node < np.uint64(leaves):
        node += node
        left = tree[node]
        # The second test keeps a rounding error from landing on a pair of weight zero.
        go_right = (target >= left) & (tree[node + np.uint64(1)] > 0.0)
        target -= left * go_right
        node += np.uint64(go_right)
    cell = np.uint32(node - np.uint64(leaves))
    i = np.int64(cell // np.uint32(n))
    return i, np.int64(cell) - i * n
