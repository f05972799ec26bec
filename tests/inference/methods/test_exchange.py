import numpy as np
import pytest
from helpers import assert_moments, grid_moments, population, random_population
from scipy import special

import abm_network as an
from abm_network.inference.methods.exchange.estimator import ExchangeEstimator
from abm_network.runtime.execution import working

DYADS = an.Game(utility=an.Utility(direct=["const"], mutual=["const"]), rounds="stationary")
AXIS = np.linspace(-5, 5, 101)


def dyad_log_posterior(data):
    """With direct and mutual terms alone, the likelihood is a product over unordered pairs."""
    layout, links = data.layout, data.links[0]
    upper = layout.sender < layout.receiver
    states = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    seen = np.column_stack([links[upper], links[layout.reverse][upper]])[:, None]
    possible = ((seen == states) | (seen < 0)).all(axis=2)

    def log_posterior(direct, mutual):
        chances = special.softmax(direct * states.sum(axis=1) + mutual * states.prod(axis=1))
        return np.log(possible @ chances).sum() - (direct**2 + mutual**2) / 8

    return log_posterior


@pytest.mark.parametrize("proposal", ["tie-no-tie", "toggle"])
@pytest.mark.parametrize("silent", [False, True])
def test_the_posterior_matches_the_one_that_factorises(proposal, silent):
    data = an.add_wave(
        random_population([12, 8, 1]), DYADS, {"direct.const": -1.5, "mutual.const": 1.5}
    ).at_waves(1)
    if silent:
        data = data.replace(
            links=np.where(
                (data.layout.sender < 3) & data.layout.off_diagonal, -1, data.links
            ).astype(np.int8)
        )
    posterior = an.estimate(data, DYADS, method="exchange", proposal=proposal, steps=1500)
    assert_moments(posterior, *grid_moments(dyad_log_posterior(data), AXIS, AXIS))


def test_the_posterior_matches_enumeration_with_dependent_pairs_and_a_group_interaction():
    game = an.Game(
        utility=an.Utility(direct=["share(sex, girl)"], transitive=["const"]), rounds="stationary"
    )
    data = random_population([3, 3, 3], seed=4, density=0.6).with_covariates(
        {"sex": ["girl"] * 5 + ["boy"] * 3 + ["girl"]}
    )
    networks = an.ExactLaw(data, game, dict.fromkeys(game.parameter_names, 0)).networks.astype(int)

    def potential(links, share, direct, transitive):
        return direct * share * links.sum(axis=(-2, -1)) + transitive * (links @ links * links).sum(
            axis=(-2, -1)
        )

    def log_posterior(*values):
        return (
            sum(
                potential(data.matrix(group).astype(int), share, *values)
                - special.logsumexp(potential(networks, share, *values))
                for group, share in zip(data.groups, (1, 2 / 3, 1 / 3), strict=True)
            )
            - np.sum(np.square(values)) / 2
        )

    posterior = an.estimate(data, game, method="exchange", prior_sd=1, draws=2000)
    assert_moments(posterior, *grid_moments(log_posterior, AXIS[::2], AXIS[::2]))


@pytest.mark.parametrize("silent", [False, True])
@pytest.mark.long
def test_pooled_runs_of_many_groups_give_the_enumerated_posterior(silent):
    game = an.Game(utility=an.Utility(direct=["const"], transitive=["const"]), rounds="stationary")
    truth = {"direct.const": -1, "transitive.const": 0.6}
    data = an.add_wave(random_population([3] * 80), game, truth).at_waves(1)
    networks = an.ExactLaw(data, game, truth).networks.astype(int)
    if silent:
        unasked = (data.layout.sender % 12 == 0) & data.layout.off_diagonal
        data = data.replace(links=np.where(unasked, -1, data.links).astype(np.int8))
    seen = data.links[0].reshape(-1, 1, 3, 3)
    possible = ((seen == networks) | (seen < 0)).all(axis=(2, 3))
    totals = np.array([networks, networks @ networks * networks]).sum(axis=(2, 3))

    def log_posterior(*values):
        return (
            np.log(possible @ special.softmax(values @ totals)).sum() - np.dot(values, values) / 8
        )

    posterior = an.estimate(data, game, method="exchange", chains=2, draws=1200, warmup=100)
    assert posterior.attrs["pooled_runs"] == 128
    assert_moments(posterior, *grid_moments(log_posterior, AXIS / 2.5, AXIS / 2.5))


def test_runs_are_not_pooled_where_one_group_decides_a_parameter():
    game = an.Game(utility=an.Utility(direct=["const", "sender(x)"]), rounds="stationary")
    data = random_population([5] * 40).with_covariates({"x": 1.0 * (np.arange(200) < 5)})
    posterior = an.estimate(data, game, method="exchange", chains=1, draws=20, warmup=100)
    assert "pooled_runs" not in posterior.attrs


def test_a_short_auxiliary_run_widens_the_posterior_and_is_reported():
    data = random_population([30], density=0.2)
    with pytest.warns(an.Notice, match="still resemble"):
        short = an.estimate(data, DYADS, method="exchange", steps=100, draws=500)
    tuned = an.estimate(data, DYADS, method="exchange", draws=500)
    assert (short.summary()["sd"] > 1.5 * tuned.summary()["sd"]).all()
    assert not tuned.notices


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"matcher": an.LogLinearMatcher(["same(sex)"])}, "One wave cannot identify meetings"),
        ({"utility": an.Utility(mutual=["sender(age)"])}, r"potential.*differs between"),
        (
            {"utility": an.Utility(indirect=["const"], popularity=["const"])},
            r"potential.*popularity",
        ),
        ({"shocks": "normal"}, "not logistic"),
        ({"undirected": "both"}, r"consent.*second wave"),
    ],
)
def test_models_without_a_potential_are_refused(changes, message):
    with pytest.raises(an.InputError, match=message):
        an.estimate(random_population([6]), DYADS.replace(**changes), method="exchange")


def test_a_degenerate_fit_is_reported():
    game = an.Game(utility=an.Utility(direct=["const"], transitive=["const"]), rounds="stationary")
    with pytest.warns(an.Notice, match="nearly empty or nearly full"):
        an.goodness_of_fit(
            population([random_population([15]).matrix()]),
            game,
            {"direct.const": -1, "transitive.const": 1},
            replicates=20,
        )


def test_tuning_reaches_a_mode_that_is_far_from_where_it_starts():
    data = random_population([12] * 20, density=0.3)
    game = an.Game(utility=an.Utility(direct=["const"]), rounds="stationary")
    estimator = ExchangeEstimator()
    states = [{"cells": data.links[0].copy()}]
    with working(0) as work:
        tuned = estimator._tune(estimator.prepare(data, game), work, np.array([0.6]), states)
    share, pairs = data.links.sum() / 2640, 2640
    error = (pairs * share * (1 - share)) ** -0.5
    assert tuned[0]["centre"][0] == pytest.approx(special.logit(share), abs=error / 2)
