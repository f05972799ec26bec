"""Fitting the school structure: by moments from several waves, and by reference from one."""

import numpy as np
import pandas as pd
import pytest
from helpers import random_population
from scipy import special

import abm_network as an
from abm_network.inference.methods.reference.estimator import RECENS

SCHOOL = an.Game(utility=an.Utility(direct=["const", "same(sex)"], structure="school"))
QUICK = {"simulations": 150, "chains": 1, "draws": 400}


@pytest.fixture(scope="module")
def survey():
    return an.load_study("secondary-school").survey.at_waves(2)


@pytest.fixture(scope="module")
def adapted(survey):
    return an.estimate(survey, SCHOOL, **QUICK)


@pytest.mark.long
def test_moments_recover_memory_strangers_and_a_traits_sd():
    features = ["const", "was_linked", "strangers", "sociability"]
    game = an.Game(utility=an.Utility(direct=features))
    truth = dict(zip(game.parameter_names, [-2.5, 2.0, 0.8, 0.7], strict=True))
    values = truth | {"log_rate": np.log(2)}
    first = an.add_wave(random_population([20] * 12, density=0), game, values, seed=1).at_waves(1)
    data = an.add_wave(first, game, values, seed=2)
    table = an.estimate(data, game, method="moments", **QUICK).summary().loc[list(truth)]
    assert (table["sd"] < 0.2).all()
    assert (np.abs(table["mean"] - list(truth.values())) < 3.5 * table["sd"]).all()


def test_memory_alone_has_the_estimate_of_its_closed_form():
    """Each pair is unmet with chance exp(-2), and otherwise linked with chance F(gain)."""
    game = an.Game(utility=an.Utility(direct=["const", "was_linked"]))
    values = {"direct.const": -2, "direct.was_linked": 2, "log_rate": np.log(2)}
    data = an.add_wave(random_population([25] * 6), game, values)
    before, after = data.links[:, data.layout.off_diagonal]
    shares = np.array([after[before == state].mean() for state in (0, 1)])
    gains = special.logit((shares - np.exp(-2) * np.arange(2)) / (1 - np.exp(-2)))
    means = an.estimate(data, game, method="moments").summary()["mean"]
    assert means.tolist() == pytest.approx([gains[0], gains[1] - gains[0], np.log(2)], abs=0.02)


def test_one_wave_is_adapted_so_that_a_period_keeps_its_density_and_homophily(survey, adapted):
    assert adapted.method == "reference"
    wanted = ["density", "homophily(same(sex))"]
    found = an.forecast(survey, SCHOOL, adapted, replicates=300)
    means = found.pooled.set_index("measure")["mean"][wanted]
    assert means.to_numpy() == pytest.approx(an.measure(survey, wanted).to_numpy(), rel=0.08)
    links, pairs = survey.links[0] > 0, survey.layout.off_diagonal
    mutual = links & links[survey.layout.reverse]
    assert found.chances[mutual].mean() > 0.55 and found.chances[pairs & ~links].mean() < 0.15


@pytest.mark.long
def test_a_year_group_keeps_its_links_and_its_share_alone_and_about_half_its_friendships(real_data):
    folder = real_data / "glasgow"
    once, twice = (
        an.read_data(
            agents=folder / "pupils.csv",
            links=[folder / "friend1.dat"] * waves,
            codes={2: "link", 9: "missing", 10: "absent"},
            nomination_limit=6,
        )
        for waves in (1, 2)
    )
    fit, survey = an.estimate(once, SCHOOL), once.at_waves(0)
    assert "46% of its friendships" in fit.attrs["borrowed"]
    # The backtest of a survey that follows itself counts only the names that the form has room for.
    table = an.backtest(twice, SCHOOL, fit.draws, replicates=1500).table
    table = table.set_index(["pairs", "measure"]).loc["all"]
    assert table.loc["density", "model"] == pytest.approx(
        table.loc["density", "observed"], rel=0.03
    )
    assert table.loc["unreturned", "model"] == pytest.approx(
        table.loc["unreturned", "observed"], abs=0.02
    )
    chances = an.forecast(survey, SCHOOL, fit, replicates=200).chances
    assert 0.46 < chances[survey.links[0] > 0].mean() < 0.56  # with those that find no room


def test_the_borrowed_coefficients_keep_their_uncertainty(adapted):
    shipped = pd.read_csv(RECENS, comment="#")[["closure.const", "direct.was_linked"]]
    draws = adapted.draws[list(shipped)]
    assert np.allclose(draws.mean(), shipped.mean()) and np.allclose(draws.std(), shipped.std())


@pytest.mark.long
def test_every_output_says_what_was_borrowed(survey, adapted, tmp_path):
    assert "RECENS" in repr(adapted) and any("CC BY 4.0" in text for text in adapted.notices)
    with pytest.warns(an.Notice, match="borrowed from 44 Hungarian"):
        assert "RECENS" in repr(an.forecast(survey, SCHOOL, adapted, replicates=5))
    assert "RECENS" in repr(an.simulate(survey, SCHOOL, adapted, replicates=2))
    adapted.save(tmp_path / "fit.nc")
    study = (
        an.write_tables(survey, tmp_path) + '[model]\nstructure = "school"\ndirect = ["same(sex)"]'
    )
    (tmp_path / "study.toml").write_text(f'posterior = "fit.nc"\n{study}\n[plan]\nbudget = 100')
    plan = an.plan_study(tmp_path, tmp_path / "out", settings={"plan.replicates": 50}).plan
    assert "RECENS" in repr(plan) and set(plan.gains["measure"]) == {"gain", "unreturned"}
    for name in ("report.html", "borrowed.csv"):
        assert "RECENS" in (tmp_path / "out" / name).read_text()


@pytest.mark.long
def test_under_a_nomination_limit_the_unnamed_friends_are_counted(survey):
    from abm_network.data.censoring import as_named

    limited = survey.replace(nomination_limit=5, elsewhere=np.zeros_like(survey.present, int))
    limited = limited.replace(links=as_named(survey.links, limited, np.random.default_rng(0)))
    fit = an.estimate(limited, SCHOOL, **QUICK)
    density = an.forecast(limited, SCHOOL, fit, replicates=200).pooled["mean"].iloc[0]
    named, whole = (an.measure(data, ["density"]).iloc[0] for data in (limited, survey))
    assert named < 0.8 * whole and abs(density - whole) < abs(named - whole)


@pytest.mark.long
def test_a_reference_of_ones_own_is_used_in_place_of_the_shipped_one(survey, adapted, tmp_path):
    draws = adapted.groups["posterior"]
    changed = adapted.groups | {
        "posterior": draws.assign({"direct.was_linked": draws["direct.was_linked"] + 1})
    }
    an.Posterior(changed).save(tmp_path / "ours.nc")
    fit = an.estimate(survey, SCHOOL, reference=tmp_path / "ours.nc", **QUICK)
    assert "ours.nc" in fit.attrs["borrowed"] and "RECENS" not in fit.attrs["borrowed"]
    gap = fit.draws["direct.was_linked"].mean() - adapted.draws["direct.was_linked"].mean()
    assert gap == pytest.approx(1)


@pytest.mark.parametrize(
    ("game", "method", "words"),
    [
        (an.Game(utility=an.Utility(direct=["const"])), "reference", 'structure = "school"'),
        (SCHOOL.replace(undirected="both"), "reference", "undirected"),
        (an.Game(utility=an.Utility(structure="school", closure=[])), None, "closure.const"),
        (an.Game(utility=an.Utility(structure="school", indirect=["const"])), None, "no value for"),
        (SCHOOL, "moments", 'Use method = "reference"'),
    ],
)
def test_what_cannot_be_borrowed_is_refused(survey, game, method, words):
    with pytest.raises(an.InputError, match=words):
        an.estimate(survey, game, method=method)


@pytest.mark.long
def test_an_undirected_school_is_fitted_though_its_first_guess_makes_no_links():
    data = an.load_study("secondary-school").survey.at_waves(0, 1)
    fit = an.estimate(data, SCHOOL.replace(undirected="either"), **QUICK)
    assert fit.attrs["greatest_t_ratio"] < 0.1
