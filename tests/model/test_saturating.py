import inspect

import numpy as np
import pytest
from helpers import assert_follows, random_parameters, random_population

import abm_network as an
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.statistics import statistics_of
from abm_network.model.terms.saturating import ONE_WAVE_TERMS, PANEL_TERMS, _root

STANDARD = an.Game(utility=an.Utility(direct=["const", "log_size"], structure="standard"))


def worth(count, decay):
    return np.exp(decay) * (1 - (1 - np.exp(-decay)) ** count)


def potentials(g, decay):
    parts = g * worth(g @ g, decay), worth(g.sum(axis=0), decay), worth(g.sum(axis=1), decay)
    return np.array([part.sum() for part in parts])


@pytest.mark.parametrize("decay", [None, 0.3])
@pytest.mark.parametrize("size", [9, 70])
def test_the_compiled_terms_follow_their_formulas(decay, size):
    decaying = ["closure", "mutual_closure", *ONE_WAVE_TERMS]
    utility = an.Utility(
        **{name: ["const"] for name in PANEL_TERMS | ONE_WAVE_TERMS},
        constants=decay and {name: {"decay": decay} for name in decaying},
    )
    data, game = random_population([size], density=0.45), an.Game(utility=utility)
    cells, g, decay = np.flatnonzero(data.layout.off_diagonal), data.matrix(), decay or np.log(2)
    cells = cells[:: size // 5]
    rows = statistics_of(game, CompiledEngine(data, game).design, data.links, cells)[0]
    for cell, row in zip(cells, rows, strict=True):
        i, j = divmod(cell, size)
        without, linked = g.astype(int), g.astype(int)
        without[i, j], linked[i, j] = 0, 1
        closure = worth((without @ without)[i, j], decay)
        degrees = [without[:, j].sum(), without[i].sum(), without[j].sum() - g[j, i]]
        changes = potentials(linked, decay) - potentials(without, decay)
        assert row == pytest.approx([closure, g[j, i] * closure, *np.sqrt(degrees), *changes])


def test_a_degrees_root_is_right_in_and_past_the_table():
    assert [_root(count) for count in range(200)] == list(np.sqrt(range(200)))


@pytest.mark.parametrize("rounds", [12, "stationary"])
def test_the_standard_terms_follow_the_exact_law(rounds):
    data, game = random_population([4], density=0.5), STANDARD.replace(rounds=rounds)
    parameters, engine = random_parameters(game, seed=1), CompiledEngine(data, game)
    exact, rng = an.ExactLaw(data, game, parameters), np.random.default_rng(0)
    if rounds == "stationary":
        assert engine.is_gibbs
        stops = 150 * np.arange(1, 60_001)[None]
        networks = engine.run(parameters, data.links[0], stops, rng, "stationary").networks
        assert_follows(networks, exact.stationary(), exact)
    else:
        thetas = np.tile(engine.theta(parameters), (60_000, 1))
        networks = engine.finish(thetas, data.links, np.array([[rounds]]), rng).networks
        assert_follows(networks, exact.after(rounds), exact)


@pytest.mark.parametrize("changes", [{}, {"rounds": "stationary"}, {"undirected": "either"}])
def test_the_engines_agree_on_the_standard_terms(changes):
    data, game = random_population([9]), STANDARD.replace(**changes)
    compiled, on_mesa = (
        an.play(data, game, random_parameters(game), rounds=400, engine=engine).events
        for engine in ("compiled", "mesa")
    )
    assert compiled.equals(on_mesa)


def test_log_size_is_relative_to_thirty():
    feature = an.Utility(direct=["log_size"]).effects[0].features[0]
    assert feature.values(random_population([3, 60]))[[1, 10]] == pytest.approx(np.log([0.1, 2]))


def test_the_standard_structure_suits_the_waves_and_yields_to_lists(small_study):
    def names(**settings):
        settings = {"model.structure": "standard", "model.meeting": [], **settings}
        return an.load_study(small_study, settings=settings).game.parameter_names[2:]

    assert names() == tuple(f"{name}.const" for name in ["mutual", *PANEL_TERMS])
    one_wave = tuple(f"{name}.const" for name in ["mutual", *ONE_WAVE_TERMS])
    assert names(**{"estimate.method": "exchange"}) == names(**{"data.waves": [1]}) == one_wave
    assert names(**{"model.mutual": [], "model.closure": ["same(sex)"]})[:2] == (
        "closure.same(sex)",
        "mutual_closure.const",
    )


class Capped(an.Term):
    @staticmethod
    def change(net, x, i, j, most=1):
        return x[i, j] * min(net.two_paths(i, j), most)


def test_a_users_term_takes_constants_and_keeps_a_name_that_is_now_built_in(small_study):
    (small_study.parent / "own.py").write_text(
        "import abm_network as an\n" + inspect.getsource(Capped)
    )
    settings = {"model.terms.closure": "own.py:Capped", "model.closure": ["const"]}
    from_file = an.load_study(small_study, settings={**settings, "model.constants.closure.most": 3})
    in_python = an.Utility(
        terms={"closure": Capped}, closure=["const"], constants={"closure": {"most": 3}}
    )
    data = random_population([6], density=1)
    for game, wanted in (
        (from_file.game, 3),
        (an.Game(utility=in_python), 3),
        (an.load_study(small_study, settings=settings).game, 1),
    ):
        rows = statistics_of(game, CompiledEngine(data, game).design, data.links, np.array([1]))
        assert game.mesa_reason is None
        assert rows[0, 0, -1] == wanted


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ({"closur": {"decay": 1}}, "Did you mean 'closure'"),
        ({"closure": {"decai": 1}}, "Did you mean 'decay'"),
        ({"closure": 1}, "name each one"),
        ({"closure": {"decay": -1}}, "from 0 to"),
        ({"closure": {"decay": "1"}}, "must be a number"),
        ({"gw_indegree": {"decay": 1}}, "Give it a list"),
    ],
)
def test_a_wrong_constant_is_refused(constants, message):
    with pytest.raises(an.InputError, match=message):
        utility = an.Utility(closure=["const"], constants=constants)
        an.Game(utility=utility).prepare(random_population([3]))
