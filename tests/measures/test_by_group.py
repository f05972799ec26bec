"""Measures by group or school, and the tables that describe a survey."""

import numpy as np
import pytest
from helpers import DISTRICT_GAME, DISTRICT_TRUTH, district, population

import abm_network as an

DATA = district()
MEASURES = ["density", "freeman(team)", "isolates(sex)"]


@pytest.mark.parametrize("by", ["group", "school"])
def test_a_level_is_measured_as_if_it_were_the_whole_survey(by):
    table = an.measure(DATA, MEASURES, by=by)
    named = an.measure(DATA, [f"by({by}, {name})" for name in MEASURES])
    for level, row in table.iterrows():
        alone = an.measure(DATA.select(DATA.agents[by] == level), MEASURES)
        np.testing.assert_allclose(row, alone)
        np.testing.assert_allclose([named[f"by({by}, {level}, {k})"] for k in alone.index], alone)


def test_those_who_move_count_in_their_new_school_and_an_empty_one_is_undefined():
    away = an.Transfer(share=1, source="south", target="north", where={"team": "red"})
    policies = {"away": away, "closed": an.Keep(groups=["n0", "n1"])}
    keys = {"measures": ["by(school, mean(team, red))"], "rounds": 0, "settle": False}
    results = an.simulate(
        DATA, DISTRICT_GAME, DISTRICT_TRUTH, policies=policies, replicates=1, **keys
    )
    south = results.dataset["by(school, south, mean(team, red))"].squeeze()
    assert south.sel(policy="base") > 0.4
    assert south.sel(policy="away") == 0
    assert np.isnan(south.sel(policy="closed"))


def test_the_table_of_groups_has_meles_figures_for_his_school():
    row = an.describe_groups(an.synthetic_population("mele"), covariates=["race"]).loc["28"]
    assert (row["agents"], row["links"]) == (150, 355)
    published = {"mean(race, white)": 0.42, "fragmentation(race)": 0.606}
    published |= {"freeman(race, white)": 0.720, "freeman(race, black)": 0.764}
    assert row[list(published)].to_dict() == pytest.approx(published, abs=0.01)


def test_the_table_of_pairs_leaves_missing_links_out():
    data = population([[[0, 1, -1], [0, 0, 1], [0, 0, 0]]], age=[10, 11, 14])
    table = an.describe_pairs(data, ["absdiff(age)"])
    assert table.loc["link at wave 1", ["n", "mean"]].tolist() == [5, 0.4]
    assert table.loc["absdiff(age)", ["n", "min", "max", "agents"]].tolist() == [6, 1, 4, 3]
    assert table.loc["absdiff(age)", "mean"] == pytest.approx(8 / 3)
