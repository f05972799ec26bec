import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT, population, random_population

import abm_network as an

DATA = random_population([9, 6, 8, 7]).replace(positions=("roll",))
DATA = DATA.with_covariates(
    {"roll": np.concatenate([2.0 * np.arange(1, n + 1) for n in (9, 6, 8, 7)])}
)
GAME = an.Game(
    matcher=an.LogLinearMatcher(["absdiff(roll)"]),
    utility=an.Utility(direct=["const", "same(sex)"], mutual=["const"]),
    rounds=40,
)
VALUES = {
    "meeting.absdiff(roll)": -0.2,
    "direct.const": -1.5,
    "direct.same(sex)": 1.0,
    "mutual.const": 1.0,
}


def applied(policy, seed=0):
    return policy.apply(
        an.Scenario(DATA, GAME, pd.DataFrame([VALUES])), np.random.default_rng(seed)
    ).data


def link_set(data):
    ids, layout = data.agents["id"].to_numpy(), data.layout
    return {
        (ids[layout.sender[cell]], ids[layout.receiver[cell]])
        for cell in np.flatnonzero(data.links[0])
    }


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "policy",
    [
        an.Track(by="age", within="school"),
        an.Mix(by="sex", within="school"),
        an.Shuffle(within="school"),
        an.Swap(count=3, groups=["g0", "g1"]),
    ],
)
def test_regroupings_keep_agents_sizes_and_the_links_of_those_who_stay_together(policy, seed):
    after = applied(policy, seed)
    assert not after.agents["id"].equals(DATA.agents["id"])
    assert after.agents[["id", "sex", "age"]].sort_index().equals(DATA.agents[["id", "sex", "age"]])
    for kept in ("group", "school", "roll"):
        assert (
            after.agents.groupby("group")[kept]
            .agg(sorted)
            .equals(DATA.agents.groupby("group")[kept].agg(sorted))
        )
    group = dict(zip(after.agents["id"], after.agents["group"], strict=True))
    assert link_set(after) == {(i, j) for i, j in link_set(DATA) if group[i] == group[j]}


def test_track_separates_and_mix_balances():
    tracked = (
        applied(an.Track(by="age", within="school"))
        .agents.groupby("group")["age"]
        .agg(["min", "max"])
    )
    low, high = tracked.loc[["g0", "g1"]].sort_values("min").to_numpy()
    assert low[1] <= high[0]
    for seed in range(10):
        mixed = applied(an.Mix(by="sex"), seed).agents.groupby("group")["sex"]
        assert (
            (mixed.agg(lambda own: (own == "girl").sum()) - 0.6 * mixed.size()).abs() < 1.6
        ).all()


def test_transfer_split_keep_and_assign():
    moved = applied(
        an.Transfer(count=2, source="g0", target="g3", where={"sex": "boy", "age": {"max": 99}})
    ).agents
    assert moved.query("group == 'g3' and id.str.startswith('0-')")["sex"].tolist() == [
        "boy",
        "boy",
    ]
    assert moved["group"].value_counts().to_dict() == {"g0": 7, "g1": 6, "g2": 8, "g3": 9}
    halves = applied(an.Chain([an.Split(by="sex", groups=["g0"]), an.Keep(groups=["g0"])]))
    assert halves.agents["group"].value_counts().to_dict() == {"g0/girl": 6, "g0/boy": 3}
    plan = pd.DataFrame({"id": ["0-0", "1-1"], "new_group": ["G2", "annex"]})
    assert applied(an.Assign(table=plan)).agents.set_index("id")["group"][
        ["0-0", "1-1", "0-1"]
    ].tolist() == ["g2", "annex", "g0"]


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (
            an.Transfer(count=4, source="g0", target="g1", where={"sex": "boy"}),
            "only 3 agents that match",
        ),
        (an.Swap(count=1, groups=["g0", "g9"]), "no group 'g9'"),
        (
            an.Transfer(count=1, source="g0", target="g1", where={"sex": "gril"}),
            "Did you mean 'girl'",
        ),
        (an.Track(by="agee"), "Did you mean 'age'"),
        (an.SetParameters(values={"direct.konst": 0}), "Did you mean 'const'"),
        (
            an.Assign(table=pd.DataFrame({"id": ["x"], "new_group": ["g0"]})),
            "row 1: 'x' is not among",
        ),
    ],
)
def test_an_impossible_request_is_refused(policy, message):
    with pytest.raises(an.InputError, match=f"policy 'it'.*{message}"):
        an.simulate(DATA, GAME, VALUES, policies={"it": policy})


def test_a_policy_that_changes_nothing_differs_from_base_by_exactly_zero():
    links = DATA.links.copy()
    links[0, 1:5] = -1
    draws = pd.DataFrame([VALUES] * 5).assign(log_rate=np.linspace(-1, 0, 5))
    policies = {
        "scale": an.SetParameters(scale={"direct.const": 1}),
        "track": an.Track(by="age", within="group"),
        "transfer": an.Transfer(count=0, source="g0", target="g1"),
        "chain": an.Chain([]),
    }
    results = an.simulate(
        DATA.replace(links=links),
        GAME.replace(rounds="poisson"),
        draws,
        policies=policies,
        replicates=12,
    )
    assert results.dataset["density"].std() > 0
    assert (results.differences()[["mean", "sd", "q2.5", "q97.5", "prob_positive"]] == 0).all(
        axis=None
    )


@pytest.mark.long
def test_policies_and_horizons_give_the_exact_expected_density():
    data = random_population([3], seed=3).with_covariates({"roll": [1.0, 2.0, 9.0]})
    others = {**VALUES, "direct.const": 0.5, "mutual.const": -2.0}
    policies = {
        "even": an.UniformMeetings(),
        "coin": an.RandomLinks(),
        "set": an.SetParameters(values={"direct.const": 0.5}, scale={"mutual.const": -2}),
    }
    uniform = {name: value for name, value in VALUES.items() if not name.startswith("meeting")}
    laws = [
        an.ExactLaw(data, GAME, VALUES),
        an.ExactLaw(data, GAME.replace(matcher=an.UniformMatcher()), uniform),
        an.ExactLaw(data, GAME, {**dict.fromkeys(VALUES, 0), "meeting.absdiff(roll)": -0.2}),
        an.ExactLaw(data, GAME, others),
    ]
    horizons = [
        ({"periods": 0.1}, lambda law: law.after(4)),
        ({"rounds": "poisson", "periods": 2}, lambda law: law.after_poisson(6)),
        ({"rounds": "stationary"}, lambda law: law.stationary()),
    ]
    for options, exact in horizons:
        results = an.simulate(
            data,
            GAME,
            {**VALUES, "log_rate": np.log(0.5)},
            policies=policies,
            measures=["density"],
            replicates=1000,
            snapshots=1,
            **options,
        )
        table = results.outcomes()[:4]
        wanted = [exact(law) @ law.networks.sum(axis=(1, 2)) / 6 for law in laws]
        assert (abs(table["mean"] - wanted) < Z_LIMIT * table["sd"] / np.sqrt(1000)).all()


def test_a_stationary_run_that_is_too_short_is_reported():
    with pytest.warns(an.Notice, match="had not settled"):
        an.simulate(
            random_population([30], density=0.9),
            GAME.replace(matcher=an.UniformMatcher()),
            dict(list(VALUES.items())[1:]),
            rounds="stationary",
            sweeps=1,
            replicates=20,
        )


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_without_shocks_the_run_ends_in_a_nash_network(engine):
    game, values = (
        GAME.replace(shocks="none"),
        {**VALUES, "direct.const": -1.2, "meeting.absdiff(roll)": 0},
    )
    results = an.simulate(
        DATA,
        game,
        values,
        rounds="nash",
        measures=["reciprocity", "freeman(sex)"],
        replicates=2,
        engine=engine,
    )
    assert results.outcomes()["mean"][:2].tolist() == [1, 1]  # only mutual, same-sex links pay
    assert not an.is_nash(DATA, game, values).any()
    assert an.is_nash(
        an.add_wave(DATA, game.replace(rounds=5000), values), game, values, wave=1
    ).all()


def test_a_game_that_cycles_is_reported():
    game = an.Game(utility=an.Utility(direct=["receiver(x)"], mutual=["sender(y)"]), shocks="none")
    pennies = population([np.zeros((2, 2))], x=[-1.0, 1.0], y=[-2.0, 2.0])
    with pytest.warns(an.Notice, match="did not reach a Nash network"):
        an.simulate(
            pennies, game, dict.fromkeys(game.parameter_names, 1), rounds="nash", replicates=2
        )


@pytest.mark.parametrize(
    ("biased", "idle"), [("meetings", "preferences"), ("preferences", "meetings")]
)
def test_the_split_finds_the_side_that_is_biased(biased, idle):
    game = an.Game(
        matcher=an.LogLinearMatcher(["same(sex)"]),
        utility=an.Utility(direct=["const", "same(sex)"]),
        rounds=40,
    )
    truth = {
        "meeting.same(sex)": 2.0 * (biased == "meetings"),
        "direct.const": -0.5,
        "direct.same(sex)": 2.0 * (biased == "preferences"),
    }
    split = an.split_homophily(random_population([10] * 20, density=0), game, truth, replicates=200)
    parts = split.table.set_index("part")["mean"]
    assert parts[biased] / parts["total"] > 0.95
    assert parts[idle] == 0
    assert parts["total"] == pytest.approx(parts[["meetings", "preferences", "remainder"]].sum())
    assert f"{parts[biased]:.1f} from {biased}" in split.sentences()[0]


def test_the_split_does_not_depend_on_how_a_feature_is_coded():
    def parts(feature, values):
        game = an.Game(
            matcher=an.LogLinearMatcher([feature]),
            utility=an.Utility(direct=["const", feature]),
            rounds=40,
        )
        return (
            an.split_homophily(
                DATA, game, dict(zip(game.parameter_names, values, strict=True)), replicates=20
            )
            .table["mean"]
            .tolist()
        )

    assert parts("same(sex)", [1, -2, 1.5]) == pytest.approx(
        parts("differs(sex)", [-1, -0.5, -1.5])
    )


def test_results_are_stored_whole(tmp_path):
    results = an.simulate(DATA, GAME, VALUES, policies={"a/b": an.Shuffle()}, replicates=3)
    results.save(tmp_path / "results.nc")
    loaded = an.load_results(tmp_path / "results.nc")
    assert loaded.dataset.equals(results.dataset)
    assert loaded.outcomes().equals(results.outcomes())
    assert loaded.dataset["round"].values.tolist() == list(range(41))


@pytest.mark.parametrize("later_names", [("a", "b"), ("x", "y")])
def test_observed_values_are_those_of_the_groups_that_are_simulated(later_names):
    """Class a makes one link and loses none. Class b makes three and loses one."""
    pupils = pd.DataFrame(
        [
            (k, names[k > 3], wave)
            for wave, names in enumerate([("a", "b"), later_names], 1)
            for k in range(1, 7)
        ],
        columns=["id", "group", "wave"],
    )
    links = [(1, 2, 1), (4, 5, 1), (1, 2, 2), (2, 3, 2), (5, 6, 2), (6, 5, 2), (4, 6, 2)]
    data = an.read_data(
        agents=pupils, links=pd.DataFrame(links, columns=["source", "target", "wave"])
    )
    game = an.Game(utility=an.Utility(direct=["const"]), rounds=1)
    measures = ["links_made", "links_lost", "density"]
    found = an.simulate(
        data, game, {"direct.const": 0}, groups=["a"], measures=measures, replicates=2
    )
    observed = found.outcomes().query("policy == 'observed'")
    assert observed["mean"].tolist() == pytest.approx([1, 0, 2 / 6])


def test_a_policy_from_a_last_wave_with_gaps_finds_the_groups_deviations_by_its_name():
    game = an.Game(utility=an.Utility(direct=["const"]), vary=["direct.const"])
    values = {"direct.const": -1, "sd.direct.const": 0.5, "log_rate": 0}
    data = an.add_wave(random_population([8, 8, 8]), game, values)
    links = data.links.copy()
    links[1, 1] = -1
    data = data.replace(links=links, waves=("autumn", "spring"))
    fit = an.estimate(data, game, method="moments", simulations=20, draws=20)
    assert an.simulate(data, game, fit, start="last", replicates=2).policies == ["base"]
