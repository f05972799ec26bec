"""Contrasts, the shuffles that regroupings are read against, and subgroups."""

import numpy as np
import pandas as pd
import pytest
from helpers import random_population

import abm_network as an

EXPECTED = "expected_q2.5", "expected_q97.5", "mc_error"

MODEL = """
[model]
direct = ["const", "same(sex)"]
rounds = 0

[parameters]
"direct.const" = -2.0
"direct.same(sex)" = 1.0

[simulate]
replicates = 20
settle = false
"""
TRACK = {"name": "tracking", "kind": "track", "by": "age", "within": ["school"]}
DATA = random_population([9, 9, 9, 9])


@pytest.fixture
def run(tmp_path):
    (tmp_path / "study.toml").write_text(an.write_tables(DATA, tmp_path) + MODEL)
    return lambda *policies: an.run_study(
        tmp_path, tmp_path / "out", settings={"policies": list(policies)}
    )


def test_contrasts_are_paired_differences_of_every_two_policies(run, tmp_path):
    results = run(TRACK).results
    assert results.policies == ["base", "tracking", "shuffle"]
    table = pd.read_csv(tmp_path / "out/contrasts.csv", index_col=[0, 1, 2])
    assert [
        *table.index.names,
        *table,
    ] == ["policy", "against", "measure", "mean", "sd", "q2.5", "q97.5", "prob_positive", *EXPECTED]
    assert len(table) == 6 * len(results.measures)
    last = results.dataset["density"].isel(round=-1)
    gaps = (last.sel(policy="tracking") - last.sel(policy="shuffle")).to_numpy()
    assert list(table.loc["tracking", "shuffle", "density"])[:5] == pytest.approx(
        [gaps.mean(), gaps.std(ddof=1), *np.quantile(gaps, [0.025, 0.975]), (gaps > 0).mean()]
    )
    assert an.load_results(tmp_path / "out/results.nc").placebos == {"tracking": "shuffle"}


@pytest.mark.parametrize(
    ("within", "placebo"), [(["School"], "shuffle"), ([], "shuffle for tracking")]
)
def test_a_studys_own_shuffle_serves_only_if_it_is_of_the_same_pupils(run, within, placebo):
    results = run(TRACK, {"kind": "shuffle", "within": within}, {"kind": "random-links"}).results
    assert results.placebos == {"tracking": placebo}


def test_another_regrouping_is_read_against_the_same_moves_by_random_pupils(run):
    found = run({"kind": "split", "by": "sex"})
    assert found.results.placebos == {"split": "shuffle for split"}
    simulation = found.study.simulation(found.parameters)
    simulation.compare_fairly()
    real, placebo = (
        simulation.runs.scenario(name, 0).data for name in ("split", "shuffle for split")
    )
    assert (
        real.agents["group"].value_counts().to_dict()
        == placebo.agents["group"].value_counts().to_dict()
    )
    assert placebo.agents.groupby("group")["sex"].nunique().max() == 2


def test_subgroups_match_counts_by_hand(run):
    table = run({"kind": "split", "by": "sex"}).subgroups.set_index(
        ["policy", "against", "subgroup", "measure"]
    )
    girls, links = DATA.has_level("sex", "girl"), DATA.links[0] > 0
    same = girls[DATA.layout.sender] == girls[DATA.layout.receiver]
    before, after = (np.bincount(DATA.layout.sender, own)[girls] for own in (links, links & same))
    worth = np.logaddexp(0, -2) * (1 + np.exp(2))  # of a link between the sexes
    own = table.sort_index().loc["split", "base"]
    assert list(own.loc[("sex = girl", "isolates"), ["level", "mean"]]) == pytest.approx(
        [(before == 0).mean(), (after == 0).mean() - (before == 0).mean()]
    )
    assert own["mean"]["sex = girl", "welfare_with_shocks"] == pytest.approx(
        worth * (after - before).mean()
    )
    assert own["level"]["pupils of the same sex", "alike"] == pytest.approx(same[links].mean())
