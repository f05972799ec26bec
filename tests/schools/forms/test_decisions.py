"""What a school decides lasts, whatever happens to its files. Every name here is invented."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import abm_network as an
from abm_network.cli import main
from abm_network.schools.plan_study import planner_for

CASES = Path(__file__).with_name("cases")


@pytest.fixture
def case(tmp_path, monkeypatch):
    def enter(name):
        shutil.copytree(CASES / name, tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)

    return enter


def run(pupils="list.csv", answers="answers.csv", **flags):
    return an.import_form(pupils, answers, "y", **flags)


def table(name):
    return pd.read_csv(name, dtype=str, keep_default_na=False)


def substitute(name, pattern, replacement, target=None):
    text = Path(name).read_text("utf-8-sig")
    changed = re.sub(pattern, replacement, text, flags=re.MULTILINE)
    assert changed != text
    Path(target or name).write_text(changed, "utf-8")


def append(name, line):
    with open(name, "a", encoding="utf-8") as file:
        file.write(line + "\n")


def contents():
    return {path: path.read_bytes() for path in Path("y").rglob("*") if path.is_file()}


def tables():
    return [table(f"y/{name}.csv").to_dict() for name in ("pupils", "links", "matches")]


def test_classes_that_became_dates_stay_and_one_that_was_typed_is_an_edit(case):
    case("classes-become-dates")
    run()
    before = table("y/pupils.csv")["Class"]
    substitute("y/pupils.csv", r"^(p001,.*),5-1,", r"\1,5-2,")
    substitute("y/pupils.csv", r",5-([12]),", r",0\1-May,")
    run()
    assert list(table("y/pupils.csv")["Class"]) == ["5-2", *before[1:]]


@pytest.mark.parametrize("name", ["matches", "pupils", "links"])
def test_ids_that_lost_their_zeros_are_no_edit(case, name):
    case("ids-lose-zeros")
    run()
    before = tables()
    substitute(f"y/{name}.csv", r"\b000(\d{3})\b", r"\1")
    run()
    assert tables() == before


def test_a_corrected_spelling_keeps_the_id_and_the_edits(case):
    case("corrected-spelling-loses-edits")
    run()
    substitute("y/pupils.csv", r"^p005,.*\n", "")
    substitute("y/pupils.csv", r"^(p001,.*),A,", r"\1,B,")
    append("y/apart.csv", "p001,p010")
    substitute("list.csv", "Stanfield", "Stansfield")
    substitute("list.csv", "Elderwick", "Elderwicke")
    assert "the same pupil: Juniper Stanfield and Juniper Stansfield" in str(run())
    pupils = table("y/pupils.csv").set_index("id")
    assert list(pupils.loc["p001", ["name", "Class"]]) == ["Juniper Stansfield", "B"]
    assert len(pupils) == 11 and "p005" not in pupils.index
    assert ["p001", "p010"] in table("y/apart.csv").to_numpy().tolist()


def test_a_new_name_under_the_schools_own_number_is_the_same_pupil(case):
    case("home-room")
    run("list.txt")
    substitute("list.txt", "Brightwell", "Quill")
    run("list.txt")
    assert table("y/pupils.csv").iloc[0, :2].tolist() == ["p001", "Ada Quill"]


def test_the_wrong_files_stop_it_and_change_nothing(case):
    case("swapped-files-lose-edits")
    run()
    substitute("y/pupils.csv", r"^(p001,.*),A,", r"\1,B,")
    before, other = contents(), CASES / "home-room"
    with pytest.raises(an.InputError, match="Give the list of pupils first"):
        run("answers.csv", "list.csv")
    with pytest.raises(an.InputError, match="another year group"):
        run(other / "list.txt", other / "answers.csv")
    assert contents() == before


def test_edits_follow_headings_that_are_reworded(case):
    case("ids-lose-zeros")
    run()
    substitute("y/pupils.csv", r"^(000101,.*),Oak,", r"\1,Elm,")
    substitute("y/matches.csv", ",check,", ",sure,")
    substitute("list.csv", "Class", "Form")
    substitute("answers.csv", "Friend 1", "Best friend")
    assert run().matches.set_index("typed")["candidates"]["Bruno"] == "settled by the school"
    assert table("y/pupils.csv")["Form"][0] == "Elm"


def test_it_stops_before_it_drops_a_decision_and_keeps_a_copy_when_forced(case):
    case("swapped-files-lose-edits")
    run()
    substitute("y/pupils.csv", r"^(p001,.*),A,", r"\1,B,")
    edited = Path("y/pupils.csv").read_bytes()
    substitute("list.csv", r"^.*Juniper.*\n", "")
    with pytest.raises(an.InputError, match=r"the Class of Juniper Stanfield \(B\).*--force"):
        run()
    assert "No longer on the list: Juniper Stanfield." in str(run(force=True))
    assert Path("y/earlier/001/pupils.csv").read_bytes() == edited
    assert Path("y/given/list-1.csv").read_bytes() == Path("list.csv").read_bytes()


def test_a_later_survey_stops_it_or_becomes_wave_two(case):
    case("second-survey-overwrites")
    run(answers="form.csv")
    with pytest.raises(an.InputError, match="another survey. To keep both, add --wave 2"):  # noqa: RUF043
        run(answers="november.csv")
    with pytest.raises(an.InputError, match="the answers of wave 1"):
        run(answers="form.csv", wave=2)
    later = table("list.csv")[::-1]
    later.loc[later["Forename"] == "Leo", "Class"] = "Ash"
    later.rename(columns={"Class": "Form"}).to_csv("later.csv", index=False)
    for _ in range(2):
        run("later.csv", "november.csv", wave=2)
        run(answers="form.csv")
    study = an.load_study("y").check()
    assert (study.survey.links > 0).sum(axis=1).tolist() == [18, 4]
    assert study.survey.present.shape == (2, 12) and study.survey.present.all()
    assert study.estimator.method == "moments"
    assert len(planner_for(study).school.labels) == 12


def test_a_list_alone_makes_a_folder_and_later_renews_it(case):
    case("ids-lose-zeros")
    assert "no answers yet" in str(run(answers=None))
    assert len(an.load_study("y").survey.agents) == len(table("list.csv"))
    run()
    links = table("y/links.csv")
    append("list.csv", "000199,Zed,Zane,Oak")
    assert "New on the list: Zed Zane." in str(run(answers=None))
    assert len(links) and table("y/links.csv").equals(links)


@pytest.mark.parametrize("answered", ["0", ""])
def test_a_row_with_no_class_is_a_newcomer_at_once_and_after_an_import(case, answered):
    case("joiner-without-class")
    run(answers="form.csv")
    append("y/pupils.csv", f"p100,Nia Tolland,Tolland,Nia,,F,Low,{answered}")
    for _ in range(2):
        school = planner_for(an.load_study("y").check()).school
        assert school.labels[school.pool.places < 0].tolist() == ["Nia Tolland"]
        run(answers="form.csv")


def holding_open(patch, name):
    """As on Windows, where a file that a spreadsheet has open cannot be replaced."""
    replace = os.replace

    def refusing(source, target, **more):
        if Path(target).absolute() == Path("y", name).absolute():
            raise PermissionError(13, "Access is denied")
        return replace(source, target, **more)

    patch.setattr(os, "replace", refusing)


@pytest.mark.parametrize("name", ["matches.csv", "pupils.csv", "school-decisions.json"])
def test_a_file_that_is_open_leaves_the_whole_folder_as_it_was(case, monkeypatch, name):
    case("open-in-excel")
    run()
    substitute("y/matches.csv", "\n", "\r\n")
    before = contents()
    with monkeypatch.context() as patch, pytest.raises(an.InputError, match=f"{name}.*close it"):
        holding_open(patch, name)
        run("list-later.csv")
    assert contents() == before
    run("list-later.csv")
    assert list(table("y/pupils.csv")["name"]).count("Mona Nash") == 1


def test_a_stopped_import_advises_no_option_that_it_lacks(monkeypatch):
    def stopped(**choices):
        raise KeyboardInterrupt

    monkeypatch.setattr("abm_network.schools.forms.importing.import_form", stopped)
    assert CliRunner().invoke(main, ["import", "list.csv"]).output == "Stopped.\n"


def test_the_next_command_is_quoted_for_cmd(monkeypatch):
    monkeypatch.setattr("abm_network.cli.sys", type("Windows", (), {"platform": "win32"}))
    typed = list(map(an.cli._as_typed, [r"out\form", r"Year 5\a&b"]))
    assert typed == [r"out\form", r'"Year 5\a&b"']


class School:
    """Does what a school might, and remembers by id what it has decided."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.cells, self.removed, self.apart, self.settled = {}, set(), set(), {}
        self.joiners = iter(["Mona Nash", "Olaf Pike", "Rita Shaw", "Tess Unwin"] * 9)

    def pick(self, items):
        return list(items)[self.rng.integers(len(items))]

    def change(self, name, how):
        rows = table(name)
        changed = how(rows)
        (rows if changed is None else changed).to_csv(name, index=False)

    def listed_ids(self):
        return [f"{int(text):06}" for text in table("y/pupils.csv")["id"]]

    def move_a_pupil(self):
        place = self.pick(range(len(ids := self.listed_ids())))
        self.cells[ids[place]] = level = self.pick(["5-1", "5-2"])
        self.change(
            "y/pupils.csv",
            lambda rows: rows.assign(Class=rows["Class"].mask(rows.index == place, level)),
        )

    def take_one_out(self):
        if len(ids := self.listed_ids()) > 8:
            self.removed.add(ids[place := self.pick(range(len(ids)))])
            self.change("y/pupils.csv", lambda rows: rows.drop(index=place))

    def keep_two_apart(self):
        self.apart.add(pair := tuple(self.rng.choice(self.listed_ids(), 2, replace=False)))
        append("y/apart.csv", ",".join(pair))

    def settle_a_name(self):
        rows = table("y/matches.csv")
        place, pupil = self.pick(rows.index[rows["typed by"] != ""]), self.pick(self.listed_ids())
        if rows["id"][place].lstrip("0") != pupil.lstrip("0"):
            self.settled[rows["row"][place], rows["column"][place]] = pupil
            rows.loc[place, ["id", "name"]] = pupil, ""
            rows.to_csv("y/matches.csv", index=False)

    def save_in_a_spreadsheet(self):
        path = Path("y", self.pick(["pupils.csv", "links.csv", "apart.csv", "matches.csv"]))
        text = re.sub(r"\b000(\d{3})\b", r"\1", path.read_text("utf-8-sig"))
        path.write_text(re.sub(r",5-([12]),", r",0\1-May,", text), "cp1252", newline="\r\n")

    def correct_a_spelling(self):
        rows = table("list.csv")
        rows.loc[self.pick(rows.index), "Surname"] += "e"
        rows.sample(frac=1, random_state=self.rng).to_csv("list.csv", index=False)

    def gain_a_pupil(self):
        number = 200 + int(self.rng.integers(700))
        append("list.csv", f"000{number},{next(self.joiners).replace(' ', ',')},5-1")

    def lose_a_pupil(self):
        """The import must stop just if that drops a decision."""
        run()
        rows = table("list.csv")
        gone = rows["ID"][place := self.pick(rows.index)]
        rows.drop(index=place).to_csv("shorter.csv", index=False)
        is_moved = self.cells.get(gone, rows["Class"][place]) != rows["Class"][place]
        is_apart = any(gone in pair for pair in self.apart)
        if gone in self.settled.values() or ((is_moved or is_apart) and gone not in self.removed):
            before = contents()
            with pytest.raises(an.InputError, match="no place for"):
                run("shorter.csv")
            assert contents() == before
        else:
            run("shorter.csv")

    def fail_to_write(self):
        before = contents()
        with pytest.MonkeyPatch.context() as patch:
            holding_open(patch, self.pick(["links.csv", "pupils.csv", "school-decisions.json"]))
            try:
                run()
            except an.InputError as error:
                assert "close it" in str(error) and contents() == before

    def import_again(self):
        matches = run().matches.astype(str).set_index(["row", "column"])["id"]
        pupils = table("y/pupils.csv").set_index("id")["Class"]
        expected = dict(table("list.csv")[["ID", "Class"]].to_numpy()) | self.cells
        assert dict(pupils) == {k: v for k, v in expected.items() if k not in self.removed}
        apart = set(map(tuple, table("y/apart.csv").to_numpy()))
        assert apart == {pair for pair in self.apart if not self.removed & set(pair)}
        assert {place: matches[place] for place in self.settled} == self.settled


@pytest.mark.parametrize("seed", range(6))
def test_no_decision_is_lost_without_a_stop(case, seed):
    case("ids-lose-zeros")
    for name in ("list.csv", "answers.csv"):
        classes = dict(
            zip(
                sorted(set(table(name).filter(regex="lass").iloc[:, 0])),
                ["5-1", "5-2"],
                strict=True,
            )
        )
        table(name).replace(classes).to_csv(name, index=False)
    run()
    school = School(seed)
    deeds = [school.move_a_pupil, school.take_one_out, school.keep_two_apart, school.settle_a_name]
    deeds += [school.save_in_a_spreadsheet, school.correct_a_spelling, school.gain_a_pupil]
    deeds += [school.lose_a_pupil, school.fail_to_write, school.import_again]
    for _ in range(30):
        school.pick(deeds)()
    school.import_again()
