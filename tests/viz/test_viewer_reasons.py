"""What the viewer says of a round, and finding one's way in a large group."""

import re

import numpy as np
import pytest
from helpers import random_population
from playwright.sync_api import expect

import abm_network as an

PHONE = {"width": 390, "height": 844}
DIRECT = an.Game(utility=an.Utility(direct=["const"]), rounds=12)


class Visitor(an.NetworkAgent):
    def __init__(self, model, index, covariates):
        super().__init__(model, index, covariates)
        self.weight = np.ones(model.net.size)

    def after_meeting(self, other):
        self.weight[other.index] += 1.5


@pytest.fixture
def opened(tab, tmp_path):
    def show(model, **keys):
        an.view(model, **keys).save(tmp_path / "view.html")
        tab.page.goto((tmp_path / "view.html").as_uri())
        return tab.page

    return show


def model_of(name):
    study = an.load_study(name)
    return an.NetworkModel(study.data, study.game, study.parameters, seed=1)


@pytest.mark.parametrize(("name", "state"), [("culture", "culture"), ("own-agent", "reads")])
def test_a_round_lists_every_change_of_a_link_or_a_state(opened, name, state):
    page, model, kinds = opened(model_of(name), rounds=500), model_of(name), set()
    ids = [agent.id for agent in model.members]
    told = page.evaluate("""() => Array.from({length: 500}, () => {
        document.getElementById("forward").click();
        return [...document.querySelectorAll(".change")].map((item) => item.textContent);
    })""")
    for sentences in told:
        links, states = model.links.copy(), [str(getattr(a, state)) for a in model.members]
        model.step()
        for i, j in np.argwhere(model.links != links):
            kinds.add(verb := "now links" if model.links[i, j] else "no longer links")
            assert f"{ids[i]} {verb} to {ids[j]}." in sentences
        moved = [a.id for a in model.members if str(getattr(a, state)) != states[a.index]]
        assert re.findall(rf"For (\S+), {state} changes from", " ".join(sentences)) == moved
        kinds.add(bool(moved))
    assert kinds == {"now links", "no longer links", True, False}


def test_a_large_group_is_searched_and_zoomed_and_a_pupils_links_light_up(opened):
    data = random_population([160], density=0.02)
    page = opened(an.NetworkModel(data, DIRECT, {"direct.const": -3}, seed=0), rounds=0)
    page.fill("#search", "nobody")
    expect(page.locator("#not-found")).to_be_in_viewport()
    page.fill("#search", "")
    page.locator("#search").press_sequentially("0-137")
    chosen = page.locator(".agent.selected")
    assert chosen.get_attribute("data-index") == "137"
    ends = "all => all.map(line => +line.dataset.i + +line.dataset.j - 137)"
    linked = np.flatnonzero(data.matrix()[137] + data.matrix()[:, 137]).tolist()
    assert sorted(page.eval_on_selector_all('[data-lit="true"]', ends)) == linked != []
    expect(page.locator('[data-lit="false"]').first).to_have_css("opacity", "0.15")
    expect(chosen.locator("text")).to_be_hidden()
    small = chosen.bounding_box()
    page.click("#zoom-in")
    page.click("#zoom-in")
    expect(chosen.locator("text")).to_be_in_viewport()
    large = chosen.bounding_box()
    assert large["width"] > 3 * small["width"]
    box = page.locator(".network").bounding_box()
    towards = np.sign(box["x"] + box["width"] / 2 - small["x"])
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 5)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2 - 60 * towards, box["y"] + 5, steps=4)
    page.mouse.up()
    assert chosen.bounding_box()["x"] == pytest.approx(large["x"] - 60 * towards, abs=2)


def test_a_gain_is_in_words_with_the_largest_first_and_no_zeros(opened):
    game = an.Game(
        utility=an.Utility(direct=["const", "same(school)", "differs(sex)"], mutual=["const"])
    )
    values = dict(zip(game.parameter_names, [-1, 2, 0, 3], strict=True))
    page = opened(an.NetworkModel(random_population([6], density=0), game, values, seed=0))
    page.click("#forward")
    rows = [" ".join(row.split()) for row in page.locator(".part").all_inner_texts()]
    assert rows == ["the same school 2.000", "having a link -1.000"]


def test_many_charts_wrap_and_none_is_cut_off(opened):
    names = "density reciprocity transitivity cycles isolates unnamed unreturned components "
    names += "largest_component mean_distance diameter assortativity"
    model = an.NetworkModel(random_population([8]), DIRECT, {"direct.const": 0}, seed=0)
    page = opened(model, measures=names.split())
    assert page.locator(".chart").count() == 12
    for chart in page.locator(".chart").all():
        expect(chart).to_be_in_viewport(ratio=0.99)


def test_a_number_for_each_pair_is_a_lines_width(opened):
    game = DIRECT.replace(agent=Visitor)
    model = an.NetworkModel(random_population([5]), game, {"direct.const": 0}, seed=0)
    page = opened(model)
    page.keyboard.press("End")
    drawn = np.zeros((5, 5))
    read = "all => all.map(p => [+p.dataset.i, +p.dataset.j, +p.getAttribute('stroke-width')])"
    for i, j, width in page.eval_on_selector_all(".widths path", read):
        drawn[i, j] = width
    weights = np.array([agent.weight for agent in model.members]) * (1 - np.eye(5))
    assert drawn / drawn.max() == pytest.approx(weights / weights.max())
    assert "weight" not in page.locator("#colour option").all_inner_texts()
    met = model.last_meeting
    assert f"towards 0-{met.j} from {weights[met.i, met.j] - 1.5:g} to" in page.inner_text(
        ".changes"
    )


@pytest.mark.parametrize(
    ("taste", "chance"), [(-11, "under 0.0001%"), (11, "over 99.9%"), (0, "25%")]
)
def test_consent_is_said_and_chances_are_plain(opened, taste, chance):
    game = DIRECT.replace(undirected="both")
    page = opened(an.NetworkModel(random_population([6]), game, {"direct.const": taste}, seed=0))
    page.click("#forward")
    assert page.inner_text(".rule") == "Both must agree to it."
    assert page.inner_text(".link-chance") == chance


def test_on_a_phone_a_rounds_reason_is_on_the_screen_with_the_drawing(opened):
    page = opened(model_of("own-agent"))
    page.set_viewport_size(PHONE)
    page.click("#next-change")
    assert page.evaluate("scrollY") == 0
    for selector in (".network", ".who", ".decision", ".changes", ".link-chance", ".total"):
        expect(page.locator(selector)).to_be_in_viewport(ratio=0.99)
