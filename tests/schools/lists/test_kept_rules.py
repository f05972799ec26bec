"""A rule that is reported as kept is kept, and what the planner cannot do, it says."""

import itertools
import os
import signal
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import random_population
from ortools.sat.python import cp_model

import abm_network as an
from abm_network.schools.lists import describing, program, solver

GAME = an.Game(utility=an.Utility(direct=["const", "same(sex)"]), rounds=40)
VALUES = {"direct.const": -1.5, "direct.same(sex)": 1.2}
QUICK = {"budget": 30, "replicates": 50, "settle": False, "alternatives": 0}
THIRTY = random_population([10, 10, 10], density=0.25)


def plan(data=THIRTY, **keys):
    return an.plan(data, GAME, VALUES, **QUICK | keys)


def test_the_old_classes_can_be_spread():
    found = plan(balance="group")
    old = found.table["id"].str[0]
    assert set(pd.crosstab(old, found.table["new_group"]).stack()) == {3, 4}
    assert {"group = g0", "group = g1", "group = g2"} < set(found.classes)


def test_streams_of_unequal_size_are_made_from_mixed_classes():
    languages = np.resize(["french", "french", "latin"], 30)
    data = THIRTY.with_covariates({"language": languages})
    found = plan(data, within="language", groups={"french": 2, "latin": 1})
    spoken = found.table["id"].map(dict(zip(data.agents["id"], languages, strict=True)))
    counts = pd.crosstab(found.table["new_group"], spoken)
    assert sorted(counts.to_numpy().tolist()) == [[0, 10], [10, 0], [10, 0]]


@pytest.mark.parametrize(
    ("keys", "rule"),
    [
        ({"apart": [["0-0", "0-1"]]}, "apart"),
        ({"together": [["0-0", "1-1"]]}, "together"),
        ({"pinned": {"0-0": "g2"}}, "pinned"),
        ({"balance": "group"}, "balance of group"),
        ({"balance": "rank"}, "balance of rank"),
        ({"allowed": {"where": {"id": "0-0"}, "not_groups": "g0"}}, "allowed"),
        ({"at_most": {"where": {"rank": {"max": 3}}, "count": 2}}, "at_most"),
        ({"never_alone": "pair"}, "never_alone in pair"),
        ({"max_clique": 2}, "max_clique"),
        ({"size": {"g0": 12}}, "size"),
    ],
)
def test_the_audit_finds_a_rule_that_the_search_lost(monkeypatch, keys, rule):
    audit, data = describing.audit, THIRTY.with_covariates({"rank": np.arange(30.0)})
    data = data.with_covariates({"pair": np.isin(range(30), [0, 29]).astype(str)})
    present = data.layout.agent_group
    assert set(an.lists(data, **keys).rules["kept"]) == {"yes"}
    monkeypatch.setattr(describing, "audit", lambda *given: audit(*given[:3], present))
    with pytest.warns(an.Notice, match=f"breaks the rule on {rule}"):
        found = an.lists(data, **keys)
    assert found.rules.query("kept == 'no'")["rule"].tolist() == [rule]


def test_nobody_is_put_in_a_class_of_one_by_choice_and_whoever_is_counts_as_alone():
    data = random_population([8, 8])
    assert plan(data, groups=6, size=(1, 11)).classes["pupils"].min() > 1
    with pytest.warns(an.Notice, match="Only one agent"):
        found = plan(data, groups=9, size=(1, 8))
    aim = found.gains.query("measure == 'isolates'")["plan"].iloc[0]
    everyone = found.subgroups.query("subgroup == 'all' and measure == 'isolates'")["plan"].iloc[0]
    assert aim == pytest.approx(everyone)
    assert aim >= (found.classes["pupils"] == 1).sum() / 16


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"groups": 30}, "everyone would be alone"),
        ({"groups": ["a", " "]}, "cannot be the name of a group"),
        ({"groups": ["a", "all"]}, "cannot be the name of a group"),
        ({"roster": THIRTY.agents[:-1], "apart": [["2-9", "0-0"]]}, "'2-9' was in the survey"),
    ],
)
def test_what_cannot_be_planned_is_refused(keys, message):
    with pytest.raises(an.InputError, match=message):
        plan(**keys)


def test_a_roster_past_the_limit_is_refused_before_its_pairs_are_laid_out():
    ids = [f"n{k}" for k in range(200_000)]
    roster = pd.DataFrame({"id": ids, "sex": np.resize(["girl", "boy"], len(ids))})
    with pytest.raises(an.InputError, match="under `within`"):
        plan(roster=roster)


def test_an_undecided_solve_is_not_repeated_and_proves_nothing(monkeypatch):
    meeting, asked = solver._meeting, []

    def decides_only_the_first(goal, plans):
        asked.append(goal)
        if len(asked) > 1:
            raise solver.UndecidedError("undecided")
        return meeting(goal, plans)

    monkeypatch.setattr(solver, "_meeting", decides_only_the_first)
    rules = {"together": [["0-1", "0-2"], ["0-2", "0-3"]], "apart": [["0-1", "0-3"]]}
    with pytest.raises(an.InputError, match="cannot all hold") as refusal:
        plan(**rules, balance=["group", "sex"])
    assert 1 < len(asked) < 5
    assert "the others can" not in str(refusal.value)
    assert "no smaller set" not in str(refusal.value)


def test_ctrl_c_stops_a_solve(monkeypatch):
    model = cp_model.CpModel()  # a Golomb ruler, whose least length takes hours to prove
    marks = [model.new_int_var(0, 400, "") for _ in range(18)]
    for first, second in itertools.pairwise(marks):
        model.add(first < second)
    model.add_all_different([b - a for a, b in itertools.combinations(marks, 2)])
    model.minimize(marks[-1])
    solve, outcomes = cp_model.CpSolver.solve, []

    def interrupted(self, model):
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
        solve(self, model)
        outcomes.append(self.deterministic_time)

    monkeypatch.setattr(cp_model.CpSolver, "solve", interrupted)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        program.solved(model)
    signal.signal(signal.SIGINT, usual)
    assert outcomes[0] < program._EFFORT / 2  # in the solver's units of work, not in seconds


def test_an_id_that_looks_like_an_escape_survives_the_workbook(tmp_path):
    ids = ["a_x0041_b", "aAb", *THIRTY.agents["id"][2:]]
    data = THIRTY.replace(agents=THIRTY.agents.assign(id=ids))
    Path(tmp_path, "plan.xlsx").write_bytes(plan(data).workbook())
    ahead = an.forecast(
        data, GAME, VALUES, roster=tmp_path / "plan.xlsx", replicates=2, settle=False
    )
    assert set(ahead.agent_chances["id"]) == set(ids)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (["g0"] * 10 + ["g1"] * 10 + ["g2"] * 9 + ["g22"], "Only one agent.*g22"),
        (["g0"] * 30, "g0 has 30"),
    ],
)
def test_a_forecast_names_a_class_unlike_any_surveyed_and_counts_everyone(groups, message):
    roster = pd.DataFrame({"id": THIRTY.agents["id"], "new_group": groups})
    with pytest.warns(an.Notice, match=message):
        ahead = an.forecast(THIRTY, GAME, VALUES, roster=roster, replicates=20, settle=False)
    pooled = ahead.pooled.set_index("measure")["mean"]["isolates"]
    assert pooled == pytest.approx(ahead.agent_chances["isolates"].mean())
