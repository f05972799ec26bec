import networkx as nx
import numpy as np
import pytest
from helpers import FALSE_ALARM, population, random_population
from scipy import stats

import abm_network as an
from abm_network.inference.checks.distributions import distances_from_the_rest, histograms
from abm_network.inference.checks.misfit import tail_chance
from abm_network.kernels.distributions import DISTRIBUTIONS


def test_the_distributions_agree_with_networkx():
    data = random_population([9, 14], density=0.15)
    found = dict(zip(DISTRIBUTIONS, histograms(data.layout, data.links[0]), strict=True))
    graphs = [data.to_networkx(group) for group in data.groups]
    values = {
        "outdegree": [d for g in graphs for _, d in g.out_degree],
        "indegree": [d for g in graphs for _, d in g.in_degree],
        "shared partners": [len(set(g[i]) & set(g.pred[j])) for g in graphs for i, j in g.edges],
        "distance": [
            d for g in graphs for _, own in nx.shortest_path_length(g) for d in own.values() if d
        ],
    }
    for name, own in values.items():
        assert np.trim_zeros(found[name][:-1], "b").tolist() == np.bincount(own).tolist()
    assert found["distance"].sum() == data.layout.pair_counts.sum()
    census = np.sum([list(nx.triadic_census(g).values()) for g in graphs], axis=0)
    assert found["triads"][:16].tolist() == census.tolist()


def test_the_joint_p_value_is_uniform_when_the_model_is_right():
    rng, ps = np.random.default_rng(0), []
    for _ in range(400):
        apart = distances_from_the_rest(rng.multinomial(200, [0.5, 0.3, 0.15, 0.05], 20))
        ps.append(tail_chance(apart[0], apart[1:], 1)[0])
    assert stats.chisquare(np.histogram(ps, np.arange(0.025, 1.1, 0.25))[0]).pvalue > FALSE_ALARM


@pytest.mark.parametrize("replicates", [5, 20, 100, 1000])
def test_a_misfit_fires_at_any_number_of_replicates_and_seldom_by_chance(replicates):
    draws = np.random.default_rng(0).standard_normal((2000, replicates + 1))
    alarms = sum(tail_chance(row[0], row[1:], 2)[1] for row in draws)
    assert stats.binom.sf(alarms - 1, len(draws), 0.01) > FALSE_ALARM
    assert all(tail_chance(15, row[1:], 2)[1] for row in draws[:100])


def test_a_misfit_names_the_term_that_would_address_it():
    cliques = np.kron(np.eye(4, dtype=int), np.ones((4, 4), int)) - np.eye(16, dtype=int)
    data, game = (
        population([cliques] * 3, [cliques] * 3),
        an.Game(utility=an.Utility(direct=["const"], mutual=["const"])),
    )
    values = {"direct.const": -3, "mutual.const": 4, "log_rate": 1}
    with pytest.warns(an.Notice, match=r"transitivity[^.]*, add closure = "):
        table = an.goodness_of_fit(data, game, values, replicates=30).set_index("statistic")
    assert table["misfit"][["triad census", "shared partners distribution"]].all()
    bins = an.goodness_of_fit(data, game, values, replicates=30, distributions=True)
    assert len(an.plot_distributions(bins, table.reset_index()).axes) == len(DISTRIBUTIONS)
