"""Subclasses run compiled, and play what Mesa plays from the same seed."""

import math
import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import FALSE_ALARM, random_parameters, random_population
from scipy import stats

import abm_network as an

DATA = random_population([7, 1, 6]).with_covariates(
    {"smokes": np.resize(["no", "yes", "no"], 14), "level": np.resize([1.0, 3, 2, 5], 14)}
)
PLAIN = an.Game(
    matcher=an.LogLinearMatcher(["same(smokes)", "linked"]),
    utility=an.Utility(
        direct=[
            "const",
            "absdiff(level) * same(sex)",
            "both(smokes, yes)",
            "share(smokes, yes)",
            "sender(smokes, yes) * receiver(smokes, no)",
        ],
        mutual=["const", "sender(level)", "receiver(level)", "differs(smokes)"],
        closure=["const"],
    ),
    rounds=150,
)
MEASURES = [
    "density",
    "welfare",
    "welfare_with_shocks",
    "mean(smokes, yes)",
    "mean(level)",
    "freeman(smokes)",
]
SETTINGS = {"cost": 0.3}


def soften(value, by=2):
    return math.tanh(value / by)


class Busy(an.NetworkAgent):
    """It uses most of what can be compiled."""

    parameters = ("own.pull", "own.log_rate")
    own_rate = "own.log_rate"
    patience = 2

    def __init__(self, model, index, covariates):
        super().__init__(model, index, covariates)
        self.mood = self.rng.normal(0, 0.5) + index % 2 - (covariates["sex"] == "boy")
        self.diary = []

    @property
    def lonely(self):
        return not self.friends

    def smoking_friends(self):
        return len([friend for friend in self.friends if friend.smokes in ("yes", "daily")])

    def utility(self):
        unreturned = sum(self not in friend.friends for friend in self.friends)
        return super().utility() - SETTINGS["cost"] * unreturned**2

    def link_chance(self, other):
        chance = super().link_chance(other)
        return max(chance, 0.5) if self.lonely and other is not self else chance

    def after_meeting(self, other):
        values, friends = self.model.parameters, self.friends
        self.mood += soften(other.mood - self.mood, by=3) * values["own.pull"]
        if self.rng.random() < self.smoking_friends() / (1 + len(friends)):
            self.smokes = "yes" if self.age > 12 else other.smokes
        elif all(friend.mood < 1 for friend in friends) and self.model.round % 7 == 0:
            other.smokes = "no"

    def step(self):
        if 0 < self.mood < 0.05 or any(own.mood > 9 for own in self.model.members):
            self.patience -= 1

    def own_step(self):
        for friend in self.friends:
            if friend.level == self.level:
                continue
            self.level = min(max(friend.level + self.rng.integers(-1, 2), 1), 5)
            break


class Keen(an.NetworkAgent):
    mood, patience = 0.5, 7

    def gain(self, other):
        return super().gain(other) + other.patience / 10 + np.exp(-abs(other.mood))


class ByMood(an.LogLinearMatcher):
    def pair_weight(self, agent, other):
        shared = sum(friend.links_to(other) for friend in agent.friends)
        return (1 + shared) * (agent.mood > other.mood or 0.3) * (1 + other.links_to(agent))


BUSY = PLAIN.replace(
    agent=Busy, matcher=ByMood(["linked"]), agent_by="sex", agent_classes={"boy": Keen}
)


class Drinker(an.BehaviourAgent):
    trait = "level"


def both(game, measures=MEASURES, data=DATA, **options):
    values = random_parameters(game) | dict.fromkeys(game.spread_names, 0.4)
    return [
        an.simulate(
            data,
            game,
            values,
            measures=measures,
            replicates=2,
            snapshots=3,
            settle=False,
            engine=engine,
            **options,
        ).dataset.to_array()
        for engine in ("compiled", "mesa")
    ]


@pytest.mark.parametrize(
    "game",
    [
        BUSY,
        BUSY.replace(undirected="either", shocks="normal", max_links=6),
        BUSY.replace(vary=["own.pull", "direct.const"], matcher=PLAIN.matcher),
        BUSY.replace(blind_utility=("level", "smokes")),
        PLAIN.replace(agent=Drinker),
    ],
)
@pytest.mark.long
def test_both_engines_give_the_same_events_states_and_welfare(game):
    own = ["mean(mood)", "mean(patience)"] * (game.agent is Busy)
    policies = {"shuffle": an.Shuffle(), "coin": an.RandomLinks()}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*Mesa")
        compiled, mesa = both(game, MEASURES + own, policies=policies)
    assert np.allclose(compiled, mesa, equal_nan=True)
    assert compiled.sel(variable="mean(level)").std("round").max() > 0
    values = {name: random_parameters(game)[name] for name in game.parameter_names}
    first, second = (
        an.play(DATA, game, values, rounds=300, engine=engine).events
        for engine in ("compiled", "mesa")
    )
    assert first.equals(second)


@pytest.mark.parametrize("name", ["own-agent", "own-matcher", "two-classes"])
def test_the_bundled_examples_are_short_and_run_compiled(name):
    study = an.load_study(name)
    assert study.game.mesa_reason is None
    assert all(len(file.read_text().splitlines()) < 25 for file in study.folder.glob("*.py"))
    assert np.allclose(*both(study.game, ["density", "welfare"], study.data))


def test_a_matcher_written_with_weights_still_plays_the_same():
    study = an.load_study("own-matcher")
    old = runpy.run_path(Path(__file__).parents[1] / "stored/programs/seats.py")[
        "SeatsAndFriends"
    ]()
    games = study.game, study.game.replace(matcher=old)
    first, second = (
        an.play(study.data, game, study.parameters, rounds=200).events for game in games
    )
    assert first.equals(second)


class Tries(an.NetworkAgent):
    def gain(self, other):
        try:
            return self.friends[0].age
        except IndexError:
            return 1


class Gambles(an.NetworkAgent):
    def gain(self, other):
        return self.rng.normal()


class OrdersText(an.NetworkAgent):
    def gain(self, other):
        return 3 * (self.sex < other.sex)


@pytest.mark.parametrize("kind", [Tries, Gambles, OrdersText])
def test_what_cannot_compile_runs_on_mesa_and_the_notice_names_the_line(kind):
    game, line = PLAIN.replace(agent=kind), kind.gain.__code__.co_firstlineno + 1
    values = random_parameters(game)
    with pytest.warns(
        an.Notice, match=rf"{kind.__name__}.gain \(test_scripts.py, line {line}\).*Mesa"
    ):
        played = an.play(DATA, game, values, rounds=50)
    assert played.events.equals(an.play(DATA, game, values, rounds=50, engine="mesa").events)


def test_an_override_that_cannot_affect_play_keeps_the_fast_path_and_the_exact_estimator():
    class Named(an.NetworkAgent):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.nickname = f"pupil {self.id}"

        def gain(self, other):
            return super().gain(other)

        def __str__(self):
            return self.nickname

    game = an.Game(utility=an.Utility(direct=["const"]), rounds=30)
    data = an.add_wave(DATA, game, {"direct.const": -1})
    plain, named = (
        an.estimate(data, own, draws=20, warmup=10, chains=1).draws
        for own in (game, game.replace(agent=Named))
    )
    assert named.equals(plain)


@pytest.mark.long
def test_a_changed_constant_is_followed(monkeypatch):
    game = BUSY.replace(rounds=0)
    before = both(game, ["welfare"])[0]
    monkeypatch.setitem(SETTINGS, "cost", 30.0)
    compiled, mesa = both(game, ["welfare"])
    assert np.allclose(compiled, mesa)
    assert (compiled < before).all()


def test_code_that_was_edited_since_it_was_loaded_is_not_compiled_from_the_file(tmp_path):
    source = "import abm_network as an\nclass Own(an.NetworkAgent):\n"
    source += "    def gain(self, other):\n        return 50 {} 100\n"
    (tmp_path / "own.py").write_text(source.format("+"))
    kind = runpy.run_path(tmp_path / "own.py")["Own"]
    (tmp_path / "own.py").write_text(source.format("-") + "\n")
    game = an.Game(utility=an.Utility(), agent=kind)
    assert an.play(DATA, game, {}, rounds=50).events["linked"].all()


@pytest.mark.parametrize(("value", "message"), [(0.0, "divided by zero"), (0.5, "outside 0 to 1")])
def test_a_fault_in_compiled_code_is_reported(value, message):
    class Divides(an.NetworkAgent):
        parameters = ("own.divisor",)

        def link_chance(self, other):
            return 1 / self.model.parameters["own.divisor"]

    with pytest.raises(an.InputError, match=message):
        an.play(
            DATA, an.Game(utility=an.Utility(), agent=Divides), {"own.divisor": value}, rounds=5
        )


class Counts(an.NetworkAgent):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.rounds_seen = 0

    def step(self):
        self.rounds_seen += 1
        self.level = self.level + 1


@pytest.mark.parametrize("model", [None, type("Own", (an.NetworkModel,), {})])
def test_state_is_recorded_in_waves_and_carried_into_policies_and_forecasts(model):
    game, data = an.Game(utility=an.Utility(), agent=Counts, rounds=5, model=model), DATA.only("g0")
    three = an.add_wave(an.add_wave(data, game, {}), game, {})
    for wave in range(3):
        assert list(three.at_waves(wave).covariate("level")) == list(
            data.covariate("level") + 5 * wave
        )
    assert set(three.at_waves(2).covariate("rounds_seen")) == {10}
    measures = ["mean(rounds_seen)"]
    results = an.simulate(
        three,
        game,
        {},
        policies={"apart": an.Split(by="sex")},
        measures=measures,
        start="last",
        replicates=1,
    )
    assert results.dataset[measures[0]].isel(round=-1).to_numpy().ravel().tolist() == [15, 15]
    for survey, expected in ((data, 5), (three, 15)):
        table = an.forecast(survey, game, {}, measures=measures, replicates=2).pooled
        assert table.set_index("measure")["mean"][measures[0]] == expected
    assert "rounds_seen" in an.view(an.NetworkModel(data, game, {}, seed=0), measures=measures).html


@pytest.mark.long
def test_the_behaviour_agent_reaches_its_exact_law():
    """Alone, its chain of steps is reversible, with weights w(z) (w(z - 1) + w(z) + w(z + 1))."""
    data = random_population([2] * 3000, density=0).with_covariates({"level": 3.0})
    game = an.Game(utility=an.Utility(direct=["const"]), agent=Drinker, rounds=200)
    values = dict(zip(game.parameter_names, [-50, 0, 0.4, -0.3, 1], strict=True))
    centred = np.arange(-2, 3)
    weights = np.exp(0.4 * centred - 0.3 * centred**2)
    law = weights * np.convolve(weights, np.ones(3), "same")
    counts = np.bincount(
        an.add_wave(data, game, values).at_waves(1).covariate("level").astype(int)
    )[1:]
    assert stats.chisquare(counts, law / law.sum() * 6000).pvalue > FALSE_ALARM
    with pytest.raises(an.InputError, match="whole number from 1 to 5"):
        an.add_wave(data.with_covariates({"level": 9.0}), game, values)
