"""From a list and a form to a study. Every name here is invented."""

import csv
import runpy
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import abm_network as an
from abm_network.cli import main
from abm_network.schools.plan_study import planner_for

ROOT = Path(__file__).parents[3]
LIST = pd.DataFrame(
    {
        "Surname": [
            "Ames",
            "Birch",
            "Cobb",
            "Dunn",
            "Eyre",
            "Frey",
            "Gall",
            "Hurd",
            "Imre",
            "Joss",
        ],
        "Forename": [
            "Milo",
            "Milo",
            "Petra",
            "Quentin",
            "Rowan",
            "Tariq",
            "Ursula",
            "Vikram",
            "Wanda",
            "Xavier",
        ],
        "Class": [*["2 Fox"] * 5, *["2 Owl"] * 5],
        "Gender": list("MMFMFMFMFM"),
        "SEN": ["", "", "K", "", "", "", "E", "", "", ""],
    }
)
AVOID = "Anyone you would rather not be with?"
ANSWERS = pd.DataFrame(
    [
        ["01/06/2026 09:00:00", "Petra", "2 Fox", "Wanda", "", ""],
        ["01/06/2026 09:01:00", "milo a", "2 Fox", "Milo", "quentin", "no"],
        ["01/06/2026 09:02:00", "Quentin", "2 Fox", "Milo", "Tariq", "Rowan"],
        ["01/06/2026 09:03:00", "Rowan", "2 Fox", "idk", "", ""],
        ["01/06/2026 09:04:00", "Tariq", "2 Owl", "Vikram", "Quentn", ""],
        ["01/06/2026 09:05:00", "Ursula", "2 Owl", "Wanda", "Bartholomew", ""],
        ["01/06/2026 09:06:00", "Vikram", "2 Owl", "Tariq", "Xavier", "nobody"],
        ["01/06/2026 09:07:00", "Wanda", "2 Owl", "Ursula", "Petra", ""],
        ["02/06/2026 08:00:00", "Petra Cobb", "2 Fox", "Rowan", "Ursula", ""],
    ],
    columns=["Timestamp", "What is your name?", "Your class", "Friend 1", "Friend 2", AVOID],
)
LINKS = {
    (1, 2),
    (1, 4),
    (4, 1),
    (4, 6),
    (6, 8),
    (6, 4),
    (7, 9),
    (8, 6),
    (8, 10),
    (9, 7),
    (9, 3),
    (3, 5),
    (3, 7),
}


@pytest.fixture
def run(tmp_path):
    def imported(pupils=LIST, answers=ANSWERS, suffix=".csv", **flags):
        files = [tmp_path / f"{name}{suffix}" for name in ("list", "answers")]
        for table, file in zip((pupils, answers), files, strict=True):
            (table.to_csv if suffix == ".csv" else table.to_excel)(file, index=False)
        return an.import_form(*files, tmp_path / "study", **flags)

    return imported


def read(found, name):
    return pd.read_csv(found.folder / name, dtype=str, keep_default_na=False)


def pairs(found, name="links.csv"):
    return {(int(i[1:]), int(j[1:])) for i, j in read(found, name).to_numpy()}


def edit(found, name, change, **how):
    table = read(found, name)
    changed = change(table)
    (table if changed is None else changed).to_csv(found.folder / name, index=False, **how)


def settle(found, typed, row, **cells):
    def change(table):
        table.loc[(table["typed"] == typed) & (table["row"] == str(row)), list(cells)] = list(
            cells.values()
        )

    edit(found, "matches.csv", change, sep=";", encoding="cp1252")  # as a spreadsheet may save it


def test_what_it_writes(run):
    found = run()
    assert pairs(found) == LINKS
    assert pairs(found, "apart.csv") == {(4, 5)}
    pupils = read(found, "pupils.csv")
    assert list(pupils) == ["id", "name", *LIST, "answered"]
    assert pupils.iloc[0, :2].tolist() == ["p001", "Milo Ames"]
    assert "".join(pupils["answered"]) == "1011111110"
    assert pupils["SEN"].value_counts().to_dict() == {"no": 8, "K": 1, "E": 1}
    matches = read(found, "matches.csv")
    assert list(matches)[:6] == ["row", "column", "typed", "id", "name", "status"]
    assert matches.iloc[:2, [0, 1, 2, 5]].to_numpy().tolist() == [
        ["4", "Friend 1", "Milo", "check"],
        ["7", "Friend 2", "Bartholomew", "unknown"],
    ]
    assert matches["candidates"][0] == "p001: Milo Ames (2 Fox); p002: Milo Birch (2 Fox)"
    assert set(matches["status"][2:]) == {"sure"}
    with pytest.warns(an.Notice, match="2 matches between typed names and pupils are still open"):
        study = an.load_study(found.folder)
        _ = planner_for(study)
    assert (study.survey.nomination_limit, study.game.setting) == (2, "Class")
    assert (study.survey.matrix()[[1, 4]].sum(axis=1) == [-9, 0]).all()  # no answer, and no friend


def one_cell(joint, heading="Name up to two friends"):
    friends = ANSWERS[["Friend 1", "Friend 2"]].agg(
        lambda row: joint.join(filter(None, row)), axis=1
    )
    return ANSWERS.drop(columns=["Friend 1", "Friend 2"]).assign(**{heading: friends})


MICROSOFT = one_cell(";").rename(columns={"Timestamp": "Start time"})
MICROSOFT.insert(0, "ID", range(1, 10))
MICROSOFT.insert(2, "Email", "anonymous")
MICROSOFT.insert(3, "Name", "")
GERMAN = ["Zeitstempel", "Wie heißt du?", "Klasse", "Wunsch 1", "Wunsch 2", "Mit wem lieber nicht?"]
WHOLE_NAMES = LIST.assign(Surname=LIST["Surname"] + ", " + LIST["Forename"]).drop(
    columns="Forename"
)


@pytest.mark.parametrize(
    ("pupils", "answers", "suffix"),
    [
        (LIST, one_cell(", "), ".csv"),
        (LIST, one_cell("\n"), ".csv"),
        (LIST, one_cell("\n"), ".xlsx"),
        (LIST, MICROSOFT, ".xlsx"),
        (LIST, ANSWERS[::-1], ".csv"),
        (LIST, ANSWERS.set_axis([*ANSWERS.columns[:3], "Friend", "Friend", AVOID], axis=1), ".csv"),
        (
            LIST.set_axis(["Name", "Vorname", "Klasse", "Geschlecht", "Bedarf"], axis=1),
            ANSWERS.set_axis(GERMAN, axis=1),
            ".csv",
        ),
        (WHOLE_NAMES.rename(columns={"Surname": "Name", "Class": "Group"}), ANSWERS, ".xlsx"),
    ],
)
def test_other_layouts_give_the_same_study(run, pupils, answers, suffix):
    found = run(pupils, answers, suffix)
    assert (pairs(found), pairs(found, "apart.csv")) == (LINKS, {(4, 5)})
    assert read(found, "pupils.csv")["name"][2] == "Petra Cobb"
    assert set(found.matches["row"]) == set(range(2, 11))
    study = an.load_study(found.folder)
    assert study.survey.nomination_limit == 2
    assert study.survey.agents[study.game.setting].tolist() == LIST["Class"].tolist()


def test_in_an_unknown_language_it_goes_by_content_and_asks_where_that_cannot_tell(run):
    pupils = LIST.set_axis(["Perekonnanimi", "Eesnimi", "Rühm", "Sugu", "Tugi"], axis=1)
    answers = ANSWERS.set_axis(
        ["Aeg", "Sinu nimi", "Sinu rühm", "Sõber 1", "Sõber 2", "Kellega mitte"], axis=1
    )
    found = run(pupils, answers)
    assert (pairs(found), pairs(found, "apart.csv")) == (LINKS, set())
    assert "Names under 'Kellega mitte' were not used" in str(found)
    assert pairs(run(pupils, answers, apart=["mitte"]), "apart.csv") == {(4, 5)}
    answers.columns = answers.columns.str.replace("Sõber", "Laguna")
    with pytest.raises(an.InputError, match="not clear which columns of the form hold the friends"):
        run(pupils, answers)
    assert pairs(run(pupils, answers, friends=["Laguna 1", "Laguna 2"])) == LINKS


@pytest.mark.parametrize(
    "cells",
    [
        {"id": "p002"},
        {"name": "milo birch"},
        {"id": "p002", "name": "Milo Birch", "status": "Sure"},
    ],
)
def test_a_settled_match_lasts_through_later_imports_and_changed_files(run, cells):
    found = run()
    settle(found, "Milo", 4, **cells)
    found = run()
    settle(found, "Bartholomew", 7, status="sure")
    newcomer = pd.DataFrame([["Aaby", "Yuki", "2 Fox", "F", ""]], columns=LIST.columns)
    for _ in range(2):
        found = run(pd.concat([newcomer, LIST]), ANSWERS[::-1])
    assert pairs(found) == LINKS - {(4, 1)} | {(4, 2)}
    assert set(found.matches["status"]) == {"sure"}
    assert read(found, "pupils.csv")["id"][:2].tolist() == ["p011", "p001"]
    assert planner_for(an.load_study(found.folder)).lister.caveats == ()


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"id": "p099"}, "no pupil has the id"),
        ({"id": "p002", "name": "Petra Cobb"}, "is not that of Petra Cobb"),
        ({"status": "ok"}, "Write sure"),
        ({"typed": "Milo B"}, "change only id, name and status"),
    ],
)
def test_an_edit_that_cannot_be_read_stops_the_import_and_stays(run, cells, message):
    found = run()
    typed = cells.pop("typed", None)
    settle(found, "Milo", 4, **cells) if cells else edit(
        found, "matches.csv", lambda table: table.replace({"Milo": typed})
    )
    before = (found.folder / "matches.csv").read_bytes()
    with pytest.raises(an.InputError, match=f"matches.csv, row 2: .*{message}"):
        run()
    assert (found.folder / "matches.csv").read_bytes() == before


def test_edits_to_the_other_files_last_too(run):
    found = run()
    edit(
        found, "pupils.csv", lambda table: table.assign(twin="no").replace({"SEN": {"K": "E"}})[:-1]
    )
    edit(found, "apart.csv", lambda table: table.assign(target="p003"))
    study = found.folder / "study.toml"
    study.write_text(text := study.read_text().replace("# size = [26, 30]", "size = [4, 5]"))
    for _ in range(2):
        found = run(LIST.assign(Gender=list("MMFMFMMMFM")))
    pupils = read(found, "pupils.csv")
    assert (len(pupils), pupils["SEN"][2], pupils["twin"][0], pupils["Gender"][6]) == (
        9,
        "E",
        "no",
        "M",
    )
    assert (pairs(found), pairs(found, "apart.csv")) == (LINKS - {(8, 10)}, {(4, 3)})
    assert study.read_text() == text


def test_a_pupil_without_a_class_is_placed_as_a_newcomer(run):
    newcomer = pd.DataFrame([["Aaby", "Yuki", "", "F", ""]], columns=LIST.columns)
    school = planner_for(an.load_study(run(pd.concat([LIST, newcomer])).folder).check()).school
    assert school.names == ["2 Fox", "2 Owl"]
    assert school.labels[school.pool.places < 0].tolist() == ["Yuki Aaby"]


def test_it_replaces_no_file_that_it_did_not_make(run, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/links.csv").write_text("mine")
    with pytest.raises(an.InputError, match=r"links\.csv that no import made"):
        run()


def test_a_blank_flag_is_no_and_imputing_is_not_advised():
    agents = LIST.assign(id=range(10))
    data = an.read_data(agents=agents)
    with pytest.raises(an.InputError, match="If a blank means no") as error:
        data.covariate("SEN")
    assert "impute" not in str(error.value)
    assert list(data.complete(["SEN"], rule="impute").covariate("SEN")).count("no") == 8


@pytest.mark.long
def test_two_commands_take_the_bundled_pair_to_class_lists(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in (
        "examples year-group mine",
        "import mine/synthetic-list.csv mine/synthetic-answers.csv --out year5",
        "plan year5 --out classes --set plan.budget=1000 --set plan.replicates=100",
    ):
        done = CliRunner().invoke(main, command.split())
        assert done.exit_code == 0, done.output
    meant = runpy.run_path(str(ROOT / "estimation/form.py"))["made"]()[2]
    with open("year5/matches.csv", encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["typed by"]]
    found = pd.DataFrame(rows).assign(
        right=[row["id"] == f"p{meant[int(row['row']), row['column']] + 1:03}" for row in rows]
    )
    assert len(found) == len(meant)
    assert (found["status"] == "sure").mean() >= 0.75
    assert found.query("status == 'sure'")["right"].mean() >= 0.99
    assert found["right"].mean() >= 0.93
    links, pupils = pd.read_csv("year5/links.csv"), pd.read_csv("year5/pupils.csv", index_col="id")
    kept = [
        links[links["source"].map(classes) == links["target"].map(classes)]
        for classes in (
            pupils["Class"],
            pd.read_csv("classes/plan.csv", index_col="id")["new_group"],
        )
    ]
    assert set(kept[1]["source"]) == set(links["source"])
    assert kept[1]["target"].nunique() >= kept[0]["target"].nunique()
    report = Path("classes/report.html").read_text()
    assert "Synthetic data" in report
    assert not any(surname in report for surname in pupils["Surname"])
