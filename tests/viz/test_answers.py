"""What the report says first, and that its words match its numbers."""

import re

import numpy as np
import pytest
from helpers import random_population

import abm_network as an
from abm_network.measures.catalogue import _FORMS
from abm_network.synthetic.populations import RECIFE_GAME, RECIFE_TRUTH
from abm_network.viz.report.answers import answers
from abm_network.viz.report.glossary import explain_measure, explain_parameter


@pytest.fixture(scope="module")
def default(tmp_path_factory):
    folder = tmp_path_factory.mktemp("default")
    settings = {"simulate.replicates": 40, "simulate.split": False}
    return an.run_study("tracking", folder, settings=settings), folder


@pytest.mark.long
def test_the_default_studys_intervals_hold_the_true_factors(default):
    found = default[0].formation.table.query("part != 'observed'")
    true = an.formation(default[0].data, RECIFE_GAME, RECIFE_TRUTH).table["mean"][found.index]
    assert list(true[:4]) == pytest.approx([1.645, 2.421, 1.209, 4.815], abs=0.001)
    assert true.between(found["q2.5"], found["q97.5"]).all()


@pytest.mark.long
def test_the_verdicts_follow_the_contrasts(default):
    found = default[0]
    tracking, uniform, coin = answers(found)["Would each policy help?"]
    assert "better for friendships than a random shuffle" in tracking.verdict
    assert "not clearly better or worse" in uniform.verdict
    assert "is worse for friendships" in coin.verdict
    last = found.results.dataset["welfare_with_shocks"].isel(round=-1).mean("replicate")
    share = float(last.sel(policy="tracking") / last.sel(policy="shuffle") - 1)
    assert f"change by {share:+.0%} (" in tracking.text
    assert "untested" in answers(found)["Can this be trusted?"][0].verdict


@pytest.mark.long
def test_the_first_screen_answers_the_title_and_a_phone_needs_no_sideways_scroll(default, tab):
    tab.page.goto((default[1] / "report.html").as_uri())
    box = tab.page.locator(".answers").bounding_box()
    assert box["y"] + box["height"] < 768
    assert "from how often they meet" in tab.page.inner_text(".answers")
    tab.page.set_viewport_size({"width": 360, "height": 740})
    assert tab.page.evaluate("document.documentElement.scrollWidth") == 360
    assert max(tab.page.eval_on_selector_all("img", "all => all.map(i => i.width)")) <= 360
    assert not re.search(r"`|(\b[\d.]+%?), not \1(?![\d.%])", tab.page.inner_text("main"))


@pytest.mark.long
def test_random_links_do_not_flatten_the_other_policies(default):
    results = default[0].results
    panel = an.plot_differences(results).axes[0]
    worth = results.differences().query("measure == 'welfare_with_shocks'").set_index("policy")
    coin = worth["mean"].abs().idxmax()
    low, high = panel.get_xlim()
    assert worth.drop(coin)[["q2.5", "q97.5"]].stack().between(low, high).all()
    assert worth["mean"][coin] < low
    assert [text.get_text() for text in panel.texts] == [f"← {worth['mean'][coin]:+,.4g}"]


def test_a_backtest_beside_a_run_is_reported_and_resumes_nothing_of_the_run(small_study):
    study = an.load_study(small_study)
    three = an.add_wave(study.data, study.game, dict.fromkeys(study.game.parameter_names, -0.3))
    an.write_tables(three, small_study.parent)
    settings = {"data.waves": [1, 2, 3], "fit.backtest": True}
    found, alone = (
        an.run_study(small_study, settings=settings),
        an.backtest_study(small_study, settings=settings),
    )
    assert found.trial.groups["observed"].equals(alone.backtest.groups["observed"])
    assert "Tried on wave 3" in answers(found)["Can this be trusted?"][0].text


def test_every_measure_is_explained_and_coefficients_are_in_everyday_units():
    assert all(explain_measure(f"{name}(same(x))") for name in _FORMS if name != "welfare_parts")
    data = random_population([3]).with_covariates({"age": [10.0, 12.0, 16.0]})
    game = an.Game(
        matcher=an.LogLinearMatcher(["absdiff(age)"]),
        utility=an.Utility(direct=["const"], mutual=["const"]),
    )
    assert "meet 0.5 times as often" in explain_parameter(
        "meeting.absdiff(age)", -np.log(2) / 4, game, data
    )
    assert "25 meetings in 100" in explain_parameter("direct.const", -np.log(3), game, data)
    assert "3 times as high if it would be returned" in explain_parameter(
        "mutual.const", np.log(3), game, data
    )
