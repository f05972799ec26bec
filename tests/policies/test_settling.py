"""With `direct` alone every pair is on its own, so the settling has closed forms."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT, population, random_population
from scipy.special import expit

import abm_network as an

GAME = an.Game(utility=an.Utility(direct=["const"]), rounds=0)
DATA = random_population([6, 6], density=0.4)
MERGE = {"merge": an.Assign(table=pd.DataFrame({"id": DATA.agents["id"], "new_group": "one"}))}
KEPT, STRANGERS, PAIRS = DATA.links.sum(), 72, 132


def densities(parameters, data=DATA, **keys):
    results = an.simulate(
        data, GAME, {"direct.const": -9} | parameters, policies=MERGE, measures=["density"], **keys
    )
    return results.dataset["density"].isel(round=-1).to_pandas()


def assert_mean(values, wanted):
    assert abs(values.mean() - wanted) < Z_LIMIT * values.sem()


def test_only_new_classmates_settle_and_for_the_length_given():
    found = densities({"settling.direct.const": 0.5}, settle=1.5, replicates=600)
    met = 1 - (1 - 1 / PAIRS) ** (1.5 * PAIRS)
    assert_mean(found.loc["merge"], (KEPT + STRANGERS * met * expit(0.5)) / PAIRS)
    assert (found.loc["base"] == KEPT / 60).all()


def test_without_settling_new_classmates_start_with_no_links():
    assert (densities({}, settle=False, replicates=3).loc["merge"] == KEPT / PAIRS).all()


def test_an_unknown_length_is_drawn_with_a_notice():
    with pytest.warns(an.Notice, match="0 answered pairs of new classmates.*between 2 and 4"):
        found = densities({"settling.direct.const": 9}, replicates=600)
    share = STRANGERS / PAIRS
    met = 1 - np.exp(-(1 - share) * np.linspace(2, 4) - share * 4).mean()
    assert_mean(found.loc["merge"], (KEPT + STRANGERS * met) / PAIRS)


def test_the_fitted_settling_gives_strangers_the_first_waves_density_and_its_doubt():
    found, density = densities({}, settle=4, replicates=600).loc["merge"], KEPT / 60
    among_strangers = (found * PAIRS - KEPT) / STRANGERS
    spread = np.sqrt(density * (1 - density) * (1 / 60 + 1 / STRANGERS))
    assert among_strangers.mean() == pytest.approx(density, abs=0.3 * spread)
    assert among_strangers.std() == pytest.approx(spread, rel=0.15)


def test_a_first_wave_too_sparse_to_fit_is_said_to_be():
    single = np.zeros((6, 6), int)
    single[0, 1] = 1
    with pytest.warns(an.Notice, match="No settling: the first wave has 2 links.*too few"):
        found = densities({}, population([single, single]), replicates=2)
    assert (found.loc["merge"] == 2 / PAIRS).all()


def test_some_of_the_settlings_coefficients_are_not_enough():
    game = GAME.replace(utility=an.Utility(direct=["const", "same(sex)"]))
    values = {"direct.const": 0, "direct.same(sex)": 0, "settling.direct.const": 0}
    with pytest.raises(an.InputError, match=r"settling\.direct\.same\(sex\)"):
        an.simulate(DATA, game, values, policies=MERGE)


def test_a_simulation_from_the_last_wave_takes_its_links_and_the_last_rate():
    full = 1 - np.eye(6, dtype=int)
    data = population([0 * full], [0 * full], [full])
    values = {"direct.const": -30, "log_rate.1": 3, "log_rate.2": -1}
    results = an.simulate(
        data, GAME.replace(rounds="poisson"), values, measures=["density"], start="last"
    )
    assert_mean(results.dataset["density"][0, :, -1].to_series(), np.exp(-np.exp(-1)))
