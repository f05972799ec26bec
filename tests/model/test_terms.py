import fractions

import numpy as np
import pytest
from helpers import Cycles, random_population
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import abm_network as an
from abm_network.engines.compiled import CompiledEngine
from abm_network.kernels.native.terms import compiled_alone
from abm_network.kernels.network import toggle
from abm_network.model.terms import utility as terms
from abm_network.model.terms.base import value_function
from abm_network.model.terms.meeting import MEETING_TERMS

BUILT_IN = [*terms.UTILITY_TERMS.values(), *terms.EVEN_TERMS.values()]
LINEAR = [term for term in BUILT_IN if term.__module__ == terms.__name__]


def utility_by_formula(term, g, x, i):
    """U_i as docs/model.md writes it, in matrix form."""
    formulas = {
        terms.Direct: g[i] @ x[i],
        terms.Mutual: (g[i] * g[:, i]) @ x[i],
        terms.Indirect: g[i] @ g @ x[i],
        terms.Popularity: g[:, i] @ x @ g[i],
        terms.Transitive: x[0, 1] * (g[i] @ g @ g[i] + g[:, i] @ g @ g[i]),
        terms.Indegree: x[0, 1] * g[i] @ (g.sum(axis=0) - 1),
        terms.Outdegree: x[0, 1] * g[i].sum() * (g[i].sum() - 1) / 2,
        Cycles: (g[i] * x[i]) @ g @ g[:, i],
    }
    return next(value for kind, value in formulas.items() if issubclass(term, kind))


@pytest.mark.parametrize("term", [*LINEAR, Cycles])
@given(
    links=arrays(int, (6, 6), elements=st.integers(0, 1), fill=st.nothing()),
    seed=st.integers(0, 99),
    order=st.permutations(range(6)),
)
def test_a_terms_change_is_the_difference_of_utilities(term, links, seed, order):
    i, j, off_diagonal = *order[:2], 1 - np.eye(6, dtype=int)
    x = (
        np.random.default_rng(seed).normal(size=() if term.constant_features else (6, 6))
        * off_diagonal
    )
    links = links * off_diagonal
    with_link, without = links.copy(), links.copy()
    with_link[i, j], without[i, j] = 1, 0
    difference = utility_by_formula(term, with_link, x, i) - utility_by_formula(term, without, x, i)
    assert term.change(an.Network(links), x, i, j) == pytest.approx(difference, abs=1e-9)
    value = value_function(term, False)(an.Network(links), x, i)
    assert value == pytest.approx(utility_by_formula(term, links, x, i), abs=1e-9)


@pytest.mark.parametrize("term", [*BUILT_IN, *MEETING_TERMS.values(), Cycles])
def test_sound_terms_pass_the_check(term):
    assert an.check_term(term) == []


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({}, "needs a static method change"),
        ({"change": lambda net, x, i, j: x[i, j] ** 2}, "not linear in x"),
        (
            {"change": lambda net, x, i, j: x[i, j] * net.out_degree[i]},
            "whether i already links to j",
        ),
        (
            {"change": lambda net, x, i, j: x[i, j] * net.links[j, i], "reads": an.Reads.NOTHING},
            "Set reads = Reads.REVERSE",
        ),
        (
            {"change": lambda net, x, i, j: x[i, j], "value": lambda net, x, i: 0.0},
            "where utility changes by 0",
        ),
        (
            {"change": lambda net, x, i, j: x[i, j] * net.out_degree[j], "potential": True},
            "has no potential",
        ),
        ({"change": lambda net, x, i, j: x[i, j + 1]}, "IndexError"),
    ],
)
def test_a_faulty_term_is_explained_and_refused(members, message):
    term = type(
        "Faulty", (an.Term,), {k: staticmethod(v) if callable(v) else v for k, v in members.items()}
    )
    assert message in an.check_term(term)[0].replace("by -0", "by 0")
    with pytest.raises(an.InputError, match="Faulty"):
        an.Utility(terms={"faulty": term}, faulty=["const"])


def test_a_term_that_numba_cannot_compile_gets_one_line_and_runs_on_mesa():
    class Halved(an.Term):
        @staticmethod
        def change(net, x, i, j):
            return x[i, j] * float(fractions.Fraction(1, 2))

    (problem,) = an.check_term(Halved)
    assert "\n" not in problem
    assert len(problem) < 300
    assert "test_terms.py, line" in problem
    data = random_population([5])
    with pytest.warns(an.Notice, match="cannot compile Halved.*Mesa engine"):
        own = an.play(
            data,
            an.Game(utility=an.Utility(terms={"h": Halved}, h=["const"])),
            {"h.const": 2},
            rounds=50,
        )
    assert own.events.equals(
        an.play(
            data, an.Game(utility=an.Utility(direct=["const"])), {"direct.const": 1}, rounds=50
        ).events
    )


def test_the_potential_changes_by_the_movers_gain():
    utility = an.Utility(
        direct=["sender(age)"],
        mutual=["absdiff(age)"],
        indirect=["receiver(age)"],
        transitive=["const"],
        indegree=["const"],
        outdegree=["const"],
    )
    data, game = random_population([7]), an.Game(utility=utility)
    parameters = dict(zip(game.parameter_names, [-0.1, 0.5, 0.01, 0.2, -0.1, 0.3], strict=True))
    model, networks, gains = an.NetworkModel(data, game, parameters, seed=0), [data.links[0]], []
    for _ in range(60):
        model.step()
        networks.append(model.links.astype(np.int8).ravel())
        meeting = model.last_meeting
        gains.append(sum(meeting.gains.values()) * (meeting.linked - meeting.was_linked))
    potential = CompiledEngine(data, game).describe(parameters, np.array(networks)).potential()
    assert np.any(gains)
    assert np.diff(potential) == pytest.approx(gains)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("const", [1, 1, 1]),
        ("same(sex)", [0, 1, 0]),
        ("differs(SEX)", [1, 0, 1]),
        ("absdiff(age)", [2, 5, 3]),
        ("both(sex, 'Girl')", [0, 1, 0]),
        ("sender(age)*receiver(age)", [120, 150, 180]),
        ("share(sex, girl) * same(sex)", [0, 2 / 3, 0]),
    ],
)
def test_feature_values(text, values):
    data = random_population([3]).with_covariates({"age": [10.0, 12.0, 15.0]})
    assert an.Utility(direct=[text]).effects[0].features[0].values(data)[
        [1, 2, 5]
    ] == pytest.approx(values)


def test_features_of_degree_terms_must_be_constant():
    with pytest.raises(an.InputError, match="constant within a group"):
        an.NetworkModel(
            random_population([4]),
            an.Game(utility=an.Utility(transitive=["same(sex)"])),
            {"transitive.same(sex)": 1},
        )


def test_effects_keep_their_older_name():
    assert an.Utility(direct=["const"]).blocks[0].parameters == ("direct.const",)
    assert an.LogLinearMatcher(["linked"]).blocks[0].parameters == ("meeting.linked",)


@pytest.mark.parametrize("size", [5, 64, 65, 130])
def test_compiled_counts_of_partners_match_the_matrix_products(size):
    def paths(net, x, i, j):
        common = net.common_friends(i, j) + 1000 * net.common_admirers(i, j)
        return x[i, j] * (net.two_paths(i, j) + 1000 * common)

    rng, count = np.random.default_rng(0), compiled_alone("pair", paths)
    net, x = an.Network(random_population([size]).matrix()), np.ones((size, size))
    for i, j in rng.integers(size, size=(300, 2)):
        if i != j:
            toggle(net, i, j)
    found = [[count(net, x, i, j) for j in range(size)] for i in range(size)]
    g = net.links
    assert np.array_equal(found, g @ g + 1000 * g @ g.T + 1000_000 * g.T @ g)
    assert found[1] == [paths(net, x, 1, j) for j in range(size)]


@pytest.mark.parametrize("size", [5, 64, 65, 200])
def test_neighbours_follow_every_change_compiled_or_not(size):
    def listed(net, x, i, j):
        total = net.sum_over_friends(i, x[0]) + 2 * net.sum_over_admirers(i, x[:, 0])
        friends, admirers = net.friend_lists, net.admirer_lists
        for place, k in enumerate(net.friends(i)):
            total += (k + 3 * friends[i, place]) * place
            for other in net.admirers(k):
                total += other * admirers[k, 0]
        return float(total)

    rng, compiled = np.random.default_rng(0), compiled_alone("pair", listed)
    g = (rng.random((size, size)) < rng.random((size, 1)) ** 6) & ~np.eye(size, dtype=bool)
    net, x = an.Network(g), rng.normal(size=(size, size))
    for i, j in [(0, size - 1), *rng.integers(size, size=(20, 2))]:
        if i != j:
            toggle(net, i, j)
            g[i, j] ^= True
        friends = np.flatnonzero(g[i])
        expected = g[i] @ x[0] + 2 * g[:, i] @ x[:, 0] + 4 * friends @ np.arange(len(friends))
        expected += (np.arange(size) @ g * g.argmax(axis=0))[friends].sum()
        assert compiled(net, x, i, j) == pytest.approx(expected, abs=1e-6)
        assert listed(net, x, i, j) == pytest.approx(expected, abs=1e-6)


class RootOfPaths(an.Term):
    @staticmethod
    def change(net, x, i, j):
        return x[i, j] * net.two_paths(i, j) ** 0.5


def test_a_term_that_is_no_difference_runs_compiled_and_is_valued_link_by_link():
    game = an.Game(utility=an.Utility(terms={"root": RootOfPaths}, root=["const"]), rounds=0)
    data = random_population([8], density=0.5)
    assert an.check_term(RootOfPaths) == []
    assert game.mesa_reason is None
    g = data.matrix().astype(int)
    for engine in ("compiled", "mesa"):
        results = an.simulate(data, game, {"root.const": 2}, replicates=1, engine=engine)
        assert results.dataset["welfare"].item() == pytest.approx(2 * (g * np.sqrt(g @ g)).sum())
