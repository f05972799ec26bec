import gc
import weakref

import mesa
import numpy as np
import pytest
from helpers import (
    Cycles,
    Sociable,
    assert_follows,
    population,
    random_parameters,
    random_population,
)

import abm_network as an
from abm_network.engines.compiled import CompiledEngine
from abm_network.kernels.game.meetings import _row_and_column
from abm_network.runtime import limits

DATA = random_population([9, 4, 1, 6])
PAIRED = ["const", "same(sex)", "sender(age)"]
MELE = an.Utility(direct=PAIRED[:2], mutual=["const"], indirect=["absdiff(age)"])
EVERY_TERM = an.Utility(
    **dict.fromkeys(["direct", "mutual", "indirect", "popularity"], ("const", "absdiff(age)")),
    **dict.fromkeys(["transitive", "indegree", "outdegree"], ("share(sex, girl)",)),
)
LINKED = an.LogLinearMatcher(["same(sex)", "linked", "unlinked * absdiff(age)"])
EVERY_BIAS = an.LogLinearMatcher(
    [
        "receiver(age)",
        "linked",
        "unlinked * same(sex)",
        "common_friends",
        "common_friends * linked",
        "common_friends * unlinked",
    ]
)
OWN = an.Game(
    matcher=an.LogLinearMatcher(["sociable"], terms={"sociable": Sociable}),
    utility=an.Utility(direct=["const"], cycles=["same(sex)"], terms={"cycles": Cycles}),
)


def assert_engines_agree(game, parameters, rounds=500):
    compiled, on_mesa = (
        an.play(DATA, game, parameters, rounds=rounds, seed=7, engine=engine)
        for engine in ("compiled", "mesa")
    )
    assert compiled.events.equals(on_mesa.events)
    assert np.array_equal(compiled.links, on_mesa.links)
    return compiled


@pytest.mark.parametrize("shocks", ["logistic", "normal", "none"])
@pytest.mark.parametrize("matcher", [an.UniformMatcher(), LINKED, EVERY_BIAS])
@pytest.mark.parametrize("utility", [MELE, EVERY_TERM])
def test_engines_agree_event_by_event(utility, matcher, shocks):
    game = an.Game(utility=utility, matcher=matcher, shocks=shocks)
    played = assert_engines_agree(game, random_parameters(game, sd=0.3))
    assert not np.array_equal(played.links, DATA.matrix())


@pytest.mark.parametrize("undirected", [None, "either"])
def test_engines_agree_on_a_users_terms_and_under_consent(undirected):
    game = OWN.replace(undirected=undirected)
    played = assert_engines_agree(game, random_parameters(game))
    assert game.mesa_reason is None
    assert np.array_equal(played.links, played.links.T) == bool(undirected)


@pytest.mark.parametrize("size", [2, 4, 16, 17, 64, 70])
@pytest.mark.parametrize("matcher", [LINKED, an.LogLinearMatcher(["same(sex)", "sender(age)"])])
def test_engines_agree_at_every_depth_of_the_tree_of_weights(size, matcher):
    game, data = an.Game(utility=MELE, matcher=matcher), random_population([size], density=0.1)
    parameters = random_parameters(game)
    if matcher is not LINKED:
        parameters["meeting.sender(age)"] = 3.0  # long runs of light pairs
    compiled, on_mesa = (
        an.play(data, game, parameters, rounds=1000, engine=own) for own in ("compiled", "mesa")
    )
    assert compiled.events.equals(on_mesa.events)


def test_a_cell_gives_its_pair_in_groups_of_every_allowed_size():
    for width in range(1, limits.GROUP_AGENTS + 1):
        for cell in (width - 1, width, width * width - 1, width * width, width * (width + 1) - 1):
            assert _row_and_column(cell, width) == divmod(cell, width)


def test_engines_agree_over_groups_policies_and_poisson_rounds():
    game = an.Game(utility=MELE, matcher=LINKED)
    policies = {
        "random": an.RandomLinks(),
        "even": an.UniformMeetings(),
        "tracked": an.Track(by="age"),
    }
    parameters = {**random_parameters(game), "log_rate": -0.5}
    compiled, on_mesa = (
        an.simulate(
            DATA, game, parameters, policies=policies, replicates=3, snapshots=3, engine=engine
        ).dataset
        for engine in ("compiled", "mesa")
    )
    assert np.allclose(compiled.to_dataarray(), on_mesa.to_dataarray(), equal_nan=True)


@pytest.mark.parametrize("size", [40.0, 800.0, 1e6])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shocks", ["logistic", "normal"])
def test_extreme_coefficients_do_not_overflow(size, sign, shocks):
    game = an.Game(utility=MELE, matcher=LINKED, shocks=shocks)
    parameters = {
        name: sign * size * value for name, value in random_parameters(game, sd=1).items()
    }
    assert_engines_agree(game, parameters, rounds=200)
    results = an.simulate(
        DATA, game, parameters, measures=["density", "welfare"], rounds=50, replicates=2
    )
    assert np.isfinite(results.dataset.to_dataarray()).all()


def test_weights_recover_when_the_only_heavy_pair_is_dropped():
    game = an.Game(utility=an.Utility(direct=["const"]), matcher=an.LogLinearMatcher(["linked"]))
    played = assert_engines_agree(game, {"meeting.linked": 2000, "direct.const": -50})
    assert played.links.sum() == 0
    assert len(played.events[["i", "j"]].drop_duplicates()) > 60


@pytest.mark.parametrize(
    ("size", "game"),
    [
        (3, an.Game(utility=EVERY_TERM, matcher=EVERY_BIAS)),
        (3, an.Game(utility=MELE, matcher=LINKED, shocks="normal")),
        (3, an.Game(utility=MELE, shocks="none")),
        (3, OWN),
        (4, an.Game(utility=MELE, matcher=LINKED)),
        (4, an.Game(utility=MELE, matcher=LINKED, undirected="either")),
    ],
)
def test_simulated_frequencies_follow_the_exact_law(size, game):
    data, parameters = (
        game.prepare(random_population([size], seed=2)),
        random_parameters(game, seed=3),
    )
    exact, engine = an.ExactLaw(data, game, parameters), CompiledEngine(data, game)
    thetas, rng = np.tile(engine.theta(parameters), (40_000, 1)), np.random.default_rng(1)
    assert_follows(
        engine.finish(thetas, data.links, np.array([[5]]), rng).networks, exact.after(5), exact
    )
    poisson = engine.finish(thetas, data.links, rng.poisson(4.0, (len(thetas), 1)), rng).networks
    assert_follows(poisson, exact.after_poisson(4.0), exact)


def test_the_exact_law_matches_a_hand_calculation():
    game = an.Game(utility=an.Utility(direct=["const"]), matcher=an.LogLinearMatcher(["linked"]))
    exact = an.ExactLaw(
        population([[[0, 1], [0, 0]]]),
        game,
        {"meeting.linked": np.log(3), "direct.const": np.log(4)},
    )
    # The linked pair meets with chance 3/4, and any meeting ends linked with chance 4/5.
    assert exact.after(1) == pytest.approx(
        [3 / 4 * 1 / 5, 3 / 4 * 4 / 5 + 1 / 4 * 1 / 5, 0, 1 / 4 * 4 / 5]
    )


@pytest.mark.parametrize(("tie_no_tie", "invert"), [(True, True), (True, False), (False, True)])
@pytest.mark.parametrize(
    "lists", [{"indirect": ["absdiff(age)"], "transitive": ["const"]}, {"indirect": ["const"]}]
)
def test_the_network_sampler_follows_the_exact_stationary_law(tie_no_tie, invert, lists):
    utility = an.Utility(
        direct=PAIRED[:2], mutual=["same(sex)"], indegree=["const"], outdegree=["const"], **lists
    )
    game = an.Game(utility=utility, matcher=an.LogLinearMatcher(["same(sex)"]))
    data, parameters = random_population([3]), random_parameters(game, seed=5)
    exact, engine = an.ExactLaw(data, game, parameters), CompiledEngine(data, game)
    stops = 150 * np.arange(1, 20_001)[None]
    networks = engine.sample(
        engine.theta(parameters),
        data.links[0],
        stops,
        np.random.default_rng(2),
        tie_no_tie=tie_no_tie,
        invert=invert,
    )
    assert engine.is_gibbs
    assert_follows(networks, exact.stationary(), exact)


def test_mele_figure_4():
    """Mele (2010), Table 3, last column, with the white share at 1."""
    features = ["const", "same(gender)", "same(grade)", "both(race, white)"]
    game = an.Game(utility=an.Utility(direct=features, indirect=features))
    values = [-4.9742, 0.1644, 1.9745, 0.5575 - 0.4289, 0.0141, -0.1335, 0.0890, 0.0433]
    links = np.zeros((8, 8), int)
    links[:3, 3] = links[4, 5:] = 1

    def chance(black=(), girls=()):
        numbers = np.arange(1, 9)
        data = population(
            [links],
            race=np.where(np.isin(numbers, black), "black", "white"),
            gender=np.where(np.isin(numbers, girls), "girl", "boy"),
            grade=7,
        )
        model = an.NetworkModel(
            data, game, dict(zip(game.parameter_names, values, strict=True)), seed=0
        )
        return model.members[3].link_chance(model.members[4])

    assert chance() == pytest.approx(0.067, abs=0.0005)
    panels = chance([5]), chance([5, 6, 7, 8]), chance([], [5]), chance([5], [5]), chance([5, 6, 7])
    changes = 100 * (np.array(panels) / chance() - 1)
    assert changes == pytest.approx([-21.5, -30.7, 24.5, -2.1, -27.7], abs=0.2)


def test_the_model_works_with_mesa_and_networkx():
    game = an.Game(utility=MELE)
    model = an.NetworkModel(DATA, game, random_parameters(game), seed=1)
    model.datacollector = mesa.DataCollector(
        {"links": lambda own: int(own.links.sum())}, {"age": "age"}
    )
    for _ in range(30):
        model.step()
    assert len(model.datacollector.get_model_vars_dataframe()) == model.round == 30
    assert (
        model.datacollector.get_model_vars_dataframe()["links"].iloc[-1]
        == model.graph.number_of_edges()
    )
    assert [agent.age for agent in model.agents] == list(DATA.agents["age"][:9])
    assert model.graph.nodes["0-1"]["sex"] == "boy"


def test_finished_models_are_freed():
    game = an.Game(utility=MELE)
    model = weakref.ref(an.NetworkModel(DATA, game, random_parameters(game)))
    gc.collect()
    assert model() is None
