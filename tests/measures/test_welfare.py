"""Welfare with the shocks that made links worth having."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT, population, random_parameters, random_population
from scipy import integrate, special, stats

import abm_network as an
from abm_network.kernels import numerics

NAME = "welfare_with_shocks"
DIRECT = an.Utility(direct=["const", "same(sex)"])
VALUES = {"direct.const": -2.0, "direct.same(sex)": 1.5}


def worth(data, game, values, **options):
    return an.simulate(data, game, values, measures=[NAME], **options).dataset[NAME]


@pytest.mark.parametrize("gain", [-30, -8, -1, 0, 0.3, 4])
@pytest.mark.parametrize(
    ("code", "law"), [(numerics.LOGISTIC, stats.logistic), (numerics.NORMAL, stats.norm)]
)
def test_the_expected_shock_is_the_mean_of_those_large_enough(code, law, gain):
    exact = integrate.quad(lambda e: e * np.exp(law.logpdf(e) - law.logsf(-gain)), -gain, 80)[0]
    assert numerics.expected_shock(code, law.cdf(gain)) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("rounds", [2000, "stationary"])
@pytest.mark.parametrize("shocks", ["logistic", "normal"])
def test_in_the_long_run_a_pair_is_worth_the_expected_maximum(shocks, rounds):
    data = random_population([6, 5])
    sex, layout = data.covariate("sex"), data.layout
    u = (-2 + 1.5 * (sex[layout.sender] == sex[layout.receiver]))[layout.off_diagonal]
    exact = np.logaddexp(0, u) if shocks == "logistic" else u * special.ndtr(u) + stats.norm.pdf(u)
    game = an.Game(utility=DIRECT, shocks=shocks, rounds=rounds)
    last = worth(data, game, VALUES, replicates=2000, snapshots=1)[0, :, -1].to_numpy()
    assert abs(last.mean() - exact.sum()) < Z_LIMIT * stats.sem(last)


def test_cutting_links_lowers_it_at_once_though_it_raises_plain_welfare():
    start = an.simulate(
        random_population([8, 8, 7]),
        an.Game(utility=DIRECT, rounds=5),
        VALUES,
        policies={"shuffle": an.Shuffle(), "single-sex": an.Split(by="sex")},
        settle=False,
        replicates=30,
    ).dataset.isel(round=0)
    assert (start[NAME][1:] < start[NAME][0]).all()
    assert (start["welfare"][1:] > start["welfare"][0]).all()


def test_a_kept_link_has_the_shock_of_its_original_group():
    data = population([[[0, 1, 0], [0, 0, 1], [0, 0, 0]]], side=["a", "a", "b"])
    game = an.Game(
        utility=an.Utility(direct=["const"], indirect=["const"], popularity=[]), rounds=0
    )
    values = {"direct.const": -1.0, "indirect.const": 0.7}
    chance = special.expit(-1 + 0.7)
    expected = -1 + stats.bernoulli(chance).entropy() / chance
    split = {"policies": {"apart": an.Split(by="side")}, "settle": False, "replicates": 1}
    assert worth(data, game, values, **split)[1].item() == pytest.approx(expected)
    roster = pd.DataFrame({"id": ["0-0", "0-1"], "group": "new"})
    table = an.forecast(data, game, values, roster=roster, measures=[NAME], replicates=2).pooled
    assert table.set_index("measure")["mean"][NAME] == pytest.approx(expected)


@pytest.mark.parametrize("undirected", [None, "either"])
def test_a_link_set_at_random_adds_nothing(undirected):
    game = an.Game(utility=DIRECT, rounds=600, undirected=undirected)
    last = an.simulate(
        random_population([4]), game, VALUES, policies={"coin": an.RandomLinks()}, replicates=5
    ).dataset.isel(policy=1, round=-1)
    assert last[NAME].to_numpy() == pytest.approx(last["welfare"].to_numpy())


@pytest.mark.parametrize(
    "options",
    [{}, {"undirected": "either"}, {"shocks": "normal"}, {"fixed_pairs": ["differs(sex)"]}],
)
def test_both_engines_agree(options):
    data = random_population([6, 5])
    game = an.Game(
        utility=an.Utility(direct=["const"], mutual=["const"], closure=["const"]),
        rounds=40,
        **options,
    )
    policies = {"shuffle": an.Shuffle(), "coin": an.RandomLinks()}
    compiled, mesa = (
        worth(
            data,
            game,
            random_parameters(game),
            policies=policies,
            settle=False,
            replicates=2,
            engine=engine,
        )
        for engine in ("compiled", "mesa")
    )
    assert np.isfinite(compiled).all()
    assert np.allclose(compiled, mesa)
