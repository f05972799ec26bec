"""The statistics that each parameter multiplies, for chosen pairs of given networks."""

import numpy as np

from abm_network.data.layout import Array
from abm_network.engines.design import compile_rules
from abm_network.kernels.native.group import Design, new_workspace
from abm_network.kernels.summaries import pair_statistics
from abm_network.model.game import Game


def statistics_of(game: Game, design: Design, networks: Array, cells: Array) -> Array:
    """(network, cell, parameter), for sorted `cells`."""
    rules = compile_rules(game, ["statistics"])
    rows = np.zeros((len(networks), len(cells), design.parameter_count))
    networks = np.ascontiguousarray(networks, np.int8)
    pair_statistics(design, rules, new_workspace(design, rules), networks, cells, rows)
    return rows


def sample_cells(wanted: Array, most: int, rng: np.random.Generator) -> Array:
    cells = np.flatnonzero(wanted)
    return cells if len(cells) <= most else np.sort(rng.choice(cells, most, replace=False))
