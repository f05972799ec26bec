"""Components, distances and assortativity, against NetworkX."""

import networkx as nx
import numpy as np
import pytest
from helpers import population, random_population

import abm_network as an

NAMES = ["components", "largest_component", "mean_distance", "diameter", "assortativity"]


@pytest.mark.parametrize("seed", range(3))
def test_they_equal_networkxs_and_pool_over_groups(seed):
    data = random_population([15, 22], seed=seed, density=0.07)
    graphs = [data.to_networkx(group) for group in data.groups]
    parts = [list(map(len, nx.weakly_connected_components(graph))) for graph in graphs]
    steps = [
        [k for _, to in nx.shortest_path_length(graph) for k in to.values() if k]
        for graph in graphs
    ]
    expected = {
        "components": np.mean(list(map(len, parts))),
        "largest_component": sum(map(max, parts)) / 37,
        "mean_distance": np.concatenate(steps).mean(),
        "diameter": np.mean(list(map(max, steps))),
    }
    assert an.measure(data, list(expected)).to_dict() == pytest.approx(expected)
    by_group = an.measure(data, ["assortativity"], by="group")["assortativity"]
    assert by_group.tolist() == pytest.approx(
        list(map(nx.degree_assortativity_coefficient, graphs))
    )


def test_a_denser_group_does_not_pass_for_assortativity():
    shapes = nx.star_graph(3), nx.complete_graph(9)
    data = population([nx.to_numpy_array(shape) for shape in shapes])
    assert an.measure(data, ["assortativity"]).item() == pytest.approx(-1)


def test_without_links_or_answers_nothing_is_made_up():
    measured = an.measure(population([np.zeros((4, 4))]), NAMES)
    assert measured[:2].tolist() == [4, 0.25]
    assert measured[2:].isna().all()
    unseen = np.array([[0, 1, -1], [0, 0, -1], [-1, -1, 0]])
    assert an.measure(population([unseen]), NAMES)[:4].tolist() == [1, 1, 1, 1]
