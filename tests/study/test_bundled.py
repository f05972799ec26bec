"""The bundled studies and scripts run, shortened where they are long."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import abm_network as an
from abm_network.study.bundled import bundled_studies

ROOT = Path(__file__).parents[2]
FEW = {"simulate.replicates": 4}


def means(found):
    return found.results.outcomes().set_index(["policy", "measure"])["mean"]


@pytest.mark.parametrize("name", bundled_studies())
def test_every_bundled_study_passes_its_check(name, request):
    if "ABM_NETWORK_DATA" in bundled_studies()[name].read_text("utf-8"):
        request.getfixturevalue("real_data")
    study = an.load_study(name)
    assert study.check().estimation or study.simulates


@pytest.mark.long
def test_the_new_term_runs_compiled_and_is_estimated():
    found = an.run_study(
        "new-term",
        settings={"estimate.draws": 100, "estimate.chains": 2, "fit.replicates": 0, **FEW},
    )
    row = found.posterior.summary().loc["cycles.const"]
    assert found.study.game.mesa_reason is None
    assert abs(row["mean"]) < 3 * row["sd"] < 1
    assert means(found)["a taste for cycles", "cycles"] > means(found)["base", "cycles"]


def test_the_own_matcher_favours_neighbours():
    study = an.load_study("own-matcher")
    model = an.NetworkModel(
        study.data, study.game, study.parameters, seed=0, start=0 * study.data.matrix()
    )
    chances = model.matcher.chances(model)
    assert chances[0, 1] / chances[0, 2] == pytest.approx(np.exp(2))
    assert an.check_matcher(study.game.matcher, study.data) == []
    assert an.run_study("own-matcher", settings=FEW).results.policies == [
        "base",
        "uniform-meetings",
    ]


def test_the_own_agent_keeps_its_cap_and_spreads_its_habit():
    found = an.run_study("own-agent", settings=FEW)
    assert found.results.dataset["density"].max() <= 3 / 11
    assert means(found)["base", "mean(reads, yes)"] > 2 / 12


def test_two_classes_follow_their_own_rules():
    study = an.load_study("two-classes")
    links = an.play(study.data, study.game, study.parameters, rounds=1500).links
    assert links[0::2].sum() > 1.3 * links[1::2].sum()
    assert "apart" in an.run_study("two-classes", settings=FEW).results.policies


def test_the_recife_counterfactuals_order_as_published():
    table = means(
        an.run_study("recife", settings={**FEW, "simulate.snapshots": 1, "simulate.split": False})
    )
    assert (
        table["tracking", "density"]
        < table["base", "density"]
        < table["uniform-meetings", "density"]
    )
    assert table["random-links", "welfare"] < table["base", "welfare"]


def test_boucher_is_estimated_and_then_simulated_at_a_given_scale(cli):
    settings = {
        "data.population": {"name": "boucher", "groups": 30},
        "simulate.replicates": 3,
        "policies": [{"kind": "shuffle"}],
    }
    with pytest.raises(an.InputError, match="sets the first one's size"):
        an.run_study("boucher", settings=settings)
    table = means(
        an.run_study(
            "boucher", "out", settings={**settings, "parameters": {"distance.absdiff(x)": 2}}
        )
    )
    assert table["base", "density"] == pytest.approx(table["observed", "density"], rel=0.02)


@pytest.mark.parametrize("name", ["baerveldt", "knecht-class"])
@pytest.mark.long
def test_the_real_panels_run_from_the_files_as_distributed(real_data, name):
    """.ci/run takes these to convergence. Here they run just long enough to show reciprocity."""
    short = {
        "estimate.draws": 30,
        "estimate.warmup": 30,
        "estimate.chains": 2,
        "fit.replicates": 5,
        **FEW,
    }
    found = an.run_study(name, settings=short)
    assert found.posterior.summary()["q2.5"]["mutual.const"] > 0.5
    assert means(found)["observed", "density"] == pytest.approx(
        {"baerveldt": 335 / 5628, "knecht-class": 119 / 600}[name]
    )


@pytest.mark.long
def test_exchange_converges_on_the_first_knecht_wave(real_data):
    found = an.run_study("knecht-first-wave", settings={"fit.replicates": 0, "estimate.thin": 4})
    assert found.posterior.summary()["r_hat"].max() < 1.05
    assert "One wave cannot tell" in found.headline()[0]


@pytest.mark.parametrize(
    ("script", "arguments", "wanted"),
    [
        ("calibration", "--sets 2 --classrooms 2 --simulations 1500", "local ep-abc"),
        (
            "published_design",
            "--classrooms 2 --simulations 4000 --draws 10",
            "intervals holding the truth",
        ),
        ("calibration_standard", "--sets 1 --scale 0.3 --methods path", "path: coverage"),
        (
            "calibration_surveys",
            "--sets 1 --classes 3 --draws 20 --clean 50 --kinds nomination_limit",
            "False alarms: 0 in 50",
        ),
        ("secondary_school", "", "synthetic links"),
        ("mele_table5", "--draws 20 --warmup 20", "R = 5000"),
        ("boucher_monte_carlo", "--replications 1 --groups 20", "se_sandwich"),
        ("mele_busing", "--replicates 2", "300,000 rounds"),
    ],
)
@pytest.mark.long
def test_the_evidence_scripts_run(script, arguments, wanted, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, *arguments.split()])
    runpy.run_path(ROOT / "estimation" / f"{script}.py", run_name="__main__")
    assert wanted in capsys.readouterr().out


@pytest.mark.long
def test_busing_is_set_beside_the_observed_school_and_a_school_without_links_beside_none(tmp_path):
    short = {"simulate.replicates": 2, "simulate.sweeps": 1}
    observed = an.run_study("busing", tmp_path, settings=short).results.exceedance()["observed"]
    assert observed.iloc[0] == pytest.approx(355 / 150 / 149)
    assert "Simulated segregation under each" in (tmp_path / "report.html").read_text("utf-8")
    assert an.run_study("swap", settings=short | {"policies": []}).results.exceedance().empty
