import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import random_population
from sklearn import metrics

import abm_network as an
from abm_network.study.bundled import bundled_studies

GAME = an.Game(utility=an.Utility(direct=["const", "same(sex)"], mutual=["const"]))
VALUES = {"direct.const": -2.0, "direct.same(sex)": 1.0, "mutual.const": 1.5, "log_rate": -0.5}
QUICK = [
    "--set",
    "simulate.replicates=30",
    "--set",
    "fit.replicates=0",
    "--set",
    "simulate.settle=2",
]
SIMPLE = [
    *QUICK,
    "--set",
    "model={direct=['const','same(sex)'],mutual=['const']}",
    "--set",
    "estimate.simulations=40",
]


def played(sizes, waves):
    data = random_population(sizes)
    for _ in range(waves - 1):
        data = an.add_wave(data, GAME, VALUES)
    return data


@pytest.fixture
def school(tmp_path):
    return shutil.copytree(bundled_studies()["secondary-school"].parent, tmp_path / "school")


def test_the_scores_agree_with_scikit_learn_and_statsmodels_over_answered_pairs():
    import statsmodels.api as sm

    data = played([12] * 12, 3)
    layout, links = data.layout, data.links.copy()
    links[2, (layout.sender % 5 == 0) & layout.off_diagonal] = -1
    found = an.backtest(data.replace(links=links), GAME, VALUES, replicates=50)
    table, known = (
        found.table.set_index(["pairs", "measure"]).loc["old classmates"],
        (links[2] >= 0) & layout.off_diagonal,
    )

    def rows(old):
        paths = np.concatenate(
            [np.linalg.matrix_power(own, 2).ravel() for own in old.reshape(-1, 12, 12)]
        )
        sex = data.covariate("sex")
        same = sex[layout.sender] == sex[layout.receiver]
        return sm.add_constant(
            np.column_stack([same, old, old[layout.reverse], np.log1p(paths)]).astype(float)
        )

    pairs = layout.off_diagonal
    regression = (
        sm.Logit(links[1, pairs], rows(links[0])[pairs]).fit(disp=0).predict(rows(links[1]))
    )
    for name, chances in {
        "model": found.forecast.chances,
        "nothing changes": links[1],
        "pair regression": regression,
    }.items():
        seen, own = links[2, known], chances[known]
        assert table[name]["log_loss"] == pytest.approx(
            metrics.log_loss(seen, own.clip(0.002, 0.998)), rel=1e-3
        )
        assert table[name]["auc"] == pytest.approx(metrics.roc_auc_score(seen, own), rel=1e-3)
        assert table[name]["density"] == pytest.approx(own.mean(), rel=1e-2)
    observed = an.measure(
        data.replace(links=links), ["density", "reciprocity", "transitivity", "isolates"]
    )
    assert table["observed"][observed.index].tolist() == pytest.approx(observed.tolist())
    assert "among old classmates the model" in found.sentences()[0]


def test_nothing_of_the_forecast_wave_or_later_ones_reaches_the_fit(cli, school):
    """A fourth wave is added, and the third is scrambled, in part into no answer."""
    assert cli("backtest", school, "--out", "true", *SIMPLE).exit_code == 0
    pupils, links = (pd.read_csv(school / f"synthetic-{name}.csv") for name in ("pupils", "links"))
    third = links[links["wave"] == 3]
    scrambled = third.assign(
        target=third.groupby("group")["target"].transform(lambda own: own.to_numpy()[::-1])
    )
    scrambled = scrambled.drop_duplicates().assign(
        value=lambda own: np.where(own.index % 4, 1, np.nan)
    )
    pd.concat(
        [links[links["wave"] < 3].assign(value=1), scrambled, third.assign(wave=4, value=1)]
    ).to_csv(school / "synthetic-links.csv", index=False)
    pd.concat([pupils, pupils[pupils["wave"] == 3].assign(wave=4, sex="boy")]).to_csv(
        school / "synthetic-pupils.csv", index=False
    )
    result = cli("backtest", school, "--wave", 3, "--out", "scrambled", *SIMPLE)
    assert "Did the forecast come true? (synthetic data)" in result.stdout
    for name in ("estimates", "settling", "forecast", "link_chances", "backtest"):
        same = pd.read_csv(f"true/{name}.csv").equals(pd.read_csv(f"scrambled/{name}.csv"))
        assert same == (name != "backtest"), name


def test_the_bundled_school_is_forecast_with_its_roster_and_no_id_in_the_report(cli):
    result = cli("forecast", "secondary-school", "--roster", "synthetic-roster.csv", *SIMPLE)
    assert result.exit_code == 0, result.stderr
    out = Path("out/secondary-school-forecast")
    chances, table = pd.read_csv(out / "link_chances.csv"), pd.read_csv(out / "forecast.csv")
    assert list(table) == ["group", "measure", "mean", "sd", "q2.5", "q97.5"]
    sizes = pd.read_csv(bundled_studies()["secondary-school"].with_name("synthetic-roster.csv"))[
        "group"
    ].value_counts()
    assert chances["group"].value_counts().to_dict() == (sizes * (sizes - 1)).to_dict()
    densities = table.query("measure == 'density'").set_index("group")["mean"]
    assert chances.groupby("group")["chance"].mean().to_dict() == pytest.approx(
        densities.drop("all").to_dict(), abs=0.003
    )
    assert "p501" in set(chances["source"]) and "p501" not in (out / "report.html").read_text(
        "utf-8"
    )


def test_the_correction_learns_who_stays_popular():
    rng, data = np.random.default_rng(0), random_population([20] * 12)
    layout = data.layout
    truth = rng.choice([0.05, 0.5], layout.agents)[layout.receiver] * layout.off_diagonal
    data = data.with_waves(rng.random((3, layout.cells)) < truth)
    game = an.Game(utility=an.Utility(direct=["const"]))
    posterior = an.estimate(data.before(2), game, method="moments", simulations=40)
    plain, learnt = (
        an.backtest(data, game, own, replicates=100).forecast.chances
        for own in (posterior.draws, posterior)
    )
    assert np.mean((learnt - truth) ** 2) < np.mean((plain - truth) ** 2) / 3
    assert layout.sum_by_group(learnt) == pytest.approx(layout.sum_by_group(plain), rel=0.1)


def test_what_cannot_be_backtested_is_refused():
    data = played([8] * 4, 3)
    posterior = an.estimate(data, GAME, method="moments", simulations=20)
    for arguments, wave, message in [
        ([posterior], None, "fitted on wave 3, which the backtest must not see"),
        ([], 1, "wave 1 is the first"),
        ([], 2, "Before wave 2.*the data have one"),
        ([], 7, "no wave '7'"),
    ]:
        with pytest.raises(an.InputError, match=message):
            an.backtest(data, GAME, *arguments, wave=wave)
