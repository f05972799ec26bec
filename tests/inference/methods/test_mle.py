import numpy as np
import pytest
from helpers import exact_log_likelihood, population, random_population
from scipy import optimize, special

import abm_network as an


@pytest.mark.parametrize(("rounds", "shocks"), [(6, "logistic"), ("poisson", "normal")])
def test_the_estimate_and_errors_are_those_of_the_exact_likelihood(rounds, shocks):
    game = an.Game(
        matcher=an.LogLinearMatcher(["linked"]),
        utility=an.Utility(direct=["const"], mutual=["const"]),
        rounds=rounds,
        shocks=shocks,
    )
    fixed = {"mutual.const": 1.0}
    first = population([random_population([3], seed).matrix() for seed in range(60)])
    data = an.add_wave(
        first, game, {"meeting.linked": 0.5, "direct.const": -0.5, "log_rate": 0.0, **fixed}
    )
    links = data.links.copy()
    links[0, 1] = links[1, 11] = -1
    data = data.replace(links=links)
    posterior = an.estimate(data, game, method="mle", fixed=fixed)
    table = posterior.summary().drop(index=list(fixed))

    def loss(values):
        return -exact_log_likelihood(
            data, game, {**fixed, **dict(zip(table.index, values, strict=True))}
        )

    def slope(values):
        return optimize.approx_fprime(values, loss, 1e-6)

    assert -loss(table["mean"]) == pytest.approx(posterior.attrs["log_likelihood"])
    assert slope(table["mean"]) == pytest.approx(0, abs=1e-3)
    hessian = optimize.approx_fprime(table["mean"], slope, 1e-3)
    assert table["sd"].to_numpy() == pytest.approx(
        np.sqrt(np.diag(np.linalg.inv(hessian))), rel=0.02
    )
    assert table[["prob_negative", "ess", "r_hat"]].isna().all(axis=None)


def test_one_wave_of_independent_links_gives_the_logit_of_the_density():
    data = random_population([4, 4, 3, 4, 2], seed=1)
    game = an.Game(utility=an.Utility(direct=["const"]), rounds="stationary")
    row, density = an.estimate(data, game, method="mle").summary().iloc[0], data.links.sum() / 44
    assert row["mean"] == pytest.approx(special.logit(density), abs=1e-5)
    assert row["sd"] == pytest.approx((44 * density * (1 - density)) ** -0.5, rel=1e-4)


def test_a_likelihood_without_a_maximum_is_refused():
    game = an.Game(utility=an.Utility(direct=["const"]), rounds=3)
    with pytest.raises(an.InputError, match=r"do not identify direct\.const"):
        an.estimate(population([np.zeros((3, 3))] * 3, [np.zeros((3, 3))] * 3), game, method="mle")


def test_a_large_group_is_refused():
    with pytest.raises(an.InputError, match=r"5 is past the limit of 4.*exchange"):
        an.estimate(
            random_population([5]), an.Game(utility=an.Utility(direct=["const"])), method="mle"
        )
