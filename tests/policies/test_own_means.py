"""What a user's policy can do, and what it is told when it could not have meant something."""

import numpy as np
import pandas as pd
import pytest
from helpers import DISTRICT_GAME, DISTRICT_TRUTH, district, notices_of, study_file

import abm_network as an

DATA = district()
STILL = DISTRICT_GAME.replace(rounds=0)


def played(policy, game=DISTRICT_GAME, values=DISTRICT_TRUTH, **keys):
    keys = {"measures": ["density"], "replicates": 4, "snapshots": 2, "jobs": 1} | keys
    return an.simulate(DATA, game, values, policies={"it": policy}, **keys).dataset["density"]


class Applying(an.Policy):
    def __init__(self, change):
        self.change = change

    def apply(self, scenario, rng):
        return self.change(scenario) or scenario


def link_everyone(scenario):
    data = scenario.data
    full = {group: 1 - np.eye(len(data.matrix(group))) for group in data.groups}
    return scenario.replace(data=data.with_links(full))


def write_in_place(scenario):
    scenario.data.links[0] = scenario.data.layout.off_diagonal


@pytest.mark.parametrize("change", [link_everyone, write_in_place])
def test_links_that_a_policy_adds_reach_it_alone(change):
    density = played(Applying(change), STILL)
    assert (density.sel(policy="it") == 1).all()
    assert np.allclose(density.sel(policy="base"), an.measure(DATA, ["density"], wave=0))


def test_links_are_added_when_a_policy_begins_and_outlast_it():
    policy = an.Chain([Applying(link_everyone)], begins=0.4, ends=0.7)
    game = DISTRICT_GAME.replace(rounds=10, links_only="form")
    data_density = played(policy, game, snapshots=10).sel(policy="it")
    assert (data_density[:, :5] < 0.6).all()
    assert (data_density[:, 5:] == 1).all()


def write_to_matrix(scenario):
    scenario.data.matrix()[0, 1:] = 1


def write_to_graph(scenario):
    scenario.data.to_networkx().clear_edges()


@pytest.mark.parametrize("change", [write_to_matrix, write_to_graph])
def test_writing_to_a_copy_that_would_be_lost_is_an_error(change):
    with pytest.raises(an.InputError, match=r"wrote to a copy.*with_links"):
        played(Applying(change))


def test_a_copy_may_still_serve_to_work_something_out():
    def change(scenario):
        (links := scenario.data.matrix())[:] = 1
        return scenario.replace(parameters=scenario.parameters * links.mean() / 2)

    assert "only for working something out" in notices_of(played, Applying(change))


def test_a_feature_without_a_value_is_named():
    def change(scenario):
        matcher = an.LogLinearMatcher(["same(sex)"])
        return scenario.replace(game=scenario.game.replace(matcher=matcher))

    with pytest.raises(an.InputError, match=r"'meeting.same\(sex\)', but no value"):
        played(Applying(change))


def test_set_parameters_adds_to_each_draw_and_brings_in_features():
    draws = pd.DataFrame([DISTRICT_TRUTH] * 2).assign(**{"direct.const": [-2.0, -1.0]})
    policy = an.SetParameters(
        add={"direct.const": 0.5, "meeting.same(sex)": -1}, values={"transitive.const": 0.1}
    )
    larger = an.Game(
        matcher=an.LogLinearMatcher(["same(team)", "same(sex)"]),
        utility=an.Utility(direct=["const", "same(team)"], mutual=["const"], transitive=["const"]),
    )
    further = {"direct.const": [-1.5, -0.5], "meeting.same(sex)": -1, "transitive.const": 0.1}
    by_hand = played(an.Chain([]), larger, draws.assign(**further)).sel(policy="it")
    assert played(policy, values=draws).sel(policy="it").equals(by_hand)
    with pytest.raises(an.InputError, match="no covariate 'sx'"):
        played(an.SetParameters(add={"direct.same(sx)": 1}))


def test_a_policy_knows_how_long_play_lasts():
    seen = []
    played(Applying(lambda scenario: seen.append((scenario.periods, scenario.rounds))), periods=2)
    assert seen[0][0] == 2
    assert seen[0][1].to_dict() == dict.fromkeys(DATA.groups, 2 * 12 * 11)


class Latecomer(an.NetworkAgent):
    def link_chance(self, other):
        return 1.0 if self.model.round >= self.model.rounds - 3 else 1.0 * self.links_to(other)


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
@pytest.mark.parametrize("policy", [an.Chain([]), an.UniformMeetings(begins=0.5)])
def test_agents_know_the_round_and_the_length_of_their_period(engine, policy):
    empty = DATA.with_links({group: np.zeros((12, 12)) for group in DATA.groups})
    game = an.Game(utility=an.Utility(direct=["const"]), agent=Latecomer)
    values, keys = {"direct.const": 0, "log_rate": -1}, {"replicates": 3, "engine": engine}
    results = an.simulate(
        empty, game, values, policies={"it": policy}, measures=["density"], **keys
    )
    links = results.dataset["density"] * 4 * 12 * 11
    assert (links[..., :-5] == 0).all()
    assert ((links[..., -1].round() <= 12) & (links[..., -1] > 9)).all()


CODE = """
import abm_network as an

class Named(an.Measure):
    def __init__(self, level):
        self.level = level

    def count(self, links, agents):
        return links[:, (agents["team"] == self.level).to_numpy()].sum()

class Cut(an.Policy):
    def apply(self, scenario, rng):
        data = scenario.data
        return scenario.replace(data=data.with_links({g: 0 * data.matrix(g) for g in data.groups}))
"""
STUDY = """
[model]
direct = ["const"]
rounds = 2
links_only = "end"
[parameters]
"direct.const" = 20
[simulate]
replicates = 2
measures = [
    { class = "mine.py:Named", level = "red" },
    { class = "mine.py:Named", level = "blue", name = "blues" },
]
[[policies]]
name = "cut"
kind = "mine.py:Cut"
begins = 0.5
"""


def test_a_study_gives_a_users_measure_its_arguments_and_a_users_policy_its_time(tmp_path):
    (tmp_path / "mine.py").write_text(CODE)
    first = DATA.at_waves(0)
    dataset = an.run_study(study_file(tmp_path, first, STUDY)).results.dataset
    named = np.concatenate([first.matrix(group).sum(axis=0) for group in first.groups])
    for name, level in (("Named(red)", "red"), ("blues", "blue")):
        start = named[first.agents["team"] == level].sum() / 4
        assert dataset[name].sel(policy="cut", replicate=0).values.tolist() == [start, start, 0]


class Loyal(an.NetworkAgent):
    def gain(self, other):
        return super().gain(other) + (self.team == other.team)


def test_blind_says_that_it_cannot_reach_a_users_own_rule():
    game = DISTRICT_GAME.replace(agent=Loyal)
    assert "still see it" in notices_of(played, an.Blind(to="team"), game, engine="mesa", rounds=2)
    assert "still see it" not in notices_of(played, an.Blind(to="team"), rounds=2)
