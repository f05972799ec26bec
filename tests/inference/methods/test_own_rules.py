"""Estimating agents with rules and state of their own."""

import numpy as np
import pytest
from helpers import random_population
from scipy import special

import abm_network as an
from abm_network.engines.choice import statistics_engine
from abm_network.engines.on_mesa import MesaEngine
from abm_network.engines.trajectory import Trajectory

FIRST = random_population([10] * 20, density=0.2).with_covariates({"smokes": 0.0})


class Starts(an.NetworkAgent):
    """Each round, everyone takes up smoking with the same chance."""

    parameters = ("habit.odds",)

    def step(self):
        if self.rng.random() < 1 / (1 + np.exp(-self.model.parameters["habit.odds"])):
            self.smokes = 1

    def own_statistics(self, before):
        return {"habit.odds": self.smokes - before.smokes}


GAME = an.Game(utility=an.Utility(direct=["const"]), agent=Starts, rounds=10)
TRUTH = {"direct.const": -1.0, "habit.odds": -3.0}
DATA = an.add_wave(FIRST, GAME, TRUTH)


def with_smokers(values):
    return DATA.replace(changing={"smokes": DATA.changing["smokes"].assign(**{"2": values})})


def test_moments_match_the_closed_form_and_leave_out_missing_answers():
    smokes = DATA.changing["smokes"]["2"].where(np.arange(200) % 4 > 0)
    share = smokes.mean()
    chance = 1 - (1 - share) ** 0.1
    error = np.sqrt(share * (1 - share) / 150) / (10 * (1 - share) * chance)
    row = an.estimate(with_smokers(smokes), GAME, method="moments").summary().loc["habit.odds"]
    assert abs(row["mean"] - special.logit(chance)) < 0.15 * error  # it stops within 0.1 sd
    assert row["sd"] == pytest.approx(error, rel=0.1)


def test_an_own_gain_gets_the_estimate_of_the_term_that_it_copies():
    class Returns(an.NetworkAgent):
        parameters = ("own.mutual",)

        def gain(self, other):
            return super().gain(other) + self.model.parameters["own.mutual"] * other.links_to(self)

        def own_statistics(self, before):
            return {"own.mutual": sum(friend.links_to(self) for friend in self.friends)}

    game = an.Game(utility=an.Utility(direct=["const"], mutual=["const"]))
    data = an.add_wave(FIRST, game, {"direct.const": -2, "mutual.const": 2, "log_rate": 0})
    usual, own = (
        an.estimate(data, each, method="moments").summary()[["mean", "sd"]].to_numpy()
        for each in (game, an.Game(utility=an.Utility(direct=["const"]), agent=Returns))
    )
    assert (np.abs(own[:, 0] - usual[:, 0]) < 0.3 * usual[:, 1]).all()
    assert own[:, 1] == pytest.approx(usual[:, 1], rel=0.15)


def test_statistics_are_the_same_on_mesa():
    class Drinker(an.BehaviourAgent):
        trait = "level"

    data = random_population([6, 7]).with_covariates({"level": np.resize([1.0, 4, 2], 13)})
    game = an.Game(utility=an.Utility(), agent=Drinker)
    compiled, rng = statistics_engine(data, game, ["level"]), np.random.default_rng(0)
    ends = Trajectory(
        np.tile(data.links, (3, 1)), states={"level": rng.integers(1, 6, (3, 13)) * 1.0}
    )
    arguments = data.links[0], ends, np.arange(13) != 4
    assert not isinstance(compiled, MesaEngine)
    assert np.allclose(
        compiled.own_statistics(*arguments), MesaEngine(data, game).own_statistics(*arguments)
    )


@pytest.mark.parametrize(
    "options",
    [{"method": "abc"}, {"method": "abc", "statistics": ["density"]}, {"method": "ep-abc"}],
)
def test_abc_sees_whether_nobody_or_everybody_smokes(options):
    nobody, everybody = (
        an.estimate(
            with_smokers(value).select(DATA.layout.agent_group < 3),
            GAME,
            simulations=2000,
            acceptance=0.05,
            **options,
        )
        .summary()
        .loc["habit.odds"]
        for value in (0.0, 1.0)
    )
    assert nobody["mean"] < -2.5 < -1 < everybody["mean"]


def test_an_estimator_that_would_ignore_the_state_says_so():
    with pytest.raises(an.InputError, match="parameters of their own"):
        an.estimate(DATA, GAME)
    with pytest.warns(an.Notice, match="ignores how 'smokes' changed"):
        an.estimate(DATA, GAME, method="moments", fixed={"habit.odds": -3}, simulations=50)
    with pytest.warns(an.Notice, match="nobody's value differs between waves"):
        an.estimate(DATA.replace(changing={}), GAME, method="abc", simulations=1000)
    silent = type("Silent", (Starts,), {"own_statistics": an.NetworkAgent.own_statistics})
    with pytest.raises(an.InputError, match="needs a statistic for habit"):
        an.estimate(DATA, GAME.replace(agent=silent), method="moments")


def test_the_check_of_fit_compares_the_state():
    for odds, misfit in ((-3.0, False), (0.0, True)):
        table = an.goodness_of_fit(DATA, GAME, TRUTH | {"habit.odds": odds}, replicates=30)
        row = table.set_index("statistic").loc["mean(smokes)"]
        assert row["observed"] == pytest.approx(DATA.changing["smokes"]["2"].mean())
        assert row["misfit"] == misfit
