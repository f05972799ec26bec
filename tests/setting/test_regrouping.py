"""Policies, rosters and plans rewrite the setting, and cut no link."""

import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from helpers import random_population

import abm_network as an
from abm_network.cli import main
from abm_network.policies.base import Scenario
from abm_network.simulation.placebos import with_placebos

GAME = an.Game(
    matcher=an.LogLinearMatcher(["unlinked * same(class)"]),
    utility=an.Utility(direct=["const"], mutual=["const"]),
    setting="class",
)
VALUES = {"meeting.unlinked * same(class)": 2, "direct.const": -4, "mutual.const": 2, "log_rate": 0}
YEARS = random_population([24, 24], density=0.1).with_covariates(
    {"class": list("AB" * 12 + "CD" * 12)}
)
TABLES = random_population([24, 24], density=0.2).with_covariates({"class": np.arange(48) % 6 + 1})
QUICK = {"budget": 200, "replicates": 50, "alternatives": 0}


def under(policy, data=YEARS):
    scenario = Scenario(GAME.prepare(data), GAME, pd.DataFrame([VALUES]))
    return policy.apply(scenario, np.random.default_rng(0)).data


def sizes(data):
    return data.agents.groupby(["group", "class"]).size().to_dict()


@pytest.mark.parametrize(
    ("policy", "in_a"),
    [
        (an.Track(by="age"), 12),
        (an.Mix(by="sex"), 12),
        (an.Shuffle(), 12),
        (an.Transfer(count=3, source="a", target="B"), 9),
        (an.Swap(count=3, groups=("A", "B")), 12),
        (an.Split(by="sex", groups=["B"]), 12),
        (an.Assign(table=pd.DataFrame({"id": ["0-0", "1-0"], "new_group": ["b", "E"]})), 11),
    ],
)
def test_a_policy_and_its_placebo_rewrite_the_class_inside_each_group(policy, in_a):
    start = Scenario(GAME.prepare(YEARS), GAME, pd.DataFrame([VALUES]))
    every = with_placebos({"it": policy}, ["it"], start)[0]
    assert len(every) == 1 + (not isinstance(policy, an.Shuffle))
    for after in map(under, every.values()):
        assert (after.links == YEARS.links).all()
        assert after.agents.drop(columns="class").equals(YEARS.agents.drop(columns="class"))
        assert (after.covariate("class") != YEARS.covariate("class")).any()
        assert sizes(after)["g0", "A"] == in_a
        assert sizes(after) == sizes(under(policy))
        assert after.agents.groupby("class")["group"].nunique().max() == 1


def test_tracking_sorts_and_mixing_balances_each_year_apart():
    ages = under(an.Track(by="age")).agents.groupby("class")["age"].agg(["min", "max"])
    for low, high in (ages.loc[list(pair)].sort_values("min").to_numpy() for pair in ("AB", "CD")):
        assert low[1] <= high[0]
    girls = under(an.Mix(by="sex")).agents.query("sex == 'girl'")["class"].value_counts()
    assert abs(girls["A"] - girls["B"]) <= 1


def test_a_name_that_several_groups_use_needs_its_group():
    moved = under(an.Transfer(count=2, source="g1/1", target="g1/2"), TABLES)
    assert [sizes(moved)[key] for key in (("g0", 1), ("g1", 1), ("g1", 2))] == [4, 2, 6]
    with pytest.raises(an.InputError, match="There is no class '1'"):
        under(an.Transfer(count=2, source="1", target="2"), TABLES)
    with pytest.raises(an.InputError, match="A and C are in different groups"):
        under(an.Swap(count=1, groups=("A", "C")))


def test_measures_inside_the_setting_and_across_it():
    links = np.zeros((5, 5))
    links[[0, 1, 2, 3, 4], [1, 0, 3, 2, 2]] = 1
    agents = pd.DataFrame({"id": range(1, 6), "class": list("AAABC"), "sex": list("ffmmf")})
    wanted = ["across(class)", "unreturned", "within(class, unreturned)", "within(class, density)"]
    found = an.measure(
        an.read_data(agents=agents, links=links), [*wanted, "within(class, isolates(sex))"]
    )
    assert found.tolist() == pytest.approx([3 / 5, 1 / 5, 3 / 5, 2 / 6, 1 / 3, 1])
    assert found.index[-1] == "within(class, isolates(sex, m))"
    with pytest.raises(an.InputError, match="whole network"):
        an.simulate(YEARS, GAME, VALUES, measures=["within(class, welfare)"])


@pytest.mark.parametrize("column", ["class", "new_group"])
def test_a_roster_gives_new_classes_and_keeps_friends_who_are_parted(column):
    roster = pd.DataFrame({"id": YEARS.agents["id"], column: np.resize(["5X", "5X", "5Y"], 48)})
    found = an.forecast(
        YEARS, GAME.replace(rounds=0), dict(list(VALUES.items())[:3]), roster=roster
    )
    assert ((found.chances > 0.5) == YEARS.links[0]).all()
    pupils = found.agent_chances
    assert list(pupils["class"]) == list(roster[column])
    inside = YEARS.matrix() * np.equal.outer(*[pupils["class"].to_numpy()[:24]] * 2)
    assert (pupils["isolates_within"][:24] == (inside.sum(axis=1) == 0)).all()
    assert (pupils["isolates"][:24] == (YEARS.matrix().sum(axis=1) == 0)).all()


def test_a_roster_must_say_where_each_goes():
    with pytest.raises(an.InputError, match="no column 'class' or 'new_group'"):
        an.forecast(YEARS, GAME, VALUES, roster=YEARS.agents[["id", "group"]])
    with pytest.raises(an.InputError, match="needs the column 'group'"):
        an.forecast(YEARS, GAME, VALUES, roster=pd.DataFrame({"id": ["new"], "class": ["A"]}))


@pytest.mark.parametrize("data", [YEARS, TABLES])
def test_a_plan_keeps_a_friend_from_any_class_and_can_be_forecast(data):
    roster = pd.concat([data.agents[["id", "group"]], pd.DataFrame([{"id": "new", "group": "g1"}])])
    aim = "within(class, isolates)"
    found = an.plan(data, GAME, VALUES, roster=roster, keep_friends=1, minimize=aim, **QUICK)
    assert set(found.rules["kept"]) == {"yes"}
    assert found.verdict().endswith(" better than the present classes.")
    assert "no better than the present" not in found.verdict()
    assert found.table.groupby("new_group")["group"].nunique().max() == 1
    classes = found.table.set_index("id")["new_group"]
    for group in data.groups:
        graph = data.to_networkx(group)
        assert all(classes[i] in set(classes[list(graph[i])]) for i in graph if graph[i])
    ahead = an.forecast(data, GAME, VALUES, roster=found.table, replicates=300)
    assert sorted(sizes(ahead.roster)) == sorted(sizes(data))
    planned = found.gains.query("measure == @aim")["plan"].iloc[0]
    assert ahead.pooled.set_index("measure")["mean"][aim] == pytest.approx(planned, abs=0.04)


def test_streams_are_planned_apart_and_stay_one_network():
    data = YEARS.only("g0")
    keys = {"within": "sex", "groups": {"girl": 2, "boy": 1}, "maximize": "across(class)"}
    found = an.plan(data, GAME, VALUES, **keys, **QUICK)
    sexes = data.agents.set_index("id")["sex"][found.table["id"]].to_numpy()
    assert pd.Series(sexes).groupby(found.table["new_group"]).nunique().tolist() == [1, 1, 1]
    assert found.gains["plan"].max() > 0.1


def test_pupils_without_seats_can_be_seated():
    data = YEARS.only("g0")
    data = data.with_covariates({"class": data.agents["id"]})
    found = an.plan(data, GAME, VALUES, groups=6, **QUICK)
    assert found.table["new_group"].value_counts().to_dict() == {f"new {k}": 4 for k in range(1, 7)}


def test_friends_across_groups_are_told_of_the_setting_and_are_not_lost_in_silence():
    agents = pd.DataFrame({"id": range(1, 9), "class": list("AAAABBBB")})
    links = pd.DataFrame({"source": [1, 2, 2, 5], "target": [5, 3, 6, 6]})
    with pytest.raises(an.InputError, match='setting = "class"'):
        an.read_data(agents=agents, links=links, group="class")
    data = an.read_data(agents=agents, links=links, group="class", outsiders="drop")
    with pytest.raises(an.InputError, match="already divides the agents into groups"):
        GAME.prepare(data)
    game = an.Game(utility=an.Utility(direct=["const"]), rounds=5)
    with pytest.warns(an.Notice, match="could not cover 1 agent who"):
        found = an.plan(data, game, {"direct.const": -1}, keep_friends=1, settle=False, **QUICK)
    assert found.rules.set_index("rule")["kept"]["keep_friends"] == "partly"
    assert found.unmet["id"].tolist() == ["1"]


def test_a_setting_that_no_feature_reads_gets_a_notice():
    with pytest.warns(an.Notice, match="No feature reads the setting"):
        GAME.replace(matcher=an.UniformMatcher()).prepare(YEARS)


def test_the_viewer_draws_each_agent_inside_the_region_of_their_class(tmp_path):
    agents = YEARS.agents.assign(synthetic="synthetic")
    agents.to_csv(tmp_path / "pupils.csv", index=False)
    (tmp_path / "study.toml").write_text(
        '[data]\nagents = "pupils.csv"\n[model]\nsetting = "class"\nrounds = 3\n'
        'direct = ["same(class)"]\n[parameters]\n"direct.same(class)" = 1\n'
        '[[policies]]\nname = "tracked"\nkind = "track"\nby = "age"\n'
    )
    page = tmp_path / "view.html"
    done = CliRunner().invoke(
        main, ["view", str(tmp_path), "--policy", "tracked", "--out", str(page)]
    )
    assert done.exit_code == 0, done.output
    pictures = page.read_text().split('<svg class="network"')[1:]
    for picture, data in zip(pictures, (YEARS, under(an.Track(by="age"))), strict=True):
        found = re.findall(
            r'cx="([\d.]+)" cy="([\d.]+)" r="([\d.]+)"/><text[^>]*>class (\w)', picture
        )
        regions = {name: tuple(map(float, place)) for *place, name in found}
        points = re.findall(r"translate\(([\d.]+),([\d.]+)\)", picture)
        for (x, y), name in zip(points, data.covariate("class")[:24], strict=True):
            assert (
                np.hypot(float(x) - regions[name][0], float(y) - regions[name][1])
                < regions[name][2]
            )
