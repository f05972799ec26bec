"""Play that passes over rounds has the law of play that does not."""

import copy

import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT, Cycles, assert_follows, population, random_parameters

import abm_network as an
from abm_network.engines import thinning
from abm_network.engines.compiled import CompiledEngine
from abm_network.inference.methods.reference.estimator import RECENS, ReferenceEstimator
from abm_network.model.parameters import for_period
from abm_network.periods.horizon import Horizon
from abm_network.periods.period import Period
from abm_network.periods.scoring import scored

CHAIN = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
PAIRS = ["const", "same(sex)"]
ROOTS = ["sqrt_indegree", "sqrt_outdegree", "sqrt_their_outdegree"]
FIRSTS = ["first_friend", "first_admirer", "first_mutual"]
COUNTS = ["indegree", "outdegree", "gw_indegree", "gw_outdegree", "indirect", "popularity"]
SCHOOL_TERMS = dict.fromkeys(["mutual", "closure", "mutual_closure", *ROOTS, *FIRSTS], PAIRS)
OTHER_TERMS = {name: ["const"] for name in ["kept", *COUNTS]}


@pytest.fixture
def always_thinned(monkeypatch):
    monkeypatch.setattr(thinning, "is_worth_thinning", lambda data: True)


def four_agents(terms, **settings):
    """So few links are wanted that most networks have far pairs, and some are too dense to thin."""
    data = population([CHAIN], sex=["girl", "boy", "girl", "girl"], age=[1.0, -0.5, 0.3, -1.2])
    direct = [*PAIRS, "sender(age)", "receiver(age)"]
    game = an.Game(utility=an.Utility(direct=direct, **terms), **settings)
    values = random_parameters(game, sd=0.4) | {"direct.const": -2.5}
    engine = CompiledEngine(game.prepare(data), game)
    assert engine.thinning
    return data, game, values, engine


@pytest.mark.parametrize(
    ("terms", "settings"),
    [
        (SCHOOL_TERMS, {}),
        (OTHER_TERMS, {}),
        ({"closure": ["const"]}, {"max_links": 1, "fixed_pairs": ["differs(sex)"]}),
    ],
)
def test_each_snapshot_has_the_exact_law(always_thinned, terms, settings):
    data, game, values, engine = four_agents(terms, rounds=20, **settings)
    exact, runs, stops = an.ExactLaw(data, game, values), 100_000, np.array([[[3, 20]]])
    thetas = np.tile(engine.theta(values), (runs, 1))
    played = engine.play(thetas, data.links[:1], stops, np.random.default_rng(0))
    for place, rounds in enumerate(stops.ravel()):
        assert_follows(played.networks[place::2], exact.after(rounds), exact)


def test_pairs_that_are_listed_for_a_rare_feature_keep_the_exact_law(always_thinned, monkeypatch):
    monkeypatch.setattr(thinning, "_RARE", 0.4)
    data, game, values, engine = four_agents({"closure": PAIRS}, rounds=9)
    assert len(engine.thinning.bounds.listed) == 6
    values["direct.same(sex)"] = 1.5
    exact, thetas = an.ExactLaw(data, game, values), np.tile(engine.theta(values), (100_000, 1))
    ends = engine.finish(thetas, data.links[:1], np.array([[9]]), np.random.default_rng(0))
    assert_follows(ends.networks, exact.after(9), exact)


def shapes(networks):
    """The links, the returned links, the two-paths and the agents who name nobody."""
    links = networks.astype(np.float32)
    parts = links, links * links.mT, links @ links, links.sum(axis=2, keepdims=True) == 0
    return np.column_stack([part.sum(axis=(1, 2)) for part in parts])


@pytest.mark.long
def test_the_scores_give_the_exact_slopes(always_thinned):
    terms = {name: ["const"] for name in ["mutual", "closure", "sqrt_indegree", "first_friend"]}
    data, game, values, engine = four_agents(terms)
    values["log_rate"], runs = 0.2, 200_000

    def exact_means(values):
        exact = an.ExactLaw(data, game, {name: values[name] for name in game.parameter_names})
        return exact.after_poisson(12 * np.exp(values["log_rate"])) @ shapes(exact.networks)

    period = Period(engine, Horizon.of(game, data), data.links[0].astype(float))
    ends, scores = scored(period, np.array([[*values.values()]]), runs, np.random.default_rng(0))
    seen, means = shapes(ends.networks.reshape(-1, 4, 4)), exact_means(values)
    for name in ("direct.const", "direct.receiver(age)", "closure.const", "log_rate"):
        score = scores[:, 0, list(values).index(name)]
        slopes = (exact_means(values | {name: values[name] + 1e-6}) - means) / 1e-6
        parts = np.column_stack([score, score[:, None] * (seen - means)])
        gaps = (parts.mean(axis=0) - [0, *slopes]) / parts.std(axis=0) * runs**0.5
        assert np.all(abs(gaps) < Z_LIMIT), (name, gaps)


def year_group(*sizes):
    """Each pupil names four of those who sit near them in a ring."""
    rng, rings = np.random.default_rng(0), []
    for n in sizes:
        rings.append(np.zeros((n, n), int))
        for i in range(n):
            rings[-1][i, (i + rng.choice([-3, -2, -1, 1, 2, 3], 4, replace=False)) % n] = 1
    return population(rings, sex=np.resize(["girl", "girl", "boy"], sum(sizes)))


SCHOOL = an.Game(utility=an.Utility(structure="school", direct=PAIRS))
USUAL = for_period(pd.read_csv(RECENS, comment="#").mean().to_dict(), -1) | {"direct.const": -3.0}


def with_every_round(engine):
    plain = copy.copy(engine)
    plain.thinning = None
    return plain


def assert_same_means(first, second):
    errors = np.sqrt((first.var(axis=0) + second.var(axis=0)) / len(first))
    gaps = first.mean(axis=0) - second.mean(axis=0)
    assert np.all(abs(gaps) <= Z_LIMIT * errors), gaps / errors


@pytest.mark.long
@pytest.mark.parametrize("number", [0, 1], ids=["friends", "strangers"])
def test_a_hundred_pupils_end_and_score_as_when_every_round_is_played(number):
    equations = ReferenceEstimator().lay_out(SCHOOL.prepare(year_group(100)), SCHOOL)
    period, statistics, _ = equations.chunks[0][number]
    assert statistics.engine.thinning
    names = [*SCHOOL.parameter_names, "log_rate"]
    tried = ["direct.const", "direct.sociability", "mutual.const", "closure.const", "log_rate"]
    samples = []
    for seed, engine in enumerate([statistics.engine, with_every_round(statistics.engine)]):
        values, rng = np.array([[USUAL[name] for name in names]]), np.random.default_rng(seed)
        ends, scores = scored(period.on(engine), values, 1200, rng)
        seen = shapes(ends.networks.reshape(-1, 100, 100))
        scores = scores[:, 0, [names.index(name) for name in tried]]
        slopes = scores[:, :, None] * (seen - seen.mean(axis=0))[:, None]
        samples.append(np.hstack([seen, scores, slopes.reshape(len(seen), -1)]))
    assert_same_means(*samples)


def test_welfare_is_that_of_the_drawn_traits_and_the_shocks_of_the_links_played():
    data = SCHOOL.prepare(year_group(110, 8))
    engine = CompiledEngine(data, SCHOOL)
    assert engine.thinning
    values = USUAL | {"direct.const": np.array([-3.0, -1.0])}
    stops, samples = np.array([[20_000], [100]]), []
    for seed, each in enumerate([engine, with_every_round(engine)]):
        rng, rows = np.random.default_rng(seed), []
        for _ in range(150):
            drawn = each.with_traits(rng.standard_normal((2, 118)))
            shocks = drawn.link_shocks(values, data.links[0])
            end = drawn.run(values, data.links[0], stops, rng, shocks=shocks)
            direct = end.utilities["direct"].sum()
            rows.append([direct, end.shocks().sum(), *data.layout.sum_by_group(end.networks[0])])
        samples.append(np.array(rows))
    assert_same_means(*samples)


@pytest.mark.parametrize(
    "settings",
    [
        {"utility": an.Utility(direct=["const"], transitive=["const"])},
        {"utility": an.Utility(direct=["const"], cycles=["const"], terms={"cycles": Cycles})},
        {"utility": an.Utility(direct=["const"], indirect=["same(sex)"])},
        {"utility": an.Utility(direct=["const"]), "matcher": an.LogLinearMatcher(["same(sex)"])},
        {"utility": an.Utility(direct=["const"]), "shocks": "normal"},
    ],
)
def test_a_game_with_no_known_bound_plays_every_round(settings):
    game = an.Game(**settings)
    assert CompiledEngine(game.prepare(year_group(100)), game).thinning is None
