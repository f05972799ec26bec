"""Policies that follow each other, the settling under them, and who is said to gain."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    DISTRICT_GAME,
    DISTRICT_TRUTH,
    Z_LIMIT,
    applied,
    district,
    district_pupils,
    notices_of,
    population,
    study_file,
)
from scipy import special

import abm_network as an
from abm_network.viz.report.answers import answers

BUS = an.Transfer(count=4, source="s3", target="n0", where={"team": "red"})
MODEL = """
[model]
meeting = ["same(team)"]
direct = ["const", "same(team)"]
mutual = ["const"]
"""
GIVEN = MODEL + "[parameters]\n" + "".join(f'"{k}" = {v}\n' for k, v in DISTRICT_TRUTH.items())


def named_links(data):
    ids, cells = data.agents["id"].to_numpy(), np.flatnonzero(data.links[0] > 0)
    return set(zip(ids[data.layout.sender[cells]], ids[data.layout.receiver[cells]], strict=True))


@pytest.mark.parametrize(
    "steps",
    [
        [an.Mix(by="sex", within=["school"]), an.Track(by="age", within=["school"])],
        [an.Shuffle(), an.Chain([an.Shuffle(), an.UniformMeetings(), an.Shuffle()])],
    ],
)
def test_a_chain_keeps_the_links_of_all_who_start_and_end_together(steps):
    data = district()
    after = applied(an.Chain(steps), data)
    groups = after.agents.set_index("id")["group"]
    assert named_links(after) == {(a, b) for a, b in named_links(data) if groups[a] == groups[b]}


def test_a_link_that_a_step_removes_stays_removed():
    class Clear(an.Policy):
        def apply(self, scenario, rng):
            return scenario.replace(data=scenario.data.replace(links=0 * scenario.data.links))

    data = district()
    home = an.Assign(table=data.agents[["id"]].assign(new_group=data.agents["group"]))
    assert not applied(an.Chain([Clear(), an.Shuffle(), home]), data).links.any()


def test_a_moved_pupil_takes_the_new_school_and_is_then_mixed_within_it():
    bused = applied(BUS, district()).agents
    assert (bused["school"].str[0] == bused["group"].str[0]).all()
    mixed = applied(an.Chain([BUS, an.Mix(by="team", within=["school"])]), district()).agents
    assert set(mixed.query("school == 'north'")["id"]) == set(
        bused.query("school == 'north'")["id"]
    )
    assert (mixed["school"].str[0] == mixed["group"].str[0]).all()


def test_in_single_sex_classes_nobody_changes_sex():
    pupils = district_pupils().assign(
        sex=np.repeat(["girl", "boy"] * 2, 12), room=np.repeat(range(4), 12)
    )
    sexes = pupils.set_index("id")["sex"]
    compared = DISTRICT_GAME.replace(matcher=an.LogLinearMatcher(["same(sex)"]))
    for after in (
        applied(an.Mix(by="sex"), district(pupils)),
        applied(an.Shuffle(), district(pupils), compared),
        applied(an.Shuffle(), district(pupils, personal="sex")),
    ):
        assert list(after.agents["sex"]) == list(sexes[after.agents["id"]])
        assert list(after.agents["room"]) == list(after.layout.agent_group)


def test_a_notice_says_which_way_a_covariate_of_classes_went():
    pupils = district_pupils().assign(room=np.repeat(range(4), 12))
    keys = {"policies": {"bus": BUS}, "replicates": 2, "settle": False}
    said = notices_of(
        an.simulate,
        district(pupils),
        DISTRICT_GAME,
        DISTRICT_TRUTH,
        measures=["mean(school, north)", "across(room)"],
        **keys,
    )
    assert "one school, so those who move take" in said and "one room, but" in said


@pytest.mark.parametrize("between", ["school", None])
def test_a_transfer_between_schools_spreads_a_share_over_the_classes(between):
    data = district(district_pupils(6, 12))
    keys = {"source": "south", "target": "north", "where": {"team": "red"}, "between": between}
    after = applied(an.Transfer(share=0.5, **keys), data)
    red = len(data.agents.query("school == 'south' and team == 'red'"))
    arrivals = after.layout.sizes[:3] - 12
    assert arrivals.sum() == int(red / 2 + 0.5) and np.ptp(arrivals) <= 1
    assert len(after.agents.query("school == 'south' and team == 'red'")) == red - arrivals.sum()


def test_a_swap_between_schools_keeps_every_class_size():
    data, where = district(), ({"team": "red"}, {"team": "blue"})
    after = applied(
        an.Swap(count=5, groups=("south", "north"), between="school", where=where), data
    )
    reds = [len(of.agents.query("school == 'north' and team == 'red'")) for of in (data, after)]
    assert list(after.layout.sizes) == [12] * 4 and reds[1] == reds[0] + 5
    with pytest.raises(an.InputError, match="sex differs within a class"):
        applied(an.Swap(count=1, groups=("girl", "boy"), between="sex"), data)


def test_a_class_is_kept_with_its_own_parts_and_not_with_a_namesake():
    data = population([np.zeros((4, 4))] * 2, sex=[6, 7] * 4).regroup(["5"] * 4 + ["5/6"] * 4)
    game = an.Game(utility=an.Utility(direct=["const"]))
    assert applied(an.Keep(groups=["5"]), data, game).groups == ("5",)
    chain = an.Chain([an.Split(by="sex", groups=["5/6"]), an.Keep(groups=["5"])])
    assert applied(chain, data, game).groups == ("5",)
    chain = an.Chain([an.Split(by="id"), an.Keep(groups=["5"])])
    assert sorted(applied(chain, data, game).agents["id"]) == ["0-0", "0-1", "0-2", "0-3"]
    with pytest.raises(an.InputError, match="a part would be called 5/6"):
        applied(an.Split(by="sex", groups=["5"]), data, game)


def test_a_chain_that_only_some_batches_allow_is_refused_before_the_fit(tmp_path):
    text = """[estimate]\n[simulate]\nreplicates = 100\n[[policies]]\nname = "girls"\nkind = "chain"
    steps = [
        { kind = "shuffle" },
        { kind = "transfer", count = 4, source = "n0", target = "n1", where = { sex = "girl" } },
    ]"""
    study = an.load_study(study_file(tmp_path, district(), MODEL + text))
    study.simulation(study.stand_in_draws())  # its first batch can be carried out
    with pytest.raises(an.InputError, match="policy 'girls': count is 4"):
        study.check()


class NeverAcross(an.Matcher):
    def pair_weight(self, agent, other):
        return 1.0 if agent.team == other.team else 0.0


class SeldomAcross(an.Matcher):
    def pair_weight(self, agent, other):
        return 6.0 if agent.team == other.team else 1.0


class Meet(an.Policy):
    def __init__(self, matcher):
        self.matcher = matcher

    def apply(self, scenario, rng):
        return scenario.replace(game=scenario.game.replace(matcher=self.matcher))


@pytest.mark.parametrize(
    ("policy", "factor", "length"),
    [
        (an.Chain([]), 1, 1),
        (an.SetParameters(values={"meeting.same(team)": np.log(6)}), 3, 1),
        (an.SetParameters(values={"log_rate": np.log(0.5)}), 1, 0.5),
        (an.UniformMeetings(), 0.5, 1),
        (an.Blind(to="team", part="meetings"), 0.5, 1),
        (Meet(SeldomAcross()), 3, 1),
        (Meet(NeverAcross()), 1e30, 1),
    ],
)
def test_strangers_settle_by_the_policys_weights_over_the_bases(policy, factor, length):
    """Twelve strangers, in two teams. In the base, teammates meet twice as often."""
    pupils = district_pupils(12, 2).assign(team=np.repeat(["red", "blue"] * 6, 2))
    data = an.read_data(agents=pupils, links=pd.DataFrame({"source": ["p000"], "target": ["p001"]}))
    together = an.Assign(table=pupils[::2][["id"]].assign(new_group="new"))
    game = DISTRICT_GAME.replace(utility=an.Utility(direct=["const"]))
    values = {"meeting.same(team)": np.log(2), "direct.const": 0, "log_rate": 0}
    values |= {"settling.direct.const": 0.5, "settling.length": 1}
    policies = {"new": an.Chain([together, policy, an.Keep(groups=["new"])])}
    measures = ["density", "within(team, density)"]
    results = an.simulate(
        data, game, values, policies=policies, measures=measures, replicates=200, snapshots=1
    )
    start = results.dataset.sel(policy="new").isel(round=0)
    chances = np.array([factor, 1]) / (60 * factor + 72)
    alike, across = special.expit(0.5) * (1 - (1 - chances) ** (132 * length))
    for name, exact in zip(measures, [(60 * alike + 72 * across) / 132, alike], strict=True):
        assert abs(start[name].mean() - exact) < Z_LIMIT * start[name].std() / np.sqrt(200)


def test_a_matcher_that_the_settling_cannot_follow_is_named():
    class Rota(an.Matcher):
        def draw(self, model):
            return 0, 1

    policies = {"rota": an.Chain([an.Shuffle(), Meet(Rota())])}
    said = notices_of(
        an.simulate, district(), DISTRICT_GAME, DISTRICT_TRUTH, policies=policies, replicates=2
    )
    assert "The settling cannot follow Rota.draw" in said


def policy_answers(found):
    return [" ".join(answer) for answer in answers(found)["Would each policy help?"]]


def test_losses_against_changing_nothing_are_told_with_those_who_moved(tmp_path):
    text = """[simulate]\nreplicates = 40\nsplit = false\nsettle = false\nsnapshots = 1
    measures = ["across(team)"]\nperiods = 0.2\n[[policies]]\nname = "busing"\nkind = "chain"
    steps = [
        { kind = "swap", count = 7, groups = ["s3", "n0"], where = [{ team = "red" }, {}] },
        { kind = "swap", count = 7, groups = ["s2", "n1"], where = [{ team = "red" }, {}] },
    ]"""
    found = an.run_study(study_file(tmp_path, district(district_pupils(4, 20)), GIVEN + text))
    (answer,) = policy_answers(found)
    assert (
        "No subgroup clearly" not in answer and "one school year" in answer and "2 swaps" in answer
    )
    losses = answer.partition("changing nothing, the mean")[2].partition("The rest is")[0]
    assert "Clearly fewer friends: those who move (-" in losses and "team = red (-" in losses
    rows = found.subgroups.query("policy == 'busing' and measure == 'friends'")
    for _, of_comparison in rows.groupby("against"):
        means = of_comparison.set_index("subgroup")["mean"]
        assert (28 * means["moved"] + 52 * means["stayed"]) / 80 == pytest.approx(means["all"])


def test_no_verdict_on_welfare_is_given_across_two_utilities(tmp_path):
    text = """[simulate]\nreplicates = 10\nsplit = false\nsnapshots = 1
    [[policies]]\nkind = "set-parameters"\nvalues = { "direct.same(team)" = 0 }
    [[policies]]\nkind = "blind"\nto = "team"
    [[policies]]\nname = "even meetings"\nkind = "blind"\nto = "team"\npart = "meetings"
    """
    found = an.run_study(study_file(tmp_path, district(), GIVEN + text))
    zeroed, blind, meetings = policy_answers(found)
    for answer in (zeroed, blind):
        assert (
            "cannot be set against" in answer and "better" not in answer and "worse" not in answer
        )
    assert "friendships are worth" in meetings
    assert 'use kind = "blind" with to = "team"' in " ".join(found.notices)


def test_blind_preferences_give_every_pair_of_a_class_the_mean_gain():
    game = an.Game(utility=an.Utility(direct=["const", "differs(team)", "receiver(team, red)"]))
    data = district().at_waves(0).only("s3")
    values = {
        "direct.const": 1,
        "direct.differs(team)": -2,
        "direct.receiver(team, red)": -1,
        "log_rate": 2,
    }
    results = an.simulate(
        data,
        game,
        values,
        policies={"blind": an.Blind(to="team")},
        measures=["density", "within(team, density)"],
        replicates=200,
        snapshots=1,
    )
    red = data.has_level("team", "red").sum()
    exact = special.expit(1 - 2 * 2 * red * (12 - red) / 132 - red / 12)
    for values in results.dataset.sel(policy="blind").isel(round=-1).values():
        assert abs(values.mean() - exact) < Z_LIMIT * values.std() / np.sqrt(200)
    with pytest.raises(an.InputError, match="no feature of preferences reads 'sex'"):
        applied(an.Blind(to="sex"), data)
