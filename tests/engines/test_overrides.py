import os

import numpy as np
import pytest
from helpers import random_population

import abm_network as an

DATA = an.add_wave(random_population([5, 4]), an.Game(utility=an.Utility(), rounds=5), {})
PLAIN = an.Game(utility=an.Utility(direct=["const"]), rounds=300)
KEEN = {"direct.const": 20.0}


class Refuses(an.NetworkAgent):
    def choose(self, other):
        return False


class Unmoved(an.NetworkAgent):
    def link_chance(self, other):
        return 0.0


class Hermit(an.NetworkAgent):
    def utility(self):
        return -50.0 * len(self.friends)


class Forgets(an.NetworkAgent):
    def step(self):
        for friend in self.friends:
            self.model.set_link(self, friend, False)


class Costly(an.Utility):
    def value(self, agent):
        return super().value(agent) - 70 * len(agent.friends)


class Bitter(an.Utility):
    def gain(self, agent, other):
        return -50.0


class Spiteful(an.Utility):
    def term_gains(self, agent, other):
        return {"direct": -50.0}


class Wiped(an.NetworkModel):
    def step(self):
        super().step()
        for agent in self.members:
            Forgets.step(agent)


def patched():
    utility = an.Utility(direct=["const"])
    utility.gain = lambda agent, other: -50.0
    return utility


@pytest.mark.parametrize(
    "changes",
    [
        {"agent": Refuses},
        {"agent_by": "sex", "agent_classes": {"girl": Refuses, "boy": Hermit}},
        {"utility": Spiteful(direct=["const"])},
        {"utility": patched()},
        {"model": Wiped},
    ],
)
def test_an_override_is_followed_with_one_notice_and_path_refuses_it(changes):
    """Each of these agents wants no link, where the compiled rule would make them all."""
    game = PLAIN.replace(**changes)
    with pytest.warns(an.Notice, match="Mesa engine") as notices:
        results = an.simulate(DATA, game, KEEN, measures=["density"], replicates=2, snapshots=1)
    assert len(notices) == 1
    assert results.outcomes()["mean"][0] == 0
    with pytest.raises(an.InputError, match='Use method = "abc"'):
        an.estimate(DATA, game)
    with pytest.raises(an.InputError, match="cannot be compiled"):
        an.simulate(DATA, game, KEEN, engine="compiled")


@pytest.mark.parametrize(
    "changes",
    [
        {"agent": Unmoved},
        {"agent": Hermit},
        {"utility": Costly(direct=["const"])},
        {"utility": Costly(direct=["const"]), "undirected": "either"},
        {"utility": Bitter(direct=["const"])},
    ],
)
def test_a_compiled_override_is_followed_and_path_refuses_it(changes):
    game = PLAIN.replace(**changes)
    results = an.simulate(DATA, game, KEEN, measures=["density"], replicates=2, engine="compiled")
    assert results.outcomes()["mean"][0] == 0
    with pytest.raises(an.InputError, match='Use method = "abc"'):
        an.estimate(DATA, game)


def test_a_subclass_that_overrides_nothing_stays_compiled():
    class Named(an.NetworkAgent):
        def nickname(self):
            return self.id

    assert PLAIN.replace(agent=Named).mesa_reason is None


def test_welfare_follows_an_overridden_utility():
    results = an.simulate(
        DATA, PLAIN.replace(agent=Hermit), KEEN, measures=["welfare"], rounds=0, replicates=1
    )
    assert results.outcomes()["mean"].tolist() == [-50 * wave.sum() for wave in DATA.links]


def test_a_changed_covariate_reaches_features_and_measures():
    class Converts(an.NetworkAgent):
        def step(self):
            self.sex = "girl"

    game = an.Game(utility=an.Utility(direct=["const", "same(sex)"]), agent=Converts, rounds=400)
    results = an.simulate(
        DATA,
        game,
        {"direct.const": -20, "direct.same(sex)": 40},
        measures=["density", "mean(sex, girl)"],
        replicates=1,
        snapshots=1,
    )
    assert results.dataset["mean(sex, girl)"].values.ravel() == pytest.approx([6 / 9, 1])
    assert results.dataset["density"].values[0, 0, -1] == 1


class FirstTwo(an.Matcher):
    def weights(self, model):
        weights = np.zeros((model.net.size,) * 2)
        weights[0, 1] = 1
        return weights


def test_a_matchers_weights_decide_who_meets():
    events = an.play(DATA, PLAIN.replace(matcher=FirstTwo()), KEEN, rounds=20).events
    assert set(zip(events["i"], events["j"], strict=True)) == {(0, 1)}
    assert (
        an.check_matcher(FirstTwo(), DATA)
        == an.check_matcher(an.LogLinearMatcher(["linked"]), DATA)
        == []
    )


OUTSIDE = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"weights": lambda self, model: -np.ones((5, 5))}, "not negative"),
        ({"weights": lambda self, model: np.ones(5)}, "shape (5, 5)"),
        ({"draw": lambda self, model: (1, 1)}, "two different numbers"),
        ({"draw": lambda self, model: OUTSIDE.permutation(5)[:2]}, "model.rng"),
        ({"draw": lambda self, model: (1, 0), "weights": FirstTwo.weights}, "in proportion"),
    ],
)
def test_a_faulty_matcher_is_explained(methods, message):
    assert message in an.check_matcher(type("Faulty", (an.Matcher,), methods)(), DATA)[0]


class Remote(an.NetworkAgent):
    process = 0

    def after_meeting(self, other):
        self.process = os.getpid()


@pytest.mark.long
def test_jobs_play_mesa_in_other_processes_with_the_same_numbers():
    game, measures = PLAIN.replace(agent=Remote, rounds=200), ["density", "mean(process)"]
    one, two = (
        an.simulate(
            DATA, game, {"direct.const": 0}, measures=measures, replicates=4, snapshots=1, jobs=jobs
        ).dataset.isel(round=-1)
        for jobs in (1, 2)
    )
    assert one["density"].equals(two["density"])
    assert (one["mean(process)"] == os.getpid()).all()
    assert (two["mean(process)"] != os.getpid()).all()
