"""Differences between groups must never pass for meetings."""

import numpy as np
import pandas as pd
import pytest
from helpers import DISTRICT_GAME, DISTRICT_TRUTH, Z_LIMIT, district, district_pupils

import abm_network as an

MEETING = "meeting.same(team)"
TRUTH = DISTRICT_TRUTH | {MEETING: 0.0}


def uneven_survey(classes, size, rates=(0.4, 1.2), effect=0.0):
    """The nearly uniform classes play at the first rate, and the mixed ones at the second."""
    pupils, rng = district_pupils(classes, size), np.random.default_rng(1)
    is_mixed = np.arange(len(pupils)) // size % 2
    pupils["team"] = np.where(rng.random(len(pupils)) < np.where(is_mixed, 0.5, 0.1), "red", "blue")
    first, truth = district(pupils).at_waves(0), TRUTH | {MEETING: effect}
    slow, fast = (
        an.add_wave(first, DISTRICT_GAME, truth | {"log_rate": np.log(rate)}, seed=k + 5).links
        for k, rate in enumerate(rates)
    )
    return first.with_waves(np.where(first.layout.cell_group % 2, fast, slow))


@pytest.mark.parametrize("effect", [0.0, 0.5])
def test_moments_finds_the_true_meetings_among_classes_of_different_rates(effect):
    posterior = an.estimate(uneven_survey(40, 16, effect=effect), DISTRICT_GAME, method="moments")
    mean, sd = posterior.summary().loc[MEETING, ["mean", "sd"]]
    assert sd < 0.1 and abs(mean - effect) < 3 * sd
    (notice,) = [text for text in posterior.notices if "different rates" in text]
    assert 'vary = ["log_rate"]' in notice and "trusted" not in notice


@pytest.mark.long
@pytest.mark.parametrize("vary", [[], ["log_rate"]])
def test_fast_classes_do_not_hide_part_of_a_true_effect(vary):
    """At the common rate alone this comes out some five errors too low."""
    data = uneven_survey(200, 20, (0.3, 1.5), effect=1.0)
    posterior = an.estimate(data, DISTRICT_GAME.replace(vary=vary), method="moments")
    mean, sd = posterior.summary().loc[MEETING, ["mean", "sd"]]
    assert sd < 0.05 and abs(mean - 1) < 3 * sd


def test_path_says_that_it_cannot_be_trusted_there():
    keys = {"chains": 1, "draws": 40, "warmup": 30}
    notices = " ".join(an.estimate(uneven_survey(20, 14), DISTRICT_GAME, **keys).notices)
    assert f"{MEETING} cannot be trusted" in notices and 'method = "moments"' in notices


def test_classes_of_one_rate_raise_no_doubt():
    posterior = an.estimate(uneven_survey(20, 14, (1, 1)), DISTRICT_GAME, method="moments")
    assert not [notice for notice in posterior.notices if notice.startswith("Groups")]


def test_formation_compares_pairs_within_their_own_class():
    """Team makes no difference in any class, but the mixed classes make more links."""
    data = uneven_survey(20, 16)
    game = DISTRICT_GAME.replace(utility=an.Utility(direct=["const", "sender(mixed)"]))
    data = data.with_covariates({"mixed": data.layout.agent_group % 2})
    values = {MEETING: 0, "direct.const": -2, "direct.sender(mixed)": 2, "log_rate": 0}
    parts = an.formation(data, game, values).parts("team")["mean"]
    assert parts[["meetings", "preferences", "network", "total"]].to_numpy() == pytest.approx(1)

    above = below = 0
    for group in data.groups:
        team = data.only(group).covariate("team")
        at_risk = (data.matrix(group) == 0) & ~np.eye(len(team), dtype=bool)
        alike, made = team[:, None] == team, data.matrix(group, wave=1) > 0
        above += (at_risk & alike & made).sum() * (at_risk & ~alike).sum() / at_risk.sum()
        below += (at_risk & ~alike & made).sum() * (at_risk & alike).sum() / at_risk.sum()
    assert parts["observed"] == pytest.approx(above / below)


@pytest.mark.parametrize(("meeting", "taste"), [(-0.5, 1.0), (0.5, -1.0)])
def test_the_verdict_is_not_both_when_the_factors_point_opposite_ways(meeting, taste):
    draws = pd.DataFrame([TRUTH | {MEETING: meeting, "direct.same(team)": taste}] * 2)
    verdict = an.formation(district(), DISTRICT_GAME, draws).verdict("team")
    assert "both" not in verdict
    assert verdict.startswith("meeting draws" if meeting > 0 else "preference draws")


@pytest.mark.long
def test_on_recens_pupils_of_one_ethnicity_do_not_meet_far_less(real_data, cli):
    assert cli("run", "recens-ethnicity", "--out", "out", "--quiet").exit_code == 0
    row = pd.read_csv("out/estimates.csv", index_col=0).loc["meeting.same(roma)"]
    assert abs(row["mean"]) < 0.25 and abs(row["mean"]) < Z_LIMIT * row["sd"]
    ratios = pd.read_csv("out/formation.csv", index_col=[0, 1])["mean"]
    assert ratios["roma", "observed"] == pytest.approx(1.25, abs=0.05)
