"""The expected effect's interval, against truths that are known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DISTRICT_GAME, DISTRICT_TRUTH, FALSE_ALARM, district, population
from scipy import stats
from scipy.special import expit

import abm_network as an
from abm_network.inference.posterior import draw_replicates
from abm_network.periods.keys import SimulateKeys
from abm_network.periods.replicates import batch_size, twin_draws
from abm_network.runtime.execution import working
from abm_network.simulation.effects import Sharing, effect_of
from abm_network.simulation.simulate import Simulation

TRIALS = 600


def assert_covers(hits, trials, most=0.95):
    assert stats.binom.cdf(hits, trials, 0.95) > FALSE_ALARM, hits / trials
    assert stats.binom.sf(hits - 1, trials, most) > FALSE_ALARM, hits / trials


@pytest.mark.parametrize("count", [40, 500])
@pytest.mark.parametrize("regrouping", [0, 1])
@pytest.mark.parametrize("doubt", [0, 0.2, 1, 5])
def test_the_interval_covers_the_effect_at_the_true_parameters(doubt, regrouping, count):
    """A run's luck has sd 1. Doubt that is small beside it is hard to see, and is allowed for."""
    rng, size, hits = np.random.default_rng(count), batch_size(count), 0
    draws, batches = twin_draws(np.arange(count), size), np.arange(count) // size
    sharing = Sharing(draws if doubt else None, batches if regrouping else None)
    for _ in range(TRIALS):
        of_draws, of_batches, luck = rng.normal(size=(3, count))
        gaps = doubt * of_draws[draws] + regrouping * of_batches[batches] + luck
        low, high = effect_of(gaps, sharing).interval()
        hits += low < doubt * rng.normal() < high
    assert_covers(hits, TRIALS, 1 if 0 < doubt < 1 else 0.95)


def test_the_replicates_asked_for_are_those_that_would_settle_it():
    gaps = stats.norm.ppf((np.arange(100) + 0.5) / 100)
    needed = (1.96 * gaps.std(ddof=1) / 0.1) ** 2
    assert needed <= 100 + effect_of(gaps + 0.1, Sharing()).more_replicates() < 1.3 * needed
    assert effect_of(gaps + 1, Sharing()).more_replicates() == 0
    in_doubt = effect_of(np.repeat(gaps, 2) + 0.5, Sharing(np.arange(200) // 2))
    assert in_doubt.more_replicates() == np.inf


EMPTY = population([np.eye(8, k=1)] * 12)
GAME = an.Game(utility=an.Utility(direct=["const"]))
MORE = {"more": an.SetParameters(add={"direct.const": 1})}


def exact(const):
    return (expit(const + 1) - expit(const)) * (1 - np.exp(-1))


def difference(parameters, replicates, seed=0):
    keys = {"measures": ["density"], "snapshots": 1, "jobs": 1, "seed": seed}
    results = an.simulate(EMPTY, GAME, parameters, policies=MORE, replicates=replicates, **keys)
    return results.differences().iloc[0]


def test_at_fixed_parameters_it_narrows_on_the_truth_while_a_years_range_stays():
    few, many = (difference({"direct.const": -2, "log_rate": 0}, count) for count in (50, 800))
    assert many["mc_error"] == pytest.approx(many["sd"] / np.sqrt(800))
    assert abs(many["mean"] - exact(-2)) < 4 * many["mc_error"]
    widths = [row["expected_q97.5"] - row["expected_q2.5"] for row in (few, many)]
    assert 2.8 < widths[0] / widths[1] < 5.7
    assert many["q97.5"] - many["q2.5"] > 20 * widths[1]


def test_under_a_posterior_it_is_that_of_the_exact_effects_of_the_draws():
    consts = stats.norm.ppf((np.arange(500) + 0.5) / 500, -2, 0.15)
    row = difference(pd.DataFrame({"direct.const": consts, "log_rate": 0.0}), 2000)
    low, high = np.quantile(exact(consts), [0.025, 0.975])
    # The twins' correlation is near 0.25, with an error of 0.03, or 6% of the width.
    assert row["expected_q97.5"] - row["expected_q2.5"] == pytest.approx(high - low, rel=0.25)
    assert row["q97.5"] - row["q2.5"] > 1.5 * (high - low)
    assert abs(row["mean"] - exact(consts).mean()) < 4 * row["mc_error"]


def test_replicates_that_share_a_regrouping_do_not_count_as_independent():
    keys = {"measures": ["across(team)"], "replicates": 400, "rounds": 0, "settle": False}
    policies = {"shuffle": an.Shuffle()}
    results = an.simulate(district(), DISTRICT_GAME, DISTRICT_TRUTH, policies=policies, **keys)
    row = results.differences().iloc[0]
    assert row["mc_error"] == pytest.approx(row["sd"] / np.sqrt(100), rel=0.01)


def test_results_of_an_earlier_release_have_an_error_but_no_interval():
    stored = an.load_results(Path(__file__).parents[1] / "stored/format-1/results.nc").differences()
    assert stored["mc_error"].notna().all()
    assert stored["expected_q2.5"].isna().all()


def test_twins_share_a_whole_draw_with_its_settling():
    names = ["direct.const", "direct.same(team)", "mutual.const"]
    draws = pd.DataFrame([DISTRICT_TRUTH] * 6).assign(**{"direct.const": -np.arange(6.0)})
    draws = draws.assign(**{f"settling.{name}": draws[name] for name in names})
    keys = SimulateKeys(replicates=12, settle=2.0)
    replicates = draw_replicates(district(), DISTRICT_GAME, draws, keys, 0).twinned()
    runs = Simulation(replicates, {"it": an.Shuffle()}, ["density"]).runs
    with working(0) as work:
        runs.settle(work)
    period = runs.period(runs.scenario("it"))
    values = [runs.draw(period, runs.values.iloc[k].to_dict(), k).values for k in range(12)]
    consts = [each["direct.const"] for each in values]
    assert consts[::2] == consts[1::2] and len(set(consts)) == 6
    assert [each["settling.direct.const"] for each in values] == consts
