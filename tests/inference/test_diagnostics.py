import arviz
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import Z_LIMIT, random_population
from scipy import special

import abm_network as an
from abm_network.inference.chains import sample_chains
from abm_network.inference.posterior import summarise_draws
from abm_network.runtime.execution import working

GAME = an.Game(utility=an.Utility(direct=["const"], mutual=["const"]), rounds=80)
TRUTH = {"direct.const": -1.5, "mutual.const": 2.0}
DATA = an.add_wave(random_population([8] * 12), GAME, TRUTH)
QUICK = {"draws": 200, "warmup": 50, "chains": 2}


def notices(data=DATA, meeting=(), **lists):
    game = GAME.replace(matcher=an.LogLinearMatcher(meeting), utility=an.Utility(**lists))
    return " ".join(an.estimate(data, game, **QUICK).notices)


def test_a_sound_fit_has_no_notices():
    assert notices(direct=["const"], mutual=["const"]) == ""


def test_constant_and_collinear_features_are_named():
    text = notices(meeting=["same(school)"], direct=["const", "same(sex)", "differs(sex)"])
    assert "meeting.same(school) is constant" in text
    assert "direct.const, direct.same(sex), direct.differs(sex) are collinear" in text
    assert "posterior of meeting.same(school) is little narrower than the prior" in text
    assert "hardly tell apart direct.const and direct.same(sex)" in text


def test_no_excluded_covariate_is_reported():
    assert "functional form" in notices(meeting=["same(sex)"], direct=["const", "same(sex)"])
    assert "meetings from preferences for sex" in notices(
        meeting=["same(sex)"], direct=["const", "same(sex)", "sender(age)"]
    )


@pytest.mark.parametrize("effect", [0, -2])
def test_a_covariate_of_meetings_alone_helps_only_if_it_does_something(effect):
    meeting, direct = ["same(sex)", "absdiff(age)"], ["const", "same(sex)"]
    game = an.Game(
        matcher=an.LogLinearMatcher(meeting), utility=an.Utility(direct=direct), rounds=40
    )
    truth = dict.fromkeys(game.parameter_names, 0.0) | {"meeting.absdiff(age)": effect}
    data = an.add_wave(random_population([8] * 12), game, truth)
    text = " ".join(an.estimate(data, game, **QUICK).notices)
    assert ("(age) has no clear effect, so only" in text) == (effect == 0)


def test_chains_that_are_too_short_get_a_warning_with_a_remedy():
    with pytest.warns(an.Notice, match=r"have not converged.*Set ess"):
        an.estimate(DATA, GAME, draws=10, warmup=2)


def test_priors_and_fixed_values_hold():
    options = {"priors": {"direct.const": {"mean": 3, "sd": 0.001}}, "fixed": {"mutual.const": -1}}
    table = an.estimate(DATA, GAME, **QUICK, **options).summary()
    assert table["mean"].tolist() == pytest.approx([3, -1], abs=0.01)
    assert table.loc["mutual.const", "sd"] == 0


def test_fit_passes_the_truth_flags_a_wrong_model_and_masks_missing_links():
    silent = (DATA.layout.sender % 2 == 0) & DATA.layout.off_diagonal
    data = DATA.replace(
        links=np.array([DATA.links[0], np.where(silent, -1, DATA.links[1])], np.int8)
    )
    right = an.goodness_of_fit(data, GAME, TRUTH, statistics=["freeman(sex)"]).set_index(
        "statistic"
    )
    assert right["p"].min() > 0.01
    assert right["observed"]["links_made"] == ((data.links[0] == 0) & (data.links[1] == 1)).sum()
    assert "freeman(sex)" in right.index
    with pytest.warns(an.Notice, match="does not reproduce.*reciprocity"):
        an.goodness_of_fit(data, GAME, {"direct.const": -0.5, "mutual.const": -2}, replicates=20)


def test_the_stored_posterior_opens_whole_and_in_arviz(tmp_path):
    data = DATA.with_covariates({"km/h": DATA.agents["age"]})
    posterior = an.estimate(
        data, GAME.replace(utility=an.Utility(direct=["const", "absdiff(km/h)"])), **QUICK
    )
    posterior.save(tmp_path / "posterior.nc")
    loaded = an.load_posterior(tmp_path / "posterior.nc")
    pd.testing.assert_frame_equal(loaded.summary(), posterior.summary())
    assert loaded.draws.equals(posterior.draws)
    opened = arviz.from_netcdf(tmp_path / "posterior.nc")
    assert (
        opened.posterior["direct.const"].dims == opened.sample_stats["lp"].dims == ("chain", "draw")
    )
    for column, judge in (("ess", arviz.ess), ("r_hat", arviz.rhat)):
        assert float(judge(opened)["direct.const"]) == pytest.approx(
            posterior.summary()[column].iloc[0]
        )
    tail = arviz.ess(opened, method="tail", prob=(0.05, 0.95))["direct.const"]
    assert float(tail) == pytest.approx(loaded.summary(extended=True)["ess_tail"].iloc[0])
    assert "ess_tail" in repr(loaded)


@pytest.mark.parametrize("fixed_effects", [True, False])
def test_the_dyadic_regression_matches_statsmodels(fixed_effects):
    layout, agents = DATA.layout, DATA.agents
    links = DATA.links.copy()
    links[1, [1, 5, 70]] = -1
    i, j = agents.iloc[layout.sender].reset_index(), agents.iloc[layout.receiver].reset_index()
    pairs = pd.DataFrame(
        {
            "y": links[1],
            "same": 1.0 * (i.sex == j.sex),
            "gap": abs(i.age - j.age),
            "i": i.id,
            "j": j.id,
            "g": layout.cell_group,
        }
    )
    pairs = pairs[layout.off_diagonal & (links[1] >= 0)]
    # One receiver of each group is the reference, which keeps the dummies of full rank.
    pairs["j"] = pairs["j"].where(~pairs["j"].str.endswith("-0"), "0")
    formula = "y ~ same + gap" + " + C(i) + C(j)" * fixed_effects
    wanted = smf.ols(formula, pairs).fit(
        cov_type="cluster", cov_kwds={"groups": pairs["g"]}, use_t=True
    )
    table = an.dyadic_regression(
        DATA.replace(links=links), ["same(sex)", "absdiff(age)"], fixed_effects=fixed_effects
    )[-2:]
    assert table[["r_squared", "n"]].iloc[0].tolist() == pytest.approx(
        [wanted.rsquared, wanted.nobs]
    )
    assert table["estimate"].tolist() == pytest.approx(wanted.params[["same", "gap"]].tolist())
    assert table["se"].tolist() == pytest.approx(wanted.bse[["same", "gap"]].tolist())
    assert table["q2.5"].tolist() == pytest.approx(wanted.conf_int()[0][["same", "gap"]].tolist())


def test_a_feature_that_the_fixed_effects_absorb_is_refused():
    with pytest.raises(an.InputError, match=r"sender\(age\) cannot be told apart"):
        an.dyadic_regression(DATA, ["same(sex)", "sender(age)"])


@pytest.mark.parametrize("method", ["path", "exchange"])
def test_chains_go_on_until_the_ess_that_was_asked_for(method):
    """Every pair meets some twenty times, so the links are coins, whose posterior is known."""
    game = an.Game(
        utility=an.Utility(direct=["const"]), rounds=400 if method == "path" else "stationary"
    )
    data = an.add_wave(random_population([5, 5]), game, {"direct.const": -0.5})
    options = {"wave": 2} if method == "exchange" else {}
    found = an.estimate(
        data, game, method=method, chains=2, draws=20, warmup=60, ess=300, **options
    )
    grid = np.linspace(-4, 4, 2001)
    law = special.softmax(data.links[1].sum() * grid - 40 * np.logaddexp(0, grid) - grid**2 / 8)
    row = found.summary(extended=True).iloc[0]
    assert 300 <= min(row["ess"], row["ess_tail"]) < 1000
    assert abs(row["mean"] - law @ grid) < Z_LIMIT * row["sd"] / np.sqrt(row["ess"])


def test_chains_that_know_their_mean_go_on_for_their_tails():
    """Each draw has the other sign than the last, and a size that changes slowly."""

    def advance(problem, state, first, count, rng):
        size, draws = float(state["size"]), []
        for step in range(first, first + count):
            size = 0.97 * size + np.sqrt(1 - 0.97**2) * rng.standard_normal()
            draws.append([size * (-1) ** step])
        return {"size": np.array(size)}, {"theta": np.array(draws)}

    def sample(ess):
        with working(0, jobs=1) as work:
            trace = sample_chains(work, None, advance, [{"size": 0.0}] * 2, 1000, 1000, ess)
        return summarise_draws(trace["theta"], chains=True).iloc[0]

    short, long = sample(None), sample(1000)
    assert short["ess"] > 1000 > short["ess_tail"]
    assert long["ess_tail"] >= 1000
