"""The pieces of the school structure, each against its formula or the exact law."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_follows, population, random_parameters, random_population
from scipy import special

import abm_network as an
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.statistics import statistics_of
from abm_network.model.features import Feature
from abm_network.model.traits import with_traits

SCHOOL = an.Game(utility=an.Utility(direct=["const", "same(sex)"], structure="school"))
FIRSTS = "first_friend", "first_admirer", "first_mutual"


def game_with(*features, **settings):
    return an.Game(utility=an.Utility(direct=list(features)), **settings)


@pytest.fixture
def moved():
    """c joins a and b's class at wave 2, with d, who is new. a did not answer at wave 1."""
    rows = [(k, "x", 1) for k in "ab"] + [(k, "y", 1) for k in "ce"] + [(k, "x", 2) for k in "abcd"]
    links = [("a", "b", 1, None), ("b", "a", 1, 1), ("c", "e", 1, 1), ("d", "a", 2, 1)]
    return an.read_data(
        agents=pd.DataFrame(rows, columns=["id", "group", "wave"]),
        links=pd.DataFrame(links, columns=["source", "target", "wave", "value"]),
    )


def test_features_of_the_past_follow_people_into_new_groups(moved):
    from abm_network.inference.observed import two_waves

    game = game_with("strangers")
    period = two_waves(game.prepare(moved), game, 0)[0]
    order = np.argsort(period.agents["id"].to_numpy())

    def matrix(text):
        return Feature.parse(text).values(period).reshape(4, 4)[np.ix_(order, order)]

    met = np.zeros((4, 4))
    met[0, 1] = met[1, 0] = 1
    assert (matrix("strangers") == 1 - np.eye(4) - met).all()
    assert matrix("share_met")[2, 3] == pytest.approx(2 / 12)
    assert np.argwhere(matrix("unanswered")).tolist() == [[0, 1]]
    assert matrix("was_linked")[1].tolist() == [1, 0, 0, 0] and matrix("was_named")[0, 1] == 1
    assert 0 < matrix("was_linked")[0, 1] < 1
    assert matrix("new_sender").max(axis=1).tolist() == [1, 0, 0, 1]
    assert matrix("new_receiver").max(axis=0).tolist() == [0, 1, 0, 1]
    assert matrix("outsider").max(axis=1) == pytest.approx([0, 0, 1 / 6, 1 / 6])
    # c named the only classmate, in a class whose smoothed density is 1/2.
    assert matrix("sender_standing")[2, 0] == pytest.approx(special.logit(2.5 / 4))
    assert not matrix("sender_standing")[3].any()


def test_the_link_before_last_is_centred_on_its_mean_given_the_last():
    waves = [random_population([8], seed=seed).matrix() for seed in (1, 2, 3)]
    data = game_with("linked_earlier").prepare(population(*([wave] for wave in waves)))
    values = [Feature.parse("linked_earlier").values(data.at_waves(k)) for k in (0, 1)]
    pairs, (first, second) = data.layout.off_diagonal, data.links[:2]
    means = np.array([first[pairs & (second == state)].mean() for state in (0, 1)])
    assert not values[0].any() and np.allclose(values[1], (first - means[second]) * pairs)


def test_first_friends_follow_their_formulas():
    game = an.Game(utility=an.Utility(**{name: ["const"] for name in FIRSTS}))
    data = random_population([12], density=0.14, seed=3)
    cells, links = np.flatnonzero(data.layout.off_diagonal), data.matrix()
    rows = statistics_of(game, CompiledEngine(data, game).design, data.links, cells)[0]
    for cell, row in zip(cells, rows, strict=True):
        (i, j), rest = divmod(cell, 12), links.copy()
        rest[i, j] = 0
        only_returned = rest[j, i] and not (rest[i] & rest[:, i]).any()
        assert row.tolist() == [not rest[i].any(), not rest[:, j].any(), only_returned]
    assert rows.any(axis=0).all()


@pytest.mark.parametrize("lists", [*({name: ["const"]} for name in FIRSTS), None], ids=str)
def test_each_new_term_and_the_whole_structure_follow_the_exact_law(lists):
    game = (an.Game(utility=an.Utility(**lists)) if lists else SCHOOL).replace(rounds=10)
    data = game.prepare(random_population([3, 2], density=0.6)).regroup("xxxxy").only("x")
    parameters = random_parameters(game, seed=1, sd=2 if lists else 0.5)
    traits = np.random.default_rng(1).standard_normal((2, 4))
    exact = an.ExactLaw(with_traits(data, traits), game, parameters)
    engine = CompiledEngine(data, game).with_traits(traits)
    thetas, rng = np.tile(engine.theta(parameters), (60_000, 1)), np.random.default_rng(0)
    networks = engine.finish(thetas, data.links, np.array([[10]]), rng).networks
    assert_follows(networks, exact.after(10), exact)


@pytest.mark.parametrize("changes", [{}, {"undirected": "either"}])
def test_the_engines_agree_on_the_school_structure(changes):
    data, game = random_population([6, 5]), SCHOOL.replace(**changes)
    values = random_parameters(game) | {"log_rate": 0.0, "sd.direct.const": 0.2}
    keys = {"policies": {"mixed": an.Shuffle()}, "replicates": 2, "periods": 2.5, "snapshots": 3}
    compiled, on_mesa = (
        an.simulate(data, game, values, engine=engine, **keys).dataset.to_dataarray()
        for engine in ("compiled", "mesa")
    )
    assert np.allclose(compiled, on_mesa, equal_nan=True)


def test_traits_are_drawn_afresh_and_give_the_closed_form():
    """After many meetings each link has the chance F(c + s z), so degrees are a mixed binomial."""
    game = game_with("const", "sociability", rounds=1500)
    values = {"direct.const": -1.5, "direct.sociability": 1.2}
    found = an.forecast(random_population([10]), game, values, replicates=3000).agent_chances
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    unlinked, weights = special.expit(1.5 - 1.2 * nodes), weights / weights.sum()
    assert np.abs(found["isolates"] - weights @ unlinked**9).max() < 0.035
    assert found["isolates"].mean() == pytest.approx(weights @ unlinked**9, abs=0.01)
    assert found["unnamed"].mean() == pytest.approx((weights @ unlinked) ** 9, abs=0.01)


def test_each_of_several_periods_remembers_the_one_before():
    game = game_with("const", "was_linked", rounds=2000)
    data, values = (
        random_population([12], density=0.9),
        {"direct.const": -2, "direct.was_linked": 3},
    )
    chance = an.measure(data, ["density"])["density"]
    found = an.simulate(data, game, values, periods=3, snapshots=3, replicates=400).dataset
    for period in (1, 2, 3):
        chance = chance * special.expit(1) + (1 - chance) * special.expit(-2)
        assert float(found["density"][0, :, period].mean()) == pytest.approx(chance, abs=0.01)


def test_strangers_play_in_the_period_itself_with_their_own_coefficients():
    game, data = game_with("const", "strangers", rounds=3000), random_population([6, 6])
    roster = data.agents[["id"]].assign(new_group="merged")
    values = {"direct.const": -2, "direct.strangers": 1.5}
    found = an.forecast(data, game, values, roster=roster, replicates=500)
    chances = found.link_chances
    met = chances["source"].str[0] == chances["target"].str[0]
    assert found.settling is None
    assert chances["chance"].groupby(met).mean().tolist() == pytest.approx(
        special.expit([-0.5, -2]), abs=0.01
    )


@pytest.mark.parametrize("method", ["path", "abc", "ep-abc", "mle", "exchange"])
def test_estimators_that_cannot_follow_say_so(method):
    waves = [[random_population([4], seed=seed).matrix()] for seed in (1, 2)]
    for game in (SCHOOL, game_with("const", "appeal")):
        with pytest.raises(an.InputError, match=r'cannot follow (strangers|traits).*"moments"'):
            an.estimate(population(*waves, sex=list("ffmm")), game, method=method)


def test_what_has_no_meaning_is_refused():
    with pytest.raises(an.InputError, match="no stationary law"):
        SCHOOL.replace(rounds="stationary")
    with pytest.raises(an.InputError, match="only by features of the past"):
        game_with("sociability * same(sex)")
    with pytest.raises(an.InputError, match="for given traits"):
        an.ExactLaw(random_population([3]), game_with("appeal"), {"direct.appeal": 1})
