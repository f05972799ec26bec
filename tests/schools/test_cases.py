"""Schools as a deputy head would bring them. Every name here is invented."""

import re
import shutil
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from ortools.sat.python import cp_model

import abm_network as an

CASES = Path(__file__).parent / "cases"
YEAR_GROUP = Path(__file__).parents[2] / "scenarios/year-group"
RULES_OF_A = """
groups = ["4 Maple", "4 Oak", "3/4 Rowan"]
size = { "4 Maple" = [1, 29], "4 Oak" = [1, 30], "3/4 Rowan" = [1, 28] }
together = [["Thea Farnden", "Joseph Farnden"], ["Dylan Dunworth", "Theo Ashwick"]]
apart = [["Layla Penby", "Henry Penby"]]
allowed = [
  { where = { Year = 2 }, groups = "3/4 Rowan" },
  { where = { name = "Keira Wexden" }, groups = "4 Maple" },
  { where = { name = "Toby Thornmere" }, not_groups = "4 Oak" },
]
at_most = [{ where = { Behaviour = "High" }, count = 2 }]
never_alone = ["First Language", "Gender"]
wishes = [
  { apart = { file = "A-staff-sheet.csv", source = "Pupil", target = "Does not work well with" } },
  { keep_friends = 1 },
  { balance = ["Summer born", "EAL"] },
  { together = { file = "A-staff-sheet.csv", source = "Pupil", target = "Good partner" } },
]
"""
RULES_OF_B = """
groups = ["7A", "7B", "7C", "7D", "7E", "7F"]
size = 30
allowed = [
  { where = { Language = "French" }, groups = ["7A", "7B"] },
  { where = { Language = "Spanish" }, not_groups = ["7A", "7B"] },
  { where = { Language = "German" }, groups = "7C" },
]
wishes = [{ keep_friends = 1 }, { balance = "Gender" }]
"""


def imported(pupils, answers, rules=None):
    folder = an.import_form(CASES / pupils, CASES / answers, out="school").folder
    if rules:
        text = (folder / "study.toml").read_text("utf-8")
        (folder / "study.toml").write_text(f"{text.split('[plan]')[0]}[plan]{rules}", "utf-8")
    return folder


def placed(folder):
    pupils = pd.read_csv(folder / "pupils.csv")
    return pupils.merge(pd.read_csv("out/plan.csv")[["id", "new_group"]]).set_index("name")


def text_of(path):
    if path.suffix != ".xlsx":
        return re.sub(r"<style>.*</style>|<[^>]+>", " ", path.read_text("utf-8"), flags=re.S)
    with zipfile.ZipFile(path) as book:
        parts = (book.read(name).decode() for name in book.namelist() if name.startswith("xl/"))
        return re.sub(r"<[^>]+>", " ", " ".join(parts))


def test_school_a_is_planned_under_its_rules_and_nothing_private_is_on_the_door(cli):
    folder = imported("inputs/A-mis-export.xlsx", "inputs/A-pupil-form.csv", RULES_OF_A)
    shutil.copy(CASES / "inputs/A-staff-sheet.csv", folder)
    pupils = pd.read_csv(folder / "pupils.csv")
    is_summer = pd.to_datetime(pupils["DOB"]).dt.month.between(4, 8)
    pupils.assign(**{"Summer born": np.where(is_summer, "Y", "N")}).to_csv(
        folder / "pupils.csv", index=False
    )
    assert cli("lists", folder, "--out", "out").exit_code == 0
    pupils = placed(folder)
    classes = pupils["new_group"]
    assert classes.value_counts().to_dict() == {"4 Oak": 30, "4 Maple": 29, "3/4 Rowan": 28}
    assert classes["Thea Farnden"] == classes["Joseph Farnden"]
    assert classes["Dylan Dunworth"] == classes["Theo Ashwick"]
    assert classes["Layla Penby"] != classes["Henry Penby"]
    assert classes["Ethan Halstow"] not in set(classes[["Benjamin Marridge", "Felix Farnridge"]])
    assert (classes["Keira Wexden"], classes["Toby Thornmere"] == "4 Oak") == ("4 Maple", False)
    assert set(classes[pupils["Year"] == 2]) == {"3/4 Rowan"}
    assert classes[pupils["Behaviour"] == "High"].value_counts().tolist() == [2, 2, 2]
    speakers = pd.crosstab(pupils["First Language"], classes).drop(["Tamil", "Tigrinya"])
    assert not (speakers == 1).any(axis=None)
    for name in ("EAL", "Summer born"):
        assert np.ptp(classes[pupils[name] == "Y"].value_counts()) <= 2

    by_class = {name: sorted(members.index) for name, members in classes.groupby(classes)}
    door = openpyxl.load_workbook("out/public/lists.xlsx")
    assert {rows[0]: rows[1:] for rows in ([k for (k,) in s.values] for s in door)} == by_class
    private = {str(value) for name in pupils.columns[:-1] for value in pupils[name].dropna()}
    private |= {*pupils.columns, "Keeps", "chosen", "friends", "forecast", "risk"}
    files = sorted(Path("out/public").iterdir())
    assert [file.name for file in files] == ["lists.html", "lists.xlsx"]
    for file in files:
        rest = text_of(file)
        for allowed in sorted([*pupils.index, *by_class], key=len, reverse=True):
            assert allowed in rest
            rest = rest.replace(allowed, " ")
        rest = re.sub(r"'[^']*'![$\w:]+", "", rest)  # the rows that a sheet repeats in print
        assert [word for word in private if re.search(rf"\b{re.escape(word)}\b", rest)] == []
    assert "<script" not in files[0].read_text("utf-8")
    staff = openpyxl.load_workbook("out/plan.xlsx")
    assert all("Confidential" in sheet.oddHeader.center.text for sheet in staff)


@pytest.mark.long
def test_school_b_is_planned_under_its_rules(cli):
    folder = imported("inputs/B-admissions-list.xlsx", "inputs/B-transition-form.csv", RULES_OF_B)
    result = cli("lists", folder, "--out", "out")
    assert " now, " not in result.stdout
    pupils = placed(folder)
    assert pupils["new_group"].value_counts().tolist() == [30] * 6
    forms = pupils.groupby("Language")["new_group"].agg(set)
    assert (forms["French"], forms["German"]) == ({"7A", "7B"}, {"7C"})
    assert not forms["Spanish"] & forms["French"]


def test_six_children_over_three_classes_are_never_three_two_one(cli):
    folder = imported("balance-one-two-three/list.csv", "balance-one-two-three/form.csv")
    pins = 'plan.pinned={p001="X",p002="X",p003="X",p007="Y",p008="Y",p009="Z"}'
    rules = "--set", 'plan.groups=["X","Y","Z"]', "--set", "plan.balance=Behaviour"
    refusal = cli("check", folder, *rules, "--set", pins).stderr
    assert "balance of Behaviour, for Behaviour = " in refusal
    assert "pinned = { Phoebe Farncombe = X }" in refusal
    assert cli("lists", folder, *rules, "--out", "out").exit_code == 0
    assert pd.read_csv("out/plan_classes.csv")["Behaviour = High"].tolist() == [2, 2, 2]


@pytest.mark.parametrize("is_said", [True, False])
def test_feeder_schools_name_no_form_and_are_not_the_present_classes(cli, is_said):
    case = CASES / "form-named-after-feeder"
    result = cli("import", case / "list.csv", case / "form.csv", "--out", "s")
    assert "Which classes will there be?" in result.stdout
    study = Path("s/study.toml")
    study.write_text(
        study.read_text().replace("feeders = true", "" if not is_said else "feeders = true")
    )
    refusal = cli("check", "s", "--set", "plan.groups=3", "--set", 'plan.pinned={p001="?"}').stderr
    assert "Choose from: new 1, new 2, new 3." in refusal
    data = an.load_study("s").survey
    game = an.Game(utility=an.Utility(direct=["const"]), setting="Primary School", rounds=20)
    values = dict.fromkeys(game.parameter_names, 0.0)
    made = an.plan(data, game, values, groups=2, replicates=50, settle=False, alternatives=0)
    assert set(made.gains["against"]) == {"random plans"}
    assert made.classes["stay"].sum() == 0


def fewest_moves(folder, study):
    """By a model of this file's own: under the rules and the first two wishes."""
    roster = pd.read_csv(folder / "published.csv").set_index("id")
    pupils = roster.combine_first(pd.read_csv(folder / "pupils.csv").set_index("id")).loc[
        roster.index
    ]
    model, groups = cp_model.CpModel(), study["groups"]
    seat = pd.DataFrame(
        {g: [model.new_bool_var("") for _ in pupils.index] for g in groups}, pupils.index
    )
    links = pd.read_csv(folder / "links.csv").query(
        "source in @pupils.index and target in @pupils.index"
    )
    for _, seats in seat.iterrows():
        model.add_exactly_one(seats)
    for pupil, group in pd.read_csv(folder / "pins.csv").to_numpy():
        model.add(seat[group][pupil] == 1)
    silent = links[links["target"].isin(pupils.index[pupils["answered"] == 0])]
    for _, there in seat.items():
        model.add_linear_constraint(sum(there), 28, 30)
        for one, other in study["together"]:
            model.add(there[one] == there[other])
        for one, other in study["apart"]:
            model.add(there[one] + there[other] <= 1)
        for _, alike in there.groupby(pupils["Behaviour"]):
            model.add_linear_constraint(sum(alike), len(alike) // 3, -(-len(alike) // 3))
        for pupil, friends in [
            *links.groupby("source")["target"],
            *silent.groupby("target")["source"],
        ]:
            model.add(sum(there[friends]) >= there[pupil])
    model.minimize(sum(1 - seat[group][k] for k, group in pupils["new_group"].dropna().items()))
    solver = cp_model.CpSolver()
    assert solver.solve(model) == cp_model.OPTIMAL
    return solver.objective_value


def test_after_publication_the_moves_are_fewest_and_listed(cli):
    folder = CASES / "moves-not-counted"
    result = cli("lists", folder, "--out", "out")
    moves = pd.read_csv("out/moves.csv")
    assert list(moves) == ["id", "from", "to", "reason"]
    study = tomllib.loads((folder / "study.toml").read_text())["plan"]
    assert len(moves) == fewest_moves(folder, study) > 0
    before, after = (
        pd.read_csv(k).set_index("id")["new_group"]
        for k in (folder / "published.csv", "out/plan.csv")
    )
    assert set(moves["id"]) == set(
        before.dropna().index[before.dropna() != after[before.dropna().index]]
    )
    assert f"Pupils who change class: {len(moves)}." in result.stdout
    assert all(reason in result.stdout for reason in moves["reason"])


@pytest.mark.long
def test_the_year_groups_lists_part_nobody_and_can_be_played_as_a_policy(cli):
    an.import_form(YEAR_GROUP / "synthetic-list.csv", YEAR_GROUP / "synthetic-answers.csv", out="y")
    made = an.lists_study("y", "out")
    links, classes = pd.read_csv("y/links.csv"), made.table.set_index("id")["new_group"]
    links["kept"] = links["source"].map(classes) == links["target"].map(classes)
    returned = links.merge(links, left_on=["source", "target"], right_on=["target", "source"])
    assert returned.groupby("source_x")["kept_x"].any().all()
    assert links["kept"].sum() >= 220
    study = an.load_study("y")
    start = an.Scenario(study.data.at_waves(-1), study.game, pd.DataFrame([{}]))
    played = an.Assign(table="out/plan.csv").apply(start, np.random.default_rng(0)).data
    assert played.agents.set_index("id")[study.game.setting].to_dict() == classes.to_dict()


def test_a_list_without_answers_is_enough(cli):
    result = cli("import", CASES / "balance-one-two-three/list.csv", "--out", "s")
    assert "abm-network lists s" in result.stdout
    assert cli("lists", "s", "--out", "out").exit_code == 0
    assert pd.read_csv("out/plan_rules.csv")["kept"].eq("yes").all()
