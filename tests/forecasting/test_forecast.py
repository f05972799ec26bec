import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT, population, random_parameters, random_population
from scipy import stats

import abm_network as an

GAME = an.Game(utility=an.Utility(direct=["const", "same(sex)"], mutual=["const"]))
VALUES = {"direct.const": -1.0, "direct.same(sex)": 1.0, "mutual.const": 1.0, "log_rate": -0.5}
DATA = random_population([5, 6], density=0.4)
ROSTER = DATA.agents[["id", "group"]]
FROZEN = {"periods": 1e-9, "settle": False, "replicates": 20}


def frozen(roster, data=DATA):
    return an.forecast(data, GAME, VALUES, roster=roster, **FROZEN)


def links_of(forecast):
    return set(map(tuple, forecast.link_chances.query("chance > 0.5")[["source", "target"]].values))


@pytest.mark.parametrize("periods", [1, 0.4])
def test_the_chances_follow_the_exact_law_at_the_last_periods_rate(periods):
    game = GAME.replace(utility=an.Utility(direct=["const", "same(sex)"], structure="standard"))
    values, data = random_parameters(game), random_population([3], density=0.6)
    data = data.with_waves([0 * data.links[0], 0 * data.links[0], data.links[0]])
    rates = {"log_rate.1": 3, "log_rate.2": -0.2}
    found = an.forecast(data, game, values | rates, periods=periods, replicates=2000)
    exact = an.ExactLaw(data.at_waves(2), game, values)
    law = exact.after_poisson(6 * periods * np.exp(-0.2))
    wanted = np.tensordot(law, exact.networks, 1)[~np.eye(3, dtype=bool)]
    errors = np.sqrt(wanted * (1 - wanted) / 2000)
    assert np.all(np.abs(found.link_chances["chance"] - wanted) < Z_LIMIT * errors)
    density = found.table.query("measure == 'density'")
    assert density["group"].tolist() == ["all", "g0"]
    assert density["mean"].tolist() == pytest.approx([found.link_chances["chance"].mean()] * 2)


def test_a_roster_keeps_the_links_of_those_who_stay_together():
    newcomer = pd.DataFrame({"id": ["x"], "group": ["fresh"], "sex": ["GIRL"]})
    moved = ROSTER.assign(group=["fresh"] * 3 + ["g0"] * 4 + ["G1"] * 4).iloc[:-1]
    roster = pd.concat([moved, newcomer]).sample(frac=1, random_state=0)
    with pytest.warns(an.Notice, match="1 newcomer since wave 1, and lacks 1 of those"):
        found = frozen(roster)
    group = roster.set_index("id")["group"].to_dict()
    edges = [edge for name in DATA.groups for edge in DATA.to_networkx(name).edges]
    assert links_of(found) == {(i, j) for i, j in edges if group.get(i, 0) == group.get(j, 1)}
    assert found.link_chances["group"].value_counts().to_dict() == {"fresh": 12, "g0": 12, "g1": 6}
    sexes = found.roster.agents.set_index("id")["sex"]
    assert sexes.to_dict() == {**DATA.agents.set_index("id")["sex"].iloc[:-1], "x": "girl"}


def test_a_plan_is_a_roster_even_where_ids_repeat():
    data = DATA.replace(agents=DATA.agents.assign(id=[own[2:] for own in DATA.agents["id"]]))
    plan = data.agents[["id", "group"]].assign(new_group=["b"] * 5 + ["a"] * 6)
    assert frozen(plan, data).chances.round().tolist() == data.links[0].tolist()
    with pytest.raises(an.InputError, match="add the column `group`"):
        frozen(plan.drop(columns="group"), data)
    merged = frozen(plan.assign(new_group="a"), data).roster.agents["id"]
    assert merged.is_unique
    assert {"g0/0", "g1/0"} < set(merged)


def test_a_roster_is_read_by_the_surveys_columns_and_codes_and_knows_who_returns():
    pupils = pd.DataFrame(
        {
            "pupil": [1, 2, 3, 1, 2],
            "class": "a",
            "wave": [1, 1, 1, 2, 2],
            "sex": [1, 2, 2, 1, 2],
            "seat": [1, 2, 3, 1, 2],
        }
    )
    links = pd.DataFrame({"source": [1, 1], "target": [2, 2], "wave": [1, 2]})
    levels = {"sex": {1: "girl", 2: "boy"}}
    data = an.read_data(
        agents=pupils, links=links, id="pupil", group="class", levels=levels, positions="seat"
    )
    found = frozen(
        pd.DataFrame({"pupil": ["04", "3", "002"], "class": "b", "sex": [1, None, None]}), data
    )
    assert found.roster.agents["sex"].tolist() == ["girl", "boy", "boy"]
    assert found.roster.agents["seat"].tolist() == [2, 3, 1]


@pytest.mark.parametrize(
    ("roster", "message"),
    [
        (ROSTER.iloc[:0], "no rows"),
        (ROSTER[["id"]], "no column 'group' or 'new_group'"),
        (ROSTER.rename(columns={"id": "name"}), "no column 'id'"),
        (pd.concat([ROSTER, ROSTER.iloc[:1].assign(group="g1")]), "'0-0' is listed twice"),
        (ROSTER.replace({"id": {"0-1": "0-l"}}), "'0-l' is not in the survey.*need 'sex'"),
        (ROSTER.replace({"id": {"0-1": "x"}}).assign(sex=None), "row .*'sex' is unknown for 1"),
        (ROSTER.replace({"group": {"g1": None}}), "'group' is blank"),
        (ROSTER.assign(sex="gril"), "nobody in the survey has sex = 'gril'.*'girl'"),
        (ROSTER.assign(sex=1), "nobody in the survey has sex = '1'"),
        (ROSTER.assign(wave=[1] * 5 + [2] * 6), "several waves"),
        (ROSTER.replace({"group": {"g1": "all"}}), "'all' is kept for pooled"),
        (ROSTER.assign(group=ROSTER["id"]), "No two agents"),
    ],
)
def test_a_malformed_roster_gets_a_clear_error(roster, message):
    with pytest.raises(an.InputError, match=message):
        frozen(roster)


def test_a_group_of_strangers_ends_with_the_first_waves_links_whatever_a_newcomer_needs():
    game = an.Game(utility=an.Utility(direct=["const"]), rounds=0)
    roster = pd.DataFrame({"id": range(12), "group": "new"})
    values = {"direct.const": 0, "settling.direct.const": 0}
    row = an.forecast(DATA, game, values, roster=roster).table.iloc[0]
    assert abs(row["mean"] - (1 - (1 - 1 / 132) ** 528) / 2) < Z_LIMIT * row["sd"] / 1000**0.5


def test_the_settlings_length_is_recovered_from_the_newcomers_observed():
    rng, size, share = np.random.default_rng(0), 10, 1 - 8 * 7 / (10 * 9)
    met = 1 - np.exp(-(1 - share) * 0.3 - share * 4)
    new = (np.arange(size)[:, None] > 7) | (np.arange(size) > 7)
    first = [(rng.random((size, size)) < 0.3) * ~new * ~np.eye(size, dtype=bool) for _ in range(80)]
    second = [
        own + (rng.random(own.shape) < met / 2) * new * ~np.eye(size, dtype=bool) for own in first
    ]
    data = population(np.array(first, int), np.array(second, int))
    data = data.replace(present=np.array([np.arange(800) % size < 8, np.ones(800, bool)]))
    game = an.Game(utility=an.Utility(direct=["const"]), rounds=0)
    roster = pd.DataFrame({"id": ["x", "y"], "group": "new"})
    values = {"direct.const": 0, "settling.direct.const": 0}
    found = an.forecast(data, game, values, roster=roster).settling["settling.length"]
    lengths, links = np.linspace(0, 7, 700), (np.array(second) * new).sum()
    chances = (1 - np.exp(-(1 - share) * lengths - share * 4)) / 2
    weights = stats.binom.pmf(links, 80 * 34, chances) * stats.norm.pdf(lengths, 3, 1)
    assert found.mean() == pytest.approx(
        np.average(lengths, weights=weights), abs=0.5 * found.std()
    )
    assert found.quantile(0.975) < 2
