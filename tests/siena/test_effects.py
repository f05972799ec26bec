"""RSiena's effects against formulas in matrices, and terms that users write for actors."""

import numpy as np
import pytest
from helpers import notices_of, population, random_population

import abm_network as an
from abm_network.model.siena.effects import _OF_COVARIATES, _STRUCTURAL

DATA = random_population([9], seed=2, density=0.35)
DATA = DATA.with_covariates({"v": [1, 3, 2, 2, 5, 1, 4, 2, 3]})
LINKS, OFF = DATA.matrix("g0").astype(float), 1 - np.eye(9)
V = DATA.agents["v"].to_numpy() - DATA.agents["v"].mean()
EGO, ALTER = np.meshgrid(V, V, indexing="ij")
SIMILAR = 1 - abs(EGO - ALTER) / 4


def out(g):
    return g.sum(axis=1, keepdims=True)


def into(g):
    return g.sum(axis=0)


def curve(count, decay=0.69):
    return np.exp(decay) * (1 - (1 - np.exp(-decay)) ** count)


# The change of one of these is that of the agent's sum of entries over its links.
ENTRIES = {
    "density": lambda g: 1,
    "recip": lambda g: g.T,
    "transTrip": lambda g: g @ g,
    "transRecTrip": lambda g: g.T * (g @ g),
    "transMedTrip": lambda g: g.T @ g - np.diag(into(g)),
    "cycle3": lambda g: (g @ g).T,
    "transTies": lambda g: g @ g > 0,
    "between": lambda g: g.T @ (OFF - g),
    "inPop": into,
    "inPopSqrt": lambda g: into(g) ** 0.5,
    "outPop": lambda g: out(g).T,
    "outPopSqrt": lambda g: out(g).T ** 0.5,
    "outAct": out,
    "outActSqrt": lambda g: out(g) ** 0.5,
    "inAct": lambda g: out(g.T),
    "inActSqrt": lambda g: out(g.T) ** 0.5,
    "reciAct": lambda g: out(g * g.T),
    "outTrunc": lambda g: 1 / out(g).clip(1),
    "outTrunc(3)": lambda g: out(g).clip(0, 3) / out(g).clip(1),
    "egoX(v)": lambda g: EGO,
    "altX(v)": lambda g: ALTER,
    "egoSqX(v)": lambda g: EGO**2,
    "altSqX(v)": lambda g: ALTER**2,
    "egoXaltX(v)": lambda g: EGO * ALTER,
    "diffX(v)": lambda g: ALTER - EGO,
    "absDiffX(v)": lambda g: abs(ALTER - EGO),
    "diffSqX(v)": lambda g: (ALTER - EGO) ** 2,
    "simX(v)": lambda g: SIMILAR - SIMILAR[OFF > 0].mean(),
    "higher(v)": lambda g: (1 + np.sign(EGO - ALTER)) / 2,
    "sameX(v)": lambda g: EGO == ALTER,
    "sameXRecip(v)": lambda g: (EGO == ALTER) * g.T,
    "sameXTransTrip(v)": lambda g: (EGO == ALTER) * (g @ g),
    "egoX(v)*transTrip": lambda g: EGO * (g @ g),
}
PARTS = {name: lambda g, f=f: (g * f(g)).sum(axis=1) for name, f in ENTRIES.items()}
PARTS["nbrDist2"] = lambda g: ((g @ g > 0) * (OFF - g)).sum(axis=1)
# These are the change itself.
CHANGES = {
    "gwespFF": curve(LINKS @ LINKS),
    "gwesp": curve(LINKS @ LINKS),
    "gwespFF(25)": curve(LINKS @ LINKS, 0.25),
    "gwespBB": curve(LINKS.T @ LINKS.T),
    "gwespFB": curve(LINKS @ LINKS.T),
    "gwespBF": curve(LINKS.T @ LINKS),
    "gwespRR": curve((LINKS * LINKS.T) @ (LINKS * LINKS.T)),
    "transTriads": LINKS @ LINKS,
    "gwespFF*recip": curve(LINKS @ LINKS) * LINKS.T,
    "creation(recip)": LINKS.T * (1 - LINKS),
    "endow(recip)": LINKS.T * LINKS,
    "egoX(sex, boy)": np.outer((DATA.agents["sex"] == "boy") - 1 / 3, np.ones(9)),
}


def difference(part, i, j):
    with_it, without = LINKS.copy(), LINKS.copy()
    with_it[i, j], without[i, j] = 1, 0
    return part(with_it)[i] - part(without)[i]


def test_the_formulas_here_hold_every_effect():
    tried = {name.partition("(")[0] for name in (*PARTS, *CHANGES)}
    assert {*_STRUCTURAL, *_OF_COVARIATES} - tried == {"X"}  # which RSiena's targets try


@pytest.mark.parametrize("name", [*PARTS, *CHANGES])
def test_a_link_gains_what_the_formula_says(name):
    game = an.Game(choice="actor", utility=an.Utility(siena=[name]))
    members = an.NetworkModel(DATA, game, {f"siena.{name}": 1.0}).members
    for i, j in np.argwhere(OFF):
        expected = CHANGES[name][i, j] if name in CHANGES else difference(PARTS[name], i, j)
        assert members[i].gain(members[j]) == pytest.approx(expected, abs=1e-9), (i, j)


@pytest.mark.long
def test_compiled_rows_of_every_effect_are_its_changes_beyond_one_word_of_agents():
    names = [name for name in (*PARTS, *CHANGES) if name != "gwesp"]
    data = random_population([70], density=0.05).with_covariates({"v": np.arange(70) % 5})
    game = an.Game(choice="actor", utility=an.Utility(siena=names))
    values = dict.fromkeys(game.parameter_names, 0.05) | {"siena.density": -3.0}
    on_mesa, compiled = (
        an.play(data, game, values, rounds=150, engine=engine) for engine in ("mesa", "compiled")
    )
    assert on_mesa.events.equals(compiled.events)
    for effect in game.utility.effects:
        assert effect.form or an.check_term(effect.term) == [], effect.name


@pytest.mark.parametrize(
    ("effects", "words"),
    [
        (["transtrip"], "Did you mean 'transTrip'.*subclass of Term"),
        (["balance"], "no effect 'balance'.*subclass of Term"),
        (["avAlt"], "effect on a behaviour"),
        (["egoX"], "needs a covariate"),
        (["recip(x)"], "nothing in brackets"),
        (["gwespFF(0.69)"], "whole number"),
        (["transTrip*recip"], "only be multiplied by ego effects"),
        (["endow(between)"], "no creation or endowment"),
        (["recip*egoX(v)", "egoX(v) * recip"], "the same as"),
        (["recip", "recip"], "twice"),
        (["outRate*recip"], "cannot be a factor"),
        ("density", "give a list"),
    ],
)
def test_a_wrong_effect_is_refused_with_the_way_out(effects, words):
    with pytest.raises(an.InputError, match=words):
        an.Utility(siena=effects)


def test_a_text_covariate_needs_a_level():
    game = an.Game(choice="actor", utility=an.Utility(siena=["egoX(sex)"]))
    with pytest.raises(an.InputError, match=r"as in egoX\(sex, girl\)"):
        game.prepare(DATA)


class Triplets(an.Term):
    """`transTrip`, as a user would write it."""

    is_local = True

    @staticmethod
    def change(net, x, i, j):
        return x[i, j] * (net.two_paths(i, j) + net.common_friends(i, j))

    @staticmethod
    def statistic(net, x, i, start):
        total = 0.0
        for j in net.friends(i):
            total += x[i, j] * net.two_paths(i, j)
        return total


class ByRow(Triplets):
    is_local = False

    @staticmethod
    def row(net, x, i, out):
        for k in net.friends(i):
            for j in net.friends(k):
                out[j] += x[i, j]
            for j in net.admirers(k):
                out[j] += x[i, j]


@pytest.mark.parametrize("term", [Triplets, ByRow])
def test_a_users_effect_plays_and_counts_as_the_built_in_one(term):
    data = population(*([random_population([12], seed).matrix("g0")] for seed in (0, 1)))
    built_in = an.Game(choice="actor", utility=an.Utility(siena=["density", "transTrip"]))
    own = an.Utility(siena=["density"], terms={"triplets": term}, triplets=["const"])
    own = an.Game(choice="actor", utility=own)
    values = {"siena.density": -1, "siena.transTrip": 0.4, "triplets.const": 0.4}
    events = [
        an.play(data, game, {k: values[k] for k in game.parameter_names}, rounds=200).events
        for game in (built_in, own)
    ]
    assert events[0].equals(events[1])
    assert an.observed_statistics(data, own)["triplets.const"] == pytest.approx(
        an.observed_statistics(data, built_in)["siena.transTrip"]
    )


class NotLocal(an.Term):
    is_local = True

    @staticmethod
    def change(net, x, i, j):
        return x[i, j] * net.out_degree[j]


class WrongRow(ByRow):
    @staticmethod
    def change(net, x, i, j):
        return x[i, j] * net.two_paths(i, j)


@pytest.mark.parametrize(("term", "words"), [(NotLocal, "is_local"), (WrongRow, "row")])
def test_a_false_promise_of_speed_is_found_out(term, words):
    assert words in " ".join(an.check_term(term))
    with pytest.raises(an.InputError, match=words):
        game = an.Game(choice="actor", utility=an.Utility(terms={"own": term}, own=["const"]))
        an.play(DATA, game, {"own.const": 1}, rounds=1)


def test_a_helper_that_is_called_row_stays_a_helper():
    class Older(an.Term):
        @staticmethod
        def row(i):
            return i

        @staticmethod
        def change(net, x, i, j):
            return x[i, j]

    def played():
        game = an.Game(utility=an.Utility(terms={"own": Older}, own=["const"]))
        assert an.play(DATA, game, {"own.const": 50}, rounds=30).events["linked"].all()

    assert "row" in notices_of(played)
