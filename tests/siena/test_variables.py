"""A network and a behaviour under one clock: their joint law, and their scores."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT, random_population
from scipy import sparse, special, stats
from scipy.sparse.linalg import expm_multiply, splu

import abm_network as an
from abm_network.engines.compiled import CompiledEngine
from abm_network.inference.observed import split_periods
from abm_network.periods.scoring import scored

START, LEVELS = np.array([[0, 1, 0], [0, 0, 1], [0, 1, 0]]), np.array([1, 3, 2])
PAIRS = list(itertools.permutations(range(3), 2))
STATES = list(itertools.product(itertools.product((0, 1), repeat=6), np.ndindex(3, 3, 3)))
PLACES = {state: place for place, state in enumerate(STATES)}
USUAL = 1 / 3  # the mean similarity of LEVELS, whose mean is 2 and whose range is 2


class Drinker(an.BehaviourAgent, siena=["linear", "avSim", "totAlt"]):
    trait, low, high = "z", 1, 3


class Restless(an.BehaviourAgent, siena=["linear", "avSim", "totAlt", "outRate"]):
    trait, low, high = "z", 1, 3


def matrix_of(bits):
    links = np.zeros((3, 3))
    links[tuple(np.transpose(PAIRS))] = bits
    return links


def moves_of(state, values, choice):
    """Each state that may come next, with its rate. `z` is centred."""
    bits, steps = state
    links, z = matrix_of(bits), np.array(steps) - 1.0
    meets = np.exp(values.get("meeting.same(sex)", 0) * np.array([[0, 0, 1], [0] * 3, [1, 0, 0]]))
    meets /= meets[~np.eye(3, dtype=bool)].mean()
    gains = values["siena.density"] + values["siena.recip"] * links.T
    gains = gains + values["siena.simX(z)"] * (1 - abs(z[:, None] - z) / 2 - USUAL)
    logs = gains * (1 - 2 * links)
    odds = meets * np.exp(logs) * (1 - np.eye(3))
    rates = np.exp(values["log_rate"] + values.get("siena.RateX(z)", 0) * (z + 2))[:, None]
    by_choice = {
        "actor": odds / (1 + odds.sum(axis=1, keepdims=True)),
        "pair": meets * special.expit(logs),
    }
    for k, pair in enumerate(PAIRS):
        yield ((*bits[:k], 1 - bits[k], *bits[k + 1 :]), steps), (rates * by_choice[choice])[pair]
    for i in range(3):
        levels = np.array([level for level in z[i] + [-1, 0, 1] if abs(level) <= 1])
        similar = (1 - abs(levels[:, None] - z) / 2 - USUAL) @ links[i] / max(links[i].sum(), 1)
        slope = values["behaviour.siena.linear"] + values["behaviour.siena.totAlt"] * links[i] @ z
        chances = special.softmax(slope * levels + values["behaviour.siena.avSim"] * similar)
        extra = values.get("behaviour.siena.outRate", 0) * links[i].sum()
        extra += values["log_rate"] * (choice == "pair")  # there it is relative to the meetings
        for level, chance in zip(levels, chances, strict=True):
            after = (*steps[:i], int(level) + 1, *steps[i + 1 :])
            yield (bits, after), np.exp(values["behaviour.log_rate"] + extra) * chance


def summaries(links, levels):
    gaps = abs(levels[:, :, None] - levels[:, None])
    return np.column_stack(
        [
            links.sum(axis=(1, 2)),
            (links * links.mT).sum(axis=(1, 2)),
            (links * gaps).sum(axis=(1, 2)),
            (links != START).sum(axis=(1, 2)),
            levels.sum(axis=1),
            abs(levels - LEVELS).sum(axis=1),
        ]
    )


SUMMARIES = summaries(
    np.array([matrix_of(bits) for bits, _ in STATES]), np.array([z for _, z in STATES]) + 1
)


def generator_of(moves):
    after, before, rates = zip(*((PLACES[b], PLACES[a], rate) for a, b, rate in moves), strict=True)
    flows = sparse.csc_array((rates, (after, before)), (len(STATES),) * 2)
    return flows - sparse.diags_array(flows.sum(axis=0))


def exact_means(values, choice):
    moves = [(a, b, rate) for a in STATES for b, rate in moves_of(a, values, choice)]
    of_links, of_levels = (
        generator_of([(a, b, rate) for a, b, rate in moves if a[k] != b[k]]) for k in (0, 1)
    )
    law = np.eye(1, len(STATES), PLACES[tuple(START[p] for p in PAIRS), tuple(LEVELS - 1)])[0]
    if choice == "actor":
        return expm_multiply(of_links + of_levels, law) @ SUMMARIES
    # In the pair game, each meeting is followed by the steps that come before the next one.
    rounds, means = 6 * np.exp(values["log_rate"]), 0
    steps = splu(sparse.eye_array(len(STATES), format="csc") - of_levels / rounds)
    for chance in stats.poisson.pmf(np.arange(100), rounds):
        means, law = means + chance * law @ SUMMARIES, steps.solve(law + of_links @ law / rounds)
    return means


def survey():
    links = [(i, j, 1) for i, j in np.argwhere(START)] + [(0, 2, 2), (1, 2, 2)]
    agents = {"id": [0, 1, 2], "sex": ["girl", "boy", "girl"], "z1": LEVELS, "z2": [2, 1, 3]}
    return an.read_data(
        agents=pd.DataFrame(agents),
        links=pd.DataFrame(links, columns=["source", "target", "wave"]),
        changing={"z": ["z1", "z2"]},
    )


@pytest.mark.parametrize(
    ("choice", "agent", "further"),
    [("actor", Drinker, []), ("actor", Restless, ["RateX(z)"]), ("pair", Drinker, [])],
)
def test_the_ends_and_the_scores_are_those_of_the_exact_joint_law(choice, agent, further):
    game = an.Game(
        choice=choice,
        agent=agent,
        utility=an.Utility(siena=["density", "recip", "simX(z)", *further]),
        matcher=an.LogLinearMatcher(["same(sex)"] * (choice == "actor")),
    )
    (observed,) = split_periods(game.prepare(survey()), game, "moments")
    period = observed.on(CompiledEngine(observed.data, game))
    names = [*game.parameter_names, *period.horizon.parameters]
    values = dict(zip(names, np.random.default_rng(0).normal(0.2, 0.5, len(names)), strict=True))
    row, runs = np.array([list(values.values())]), 40_000
    ends, scores = scored(period, row, runs, np.random.default_rng(0))
    seen, means = (
        summaries(ends.networks.reshape(-1, 3, 3), ends.states["z"]),
        exact_means(values, choice),
    )
    assert np.all(abs(seen.mean(axis=0) - means) < Z_LIMIT * seen.std(axis=0) / runs**0.5)
    for name, score in zip(names, scores[:, 0].T, strict=True):
        slopes = (exact_means(values | {name: values[name] + 1e-6}, choice) - means) / 1e-6
        parts = np.column_stack([score, score[:, None] * (seen - means)])
        gaps = (parts.mean(axis=0) - [0, *slopes]) / parts.std(axis=0) * runs**0.5
        assert np.all(abs(gaps) < Z_LIMIT), (name, gaps)


class MeanOfFriends(an.BehaviourTerm):
    """`avAlt`, as a user would write it."""

    @staticmethod
    def value(net, z, i, level):
        total = 0.0
        for j in net.friends(i):
            total += z.values[j]
        return level * total / max(net.out_degree[i], 1)


def test_a_users_effect_on_a_behaviour_is_estimated_as_the_built_in_one():
    class Own(an.BehaviourAgent, siena=["linear", "mean"], terms={"mean": MeanOfFriends}):
        trait = "z"

    class BuiltIn(an.BehaviourAgent, siena=["linear", "avAlt"]):
        trait = "z"

    games = [
        an.Game(choice="actor", agent=kind, utility=an.Utility(siena=["density", "recip"]))
        for kind in (BuiltIn, Own)
    ]
    truth = dict(zip(games[0].required_parameters(), [-1, 1.5, 0, 0.5, 1, 0.5], strict=True))
    data = random_population([60], density=0.06).with_covariates({"z": np.arange(60) % 5 + 1})
    data = an.add_wave(data, games[0], truth)
    built_in, own = (an.estimate(data, game).summary() for game in games)
    np.testing.assert_allclose(own[["mean", "sd"]], built_in[["mean", "sd"]], rtol=1e-6)
    assert np.all(abs(built_in["mean"] - pd.Series(truth)) < Z_LIMIT * built_in["sd"])


class Lonely(an.BehaviourTerm):
    @staticmethod
    def value(net, z, i, level):
        return level * (1 / int(net.out_degree[i]))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"siena": ["avAlter"]}, "Did you mean 'avAlt'.*BehaviourTerm"),
        ({"siena": ["linear"], "predictors": ["age"]}, "siena"),
        ({"siena": ["linear"], "terms": {"mean": MeanOfFriends}}, "never used"),
        ({"siena": ["own"], "terms": {"own": Lonely}}, "ZeroDivisionError"),
    ],
)
def test_a_wrong_behaviour_is_refused(keys, words):
    with pytest.raises(an.InputError, match=words):
        type("Pupil", (an.BehaviourAgent,), {"trait": "z"}, **keys)


def test_morans_i_is_that_of_the_formula():
    data = random_population([10], density=0.3)
    links, z = data.matrix("g0"), data.agents["age"].to_numpy() - data.agents["age"].mean()
    expected = 10 / links.sum() * (z @ links @ z) / (z @ z)
    assert an.measure(data, ["moran(age)"]).item() == pytest.approx(expected)


@pytest.mark.parametrize(("selects", "follows"), [(4, 0), (0, 6)])
def test_the_split_of_similarity_finds_the_cause_that_is_there(selects, follows):
    data = random_population([30], density=0.1).with_covariates({"z": np.arange(30) % 3 + 1})
    game = an.Game(choice="actor", agent=Drinker, utility=an.Utility(siena=["density", "simX(z)"]))
    values = dict.fromkeys(game.required_parameters(), 0.0) | {"siena.density": -1.5}
    values |= {"siena.simX(z)": selects, "behaviour.siena.avSim": follows, "log_rate": 1.0}
    parts = an.split_influence(data, game, values, replicates=100).set_index("part")
    present, absent = ("selection", "influence")[:: 1 if selects else -1]
    assert parts.loc[present, "mean"] > 0.1
    assert parts.loc[absent, "mean"] == pytest.approx(0, abs=1e-12)
    assert parts["mean"].iloc[1:].sum() == pytest.approx(parts.loc["total", "mean"])
