"""Policies, forecasts, plans, tables and pages under actor-oriented choice."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT, district_pupils, random_population, study_file
from playwright.sync_api import expect

import abm_network as an


class Drinker(an.BehaviourAgent, siena=["linear", "avSim"]):
    trait, low, high = "z", 1, 3


EFFECTS = ["density", "recip", "sameX(team)", "simX(z)"]
GAME = an.Game(choice="actor", utility=an.Utility(siena=EFFECTS), agent=Drinker)
TRUTH = dict(zip(GAME.required_parameters(), [-1.5, 1.5, 0.8, 1, 0.1, 3, 1.2, 0.2], strict=True))
STUDY = """
[model]
choice = "actor"
siena = ["density", "recip", "sameX(team)", "simX(z)"]
agent = { class = "behaviour", trait = "z", low = 1, high = 3, siena = ["linear", "avSim"] }
[estimate]
[fit]
replicates = 50
[simulate]
replicates = 30
split = ["team"]
measures = ["freeman(team)", "mean(z)", "moran(z)"]
[[policies]]
name = "mixing"
kind = "mix"
by = "team"
"""


@pytest.fixture(scope="module")
def data():
    pupils = district_pupils(size=20).assign(z=np.arange(80) // 2 % 3 + 1)
    survey = an.read_data(agents=pupils, synthetic=True)
    survey = an.add_wave(survey, GAME, TRUTH).at_waves(1)
    for seed in (1, 2):
        survey = an.add_wave(survey, GAME, TRUTH, seed=seed)
    return survey


def test_a_forecast_has_the_chances_of_the_exact_law():
    game = an.Game(choice="actor", utility=an.Utility(siena=["density", "recip"]))
    data, values = random_population([3], density=0.4), {"siena.density": -1, "siena.recip": 2}
    exact = an.ExactLaw(data, game, values)
    alone = exact.after_poisson(3 * np.e) @ ~exact.networks.any(axis=2)
    made = an.forecast(data, game, values | {"log_rate": 1}, replicates=4000)
    assert np.abs(made.agent_chances["isolates"] - alone).max() < Z_LIMIT * 0.5 / 4000**0.5


def test_policies_move_what_they_should(data):
    policies = {
        "blind": an.Blind(to="team", part="both"),
        "contact": an.Contact(pairs="differs(team)", factor=5),
        "split": an.Split(by="team"),
        "coin": an.RandomLinks(),
        "sober": an.SetParameters(add={"behaviour.siena.linear": -2}),
        "nothing": an.Chain([an.UniformMeetings(), an.Contact(pairs="same(sex)", factor=1)]),
    }
    measures = ["freeman(team)", "mean(z)", "density"]
    results = an.simulate(
        data,
        pickle.loads(pickle.dumps(GAME)),
        TRUTH,
        policies=policies,
        measures=measures,
        replicates=40,
    )
    ends = results.dataset.isel(round=-1).mean("replicate").to_pandas()
    gains = ends - ends.loc["base"]
    assert gains.loc["blind", "freeman(team)"] < -0.1
    assert gains.loc["contact", "freeman(team)"] < -0.03
    # By chance alone, each link is reversed in one of its sender's 20 turns.
    first = results.dataset["density"].sel(policy="coin").isel(round=0).mean().item()
    expected = 0.5 + (first - 0.5) * np.exp(-2 * np.exp(TRUTH["log_rate"]) / 20)
    assert ends.loc["coin", "density"] == pytest.approx(expected, abs=0.006)
    assert gains.loc["sober", "mean(z)"] < -0.3
    assert gains.loc["nothing", measures].abs().max() < 1e-9


def test_new_classmates_settle_so_that_a_shuffle_keeps_the_number_of_friends(data):
    effects = ["density", "recip", "endow(recip)", "outPopSqrt", "outRate", "sameX(team)"]
    game = an.Game(choice="actor", utility=an.Utility(siena=effects))
    values = {name: TRUTH.get(name, 0.0) for name in game.required_parameters()}

    def loss(settle):
        keys = {"measures": ["density"], "replicates": 30, "settle": settle}
        results = an.simulate(data, game, values, policies={"shuffle": an.Shuffle()}, **keys)
        base, shuffled = results.dataset["density"].isel(round=-1).mean("replicate").to_numpy()
        return 1 - shuffled / base

    assert abs(loss(True)) < loss(False) / 2


@pytest.mark.long
def test_a_backtest_and_a_plan_run_from_the_truth(data):
    scores = an.backtest(data, GAME, TRUTH, replicates=100)
    assert ") beat 'nothing changes'" in " ".join(scores.sentences())
    planned = an.plan(data, GAME, TRUTH, within="school", minimize="unreturned", replicates=50)
    assert sorted(planned.table["id"]) == sorted(data.agents["id"])


@pytest.mark.long
def test_a_study_runs_whole_and_stands_beside_the_pair_game(data, cli, tmp_path):
    study = study_file(tmp_path, data, STUDY)
    assert "siena.simX(z)" in cli("check", study).stdout
    result = cli("run", study, "--out", "actors")
    assert result.exit_code == 0, result.stderr
    assert "Selection or influence?" in result.stdout
    fit = an.load_posterior("actors/posterior.nc").summary()
    effects = pd.Series(TRUTH).filter(like="siena")
    assert np.all(
        abs(fit["mean"] - effects).dropna() < Z_LIMIT * fit["sd"][effects.index].sort_index()
    )
    assert "moran(z)" in (tmp_path / "actors/fit.csv").read_text()
    parts = pd.read_csv("actors/influence.csv", index_col="part")["mean"]
    assert parts[["selection", "influence"]].min() > 0
    pairs = "--set", 'model.choice="pair"', "--set", 'estimate.method="moments"'
    assert cli("run", study, "--out", "pairs", *pairs).exit_code == 0
    table = cli("table", "actors", "pairs").stdout
    for words in ("Network", "Behaviour (z)", "Overall convergence ratio", "actor", "pair"):
        assert words in table
    rate = np.exp(fit.loc["log_rate.1[n0]", "mean"])
    assert f"{rate:.2f}" in next(row for row in table.splitlines() if "period 1, group n0" in row)


def test_the_viewer_shows_a_turns_options_with_their_chances_and_reasons(data, tab, tmp_path):
    model, twin = (an.NetworkModel(data, GAME, TRUTH, seed=3) for _ in range(2))
    an.view(model, rounds=40).save(tmp_path / "view.html")
    tab.page.goto((tmp_path / "view.html").as_uri())
    card, kinds = tab.page.locator("#meeting-0"), set()
    for _ in range(15):
        twin.step()
        turn = twin.last_meeting
        tab.page.click("#forward")
        (taken,) = (option for option in turn.options if option.is_taken)
        expect(card.locator(".who")).to_contain_text(twin.members[turn.i].id)
        shown = card.locator(".option.taken .number").inner_text()
        assert float(shown.rstrip("%")) == pytest.approx(100 * taken.chance, abs=0.51)
        if taken.step:
            kinds.add(turn.variable)
            words = "density" if turn.variable is None else "linear"
            expect(card.locator(".option.taken .reasons")).to_contain_text(words)
            staying = next(option for option in turn.options if not option.step)
            assert sum(taken.gains.values()) == pytest.approx(np.log(taken.chance / staying.chance))
    assert kinds == {None, "z"}
