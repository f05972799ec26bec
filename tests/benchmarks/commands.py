"""Whole commands as a user runs them, from a wheel that is built and installed afresh.

If `OLD` in the environment names a commit, each command is timed there too, in turn.
"""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import timed

ROOT = Path(__file__).parents[2]
_FIT = """
import time, warnings, abm_network as an
warnings.simplefilter("ignore")
study = an.load_study({study!r})
def cpu(**keys):
    began = time.process_time()
    an.estimate(study.data, study.game, **keys)
    return time.process_time() - began
"""
_PATH = """
cpu(method="moments", simulations=20), cpu(chains=1, draws=1, warmup=1)
moments, path = cpu(method="moments"), cpu(chains=2, draws=300, warmup=50, repeats=2, ess=400)
print(f"{path / moments:.0f} times ({path:.0f} and {moments:.1f} CPU s)")
"""
_SCHOOL = """
[data]
agents = "agents.csv"
links = "links.csv"
synthetic = true
[model]
structure = "standard"
direct = ["const", "same(sex)", "absdiff(age)"]
[estimate]
method = "moments"
"""


class _Installed:
    """One commit's wheel in a folder of its own, beside this environment's libraries."""

    def __init__(self, commit, folder):
        self.folder = folder
        folder.mkdir(parents=True)
        source = self._run("git", "-C", ROOT, "archive", commit, text=False)
        (folder / "source.tar").write_bytes(source)
        self._run("tar", "-xf", "source.tar", "--one-top-level")
        self._run(
            sys.executable, "-m", "pip", "install", "--no-deps", "--target", "site", "./source"
        )

    def _run(self, *command, check=True, text=True):
        paths = os.pathsep.join([str(self.folder / "site"), str(Path(__file__).parent)])
        settings = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(self.folder / "cache")}
        done = subprocess.run(
            command, cwd=self.folder, env=settings, capture_output=True, check=check, text=text
        )
        return done.stdout

    def python(self, code):
        return self._run(sys.executable, "-c", code).strip()

    def seconds(self, *arguments, repeats=1, check=True):
        run = functools.partial(
            self._run, sys.executable, "-m", "abm_network", *arguments, check=check
        )
        return np.median([timed(run)[0] for _ in range(repeats)])


def _default_study(installed):
    first, again = (installed.seconds("run", "tracking", "--out", out) for out in "ab")
    return f"{first:.0f} s, and then {again:.0f} s"


def _check(installed):
    sound = installed.seconds("check", "knecht-class", repeats=5)
    wrong = installed.seconds(
        "check", "knecht-class", "--set=model.drect=1", repeats=5, check=False
    )
    return f"{sound:.1f} s, and {wrong:.1f} s with a mistake"


def _only_estimate(installed):
    from realistic import _one_school

    from abm_network.data.writer import write_tables

    write_tables(_one_school(waves=3), installed.folder / "school")
    (installed.folder / "school/study.toml").write_text(_SCHOOL)
    fit = _FIT.format(study="school")
    installed.python(fit + 'cpu(method="moments", simulations=20)')
    fit += 'began = time.time(); cpu(method="moments"); print(time.time() - began)'
    alone, inside = timed(lambda: float(installed.python(fit)))
    whole = installed.seconds("run", "school")
    return f"{whole:.1f} s; a script that only fits {alone:.1f} s, and its fit {inside:.1f} s"


def _backtest(installed):
    return f"{installed.seconds('backtest', 'recens'):.0f} s"


def _path(installed):
    return installed.python(_FIT.format(study="baerveldt") + _PATH)


def _large_round(installed):
    return installed.python("import growth; print(growth.round_by_size())")


def commands():
    rows = (_default_study, _check, _only_estimate, _backtest, _path, _large_round)
    commits = [*os.environ.get("OLD", "").split(), "HEAD"]
    with tempfile.TemporaryDirectory() as folder:
        installs = {commit: _Installed(commit, Path(folder) / commit) for commit in commits}
        for row in rows:
            for commit, installed in installs.items():
                print(f"  {row.__name__[1:]}, {commit}: {row(installed)}", flush=True)
    return "as above"
