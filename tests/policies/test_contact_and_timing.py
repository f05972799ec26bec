"""Contact, blinding and policies in time, against closed forms on both engines."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from helpers import (
    DISTRICT_GAME,
    DISTRICT_TRUTH,
    Z_LIMIT,
    district,
    population,
    study_file,
    viewed_panels,
)
from scipy.special import expit, logit

import abm_network as an

ENGINES = {"compiled": 600, "mesa": 60}  # with their replicates
DIRECT = an.Game(utility=an.Utility(direct=["const", "same(team)"]))
VALUES = {"direct.const": -1.5, "direct.same(team)": 1.0, "log_rate": 0.5}
SIZE = 6
ALIKE = 12 / 30  # of the ordered pairs, with two teams of three


def teams(groups=2):
    links = np.triu(np.ones((SIZE, SIZE), int), 1)  # a density of one half, in both kinds of pair
    return population([links] * groups, team=["red", "blue"] * (SIZE * groups // 2))


class Crossing(an.Measure):
    name = "crossing"

    def count(self, links, agents):
        team = agents["team"].to_numpy()
        return links[team[:, None] != team].mean()


def runs(policy, engine, game=DIRECT, values=VALUES, measures=("density",), data=None, **keys):
    keys = {"replicates": ENGINES[engine], "snapshots": 4, "jobs": 1} | keys
    return an.simulate(
        data or teams(), game, values, policies={"it": policy}, measures=list(measures),
        engine=engine, **keys,
    ).dataset.sel(policy="it")  # fmt: skip


def assert_means(values, exact):
    error = values.std("replicate") / np.sqrt(values.sizes["replicate"])
    assert (abs(values.mean("replicate") - exact) <= Z_LIMIT * error + 1e-12).all(), (
        values.mean("replicate").to_numpy(),
        exact,
    )


def density_after(pieces, start=0.5):
    """Each piece has a long-run density, and the meetings that a pair expects."""
    for goal, meetings in pieces:
        start = goal + (start - goal) * np.exp(-meetings)
    return start


def goal(const=-1.5, same=1.0):
    return ALIKE * expit(const + same) + (1 - ALIKE) * expit(const)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("begins", "ends"), [(0.5, None), (0, 0.5), (0.25, 0.75)])
def test_a_policy_in_time_chains_the_closed_forms(engine, begins, ends):
    policy = an.SetParameters(add={"direct.const": 3, "log_rate": 0.4}, begins=begins, ends=ends)
    ended, usual = runs(policy, engine)["density"].isel(round=-1), np.exp(0.5)
    inside = (ends or 1) - begins
    pieces = [(goal(), usual * begins), (goal(1.5), np.exp(0.9) * inside)]
    assert_means(ended, density_after([*pieces, (goal(), usual * (1 - (ends or 1)))]))


@pytest.mark.parametrize("engine", ENGINES)
def test_with_fixed_rounds_every_snapshot_is_exact(engine):
    policy, game = an.SetParameters(add={"direct.const": 3}, begins=0.5), DIRECT.replace(rounds=40)
    quarter = -10 * np.log(1 - 1 / 30)
    pieces = [(goal(), quarter)] * 2 + [(goal(1.5), quarter)] * 2
    exact = [density_after(pieces[:k]) for k in range(5)]
    assert_means(runs(policy, engine, game)["density"], exact)


def test_times_count_periods_however_long_play_lasts():
    policy, usual = an.SetParameters(add={"direct.const": 3}, ends=1), np.exp(0.5)
    ended = runs(policy, "compiled", periods=2)["density"].isel(round=-1)
    assert_means(ended, density_after([(goal(1.5), usual), (goal(), usual)]))


@pytest.mark.parametrize("engine", ENGINES)
def test_blinding_gives_every_pair_the_mean_utility(engine):
    ended = runs(an.Blind(to="team", begins=0.25), engine, measures=[Crossing()]).isel(round=-1)
    usual = np.exp(0.5)
    pieces = [(expit(-1.5), usual / 4), (expit(-1.5 + ALIKE), usual * 3 / 4)]
    assert_means(ended["crossing"], density_after(pieces))


@pytest.mark.parametrize("engine", ENGINES)
def test_contact_multiplies_the_long_run_odds(engine):
    """Exactly, a network's chance is also in proportion to the sum of its meeting weights."""
    policy, chosen = an.Contact(pairs="differs(team)", factor=3), 18
    ended = runs(policy, engine, measures=[Crossing()], periods=6, snapshots=1).isel(round=-1)
    p = expit(np.log(3) - 1.5)
    weights = 30 + 2 * chosen * (1 - p)
    exact = p * (weights - 2 * (1 - p)) / weights
    assert abs(logit(exact) - logit(p)) < 0.04
    assert_means(ended["crossing"], exact)


def test_both_engines_play_the_same_events_under_timed_policies():
    policy = an.Chain(
        [
            an.Contact(pairs="differs(team)", factor=4, ends=0.6),
            an.Blind(to="team", begins=0.3),
            an.SetParameters(values={"mutual.const": 2}, begins=0.5),
        ]
    )
    keys = {"measures": ["density", "welfare_with_shocks"], "replicates": 4}
    compiled, mesa = (runs(policy, engine, **keys) for engine in ENGINES)
    for name in compiled:
        np.testing.assert_allclose(compiled[name], mesa[name])


def test_a_timed_policy_that_does_nothing_keeps_the_worth_of_old_links():
    policy, game = an.Contact(pairs="const", factor=1, begins=0.5), DIRECT.replace(rounds=30)
    game = game.replace(utility=an.Utility(direct=["const"], mutual=["const"]))
    values, keys = {"direct.const": -2, "mutual.const": 4}, {"replicates": 400, "snapshots": 1}
    results = an.simulate(teams(1), game, values, policies={"it": policy}, **keys)
    worth = results.dataset["welfare_with_shocks"].isel(round=-1)
    assert_means(worth.sel(policy="it") - worth.sel(policy="base"), 0)


def test_a_table_of_pairs_is_the_feature_that_picks_them():
    data = teams()
    agents = data.agents
    both = agents.merge(agents, on="group").query("team_x > team_y")
    table = pd.DataFrame({"source": both["id_x"], "target": both["id_y"]})
    by_table = pickle.loads(pickle.dumps(an.Contact(pairs=table, factor=3, begins=0.5)))
    by_feature = an.Contact(pairs="differs(team)", factor=3, begins=0.5)
    first, second = (runs(policy, "compiled", replicates=5) for policy in (by_table, by_feature))
    assert first["density"].equals(second["density"])
    with pytest.raises(an.InputError, match="'nobody' is not among the agents"):
        runs(an.Contact(pairs=table.assign(target="nobody"), factor=3), "compiled")


def test_contact_holds_whatever_agents_ignore_and_in_whichever_order():
    contact, blind = an.Contact(pairs="differs(team)", factor=5), an.Blind(to="team", part="both")
    keys = {"measures": ["across(team)"], "data": district(), "replicates": 60, "snapshots": 1}
    first, second, alone = (
        runs(an.Chain(steps), "compiled", DISTRICT_GAME, DISTRICT_TRUTH, **keys)["across(team)"]
        for steps in ([contact, blind], [blind, contact], [blind])
    )
    assert first.equals(second)
    assert first[:, -1].mean() > alone[:, -1].mean() + 0.05


class Near(an.Matcher):
    def pair_weight(self, agent, other):
        return 4.0 if abs(agent.index - other.index) == 1 else 1.0


class NearAndListed(an.LogLinearMatcher):
    pair_weight = Near.pair_weight


class Drawn(an.Matcher):
    def draw(self, model):
        return 0, 1


@pytest.mark.parametrize("engine", ENGINES)
def test_contact_multiplies_the_weights_of_a_users_matcher(engine):
    contact = an.Contact(pairs="differs(team)", factor=3)
    listed = DIRECT.replace(matcher=NearAndListed(["unlinked * differs(team)"]))
    by_hand = VALUES | {"meeting.unlinked * differs(team)": np.log(3)}
    first = runs(contact, engine, DIRECT.replace(matcher=Near()), replicates=4)
    assert first["density"].equals(
        runs(an.Chain([]), engine, listed, by_hand, replicates=4)["density"]
    )


@pytest.mark.parametrize(
    ("policy", "keys", "words"),
    [
        (an.Chain([an.Shuffle()], begins=0.5), {}, "it moves agents"),
        (an.Chain([an.Shuffle()], ends=0.5), {}, "it moves agents"),
        (an.RandomLinks(begins=1), {}, "leaves no time"),
        (an.RandomLinks(ends=50), {}, "count periods from the start"),
        (an.RandomLinks(begins=0.5), {"rounds": "stationary"}, "long-run state has none"),
        (an.Contact(pairs="log_size", factor=2), {}, "not 0 or 1"),
        (an.Contact(pairs="was_linked", factor=2), {}, "memory"),
        (an.Contact(pairs="same(taem)", factor=2), {}, "Did you mean 'team'"),
        (an.Contact(pairs="const", factor=2), {"game": DIRECT.replace(matcher=Drawn())}, "draw"),
    ],
)
def test_what_cannot_be_played_is_refused(policy, keys, words):
    with pytest.raises(an.InputError, match=words):
        runs(policy, "compiled", **keys)


def test_a_policy_must_end_after_it_begins():
    with pytest.raises(an.InputError, match="end after it begins"):
        an.Blind(to="team", begins=0.6, ends=0.5)


def test_the_viewer_plays_a_policy_from_when_it_begins(cli, tmp_path):
    text = """
[model]
direct = ["const", "same(team)"]
rounds = 40
[parameters]
"direct.const" = -1.5
"direct.same(team)" = 1
[[policies]]
name = "it"
kind = "chain"
begins = 0.25
ends = 0.75
steps = [{ kind = "contact", pairs = "differs(team)", factor = 3 }, { kind = "blind", to = "team" }]
"""
    assert cli("view", study_file(tmp_path, teams(), text), "--policy", "it").exit_code == 0
    page = (tmp_path / "view.html").read_text()
    base, policy = viewed_panels(page)
    assert policy["policyChanges"] == [[10, "begins"], [30, "ends"]]
    assert len(policy["told"]) == 40
    assert policy["told"][:10] == base["told"][:10]
    meeting, link = zip(*(re.findall(r"([\d.]+)%", words) for words in policy["told"]), strict=True)
    assert set(link[10:30]) == {f"{100 * expit(-1.5 + ALIKE):.3g}"}
    assert set(link[30:]) <= {f"{100 * expit(gain):.3g}" for gain in (-1.5, -0.5)}
    assert len(set(meeting[10:30])) > 1  # some pairs meet more


@pytest.mark.long
@pytest.mark.parametrize("study", ["secondary-school", "year-group"])
def test_a_timed_policy_that_does_nothing_has_the_law_of_base_in_the_school_model(study):
    """With memory, drawn traits, several periods, and in the year group a setting."""
    loaded = an.load_study(study)
    data = loaded.data if study == "year-group" else loaded.data.only(None)
    values = dict.fromkeys(loaded.game.required_parameters(), 0.2) | {"direct.const": -3}
    policy = an.Contact(pairs="differs(sex)", factor=1, begins=0.4, ends=2)
    keys = {"periods": 2.5, "snapshots": 5, "replicates": 60}
    dataset = an.simulate(data, loaded.game, values, policies={"it": policy}, **keys).dataset
    for name in ("density", "reciprocity", "welfare_with_shocks"):
        assert_means(dataset[name].sel(policy="it") - dataset[name].sel(policy="base"), 0)
