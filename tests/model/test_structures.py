"""Structures and steps of a user's own, against pairs that are each a chain of two states."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    FALSE_ALARM,
    Z_LIMIT,
    Cycles,
    notices_of,
    random_population,
    study_file,
    viewed_panels,
)
from scipy import stats
from scipy.special import expit

import abm_network as an
from abm_network.model.terms.base import feature_lists
from abm_network.study.viewing import group_in_view
from abm_network.viz.live.model import LiveModel, LiveRun, playing

TERMS = """
import abm_network as an


class Holidays(an.Step):
    def __init__(self, fading):
        self.fading = fading

    def between(self, start):
        for links in start.matrices:
            links[start.rng.random(links.shape) < self.fading] = 0


class Terms(an.Structure):
    def __init__(self, fading=0.5):
        self.fading = fading

    def lists(self, outline):
        return {"direct": ["const"]}

    def priors(self, game, data):
        return {"direct.const": (1.0, 0.01)}

    def method(self, waves):
        return "moments"

    def steps(self):
        return [Holidays(self.fading)]
"""
STUDY = """
[model]
structure = { class = "terms.py:Terms", fading = 0.8 }
[parameters]
"direct.const" = 1.0
log_rate = -1.0
[simulate]
periods = 3
replicates = 200
measures = ["density"]
"""
DATA = random_population([8, 8])
START = (DATA.links > 0).sum() / 112
VALUES = {"direct.const": 1.0, "log_rate": -1.0}


def after_period(chance, wanted=expit(1.0), rate=np.exp(-1)):  # noqa: B008
    return wanted + (chance - wanted) * np.exp(-rate)


def assert_mean(values, wanted):
    assert abs(np.mean(values) - wanted) < Z_LIMIT * stats.sem(values)


def with_step(step, **settings):
    class Stepped(an.Structure):
        def steps(self):
            return [step]

    return an.Game(utility=an.Utility(direct=["const"], structure=Stepped()), **settings)


def ends(game, values=VALUES, measure="density", **keys):
    results = an.simulate(DATA, game, values, measures=[measure], **{"replicates": 200, **keys})
    return results.dataset[measure][0, :, -1].to_numpy()


@pytest.fixture
def study(tmp_path):
    (tmp_path / "terms.py").write_text(TERMS)
    return study_file(tmp_path, DATA, STUDY)


def test_a_structure_in_one_file_takes_its_step_in_run_forecast_and_view(study, cli):
    exact = after_period(0.2 * after_period(0.2 * after_period(START)))
    assert_mean(an.run_study(study).results.dataset["density"][0, :, -1], exact)
    row = an.forecast_study(study).forecast.pooled.set_index("measure").loc["density"]
    assert abs(row["mean"] - exact) < Z_LIMIT * row["sd"] / np.sqrt(200)

    assert cli("view", study, "--out", "view.html").exit_code == 0
    page = (study.parent / "view.html").read_text("utf-8")
    (panel,) = viewed_panels(page)
    new_periods = [k for k, words in enumerate(panel["told"], 1) if words.startswith("Period")]
    assert len(new_periods) == 2
    density = dict(zip(panel["measuredAt"], panel["values"][0], strict=True))
    for frame in new_periods:
        assert density[frame] < 0.6 * density[max(at for at in density if at < frame)]


def test_a_structure_gives_the_estimator_and_the_priors(study):
    game = an.load_study(study).game
    data = an.add_wave(random_population([8] * 3), game, VALUES | {"direct.const": 0.0}, seed=1)
    posterior = an.estimate(data, game, simulations=100)
    assert posterior.method == "moments"
    assert posterior.summary()["mean"]["direct.const"] == pytest.approx(1, abs=0.05)
    by_path = an.estimate(data, game, method="path", chains=1, draws=20, warmup=20)
    assert by_path.summary(extended=True)["prior_sd"]["direct.const"] == 0.01
    asked = an.estimate(data, game, simulations=100, priors={"direct.const": {"sd": 3}})
    assert asked.summary()["sd"]["direct.const"] > 0.1


def test_the_viewers_end_states_have_the_law_of_a_run_with_memory(tmp_path):
    data, kept, formed, meets = (
        random_population([4], seed=3),
        expit(1.5),
        expit(-1),
        1 - np.exp(-1),
    )
    path = study_file(
        tmp_path,
        data,
        '[model]\ndirect = ["const", "was_linked"]\n[simulate]\nperiods = 3\nreplicates = 400\n'
        '[parameters]\n"direct.const" = -1\n"direct.was_linked" = 2.5\nlog_rate = 0\n',
    )
    linked = (data.links[0] > 0)[data.layout.off_diagonal] * 1.0
    for _ in range(3):
        linked = linked * (1 - meets * (1 - kept)) + (1 - linked) * meets * formed
    law = np.ones(1)
    for chance in linked:
        law = np.convolve(law, [1 - chance, chance])

    shown, viewed = group_in_view(an.load_study(path), None, None, None, None, False), []
    for seed in range(400):
        shown.simulation.runs.seed = seed
        for stretch in shown.stretches("base", shown.group, shown.values("base")):
            for _ in range(stretch.rounds):
                stretch.model.step()
        viewed.append(stretch.model.links.sum())
    run = an.run_study(path).results.dataset["density"][0, :, -1].to_numpy() * 12
    bins = [0, 4, 5, 6, 7, 8, 13]
    for counts in (viewed, run.round()):
        expected = 400 * np.add.reduceat(law, bins[:-1])
        assert stats.chisquare(np.histogram(counts, bins)[0], expected).pvalue > FALSE_ALARM


class Empty(an.Step):
    def between(self, start):
        start.data = start.data.with_covariates({"age": start.data.agents["age"] + 1})
        for links in start.matrices:
            links[:] = 0


def test_the_live_app_takes_the_steps_between_its_periods():
    game, values = with_step(Empty(), rounds=5), {"direct.const": 9.0}
    run = LiveRun(playing(DATA, game, values, "g0", 0), DATA.only("g0"), ["density"], "")
    live = LiveModel(run, values)
    for _ in range(6):
        live.step()
    assert (live.period, live.round, live.history[-1]["density"]) == (2, 5, 0)
    assert live.history[-2]["density"] > 0
    assert live.now.members[0].age == DATA.agents["age"][0] + 1


def test_measures_see_the_covariates_that_a_step_changes():
    means = ends(with_step(Empty()), measure="mean(age)", periods=3, replicates=2)
    assert means == pytest.approx(DATA.agents["age"].mean() + 2)


class Keener(an.Step):
    def before(self, start):
        start.parameters["direct.const"] += 1.5


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_a_steps_change_to_a_parameter_lasts_for_its_own_period(engine):
    values = VALUES | {"direct.const": -0.5}
    densities = ends(with_step(Keener()), values, periods=2, engine=engine)
    assert_mean(densities, after_period(after_period(START)))


@pytest.mark.parametrize("options", [{"method": "moments"}, {"method": "abc", "simulations": 1500}])
@pytest.mark.long
def test_an_estimator_that_simulates_takes_a_step_before_each_period(options):
    game = with_step(Keener(), rounds=150)
    empty = random_population([8] * 6, density=0)
    data = an.add_wave(empty, game, {"direct.const": -2.0}, seed=1)
    exact = an.estimate(data, game.replace(utility=an.Utility(direct=["const"])), method="moments")
    if options["method"] == "abc":
        options |= {"statistics": ["density"], "acceptance": 0.05}
    fit = an.estimate(data, game, **options).summary().loc["direct.const"]
    assert fit["mean"] + 1.5 == pytest.approx(exact.draws["direct.const"].mean(), abs=fit["sd"] / 2)


def test_a_model_that_plays_rounds_alone_says_which_steps_it_leaves_out():
    assert "leaves out the step Keener" in notices_of(
        an.NetworkModel, DATA, with_step(Keener()), VALUES
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda start: start.matrices[0].fill(1), "Wrong.before must leave .* 0 on the diagonal"),
        (lambda start: start.parameters.update(rate=1), "Wrong.before added or removed rate"),
        (lambda start: start.parameters.update(log_rate=np.nan), "not a finite number"),
        (lambda start: setattr(start, "data", start.data.only("g0")), "the same agents"),
    ],
)
def test_a_steps_mistake_is_named(mistake, message):
    class Wrong(an.Step):
        def before(self, start):
            mistake(start)

    with pytest.raises(an.InputError, match=message):
        ends(with_step(Wrong()), replicates=1)


def test_a_structure_has_terms_of_its_own_and_gives_way_to_lists_by_hand():
    class Cyclic(an.Structure):
        terms, extended, vary = {"cycles": Cycles}, ["direct"], ["direct.const"]

        def lists(self, outline):
            return {"direct": ["const"], "mutual": ["const"], "cycles": ["const"]}

    game = an.Game(utility=an.Utility(structure=Cyclic(), direct=["same(sex)"], mutual=[]))
    assert game.required_parameters() == (
        *("direct.same(sex)", "direct.const", "cycles.const"),
        *("log_rate", "sd.direct.const"),
    )


@pytest.mark.parametrize("setting", [None, "class"])
@pytest.mark.long
def test_the_school_models_features_are_the_same_model_when_listed_by_hand(setting):
    name = "year-group" if setting else "secondary-school"
    data = an.load_study(name).survey.at_waves(-1)
    data = (
        data.select(data.agents["class"].isin(data.agents["class"].unique()[:2]))
        if setting
        else data.only(None)
    )
    utility = an.Utility(structure="school", direct=["const", "same(sex)"])
    named = an.Game(utility=utility, setting=setting)
    lists = feature_lists(named.effects)
    by_hand = an.Game(
        matcher=an.LogLinearMatcher(lists.pop("meeting", [])),
        utility=an.Utility(**lists),
        vary=["direct.const"],
        setting=setting,
    )
    tables = []
    for game in (named, by_hand):
        fit = an.estimate(data, game, simulations=60)
        tables.append((fit.summary(), an.forecast(data, game, fit, periods=2, replicates=10).table))
    for first, second in zip(*tables, strict=True):
        pd.testing.assert_frame_equal(first, second)
