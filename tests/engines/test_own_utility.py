"""A subclass of Utility: compiled, estimated, settled, and adapted to one survey."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT, notices_of, population, random_population
from scipy import stats
from scipy.special import expit

import abm_network as an


class Costly(an.Utility):
    parameters = ("cost",)

    def value(self, agent):
        return super().value(agent) - agent.model.parameters["cost"] * len(agent.friends) ** 2

    def own_statistics(self, agent, before):
        return {"cost": -(len(agent.friends) ** 2)}


class Concave(an.Utility):
    def __init__(self, power, **lists):
        super().__init__(**lists)
        self.power = power

    def value(self, agent):
        return (1 + abs(super().value(agent))) ** self.power


class Envious(Costly):
    def gain(self, agent, other):
        return super().gain(agent, other) - 0.3 * (self.value(other) > self.value(agent))


class Proud(an.NetworkAgent):
    def utility(self):
        return super().utility() + 0.4 * self.model.net.in_degree[self.index] * len(self.friends)


LISTS = {"direct": ["const", "same(sex)"], "mutual": ["const"]}
VALUES = {"direct.const": 0.3, "direct.same(sex)": 0.6, "mutual.const": 0.8, "cost": 0.2}


@pytest.mark.parametrize(
    "settings",
    [
        {"utility": Costly(**LISTS)},
        {"utility": Envious(**LISTS), "undirected": "either"},
        pytest.param({"utility": Concave(0.7, **LISTS)}, marks=pytest.mark.long),
        pytest.param({"utility": Costly(**LISTS), "agent": Proud}, marks=pytest.mark.long),
    ],
)
def test_it_plays_compiled_the_events_and_the_welfare_of_mesa(settings):
    game, data = an.Game(rounds=300, **settings), random_population([7])
    values = {name: VALUES[name] for name in game.parameter_names}
    assert game.mesa_reason is None
    played = [an.play(data, game, values, rounds=300, engine=e) for e in ("compiled", "mesa")]
    assert played[0].events.equals(played[1].events)
    keys = {"measures": ["welfare"], "replicates": 2, "snapshots": 1}
    assert "Mesa" not in notices_of(an.simulate, data, game, values, **keys)
    compiled, mesa = (
        an.simulate(data, game, values, engine=engine, **keys).dataset["welfare"].to_numpy()
        for engine in ("compiled", "mesa")
    )
    assert compiled == pytest.approx(mesa)


class Choosy(an.NetworkAgent):
    """It would smoke after any meeting, and then want nobody."""

    parameters, smokes = ("bonus",), 0

    def gain(self, other):
        bonus = self.model.parameters["bonus"] * (self.sex == other.sex)
        return super().gain(other) + bonus - 50 * self.smokes

    def after_meeting(self, other):
        self.smokes = 1


class Merge(an.Policy):
    def apply(self, scenario, rng):
        return scenario.replace(data=scenario.data.regroup(["one"] * len(scenario.data.agents)))


def test_strangers_settle_by_the_agents_own_rule_and_nothing_else_happens_to_them():
    ring = np.roll(np.eye(4, dtype=int), 1, axis=1)
    data = population([ring, ring], sex=["girl"] * 4 + ["girl", "boy"] * 2)
    game = an.Game(utility=an.Utility(direct=["const"]), agent=Choosy, rounds=0)
    values = {"direct.const": 0, "bonus": 2.0, "settling.direct.const": -1.0}
    policies = {
        "merge": Merge(),
        "keen": an.Chain([Merge(), an.SetParameters(values={"bonus": 4})]),
    }
    results = an.simulate(
        data, game, values, policies=policies, measures=["density"], settle=1, replicates=300
    )
    met = 1 - (1 - 1 / 56) ** 56
    for name, bonus in (("merge", 2), ("keen", 4)):
        links = 56 * results.dataset["density"].sel(policy=name)[:, -1].to_numpy() - 8
        exact = 16 * met * (expit(bonus - 1) + expit(-1))
        assert abs(links.mean() - exact) < Z_LIMIT * stats.sem(links)


class Uncompiled(Costly):
    def value(self, agent):
        try:
            return super().value(agent)
        finally:
            pass


@pytest.mark.parametrize("kind", [Costly, Uncompiled])
@pytest.mark.long
def test_a_settling_that_is_fitted_under_an_own_utility_gives_strangers_the_first_waves_links(kind):
    data = random_population([8] * 6, density=0.25)
    game = an.Game(utility=kind(direct=["const"]), rounds=0)
    values, shuffle = {"direct.const": 0, "cost": 0.3}, {"shuffle": an.Shuffle()}
    results = an.simulate(
        data, game, values, policies=shuffle, measures=["density"], settle=4, replicates=60
    )
    base, shuffled = results.dataset["density"][:, :, -1].mean("replicate").to_numpy()
    assert shuffled == pytest.approx(base, abs=0.02)  # with no settling it would be 0.04


@pytest.mark.long
def test_burts_constraint_is_networkx_s_and_runs_compiled_under_tracking_and_is_recovered():
    study = an.load_study("structural-holes")
    data, game, truth = study.data, study.game, dict(study.parameters)
    compiled, mesa = (
        an.play(data, game, truth, rounds=400, engine=e) for e in ("compiled", "mesa")
    )
    assert compiled.events.equals(mesa.events)

    graph = nx.karate_club_graph()
    club = population([nx.to_numpy_array(graph, weight=None)], gender="girl")
    model = an.NetworkModel(club, game, dict.fromkeys(truth, 0) | {"constraint": -1})
    by_id = {int(agent.id.partition("-")[2]): agent.utility() for agent in model.members}
    assert by_id == pytest.approx(nx.constraint(graph))

    findings = an.run_study("structural-holes", settings={"simulate.replicates": 10})
    assert not [
        notice for notice in findings.notices if "No settling" in notice or "Mesa" in notice
    ]
    density = findings.results.outcomes().set_index(["measure", "policy"])["mean"]["density"]
    assert density["tracking"] == pytest.approx(density["base"], rel=0.15)

    later = an.add_wave(data.at_waves(0), game, truth, seed=1)
    fit = an.estimate(later, game, method="moments").summary()
    assert (abs(fit["mean"] - pd.Series(truth)) < 3 * fit["sd"]).all()
    assert fit["q2.5"]["constraint"] > 0


class Warmer(an.NetworkAgent):
    def gain(self, other):
        return super().gain(other) + 1


class Even(an.Matcher):
    def pair_weight(self, agent, other):
        return 2.0


@pytest.mark.long
def test_one_survey_is_adapted_to_under_rules_of_ones_own_that_the_terms_can_undo():
    data = an.load_study("secondary-school").survey.at_waves(-1)
    data = data.select(data.agents["group"].isin(data.groups[:3]))
    plain = an.Game(utility=an.Utility(structure="school", direct=["const", "same(sex)"]))
    own = plain.replace(agent=Warmer, matcher=Even())
    fits = [an.estimate(data, game) for game in (plain, own)]
    usual, adapted = (fit.summary().loc["direct.const"] for fit in fits)
    assert adapted["mean"] + 1 == pytest.approx(usual["mean"], abs=usual["sd"] / 2)
    assert adapted["sd"] == pytest.approx(usual["sd"], rel=0.3)
    first, second = (
        an.forecast(data, game, fit, replicates=400).pooled.set_index("measure").loc["density"]
        for game, fit in zip((plain, own), fits, strict=True)
    )
    assert second["mean"] == pytest.approx(first["mean"], abs=first["sd"] / 3)
    assert second["sd"] == pytest.approx(first["sd"], rel=0.25)


def test_one_survey_needs_a_value_for_a_parameter_of_ones_own():
    game = an.Game(utility=Costly(structure="school"))
    with pytest.raises(an.InputError, match=r"no value for cost, .* Hold it `fixed`"):
        an.estimate(random_population([8]), game)
