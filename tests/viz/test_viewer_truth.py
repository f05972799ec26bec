"""The viewer on a phone, a laptop and in a notebook, and what it says of whom."""

import numpy as np
import pytest
from helpers import population, random_population
from playwright.sync_api import expect

import abm_network as an
from abm_network.viz.drawing import short_labels

GAME = an.Game(
    utility=an.Utility(direct=["const", "same(sex)", "absdiff(age)"], mutual=["const"]), rounds=40
)
VALUES = dict(zip(GAME.parameter_names, [2.0, 0.5, -0.2, 1.0], strict=True))
STUDY = """
[model]
direct = ["const"]
[parameters]
"direct.const" = -1
log_rate = 0
[simulate]
settle = false
measures = ["density"]
[[policies]]
name = "tracking"
kind = "track"
by = "age"
[[policies]]
name = "apart"
kind = "split"
by = "sex"
[[policies]]
name = "coin"
kind = "random-links"
"""
PASSES = """paths => paths.flatMap(path => {
  const agents = [...path.closest("svg").querySelectorAll(".agent")];
  const step = path.getTotalLength() / 59;
  const points = Array.from({length: 60}, (_, k) => path.getPointAtLength(step * k));
  return agents.some((agent, k) => {
    const {e, f} = agent.transform.baseVal[0].matrix;
    const r = agent.querySelector("circle").r.baseVal.value;
    const isEnd = k == path.dataset.i || k == path.dataset.j;
    return !isEnd && points.some(p => Math.hypot(p.x - e, p.y - f) < r);
  });
})"""


class Never(an.NetworkAgent):
    def link_chance(self, other):
        return 0.0


def model_of(data, game=GAME):
    return an.NetworkModel(data, game, VALUES, seed=1)


@pytest.fixture
def opened(tab, tmp_path):
    def show(viewer):
        viewer.save(tmp_path / "view.html")
        tab.page.goto((tmp_path / "view.html").as_uri())
        return tab.page

    return show


@pytest.fixture
def under(tab, cli, tmp_path):
    """Two classes, in each of which the ids start again."""
    data = random_population([10, 10])
    data = data.replace(agents=data.agents.assign(id=[str(k % 10) for k in range(20)]))
    (tmp_path / "study.toml").write_text(an.write_tables(data, tmp_path) + STUDY)

    def show(policy):
        assert cli("view", "study.toml", "--policy", policy).exit_code == 0
        tab.page.goto((tmp_path / "view.html").as_uri())
        return tab.page, data

    return show


@pytest.mark.parametrize("inline", [False, True])
@pytest.mark.parametrize("size", [(390, 844), (1280, 800)])
def test_the_networks_and_cards_are_in_view(tab, tmp_path, size, inline):
    data = random_population([25])
    viewer = an.view(model_of(data), beside={"other": model_of(data)})
    cell = '<meta charset="utf-8"><body style="margin: 0">' + viewer._repr_html_()
    (tmp_path / "page.html").write_text(cell if inline else viewer.html, "utf-8")
    tab.page.set_viewport_size(dict(zip(("width", "height"), size, strict=True)))
    tab.page.goto((tmp_path / "page.html").as_uri())
    page = tab.page.frames[-1]
    page.click("#forward")
    page.click('#panel-0 .agent[data-index="3"]')
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    for network in page.locator(".panel .network").all():
        assert min(network.bounding_box()["width"], network.bounding_box()["height"]) > 300
    wanted = ["#forward", "#panel-0 .network", "#meeting-0 .decision", "#agent .friends"]
    for selector in wanted + (["#meeting-1 .decision"] if size[0] > 700 else []):
        expect(page.locator(selector).first).to_be_in_viewport(ratio=0.95)


def test_every_child_is_followed_into_their_new_class_where_ids_repeat(under):
    page, data = under("tracking")
    groups = []
    for index in range(10):
        page.click(f'#panel-0 .agent[data-index="{index}"]')
        panels = page.locator(".panel:visible")
        assert panels.count() == 2
        ringed = panels.last.locator(".selected")
        assert ringed.get_attribute("aria-label") == f"Agent g0/{index}"
        assert page.locator("#agent th").all_inner_texts() == ["base", "tracking"]
        assert f"{data.agents['age'][index]:g}" in page.inner_text("#agent")
        groups.append(page.locator("#agent .group").last.inner_text())
    is_young = data.agents["age"] < data.agents["age"].median()
    assert len(set(zip(groups, is_young, strict=False))) == len(set(groups)) == 2
    page.keyboard.press("Escape")
    page.locator('#panel-1 .agent[aria-label^="Agent g1/"]').first.click()
    assert page.locator("#agent .group").all_inner_texts() == ["g1", "g0"]


def test_a_split_shows_every_part_by_name(under):
    page, _ = under("apart")
    headings = page.locator(".panel h2").all_inner_texts()
    assert sorted(text.split()[1] for text in headings[1:]) == ["g0/boy", "g0/girl"]
    assert page.locator("#panel-1 .agent, #panel-2 .agent").count() == 10


def test_it_says_when_a_policy_or_an_own_rule_sets_the_chance(under, opened):
    page, data = under("coin")
    page.click("#forward")
    assert page.inner_text("#meeting-0 .rule") == ""
    assert "The policy sets it" in page.inner_text("#meeting-1 .rule")
    opened(an.view(model_of(data, GAME.replace(agent=Never)))).click("#forward")
    assert page.inner_text("#meeting-0 .link-chance") == "0%"
    assert "own rule" in page.inner_text("#meeting-0 .rule")


def test_links_drawn_for_a_pupil_who_gave_no_answer_are_marked(tab, cli, tmp_path):
    links = 1 - np.eye(8, dtype=int)
    links[2] *= -1
    (tmp_path / "study.toml").write_text(
        an.write_tables(population([links]), tmp_path) + STUDY.split("[[")[0]
    )
    assert cli("view", "study.toml").exit_code == 0
    tab.page.goto((tmp_path / "view.html").as_uri())
    ends = "all => all.map(line => [+line.dataset.i, +line.dataset.j])"
    guessed = tab.page.eval_on_selector_all('[data-guessed="true"]', ends)
    assert guessed
    assert all(2 in pair for pair in guessed)
    tab.page.click('.agent.silent[data-index="2"]')
    assert tab.page.inner_text("#agent .friends").count("(guessed)") == len(guessed)
    expect(tab.page.locator("#guessed")).to_be_visible()


@pytest.mark.parametrize("size", [12, 30])
def test_lines_go_round_other_pupils(opened, size):
    page = opened(an.view(model_of(random_population([size], density=0.15))))
    assert np.mean(page.eval_on_selector_all(".links path", PASSES)) < 0.05
    assert page.evaluate("document.querySelector('.agent ~ .links') !== null")


def test_space_presses_the_button_in_focus(opened):
    page = opened(an.view(model_of(random_population([6]))))
    page.locator("#forward").press("Space")
    assert (page.inner_text("#round"), page.inner_text("#play")) == ("1", "Play")
    page.locator(".agent").first.press("Space")
    assert page.locator(".selected").count() == 1


@pytest.mark.parametrize(
    ("ids", "labels"),
    [
        (["school-2026-017", "school-2026-018"], ["017", "018"]),
        (["2026000417", "2026000528"], ["…417", "…528"]),
        (["ada@example.org", "bo@example.org"], ["ada", "bo"]),
        (["aaaaaaa1bbbbbbb", "aaaaaaa2bbbbbbb", "accccccccbbbbbbb"], ["#1", "#2", "#3"]),
    ],
)
def test_long_ids_are_told_apart(ids, labels):
    assert short_labels(ids) == labels
