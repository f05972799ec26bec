import numpy as np
import pytest
from helpers import (
    Cycles,
    Sociable,
    assert_moments,
    exact_log_likelihood,
    grid_moments,
    population,
    random_population,
)
from scipy import optimize

import abm_network as an
from abm_network.engines.compiled import CompiledEngine
from abm_network.inference.estimation import make_estimator
from abm_network.inference.methods.path.conditionals import PathChain

BEFORE = [
    [[0, 1, 0], [0, 0, 1], [0, 0, 0]],
    [[0, 1, 1], [1, 0, 0], [0, 1, 0]],
    [[0, 0, 0], [1, 0, 0], [0, 0, 0]],
]
AFTER = [
    [[0, 1, 1], [1, 0, 1], [0, 0, 0]],
    [[0, 1, 0], [1, 0, 1], [0, 0, 0]],
    [[0, 0, 0], [1, 0, 0], [0, 0, 0]],
]
ONE_EACH = [
    [[0, 1, 0], [0, 0, 1], [0, 0, 0]],
    [[0, 0, 0], [1, 0, 0], [0, 0, 0]],
    [[0, 0, 0], [1, 0, 0], [0, 0, 0]],
]
ONE_LATER = [
    [[0, 0, 1], [0, 0, 0], [1, 0, 0]],
    [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
    [[0, 0, 0], [0, 0, 0], [0, 1, 0]],
]
SEX = ["girl", "girl", "boy"] * 3
LINKED = an.LogLinearMatcher(["same(sex)", "linked"])
MUTUAL = an.Utility(direct=["const"], mutual=["const"])
TRANSITIVE = an.Utility(direct=["const"], transitive=["const"])
AXIS = np.linspace(-4.5, 4.5, 15)


def with_gaps(waves, *cells):
    waves = np.array(waves)
    for cell in cells:
        waves[cell] = -1
    return waves


WHOLE = population(BEFORE, AFTER, sex=SEX)
CASES = {
    "fixed rounds": (
        WHOLE,
        an.Game(matcher=LINKED, utility=MUTUAL, rounds=7),
        {"meeting.same(sex)": 0.7, "mutual.const": 1.5},
    ),
    "no idle rounds": (
        WHOLE,
        an.Game(matcher=LINKED, utility=MUTUAL, rounds=3),
        {"meeting.linked": 1, "direct.const": 0},
    ),
    "poisson rounds": (
        WHOLE,
        an.Game(matcher=LINKED, utility=MUTUAL),
        {"meeting.same(sex)": 0.7, "mutual.const": 1.5, "direct.const": -0.5},
    ),
    "missing at the end": (
        population(BEFORE, with_gaps(AFTER, (0, 1, 0), (1, 0, 2), (1, 2, 1)), sex=SEX),
        an.Game(matcher=LINKED, utility=MUTUAL, rounds=6),
        {"meeting.same(sex)": 0.7, "direct.const": -1},
    ),
    "missing at the start": (
        population(
            with_gaps(BEFORE, (0, 1, 0), (0, 0, 2), (1, 0, 2)), with_gaps(AFTER, (1, 0, 2)), sex=SEX
        ),
        an.Game(matcher=LINKED, utility=MUTUAL),
        {"meeting.same(sex)": 0.7, "meeting.linked": 1.0, "direct.const": -1},
    ),
    "transitive": (
        WHOLE,
        an.Game(matcher=LINKED, utility=TRANSITIVE, rounds=8),
        {"meeting.same(sex)": 0, "meeting.linked": 1},
    ),
    "transitive, poisson, normal shocks": (
        WHOLE,
        an.Game(utility=TRANSITIVE, shocks="normal"),
        {"direct.const": -0.7},
    ),
    "indirect, common friends": (
        WHOLE,
        an.Game(
            matcher=an.LogLinearMatcher(["common_friends"]),
            utility=an.Utility(direct=["const"], indirect=["const"]),
            rounds=8,
        ),
        {"direct.const": -0.5},
    ),
    "a user's terms": (
        WHOLE,
        an.Game(
            matcher=an.LogLinearMatcher(["sociable"], terms={"sociable": Sociable}),
            utility=an.Utility(direct=["const"], cycles=["const"], terms={"cycles": Cycles}),
            rounds=8,
        ),
        {"direct.const": 0.3},
    ),
    "the standard terms": (
        WHOLE,
        an.Game(utility=an.Utility(direct=["const"], structure="standard"), rounds=8),
        {"direct.const": -1, "mutual.const": 1, "sqrt_indegree.const": 0.5}
        | {"sqrt_outdegree.const": -0.5, "mutual_closure.const": -0.5},
    ),
    "fixed pairs": (
        population(ONE_EACH, with_gaps(ONE_EACH, (0, 0, 1), (1, 1, 0), (1, 0, 2)), sex=SEX),
        an.Game(matcher=LINKED, utility=TRANSITIVE, fixed_pairs=["differs(sex)"]),
        {"meeting.same(sex)": 0.7, "meeting.linked": 1, "transitive.const": 1},
    ),
    "a cap": (
        population(
            with_gaps(ONE_EACH, (1, 0, 1), (1, 0, 2)), with_gaps(ONE_LATER, (0, 1, 2)), sex=SEX
        ),
        an.Game(matcher=LINKED, utility=MUTUAL, max_links=1),
        {"meeting.same(sex)": 0.7, "meeting.linked": 1, "log_rate": 0.3},
    ),
    "links only form": (
        population(
            with_gaps(ONE_EACH, (0, 0, 2)),
            with_gaps(np.maximum(ONE_EACH, AFTER), (1, 2, 0)),
            sex=SEX,
        ),
        an.Game(matcher=LINKED, utility=MUTUAL, links_only="form", rounds=9),
        {"meeting.same(sex)": 0.7, "meeting.linked": 1},
    ),
    "links only end": (
        population(
            with_gaps(np.maximum(ONE_EACH, AFTER), (0, 0, 2)),
            with_gaps(ONE_EACH, (1, 1, 2)),
            sex=SEX,
        ),
        an.Game(matcher=LINKED, utility=MUTUAL, links_only="end", rounds=9),
        {"meeting.same(sex)": 0.7, "meeting.linked": 1},
    ),
    "a nomination limit": (
        population(ONE_EACH, ONE_LATER, sex=SEX, limit=1),
        an.Game(utility=MUTUAL),
        {"mutual.const": 1},
    ),
    "consent": (
        population(
            with_gaps(np.triu(BEFORE), (0, 0, 2)), with_gaps(np.triu(AFTER), (1, 0, 2)), sex=SEX
        ),
        an.Game(
            matcher=an.LogLinearMatcher(["linked", "common_friends"]),
            utility=an.Utility(direct=["const"], transitive=["const"], indirect=["same(sex)"]),
            undirected="either",
        ),
        {
            "meeting.linked": 1,
            "meeting.common_friends": 1,
            "transitive.const": 0.5,
            "indirect.same(sex)": -1,
        },
    ),
    "consent, a cap, and one who is keener": (
        population(
            [[[0, 1, 0], [0, 0, 0], [0, 0, 0]]] * 2,
            [[[0, 0, 1], [0, 0, 0], [0, 0, 0]]] * 2,
            x=[1, 0, -1] * 2,
        ),
        an.Game(
            matcher=an.LogLinearMatcher(["sender(x)"]),
            utility=an.Utility(direct=["const", "sender(x)"]),
            undirected="either",
            max_links=1,
            rounds=6,
        ),
        {"direct.const": 0.5},
    ),
    "links that are kept": (
        population(with_gaps(BEFORE, (0, 0, 1)), with_gaps(AFTER, (1, 0, 2)), sex=SEX),
        an.Game(matcher=LINKED, utility=an.Utility(direct=["const"], kept=["const"]), rounds=7),
        {"meeting.same(sex)": 0.7, "meeting.linked": 1},
    ),
    "three waves": (
        population(BEFORE, AFTER, AFTER, sex=SEX),
        an.Game(utility=MUTUAL),
        {"direct.const": -0.5, "mutual.const": 1},
    ),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.long
def test_the_posterior_matches_the_enumerated_one(case):
    data, game, fixed = CASES[case]
    priors = {
        name: {"sd": 1}
        for name in {"three waves": ["log_rate.1", "log_rate.2"]}.get(
            case, ["log_rate"] * (game.rounds == "poisson")
        )
    }
    posterior = an.estimate(
        data,
        game,
        fixed=fixed,
        prior_sd=1,
        priors=priors,
        draws=45_000 if case == "three waves" else 9000,  # its rate has a long tail, seldom seen
        chains=2,
        repeats=2,
        seed=1,
        jobs=1,
    )
    free, laws = [name for name in posterior.draws if name not in fixed], {}

    def log_posterior(*values):
        parameters = {**fixed, **dict(zip(free, values, strict=True))}
        return exact_log_likelihood(data, game, parameters, laws) - np.sum(np.square(values)) / 2

    assert_moments(posterior, *grid_moments(log_posterior, AXIS, AXIS))


@pytest.mark.parametrize("shocks", ["logistic", "normal"])
@pytest.mark.parametrize("rounds", [40, "poisson"])
def test_the_gradient_is_that_of_the_likelihood(shocks, rounds):
    game = an.Game(
        matcher=LINKED,
        utility=an.Utility(direct=["const"], indirect=["absdiff(age)"]),
        shocks=shocks,
        rounds=rounds,
    )
    truth = {**dict.fromkeys(game.parameter_names, 0.2), "log_rate": 0.0}
    problem = make_estimator("path", {}).prepare(
        an.add_wave(random_population([6, 1, 7]), game, truth), game
    )
    rng = np.random.default_rng(0)
    target, point = (
        PathChain(problem, problem.shortest_paths(rng)),
        rng.normal(0, 0.3, len(problem.prior.names)),
    )
    target.update_paths(point, 2, rng)
    assert target(point)[1] == pytest.approx(
        optimize.approx_fprime(point, lambda own: target(own)[0], 1e-7), abs=1e-3
    )
    assert target(point * 1e5)[0] == -np.inf


@pytest.mark.parametrize(
    ("size", "meeting"), [(270, []), (14, ["linked", "same(sex)"]), (14, ["common_friends"])]
)
def test_after_a_sweep_every_meeting_holds_the_values_of_its_network(size, meeting):
    """Moves value only the meetings that they reach, so a missed one would go stale."""
    utility = an.Utility(direct=["const"], structure="standard", transitive=["const"])
    game = an.Game(matcher=an.LogLinearMatcher(meeting), utility=utility, rounds=300)
    truth = dict.fromkeys(game.parameter_names, 0.2) | {"direct.const": -1.5}
    data = an.add_wave(random_population([size], density=3 / size), game, truth)
    problem, rng = make_estimator("path", {}).prepare(data, game), np.random.default_rng(0)
    chain = PathChain(problem, problem.shortest_paths(rng))
    chain.update_paths(np.array(list(truth.values())), 3, rng)
    engine, links = CompiledEngine(data, game), data.links[0].copy()
    slots = chain.history.events[: chain.history.first_event[0]]
    events = slots[slots["i"] != slots["j"]]
    assert len(events) == 300
    for event in events:
        cell = int(event["i"]) * size + int(event["j"])
        chance = engine.link_chances(truth, links, np.arange(size**2) == cell)[cell]
        assert event["chance"] == pytest.approx(chance if event["linked"] else 1 - chance)
        if meeting:
            share = engine.meeting_chances(truth, links)[cell]
            assert event["weight"] / event["total"] == pytest.approx(share)
        links[cell] = event["linked"]
    assert np.array_equal(links, data.links[1])


def test_someone_absent_at_either_end_takes_no_part():
    game = an.Game(utility=MUTUAL)
    data = an.add_wave(
        random_population([6, 5]), game, {"direct.const": -1, "mutual.const": 1, "log_rate": 0}
    )
    present = np.ones((2, 11), bool)
    present[0, 2] = present[1, 8] = False
    options = {"draws": 20, "warmup": 10, "chains": 1}
    joined_and_left = an.estimate(data.replace(present=present), game, **options)
    assert joined_and_left.draws.equals(
        an.estimate(data.select(present.all(axis=0)), game, **options).draws
    )


@pytest.mark.long
def test_a_badly_scaled_covariate_converges_to_the_same_answer():
    game = an.Game(utility=an.Utility(direct=["const", "absdiff(age)"]), rounds=60)
    data = an.add_wave(
        random_population([8] * 12), game, {"direct.const": 0.5, "direct.absdiff(age)": -1}
    )
    usual = an.estimate(data, game, draws=400, warmup=100).summary()
    in_seconds = data.with_covariates({"age": data.agents["age"] * 3e7})
    priors = {"direct.absdiff(age)": {"sd": 2 / 3e7}}
    for options in ({"priors": priors}, {}):
        table = an.estimate(in_seconds, game, draws=400, warmup=100, **options).summary()
        assert table["r_hat"].max() < 1.02
        assert table["mean"].iloc[1] * 3e7 == pytest.approx(
            usual["mean"].iloc[1], abs=usual["sd"].iloc[1] / 4
        )


@pytest.mark.long
def test_a_large_group_matches_the_posterior_that_factorises_over_pairs():
    """With Poisson rounds and no network terms, each pair is a two-state chain of its own."""
    game = an.Game(matcher=an.LogLinearMatcher(["same(sex)"]), utility=an.Utility(direct=["const"]))
    truth = {"meeting.same(sex)": 1.0, "direct.const": -2.0, "log_rate": -0.7}
    data = an.add_wave(random_population([24], density=0.15), game, truth, seed=1)
    layout, sex = data.layout, data.covariate("sex")
    before, after = data.links[:, layout.off_diagonal]
    same = (sex[layout.sender] == sex[layout.receiver])[layout.off_diagonal]

    def log_posterior(bias, const, log_rate):
        weights = np.exp(bias * same)
        unmet = np.exp(-np.exp(log_rate) * weights / weights.mean())
        linked = unmet * before + (1 - unmet) / (1 + np.exp(-const))
        prior = (bias**2 + const**2) / 8 + log_rate**2 / 4.5
        return np.log(np.where(after, linked, 1 - linked)).sum() - prior

    axes = [value + np.linspace(-2.2, 2.2, 33) for value in truth.values()]
    posterior = an.estimate(data, game, chains=2, draws=8000, warmup=100)
    assert_moments(posterior, *grid_moments(log_posterior, *axes))


@pytest.mark.parametrize("name", ["direct.const", "log_rate"])
@pytest.mark.long
def test_a_varying_parameter_matches_the_posterior_by_quadrature(name):
    """With `direct` alone each pair is a two-state chain, so a group's likelihood is closed."""
    game = an.Game(utility=an.Utility(direct=["const"]), vary=[name])
    truth = {"direct.const": -0.5, "log_rate": -0.7, f"sd.{name}": 0.8}
    data = an.add_wave(random_population([7, 5, 6, 8, 6]), game, truth, seed=1)
    data = an.add_wave(data, game, truth, seed=1)
    fixed = {"log_rate.2": -0.2} | (
        {"log_rate.1": -0.7} if name == "direct.const" else {"direct.const": -0.5}
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(120)

    def by_group(value, sd):
        shifts = {name: sd * nodes[:, None]}
        given = {"direct.const": value, "log_rate.1": value} | fixed
        chance = 1 / (1 + np.exp(-given["direct.const"] - shifts.get("direct.const", 0)))
        logs = np.zeros((len(nodes), data.layout.cells))
        for wave in (1, 2):
            unmet = np.exp(-np.exp(given[f"log_rate.{wave}"] + shifts.get("log_rate", 0)))
            linked = unmet * data.links[wave - 1] + (1 - unmet) * chance
            logs += np.log(np.where(data.links[wave], linked, 1 - linked) + 1e-300)
        return weights[:, None] * np.exp(data.layout.sum_by_group(logs * data.layout.off_diagonal))

    def log_posterior(value, sd):
        return np.log(by_group(value, sd).sum(axis=0)).sum() - (value**2 + sd**2) / 2

    priors = {"direct.const": {"sd": 1}, "log_rate.1": {"sd": 1}}
    posterior = an.estimate(data, game, fixed=fixed, priors=priors, chains=2, draws=2500, jobs=1)
    axes = np.linspace(-3, 2, 26), np.arange(0.05, 3.5, 0.1)
    assert_moments(posterior, *grid_moments(log_posterior, *axes))
