"""Forms as survey tools export them. Each folder under cases/ is synthetic."""

from pathlib import Path

import pandas as pd
import pytest
from helpers import notices_of

import abm_network as an

CASES = Path(__file__).with_name("cases")


@pytest.fixture
def imported(tmp_path):
    def run(case, answers="answers.csv", **flags):
        (pupils,) = (CASES / case).glob("list.*")
        if isinstance(answers, pd.DataFrame):
            answers.to_csv(answers := tmp_path / "answers.csv", index=False)
        return an.import_form(pupils, CASES / case / answers, tmp_path / "study", **flags)

    return run


def table(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def by_name(found):
    names = table(found.folder / "pupils.csv").set_index("id")["name"]
    return {(names[i], names[j]) for i, j in table(found.folder / "links.csv").to_numpy()}


def right_links(case):
    return set(map(tuple, table(CASES / case / "right-links.csv").to_numpy()))


def study_text(found):
    return (found.folder / "study.toml").read_text("utf-8")


@pytest.mark.parametrize(
    ("case", "answers"),
    [
        ("choice-suffix", "answers.csv"),
        ("commas-taken-for-spaces", "answers.csv"),
        ("display-order", "answers.csv"),
        ("home-room", "answers.csv"),
        ("roster-ticks", "answers.csv"),
        ("roster-ticks", "answers-redcap.csv"),
        ("section-per-class", "answers.csv"),
        ("section-per-class", "answers-name-in-section.csv"),
        ("sparse-preferred-names", "answers.csv"),
        ("two-header-rows", "answers.csv"),
        ("two-header-rows", "answers-ticks.csv"),
        ("unfinished-replaces-finished", "answers.csv"),
    ],
)
def test_an_export_gives_the_right_links_limit_and_classes(imported, case, answers):
    found = imported(case, answers)
    assert by_name(found) == right_links(case)
    assert set(found.matches["status"]) == {"sure"}
    study = an.load_study(found.folder)
    assert study.survey.nomination_limit == 3
    assert study.survey.agents[study.game.setting].nunique() == 2
    assert not (study.survey.links < 0).any()
    assert study_text(found).count("{ balance") == 1


def as_list(heading, chosen, other=""):
    """The right links, with a column for each pupil. `chosen` is given each choice's rank."""
    links = table(CASES / "roster-ticks/right-links.csv")
    names = table(CASES / "roster-ticks/answers.csv")["Your name"]
    rows = []
    for name in names:
        friends = list(links["target"][links["source"] == name])
        cells = [chosen(friends.index(j) + 1) if j in friends else other for j in names]
        rows.append([name, *cells])
    return pd.DataFrame(rows, columns=["Your name", *map(heading.format, names)])


@pytest.mark.parametrize(
    "answers",
    [
        as_list("Who are your friends?/{}", lambda rank: "1", "0"),
        as_list("Rank your friends - {}", str),
        as_list("Wer sind deine Freunde? [{}]", lambda rank: "Ja", "Nein"),
        as_list("Friends ({})", lambda rank: "x"),
    ],
)
def test_other_ticks_and_ranks_give_the_same_links(imported, answers):
    assert by_name(imported("roster-ticks", answers)) == right_links("roster-ticks")


def test_the_order_of_the_questions_does_not_matter(imported):
    answers = table(CASES / "roster-ticks/answers.csv").iloc[:, ::-1]
    assert by_name(imported("roster-ticks", answers)) == right_links("roster-ticks")


def test_ratings_are_not_read_until_it_is_said_which_count(imported):
    answers = as_list("Friends [{}]", lambda rank: "Best" if rank == 1 else "Good", "Hardly")
    with pytest.raises(an.InputError, match=r"'Best', 'Good'.* 'Hardly'. Give --tick"):
        imported("roster-ticks", answers)
    found = imported("roster-ticks", answers, ticks=["best", "good"])
    assert by_name(found) == right_links("roster-ticks")


@pytest.mark.parametrize(
    "headings",
    [
        ["Bully 1", "Bully 2", "Bully 3"],
        ["Who picks on you? - Choice 1", "Who picks on you? - Choice 2", "Who is funny?"],
        ["Who are your friends?", "Who has the most friends?", "Who is tallest?"],
        ["Who is not your friend?", "Who is unkind to your friends?", "Who is funny?"],
    ],
)
def test_it_asks_where_the_question_about_friends_is_not_certain(imported, headings):
    answers = table(CASES / "home-room/answers.csv")
    with pytest.raises(an.InputError, match="not clear which columns"):
        imported("home-room", answers.set_axis([*answers.columns[:2], *headings], axis=1))


@pytest.mark.parametrize(
    "headings",
    [
        ["Best friend", "Second friend", "Another friend (optional)"],
        ["First choice", "Second choice", "Third choice"],
        ["Friend 1. Do not write your own name.", "Friend 2", "Friend 3"],
    ],
)
def test_the_places_of_one_question_may_be_worded_differently(imported, headings):
    answers = table(CASES / "home-room/answers.csv")
    found = imported("home-room", answers.set_axis([*answers.columns[:2], *headings], axis=1))
    assert by_name(found) == right_links("home-room")


@pytest.mark.parametrize("language", ["en", "es", "ja"])
@pytest.mark.parametrize("step", [1, -1])
def test_an_afternoon_answer_replaces_that_of_the_morning(imported, language, step):
    answers = table(CASES / f"afternoon-stamps/answers-{language}.csv")[::step]
    links = table(imported("afternoon-stamps", answers).folder / "links.csv")
    assert list(links["target"][links["source"] == "p001"]) == ["p007", "p008"]


def test_stamps_in_unknown_words_keep_the_order_of_the_rows(imported):
    answers = table(CASES / "afternoon-stamps/answers-en.csv")
    answers["Timestamp"] = answers["Timestamp"].str.replace("AM", "ap.").str.replace("PM", "ip.")
    links = table(imported("afternoon-stamps", answers).folder / "links.csv")
    assert list(links["target"][links["source"] == "p001"]) == ["p007", "p008"]


def test_a_title_may_stand_above_two_header_rows_but_no_column_inside_a_question(
    imported, tmp_path
):
    rows = pd.read_csv(CASES / "two-header-rows/answers-ticks.csv", header=None, dtype=str)
    (file := tmp_path / "titled.csv").write_text(
        "Year 5\n" + rows.to_csv(index=False, header=False)
    )
    assert by_name(imported("two-header-rows", file)) == right_links("two-header-rows")
    rows.insert(20, "extra", ["Remarks", *"x" * (len(rows) - 1)])
    rows.to_csv(file, index=False, header=False)
    with pytest.raises(an.InputError, match="for the others under 'Remarks'"):
        imported("two-header-rows", file)


def test_a_status_of_zero_in_every_row_marks_no_answer_as_unfinished(imported):
    case = "unfinished-replaces-finished"
    answers = pd.read_csv(CASES / case / "answers.csv", skiprows=[0, 2]).assign(Status=0)
    assert by_name(imported(case, answers)) == right_links(case)


def test_a_paragraph_is_read(imported):
    assert sum(i == "Ada Ashby" for i, _ in by_name(imported("paragraph-answer"))) == 4


def test_a_class_may_be_called_na(imported):
    survey = an.load_study(imported("class-called-NA").folder).survey
    assert set(survey.agents["Class"]) == {"class NA", "NB"}


def test_columns_headed_as_names_are_names_however_often_they_repeat(imported):
    found = imported("common-surnames")
    assert set(found.matches["status"]) == {"sure"}
    assert "Surname" not in study_text(found)


def test_a_child_with_another_surname_is_nobody_and_is_only_offered(imported):
    matches = imported("friend-going-elsewhere", "form.csv").matches.set_index("typed")
    assert list(matches["id"][["Phoebe Nuttall", "Sophia Pickering"]]) == ["", ""]
    assert "Phoebe Farncombe" in matches["candidates"]["Phoebe Nuttall"]
    assert matches["name"]["Felix Grsby"] == "Felix Gorsby"


def test_notes_are_not_balanced(imported):
    assert "Notes" not in study_text(imported("notes-balanced", "form.csv"))


def test_no_notice_asks_to_remove_a_term_of_the_structure(imported):
    study = an.load_study(imported("remove-builtin-term").folder)
    assert "Remove it" not in notices_of(study.check)


def test_an_error_advises_no_key_of_a_study_file(tmp_path):
    (tmp_path / "answers.csv").write_text('Your name,Friend\nAda,"Bruno\nBruno,Ada\nCleo,Ada\n')
    with pytest.raises(an.InputError, match=r"Close or remove the quotation mark\.$"):
        an.import_form(CASES / "ids-lose-zeros/list.csv", tmp_path / "answers.csv", tmp_path / "s")
