"""Keeping a link, against meeting: the term, what is refused, and the trade between them."""

import numpy as np
import pytest
from helpers import Z_LIMIT, assert_follows, population, random_population
from scipy.special import expit, logit

import abm_network as an

MEETING = an.LogLinearMatcher(["same(sex)"])
DIRECT = ["const", "same(sex)"]
KEEPING = an.Game(utility=an.Utility(direct=DIRECT, kept=["same(sex)"]))
TRUTH = {"direct.const": -1.8, "direct.same(sex)": 0.4, "kept.same(sex)": 2.0, "log_rate": 0.0}
SURVEY = an.add_wave(random_population([16] * 16), KEEPING, TRUTH)


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
@pytest.mark.parametrize("undirected", [None, "either"])
def test_kept_follows_the_exact_law(engine, undirected):
    data = random_population([3], density=0.5)
    utility = an.Utility(direct=["const"], kept=["const", "same(sex)"])
    game = an.Game(utility=utility, rounds=6, undirected=undirected)
    values = {"direct.const": -0.5, "kept.const": 1.5, "kept.same(sex)": -2.5}
    copies = population([data.matrix()] * 1500, sex=np.tile(data.covariate("sex"), 1500))
    ends = []

    class Collect(an.Measure):
        def count(self, links, agents):
            ends.append(links.filled(0))
            return 0

    an.simulate(
        copies, game, values, measures=[Collect()], replicates=1, snapshots=1, engine=engine
    )
    exact = an.ExactLaw(data, game, values)
    assert_follows(ends[1500:3000], exact.after(6), exact)


def test_one_round_keeps_a_link_at_its_closed_form():
    game = an.Game(utility=an.Utility(direct=["const"], kept=["const"]))
    exact = an.ExactLaw(population([[[0, 1], [0, 0]]]), game, {"direct.const": -1, "kept.const": 3})
    chances = exact.after(1) @ exact.networks.reshape(-1, 4)
    assert chances[1:3] == pytest.approx([(1 + expit(2)) / 2, expit(-1) / 2])


def test_moments_recovers_it():
    table = an.estimate(SURVEY, KEEPING, method="moments", simulations=200).summary()
    assert table["sd"].max() < 0.3
    assert (abs(table["mean"] - list(TRUTH.values())) < Z_LIMIT * table["sd"]).all()


@pytest.mark.parametrize("method", ["path", "moments"])
@pytest.mark.parametrize(
    ("game", "names"),
    [
        (
            KEEPING.replace(matcher=an.LogLinearMatcher(["differs(sex)"])),
            r"kept.same\(sex\), direct.same\(sex\), meeting.differs\(sex\)",
        ),
        (
            an.Game(utility=an.Utility(direct=DIRECT, kept=["const"])),
            "kept.const, direct.const, log_rate",
        ),
    ],
)
def test_all_three_of_keeping_preference_and_meetings_are_refused_by_name(method, game, names):
    with pytest.raises(an.InputError, match=f"cannot identify {names} together"):
        an.estimate(SURVEY, game, method=method)


def test_each_row_of_the_assumptions_gives_the_same_two_rates():
    game = an.Game(matcher=MEETING, utility=an.Utility(direct=DIRECT))
    values = {"meeting.same(sex)": -0.7, "direct.const": -2.0, "direct.same(sex)": 1.5}
    found = an.formation(random_population([10, 10]), game, values)
    kept, meetings, preferences = found.assumptions.iloc[:, 1:].to_numpy(float).T
    chance = preferences * expit(-2)
    assert len(kept) == 10
    assert meetings * chance == pytest.approx(np.exp(-0.7) * expit(-0.5))
    assert meetings * expit(-logit(chance) - kept) == pytest.approx(np.exp(-0.7) * expit(0.5))
    (level,) = kept[np.isclose(meetings, 1)]
    assert f"were kept {np.exp(level):.2g} times as readily" in str(found)


def test_a_model_without_kept_says_how_much_keeping_would_overturn_it():
    game = an.Game(matcher=MEETING, utility=an.Utility(direct=DIRECT))
    found = an.formation(SURVEY, game, an.estimate(SURVEY, game, method="moments", simulations=200))
    assert found.parts("sex")["q97.5"]["meetings"] < 0.8  # though the truth is 1
    level = found.assumptions["kept"][np.isclose(found.assumptions["meetings"], 1)]
    own = an.estimate(SURVEY, KEEPING, method="moments", simulations=200).summary()
    assert level.item() == pytest.approx(
        own["mean"]["kept.same(sex)"], abs=own["sd"]["kept.same(sex)"]
    )
