"""Counts over many snapshots of many groups, from which the measures are made.

`networks` is (snapshot, cell), with -1 for a missing link.
"""

from abm_network.kernels.compiling import as_int, kernel, routine
from abm_network.kernels.native.group import (
    Design,
    Rules,
    Workspace,
    add_statistics,
    cells_of,
    open_group,
    set_parameters,
    utility,
)
from abm_network.kernels.native.network_type import network_in
from abm_network.kernels.network import INDEX, Network, load, lowest_bit, toggle
from abm_network.runtime.arrays import Array

STRUCTURE = "pairs", "links", "returnable", "returned", "two_paths", "closed", "cyclable", "cycled"


@routine
def _unchanged(networks: Array, snapshot: int, start: int, stop: int) -> bool:
    if snapshot == 0:
        return False
    now, then = networks[snapshot][start:stop], networks[snapshot - 1][start:stop]
    differences = 0
    for cell in range(len(now)):
        differences |= now[cell] ^ then[cell]
    return differences == 0


@routine
def _structure(net: Network, cells: Array) -> tuple[int, ...]:
    """Counted as if every link were known, less what each missing one would have offered."""
    n = net.size
    load(net, cells)
    pairs, links, returned, two_paths, closed, cycled = n * (n - 1), 0, 0, 0, 0, 0
    for i in range(n):
        links += net.out_degree[i]
        two_paths += as_int(net.in_degree[i]) * net.out_degree[i]
        for j in net.friends(i):
            returned += net.links[j & INDEX, i]
            closed += net.two_paths(i, as_int(j))
            cycled += net.two_paths(as_int(j), i)
    two_paths -= returned
    returnable, cyclable = links, two_paths
    for cell in range(n * n):
        if cells[cell] < 0 and cell % (n + 1):
            i, j = divmod(cell, n)
            pairs, returnable = pairs - 1, returnable - net.links[j, i]
            two_paths, cyclable = two_paths - net.two_paths(i, j), cyclable - net.two_paths(j, i)
    return pairs, links, returnable, returned, two_paths, closed, cyclable, cycled


@kernel
def count_structure(
    sizes: Array, cell_starts: Array, networks: Array, buffer: Array, counts: Array
) -> None:
    """Add the STRUCTURE counts to `counts[snapshot]`, using known links only."""
    for index in range(len(sizes)):
        start, stop = cell_starts[index], cell_starts[index + 1]
        for snapshot in range(len(networks)):
            if not _unchanged(networks, snapshot, start, stop):
                found = _structure(network_in(buffer, sizes[index]), networks[snapshot][start:stop])
            for place, count in enumerate(found):
                counts[snapshot, place] += count


@kernel
def sum_over_links(cell_starts: Array, networks: Array, weights: Array, sums: Array) -> None:
    """Add to the zeros in `sums[snapshot, group]` the rows of `weights` whose cell is a link."""
    for index in range(len(cell_starts) - 1):
        start, stop = cell_starts[index], cell_starts[index + 1]
        for snapshot in range(len(networks)):
            if _unchanged(networks, snapshot, start, stop):
                for column in range(weights.shape[1]):
                    sums[snapshot, index, column] = sums[snapshot - 1, index, column]
                continue
            cells, rows = networks[snapshot][start:stop], weights[start:stop]
            totals = sums[snapshot, index]
            for first in range(0, len(cells), 64):
                linked = as_int(0)  # as bits, since a branch for each cell would be a guess
                for cell in range(first, min(first + 64, len(cells))):
                    linked |= as_int(cells[cell & INDEX] > 0) << (cell & 63)
                while linked:
                    cell, linked = first + lowest_bit(linked), linked & (linked - 1)
                    for column in range(len(totals)):
                        totals[column] += rows[cell & INDEX, column]


@kernel
def value_networks(
    design: Design, rules: Rules, work: Workspace, theta: Array, networks: Array, parts: Array
) -> None:
    """Set `parts[snapshot, agent]` to that agent's utility from each term."""
    first = 0
    for index in range(len(design.sizes)):
        group = open_group(design, rules, work, index)
        if rules.service:
            load(group.net, networks[0][cells_of(design, index)])
        set_parameters(group, design, theta)
        n, start = design.sizes[index], design.cell_starts[index]
        for snapshot in range(len(networks)):
            if _unchanged(networks, snapshot, start, start + n * n):
                for agent in range(first, first + n):
                    for term in range(parts.shape[2]):
                        parts[snapshot, agent, term] = parts[snapshot - 1, agent, term]
                continue
            load(group.net, networks[snapshot][cells_of(design, index)])
            for i in range(n):
                utility(group, i, parts[snapshot, first + i])
        first += n


@kernel
def potential_statistics(
    design: Design, rules: Rules, work: Workspace, networks: Array, totals: Array
) -> None:
    """Add t(g), where Q = theta . t(g), to `totals[snapshot, group]`, undoing g link by link."""
    for index in range(len(design.sizes)):
        group = open_group(design, rules, work, index)
        n = group.net.size
        for snapshot in range(len(networks)):
            cells = networks[snapshot][cells_of(design, index)]
            load(group.net, cells)
            for i in range(n):
                for j in range(n):
                    if cells[i * n + j] > 0:
                        toggle(group.net, i, j)
                        add_statistics(group, i, j, totals[snapshot, index])


@kernel
def pair_statistics(
    design: Design, rules: Rules, work: Workspace, networks: Array, wanted: Array, rows: Array
) -> None:
    """Add the statistics of the cell `wanted[k]` to `rows[snapshot, k]`. `wanted` is sorted."""
    for snapshot in range(len(networks)):
        k = 0
        for index in range(len(design.sizes)):
            group = open_group(design, rules, work, index)
            n, start = group.net.size, design.cell_starts[index]
            load(group.net, networks[snapshot][cells_of(design, index)])
            while k < len(wanted) and wanted[k] < start + n * n:
                cell = wanted[k] - start
                add_statistics(group, cell // n, cell % n, rows[snapshot, k])
                k += 1
