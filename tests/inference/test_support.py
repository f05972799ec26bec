"""An estimator refuses whatever it has not said that it supports."""

import dataclasses

import pytest
from helpers import random_population

import abm_network as an
from abm_network.inference.estimation import METHODS

UTILITY = an.Utility(direct=["const"])
DATA = an.add_wave(
    random_population([4, 4]), an.Game(utility=UTILITY, rounds=9), {"direct.const": 0}
)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LaterGame(an.Game):
    gossip: bool = False


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"structural-homophily"}))
def test_a_setting_that_nobody_has_thought_about_is_refused(method):
    with pytest.raises(an.InputError, match=f"`{method}` does not cover `gossip`. No other method"):
        an.estimate(DATA, LaterGame(utility=UTILITY, gossip=True), method=method)


def test_such_a_setting_is_no_obstacle_at_its_default():
    assert an.estimate(DATA, LaterGame(utility=UTILITY, rounds=9), method="mle").method == "mle"


def test_a_step_before_each_period_is_left_to_the_methods_that_simulate():
    class Early(an.Step):
        def before(self, start):
            pass

    class Stepped(an.Structure):
        def steps(self):
            return [Early()]

    game = an.Game(utility=an.Utility(direct=["const"], structure=Stepped()))
    advice = 'acts before each period. Use method = "abc" or "ep-abc" or "moments"'
    with pytest.raises(an.InputError, match=advice):
        an.estimate(DATA, game)
