import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from helpers import random_population
from hypothesis import settings
from threadpoolctl import threadpool_limits

import abm_network as an
from abm_network.cli import main

pytest_plugins = ["browsing"]
ROOT = Path(__file__).parent.parent
SMALL_STUDY = """
[model]
meeting = ["absdiff(age)"]
direct = ["const", "same(sex)"]
mutual = ["const"]
rounds = 30

[estimate]
chains = 2
draws = 60
warmup = 30

[fit]
replicates = 10

[simulate]
replicates = 6
split = ["sex"]
measures = ["density", "welfare", "freeman(sex)"]

[[policies]]
name = "tracking"
kind = "track"
by = "age"
"""
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
threadpool_limits(1)  # the workers fill the cores, and BLAS threads would spin against them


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


@pytest.fixture
def small_study(tmp_path):
    """A study of three small classes with tables of its own, in the test's folder."""
    game = an.Game(utility=an.Utility(direct=["const", "same(sex)"]), rounds=30)
    data = an.add_wave(
        random_population([7, 6, 8]), game, {"direct.const": -1.5, "direct.same(sex)": 1.5}
    )
    path = tmp_path / "study.toml"
    path.write_text("seed = 3\n" + an.write_tables(data, tmp_path) + SMALL_STUDY)
    return path
