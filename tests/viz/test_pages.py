import socket
import subprocess
import sys

import numpy as np
import pytest
from helpers import random_population
from playwright.sync_api import expect

import abm_network as an

GAME = an.Game(
    matcher=an.LogLinearMatcher(["same(sex)", "linked"]),
    utility=an.Utility(direct=["const"], mutual=["const"], indirect=["const"]),
    rounds=80,
)
VALUES = dict(zip(GAME.parameter_names, [1.0, 0.5, -1.0, 1.5, 0.1], strict=True))
DATA = an.add_wave(random_population([8]), GAME, VALUES)
MARKUP = '</script><img src=x onerror="console.error(1)">$\\frac{'


def drawn_links(page, n, within="#panel-0"):
    lines = page.eval_on_selector_all(
        f"{within} .links path",
        "all => all.map(l => [+l.dataset.i, +l.dataset.j, l.getAttribute('class')])",
    )
    links = np.zeros((n, n), int)
    for i, j, kind in lines:
        links[i, j], links[j, i] = 1, kind == "mutual"
    return links


def show(tab, viewer, tmp_path):
    viewer.save(tmp_path / "view.html")
    tab.page.goto((tmp_path / "view.html").as_uri())
    return tab.page


def model_at(round_, game=GAME, data=DATA):
    model = an.NetworkModel(
        data, game, {name: VALUES[name] for name in game.parameter_names}, seed=5
    )
    for _ in range(round_):
        model.step()
    return model


def assert_page_shows(page, model):
    def number(selector):
        return float(page.inner_text(selector).rstrip("%"))

    meeting = model.last_meeting
    assert number("#round") == model.round
    assert np.array_equal(drawn_links(page, model.net.size), model.links)
    assert page.inner_text("#meeting-0 .who") == f"0-{meeting.i} meets 0-{meeting.j}"
    assert number("#meeting-0 .meeting-chance") == pytest.approx(
        100 * meeting.meeting_chance, rel=0.006
    )
    assert number("#meeting-0 .link-chance") == pytest.approx(100 * meeting.link_chance, rel=0.006)
    gains = map(float, page.locator("#meeting-0 .part .number").all_inner_texts())
    parts = sorted(filter(None, meeting.gains.values()), key=abs, reverse=True)
    assert list(gains) == pytest.approx(parts, abs=0.0006)
    assert [["no link", "dropped"], ["made", "kept"]][meeting.linked][
        meeting.was_linked
    ] in page.inner_text("#meeting-0 .decision")
    assert number('[data-measure="density"] .value-0') == pytest.approx(
        model.links.sum() / (model.links.size - model.net.size), abs=0.0006
    )
    welfare = sum(agent.utility() for agent in model.members)
    assert number('[data-measure="welfare"] .value-0') == pytest.approx(welfare, abs=0.06)


def test_the_viewer_steps_goes_back_scrubs_and_matches_the_model(tab, tmp_path):
    even = GAME.replace(matcher=an.UniformMatcher())
    page = show(tab, an.view(model_at(0), beside={"uniform": model_at(0, even)}), tmp_path)
    places = page.eval_on_selector_all(".agent", "all => all.map(a => a.getAttribute('transform'))")
    assert np.array_equal(drawn_links(page, 8), DATA.matrix())
    for _ in range(3):
        page.click("#forward")
    assert_page_shows(page, model_at(3))
    page.keyboard.press("ArrowLeft")
    assert_page_shows(page, model_at(2))
    box = page.locator("#scrub").bounding_box()
    page.mouse.click(box["x"] + 0.7 * box["width"], box["y"] + box["height"] / 2)
    scrubbed = int(page.inner_text("#round"))
    assert 50 < scrubbed < 62
    assert_page_shows(page, model_at(scrubbed))
    page.click("#back")
    model = model_at(scrubbed - 1)
    assert_page_shows(page, model)
    assert np.array_equal(drawn_links(page, 8, "#panel-1"), model_at(scrubbed - 1, even).links)
    page.click('#panel-0 .agent[data-index="2"]')
    assert float(page.inner_text("#agent .utility")) == pytest.approx(
        model.members[2].utility(), abs=0.0006
    )
    assert page.inner_text("#agent .friends") == ", ".join(
        friend.id for friend in model.members[2].friends
    )
    page.check("#compare")
    assert np.array_equal(drawn_links(page, 8, "#panel-2"), DATA.matrix(wave=1))
    page.select_option("#speed", "2000")
    page.click("#play")
    expect(page.locator("#round")).to_have_text("80")
    assert_page_shows(page, model_at(80))
    assert (
        page.eval_on_selector_all(".agent", "all => all.map(a => a.getAttribute('transform'))")
        == places
    )
    assert len(tab.requests) == 1


def test_the_viewer_jumps_between_changes_and_recolours(tab, tmp_path):
    page, model = show(tab, an.view(model_at(0)), tmp_path), model_at(0)
    changes = []
    while len(changes) < 2:
        model.step()
        changes += [model.round] * (model.last_meeting.linked != model.last_meeting.was_linked)
    page.click("#next-change")
    page.keyboard.press("Shift+ArrowRight")
    assert page.inner_text("#round") == str(changes[1])
    page.click("#previous-change")
    assert page.inner_text("#round") == str(changes[0])
    fills = "all => new Set(all.map(c => c.getAttribute('fill'))).size"
    assert page.eval_on_selector_all("#panel-0 circle", fills) == 2
    page.select_option("#colour", "age")
    assert page.eval_on_selector_all("#panel-0 circle", fills) == 8


@pytest.mark.long
def test_a_large_run_ends_on_the_models_network(tab, tmp_path):
    model = model_at(
        0,
        GAME.replace(utility=an.Utility(direct=["const"], mutual=["const"])),
        random_population([150], density=0.02),
    )
    page = show(tab, an.view(model, rounds=20_000), tmp_path)
    page.keyboard.press("End")
    assert_page_shows(page, model)


def test_a_subclasss_state_and_bouchers_game_are_shown(tab, tmp_path):
    study = an.load_study("own-agent")
    model = an.NetworkModel(study.data, study.game, study.parameters, seed=1)
    page = show(tab, an.view(model), tmp_path)
    page.keyboard.press("End")
    page.select_option("#colour", "reads")
    readers = page.eval_on_selector_all(
        "#panel-0 circle", "all => all.map(c => c.getAttribute('fill'))"
    )
    assert [fill == readers[0] for fill in readers] == [
        agent.reads == "yes" for agent in model.members
    ]
    assert readers.count(readers[0]) > 2
    model = an.BoucherModel(
        DATA,
        an.BoucherGame(distance=["absdiff(age)"], capacity=2),
        {"distance.absdiff(age)": 1},
        seed=0,
    )
    show(tab, an.view(model), tmp_path).keyboard.press("End")
    assert model.links.any()
    assert np.array_equal(drawn_links(page, 8), model.links)


def test_a_gain_is_split_by_feature_and_charts_have_axes(tab, tmp_path):
    game = an.Game(utility=an.Utility(direct=["const", "absdiff(age)"]), rounds=1)
    model = an.NetworkModel(DATA, game, {"direct.const": -1, "direct.absdiff(age)": -0.5}, seed=0)
    page = show(tab, an.view(model), tmp_path)
    page.click("#forward")
    gap = abs(np.diff(DATA.covariate("age")[[model.last_meeting.i, model.last_meeting.j]])[0])
    rows = (row.split("\t") for row in page.locator("#meeting-0 .gains tr").all_inner_texts())
    shown = {words: float(gain) for words, *_, gain in rows}
    total = {f"gain to 0-{model.last_meeting.i}": -1 - gap / 2}
    assert shown == pytest.approx(
        {"having a link": -1, "their gap in age": -gap / 2} | total, abs=6e-4
    )
    assert page.locator('[data-measure="density"] .x-axis span').all_inner_texts() == [
        "0",
        "round",
        "1",
    ]
    assert float(page.locator('[data-measure="density"] .y-axis span').first.inner_text()) > 0


def test_pupils_keep_their_places_and_the_settling_can_be_watched(tab, cli, tmp_path):
    assert (
        cli(
            "view", "tracking", "--policy", "tracking", "--set", "estimate={method='moments'}"
        ).exit_code
        == 0
    )
    page = tab.page
    page.goto((tmp_path / "view.html").as_uri())
    base, tracked = (
        dict(
            page.eval_on_selector_all(
                f"#panel-{k} .agent",
                "all => all.map(a => [a.ariaLabel, a.getAttribute('transform')])",
            )
        )
        for k in (0, 1)
    )
    stayed = base.keys() & tracked.keys()
    assert 0 < len(stayed) < len(base)
    assert all(base[name] == tracked[name] for name in stayed)
    assert len({*base.values(), *tracked.values()}) == len(base | tracked)
    settled = drawn_links(page, len(tracked), "#panel-1")
    page.keyboard.press("Home")
    assert page.inner_text("#position").startswith("Settling")
    kept = drawn_links(page, len(tracked), "#panel-1")
    assert (kept <= settled).all()
    assert kept.sum() < settled.sum()

    page.set_viewport_size({"width": 1280, "height": 800})
    assert page.locator(".chart").count() == 7
    for chart in page.locator(".chart").all():
        expect(chart).to_be_in_viewport(ratio=0.99)
    box, seen = page.locator("#scrub").bounding_box(), []
    middle, length = box["y"] + box["height"] / 2, int(page.inner_text("#rounds"))
    page.mouse.move(box["x"] + 0.4 * box["width"], middle)
    page.mouse.down()
    for x in np.arange(0.4, 0.1, -0.005) * box["width"] + box["x"]:
        page.mouse.move(x, middle)
        is_settling = page.inner_text("#phase") == "Settling:"
        seen.append(int(page.inner_text("#round")) - length * is_settling)
        assert page.locator("#scrub").bounding_box() == box
        assert "undefined" not in page.inner_text("#charts")
        assert "-" not in page.inner_text("#position")
    page.mouse.up()
    assert (np.diff(seen) <= 0).all()
    assert -np.diff(seen).min() < 0.04 * length
    assert 0.55 < np.mean(np.array(seen) >= 0) < 0.75  # so the settling has a fifth of the slider


def test_the_viewer_works_inside_a_notebook_cell(tab, tmp_path):
    (tmp_path / "cell.html").write_text(
        '<meta charset="utf-8">' + an.view(model_at(0))._repr_html_(), "utf-8"
    )
    tab.page.goto((tmp_path / "cell.html").as_uri())
    cell = tab.page.frame_locator("iframe")
    cell.locator("#forward").click()
    expect(cell.locator("#round")).to_have_text("1")


def test_a_view_past_the_limits_is_refused_with_a_remedy(cli, small_study):
    result = cli("view", small_study, "--rounds", 10**7)
    assert result.exit_code == 2
    assert "--rounds" in result.stderr


def test_a_users_text_stays_text_in_the_report_and_the_viewer(tab, cli, small_study, tmp_path):
    for name in ("agents.csv", "links.csv"):
        quoted = '"' + MARKUP.replace('"', '""')
        text = (tmp_path / name).read_text()
        (tmp_path / name).write_text(
            text.replace("girl", quoted + '"')
            .replace("g0", quoted + '"')
            .replace("0-1", quoted + '1"')
        )
    settings = ["--set", f"title='{MARKUP}'", "--set", f"policies.1.name='{MARKUP}'"]
    assert cli("run", small_study, "--out", "out", *settings).exit_code == 0
    assert (
        cli(
            "view", small_study, "--policy", MARKUP, "--posterior", "out/posterior.nc", *settings
        ).exit_code
        == 0
    )
    for name, images in (("out/report.html", 13), ("view.html", 0)):
        tab.page.goto((tmp_path / name).as_uri())
        assert MARKUP in tab.page.inner_text("h1")
        assert (
            tab.page.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth > 0)")
            == [True] * images
        )
    tab.page.click('#panel-0 .agent[data-index="1"]')
    assert MARKUP in tab.page.inner_text("#agent")
    assert len(tab.requests) == 2


@pytest.fixture
def live_address(request):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    study = getattr(request, "param", "two-classes")
    command = [sys.executable, "-m", "abm_network", "live", study, "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().split()[1]
        finally:
            server.kill()


@pytest.mark.long
def test_the_live_app_steps_resets_and_follows_its_sliders(live_address, tab):
    page, study = tab.page, an.load_study("two-classes")
    assert live_address.startswith("http://127.0.0.1:")
    page.goto(live_address)
    expect(page.locator("#round")).to_have_text("0", timeout=60_000)

    def step_and_compare(parameters):
        model = an.NetworkModel(study.data, study.game, parameters, seed=1)
        for number in range(1, 13):
            model.step()
            page.get_by_role("button", name="Step").click()
            expect(page.locator("#round")).to_have_text(str(number))
        expect(page.locator(".measure").first).to_have_text(f"{model.links.sum() / 90:.3f}")
        assert model.links.any()
        assert np.array_equal(drawn_links(page, 10, ".network"), model.links)
        return model.links.sum()

    usual = step_and_compare(study.parameters)
    for name in ("density", "welfare_per_agent(temperament, loyal)"):  # the study's own
        expect(page.get_by_role("img", name=f"{name} by round", exact=True)).to_be_visible()
    page.set_viewport_size({"width": 390, "height": 844})
    assert min(bar.bounding_box()["width"] for bar in page.locator(".v-slider").all()) > 140
    expect(page.get_by_role("button", name="Step")).to_be_in_viewport()
    expect(page.locator(".network")).to_be_in_viewport(ratio=0.9)
    page.locator(".parameter-slider", has_text="direct.const").get_by_role("slider").press("End")
    assert not page.get_by_text("Page 0").is_visible()
    assert page.locator(".history polyline").first.get_attribute("points").count(",") == 13
    expect(page.locator(".parameter-slider", has_text="direct.const")).not_to_contain_text("-0.5")
    page.get_by_role("button", name="Reset").click()
    expect(page.locator("#round")).to_have_text("0")
    raised = float(page.locator(".parameter").first.text_content())
    assert raised > 0
    assert step_and_compare({**study.parameters, "direct.const": raised}) > usual


@pytest.mark.long
@pytest.mark.parametrize("live_address", ["own-agent"], indirect=True)
def test_the_live_app_explains_as_the_viewer_does_and_colours_by_a_state(
    live_address, tab, cli, tmp_path
):
    page, told = tab.page, []
    assert cli("view", "own-agent").exit_code == 0
    page.goto((tmp_path / "view.html").as_uri())
    while not all(any(words in text for text in told) for words in ("dropped", "reads changes")):
        page.click("#forward")
        told.append(page.text_content("#meeting-0").removeprefix("This round"))
    page.goto(live_address)
    expect(page.locator("#round")).to_have_text("0", timeout=60_000)
    for size in ((390, 844), (1280, 800)):
        page.set_viewport_size({"width": size[0], "height": size[1]})
        for name in an.load_study("own-agent").game.parameter_names:
            expect(page.get_by_role("slider", name=name, exact=True)).to_be_in_viewport()
    page.locator(".v-select", has_text="Colour by").click()
    page.get_by_role("option", name="reads").click()
    expect(page.locator(".legend")).to_contain_text("reads: yes")
    readers = page.locator('.network circle[fill="#E69F00"]')
    at_first = readers.count()
    for number, text in enumerate(told, 1):
        page.get_by_role("button", name="Step").click()
        expect(page.locator("#round")).to_have_text(str(number))
        assert page.text_content(".round").strip() == text
    expect(readers).to_have_count(at_first + sum(text.count("reads changes") for text in told))
