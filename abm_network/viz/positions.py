"""Where agents are drawn, and what they are coloured by at first."""

import math
from collections import Counter
from typing import NamedTuple

import networkx as nx
import numpy as np
import scipy
from scipy import spatial

from abm_network.data.labels import name_key
from abm_network.data.population import Population, setting_name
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
    return np.asarray(seats[scipy.optimize.linear_sum_assignment(costs)[1]])


class Region(NamedTuple):
    """The disc in which one class is drawn."""

    name: str
    x: float
    y: float
    radius: float


def place_by_class(closeness: Array, classes: Array) -> tuple[Array, list[Region]]:
    """Positions in the square from -1 to 1, with a region for each class, in order of names."""
    names = sorted(set(classes), key=lambda name: (len(name), name))
    columns = math.ceil(math.sqrt(len(names)))
    rows, largest = math.ceil(len(names) / columns), max(Counter(classes).values())
    positions, regions = np.zeros((len(classes), 2)), []
    for number, name in enumerate(names):
        members = np.flatnonzero(classes == name)
        row, column = divmod(number, columns)
        centre = np.array([2 * column + 1 - columns, 2 * row + 1.1 - rows]) / columns
        room = max(math.sqrt(len(members) / largest), 0.4) * 0.9 / columns
        inner = room * (1 - 0.45 / math.sqrt(len(members))) * (len(members) > 1)
        positions[members] = centre + inner * place_agents(closeness[np.ix_(members, members)])
        regions.append(Region(name, centre[0], centre[1], room))
    return positions, regions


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
    varying = [name for name in varying if name != setting_name(data)]
    few = [name for name in varying if data.agents[name].nunique() <= 5]
    return next(iter([name for name in few if name in used] or few or varying), None)
