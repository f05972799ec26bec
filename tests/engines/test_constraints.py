import numpy as np
import pytest
from helpers import (
    Z_LIMIT,
    assert_follows,
    assert_moments,
    chance_of_answers,
    exact_log_likelihood,
    grid_moments,
    population,
    random_population,
)
from scipy import special

import abm_network as an
from abm_network.data.censoring import as_named
from abm_network.engines.compiled import CompiledEngine
from abm_network.model.starts import starting_chances

GAME = an.Game(
    matcher=an.LogLinearMatcher(["same(sex)", "linked"]),
    utility=an.Utility(direct=["const"], mutual=["const"]),
)
VALUES = {"meeting.same(sex)": 0.5, "meeting.linked": 0.5, "direct.const": 0.3, "mutual.const": 0.8}
DATA = population([[[0, 1, 0], [1, 0, 0], [0, 0, 0]]], sex=["girl", "boy", "girl"])
RULES = [
    {"fixed_pairs": ["differs(sex)"]},
    {"max_links": 1},
    {"links_only": "form"},
    {"links_only": "end"},
    {"max_links": 1, "undirected": "both"},
]


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_both_engines_play_the_same_events_and_follow_the_exact_law(rule):
    game = GAME.replace(**rule)
    on_mesa, compiled = (
        an.play(DATA, game, VALUES, rounds=60, engine=name) for name in ("mesa", "compiled")
    )
    assert on_mesa.events.equals(compiled.events)
    exact, engine = an.ExactLaw(DATA, game, VALUES), CompiledEngine(DATA, game)
    thetas = np.tile(engine.theta(VALUES), (5000, 1))
    ends = engine.finish(thetas, DATA.links, np.array([[5]]), np.random.default_rng(0)).networks
    assert_follows(ends, exact.after(5), exact)
    start, ends = DATA.matrix(), ends.reshape(-1, 3, 3)
    holds = {
        "fixed_pairs": (ends == start)[:, [0, 1, 1, 2], [1, 0, 2, 1]].all(),
        "max_links": ends.sum(axis=2).max() == 1,
        "links_only": (ends >= start).all()
        if rule.get("links_only") == "form"
        else (ends <= start).all(),
    }
    assert holds[next(iter(rule))]


@pytest.mark.parametrize("rule", RULES[:2], ids=str)
def test_the_network_sampler_and_mle_keep_to_the_constraints(rule):
    game, values = an.Game(utility=GAME.utility, **rule), {"direct.const": 0.3, "mutual.const": 0.8}
    exact, stops = an.ExactLaw(DATA, game, values), np.arange(1, 3001)[None] * 80
    networks = (
        CompiledEngine(DATA, game)
        .run(values, DATA.links[0], stops, np.random.default_rng(0), "stationary")
        .networks
    )
    assert_follows(networks, exact.stationary(), exact)
    game = game.replace(rounds=6)
    data = an.add_wave(
        population([DATA.matrix()] * 30, sex=["girl", "boy", "girl"] * 30), game, values
    )
    found = an.estimate(data, game, method="mle", fixed={"mutual.const": 0.8})
    estimates = found.summary()["mean"].to_dict()
    assert found.attrs["log_likelihood"] == pytest.approx(
        exact_log_likelihood(data, game, estimates)
    )


def test_exchange_sums_over_the_links_that_found_no_room():
    data = population(
        [[[0, 1, 0], [0, 0, 0], [1, 0, 0]], [[0, 1, 0], [1, 0, 0], [0, 0, 0]]], limit=1
    )
    game = an.Game(utility=GAME.utility, rounds="stationary")
    networks = an.ExactLaw(data, game, dict.fromkeys(game.parameter_names, 0)).networks
    counts = np.array([networks.sum(axis=(1, 2)), (networks * networks.mT).sum(axis=(1, 2)) / 2])
    answers = np.array(
        [chance_of_answers(networks, data.matrix(group), 1) for group in data.groups]
    )

    def log_posterior(*values):
        return np.log(answers @ special.softmax(values @ counts)).sum() - np.dot(values, values) / 2

    posterior = an.estimate(data, game, method="exchange", prior_sd=1, steps=100, draws=2000)
    assert_moments(posterior, *grid_moments(log_posterior, *[np.linspace(-5, 5, 41)] * 2))


def test_unnamed_links_at_the_start_are_as_many_as_were_cut_and_of_the_right_kind():
    rng, data = np.random.default_rng(0), random_population([16] * 150)
    sex, layout = data.covariate("sex"), data.layout
    same = sex[layout.sender] == sex[layout.receiver]
    true = (rng.random(layout.cells) < np.where(same, 0.3, 0.05)) & layout.off_diagonal
    data = data.replace(nomination_limit=3, elsewhere=np.zeros(data.present.shape, int))
    data = data.replace(links=as_named(true[None].astype(np.int8), data, rng))
    assert (
        layout.sum_by_sender(data.links[0]).tolist()
        == layout.sum_by_sender(true).clip(max=3).tolist()
    )
    unnamed = starting_chances(data, GAME, 0, 0) - data.links[0]
    for kind in (same, ~same):
        cut = (true - data.links[0])[kind].sum()
        assert abs(unnamed[kind].sum() - cut) < Z_LIMIT * np.sqrt(2 * cut)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"max_links": 1}, "max_links = 1, but agents hold more"),
        ({"max_links": 0}, "whole number from 1"),
        ({"links_only": "form"}, "`links_only` rules out"),
        ({"fixed_pairs": ["differs(sex)"]}, "`fixed_pairs` rules out"),
        ({"fixed_pairs": ["differs(sax)"]}, "fixed_pairs.*no covariate 'sax'"),
        ({"links_only": "end", "rounds": "stationary"}, "full or empty"),
    ],
)
def test_data_that_break_a_constraint_are_refused(rule, message):
    data = an.add_wave(random_population([8]), GAME, VALUES | {"log_rate": 0})
    with pytest.raises(an.InputError, match=message):
        an.estimate(data, GAME.replace(**rule))
