import numpy as np
import pytest
from helpers import Z_LIMIT, random_population
from scipy import special

import abm_network as an
from abm_network.engines.choice import make_engine

GAME = an.Game(
    utility=an.Utility(direct=["const"], mutual=["const"]), vary=["direct.const", "log_rate"]
)
VALUES = {
    "direct.const": -1,
    "mutual.const": 0,
    "log_rate": 2.5,
    "sd.direct.const": 0.8,
    "sd.log_rate": 0,
}


def test_groups_spread_as_their_sd_says():
    data = an.add_wave(random_population([20] * 300), GAME, VALUES)
    density = data.layout.sum_by_group(data.links[1]) / 380
    chances = special.expit(-1 + 0.8 * np.random.default_rng(0).standard_normal(1_000_000))
    sd = np.sqrt(chances.var() + (chances * (1 - chances)).mean() / 380)
    assert abs(density.mean() - chances.mean()) < Z_LIMIT * sd / np.sqrt(300)
    assert abs(density.std() / sd - 1) < Z_LIMIT / np.sqrt(600)


def test_the_engines_agree_on_values_by_group():
    data = random_population([6, 1, 5])
    values = {"direct.const": np.array([-2.0, 0, 2]), "mutual.const": 0.5}
    compiled, on_mesa = (
        make_engine(data, GAME, engine).run(
            values, data.links[0], np.full((3, 1), 80), np.random.default_rng(1)
        )
        for engine in ("compiled", "mesa")
    )
    assert np.array_equal(compiled.networks, on_mesa.networks)
    assert compiled.utilities["direct"] == pytest.approx(on_mesa.utilities["direct"])
    returned = sum(
        (g * g.T).sum() / 2 for g in (data.layout.matrix(compiled.networks[0], k) for k in range(3))
    )
    links = data.layout.sum_by_group(compiled.networks[0])
    assert compiled.potential() == pytest.approx(links @ [-2, 0, 2] + 0.5 * returned)


@pytest.mark.parametrize(
    ("changes", "values", "message"),
    [
        ({"vary": ["direct.cons"]}, VALUES, "Did you mean 'direct.const'"),
        ({"rounds": 5}, VALUES, 'goes with rounds = "poisson"'),
        ({"vary": []}, VALUES, "no parameter 'sd.direct.const'"),
        ({}, {**VALUES, "sd.log_rate": -1}, "cannot be negative"),
    ],
)
def test_a_wrong_spread_is_refused(changes, values, message):
    with pytest.raises(an.InputError, match=message):
        an.add_wave(random_population([4]), GAME.replace(**changes), values)


def test_one_seed_for_several_waves_plays_new_meetings():
    game = an.Game(utility=an.Utility(direct=["const"]))
    data = random_population([40], density=0.5)
    for _ in range(3):
        data = an.add_wave(data, game, {"direct.const": 0, "log_rate": 0})
    chance, pairs = (1 - np.exp(-1)) / 2, 40 * 39
    changes = (np.diff(data.links, axis=0) != 0).sum(axis=1)
    assert np.all(np.abs(changes / pairs - chance) < Z_LIMIT * np.sqrt(chance / pairs))
