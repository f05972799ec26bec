import tracemalloc

import numpy as np
import pytest
from helpers import (
    assert_moments,
    exact_log_likelihood,
    grid_moments,
    population,
    random_population,
)
from scipy import special, stats

import abm_network as an
from abm_network.inference.methods.abc.expectation_propagation import post_lasso

GAME = an.Game(
    matcher=an.LogLinearMatcher(["linked"]), utility=an.Utility(direct=["const"]), rounds=4
)
ONE = population([[[0, 1, 0], [0, 0, 1], [0, 0, 0]]], [[[0, 1, 1], [0, 0, 1], [0, 0, 0]]])
AXIS = np.linspace(-5, 5, 19)


class Twin(an.NetworkAgent):
    """The usual rule, but on the Mesa engine."""

    def link_chance(self, other):
        return special.expit(np.linalg.det([[self.gain(other)]]) * 0 + self.gain(other))


def exact_moments(data, game):
    def log_posterior(*values):
        parameters = dict(zip(game.parameter_names, values, strict=True))
        return exact_log_likelihood(data, game, parameters) - np.sum(np.square(values)) / 2

    return grid_moments(log_posterior, *[AXIS] * len(game.parameter_names))


@pytest.mark.parametrize("sampler", ["rejection", "importance"])
@pytest.mark.parametrize("kernel", ["sharp", "gaussian"])
@pytest.mark.long
def test_abc_with_exact_matches_gives_the_exact_posterior(sampler, kernel):
    posterior = an.estimate(
        ONE,
        GAME,
        method="abc",
        sampler=sampler,
        kernel=kernel,
        prior_sd=1,
        simulations=100_000,
        acceptance=0.02,
    )
    assert posterior.attrs["tolerance"] == 0
    assert_moments(posterior, *exact_moments(ONE, GAME))


@pytest.mark.long
def test_a_gaussian_kernel_gives_the_smoothed_posterior():
    posterior = an.estimate(
        ONE, GAME, method="abc", kernel="gaussian", prior_sd=1, simulations=20_000, acceptance=0.2
    )
    width = posterior.attrs["tolerance"]

    def log_posterior(*values):
        exact = an.ExactLaw(ONE, GAME, dict(zip(GAME.parameter_names, values, strict=True)))
        distances = (exact.networks != ONE.matrix(wave=1)).sum(axis=(1, 2))
        return (
            np.log(exact.after(4) @ np.exp(-(distances**2) / (2 * width**2)))
            - np.sum(np.square(values)) / 2
        )

    assert width > 0.3
    assert_moments(posterior, *grid_moments(log_posterior, AXIS, AXIS))


@pytest.mark.long
def test_abc_on_a_users_statistic_conditions_on_that_statistic():
    class Links(an.Measure):
        def count(self, links, agents):
            return links.sum()

    def log_posterior(*values):
        exact = an.ExactLaw(ONE, GAME, dict(zip(GAME.parameter_names, values, strict=True)))
        return (
            np.log(exact.after(4) @ (exact.networks.sum(axis=(1, 2)) == 3))
            - np.sum(np.square(values)) / 2
        )

    posterior = an.estimate(
        ONE,
        GAME,
        method="abc",
        statistics=[Links()],
        prior_sd=1,
        simulations=10_000,
        acceptance=0.15,
    )
    assert_moments(posterior, *grid_moments(log_posterior, AXIS, AXIS))


def test_abc_puts_a_prior_on_the_rounds():
    fixed = {"meeting.linked": 0.5}
    posterior = an.estimate(
        ONE, GAME, method="abc", rounds_prior=[0, 6], fixed=fixed, prior_sd=1, acceptance=0.02
    )

    def log_posterior(const, rounds):
        game = GAME.replace(rounds=int(rounds))
        return exact_log_likelihood(ONE, game, {**fixed, "direct.const": const}) - const**2 / 2

    assert_moments(posterior, *grid_moments(log_posterior, AXIS, np.arange(1, 7)))
    assert an.simulate(ONE, GAME, posterior, replicates=5).dataset.attrs["horizon"] == "drawn"


@pytest.mark.parametrize("method", ["abc", "ep-abc"])
def test_a_subclass_is_estimated_on_mesa_with_the_same_numbers(method):
    options = {"method": method, "simulations": 300, "acceptance": 0.1}
    with pytest.warns(an.Notice, match=r"Twin.link_chance .* cannot be compiled"):
        on_mesa = an.estimate(ONE, GAME.replace(agent=Twin), **options)
    assert on_mesa.draws.equals(an.estimate(ONE, GAME, **options).draws)


def test_memory_does_not_grow_with_the_simulations():
    def peak(simulations):
        tracemalloc.start()
        an.estimate(
            ONE, GAME, method="abc", simulations=simulations, acceptance=100 / simulations, jobs=1
        )
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10_000)
    assert peak(200_000) < 1.5 * peak(10_000)


@pytest.mark.parametrize("options", [{}, {"summaries": "local"}, {"passes": 3, "damping": 0.8}])
@pytest.mark.long
def test_ep_abc_comes_close_to_the_exact_posterior(options):
    """In pairs, over 5% of simulations match exactly, so only EP's own error is left."""
    game = an.Game(utility=an.Utility(direct=["const"]), rounds=3)
    data = an.add_wave(population([[[0, 1], [0, 0]]] * 12), game, {"direct.const": 0.4}, seed=1)
    posterior = an.estimate(
        data, game, method="ep-abc", prior_sd=1, simulations=400_000, acceptance=0.05, **options
    )
    mean, sd = grid_moments(
        lambda c: exact_log_likelihood(data, game, {"direct.const": c}) - c**2 / 2,
        np.linspace(-3, 3, 41),
    )
    # Each of the 12 sites adds the error of 20,000 draws.
    assert_moments(posterior, mean, sd, ess=20_000 / 12)


def test_rounds_may_differ_between_clusters():
    game = an.Game(
        utility=an.Utility(direct=["const"]), rounds={"s0": 1, "s1": 500}, rounds_by="school"
    )
    data = an.add_wave(random_population([5, 5, 5, 5], density=0), game, {"direct.const": 30})
    assert [data.matrix(group, wave=1).sum() for group in data.groups] == [1, 1, 20, 20]
    by_change = game.replace(rounds="max-change")
    replay = an.simulate(
        data, by_change, {"direct.const": 30}, measures=["density"], groups=["g0"], replicates=2
    )
    assert replay.outcomes()["mean"][0] == 1 / 20
    assert an.estimate(data, game, method="ep-abc", simulations=2000).summary()["mean"].iloc[0] > 1


def test_post_lasso_keeps_the_links_that_matter():
    rng = np.random.default_rng(0)
    links = rng.random((4000, 30)) < 0.5
    target = (
        0.8 * links[:, 3]
        - 0.6 * links[:, 7]
        + stats.norm.rvs(size=4000, scale=0.85, random_state=rng)
    )
    slopes = post_lasso(links.astype(np.int8), target[:, None])[:, 0]
    assert list(np.flatnonzero(slopes)) == [3, 7]
    assert slopes[[3, 7]] == pytest.approx(
        np.linalg.lstsq(np.c_[links[:, [3, 7]], np.ones(4000)], target)[0][:2]
    )


def test_ep_abc_on_too_few_draws_says_so():
    study = an.load_study("recife")
    with pytest.raises(an.InputError, match=r"broke down: 40 kept draws.*Raise `simulations`"):
        an.estimate(study.data, study.game, method="ep-abc", simulations=400, acceptance=0.1)
