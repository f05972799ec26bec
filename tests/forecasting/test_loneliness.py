"""Who may be left alone: each pupil's chances, their scores, and what informs them."""

import numpy as np
import pandas as pd
import pytest
from helpers import population, random_parameters, random_population
from scipy import special

import abm_network as an
from abm_network.inference.posterior import summarise_draws
from abm_network.model.structures.school_steps import YEAR_SD

PLAIN = an.Game(utility=an.Utility(direct=["const"]), rounds=3000)


def test_each_pupils_chances_are_those_of_the_exact_law():
    game = an.Game(utility=an.Utility(direct=["const"], mutual=["const"]), rounds=8)
    data, values = random_population([4], density=0.4), {"direct.const": -1, "mutual.const": 2}
    exact = an.ExactLaw(data, game, values)
    links, found = exact.networks, an.forecast(data, game, values, replicates=4000).agent_chances
    assert list(found) == ["id", "group", "isolates", "unnamed", "unreturned"]
    for way, rows in zip(list(found)[2:], (links, links.mT, links & links.mT), strict=True):
        assert np.abs(found[way] - exact.after(8) @ ~rows.any(axis=2)).max() < 0.032


def test_one_alone_in_a_class_is_alone():
    data = population([1 - np.eye(3, dtype=int), np.zeros((1, 1), int)])
    assert an.measure(data, ["isolates", "unnamed", "unreturned"]).tolist() == [0.25] * 3


@pytest.fixture(scope="module")
def scored():
    """Two classes of 12 swap two pupils each and gain a newcomer, and nobody names pupil 0."""
    rng, classes = np.random.default_rng(0), np.repeat(["x", "y"], 12)
    later = np.append(np.where(np.arange(24) % 12 < 10, classes, classes[::-1]), ["x", "y"])
    rows, links = [], []
    for wave, groups in enumerate([classes, classes, later], 1):
        rows += [(k, group, wave) for k, group in enumerate(groups)]
        pairs = np.argwhere((groups == groups[:, None]) & (rng.random((len(groups),) * 2) < 0.5))
        links += [(i, j, wave) for i, j in pairs if i != j and j != 0]
    data = an.read_data(
        agents=pd.DataFrame(rows, columns=["id", "group", "wave"]),
        links=pd.DataFrame(links, columns=["source", "target", "wave"]),
    )
    return an.backtest(data, PLAIN, {"direct.const": -2.0}, settle=False, replicates=400)


def test_a_backtest_scores_stayers_movers_and_newcomers_apart(scored):
    table = scored.table.set_index(["pairs", "measure"])
    kinds = ["stayers", "movers", "newcomers"]
    assert [table["observed"][kind, "pupils"] for kind in kinds] == [20, 4, 2]
    assert [table["observed"][kind, "unnamed"] for kind in kinds] == [1 / 20, 0, 0]
    expected = (1 - special.expit(-2)) ** 12
    assert table["model"]["stayers", "isolates"] == pytest.approx(expected, abs=0.02)
    assert ("all", "auc_unnamed") in table.index and ("all", "unreturned") in table.index


def test_one_who_is_silent_and_named_by_nobody_is_known_to_have_no_returned_link():
    """Two are friends, and one names in vain. Of the two who are silent, one is named."""
    later = np.zeros((5, 5), int)
    later[[0, 1, 2], [1, 0, 3]], later[3:] = 1, -1
    np.fill_diagonal(later, 0)
    data = population([1 - np.eye(5, dtype=int)], [later])
    scored = an.backtest(data, PLAIN, {"direct.const": -30.0}, settle=False, replicates=5)
    seen = scored.table.set_index(["pairs", "measure"])["observed"]["stayers"]
    assert seen[["unreturned", "known_unreturned"]].tolist() == [1 / 3, 2 / 5]


def test_the_verdict_names_every_miss_and_gives_the_margin_an_error(scored):
    table, words = scored.table, " ".join(scored.sentences())
    misses = table[(table["observed"] < table["q2.5"]) | (table["observed"] > table["q97.5"])]
    assert "movers" not in words and "newcomers" not in words  # they are too few to show
    misses = misses[~misses["pairs"].isin(["movers", "newcomers"])]
    assert len(misses) > 3 and words.count("(observed ") == len(misses)
    assert "density (observed" in words and "unreturned among stayers" in words
    rows = table.set_index(["pairs", "measure"]).loc["all"]
    margin = rows.loc["log_loss_margin"]
    gap = rows["pair regression"]["log_loss"] - rows["model"]["log_loss"]
    assert margin["model"] == pytest.approx(gap) and margin["q2.5"] < gap < margin["q97.5"]


def as_fitted(**given):
    """A school model in which every other coefficient is 0, and a fit with that one draw."""
    game = an.Game(utility=an.Utility(structure="school"))
    values = dict.fromkeys(game.required_parameters(), 0.0) | {"log_rate": 2.0} | given
    draws = np.array(list(values.values()))[None, None]
    table = summarise_draws(draws, chains=False)
    return game, values, an.Posterior.build(list(values), draws, table, {}, method="moments")


def test_a_fitted_school_model_allows_for_another_kind_of_year():
    (game, *parameters), data = as_fitted(), random_population([30, 30])
    given, fitted = (
        an.forecast(data, game, p, replicates=500).pooled["sd"].iloc[0] for p in parameters
    )
    assert np.sqrt(fitted**2 - given**2) == pytest.approx(YEAR_SD / 4, rel=0.15)


@pytest.mark.long
def test_a_fitted_trend_is_carried_on_for_one_period_only():
    (game, values, fit), data = as_fitted(), random_population([20, 20], density=0.25)
    keys = {
        "start": "last",
        "periods": 2,
        "snapshots": 2,
        "replicates": 100,
        "measures": ["density"],
    }
    given, fitted = (
        an.simulate(data, game, p, **keys).dataset["density"][0].mean("replicate")
        for p in (values, fit)
    )
    assert given[1:].values == pytest.approx([0.5, 0.5], abs=0.01)
    assert fitted[1:].values == pytest.approx([0.5, float(fitted[0])], abs=0.02)


def test_a_stationary_forecast_leads_with_what_it_ignores():
    game, data = PLAIN.replace(rounds="stationary"), random_population([5, 5])
    with pytest.warns(an.Notice, match="ignores today's friendships"):
        found = an.forecast(data, game, random_parameters(game), replicates=5)
    plan = an.plan(data, game, random_parameters(game), budget=20, replicates=50)
    assert all(repr(result).startswith("This model ignores today's") for result in (found, plan))


def test_a_rosters_blanks_are_treated_as_the_surveys_were():
    game = an.Game(utility=an.Utility(direct=["same(sex)"]), rounds=5)
    data = random_population([5])
    roster = pd.concat([data.agents, pd.DataFrame([{"id": "new", "group": "g0"}])])
    keys = {"roster": roster[["id", "group", "sex"]], "replicates": 2, "settle": False}
    with pytest.raises(an.InputError, match="missing_covariates"):
        an.forecast(data, game, {"direct.same(sex)": 1}, **keys)
    found = an.forecast(
        data.complete(["sex"], rule="impute"), game, {"direct.same(sex)": 1}, **keys
    )
    assert found.roster.agents["sex"].iloc[-1] == "girl"


def test_a_pair_covariate_is_taken_from_each_periods_start(tmp_path):
    """The class is renamed, so each wave's ratings must follow the people."""
    agents = pd.DataFrame(
        [(k, f"c{w}", w) for w in (1, 2, 3) for k in "abc"], columns=["id", "group", "wave"]
    )
    links = pd.DataFrame({"source": "a", "target": "b", "wave": [1, 2, 3]})
    liking = pd.DataFrame(
        {"source": list("abc"), "target": list("bca"), "wave": [1, 2, 3], "value": 1}
    )
    pairs = {"liking": {"file": liking, "default": 0, "symmetric": False}}
    data = an.read_data(agents=agents, links=links, pairs=pairs)
    (tmp_path / "study.toml").write_text(
        an.write_tables(data, tmp_path) + '[model]\ndirect = ["const"]'
    )
    game = an.Game(utility=an.Utility(direct=["const", "pair(liking)"]), rounds=200)
    values = {"direct.const": -30, "direct.pair(liking)": 60}

    def liked(forecast):
        return forecast.link_chances.query("chance > 0.5")[["source", "target"]].to_numpy().tolist()

    for survey in (data, an.load_study(tmp_path).survey):
        assert liked(an.forecast(survey, game, values, replicates=5)) == [["c", "a"]]
        assert liked(an.backtest(survey, game, values, replicates=5).forecast) == [["b", "c"]]
