"""The results of Boucher (2012), section 3, by listing every profile."""

import numpy as np
import pytest

import abm_network as an


def networks(profiles):
    return {tuple(map(tuple, np.argwhere(np.triu((own > 0) & (own.T > 0), 1)))) for own in profiles}


@pytest.mark.parametrize(("agents", "steps"), [(4, 1), (3, 3), (4, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_the_assignment_is_the_one_bilateral_network_and_is_strong_and_efficient(
    agents, steps, seed
):
    rng = np.random.default_rng(seed)
    places = rng.normal(size=agents)
    game = an.InvestmentGame(
        np.abs(places - places[:, None]),
        rng.integers(1, 3, agents),
        link_value=lambda own, other, d: 3 * own**2 * other - d,
        private_value=lambda amount: 1.5 * amount**2 - 0.1,
        steps=steps,
    )
    profile = game.assignment()
    assert all(game.satisfies(profile, own) for own in ("bilateral", "strong", "pareto"))
    assert networks(game.equilibria("weak bilateral")) == networks([profile])


def test_his_third_figure_has_two_weak_equilibria_and_no_bilateral_one():
    distances = [[0, 1, 1], [1, 0, 3], [1, 3, 0]]
    game = an.InvestmentGame(distances, [1] * 3, link_value=lambda x, y, d: 2 - d, steps=1)
    assert networks(game.equilibria("weak bilateral")) == {((0, 1),), ((0, 2),)}
    assert game.equilibria("bilateral") == []


def test_payoffs_and_failures_by_hand():
    game, empty, half = (
        an.InvestmentGame([[0, 2], [2, 0]], [1, 1]),
        np.zeros((2, 2)),
        [[0, 0.5], [1, 0]],
    )
    assert game.utilities(half).tolist() == [0.125, 0.25]
    assert not game.satisfies(half, "nash")
    assert game.satisfies(empty, "nash")
    assert not any(game.satisfies(empty, own) for own in ("weak bilateral", "strong", "pareto"))
    with pytest.raises(an.InputError, match="no more than their capacity"):
        game.utilities(np.ones((2, 2)))


def test_with_concave_values_the_assignment_is_no_equilibrium():
    distances = [[0, 1, 1.1], [1, 0, 1.2], [1.1, 1.2, 0]]
    game = an.InvestmentGame(distances, [1] * 3, link_value=lambda x, y, d: (x * y) ** 0.2 / d)
    assert not game.satisfies(game.assignment(), "weak bilateral")


@pytest.mark.parametrize("seed", range(12))
def test_values_that_are_convex_from_zero_give_one_bilateral_network(seed):
    rng = np.random.default_rng(seed)
    places, (power, private) = rng.normal(size=3), 1 + rng.random(2)
    others, cost = 2 * rng.random(), rng.choice([0, 0.3])
    game = an.InvestmentGame(
        np.abs(places - places[:, None]),
        rng.integers(1, 3, 3),
        link_value=lambda own, other, d: own**power * other**others / d - cost,
        private_value=lambda amount: 0.5 * amount**private,
        steps=3,
    )
    assert networks(game.equilibria("bilateral")) == networks([game.assignment()])


def test_convexity_alone_does_not_give_a_bilateral_network():
    distances = [[0, 1, 1.1], [1, 0, 1.2], [1.1, 1.2, 0]]
    game = an.InvestmentGame(distances, [1] * 3, link_value=lambda x, y, d: (x**2 + y**2) / d)
    assert game.equilibria("bilateral") == []


def test_a_distance_of_zero_is_refused():
    with pytest.raises(an.InputError, match="above 0"):
        an.InvestmentGame(np.zeros((2, 2)), [1, 1])
