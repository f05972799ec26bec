"""A game's statistics and utilities on given networks."""

import numpy as np

from abm_network.engines.design import compiled_method, kernel_arguments
from abm_network.game import Game
from abm_network.kernels import summaries
from abm_network.kernels.moments import Counting, moment_statistics
from abm_network.kernels.native.group import Design
from abm_network.kernels.network import new_buffer
from abm_network.model.terms.base import has_own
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


def period_statistics(
    game: Game, design: Design, counting: Counting, networks: Array
) -> tuple[Array, Array]:
    """For `moments`: the statistics by (end, group, parameter), and changes by (end, agent)."""
    terms = [game.effects[place].term for place in design.columns[:-1, 0]]
    own = [
        (compiled_method("statistic", term, term.statistic), feature, parameter)
        for term, (_, feature, parameter) in zip(terms, design.columns, strict=False)
        if has_own(term, "statistic")
    ]
    totals = np.zeros((len(networks), len(design.sizes), design.parameter_count))
    changes = np.zeros((len(networks), design.sizes.sum()))
    moment_statistics(
        *kernel_arguments(game, design, "statistics"),
        counting,
        np.array(own, np.int64).reshape(-1, 3),
        (new_buffer(int(design.sizes.max())), new_buffer(int(design.sizes.max()))),
        np.array(networks, np.int8, order="C"),
        totals,
        changes,
    )
    return totals, changes
