"""The staff's page, in a browser. Every name here is invented."""

import pandas as pd
import pytest
from click.testing import CliRunner
from helpers import random_population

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
    assert [text.removeprefix("'") for text in unmet["what"]] == shown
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
    card(page, "1-1").press("l")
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
