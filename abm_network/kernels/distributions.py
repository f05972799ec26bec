"""Histograms of a network's shape, for the checks of fit. A missing link counts as absent."""

from abm_network.kernels.compiling import kernel, routine
from abm_network.kernels.native.network_type import network_in
from abm_network.kernels.network import Network, load
from abm_network.runtime.arrays import Array

DISTRIBUTIONS = ("indegree", "outdegree", "shared partners", "distance", "triads")
BINS = 41  # the last holds all that is greater, and pairs with no path


@routine
def _count_distances(net: Network, queue: Array, distances: Array, counts: Array) -> None:
    for source in range(net.size):
        for k in range(net.size):
            distances[k] = -1
        queue[0], distances[source], head, reached = source, 0, 0, 1
        while head < reached:
            for k in net.friends(queue[head]):
                if distances[k] < 0:
                    queue[reached], distances[k] = k, distances[queue[head]] + 1
                    counts[min(distances[k], BINS - 1)] += 1
                    reached += 1
            head += 1
        counts[BINS - 1] += net.size - reached


@routine
def _count_triads(net: Network, kinds: Array, counts: Array) -> None:
    """Each triad with a link is counted from its first linked pair. The rest are empty."""
    n, links = net.size, net.links
    empty = n * (n - 1) * (n - 2) // 6
    for a in range(n):
        for b in range(a + 1, n):
            first = links[a, b] + 2 * links[b, a]
            for c in range(n if first else 0):
                second, third = links[a, c] + 2 * links[c, a], links[b, c] + 2 * links[c, b]
                if c > b or (a != c < b and not second and (c > a or not third)):
                    counts[kinds[first + 4 * second + 16 * third]] += 1
                    empty -= 1
    counts[0] += empty


@kernel
def count_distributions(
    sizes: Array,
    cell_starts: Array,
    cells: Array,
    buffer: Array,
    scratch: Array,
    kinds: Array,
    counts: Array,
) -> None:
    """Add to `counts[distribution, bin]`. `kinds` gives the bin of each of the 64 triads."""
    for index in range(len(sizes)):
        n, group_cells = sizes[index], cells[cell_starts[index] : cell_starts[index + 1]]
        net = network_in(buffer, n)
        load(net, group_cells)
        for i in range(n):
            answers = 0
            for j in range(n):
                answers += i != j and group_cells[i * n + j] >= 0
            counts[0, min(net.in_degree[i], BINS - 1)] += 1
            counts[1, min(net.out_degree[i], BINS - 1)] += answers > 0
            for j in net.friends(i):
                counts[2, min(net.two_paths(i, j), BINS - 1)] += 1
        _count_distances(net, scratch[0], scratch[1], counts[3])
        _count_triads(net, kinds, counts[4])
