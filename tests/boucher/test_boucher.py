import itertools

import numpy as np
import pytest
from helpers import population, random_population
from scipy import optimize, special

import abm_network as an
from abm_network.boucher.model import equilibrium

GAME = an.BoucherGame(
    distance=["absdiff(age)", "differs(sex)"], capacity="places", worth=2.0, private="hobby"
)
WEIGHTS = {"distance.absdiff(age)": 1.0, "distance.differs(sex)": 0.5}


def pupils(sizes, seed):
    rng, count = np.random.default_rng(seed), sum(sizes)
    means = {"places": rng.integers(1, 4, count).astype(float), "hobby": rng.normal(0.5, 1, count)}
    return random_population(sizes, seed).with_covariates(means)


def finished(data, seed):
    model = an.BoucherModel(data, GAME, WEIGHTS, seed=seed)
    while model.running:
        model.step()
    return model


def stable_by_definition(links, model):
    """No agent gains by dropping links, and no pair by linking while each drops what it likes."""
    economy, n = model.economy, len(links)

    def payoff(i, friends):
        if len(friends) > economy.capacity[i]:
            return -np.inf
        hobby = max(economy.private[i], 0) * (len(friends) < economy.capacity[i])
        return hobby + sum(economy.worth[i] - model.log_distances[i, j] for j in friends)

    def gains(i, added):
        own = list(np.flatnonzero(links[i]))
        kept = itertools.chain(*(itertools.combinations(own, size) for size in range(len(own) + 1)))
        return max(payoff(i, [*some, *added]) for some in kept) > payoff(i, own) + 1e-12

    unlinked = [(i, j) for i, j in itertools.combinations(range(n), 2) if not links[i, j]]
    return not any(gains(i, []) for i in range(n)) and not any(
        gains(i, [j]) and gains(j, [i]) for i, j in unlinked
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_assignment_is_the_one_network_that_brute_force_finds_stable(seed):
    model = finished(pupils([5], seed), seed)
    assigned, stable = model.links.copy(), []
    assert model.has_structural_homophily()
    pairs = list(itertools.combinations(model.members, 2))
    for bits in itertools.product([0, 1], repeat=len(pairs)):
        for pair, bit in zip(pairs, bits, strict=True):
            model.set_link(*pair, bit)
        assert model.is_stable() == stable_by_definition(model.links, model)
        stable += [model.links.copy()] * model.is_stable()
    assert len(stable) == 1
    assert np.array_equal(stable[0], assigned)


def test_friends_from_afar_break_structural_homophily():
    data = population([np.zeros((4, 4))], age=[0, 1, 100, 101], sex="girl", places=1, hobby=0)
    model = an.BoucherModel(data, GAME, WEIGHTS, seed=0)
    for i, j in ((0, 2), (1, 3)):
        model.set_link(model.members[i], model.members[j], True)
    assert not model.has_structural_homophily()


def test_both_engines_give_the_same_equilibrium():
    data = GAME.prepare(pupils([12, 1, 9], 0))
    compiled, on_mesa = (
        equilibrium(data, GAME, WEIGHTS, np.random.default_rng(3), own) for own in (True, False)
    )
    assert compiled.networks.any()
    assert np.array_equal(compiled.networks, on_mesa.networks)
    assert np.allclose(compiled.utilities["links"], on_mesa.utilities["links"])


@pytest.mark.parametrize("capacities", [(1, 2), (3, 4)])
def test_the_ratio_is_near_three(capacities):
    data = an.synthetic_population("boucher", capacities=capacities)
    game = an.BoucherGame(distance=["absdiff(x)", "absdiff(y)"])
    row = an.estimate(data, game, method="structural-homophily").summary(extended=True).iloc[1]
    assert row["mean"] == pytest.approx(3, abs=0.1)
    assert 0.01 < row["se_delta"] < 0.05
    assert 0.01 < row["se_sandwich"] == row["sd"] < 0.05


def test_the_estimate_maximises_the_objective_written_out():
    data = GAME.prepare(pupils([9] * 8, 1))
    data = data.with_waves(equilibrium(data, GAME, WEIGHTS, np.random.default_rng(0)).networks)
    sides = []
    for g, group in enumerate(data.groups):
        links, traits = (
            data.matrix(group),
            GAME.feature_table(data)[data.layout.cells_of(g)].reshape(9, 9, 2),
        )
        for i, j in itertools.combinations(range(9), 2):
            if not links[i, j] and links[i].any() and links[j].any():
                sides.append([traits[i, j] - traits[k][links[k] > 0] for k in (i, j)])

    def loss(gamma):
        each = np.array([[special.ndtr(side @ gamma).prod() for side in pair] for pair in sides])
        return -np.log(each.sum(axis=1) - each.prod(axis=1)).sum()

    gamma = optimize.minimize(loss, [0.5, 0.5]).x
    table = an.estimate(data, GAME, method="structural-homophily").summary()
    assert table["mean"].iloc[1] == pytest.approx(gamma[1] / gamma[0], rel=1e-3)


def test_it_says_how_nominations_became_links_and_what_cannot_be_identified():
    data = pupils([8] * 3, 0)
    assert "both named each other" in GAME.prepare(data).notes[-1].message
    with pytest.raises(an.InputError, match=r"cannot identify distance\.same\(school\)"):
        an.estimate(
            data,
            an.BoucherGame(distance=["absdiff(age)", "same(school)"], undirected="either"),
            method="structural-homophily",
        )
    with pytest.raises(an.InputError, match="no unlinked pair"):
        an.estimate(data.with_waves(0 * data.links), GAME, method="structural-homophily")
