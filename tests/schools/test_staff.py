"""The staff's page, in a browser. Every name here is invented."""

import re

import pandas as pd
import pytest
from click.testing import CliRunner
from helpers import random_population
from playwright.sync_api import expect

from abm_network.cli import main

MARKUP = '</script><img src=x onerror="alert(1)">'
STUDY = """
[data]
agents = "pupils.csv"
links = "links.csv"
[model]
direct = ["const"]
rounds = 20
[parameters]
direct.const = -1
[simulate]
settle = false
[plan]
balance = ["sex", "age"]
keep_friends = 1
apart = [["0-0", "0-1"]]
max_moves = 20
doubtful = "open.csv"
at_most = [{ where = { id = ["1-1", "1-2", "2-0"] }, count = 2 }]
wishes = [{ keep_admirers = 1 }, { pinned = ["2-0"] }]
budget = 100
replicates = 50
"""


def command(*arguments):
    done = CliRunner().invoke(main, list(map(str, arguments)))
    assert done.exit_code == 0, done.output
    return done.output


@pytest.fixture(scope="module")
def school(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("school"), random_population([8, 8, 8], density=0.55)
    names = [MARKUP, "=1+1", *(f"Pupil Number{k}" for k in range(2, 24))]
    data.agents.assign(name=names).to_csv(folder / "pupils.csv", index=False)
    edges = [
        edge for group in data.groups for edge in data.to_networkx(group).edges if edge[1] != "1-3"
    ]
    pd.DataFrame(edges, columns=["source", "target"]).to_csv(folder / "links.csv", index=False)
    (folder / "open.csv").write_text("source,target\n{},{}\n".format(*edges[-1]))
    (folder / "study.toml").write_text(STUDY)
    command("plan", folder, "--out", folder / "plan")
    return folder


@pytest.fixture
def page(tab, school):
    tab.page.set_viewport_size({"width": 1366, "height": 1200})
    tab.page.goto((school / "plan/staff.html").as_uri() + "#plan")
    return tab.page


def card(page, pupil):
    return page.locator(f'.pupil[data-id="{pupil}"]')


def class_of(page, pupil):
    return card(page, pupil).evaluate("card => card.closest('.class').dataset.name")


def test_a_dragged_child_breaks_rules_and_the_saved_lists_score_the_same(page, school):
    assert page.locator("#rules .broken").count() == 0
    card(page, "0-1").drag_to(card(page, "0-0"))
    assert class_of(page, "0-1") == class_of(page, "0-0")
    assert f"{MARKUP} and =1+1 should be apart" in page.locator('[data-rule="apart"]').inner_text()
    for pupil in ("2-0", "1-1", "1-2"):
        card(page, pupil).press("ArrowLeft" if class_of(page, pupil) == "g2" else "ArrowRight")
    with page.expect_download() as saving:
        page.click("#save")
    saving.value.save_as(school / "lists.csv")
    made = (school / "plan/plan.csv").read_bytes()
    scoring = "--score", school / "lists.csv", "--verbose"
    output = command("plan", school, "--out", school / "plan", *scoring)
    unmet = pd.read_csv(school / "plan/scored/plan_unmet.csv").query("kind != 'not covered'")
    shown = page.locator(".breach").all_inner_texts()
    assert sorted(text.removeprefix("'") for text in unmet["what"]) == sorted(shown)
    assert len(set(unmet["rule"])) >= 4
    assert all(text in output for text in shown)
    assert "The edits move 4 pupils." in output
    assert (school / "plan/plan.csv").read_bytes() == made
    assert "'=1+1" in (school / "lists.csv").read_text()


def test_undo_locks_and_other_plans(page):
    first, counts = class_of(page, "1-1"), page.locator(".class h3").all_inner_texts()
    away = "ArrowLeft" if first == "g2" else "ArrowRight"
    card(page, "1-1").press(away)
    assert page.locator(".class h3").all_inner_texts() != counts
    assert page.locator(".stale").count() == 16  # the forecasts of both classes
    page.keyboard.press("Control+z")
    assert (class_of(page, "1-1"), page.locator(".stale").count()) == (first, 0)
    card(page, "1-1").press("Space")
    card(page, "1-1").press(away)
    lists = page.locator(".class b").all_inner_texts()
    page.select_option("#which", "plan 2")
    assert class_of(page, "1-1") == first
    assert page.locator(".class b").all_inner_texts() != lists


def test_today_names_the_children_whom_nobody_chose_and_the_report_does_not(page, school):
    assert "Confidential" in page.locator("#confidential").inner_text()
    assert page.locator(".room").count() == 3
    assert (
        "Pupil Number11"
        in page.locator(".room").nth(1).locator("dt:text('Nobody chose') + dd").inner_text()
    )
    assert page.locator("img").count() == 0
    assert "Number" not in (school / "plan/report.html").read_text()


def lists_on(page):
    read = "all => all.map(card => [card.dataset.id, card.closest('.class').dataset.name])"
    return dict(page.eval_on_selector_all(".pupil", read))


def edit(page):
    """A move and a lock."""
    card(page, "1-1").press("ArrowLeft" if class_of(page, "1-1") == "g2" else "ArrowRight")
    card(page, "1-2").get_by_role("button").click()
    return lists_on(page)


def test_on_a_narrow_screen_the_first_drag_moves_the_child_under_the_pointer(page):
    page.set_viewport_size({"width": 740, "height": 900})
    before, first = lists_on(page), page.locator(".pupil").nth(1)
    pupil, box = first.get_attribute("data-id"), first.bounding_box()
    target = page.locator('.class[data-name="g1"] h3').bounding_box()
    page.mouse.move(box["x"] + 20, box["y"] + 10)
    page.mouse.down()
    assert first.bounding_box() == box
    page.mouse.move(target["x"] + 20, target["y"] + 60, steps=6)
    page.mouse.up()
    assert lists_on(page) == before | {pupil: "g1"} != before


def test_edits_last_through_reopening_other_plans_loading_and_scoring(page, school, tmp_path):
    made, edited = lists_on(page), edit(page)
    page.reload()
    assert lists_on(page) == edited != made
    expect(card(page, "1-2")).to_have_class(re.compile("locked"))
    page.select_option("#which", "plan 2")
    assert "Your edits to plan 1 are kept" in page.inner_text("#status")
    page.select_option("#which", "plan 1")
    assert lists_on(page) == edited

    with page.expect_download() as saving:
        page.click("#save")
    saving.value.save_as(saved := tmp_path / "lists.csv")
    table = pd.read_csv(saved, dtype=str)
    table.to_csv(tmp_path / "resaved.csv", sep=";", index=False)
    table[1:].to_csv(tmp_path / "short.csv", index=False)
    for name, words in (("short", "leaves out"), ("resaved", "Loaded"), ("lists", "Loaded")):
        page.click("#reset")
        page.set_input_files("#file", tmp_path / f"{name}.csv")
        expect(page.locator("#status")).to_contain_text(words)
        assert lists_on(page) == (made if name == "short" else edited)
        assert page.locator(".locked").count() == (name != "short")

    command("lists", school, "--score", saved, "--out", tmp_path / "scored")
    page.goto((tmp_path / "scored/staff.html").as_uri())
    assert lists_on(page) == edited
    assert page.locator(".locked").get_attribute("data-id") == "1-2"
    assert "Forecast" not in page.inner_text("#classes")


def test_cards_are_in_order_can_be_searched_and_tell_of_rules_and_guesses(page, school):
    for column in page.locator(".class").all():
        names = [name for name in column.locator("b").all_inner_texts() if name.startswith("Pupil")]
        assert names == sorted(names)
    assert "Rule: apart from =1+1" in card(page, "0-0").inner_text()
    assert "Wish: pinned to g2" in card(page, "2-0").inner_text()
    chooser, chosen = pd.read_csv(school / "open.csv").iloc[0]
    assert page.locator(".guessed").count() == 1
    assert (
        card(page, chosen).locator("b").inner_text()
        in card(page, chooser).locator(".guessed").inner_text()
    )
    page.fill("#search", "number17")
    assert page.locator(".pupil:visible b").all_inner_texts() == ["Pupil Number17"]


@pytest.mark.parametrize("size", [(1366, 700), (768, 1024)])
def test_a_broken_rule_is_on_screen_and_marks_both_children(page, size):
    page.set_viewport_size({"width": size[0], "height": size[1]})
    card(page, "0-1").click()
    page.select_option("#where", class_of(page, "0-0"))
    assert page.evaluate("scrollY") == 0
    expect(page.locator("#status", has_text="should be apart")).to_be_in_viewport(ratio=1)
    expect(page.locator("#rules .broken").first).to_be_in_viewport()
    for pupil in ("0-0", "0-1"):
        expect(card(page, pupil)).to_have_class(re.compile("flagged"))


def test_by_keyboard_the_panel_is_one_tab_away_and_typing_a_name_locks_nobody(page):
    page.locator(".pupil").first.focus()
    page.keyboard.type("pupil number12")
    page.keyboard.press("Enter")
    assert page.locator(".locked").count() == 0
    expect(card(page, "1-4")).to_be_focused()
    page.keyboard.press("Tab")
    expect(page.locator("#where")).to_be_focused()


def test_on_a_tablet_classes_stand_side_by_side_and_lock_fits_a_finger(page):
    page.set_viewport_size({"width": 768, "height": 1024})
    assert len({column.bounding_box()["y"] for column in page.locator(".class").all()}) == 1
    expect(page.locator(".class").last).to_be_in_viewport(ratio=0.99)
    box = card(page, "1-1").get_by_role("button").bounding_box()
    assert min(box["width"], box["height"]) >= 44


def test_printing_gives_the_edited_names_by_class_and_nothing_else(page, school):
    edited = edit(page)
    page.emulate_media(media="print")
    names = pd.read_csv(school / "pupils.csv").set_index("id")["name"]
    assert sorted(filter(None, page.inner_text("body").splitlines())) == sorted(
        ["g0", "g1", "g2", *names]
    )
    assert (
        names["1-1"]
        in page.locator(".door").nth(int(edited["1-1"][1])).locator("li").all_inner_texts()
    )
    page.goto((school / "plan/public/lists.html").as_uri())
    assert sorted(filter(None, page.inner_text("body").splitlines())) == sorted(
        ["g0", "g1", "g2", *names]
    )
    assert len(re.findall(rb"/Type /Page\b", page.pdf())) == 3
