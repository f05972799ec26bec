"""Power and coverage, against what the binomial law gives for independent links."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT, population, random_population, study_file
from scipy import special, stats

import abm_network as an
from abm_network.data.copies import copied_groups
from abm_network.inference.estimation import Estimation
from abm_network.inference.power import Trials

EMPTY = an.synthetic_population("random", size=6)
DIRECT = an.Game(utility=an.Utility(direct=["const"]))
MET = 1 - np.exp(-1)  # the chance that a pair meets at all, at log_rate = 0
BRIEF = {"chains": 2, "draws": 400, "warmup": 30, "fixed": {"log_rate": 0}}
STUDY = """
[model]
direct = ["const", "same(sex)"]
rounds = 80
[parameters]
"direct.const" = -1.0
"direct.same(sex)" = 1.5
[estimate]
chains = 2
draws = 200
warmup = 50
"""


def by_the_binomial(value, pairs):
    """The chances that the exact posterior's interval leaves out 0, and that it holds the value."""
    links, grid = np.arange(pairs + 1), np.linspace(-8, 8, 8001)
    density = stats.binom.pmf(links[:, None], pairs, MET * special.expit(grid)) * stats.norm.pdf(
        grid, 0, 2
    )
    below = density.cumsum(axis=1) / density.sum(axis=1, keepdims=True)
    low, high = (grid[(below < level).sum(axis=1)] for level in (0.025, 0.975))
    chances = stats.binom.pmf(links, pairs, MET * special.expit(value))
    return chances @ ((low > 0) | (high < 0)), chances @ ((low < value) & (value < high))


@pytest.mark.long
def test_power_and_coverage_match_the_closed_form():
    value, datasets = -0.5, 200
    keys = {"groups": [2, 6], "datasets": datasets, "estimate": BRIEF}
    power = an.power(EMPTY, DIRECT, {"direct.const": value, "log_rate": 0}, **keys)
    for row in power.table.itertuples():
        exact = np.array(by_the_binomial(value, 30 * row.groups))
        error = np.sqrt(exact * (1 - exact) / datasets)
        assert (np.abs([row.power, row.coverage] - exact) < Z_LIMIT * error).all()
        assert [row.power_error, row.coverage_error] == pytest.approx(error, rel=0.5)
        assert row.failed <= 0.01 * datasets


@pytest.mark.long
def test_a_true_null_about_meetings_is_rejected_one_time_in_twenty():
    game = an.Game(
        matcher=an.LogLinearMatcher(["same(sex)"]),
        utility=an.Utility(direct=["const", "same(sex)"]),
        rounds=60,
    )
    values = {"meeting.same(sex)": 0, "direct.const": -1, "direct.same(sex)": 1}
    keys = {"groups": [12], "datasets": 600, "estimate": {"method": "moments"}}
    table = an.power(random_population([8, 9, 10]), game, values, **keys).table
    error = Z_LIMIT * np.sqrt(0.05 * 0.95 / 600)
    assert table["power"][0] == pytest.approx(0.05, abs=error)
    assert table["coverage"].tolist() == pytest.approx([0.95] * 3, abs=error)


def test_fits_that_fail_are_counted_and_shown(monkeypatch):
    usual = Estimation.fit

    def refusing(estimation, work):
        if estimation.data.links[1].sum() % 2:
            raise an.InputError("The count is odd.")
        return usual(estimation, work)

    monkeypatch.setattr(Estimation, "fit", refusing)
    with pytest.warns(an.Notice, match=r"of 12 fits were refused.*The count is odd"):
        power = an.power(
            EMPTY,
            DIRECT,
            {"direct.const": -1.5, "log_rate": 0},
            groups=[9],
            datasets=12,
            estimate=BRIEF,
        )
    row = power.table.iloc[0]
    assert 0 < row["failed"] == (power.fits["outcome"] == "refused").sum() < 12
    assert row["power"] == pytest.approx(1 - row["failed"] / 12)
    assert an.plot_power(power).axes[0].lines[-1].get_ydata().tolist() == [row["failed"] / 12]


def test_copies_keep_their_groups_covariates_links_and_pairs():
    agents = pd.DataFrame({"id": list("abcde"), "group": list("xxyyy"), "age": range(5)})
    pairs = pd.DataFrame({"source": ["c"], "target": ["e"], "km": [4.0]})
    distances = {"km": {"file": pairs, "default": 0, "symmetric": False}}
    data = an.read_data(agents=agents, links=pairs[["source", "target"]], pairs=distances)
    copies = copied_groups(data, np.array([1, 0, 1]))
    assert copies.covariate("age").tolist() == [2, 3, 4, 0, 1, 2, 3, 4]
    assert (copies.matrix("3") == data.matrix("y")).all()
    assert np.array_equal(copies.pair_values("km"), 4 * copies.links[0])


def test_simulated_surveys_lack_the_answers_that_the_real_one_did():
    later = np.zeros((4, 4))
    later[1] = [-1, 0, -1, -1]
    survey = population([np.zeros((4, 4))], [later])
    simulated = Trials(survey, DIRECT, {"direct.const": 0, "log_rate": 0}, None, [2], 1, 0).dataset(
        2, 0
    )
    assert ((simulated.matrix("2", wave=1) < 0) == (later < 0)).all()


def test_one_command_answers_whatever_the_jobs(cli, tmp_path):
    study = study_file(tmp_path, random_population([8, 9]), STUDY)
    result = cli("power", study, "--groups", "1,6", "--datasets", 4, "--out", "out", "--jobs", 1)
    assert "With 6 groups, direct.same(sex) = 1.5 is found in 100%" in result.stdout
    table = pd.read_csv(tmp_path / "out/power.csv")
    assert list(table)[:5] == ["groups", "parameter", "power", "coverage", "failed"]
    assert table["groups"].tolist() == [1, 1, 6, 6]
    assert (tmp_path / "out/figures/power.pdf").exists()
    assert not (tmp_path / "out/posterior.nc").exists()
    alone = an.power_study(study, groups=[6], datasets=4).power.fits
    fits = pd.read_csv(tmp_path / "out/power_fits.csv").query("groups == 6")
    assert alone["mean"].tolist() == pytest.approx(fits["mean"].tolist())
    assert "not a valid integer" in cli("power", study, "--groups", "5,x").stderr
