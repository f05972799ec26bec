import dataclasses

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import FALSE_ALARM, population, random_population
from linearmodels import IV2SLS
from scipy import stats

import abm_network as an

# Girls 0 and 1 are mutual friends; 1 and 0 name boy 2, who names boy 3.
LINKS = [[0, 1, 1, 0], [1, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
SEXES = ["girl", "girl", "boy", "boy"]


def test_measures_match_counts_by_hand():
    wanted = {
        "density": 5 / 12,
        "reciprocity": 2 / 5,
        "transitivity": 2 / 4,
        "cycles": 0,
        "freeman(sex)": 1 - 2 / ((4 * 3 + 1 * 2) / 5),
        "coleman(sex, girl)": (2 - 4 / 3) / (4 - 4 / 3),
        "fragmentation(sex)": 0.5,
        "homophily(same(sex))": 3 / 4 - 2 / 8,
        "isolates": 1 / 4,
        "outdegree_sd": np.std([2, 2, 1, 0]),
        "indegree_sd": np.std([1, 1, 2, 1]),
    }
    assert an.measure(population([LINKS], sex=SEXES), list(wanted)).to_dict() == pytest.approx(
        wanted
    )


def test_counts_are_pooled_over_groups_and_missing_links_left_out():
    data = population([LINKS, [[0, 1], [-1, 0]]], sex=[*SEXES, "girl", "boy"])
    assert an.measure(data, ["density", "reciprocity"]).tolist() == pytest.approx([6 / 13, 2 / 5])
    assert an.measure(data, ["freeman(sex)"]).iloc[0] == pytest.approx(1 - 3 / (14 / 5 + 1))


def test_undefined_is_nan_and_many_levels_get_a_row_each():
    empty = population([np.zeros((4, 4))], sex=SEXES, race=["a", "b", "c", "c"], school="x")
    values = an.measure(
        empty,
        ["reciprocity", "transitivity", "freeman(race)", "coleman(sex)", "homophily(same(school))"],
    )
    assert values.isna().all()
    assert {"freeman(race, c)", "coleman(sex, boy)"} <= set(values.index)


def test_reciprocity_matches_networkx_and_homophily_is_one_projection():
    data = random_population([20])
    assert an.measure(data, ["reciprocity"]).iloc[0] == pytest.approx(
        nx.reciprocity(data.to_networkx())
    )
    i, j = np.nonzero(1 - np.eye(20))
    sex, age = data.covariate("sex"), data.covariate("age")
    wanted = np.linalg.lstsq(
        np.c_[np.ones(380), sex[i] == sex[j], abs(age[i] - age[j])], data.matrix()[i, j]
    )[0]
    assert an.measure(
        data, ["homophily(same(sex))", "homophily(absdiff(age))"]
    ).tolist() == pytest.approx(wanted[1:])


def test_welfare_in_parts_by_subgroup_and_in_units():
    game = an.Game(utility=an.Utility(direct=["const"], mutual=["const"]), rounds=0)
    names = [
        "welfare",
        "welfare_parts",
        "welfare(sex, boy)",
        "welfare_per_agent(sex, girl)",
        "welfare_in(direct.const)",
        "potential",
    ]
    results = an.simulate(
        population([LINKS], sex=SEXES),
        game,
        {"direct.const": -2, "mutual.const": 3},
        measures=names,
        replicates=1,
    )
    table = results.outcomes().set_index("policy")["mean"]
    assert (
        table["base"].tolist()
        == table["observed"].tolist()
        == pytest.approx([-4, -10, 6, -2, -1, -0.5, -7])
    )


def classes_with_peer_effects(context):
    data, rng = random_population([15] * 60, density=0.15), np.random.default_rng(1)
    links = np.zeros((900, 900))
    links[data.layout.sender, data.layout.receiver] = data.links[0]
    peers = links / np.maximum(links.sum(axis=1, keepdims=True), 1)
    x = np.c_[data.covariate("age") - 12, data.has_level("sex", "girl")]
    own = x @ [1.0, 0.5] * context + peers @ x @ [0.8, -0.3] * context
    y = np.linalg.solve(np.eye(900) - 0.4 * peers, own + rng.normal(0, 0.3, 900))
    return data.with_covariates({"score": y, "age": x[:, 0]}), peers, x, y


def test_2sls_matches_linearmodels():
    data, peers, x, y = classes_with_peer_effects(1)
    context = peers @ np.c_[x, np.ones(900)]
    groups = data.layout.agent_group
    exogenous = pd.DataFrame(np.c_[x, context, np.eye(60)[groups]]).add_prefix("x")
    wanted = IV2SLS(y, exogenous, peers @ y, peers @ context).fit(
        cov_type="clustered", clusters=groups, debiased=True
    )
    found, chosen = an.peer_effects(data, "score", ["age", "sex"]), [0, 1, 2, 3, 4, -1]
    assert found.table["estimate"].tolist() == pytest.approx(wanted.params.iloc[chosen].tolist())
    assert found.table["se"].tolist() == pytest.approx(wanted.std_errors.iloc[chosen].tolist())
    assert found.table["q2.5"]["friends.outcome"] < 0.4 < found.table["q97.5"]["friends.outcome"]
    assert found.first_stage_f > 10


def test_weak_instruments_are_reported():
    with pytest.warns(an.Notice, match="instruments are weak"):
        an.peer_effects(classes_with_peer_effects(0)[0], "score", ["age", "sex"])


def test_achievement_solves_the_linear_system():
    data, peers, x, _ = classes_with_peer_effects(1)
    values = {
        "own.age": 1,
        "own.sex=girl": 0.5,
        "friends.age": 0.8,
        "friends.sex=girl": -0.3,
        "friends.outcome": 0.4,
    }
    effects = an.PeerEffects.given(data, ["age", "sex"], values)
    game = an.Game(utility=an.Utility(), rounds=0)
    table = an.simulate(
        data,
        game,
        {},
        measures=["achievement", "achievement_gap(sex)"],
        peers=effects,
        replicates=1,
    ).outcomes()
    phi = pd.Series(
        np.linalg.solve(np.eye(900) - 0.4 * peers, x @ [1, 0.5] + peers @ x @ [0.8, -0.3])
    )
    means = phi.groupby([data.layout.agent_group, x[:, 1]]).mean().unstack()
    assert table["mean"][:2].tolist() == pytest.approx(
        [phi.mean(), (means[1] - means[0]).abs().mean()]
    )


@pytest.mark.parametrize("gamma", [0.3, 0.97])
def test_achievement_carries_the_uncertainty_of_its_coefficients(gamma):
    """With one link 0 -> 1, mean achievement is linear in the one uncertain coefficient."""
    data = population([[[0, 1], [0, 0]]], age=[1.0, 2.0])
    given = an.PeerEffects.given(
        data, ["age"], {"own.age": 1, "friends.age": 0.5, "friends.outcome": gamma}
    )
    peers = dataclasses.replace(given, covariance=np.diag([0, 0.04, 0, 0]), clusters=12)
    game = an.Game(utility=an.Utility(direct=["const"]), rounds=0)
    results = an.simulate(
        data,
        game,
        {"direct.const": 0},
        policies={"same": an.Chain([])},
        measures=["achievement"],
        peers=peers,
        replicates=500,
    )
    base, same = results.dataset["achievement"].to_numpy()[..., 0]
    assert stats.kstest(base, stats.t(11, 2 + gamma, 0.2).cdf).pvalue > FALSE_ALARM
    assert np.array_equal(base, same)


def test_three_ways_of_being_alone_for_all_and_for_a_subgroup():
    links = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 0, 0, 0], [1, 0, 0, 0]])
    data = an.read_data(agents=pd.DataFrame({"id": range(4), "x": list("aabb")}), links=links)
    names = ["isolates", "unnamed", "unreturned", "unnamed(x, b)", "unreturned(x)"]
    assert an.measure(data, names).tolist() == [1 / 4, 1 / 4, 1 / 2, 1 / 2, 0, 1]


def test_the_sd_of_links_is_that_of_the_known_pairs():
    data = population([[[0, 1, -1], [0, 0, 1], [0, 0, 0]]])
    assert an.measure(data, ["links_sd"]).item() == pytest.approx(np.std([1, 0, 1, 0, 0]))
