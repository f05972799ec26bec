"""What a covariate's unit, zero and coding may not change, and what a posterior knows of them."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_moments,
    district,
    district_pupils,
    grid_moments,
    notices_of,
    study_file,
)
from scipy import special

import abm_network as an
from abm_network.inference.standard_units import StandardUnits
from abm_network.model.features import Feature
from abm_network.model.resolved import resolved

QUICK = {"method": "moments", "simulations": 50}


def game_of(*direct, **keys):
    return an.Game(utility=an.Utility(direct=["const", *direct]), **keys)


def test_the_default_prior_is_on_the_feature_centred_and_scaled_by_two_sds():
    """With `direct` alone the stationary law is a logistic regression, so the answer is exact."""
    data = district(district_pupils(2, 5)).at_waves(0)
    data = data.with_covariates({"born": 2012 - data.agents["age"]})
    pairs = data.layout.off_diagonal
    born, links = Feature.parse("receiver(born)").values(data)[pairs], data.links[0][pairs]
    standard = (born - born.mean()) / (2 * born.std())

    def log_density(constant, slope):
        gains = constant + slope * standard
        return (
            special.log_expit(np.where(links, gains, -gains)).sum() - (constant**2 + slope**2) / 8
        )

    mean, sd = grid_moments(log_density, *[np.linspace(-5, 5, 101)] * 2)
    game = game_of("receiver(born)", rounds="stationary")
    draws = an.estimate(data, game, method="exchange", draws=2500).groups["posterior"]
    slope = draws["direct.receiver(born)"]
    found = np.stack([draws["direct.const"] + slope * born.mean(), slope * 2 * born.std()], -1)
    table = an.inference.posterior.summarise_draws(found, chains=True)
    assert_moments(an.Posterior.build(["constant", "slope"], found, table, {}), mean, sd)


@pytest.mark.parametrize(
    "features",
    [
        ["differs(team)", "absdiff(age)", "sender(age)", "receiver(sex, boy)"],
        ["differs(team)", "sender(centred(age))", "differs(team) * sender(age)"],
        ["differs(team) * receiver(age)", "share(team, red)", "sender(age) * receiver(age)"],
    ],
)
def test_the_game_in_standard_units_is_the_same_game(features):
    game = game_of(
        *features, matcher=an.LogLinearMatcher(["receiver(age)", "linked * differs(sex)"])
    )
    data = game.prepare(district())
    units = StandardUnits(game, data, (), ())
    values = dict(zip(game.parameter_names, np.linspace(-0.02, 0.03, 9), strict=False))
    written = an.play(data, game, values, rounds=400).events
    standard = an.play(data, units.game, units.standard_values(values), rounds=400).events
    assert units.game is not game
    pd.testing.assert_frame_equal(written, standard)


@pytest.mark.parametrize(
    "keys", [{"prior_sd": 0.001}, {"priors": {"direct.absdiff(age)": {"sd": 0.001}}}]
)
def test_a_prior_that_is_given_is_for_the_feature_as_written(keys):
    table = an.estimate(district(), game_of("absdiff(age)"), **QUICK, **keys).summary()
    assert table["sd"]["direct.absdiff(age)"] == pytest.approx(0.001, rel=0.05)


def test_a_zero_that_still_matters_is_named_with_its_remedy():
    notices = notices_of(an.estimate, district(), game_of("same(sex) * receiver(age)"), **QUICK)
    assert "Write centred(age)" in notices
    assert "centred" not in notices_of(an.estimate, district(), game_of("receiver(age)"), **QUICK)


def test_a_parameter_that_the_users_code_reads_keeps_its_unit():
    class Reader(an.NetworkAgent):
        def gain(self, other):
            return super().gain(other) + self.model.parameters["direct.absdiff(age)"]

    game = game_of("absdiff(age)", "sender(age)", agent=Reader)
    assert list(resolved(StandardUnits(game, district(), (), ()).game).standardised) == [
        "direct.sender(age)"
    ]


def scored_district():
    data, rng = district(district_pupils(20, 12)), np.random.default_rng(0)
    scores = []
    for group in data.groups:
        peers = data.matrix(group) / data.matrix(group).sum(axis=1, keepdims=True).clip(1)
        x = data.only(group).covariate("age") - 12
        own = 30 + rng.normal(0, 3) + 4 * x + 2 * peers @ x + rng.normal(0, 0.3, len(x))
        scores += list(np.linalg.solve(np.eye(len(x)) - 0.3 * peers, own))
    return data.with_covariates({"score": scores})


@pytest.mark.parametrize("shift", [-12, 0, 2000])
def test_achievement_keeps_each_classs_effect_wherever_a_covariate_has_its_zero(shift):
    data = scored_district()
    data = data.with_covariates({"age": data.agents["age"] + shift})
    peers = an.peer_effects(data, "score", ["age"])
    own, friends, having, gamma = peers.table["estimate"]
    expected = []
    for group in data.groups:
        x, y = (data.only(group).covariate(name) for name in ("age", "score"))
        then, now = (data.matrix(group, wave=wave) for wave in (0, 1))
        then, now = (links / links.sum(axis=1, keepdims=True).clip(1) for links in (then, now))
        alpha = (y - gamma * then @ y - own * x - then @ (friends * x + having)).mean()
        direct = alpha + own * x + now @ (friends * x + having)
        expected += list(np.linalg.solve(np.eye(len(x)) - gamma * now, direct))
    found = peers.expected(data, data.agents[["age"]].to_numpy(), data.links[1:])
    assert found[0] == pytest.approx(expected)
    assert found.mean() == pytest.approx(data.covariate("score").mean(), abs=1)


def test_given_peer_effects_ask_for_an_intercept_where_the_zero_is_far():
    values = {"own.age": 1.0, "friends.age": 0.5, "friends.outcome": 0.2}
    assert "Give `const`" in notices_of(an.PeerEffects.given, district(), ["age"], values)
    assert not notices_of(an.PeerEffects.given, district(), ["age"], values | {"const": -12})


@pytest.fixture(scope="module")
def fit():
    game = an.Game(
        utility=an.Utility(direct=["const", "receiver(centred(age))"], closure=["const"])
    )
    return district(), game, an.estimate(district(), game, **QUICK)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({}, ""),
        ({"shocks": "normal"}, 'shocks was "logistic", and is now "normal"'),
        ({"rounds": 20}, 'rounds was "poisson", and is now 20'),
        ({"max_links": 11}, "max_links was none, and is now 11"),
    ],
)
def test_a_posterior_says_when_the_model_differs(fit, change, said, tmp_path):
    data, game, posterior = fit
    posterior.save(tmp_path / "posterior.nc")
    stored = an.load_posterior(tmp_path / "posterior.nc")
    notices = notices_of(an.simulate, data, game.replace(**change), stored, replicates=2)
    assert said in notices and bool(said) == ("another" in notices)


def test_a_posterior_says_when_a_constant_or_a_scale_differs(fit):
    data, game, posterior = fit
    lists = {"direct": ["const", "receiver(centred(age))"], "closure": ["const"]}
    other = an.Game(utility=an.Utility(**lists, constants={"closure": {"decay": 0.1}}))
    assert "constants was none" in notices_of(
        an.goodness_of_fit, data, other, posterior, replicates=2
    )
    for age, said in ((12 * data.agents["age"], "mean"), (12 * data.agents["age"] - 132, "sd")):
        months = data.with_covariates({"age": age})
        assert f"the {said} of age was" in notices_of(an.marginal_effects, months, game, posterior)


def test_an_older_posterior_is_compared_by_its_study_and_its_centres(fit):
    data, game, posterior = fit
    older = an.Posterior({**posterior.groups, "/": posterior.groups["/"].copy()})
    older.groups["/"].attrs = {
        k: v for k, v in posterior.attrs.items() if k not in ("model", "scales")
    }
    older.attrs["study"] = '[model]\nshocks = "normal"'
    assert json.loads(older.attrs["centres"])["age"] == pytest.approx(12, abs=0.3)
    months = data.with_covariates({"age": 12 * data.agents["age"]})
    notices = notices_of(an.simulate, months, game, older, replicates=2)
    assert 'shocks was "normal"' in notices and "the mean of age was" in notices


def test_quiet_hides_the_progress_and_not_the_answer(cli, tmp_path):
    text = """[model]\nmeeting = ["same(team)"]\ndirect = ["const", "same(team)"]
    [estimate]\nmethod = "moments"\n[fit]\nreplicates = 0"""
    result = cli("run", study_file(tmp_path, district(), text), "--out", "out", "--quiet")
    assert "For team:" in result.stdout and "Matching the moments" not in result.output
