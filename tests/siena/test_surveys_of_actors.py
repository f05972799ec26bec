"""Surveys as they are, fitted under actor-oriented choice."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT, notices_of, population, random_population

import abm_network as an
from abm_network.inference.estimation import METHODS

GAME = an.Game(choice="actor", utility=an.Utility(siena=["density", "recip", "sameX(sex)"]))
TRUTH = {"siena.density": -1.8, "siena.recip": 1.6, "siena.sameX(sex)": 0.7, "log_rate": 1.3}


def survey(sizes=(40,), game=GAME, truth=TRUTH, waves=2):
    data = random_population(sizes, density=0.0)
    for seed in range(waves):
        data = an.add_wave(data, game, truth, seed=seed)
    return data.at_waves(*range(1, waves + 1))


def assert_near(posterior, truth):
    table = posterior.summary().loc[list(truth)]
    assert np.all(abs(table["mean"] - pd.Series(truth)) < Z_LIMIT * table["sd"]), table
    assert table["sd"].max() < 0.5
    assert posterior.attrs["overall_ratio"] < 0.25


def test_each_group_has_a_rate_of_its_own_in_each_period():
    rates = {"log_rate.1[g0]": 0.3, "log_rate.1[g1]": 1.8}
    data = survey([40, 40])
    truth = {k: v for k, v in TRUTH.items() if k != "log_rate"}
    later = [
        an.add_wave(
            data.select(data.agents["group"] == g).at_waves(1), GAME, truth | {"log_rate": r}
        )
        for g, r in zip(data.groups, rates.values(), strict=True)
    ]
    waves = [[own.matrix(own.groups[0], wave=wave) for own in later] for wave in (0, 1, 0)]
    data = population(*waves, sex=data.agents["sex"].to_numpy())
    names = list(an.observed_statistics(data, GAME).index[3:])
    assert names == [f"log_rate.{k}[g{g}]" for k in (1, 2) for g in (0, 1)]
    posterior = an.estimate(data.at_waves(0, 1), GAME)
    assert_near(posterior, truth | {k.replace(".1", ""): rate for k, rate in rates.items()})
    # Simulations play each group at its own rate.
    ends = an.simulate(data.at_waves(0), GAME, posterior, measures=["by(group, density)"])
    assert np.isfinite(ends.dataset.to_dataarray()).all()


@pytest.mark.parametrize(
    "keys",
    [
        {"undirected": "either", "utility": an.Utility(siena=["density", "gwesp", "sameX(sex)"])},
        {"max_links": 3},
        {"matcher": an.LogLinearMatcher(["same(sex)"])},
        {"utility": an.Utility(siena=["density", "recip", "RateX(age)", "outRate"])},
        {"utility": an.Utility(siena=["density", "creation(sameX(sex))", "endow(sameX(sex))"])},
        {"utility": an.Utility(direct=["const", "absdiff(age)"], mutual=["const"])},
    ],
    ids=["undirected", "limit", "meetings", "rates", "forms", "our terms"],
)
@pytest.mark.long
def test_the_truth_is_found(keys):
    game = GAME.replace(**keys)
    truth = dict.fromkeys(game.parameter_names, 0.5) | {"siena.outRate": 0.1} | TRUTH
    truth |= {"direct.const": -1.2, "direct.absdiff(age)": -0.4}
    truth = {name: truth[name] for name in game.required_parameters()}
    assert_near(an.estimate(survey([90], game, truth), game), truth)


def with_codes(folder, *waves):
    for number, links in enumerate(waves):
        np.savetxt(folder / f"{number}.dat", links, "%d")
    agents = pd.DataFrame({"sex": np.resize(["girl", "boy"], len(waves[0]))})
    files = [folder / f"{number}.dat" for number in range(len(waves))]
    return an.read_data(agents=agents.assign(id=agents.index + 1), links=files, codes="siena")


def test_gaps_and_structural_values_count_by_rsienas_rules(tmp_path):
    start = [[0, 1, 9, 11], [1, 0, 0, 10], [0, 1, 0, 0], [0, 1, 0, 0]]
    end = [[0, 1, 1, 0], [9, 0, 1, 1], [1, 0, 0, 11], [0, 10, 0, 0]]
    game = an.Game(choice="actor", utility=an.Utility(siena=["density"]))
    targets = an.observed_statistics(with_codes(tmp_path, start, end), game)
    # Links are 1→2, 2→3 and 3→1, with 1→4 as it started and 3→4 as it ended. Three were changed.
    assert targets.to_dict() == {"siena.density": 5, "log_rate": 3}


def test_a_leaver_is_a_row_and_a_column_of_structural_zeros(tmp_path):
    data = survey([14], waves=3)
    waves = [data.matrix("g0", wave=wave).astype(int) for wave in range(3)]
    for wave, absent in ((0, 3), (2, 5)):
        waves[wave][absent] = waves[wave][:, absent] = 10
    coded = with_codes(tmp_path, *waves)
    rows = [(i + 1, j + 1, k + 1) for k in range(3) for i, j in np.argwhere(waves[k] == 1)]
    agents = [
        (i + 1, k + 1)
        for k in range(3)
        for i in range(14)
        if waves[k][i, i - 1] != 10 or i == (4, 0, 6)[k]
    ]
    agents = pd.DataFrame(agents, columns=["id", "wave"])
    listed = an.read_data(
        agents=agents.assign(sex=np.where(agents["id"] % 2, "girl", "boy")),
        links=pd.DataFrame(rows, columns=["source", "target", "wave"]),
    )
    assert len(agents) == 40
    pd.testing.assert_series_equal(*(an.observed_statistics(k, GAME) for k in (coded, listed)))


def test_a_survey_in_which_no_link_ends_forbids_that_and_says_so():
    data, fits = survey(), []
    first = data.matrix("g0", wave=0)
    data = population(
        [first], [first | data.matrix("g0", wave=1)], sex=data.agents["sex"].to_numpy()
    )
    assert "No link ends in any period" in notices_of(lambda: fits.append(an.estimate(data, GAME)))
    assert (fits[0].draws["siena.density"] == 0).all()
    ends = an.simulate(data, GAME, fits[0], measures=["density"], replicates=20).dataset["density"]
    assert (ends.diff("round") >= 0).all()
    assert (ends.isel(round=-1) > ends.isel(round=0)).all()


def test_a_missing_covariate_is_the_mean_and_is_told():
    data = survey()
    ages = data.agents["age"].mask(data.agents.index < 4)
    game = an.Game(choice="actor", utility=an.Utility(siena=["density", "recip", "altX(age)"]))
    data = data.with_covariates({"age": ages})
    expected = (data.matrix("g0", wave=1) @ (ages - ages.mean()).fillna(0)).sum()
    assert an.observed_statistics(data, game)["siena.altX(age)"] == pytest.approx(expected)
    assert "missing for 4 agents" in notices_of(an.estimate, data, game)


@pytest.mark.parametrize("method", sorted({*METHODS} - {"moments", "structural-homophily"}))
def test_an_estimator_that_cannot_follow_actors_refuses_and_names_one_that_can(method):
    with pytest.raises(an.InputError, match='Use method = "moments"'):
        an.estimate(survey([8]), GAME, method=method)


def test_three_ways_to_weigh_one_kind_of_link_are_refused():
    game = GAME.replace(
        matcher=an.LogLinearMatcher(["same(sex)"]),
        utility=an.Utility(siena=["density", "sameX(sex)", "endow(sameX(sex))"]),
    )
    with pytest.raises(an.InputError, match="cannot identify"):
        an.estimate(survey(), game)


def test_a_score_test_finds_the_effect_that_is_there():
    game = GAME.replace(utility=an.Utility(siena=["density", "recip", "sameX(sex)", "altX(age)"]))
    held = {"siena.sameX(sex)": 0, "siena.altX(age)": 0}
    posterior = an.estimate(survey([60], waves=3), game, fixed=held, test=[*held, "periods"])
    chances = posterior.tests.set_index("parameter")["p"]
    assert chances["siena.sameX(sex)"] < 1e-4 < chances[["siena.altX(age)", "periods"]].min()
