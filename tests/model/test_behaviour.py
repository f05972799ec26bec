"""The built-in behaviour with predictors, rates by period, total influence and a second trait."""

import itertools

import numpy as np
import pytest
from helpers import Z_LIMIT, population, random_population
from scipy.special import softmax

import abm_network as an
from abm_network.compiler.games import why_mesa


class Pupil(
    an.BehaviourAgent,
    influence="total",
    predictors=["sex[boy]", "smokes"],
    periods=2,
    also=[{"trait": "smokes", "low": 0, "high": 1, "predictors": ["centred(age)"]}],
):
    trait, low, high = "mood", 1, 3


GAME = an.Game(utility=an.Utility(direct=["const"]), agent=Pupil)
VALUES = dict(
    zip(Pupil.parameters, [0.5, -0.5, -0.4, -0.3, 0.4, 0.8, -0.7, 0, 0.2, 0, 1, 0.6], strict=True)
)
LINKS, BOY, AGE = np.array([[0, 1, 1], [1, 0, 0], [0, 0, 0]]), [1, 0, 0], np.array([11, 12, 14.5])
STATES = list(itertools.product(*[range(1, 4)] * 3, *[range(2)] * 3))


def exact_means(start, log_rate, rounds):
    """Of each pupil's mood and smoking, on a network that stays as it is."""
    step, rates = np.zeros((len(STATES),) * 2), np.exp([log_rate, VALUES["smokes.log_rate"]])
    for (row, state), i, trait in itertools.product(enumerate(STATES), range(3), range(2)):
        held, friends = np.reshape(state, (2, 3)), LINKS[i] > 0
        levels = np.array(
            [z for z in held[trait, i] + np.arange(-1, 2) if 1 <= z + trait <= 3 - trait]
        )
        gap = abs(levels - held[trait, friends].mean()) if friends.any() else 0
        if trait:
            appeal = (0.2 + 0.6 * (AGE[i] - AGE.mean())) * (levels - 0.5) - gap
        else:
            slope = -0.4 + 0.8 * BOY[i] - 0.7 * held[1, i]
            appeal = slope * (levels - 2) - 0.3 * (levels - 2) ** 2 - 0.4 * gap * friends.sum()
        for level, chance in zip(levels, softmax(appeal), strict=True):
            held[trait, i] = level
            step[row, STATES.index(tuple(held.ravel()))] += chance * rates[trait] / rates.sum() / 3
    more = rates.sum() / (rates.sum() + 2)  # three pupils' steps race six pairs' meetings
    one_round = (1 - more) * np.linalg.inv(np.eye(len(STATES)) - more * step)
    return np.linalg.matrix_power(one_round, rounds)[STATES.index(start)] @ STATES


def copies(count, waves):
    traits = {"mood": [1, 3, 3], "smokes": [0, 1, 0], "age": AGE, "sex": ["boy", "girl", "girl"]}
    return population(
        *[[LINKS] * count] * waves, **{k: np.tile(v, count) for k, v in traits.items()}
    )


@pytest.mark.long
@pytest.mark.parametrize("period", [1, 2])
def test_two_behaviours_follow_their_exact_law_in_each_period(period):
    game, count = GAME.replace(fixed_pairs=["const"], rounds=6), 2000
    assert why_mesa(game) is None
    end = an.add_wave(copies(count, period), game, VALUES | {"direct.const": 0}).at_waves(-1)
    held = np.hstack([end.covariate(name).reshape(-1, 3) for name in ("mood", "smokes")])
    exact = exact_means((1, 3, 3, 0, 1, 0), VALUES[f"mood.log_rate.{period}"], 6)
    assert (abs(held.mean(axis=0) - exact) < Z_LIMIT * held.std(axis=0) / count**0.5).all()


@pytest.mark.long
def test_moments_recovers_every_parameter_of_two_behaviours():
    rng, data = np.random.default_rng(0), random_population([15] * 24, density=0.2)
    data = data.with_covariates(
        {"mood": rng.integers(1, 4, 360), "smokes": rng.integers(0, 2, 360)}
    )
    for _ in range(2):
        data = an.add_wave(data, GAME, VALUES | {"direct.const": -1.4, "log_rate": -0.5})
    fit = an.estimate(data, GAME, method="moments")
    table = fit.summary().loc[list(VALUES)]
    assert fit.attrs["greatest_t_ratio"] < 0.1
    assert table["sd"].max() < 0.6
    assert (abs(table["mean"] - list(VALUES.values())) <= Z_LIMIT * table["sd"]).all()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"predictors": ["sex"]}, r"Name a level, as in sex\[boy\]"),
        ({"predictors": ["sex[Boy]"]}, "no agent has sex = 'Boy'"),
        ({"predictors": ["height"]}, "no covariate 'height'"),
        ({"influence": "most"}, "influence"),
        ({"also": [{"trait": "mood"}]}, "listed twice"),
        ({"also": [{"trait": "smokes"}]}, "smokes = '0'"),
        ({"periods": 3}, "have 2 between them"),
    ],
)
def test_mistakes_are_named(keywords, message):
    def fit():
        kind = type("Pupil", (an.BehaviourAgent,), {"trait": "mood"}, **keywords)
        an.estimate(copies(2, 3), GAME.replace(agent=kind), method="moments")

    with pytest.raises(an.InputError, match=message):
        fit()


def test_the_mark_of_who_answered_is_no_state():
    data = copies(2, 3)
    moods = data.agents[["mood"] * 3].set_axis(data.waves, axis=1).astype(float)
    moods.iloc[0, 1] = np.nan
    assert GAME.state(GAME.prepare(data.replace(changing={"mood": moods}))) == ["mood", "smokes"]


def test_the_plain_behaviour_compiles():
    assert why_mesa(GAME.replace(agent=an.BehaviourAgent)) is None
