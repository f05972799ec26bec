"""The planner, against exact optima and against rules checked by code of this file's own."""

import codecs
import contextlib
import functools
import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT, population, random_population
from scipy import linalg

import abm_network as an
from abm_network.runtime.checkpoints import Checkpoint
from abm_network.schools.plan_study import planner_for

GAME = an.Game(utility=an.Utility(direct=["const", "same(sex)"], mutual=["const"]), rounds=8)
VALUES = {"direct.const": -1.5, "direct.same(sex)": 1.2, "mutual.const": 1.0}
EIGHT = random_population([4, 4], seed=1, density=0.45)
# With so few links, the facts leave the forecast several plans to choose among.
SPARSE = EIGHT.with_links({"g0": np.eye(4, k=3) + np.eye(4, k=-3), "g1": np.eye(4, k=3)})
QUICK = {"budget": 100, "replicates": 50, "settle": False}
STUDY = """
[model]
direct = ["const", "same(sex)"]
rounds = 60
[parameters]
direct = { const = -1.5, "same(sex)" = 1.0 }
[simulate]
settle = false
replicates = 50
[plan]
budget = 300
replicates = 50
"""


def groups_of(found):
    return found.table.set_index("id")["new_group"]


@functools.cache
def law_of_four(girls):
    sexes = ["girl"] * girls + ["boy"] * (4 - girls)
    return an.ExactLaw(population([np.zeros((4, 4))], sex=sexes), GAME, VALUES)


def exact_sums(members):
    """Expected shares of isolates, of those with no returned link and of unnamed girls; welfare."""
    group = SPARSE.select(np.isin(range(8), members)).regroup("aaaa")
    order = np.argsort(group.covariate("sex") == "boy")
    girls = (group.covariate("sex") == "girl")[order].astype(int)
    law = law_of_four(girls.sum())
    links, same = law.networks, np.equal.outer(girls, girls)
    returned = links * links.transpose(0, 2, 1)
    alone = [(own.sum(axis=2) == 0).sum(axis=1) / 8 for own in (links, returned)]
    unnamed = (links.sum(axis=1) == 0) @ girls / 5
    welfare = (links * (-1.5 + 1.2 * same) + returned).sum(axis=(1, 2))
    chances = law.after(8, start=group.matrix()[np.ix_(order, order)])
    return chances @ np.column_stack([*alone, unnamed, welfare])


@pytest.fixture(scope="module")
def every_assignment():
    sums = {own: exact_sums(own) for own in itertools.combinations(range(8), 4)}
    return {own: sums[own] + sums[tuple(sorted({*range(8)} - {*own}))] for own in sums if 0 in own}


def company(half):
    """For each pupil, whether they keep a friend, an admirer and a returned friend."""
    links = linalg.block_diag(*map(SPARSE.matrix, SPARSE.groups))
    kept = links * np.equal.outer(*[np.isin(range(8), half)] * 2)
    return np.array([kept.any(axis=1), kept.any(axis=0), (kept * kept.T).any(axis=1)])


@pytest.mark.parametrize(
    ("aim", "weights"),
    [
        ({"minimize": "isolates"}, [1, 0, 0, 0]),
        ({"minimize": {"unreturned": 1, "unnamed(sex, girl)": 2}}, [0, 1, 2, 0]),
        ({"maximize": "welfare"}, [0, 0, 0, -1]),
    ],
)
@pytest.mark.long
def test_the_plan_is_the_best_that_the_facts_allow_and_its_gain_is_exact(
    every_assignment, aim, weights
):
    found = an.plan(SPARSE, GAME, VALUES, settle=False, replicates=2000, **aim)
    losses = {own: sums @ weights for own, sums in every_assignment.items()}
    chosen, start = (
        tuple(np.flatnonzero(groups == groups.iloc[0]))
        for groups in map(groups_of, (found, an.lists(SPARSE)))
    )
    open_to_it = [own for own in losses if (company(own) >= company(start)).all()]
    if "maximize" in aim:
        assert np.ptp([losses[own] for own in open_to_it]) > 0.1
        assert losses[chosen] == pytest.approx(min(map(losses.get, open_to_it)))
    assert chosen in open_to_it
    gains = found.gains.set_index(["against", "measure"]).xs("gain", level=1)
    others = {"present classes": losses[0, 1, 2, 3], "random plans": np.mean([*losses.values()])}
    for against, loss in others.items():
        row = gains.loc[against]
        assert (
            abs(row["mean"] - loss + losses[chosen])
            <= Z_LIMIT * (row["high"] - row["low"]) / 4 + 1e-12
        )


def broken(data, keys, new):
    """The rules that an assignment breaks, one entry for each."""
    agents = data.agents.set_index("id").assign(new=new)
    faults = []
    for school, own in agents.groupby("school"):
        sizes = own["new"].value_counts().reindex(own["group"].unique(), fill_value=0)
        assert sizes.sum() == len(own)
        faults += [f"size {school}"] * (not sizes.between(*keys["size"]).all())
        counts = pd.crosstab(own["new"], own["sex"]).reindex(sizes.index, fill_value=0)
        uneven = ((counts - counts.mean()).abs() >= 1).any(axis=None)
        faults += [f"balance {school}"] * bool(uneven and "sex" in keys["balance"])
    faults += [f"apart {own}" for own in keys["apart"] if agents.loc[own, "new"].duplicated().any()]
    faults += [
        f"together {own}" for own in keys["together"] if agents.loc[own, "new"].nunique() > 1
    ]
    faults += [
        f"pinned {own}" for own, group in keys["pinned"].items() if agents.loc[own, "new"] != group
    ]
    faults += ["max_moves"] * bool((agents["new"] != agents["group"]).sum() > keys["max_moves"])
    where = agents["new"].to_dict()
    lacking = any(
        sum(where[friend] == where[pupil] for friend in named)
        < min(keys["keep_friends"], len(named))
        for group in data.groups
        for pupil, named in data.to_networkx(group).adjacency()
    )
    return faults + ["keep_friends"] * lacking


def random_rules(data, rng):
    ids = data.agents.groupby("school")["id"].agg(list).tolist()

    def some(size):
        return rng.choice(ids[rng.integers(len(ids))], size, replace=False).tolist()

    sizes, pupil = data.layout.sizes, data.agents.sample(1, random_state=rng).iloc[0]
    return {
        "size": (int(sizes.min() - rng.integers(2)), int(sizes.max())),
        "balance": ["sex", "age"][: rng.integers(3)],
        "apart": [some(2) for _ in range(rng.integers(4))],
        "together": [some(rng.integers(2, 4)) for _ in range(rng.integers(3))],
        "pinned": {pupil["id"]: pupil["group"]},
        "keep_friends": int(rng.integers(3)),
        "max_moves": int(rng.integers(len(data.agents) // 3, len(data.agents))),
    }


@pytest.mark.long
def test_every_rule_is_kept_on_random_problems():
    planned = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        data = random_population(rng.integers(8, 12, 2 * rng.integers(1, 3)), seed, 0.2)
        keys = random_rules(data, rng)
        with contextlib.suppress(an.InputError):  # the next test is about these
            found = an.plan(data, GAME, VALUES, within="school", seed=seed, **keys, **QUICK)
            assert broken(data, keys, groups_of(found)) == []
            assert set(found.rules["kept"]) == {"yes"}
            planned += 1
    assert planned >= 15


@pytest.mark.long
def test_a_conflict_is_reported_only_if_real_and_with_the_fewest_rules():
    conflicts = 0
    for seed in range(12):
        data = random_population([3, 3], seed, 0.3)
        keys = random_rules(data, np.random.default_rng(seed))
        faults = [set(broken(data, keys, own)) for own in itertools.product(data.groups, repeat=6)]
        if not all(faults):
            assert not broken(data, keys, groups_of(an.plan(data, GAME, VALUES, **keys, **QUICK)))
            continue
        sets = (own for k in range(1, 9) for own in itertools.combinations(set().union(*faults), k))
        fewest = next(own for own in sets if all(plan & set(own) for plan in faults))
        with pytest.raises(an.InputError, match="cannot") as error:
            an.plan(data, GAME, VALUES, **keys, **QUICK)
        assert str(error.value).count("\n- ") == len(fewest)
        conflicts += 1
    assert 3 <= conflicts <= 10


@pytest.mark.long
def test_numbers_are_balanced_and_the_workers_do_not_matter():
    data = random_population([20, 20, 20], density=0.1)
    one, two = (an.plan(data, GAME, VALUES, balance="age", jobs=k, **QUICK) for k in (1, 2))
    assert one.table.equals(two.table)
    assert one.gains.equals(two.gains)
    ages = data.agents.set_index("id")["age"]
    assert (ages.groupby(groups_of(one)).mean() - ages.mean()).abs().max() < 0.06 * ages.std()


@pytest.mark.long
def test_many_replicates_at_once_follow_the_law_of_a_forecast():
    data, game = (
        random_population([9, 9], density=0.25),
        GAME.replace(rounds="poisson", vary=["direct.const"]),
    )
    data.links[0, 1:9] = -1
    values = VALUES | {"log_rate": -0.5, "sd.direct.const": 0.7}
    values |= {f"settling.{name}": own - 1 for name, own in values.items() if "rate" not in name}
    values["settling.sd.direct.const"] = 0.5
    found = an.plan(
        data, game, values, groups=3, maximize="density", budget=100, replicates=4000, settle=2
    )
    ahead = an.forecast(
        data, game, values, roster=found.table, replicates=4000, settle=2
    ).pooled.iloc[0]
    error = ahead["sd"] * np.sqrt(2 / 4000)
    assert abs(found.gains["plan"].iloc[1] - ahead["mean"]) < Z_LIMIT * error


def test_a_plan_that_gains_nothing_says_so_first():
    found = an.plan(EIGHT, GAME, VALUES, max_moves=0, **QUICK)
    assert found.verdict().startswith("The plan is no better than the present classes")
    assert repr(found).index(found.verdict()) < repr(found).index("Expect")


def test_only_newcomers_can_be_placed():
    roster = pd.DataFrame({"id": range(12), "sex": ["girl", "boy"] * 6})
    found = an.plan(
        EIGHT, GAME, VALUES, roster=roster, groups=["x", "y"], budget=2000, settle=False
    )
    assert found.table.groupby("new_group")["sex"].nunique().to_dict() == {"x": 1, "y": 1}
    assert set(found.gains["against"]) == {"random plans"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"apart": [["0-0", "0-9"]]}, "apart: '0-9' is not among the agents"),
        ({"pinned": {"0-0": "g7"}}, "pinned: the plan has no group 'g7'"),
        ({"together": ["0-0", "0-1"]}, "give lists of ids"),
        ({"size": (5, 6)}, r"this rule cannot hold:\n- size = \[5, 6\] for 8 agents in 2 groups"),
        ({"minimize": "coleman(sex)"}, "several measures"),
        ({"groups": 9}, "9 cannot be made of the 8"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(an.InputError, match=message):
        an.plan(EIGHT, GAME, VALUES, **keys, **QUICK)


@pytest.fixture
def school(tmp_path):
    """Ids repeat between its classes."""
    data = random_population([10, 10], density=0.2)
    data = data.replace(agents=data.agents.assign(id=[f"Zoë {k % 10}" for k in range(20)]))
    (tmp_path / "study.toml").write_text(an.write_tables(data, tmp_path) + STUDY)
    return tmp_path / "study.toml"


@pytest.mark.parametrize(
    "apart",
    [
        "id,group,set\nZoë 1,g0,a\nZoë 2,g0,a\n",
        "source;target\ng0/Zoë 1;g0/Zoë 2\n",
        "g0/Zoë 1,g0/Zoë 2\n",
    ],
)
def test_rules_from_files(school, apart):
    school.with_name("apart.csv").write_text(apart, "utf-8")
    study = an.load_study(school, settings={"plan.apart": "apart.csv"})
    (rule,) = planner_for(study).lister.rules[1:]
    assert rule.sums[0].agents.tolist() == [1, 2]


def test_the_command_writes_lists_that_others_read_and_a_report_without_names(cli, school):
    rule = 'plan.together=[["g0/Zoë 1", "g1/Zoë 1"]]'
    assert cli("plan", school, "--out", "out", "--set", rule).exit_code == 0
    assert list(pd.read_csv("out/plan.csv")) == ["id", "new_group", "group"]
    assert not re.search(r"Zo(ë|\\u00eb)", Path("out/report.html").read_text("utf-8"))
    sizes = []
    for name in ("plan.csv", "plan.xlsx"):
        assert cli("forecast", school, "--roster", f"out/{name}", "--out", "out").exit_code == 0
        sizes.append(pd.read_csv("out/link_chances.csv").groupby("group")["source"].agg(set))
    assert sizes[0].equals(sizes[1])
    for name in ("plan.csv", "link_chances.csv"):
        assert Path("out", name).read_bytes().startswith(codecs.BOM_UTF8)
    assert any({"g0/Zoë 1", "g1/Zoë 1"} < own for own in sizes[0])
    policy = 'policies=[{kind = "assign", table = "out/plan.csv"}]'
    assert cli("run", school, "--set", policy, "--out", "run").exit_code == 0


@pytest.mark.long
def test_an_interrupted_search_leaves_its_best_plan_and_resumes(cli, school, monkeypatch):
    assert cli("plan", school, "--out", "whole").exit_code == 0
    keep = Checkpoint.keep

    def keep_then_stop(self, stage, done, state):
        keep(self, stage, done, state)
        if (stage, done) == ("Looking for lists as good", 1):
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "keep", keep_then_stop)
    assert cli("plan", school, "--out", "out").exit_code == 130
    assert pd.read_csv("out/plan.csv")["new_group"].value_counts().tolist() == [10, 10]
    finished = Path("whole/plan.csv").read_bytes()
    assert cli("plan", school, "--out", "whole").exit_code == 130
    assert Path("whole/plan.csv").read_bytes() == finished
    assert "stopped before its end" in Path("whole/stopped/report.html").read_text("utf-8")
    assert cli("plan", school, "--out", "out", "--resume").exit_code == 0
    for name in ("plan.csv", "plan_gains.csv"):
        assert Path("out", name).read_bytes() == Path("whole", name).read_bytes()


@pytest.mark.parametrize("command", ["plan", "check"])
def test_a_plan_that_is_too_large_is_refused_before_any_costly_work(cli, monkeypatch, command):
    pupils = np.arange(1500)
    agents = pd.DataFrame({"id": pupils, "sex": pupils % 2, "class": pupils // 30})
    agents.to_csv("pupils.csv", index=False)
    pd.DataFrame({"source": pupils, "target": pupils ^ 1}).to_csv("links.csv", index=False)
    Path("study.toml").write_text(
        '[data]\nagents = "pupils.csv"\nlinks = "links.csv"\nnomination_limit = 1\n'
        '[model]\nstructure = "school"\nsetting = "class"\ndirect = ["const", "same(sex)"]\n[plan]'
    )
    monkeypatch.delattr("abm_network.model.starts._with_unnamed")
    result = cli(command, "study.toml")
    assert result.exit_code == 2
    assert "one group of 1,386 would fit" in result.stderr
