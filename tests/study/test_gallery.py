"""Each classic model runs compiled, opens in the viewer, and gives its known result."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT, population

import abm_network as an

GALLERY = "connections", "friends-of-friends", "biased-matching", "culture", "balance"
GALLERY += ("adaptive-epidemic",)
pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("error:.*Mesa")]


def model_of(name):
    study = an.load_study(name)
    return study.data, study.game, dict(study.parameters)


def strangers(groups, size, **covariates):
    return population([np.zeros((size, size))] * groups, **covariates)


@pytest.mark.parametrize("name", GALLERY)
def test_it_plays_compiled_what_mesa_plays_and_opens_in_the_viewer(name, cli, tmp_path):
    compiled, mesa = (an.play(*model_of(name), rounds=100, engine=e) for e in ("compiled", "mesa"))
    assert compiled.events.equals(mesa.events)
    assert (compiled.links == mesa.links).all()
    page = tmp_path / "page.html"
    assert cli("view", name, "--rounds", "30", "--out", page).exit_code == 0
    assert an.load_study(name).data.agents["id"].iloc[0] in page.read_text("utf-8")


@pytest.mark.parametrize(
    ("cost", "stable"),
    [(2, [False, False, True]), (4, [False, True, False]), (6, [True, False, False])],
)
def test_jackson_and_wolinskys_stable_networks(cost, stable):
    """A link is worth 5, and 2.5 more than a path of two. The networks: empty, star, complete."""
    _, game, values = model_of("connections")
    shapes = nx.empty_graph(6), nx.star_graph(5), nx.complete_graph(6)
    data = population([nx.to_numpy_array(shape) for shape in shapes])
    assert an.is_nash(data, game, values | {"direct.const": -cost}).tolist() == stable


def test_jackson_and_rogers_degrees_follow_their_rate_equation():
    """An agent with d admirers gains one at the rate (random + searched * d / m) / t."""
    _, game, values = model_of("friends-of-friends")
    size, m = 600, 4
    links = an.play(
        strangers(1, size), game, values | {"direct.const": 30}, rounds=m * (size - 1)
    ).links
    searched = (m - 1) / (1 + np.exp(-values["meeting.logit_search"]))
    rates = m - searched + searched * np.arange(10) / m
    at_least = np.cumprod(rates / (1 + rates))
    found = np.array([(links.sum(axis=0) > d).mean() for d in range(10)])
    assert (np.abs(found - at_least) < Z_LIMIT * np.sqrt(at_least * (1 - at_least) / size)).all()
    assert nx.average_clustering(nx.Graph(links)) > 10 * 2 * m / size


def test_currarini_jackson_and_pins_meetings_and_inbreeding():
    data, game, values = model_of("biased-matching")
    events = an.play(data, game, values, rounds=40_000).events
    is_minority = data.only(None).covariate("type") == "minority"
    met = is_minority[events["j"]][is_minority[events["i"]]]
    wanted = (5 / 23) ** np.exp(-values["meeting.log_bias"])
    assert abs(met.mean() - wanted) < Z_LIMIT * np.sqrt(wanted * (1 - wanted) / len(met))
    later = an.add_wave(data, game.replace(rounds=5000), values)
    assert (an.measure(later, ["coleman(type)"]) > 0.2).all()
    friends = pd.Series(later.layout.sum_by_sender(later.links[1])).groupby(data.covariate("type"))
    assert friends.mean()["majority"] > friends.mean()["minority"]


def test_axelrods_neighbours_end_alike_and_many_traits_leave_many_cultures():
    data, game, _ = model_of("culture")
    counts = []
    for traits in (2, 100):
        end = an.add_wave(data, game.replace(rounds=300_000), {"culture.traits": traits}).at_waves(
            1
        )
        cultures, (i, j) = end.covariate("culture"), np.nonzero(end.matrix())
        shared = [end.covariate(f"culture[{k}]") for k in range(3)]
        assert (np.sum([of[i] == of[j] for of in shared], axis=0) % 3 == 0).all()
        assert len(i) == data.links.sum()
        counts.append(len(set(cultures)))
    assert counts[0] == 1
    assert counts[1] > 5


def test_balance_ends_in_two_camps_as_cartwright_and_harary_proved():
    data, game, values = model_of("balance")
    end = an.add_wave(data, game.replace(rounds=5000), values).at_waves(1)
    for group in end.groups:
        camps = list(nx.connected_components(graph := nx.Graph(end.matrix(group))))
        assert len(camps) == 2
        assert all(nx.density(graph.subgraph(camp)) == 1 for camp in camps)


@pytest.mark.parametrize(
    ("name", "groups", "size", "rounds", "truth"),
    [
        ("connections", 20, 10, 60, {"connections.decay": 0.35, "direct.const": -3.5}),
        ("friends-of-friends", 10, 30, 116, {"meeting.logit_search": 1.0, "direct.const": 1.5}),
        ("balance", 12, 10, 90, {"balance.weight": 0.3, "direct.const": 0.9}),
    ],
)
def test_moments_recovers_its_parameters(name, groups, size, rounds, truth):
    game = an.load_study(name).game.replace(rounds=rounds)
    data = an.add_wave(strangers(groups, size), game, truth, seed=1)
    posterior = an.estimate(data, game, method="moments", simulations=400, seed=1)
    table = posterior.summary().loc[list(truth)]
    assert posterior.attrs["greatest_t_ratio"] < 0.1
    assert (table["sd"] < np.abs(list(truth.values())) / 2).all()
    assert ((table["q2.5"] < pd.Series(truth)) & (pd.Series(truth) < table["q97.5"])).all()


def epidemic(rounds, measure, replicates, **swept):
    data, game, values = model_of("adaptive-epidemic")
    keys = {"measures": [measure], "replicates": replicates, "rounds": rounds, "snapshots": 1}
    results = an.simulate(data, game, values, policies={"map": an.Sweep(swept)}, **keys)
    return results.grid()[measure].isel(round=-1).mean("replicate")


def test_without_infection_the_ill_recover_at_their_rate_and_rewiring_keeps_the_links():
    left = epidemic(30, "mean(infected)", 20, infection=[0], seeded=[1]).item()
    exact = 0.98**30
    assert abs(left - exact) < Z_LIMIT * np.sqrt(exact * (1 - exact) / (20 * 200))
    assert epidemic(50, "density", 2, rewiring=[0.3]).item() == pytest.approx(10 / 199)


def test_gross_rewiring_raises_the_threshold_and_makes_a_bistable_phase():
    """An outbreak grows only if infection is above about (rewiring + recovery) / degree."""
    ill = epidemic(
        400,
        "mean(infected)",
        12,
        rewiring=[0, 0.4],
        infection=[0.01, 0.03, 0.1],
        seeded=[0.02, 0.9],
    )
    assert (ill.sel(rewiring=0) > 0.5).all()
    healthy, bistable, endemic = ill.sel(rewiring=0.4).to_numpy()
    assert healthy.max() < 0.05
    assert bistable[0] < 0.25 < 0.75 < bistable[1]
    assert endemic.min() > 0.5
