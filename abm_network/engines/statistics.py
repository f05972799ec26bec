"""A game's statistics and utilities on given networks."""

import numpy as np

from abm_network.engines.design import kernel_arguments
from abm_network.game import Game
from abm_network.kernels import summaries
from abm_network.kernels.native.group import Design
from abm_network.runtime.arrays import Array


def statistics_of(game: Game, design: Design, networks: Array, cells: Array) -> Array:
    """(network, cell, parameter), for sorted `cells`."""
    rows = np.zeros((len(networks), len(cells), design.parameter_count))
    networks = np.ascontiguousarray(networks, np.int8)
    summaries.pair_statistics(*kernel_arguments(game, design, "statistics"), networks, cells, rows)
    return rows


def sample_cells(wanted: Array, most: int, rng: np.random.Generator) -> Array:
    cells = np.flatnonzero(wanted)
    return cells if len(cells) <= most else np.sort(rng.choice(cells, most, replace=False))


def compiled_utilities(game: Game, design: Design, theta: Array, networks: Array) -> Array:
    """Utility by (snapshot, agent, term)."""
    parts = np.zeros((len(networks), design.sizes.sum(), len(game.utility_effects)))
    summaries.value_networks(*kernel_arguments(game, design, "values"), theta, networks, parts)
    return parts


def sufficient_statistics(game: Game, design: Design, networks: Array) -> Array:
    """t(g) by (network, group), where Q = theta . t(g). Meeting parameters get 0."""
    totals = np.zeros((len(networks), len(design.sizes), design.parameter_count))
    summaries.potential_statistics(*kernel_arguments(game, design, "statistics"), networks, totals)
    totals[..., : design.meeting_parameters] = 0
    return totals


def period_statistics(game: Game, design: Design, waves: Array, networks: Array) -> Array:
    """(network, group, statistic) for `moments`: one for each parameter, then the links changed."""
    totals = np.zeros((len(networks), len(design.sizes), design.parameter_count + 1))
    waves, networks = np.array(waves, np.int8, order="C"), np.array(networks, np.int8, order="C")
    summaries.moment_statistics(
        *kernel_arguments(game, design, "statistics"), waves, networks, totals
    )
    return totals
