"""Wald and score tests against their closed forms, marginal effects, and the table of fits."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from helpers import random_population
from scipy import stats
from scipy.special import expit, logit

import abm_network as an
from abm_network.cli import main

# Every pair meets many times, so each wave is a table of independent links.
LONG = an.Game(utility=an.Utility(direct=["const"]), rounds=900)
WIDER = LONG.replace(utility=an.Utility(direct=["const", "same(sex)", "period(2)"]))
TRUTH = {"direct.const": -1, "direct.same(sex)": 0.25, "direct.period(2)": 0.2}
SURVEY = an.add_wave(an.add_wave(random_population([8] * 30), WIDER, TRUTH), WIDER, TRUTH)
PAIRS = SURVEY.layout.off_diagonal
SEX = SURVEY.covariate("sex")
ALIKE = (SEX[SURVEY.layout.sender] == SEX[SURVEY.layout.receiver])[PAIRS]
LINKS = SURVEY.links[1:, PAIRS]


def pearson(marks):
    table = pd.crosstab(np.broadcast_to(marks, LINKS.shape).ravel(), LINKS.ravel())
    return stats.chi2_contingency(table, correction=False).statistic


@pytest.fixture(scope="module")
def fits():
    keys = {"method": "moments", "simulations": 2000}
    joint = ["direct.same(sex)", "direct.period(2)"]
    small = an.estimate(SURVEY, LONG, test=[*joint, joint, "periods"], **keys)
    return small, an.estimate(SURVEY, WIDER, test=[joint], **keys)


def test_score_tests_on_independent_links_are_pearsons(fits):
    tests = fits[0].tests.set_index("parameter")
    by_sex, by_period = pearson(ALIKE), pearson([[0], [1]])
    exact = [by_sex, by_period, by_sex + by_period, by_period, by_period]
    assert min(exact) > 2
    assert tests["statistic"].to_numpy() == pytest.approx(exact, rel=0.15)
    assert tests["df"].tolist() == [1, 1, 2, 1, 1]
    assert tests["p"].to_numpy() == pytest.approx(stats.chi2.sf(tests["statistic"], tests["df"]))


def test_a_joint_wald_test_is_that_of_the_logistic_regression(fits):
    from statsmodels.api import Logit

    columns = np.ones(LINKS.size), np.tile(ALIKE, 2), np.repeat([0, 1], len(ALIKE))
    exact = Logit(LINKS.ravel(), np.column_stack(columns)).fit(disp=0)
    wald = exact.wald_test(np.eye(3)[1:], scalar=True).statistic
    assert fits[1].tests["statistic"].item() == pytest.approx(wald, rel=0.15)


def test_marginal_effects_have_their_closed_form():
    game = an.Game(utility=an.Utility(direct=["const", "same(sex)", "sender(age)"]))
    data, values = random_population([9, 7]), [-7, 1, 0.5]
    found = an.marginal_effects(data, game, dict(zip(game.parameter_names, values, strict=True)))
    layout, sex = data.layout, data.covariate("sex")
    rest = (-7 + 0.5 * data.covariate("age")[layout.sender])[layout.off_diagonal]
    chances = expit(rest + (sex[layout.sender] == sex[layout.receiver])[layout.off_diagonal])
    exact = (expit(rest + 1) - expit(rest)).mean(), 0.5 * (chances * (1 - chances)).mean()
    assert found["mean"].to_numpy() == pytest.approx(exact)
    assert found["change"].tolist() == ["0 to 1", "each unit"]


def test_a_fixed_value_is_tested_against_the_data():
    value = logit(LINKS.mean())
    game = LONG.replace(utility=an.Utility(direct=["const", "sender(centred(age))"]))
    found = [
        an.estimate(
            SURVEY, game, method="moments", fixed={"direct.const": held}, test=["direct.const"]
        )
        .tests["p"]
        .item()
        for held in (value, value + 0.2)
    ]
    assert found[0] > 0.5 > 1e-4 > found[1]


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (["direct.sme(sex)"], "Unknown feature 'sme'"),
        (["drect.const"], "Did you mean"),
        ([["direct.const", "mutual.const"]], "some are estimated"),
        (["kept.const"], "cannot identify kept.const"),
        (["direct.sociability"], "cannot be below 0"),
    ],
)
def test_a_test_that_cannot_be_made_is_refused_before_the_fit(test, message):
    with pytest.raises(an.InputError, match=message):
        an.estimate(SURVEY, LONG.replace(rounds="poisson"), test=test)


def test_a_term_that_repeats_the_model_gets_no_p():
    game = LONG.replace(utility=an.Utility(direct=["const", "same(sex)"]), rounds=100)
    with pytest.warns(an.Notice, match="cannot be tested"):
        fit = an.estimate(SURVEY, game, method="moments", test=["direct.differs(sex)"])
    assert fit.tests["df"].item() == 0
    assert np.isnan(fit.tests["p"].item())


@pytest.mark.parametrize(
    ("form", "label"),
    [
        ("text", "direct.same(sex)"),
        ("markdown", "| direct.same(sex)"),
        ("latex", r"Test of direct.same(sex) \& direct.period(2)"),
        ("html", "Test of direct.same(sex) &amp; direct.period(2)"),
    ],
)
def test_the_table_sets_stored_fits_side_by_side(fits, tmp_path, form, label):
    for name, fit in zip(("small", "wide"), fits, strict=True):
        (tmp_path / name).mkdir()
        fit.save(tmp_path / name / "posterior.nc")
    folders = [str(tmp_path / name) for name in ("small", "wide")]
    text = CliRunner().invoke(main, ["table", *folders, "--format", form]).output
    row = fits[1].summary().loc["direct.same(sex)"]
    for part in (label, f"{row['mean']:.3f} ({row['sd']:.3f})", "synthetic", "on 2 df", "wide"):
        assert part in text
    assert "has no posterior.nc" in CliRunner().invoke(main, ["table", str(tmp_path)]).output
