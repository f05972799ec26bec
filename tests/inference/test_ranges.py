"""A parameter with a range: every estimator stays inside, and gives the law that is cut to it."""

import math

import numpy as np
import pytest
from helpers import grid_moments, notices_of, population
from scipy import stats

import abm_network as an

GROUPS, PAIRS, ROUNDS = 12, 20, 200  # by the end, every pair has met


class Coin(an.NetworkAgent):
    """`choose` refuses a chance outside 0 to 1."""

    parameters = {"chance": (0, 1)}

    def link_chance(self, other):
        return self.model.parameters["chance"]

    def own_statistics(self, before):
        return {"chance": len(self.friends)}


class Unbounded(Coin):
    parameters = {"chance": None}


class Rare(Coin):
    parameters = {"chance": (0, 0.05)}


def game_of(kind):
    return an.Game(utility=an.Utility(), agent=kind, rounds=ROUNDS)


def survey(links):
    """So many links in each group at the second wave."""
    end = np.zeros((5, 5), int)
    end[0, 1 : links + 1] = 1
    return population([0 * end] * GROUPS, [end] * GROUPS)


def test_moments_stays_inside_and_finds_the_share():
    fit = an.estimate(survey(1), game_of(Coin), method="moments")
    row, sd = fit.summary().loc["chance"], np.sqrt(0.05 * 0.95 / (GROUPS * PAIRS))
    assert row["mean"] == pytest.approx(0.05, abs=sd / 5)
    assert row["sd"] == pytest.approx(sd, rel=0.15)
    assert fit.draws["chance"].min() > 0


def test_moments_says_when_the_data_lie_beyond_the_range():
    fit = an.estimate(survey(3), game_of(Rare), method="moments")
    assert ["beyond the range" in notice for notice in fit.notices] == [True]
    assert fit.draws["chance"].between(0, 0.05).all()
    assert fit.summary()["q97.5"]["chance"] > 0.049


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        {"method": "abc", "statistics": ["density"], "simulations": 8000, "acceptance": 0.02},
        {
            "method": "abc",
            "statistics": ["density"],
            "simulations": 2000,
            "acceptance": 0.1,
            "sampler": "importance",
        },
    ],
)
def test_abc_gives_the_exact_posterior_under_a_prior_that_is_cut(options):
    priors = {"chance": {"mean": -0.02, "sd": 0.05}}
    fit = an.estimate(survey(1), game_of(Coin), priors=priors, **options)
    (mean,), (sd,) = grid_moments(
        lambda p: stats.binom.logpmf(GROUPS, GROUPS * PAIRS, p) + stats.norm.logpdf(p, -0.02, 0.05),
        np.linspace(1e-4, 0.2, 400),
    )
    row = fit.summary().loc["chance"]
    assert row["mean"] == pytest.approx(mean, abs=4 * sd / np.sqrt(row["ess"]))
    assert row["sd"] == pytest.approx(sd, rel=4 / np.sqrt(2 * row["ess"]))


@pytest.mark.long
def test_ep_abc_stays_inside():
    fit = an.estimate(survey(1), game_of(Coin), method="ep-abc", simulations=3000, acceptance=0.02)
    assert fit.draws["chance"].between(0, 1).all()
    assert fit.summary()["q2.5"]["chance"] < 0.05 < fit.summary()["q97.5"]["chance"] < 0.15


@pytest.mark.parametrize("options", [{"method": "moments"}, {"method": "abc", "simulations": 1000}])
def test_an_error_in_a_search_shows_the_values_and_how_to_declare_a_range(options):
    with pytest.raises(
        an.InputError, match=r'being tried were chance = [-\d].*"chance": "positive"'
    ):
        an.estimate(survey(1), game_of(Unbounded), **options)


def test_pythons_own_error_in_a_search_shows_the_values_too():
    class Roots(Unbounded):
        def link_chance(self, other):
            return math.sqrt(self.model.parameters["chance"]) / 10

    with pytest.raises(
        ValueError, match=r"math domain error\. The values being tried were chance = -"
    ):
        an.estimate(survey(1), game_of(Roots), method="abc", simulations=1000)


def test_a_value_outside_the_range_is_refused_wherever_it_is_given():
    data, game, message = survey(1), game_of(Rare), "chance must be from 0 to 0.05, .* not 0.5"
    higher = {"higher": an.SetParameters(values={"chance": 0.5})}
    for attempt in (
        lambda: an.simulate(data, game, {"chance": 0.5}),
        lambda: an.simulate(data, game, {"chance": 0.01}, policies=higher),
        lambda: an.NetworkModel(data, game, {"chance": 0.5}),
        lambda: an.estimate(data, game, method="abc", fixed={"chance": 0.5}),
    ):
        with pytest.raises(an.InputError, match=message):
            attempt()
    with pytest.raises(an.InputError, match="could leave its range"):
        game.replace(vary=["chance"]).prepare(data)


def test_a_subclass_keeps_a_range_and_code_is_tried_inside_it():
    class Heavy(an.Matcher):
        parameters = {"weight": (2, None)}

        def pair_weight(self, agent, other):
            return self.model_weight(agent) if agent.index else 1.0

        def model_weight(self, agent):
            return math.sqrt(agent.model.parameters["weight"] - 2)

    class Heavier(Heavy):
        parameters = ("weight", "unused")

    game = an.Game(utility=an.Utility(), matcher=Heavier(), rounds=5)
    assert an.check_matcher(Heavier(), survey(1)) == []
    assert notices_of(an.simulate, survey(1), game, {"weight": 3, "unused": 0}, replicates=2) == ""
    with pytest.raises(an.InputError, match="weight must be 2 or more"):
        an.simulate(survey(1), game, {"weight": 1, "unused": 0})


@pytest.mark.parametrize("wrong", ["postive", (1, 0), 3, (0, "1")])
def test_a_range_that_is_not_one_is_refused(wrong):
    class Wrong(an.NetworkAgent):
        parameters = {"chance": wrong}

    with pytest.raises(an.InputError, match=r"Wrong\.parameters gives chance the range"):
        game_of(Wrong).prepare(survey(1))
