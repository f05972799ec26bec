"""Actor-oriented choice against exact answers, on both engines."""

import itertools
import math

import numpy as np
import pytest
from helpers import (
    Cycles,
    Sociable,
    assert_follows,
    notices_of,
    population,
    random_parameters,
    random_population,
)
from scipy.linalg import expm

import abm_network as an
from abm_network.compiler.games import why_mesa
from abm_network.engines.compiled import CompiledEngine
from abm_network.model.resolved import resolved

THREE, FOUR = (random_population([n], density=0.4) for n in (3, 4))
CLASSES = random_population([12, 9], density=0.2).with_covariates(
    {"z": np.resize([1, 2, 3, 2, 4, 5, 1], 21)}
)


def actors(*siena, direct=(), meeting=(), **keys):
    keys |= {"matcher": an.LogLinearMatcher(list(meeting))} if meeting else {}
    keys.setdefault("utility", an.Utility(siena=list(siena), direct=list(direct)))
    return an.Game(choice="actor", **keys)


def law_by_hand(exact, objective, weights, speeds=lambda links: 1.0):
    """The generator of the chain, in turns of an agent, from the formula of the choice."""
    places = {links.tobytes(): place for place, links in enumerate(exact.networks)}
    generator, n = np.zeros((len(places),) * 2), len(weights)
    for (place, links), i in itertools.product(enumerate(exact.networks), range(n)):
        odds = np.zeros(len(places))
        for j in range(n):
            after = links.copy()
            after[i, j] ^= i != j
            gain = objective(after)[i] - objective(links)[i]
            odds[places[after.tobytes()]] = (weights[i, j] if i != j else 1) * math.exp(gain)
        speed = (np.ones(n) * speeds(links))[i]
        generator[place] += speed * odds / odds.sum()
        generator[place, place] -= speed
    return generator


def objective(links):
    return (links * (-0.8 + 1.3 * links.T + 0.6 * (links @ links))).sum(axis=1)


VALUES = {"siena.density": -0.8, "siena.recip": 1.3, "siena.transTrip": 0.6}


@pytest.mark.parametrize("bias", [None, 1.5])
def test_the_exact_law_is_that_of_the_formula(bias):
    game = actors("density", "recip", "transTrip", meeting=["same(sex)"] if bias else [])
    exact = an.ExactLaw(THREE, game, VALUES | ({"meeting.same(sex)": bias} if bias else {}))
    sexes = THREE.agents["sex"].to_numpy()
    weights = np.exp((bias or 0) * (sexes[:, None] == sexes))
    generator = law_by_hand(exact, objective, weights / weights[~np.eye(3, dtype=bool)].mean())
    np.testing.assert_allclose(exact.transition.toarray(), np.eye(64) + generator / 3, atol=1e-12)


def test_a_period_with_effects_on_the_rate_follows_the_formula():
    game = actors("density", "recip", "transTrip", "RateX(age)", "outRate", "inRate")
    values = VALUES | {"siena.RateX(age)": 0.7, "siena.outRate": 0.5, "siena.inRate": -0.4}
    ages = THREE.agents["age"].to_numpy() - THREE.agents["age"].mean()

    def speeds(links):
        return np.exp(0.3 + 0.7 * ages + 0.5 * links.sum(axis=1) - 0.4 * links.sum(axis=0))

    exact = an.ExactLaw(THREE, game, values | {"log_rate": 0.3})
    law = exact.after(0) @ expm(law_by_hand(exact, objective, np.ones((3, 3)), speeds))
    np.testing.assert_allclose(exact.after(3 * 40), law, atol=1e-10)
    assert_follows(next_waves(THREE, game, values | {"log_rate": 0.3}), law, exact)


def next_waves(data, game, values, copies=5000):
    """A period of many copies of one group."""
    covariates = {name: np.tile(data.agents[name], copies) for name in ("sex", "age")}
    many = population([data.matrix(data.groups[0])] * copies, **covariates)
    return an.add_wave(many, game, values).links[1]


def test_a_period_gives_each_agent_a_poisson_number_of_turns():
    game = actors("density", "recip", "transTrip")
    exact = an.ExactLaw(THREE, game, VALUES)
    law = exact.after(0) @ expm(2 * law_by_hand(exact, objective, np.ones((3, 3))))
    assert_follows(next_waves(THREE, game, VALUES | {"log_rate": math.log(2)}), law, exact)


MIXED = an.Utility(
    direct=["const", "same(sex)"], mutual=["const"], terms={"own": Cycles}, own=["const"]
)
GAMES = {
    "plain": actors("density", "recip", "gwespFF", "inPopSqrt", "simX(age)"),
    "meetings": actors("density", "transTies", meeting=["same(sex)", "linked", "absdiff(age)"]),
    "forms": actors("density", "creation(recip)", "endow(transTrip)", "egoX(age)*outAct"),
    "our terms": actors(
        utility=MIXED, matcher=an.LogLinearMatcher(["own"], terms={"own": Sociable})
    ),
    "limit": actors("density", "recip", max_links=2),
    "fixed": actors("density", "cycle3", fixed_pairs=["same(sex)"]),
    "undirected": actors("density", "transTriads", "inPop", undirected="either"),
    "undirected limit": actors("density", direct=["same(sex)"], undirected="both", max_links=2),
}


@pytest.mark.parametrize("name", GAMES)
def test_both_engines_play_the_same_events_and_follow_the_exact_law(name):
    game = GAMES[name]
    values, data = random_parameters(game), game.prepare(random_population([4], 3, 0.25))
    on_mesa, compiled = (
        an.play(data, game, values, rounds=80, engine=engine) for engine in ("mesa", "compiled")
    )
    assert on_mesa.events.equals(compiled.events)
    assert (compiled.events["i"] != compiled.events["j"]).sum() > 20
    if name in ("plain", "meetings", "undirected limit", "fixed"):
        exact, engine = an.ExactLaw(data, game, values), CompiledEngine(data, game)
        thetas = np.tile(engine.theta(values), (8000, 1))
        ends = engine.finish(thetas, data.links, np.array([[4]]), np.random.default_rng(0))
        assert_follows(ends.networks, exact.after(4), exact)


class Drinker(an.BehaviourAgent, siena=["linear", "quad", "totSim", "avAlt", "effFrom(age)"]):
    trait = "z"


class Restless(an.BehaviourAgent, siena=["linear", "avSim", "RateX(age)", "outRate"]):
    trait = "z"


class Follower(an.BehaviourAgent, predictors=["sex[boy]"]):
    trait = "z"


class Shy(an.NetworkAgent):
    """Half as likely to make any link."""

    def change_chances(self, options):
        usual = super().change_chances(options)
        return {k: chance if self.links_to(k) else chance / 2 for k, chance in usual.items()}


class Greedy(an.NetworkAgent):
    def choose_change(self, options):
        strangers = [other for other in options if not self.links_to(other)]
        if strangers and self.model.rng.random() < 0.5:
            return max(strangers, key=self.gain)
        return super().choose_change(options)


class Loyal(an.NetworkAgent):
    def gain(self, other):
        return super().gain(other) + self.links_to(other)

    def after_meeting(self, other):
        self.age = (self.age + other.age) / 2


class Crowded(an.Utility):
    def value(self, agent):
        return super().value(agent) - 0.1 * len(agent.friends) ** 2


class Neighbours(an.Matcher):
    def pair_weight(self, agent, other):
        return 3.0 if abs(agent.index - other.index) < 3 else 1.0


WITH_MORE = {
    "behaviour": actors("density", "simX(z)", agent=Drinker, meeting=["same(z)"], max_links=6),
    "rates": actors("density", "RateX(z)", "outRate", agent=Restless),
    "our behaviour": actors(direct=["const", "absdiff(z)"], agent=Follower, undirected="both"),
    "pairs": an.Game(utility=an.Utility(siena=["density", "simX(z)"]), agent=Drinker),
    "own chances": actors("density", "recip", agent=Shy, meeting=["same(sex)"], max_links=6),
    "own choice": actors("density", "simX(age)", agent=Greedy),
    "own gain": actors(direct=["const", "absdiff(age)"], agent=Loyal),
    "own utility": actors(utility=Crowded(direct=["const"]), matcher=Neighbours()),
    "coin": actors("density", agent=Shy, meeting=["same(sex)"], random_links=True),
}


@pytest.mark.parametrize("name", WITH_MORE)
def test_behaviours_and_overridden_methods_compile_to_the_same_events(name):
    game = WITH_MORE[name]
    values = random_parameters(game, sd=0.3) | dict.fromkeys(resolved(game).clock_rates, 1.0)
    assert why_mesa(game) is None
    played = []
    for engine in ("mesa", "compiled"):
        assert not notices_of(
            lambda engine=engine: played.append(
                an.play(CLASSES, game, values, rounds=300, engine=engine)
            )
        )
    assert played[0].events.equals(played[1].events)
    assert (played[0].links == played[1].links).all()
    assert (played[0].links != game.prepare(CLASSES).matrix("g0")).any()


def test_the_exact_law_follows_an_agents_own_chances():
    usual, shy = (
        an.ExactLaw(THREE, actors("density", agent=kind), {"siena.density": 0}).transition
        for kind in (an.NetworkAgent, Shy)
    )
    assert usual[0, 1] == pytest.approx(1 / 9)
    assert shy[0, 1] == pytest.approx(1 / 18)
    assert shy[1, 0] == pytest.approx(1 / 9)


def test_huge_gains_do_not_overflow():
    game, values = actors("density", "recip"), {"siena.density": -900.0, "siena.recip": 2000.0}
    on_mesa, compiled = (
        an.play(CLASSES, game, values, rounds=300, engine=engine) for engine in ("mesa", "compiled")
    )
    assert on_mesa.events.equals(compiled.events)
    assert not (compiled.links > (CLASSES.matrix("g0") | CLASSES.matrix("g0").T)).any()


class TooSure(an.NetworkAgent):
    def change_chances(self, options):
        return {other: 0.9 for other in options}  # noqa: C420


class Vain(an.NetworkAgent):
    def choose_change(self, options):
        return self


@pytest.mark.parametrize("engine", ["mesa", "auto"])
@pytest.mark.parametrize(("kind", "words"), [(TooSure, "add up to 1"), (Vain, "one of its opt")])
def test_a_wrong_answer_from_an_agent_is_refused(kind, words, engine):
    with pytest.raises(an.InputError, match=words):
        an.play(FOUR, actors("density", agent=kind), {"siena.density": 0}, rounds=3, engine=engine)


class ByPairs(an.NetworkAgent):
    def link_chance(self, other):
        return 0.5


class Drawn(an.Matcher):
    def draw(self, model):
        return 0, 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"agent": ByPairs}, "never called"),
        ({"matcher": Drawn()}, "would be ignored"),
        ({"shocks": "normal"}, "multinomial logit"),
    ],
)
def test_what_an_actor_would_ignore_is_refused(keys, words):
    with pytest.raises(an.InputError, match=words):
        actors("density", **keys)


def test_the_pair_game_says_that_it_ignores_an_actors_method():
    assert "never called" in notices_of(an.Game, utility=an.Utility(direct=["const"]), agent=Shy)
    with pytest.raises(an.InputError, match="actor"):
        an.Game(utility=an.Utility(direct=["const"]), choice="actors")
