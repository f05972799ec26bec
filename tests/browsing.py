import os
import shutil
from types import SimpleNamespace

import pytest
from playwright.sync_api import sync_playwright

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    names = [os.environ.get("ABM_NETWORK_BROWSER", "chromium"), "chromium-browser", "google-chrome"]
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.skip("no browser: install Chromium, or name one in ABM_NETWORK_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def tab(browser):
    """A page at laptop size. A console error, or a request beyond this machine, fails the test."""
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    seen = SimpleNamespace(page=page, errors=[], requests=[], outside=[])

    def route(request):
        local = request.request.url.startswith(("file:", "http://127.0.0.1:"))
        (seen.requests if local else seen.outside).append(request.request.url)
        request.continue_() if local else request.abort()

    page.route("**/*", route)
    page.on("console", lambda message: message.type == "error" and seen.errors.append(message.text))
    page.on("pageerror", lambda error: seen.errors.append(str(error)))
    yield seen
    page.close()
    assert seen.errors == []
    assert seen.outside == []
