"""Vectors and values for each peer are carried, recorded, measured and shown like other state."""

import collections
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import random_population

import abm_network as an

DATA = random_population([4, 5])
FROZEN = {"replicates": 1, "start": "last", "rounds": 0, "settle": False}


class Remembers(an.NetworkAgent):
    """It counts its meetings in several ways, which must all go on agreeing."""

    total = 0

    def __init__(self, model, index, covariates):
        super().__init__(model, index, covariates)
        self.by_place, self.by_agent = np.zeros(model.net.size), collections.defaultdict(int)
        self.by_index, self.seen, self.last = {}, set(), None
        self.vector = np.zeros(4, int)  # as long as the first group, by chance

    def after_meeting(self, other):
        self.total += 1
        self.by_place[other.index] += 1
        self.by_agent[other] += 1
        self.by_index[other.index] = self.by_index.get(other.index, 0) + 1
        self.seen.add(other)
        self.last = other
        self.vector[self.total % 4] += 1


def game_of(kind, model=None):
    return an.Game(utility=an.Utility(), agent=kind, rounds=30, model=model)


def after_two_periods(game):
    return an.add_wave(an.add_wave(DATA, game, {}, seed=1), game, {}, seed=1)


@pytest.fixture(scope="module")
def waves():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*Mesa")
        return after_two_periods(game_of(Remembers))


def test_both_engines_record_the_same_and_carry_it_between_waves(waves):
    on_mesa = after_two_periods(game_of(Remembers, type("Own", (an.NetworkModel,), {})))
    last = waves.at_waves(2)
    assert last.agents[sorted(last.covariates)].equals(
        on_mesa.at_waves(2).agents[sorted(last.covariates)]
    )
    assert last.covariate("total").sum() == 2 * 2 * 30
    for name in ("by_place", "by_agent", "by_index", "vector"):
        assert (last.covariate(name, numeric=True) == last.covariate("total")).all()
    assert (last.covariate("vector[0]") == last.covariate("total") // 4).all()


def test_a_value_for_each_peer_follows_the_peer_into_another_group(waves):
    last, game = waves.at_waves(2), game_of(Remembers)
    before = {
        a.id: a for g in last.groups for a in an.NetworkModel(last, game, {}, group=g).members
    }
    mixed = last.regroup(np.resize(["x", "y"], 9))
    for agent in an.NetworkModel(mixed, game, {}, group="x").members:
        old = before[agent.id]
        met = {peer.id: count for peer, count in old.by_agent.items()}
        wanted = [met.get(peer.id, 0) for peer in agent.model.members]
        assert agent.by_place.tolist() == wanted
        assert [agent.by_index.get(peer.index, 0) for peer in agent.model.members] == wanted
        assert [peer in agent.seen for peer in agent.model.members] == [k > 0 for k in wanted]
        assert agent.last is None or agent.last.id == old.last.id
        assert agent.vector.tolist() == old.vector.tolist()
        assert isinstance(agent.total, int)
    assert sum(wanted) > 0


def test_it_is_measured_in_policies_and_shown_in_the_viewer(waves):
    game, measures = game_of(Remembers), ["mean(by_place)", "mean(vector[1])", "mean(seen)"]
    one = an.Assign(table=pd.DataFrame({"id": DATA.agents["id"], "new_group": "one"}))
    found = an.simulate(waves, game, {}, policies={"one": one}, measures=measures, **FROZEN)
    observed = an.measure(waves, measures)
    assert observed["mean(by_place)"] == pytest.approx(120 / 9)
    assert np.allclose(found.dataset[measures].to_array().squeeze().T, observed)
    page = an.view(an.NetworkModel(DATA, game, {}, seed=0), measures=measures[:2]).html
    assert "by_place" in page
    assert "[0, 1, 0, 0]" in page


class Brain:
    weight = 0


class Learns(an.NetworkAgent):
    def __init__(self, model, index, covariates):
        super().__init__(model, index, covariates)
        self.brain, self.unused = Brain(), Brain()

    def after_meeting(self, other):
        self.brain.weight += 1 + self.unused.weight


class KnowsAllPairs(an.NetworkAgent):
    def __init__(self, model, index, covariates):
        super().__init__(model, index, covariates)
        self.table = np.zeros((model.net.size, model.net.size))

    def after_meeting(self, other):
        self.table[self.index, other.index] += 1


def test_an_object_that_play_changes_is_refused_by_name():
    with pytest.raises(an.InputError, match="`brain` holds a Brain, which cannot be carried"):
        after_two_periods(game_of(Learns))


def test_a_table_of_all_pairs_is_carried_only_within_its_group():
    game = game_of(KnowsAllPairs, type("Own", (an.NetworkModel,), {}))
    last = after_two_periods(game).at_waves(2)
    assert last.covariate("table", numeric=True).sum() == 120
    with pytest.raises(an.InputError, match="`table` holds a table of its earlier group"):
        an.NetworkModel(last.regroup(["one"] * 9), game, {})


@pytest.mark.long
def test_state_that_outgrows_its_memory_and_garbage_both_leave_the_result_as_on_mesa():
    class Diarist(an.NetworkAgent):
        def __init__(self, model, index, covariates):
            super().__init__(model, index, covariates)
            self.diary, self.draft = [], []

        def after_meeting(self, other):
            self.draft = [other.age] * 50
            self.diary.append(self.random.choice(self.draft) + len(other.diary))

    keys = {"measures": ["mean(diary)"], "replicates": 1, "rounds": 8000, "snapshots": 2}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*Mesa")
        compiled, mesa = (
            an.simulate(DATA, game_of(Diarist), {}, engine=engine, **keys).dataset.to_array()
            for engine in ("compiled", "mesa")
        )
    assert np.allclose(compiled, mesa)
