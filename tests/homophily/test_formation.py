import numpy as np
import pandas as pd
import pytest
from helpers import population, random_population
from scipy.special import expit

import abm_network as an

GAME = an.Game(
    matcher=an.LogLinearMatcher(["same(sex)"]), utility=an.Utility(direct=["const", "same(sex)"])
)
VALUES = {"meeting.same(sex)": 0.7, "direct.const": -2.0, "direct.same(sex)": 1.0}
EXACT = [np.exp(0.7), expit(-1) / expit(-2), 1]


def means(data, game, values, covariate="sex"):
    return an.formation(data, game, values).parts(covariate)["mean"]


@pytest.mark.parametrize("density", [0, 0.6])
def test_the_factors_are_the_closed_forms_whatever_the_first_wave(density):
    found = an.formation(random_population([10, 10], density=density), GAME, VALUES)
    assert list(found.table["mean"][:4]) == pytest.approx([*EXACT, np.prod(EXACT)])
    assert np.isnan(found.parts("sex")["mean"]["observed"])
    assert found.sentences()[0].startswith(
        "A new friendship is 4.5 times as likely between pupils of the same sex. "
        "That is the product of 2.0 from how often they meet, 2.3 from preference and 1.0 "
        "from all"
    )


def test_consent_needs_both_and_an_agent_on_mesa_gives_the_same():
    class Slow(an.NetworkAgent):
        def gain(self, other):
            return sum(self.model.utility.term_gains(self, other).values())

    data = random_population([10])
    both = means(data, GAME.replace(undirected="both"), VALUES)
    assert list(both[:3]) == pytest.approx([EXACT[0], EXACT[1] ** 2, 1])
    assert list(means(data, GAME.replace(agent=Slow), VALUES)[:3]) == pytest.approx(EXACT)


def test_returned_links_are_the_networks_part_and_observed_is_counted():
    first = [[0, 1, 0], [0, 0, 0], [0, 0, 0]]
    second = [[0, 1, 1], [1, 0, 0], [-1, 0, 0]]
    data = population([first], [second], age=[10.0, 10.5, 13.5])
    game = an.Game(utility=an.Utility(direct=["absdiff(age)"], mutual=["const"]), rounds=5)
    found = means(data, game, {"direct.absdiff(age)": 0, "mutual.const": 2}, "age")
    # The median distance among the five unlinked pairs is 3, and only 1 -> 0 is nearer.
    assert list(found) == pytest.approx([1, 1, 2 * expit(2), 2 * expit(2), 3])


def test_the_means_of_uncertain_factors_multiply_to_the_total():
    draws = pd.DataFrame(
        np.random.default_rng(0).normal(list(VALUES.values()), 0.3, (400, 3)), columns=list(VALUES)
    )
    parts = an.formation(random_population([10]), GAME, draws).parts("sex")
    assert parts["mean"][:3].prod() == pytest.approx(parts["mean"]["total"])
    assert list(parts.loc["meetings", ["q2.5", "q97.5"]]) == pytest.approx(
        list(np.exp(draws["meeting.same(sex)"]).quantile([0.025, 0.975]))
    )


def test_a_side_that_the_model_lacks_is_not_reported_as_no_effect():
    found = an.formation(
        random_population([10]),
        GAME.replace(matcher=an.UniformMatcher()),
        {"direct.const": -2, "direct.same(sex)": 1},
    )
    assert "meeting" not in found.sentence("sex")
    assert "cannot tell" in found.verdict("sex")
