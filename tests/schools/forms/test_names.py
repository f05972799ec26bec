"""Typed names, in several scripts. Every name here is invented."""

import pandas as pd
import pytest

from abm_network.schools.forms.matching import Match, Matching
from abm_network.schools.forms.names import Directory
from abm_network.schools.forms.questions import Questions

PUPILS = """Samuel,Ferris,3A Samantha,Greer,3B Zoë,Hale,3A Zoe,Innes,3B Christopher,Jay,3A
Robert,Kemp-Long,3A Anna,Bell,3A Anna,Brook,3B Hannah,O'Dowd,3B Łukasz,Żak,3A Jürgen,Groß,3B
Daniel,Voss,3A Sophia,West,3B Михаил,Орлов,3A Ёлка,Смирнова,3B 小明,王,3A 晓明,李,3B
Γιώργος,Παππάς,3A فاطمة,حسن,3B अनन्या,शर्मा,3A 민준,김,3B Na,Chen,3A
Mary_Jane,Tull,3B Thomas,Anna,3B"""
ROWS = [row.replace("_", " ").split(",") for row in PUPILS.split()]
FORENAMES, SURNAMES, CLASSES = map(list, zip(*ROWS, strict=True))
DIRECTORY = Directory(FORENAMES, SURNAMES, [""] * len(ROWS), CLASSES)


def matched(text):
    found = []
    for mention in DIRECTORY.mentions(text):
        match = Match(2, "friend", "friend", ("", 0, "", ""), mention)
        match.judge(mention.scores)
        found.append((match.status, [SURNAMES[k] for k in match.candidates or [match.pupil]]))
    return found


@pytest.mark.parametrize(
    ("typed", "surname"),
    [
        *[(text, "Jay") for text in ("CHRISTOPHER", "chris", "Cristopher", "Christohper", "C Jay")],
        *[(text, "Kemp-Long") for text in ("Bob", "robbie", "Robert Long", "Kemp-Long, Robert")],
        *[(text, "Greer") for text in ("Sam G", "sam g.", "Sam in 3B", "Sam (3b)", "Sam from B")],
        *[(text, "Орлов") for text in ("михаил", "Миша", "Mikhail")],
        *[(text, "王") for text in ("小明", "王小明", "王 小明", "小明同学")],
        ("Anna Br", "Brook"),
        ("hannah odowd", "O'Dowd"),
        ("Hannah because she is kind", "O'Dowd"),
        ("lukasz zak", "Żak"),
        ("Juergen Gross", "Groß"),
        ("Sofia", "West"),
        ("елка", "Смирнова"),
        ("ΓΙΩΡΓΟΣ", "Παππάς"),
        ("فاطمة", "حسن"),
        ("अनन्या", "शर्मा"),
        ("김민준", "김"),
        ("Na", "Chen"),
        ("maryjane", "Tull"),
    ],
)
def test_a_name_that_fits_one_child_is_found(typed, surname):
    ((status, (first, *_)),) = matched(typed)
    assert first == surname
    assert status == "sure" or typed == "Sofia"  # which is a name in its own right


@pytest.mark.parametrize(
    ("typed", "surnames"),
    [
        ("Sam", {"Ferris", "Greer"}),
        ("Zoe", {"Hale", "Innes"}),
        ("Zoë", {"Hale", "Innes"}),
        ("anna", {"Bell", "Brook"}),
        ("Anna B", {"Bell", "Brook"}),
        ("xiaoming", {"王", "李"}),
    ],
)
def test_it_is_never_sure_when_two_children_fit(typed, surnames):
    ((status, candidates),) = matched(typed)
    assert status == "check"
    assert set(candidates[:2]) == surnames


@pytest.mark.parametrize("typed", ["Daniel Potter", "Daniel W", "Daniel in 3B", "Daniela", "D"])
def test_nor_when_the_name_may_be_that_of_someone_who_is_not_listed(typed):
    assert matched(typed)[0][0] != "sure"


@pytest.mark.parametrize(
    "typed", ["idk", "I don't know", "No one!", "n/a", "-", "weiß nicht", "没有"]
)
def test_an_answer_that_names_nobody_is_no_name(typed):
    assert matched(typed) == []


@pytest.mark.parametrize(
    "typed",
    [
        "Chris, Sam G and hannah",
        "Chris; Sam G; hannah; idk",
        "1. Chris 2. Sam G 3. hannah",
        "Christopher Jay Samantha Greer Hannah",
        "Jay, Christopher, Greer, Samantha, O'Dowd, Hannah",
    ],
)
def test_several_names_in_one_cell(typed):
    assert matched(typed) == [("sure", [name]) for name in ("Jay", "Greer", "O'Dowd")]


def test_where_many_names_are_of_other_children_a_forename_in_another_class_is_only_offered():
    firsts = "Abel Bea Cyril Dora Emil Fay Gus Hattie Igor Joy Kurt Lena".split()  # noqa: SIM905
    lasts = [f"{first[0]}ongworth" for first in firsts]
    classes = ["Oak"] * 6 + ["Elm"] * 6
    rows = []
    for k, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
        mates = [k // 6 * 6 + (k + step) % 6 for step in (1, 2, 3)]
        named = [f"{firsts[mate]} {lasts[mate]}" for mate in mates]
        rows.append([f"{first} {last}", ", ".join([*named, f"{firsts[k - 1]} Quibble"])])
    rows[0][1] += ", Emil, Kurt"
    matching = Matching(
        pd.DataFrame(rows, columns=["who", "friends"]),
        Questions(["who"], None, ["friends"], [], []),
        Directory(firsts, lasts, [""] * 12, classes),
        pd.DataFrame({"class": classes}),
        {},
    )
    assert [match.pupil for match in matching.named[0]] == [1, 2, 3, -1, 4, -1]
    assert matching.named[0][-1].candidates == [10]
