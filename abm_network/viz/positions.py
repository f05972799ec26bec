"""Where agents are drawn, and what they are coloured by at first."""

import math

import networkx as nx
import numpy as np
from scipy import optimize, spatial

from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.model.any_game import AnyGame
from abm_network.runtime.arrays import Array


def place_agents(closeness: Array) -> Array:
    """Positions in the unit disc: friends near each other, and no two agents overlapping."""
    n = len(closeness)
    # A faint pull between all keeps loners from flying off and squeezing the rest.
    graph = nx.from_numpy_array((closeness + closeness.T + 0.2 / n) * (1 - np.eye(n)))
    wanted = np.array(list(nx.spring_layout(graph, seed=1, iterations=120).values()))
    turns = np.arange(n) * (2 * math.pi / n if n <= 14 else math.pi * (3 - math.sqrt(5)))
    radii = np.ones(n) if n <= 14 else np.sqrt((np.arange(n) + 0.5) / n)
    seats = radii[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])
    costs = spatial.distance.cdist(wanted, seats, "sqeuclidean")
    return np.asarray(seats[optimize.linear_sum_assignment(costs)[1]])


def first_colour(data: Population, game: AnyGame | None = None) -> str | None:
    """The covariate most worth showing: one that the game uses, with few levels."""
    used = [
        name
        for wanted in (game.covariates if game else ())
        for name in data.agents
        if name_key(name) == name_key(wanted)
    ]
    varying = [
        name for name in dict.fromkeys(used + data.covariates) if data.agents[name].nunique() > 1
    ]
    few = [name for name in varying if data.agents[name].nunique() <= 5]
    return next(iter([name for name in few if name in used] or few or varying), None)
