import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from abm_network.cli import main

ROOT = Path(__file__).parent.parent
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("ABM_NETWORK_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"A skip is a failure here: {report.longrepr}"
    return report


@pytest.fixture
def real_data(monkeypatch):
    folder = Path(os.environ.get("ABM_NETWORK_DATA", ROOT.parent / "shared" / "data")).resolve()
    if not (folder / "baerveldt").is_dir():
        pytest.skip("the public data are absent: set ABM_NETWORK_DATA (see docs/real-data.md)")
    monkeypatch.setenv("ABM_NETWORK_DATA", str(folder))
    return folder


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in an empty folder. Any exception but an exit fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, [str(w) for w in words], catch_exceptions=False)
