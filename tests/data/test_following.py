import numpy as np
import pandas as pd
import pytest
from helpers import population

import abm_network as an
from abm_network.data.censoring import certain_links
from abm_network.data.summary import summarise

# Class a is renamed x. From b, pupils 5 and 6 move together to x, 7 stays, and 8 leaves.
PUPILS = pd.DataFrame(
    [(k, "a", 1) for k in (1, 2, 3, 4)]
    + [(k, "b", 1) for k in (5, 6, 7, 8)]
    + [(k, "x", 2) for k in (6, 5, 4, 3, 2, 1)]
    + [(7, "b", 2), (9, "b", 2)],
    columns=["id", "group", "wave"],
)
LINKS = pd.DataFrame(
    [(1, 2, 1), (5, 7, 1), (2, 3, 2), (5, 6, 2), (5, 1, 2)], columns=["source", "target", "wave"]
)


def test_pairs_who_are_classmates_at_both_waves_count_wherever_they_sit():
    data = an.read_data(agents=PUPILS, links=LINKS)
    period = data.at_waves(0, 1)
    assert period.groups == ("a", "b")
    assert np.argwhere(period.matrix("a", wave=1)).tolist() == [[1, 2]]
    assert period.matrix("b", wave=1).tolist() == [[0, 1, -1], [0, 0, -1], [-1, -1, 0]]
    assert data.class_names(1) == {"a": "a", "b": "b", "x": "a"}
    assert summarise(data)["used"] == [
        {
            "from": "1",
            "to": "2",
            "agents_share": 7 / 9,
            "left": 1,
            "joined": 1,
            "pairs_share": 14 / 32,
        }
        | {"not_together_before": 18, "unanswered": 0, "fixed": 0}
    ]


def test_ids_that_start_again_in_another_cohort_are_not_followed():
    sexes = np.random.default_rng(0).choice(["girl", "boy"], 80)
    pupils = pd.DataFrame(
        {"id": [*range(40)] * 2, "group": np.repeat(["a", "b"], 40), "sex": sexes}
    )
    data = an.read_data(agents=pupils.assign(wave=np.repeat([1, 2], 40)), waves=[1, 2])
    assert (data.rows_at(1)[:40] == -1).all()


def test_a_renamed_class_keeps_its_own_value_under_vary():
    pupils = pd.concat(
        pd.DataFrame(
            {"id": range(24), "group": [f"{wave}{own}" for own in "abc" * 8], "wave": wave}
        )
        for wave in (1, 2, 3)
    )
    pairs = [(i, j) for i in range(24) for j in range(24) if i != j and i % 3 == j % 3]
    links = pd.concat(
        pd.DataFrame(pairs, columns=["source", "target"])
        .sample(50, random_state=wave)
        .assign(wave=wave)
        for wave in (1, 2, 3)
    )
    game = an.Game(utility=an.Utility(direct=["const"]), vary=["direct.const"])
    data = an.read_data(agents=pupils, links=links)
    posterior = an.estimate(data, game, draws=10, warmup=10, chains=1, anyway=True)
    assert posterior.groups["deviations"]["group"].values.tolist() == ["1a", "1b", "1c"]
    assert an.forecast(data, game, posterior, replicates=2).roster.groups == ("3a", "3b", "3c")


def test_no_row_means_no_answer_only_where_asked_and_a_blank_row_is_an_answer():
    pupils = pd.DataFrame({"id": [1, 2, 3]})
    links = pd.DataFrame([(1, 2, 1), (1, 2, 2), (2, None, 2)], columns=["source", "target", "wave"])
    links = pd.concat([links, pd.DataFrame({"source": ["Total"], "wave": [5]})])
    data = an.read_data(agents=pupils, links=links, blank_nominations={2: "no answer"})
    assert data.waves == ("1", "2")
    assert data.links[0].min() == 0
    assert data.matrix(wave=1).tolist() == [[0, 1, 0], [0, 0, 0], [-1, -1, 0]]
    with pytest.raises(an.InputError, match="the waves are 1, 2"):
        an.read_data(agents=pupils, links=links, blank_nominations={3: "no answer"})


def test_a_name_outside_the_group_uses_up_a_line():
    links = pd.DataFrame([(1, 2), (1, "stranger"), (2, 1)], columns=["source", "target"])
    keys = {"agents": pd.DataFrame({"id": [1, 2, 3]}), "links": links, "outsiders": "drop"}
    assert certain_links(an.read_data(**keys, nomination_limit=2)).tolist() == [
        [0, 1, -1, 1, 0, 0, 0, 0, 0]
    ]
    with pytest.raises(an.InputError, match="someone names 2"):
        an.read_data(**keys, nomination_limit=1)


def test_structural_codes_hold_in_play_and_survive_writing(tmp_path):
    matrix = np.array([[0, 10, 11], [0, 0, 0], [1, 0, 0]])
    data = an.read_data(links=matrix, codes="siena")
    game = an.Game(utility=an.Utility(direct=["const"]))
    for value, wanted in (
        (30, [[0, 0, 1], [1, 0, 1], [1, 1, 0]]),
        (-30, [[0, 0, 1], [0, 0, 0], [0, 0, 0]]),
    ):
        for engine in ("mesa", "compiled"):
            assert (
                an.play(
                    data, game, {"direct.const": value}, rounds=100, engine=engine
                ).links.tolist()
                == wanted
            )
    (tmp_path / "study.toml").write_text(
        an.write_tables(data, tmp_path) + '[model]\ndirect = ["const"]'
    )
    again = an.load_study(tmp_path).data
    assert (
        again.fixed.tolist() == data.fixed.tolist() and again.links.tolist() == data.links.tolist()
    )


def test_notices_leave_out_columns_that_the_study_does_not_use(cli, small_study):
    path = small_study.with_name("agents.csv")
    agents = pd.read_csv(path)
    messy = {f"q{k}": ["Yes", "YES ", *["no"] * (len(agents) - 2)] for k in range(30)}
    agents.assign(**messy).to_csv(path, index=False)
    result = cli("check", small_study)
    assert "q7" in result.stdout and "q7" not in result.stderr
    with pytest.warns(an.Notice, match="29 more like this") as seen:
        an.read_data(agents=path)
    assert len(seen) == 1


def test_one_blank_relation_is_no_answer_though_another_was_answered():
    pupils = pd.DataFrame({"id": [1, 2, 3], "like1": [2, 1, 1], "help1": [None, 1, 1]})
    data = an.read_data(
        agents=pupils, nominations=["like*", "help*"], merge="any", blank_nominations="no answer"
    )
    assert data.matrix().tolist() == [[0, 1, -1], [1, 0, 0], [1, 0, 0]]


def survey_of_cohorts(later_names, later_sexes=None, waves=2):
    """Six classes of twelve. The score changes between waves, and the last has `later_names`."""
    rng, ids = np.random.default_rng(1), np.arange(72)
    sexes, tables, links = rng.choice(["girl", "boy"], 72), [], []
    for wave in range(1, waves + 1):
        last = wave == waves
        tables.append(
            pd.DataFrame(
                {
                    "id": ids,
                    "wave": wave,
                    "group": np.repeat(list(later_names if last else "abcdef"), 12),
                    "sex": later_sexes if last and later_sexes is not None else sexes,
                    "age": np.random.default_rng(2).normal(12, 1, 72),
                    "score": rng.normal(size=72),
                }
            )
        )
        links += [
            (i, j, wave)
            for i in ids
            for j in ids
            if i != j and i // 12 == j // 12 and rng.random() < 0.3
        ]
    return {
        "agents": pd.concat(tables),
        "links": pd.DataFrame(links, columns=["source", "target", "wave"]),
    }


def test_renaming_classes_changes_no_peer_effect():
    kept, renamed = (an.read_data(**survey_of_cohorts(names)) for names in ("abcdef", "uvwxyz"))
    assert list(renamed.changing) == ["score"]
    last = survey_of_cohorts("abcdef")["agents"].query("wave == 2")["score"].to_numpy()
    wanted = an.peer_effects(
        kept.at_waves(0).with_covariates({"last": last}), "last", ["sex", "age"]
    )
    for data in (kept, renamed):
        pd.testing.assert_frame_equal(
            an.peer_effects(data, "score", ["sex", "age"]).table, wanted.table
        )


def test_a_pair_covariate_follows_the_pair_into_a_renamed_class():
    near = pd.DataFrame({"source": [0], "target": [1], "group": "a", "value": 5})
    pairs = {"near": {"file": near, "symmetric": True, "default": 0}}
    last = an.read_data(**survey_of_cohorts("uvwxyz"), pairs=pairs).at_waves(1)
    assert last.pair_values("near").nonzero()[0].tolist() == [1, 12]


def test_where_ids_restart_the_backtest_has_no_old_classmates_and_earlier_waves_are_followed():
    others = np.random.default_rng(3).choice(["girl", "boy"], 72)
    survey = survey_of_cohorts("uvwxyz", others, waves=3)
    survey["agents"]["group"] += survey["agents"]["wave"].astype(str)
    with pytest.warns(an.Notice, match="At wave 3 the ids seem to start again"):
        data = an.read_data(**survey)
    assert len(data.at_waves(0, 1).agents) == 72
    few = data.select(data.agents["id"].astype(int).to_numpy() < 4)  # too few to judge by
    assert (few.rows_at(2)[few.present[1]] == -1).all()
    game = an.Game(utility=an.Utility(direct=["const"]), rounds=10)
    scored = an.backtest(data, game, {"direct.const": -1}, replicates=5, settle=False)
    assert set(scored.table["pairs"]) == {"all", "new classmates", "newcomers"}


def test_a_backtest_doubts_ids_that_restart_under_the_same_class_names():
    game = an.Game(utility=an.Utility(direct=["const"]), rounds=10)
    survey = [
        [
            (np.random.default_rng([wave, k]).random((25, 25)) < 0.2) * (1 - np.eye(25))
            for k in range(8)
        ]
        for wave in range(2)
    ]
    with pytest.warns(an.Notice, match="overlap no more than chance"):
        an.backtest(population(*survey), game, {"direct.const": -1}, replicates=5)
