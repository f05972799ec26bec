"""Ordinary Python that a compiler could take otherwise. Mesa's result is the right one."""

import collections
import pickle
import random
import warnings

import networkx as nx
import numpy as np
import pytest
from compiler import programs
from helpers import random_population

import abm_network as an
from abm_network.compiler import library
from abm_network.compiler.library import basics
from abm_network.engines import safety
from abm_network.engines.choice import make_engine, statistics_engine
from abm_network.engines.scripted import ScriptedEngine
from abm_network.engines.trajectory import Trajectory

DATA = random_population([9], density=0.2).with_covariates(
    {"mark": np.resize([np.nan, 1.0, 2.0], 9), "tries": np.resize([1.0, 2.0], 9)}
)
VALUES = {"direct.const": -1.0}


def game_of(kind, direct=("const",)):
    return an.Game(utility=an.Utility(direct=direct), agent=kind, rounds=200)


def end(kind, engine, data=DATA, direct=("const",)):
    game = game_of(kind, direct)
    values = dict.fromkeys(game.parameter_names, 0.5) | VALUES
    events = an.play(data, game, values, rounds=200, seed=1, engine=engine).events
    keys = {"measures": ["density", "mean(out)"], "replicates": 2, "snapshots": 1}
    results = an.simulate(data, game, values, engine=engine, **keys)
    return events, results.dataset.to_array()


def assert_as_on_mesa(kind, **options):
    (events, measures), (wanted, expected) = (end(kind, e, **options) for e in ("auto", "mesa"))
    assert events.equals(wanted)
    assert np.allclose(measures, expected)


@pytest.fixture
def compiled():
    """A run that fell back on Mesa would agree with it, and so show nothing."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*Mesa")
        yield


class Subtle(an.NetworkAgent):
    """None is false, NumPy passes NaN on, and an argument is worked out once."""

    def __init__(self, model, index, covariates):
        super().__init__(model, index, {**covariates, "age": 2 * covariates["age"]})
        self.__patience = 0.5
        self.out = 100 * (len(model.agents) <= 3)

    def is_rival(self, other):
        if other.sex != self.sex:
            return True

    def gain(self, other):
        if self.is_rival(other):
            return -self.__patience
        return super().gain(other) + 3 * (np.maximum(0, self.mark - other.mark) < 0.5)

    def after_meeting(self, other):
        row, column = divmod(self.rng.integers(12), 4)
        self.out += row - column + self.age + (np.isnan(self.mark) + np.isnan(other.mark))


def test_none_nan_draws_and_constructors_mean_what_they_do_in_python(compiled):
    assert_as_on_mesa(Subtle, direct=("const", "absdiff(age)"))


def test_a_whole_number_too_large_for_compiled_code_is_played_on_mesa():
    class Remembers(an.NetworkAgent):
        met = out = 0

        def gain(self, other):
            return super().gain(other) + 4 * (self.met // 2**other.index % 2)

        def after_meeting(self, other):
            self.met |= 2**other.index
            self.out += 1

    with pytest.warns(an.Notice, match=r"Remembers.\w+ .*too large.*again on Mesa"):
        assert_as_on_mesa(Remembers, data=random_population([64, 12]))


class Raises(an.NetworkAgent):
    parameters = ("own.case",)

    def after_meeting(self, other):
        case = self.model.parameters["own.case"]
        if case == 1:
            self.rng.integers(len(self.friends))
        if case == 2:
            sum(k for k in range(self.tries))
        if case == 3:
            late = 1
        if case == 4:
            self.out = late
        assert case != 5, "five"
        if case == 6:
            self.out = self.missing


@pytest.mark.parametrize(
    ("case", "error"),
    [
        (1, ValueError),
        (2, TypeError),
        (4, UnboundLocalError),
        (5, AssertionError),
        (6, AttributeError),
    ],
)
def test_compiled_code_raises_what_python_raises_and_says_where(case, error):
    with pytest.raises(error, match=r"Raises.after_meeting \(test_as_in_python.py, line") as caught:
        an.play(DATA, game_of(Raises), VALUES | {"own.case": case}, rounds=200)
    assert isinstance(caught.value, an.InputError)
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), error)


def test_a_notice_lists_every_obstacle_with_its_remedy():
    class Awkward(an.NetworkAgent):
        def gain(self, other):
            print(other)
            self.seen = random.random()
            return np.mean(friend.age for friend in self.friends)

    reason = game_of(Awkward).mesa_reason
    for remedy in ("Remove it", "Draw from `self.random`", "Move it to", "Put `list(...)`"):
        assert remedy in reason
    with pytest.raises(TypeError, match="generator"), pytest.warns(an.Notice, match="Mesa"):
        an.play(DATA, game_of(Awkward), VALUES, rounds=5)


def test_an_agent_equals_its_earlier_self_on_both_engines(compiled):
    class Counts(an.NetworkAgent):
        parameters = ("own.new", "own.lost")

        def own_statistics(self, before):
            new = [friend for friend in self.friends if friend not in before.friends]
            return {"own.new": len(new), "own.lost": len(set(before.friends) - set(self.friends))}

    start, later = DATA.links[0], random_population([9], seed=5).links[0]
    engine = statistics_engine(DATA, game_of(Counts), [])
    for counter in (engine, engine.mesa):
        found = counter.own_statistics(start, Trajectory(later[None]), np.ones(9, bool))
        assert found[0, 0, 1:].tolist() == [(later > start).sum(), (later < start).sum()]


def catch(agent, other):
    agent.sex = other.sex


class ThroughHelper(an.NetworkAgent):
    def after_meeting(self, other):
        catch(self, other)


class ByName(an.NetworkAgent):
    def after_meeting(self, other):
        for name in ("sex",):
            setattr(self, name, getattr(other, name))


class Rewires(an.NetworkAgent):
    def after_meeting(self, other):
        self.model.set_link(other, self, True)


class Relabels(an.NetworkAgent):
    def __init__(self, model, index, covariates):
        super().__init__(model, index, {**covariates, "sex": "girl"})


@pytest.mark.parametrize("kind", [ThroughHelper, ByName, Rewires, Relabels])
def test_path_refuses_agents_who_change_what_it_takes_as_given(kind):
    data = an.add_wave(DATA, game_of(an.NetworkAgent), VALUES)
    with pytest.raises(an.InputError, match="`path` does not cover this model"):
        an.estimate(data, game_of(kind, ["const", "same(sex)"]), method="path")


def test_the_exact_law_refuses_agents_who_take_steps_or_read_the_time():
    class Restless(an.NetworkAgent):
        parameters, own_rate = ("own.log_rate",), "own.log_rate"

        def own_step(self):
            for friend in self.friends:
                self.model.set_link(self, friend, False)

    class Tires(an.NetworkAgent):
        def gain(self, other):
            return -self.model.round

    with pytest.raises(an.InputError, match="network alone"):
        an.ExactLaw(random_population([3]), game_of(Restless), VALUES | {"own.log_rate": 0})
    with pytest.raises(an.InputError, match="network alone"):
        an.ExactLaw(random_population([3]), game_of(Tires), VALUES)


@pytest.mark.long
def test_moments_sends_nobody_to_a_method_that_would_refuse():
    class Flat(an.NetworkAgent):
        parameters = ("own.bonus",)

        def own_statistics(self, before):
            return {"own.bonus": 0}

    data = an.add_wave(DATA, game_of(an.NetworkAgent), VALUES)
    with pytest.raises(an.InputError, match="give it a statistic") as caught:
        an.estimate(data, game_of(Flat), method="moments")
    assert "path" not in str(caught.value)


def test_an_index_handed_to_networkx_gets_a_clear_error():
    model = an.NetworkModel(DATA, game_of(an.NetworkAgent), VALUES, seed=0)
    agent = model.members[0]
    with pytest.raises(an.InputError, match="graph are the agents' ids"):
        nx.single_source_shortest_path_length(model.graph, agent.index)
    by_id = {other.id: steps for other, steps in model.distances(agent).items()}
    assert by_id == nx.single_source_shortest_path_length(model.graph, agent.id)


def test_the_safety_net_catches_a_wrong_translation_and_says_where(monkeypatch):
    class Rounds(an.NetworkAgent):
        out = 0

        def after_meeting(self, other):
            self.out += round(other.age)

    monkeypatch.setitem(library.FUNCTIONS, round, (basics._int,))
    with pytest.warns(
        an.Notice, match=r"differ in `out` in round \d+. Look at after_meeting.*Mesa"
    ):
        assert_as_on_mesa(Rounds)


def test_a_pass_of_the_safety_net_is_kept_with_the_code(monkeypatch):
    game = game_of(Raises)
    values = VALUES | {"own.case": 0}
    an.play(DATA, game, values, rounds=1)
    monkeypatch.setattr(safety, "_VERDICTS", {})
    monkeypatch.setattr(safety, "_Trial", None)
    assert isinstance(make_engine(DATA, game), ScriptedEngine)


@pytest.mark.long
def test_random_programs_mean_the_same_on_both_engines(tmp_path):
    outcomes = {
        code: found for seed in range(3) for code, found in programs.compare(seed, tmp_path).items()
    }
    assert {code: found for code, found in outcomes.items() if found not in programs.AGREED} == {}
    assert collections.Counter(outcomes.values())["same"] >= len(outcomes) / 2
