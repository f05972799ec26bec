"""What a setting does, against closed forms, the exact law and known truths."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT, assert_follows, random_population
from scipy import special

import abm_network as an
from abm_network.inference.estimation import make_estimator
from abm_network.inference.methods.reference.estimator import RECENS
from abm_network.model.features import Feature
from abm_network.model.parameters import for_period
from abm_network.periods.horizon import Horizon
from abm_network.policies.base import Scenario
from abm_network.runtime import stages
from abm_network.runtime.execution import working

OPPORTUNITY, DRIFT = "meeting.unlinked * same(class)", "direct.was_linked * parted"
PLAIN = an.Game(
    matcher=an.LogLinearMatcher(["unlinked * same(class)"]),
    utility=an.Utility(direct=["const"]),
    setting="class",
)
SCHOOL = an.Game(
    utility=an.Utility(direct=["const", "same(sex)"], structure="school"), setting="class"
)
TRUTH = for_period(pd.read_csv(RECENS, comment="#").mean().to_dict(), -1) | {
    OPPORTUNITY: 2,
    DRIFT: -2,
}


def in_classes(sizes, classes, **keys):
    data = random_population(sizes, **keys)
    return data.with_covariates({"class": np.resize(list(classes), sum(sizes))})


def two_surveys(game, values, data, seed):
    """A first wave as played, and a second after the classes were dealt anew."""
    first = an.add_wave(data, game, values, seed=seed).at_waves(1)
    agents = first.agents[["id", "group", "sex", "class"]]
    dealt = agents.groupby("group")["class"].transform(np.random.default_rng(seed).permutation)
    later = agents.assign(**{"class": dealt})
    played = an.forecast(first, game, values, roster=later, replicates=1, seed=seed)
    edges = [edge for group in first.groups for edge in first.to_networkx(group).edges]
    links = [pd.DataFrame(edges, columns=["source", "target"])]
    links.append(played.link_chances.query("chance > 0.5")[["source", "target"]])
    return an.read_data(
        agents=pd.concat([agents.assign(wave=1), later.assign(wave=2)]), links=links
    )


def test_in_the_long_run_a_class_multiplies_the_odds_of_a_link_before_and_after_a_regrouping():
    data, runs, weight = in_classes([60], "AABBCC"), 100, 4
    results = an.simulate(
        data,
        PLAIN,
        {"direct.const": -2, OPPORTUNITY: np.log(weight)},
        policies={"tracked": an.Track(by="age")},
        measures=["density", "within(class, density)"],
        rounds="stationary",
        replicates=runs,
    )
    ends = results.dataset.isel(round=-1)
    inside = ends["within(class, density)"]
    across = (59 * ends["density"] - 19 * inside) / 40
    for found, odds in ((inside, weight * np.exp(-2)), (across, np.exp(-2))):
        errors = (found.mean("replicate") - odds / (1 + odds)) / found.std("replicate") * runs**0.5
        assert len(errors) == 2
        assert (abs(errors) < Z_LIMIT).all()


@pytest.mark.parametrize("school_meetings", [False, True])
@pytest.mark.long
def test_a_forecast_in_new_classes_follows_the_exact_law_from_the_old_links(school_meetings):
    game = PLAIN.replace(utility=an.Utility(direct=["const"], mutual=["const"]), rounds=8)
    game = game.replace(matcher=SCHOOL.matcher) if school_meetings else game
    values = {OPPORTUNITY: 1.5, "direct.const": -0.5, "mutual.const": 1.0}
    data, moved = in_classes([3], "AAB", density=0.6), list("ABB")
    assert data.matrix()[0, 1] or data.matrix()[1, 0]  # a link that the regrouping parts
    exact = an.ExactLaw(data.with_covariates({"class": moved}), game, values)

    class Networks(an.Measure):
        def count(self, links, agents):
            return links.ravel() @ 2 ** np.arange(9)

    roster = pd.DataFrame({"id": data.agents["id"], "new_group": moved})
    keys = {"measures": [Networks()], "replicates": 3000, "snapshots": 1}
    results = an.simulate(data, game, values, policies={"moved": an.Assign(table=roster)}, **keys)
    numbers = results.dataset["Networks"].sel(policy="moved").isel(round=-1).to_numpy().astype(int)
    assert_follows((numbers[:, None] >> np.arange(9)) & 1, exact.after(8), exact)
    chances = an.forecast(data, game, values, roster=roster, replicates=3000).chances
    assert (
        np.abs(chances - exact.after(8) @ exact.networks.reshape(-1, 9)).max()
        < Z_LIMIT * 0.5 / 3000**0.5
    )


@pytest.mark.parametrize(("classes", "inside", "outside"), [("AB", 1, 1 / 5), ("ABCDEFGH", 5, 1)])
def test_in_the_school_model_strangers_meet_by_the_setting_and_friends_keep_their_rate(
    classes, inside, outside
):
    data = SCHOOL.prepare(in_classes([24], classes, density=0.1))
    values = TRUTH | {OPPORTUNITY: np.log(5)}
    model = an.NetworkModel(data, SCHOOL, {k: values[k] for k in SCHOOL.parameter_names})
    same = data.covariate("class")[:, None] == data.covariate("class")
    usual = np.where(same, inside, outside) * (1 - np.eye(24))
    weights = np.where(data.matrix() | data.matrix().T, 1, usual)
    assert np.allclose(model.matcher.chances(model), weights / weights.sum())
    rounds = Horizon.of(SCHOOL, data).expected_rounds(values, data)
    assert rounds == pytest.approx(np.exp(values["log_rate"]) * usual.sum())


def test_the_past_is_read_by_class():
    data = SCHOOL.prepare(in_classes([30], "AAABBB", density=0.1))
    shuffled = (
        an.Shuffle().apply(Scenario(data, SCHOOL, pd.DataFrame()), np.random.default_rng(0)).data
    )
    then, now = (of.covariate("class")[:, None] == of.covariate("class") for of in (data, shuffled))
    met, pairs = then | (data.matrix() + data.matrix().T > 0), ~np.eye(30, dtype=bool)

    def feature(text):
        return Feature.parse(text).values(shuffled).reshape(30, 30)

    assert (feature("strangers") == ~met).all()
    assert (feature("parted") == (then & ~now)).all()
    assert feature("log_size")[0, 1] == pytest.approx(np.log(15 / 30))
    own_class = np.outer(now[0], now[0]) & pairs
    assert feature("share_met")[0, 1] == pytest.approx(met[own_class].mean())


def test_a_pupil_who_gave_no_answer_is_guessed_to_name_classmates():
    same = np.equal.outer(*[np.arange(24) // 12] * 2) * (1 - np.eye(24))
    links = np.where(np.arange(24)[:, None] == 0, np.nan, same * (np.arange(24) != 0))
    np.fill_diagonal(links, 0)
    agents = pd.DataFrame({"id": range(1, 25), "class": np.arange(24) // 12})
    data, game = an.read_data(agents=agents, links=links), PLAIN.replace(rounds=0)
    chances = an.forecast(data, game, {OPPORTUNITY: 0, "direct.const": 0}, replicates=200).chances
    assert chances[1:12].mean() > 0.3
    assert chances[12:24].max() < 0.03


def test_moments_recovers_the_effect_of_the_class_across_a_regrouping():
    truth = {OPPORTUNITY: 1.5, "direct.const": -2.0, "log_rate": 0.0}
    data = two_surveys(PLAIN, truth, in_classes([40] * 6, "ABCD", density=0.1), seed=1)
    table = an.estimate(data, PLAIN, method="moments", simulations=200).summary()
    assert table["sd"][OPPORTUNITY] < 0.15
    assert (abs(table["mean"] - pd.Series(truth)) < Z_LIMIT * table["sd"]).all()


@pytest.mark.long
def test_the_school_model_recovers_opportunity_and_drift_and_its_backtest_tells_pairs_apart():
    data = two_surveys(SCHOOL, TRUTH, in_classes([60] * 6, "ABC", density=0), seed=2)
    table = an.estimate(data, SCHOOL, simulations=200).summary().loc[[OPPORTUNITY, DRIFT]]
    assert (table["sd"] < [0.3, 0.6]).all()
    assert (abs(table["mean"] - [2, -2]) < Z_LIMIT * table["sd"]).all()
    scores = an.backtest(data, SCHOOL, TRUTH, replicates=100).table.set_index(["measure", "pairs"])
    density = scores.loc["density"]
    assert set(density.index) == {"all", "old classmates", "new classmates", "different classes"}
    assert scores["observed"]["answered_pairs", "different classes"] == 6 * 60 * 40
    assert (abs(density["model"] - density["observed"]) < density["q97.5"] - density["q2.5"]).all()


@pytest.mark.long
def test_the_slope_in_opportunity_allows_for_the_rounds_that_it_adds():
    """Of the links made between deskmates who are alike in all else, and choose by a coin."""
    pupils = in_classes([12] * 40, "ABCDEF", density=0)
    data = SCHOOL.prepare(pupils.with_waves(np.zeros((2, pupils.layout.cells))))
    equations = make_estimator("moments", {}).prepare(data, SCHOOL)
    names, rate = equations.prior.names[: equations.count], 0.02
    values = {OPPORTUNITY: 1.0, "log_rate": np.log(rate)}
    state = {"theta": np.array([values.get(name, 0.0) for name in names]), "sds": np.zeros(1)}
    with working(0) as work:
        tally = equations.tally(state, 2000, work, stages.MOMENTS, 0, False)
    slope = tally.slopes.sum(axis=0)[names.index("direct.const"), names.index(OPPORTUNITY)]
    # So few meet twice that links are half the meetings, of which only deskmates' depend on it.
    assert slope == pytest.approx(40 * 12 * rate * np.e * special.expit(0), rel=0.15)
