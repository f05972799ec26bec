"""Actor-oriented choice, on the surveys that RSiena was timed on."""

import functools
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import side_by_side, timed

import abm_network as an

sys.path.append(str(Path(__file__).parents[1]))
from rsiena_runs import FITS, beside_rsiena, model, survey

STUDY = """
[data]
folder = "$ABM_NETWORK_DATA/s50"
links = ["friend1.dat", "friend2.dat", "friend3.dat"]
agents = {{ file = "pupils.dat", columns = ["smoke", "s2", "s3", "alcohol", "a2", "a3"] }}
[model]
choice = "actor"
siena = {}
[estimate]
"""


def _fit(data, game, seed):
    return timed(lambda: an.estimate(data, game, seed=seed, jobs=1), time.process_time)


def _yardstick():
    """The CPU seconds of a bare program that fits this one model, if it lies beside the data."""
    data = Path(os.environ["ABM_NETWORK_DATA"])
    file = data.parent / "rsiena" / "trial.py"
    if not file.exists():
        return np.nan
    printed = subprocess.check_output([sys.executable, file, data / "s50"], text=True)
    return float(re.match(r"[\d.]+", printed)[0])


def s50_selection():
    data, game = survey("s50-selection"), model("s50-selection")
    _fit(data, game, 0)
    ours, bare = np.median([(_fit(data, game, k)[0], _yardstick()) for k in range(5)], axis=0)
    with tempfile.TemporaryDirectory() as folder:
        effects = [name.removeprefix("siena.") for name in game.parameter_names]
        Path(folder, "study.toml").write_text(STUDY.format(effects))
        command = [sys.executable, "-m", "abm_network", "run", "study.toml"]
        run = functools.partial(
            subprocess.run, command, cwd=folder, capture_output=True, check=True
        )
        (whole,) = side_by_side(run, repeats=3)
    return f"{ours:.2f} CPU s, {ours / bare:.2f} times the yardstick; the command {whole:.1f} s"


def glasgow():
    data, game = survey("glasgow-targets"), model("glasgow-targets")
    seconds, posterior = [_fit(data, game, seed) for seed in (0, 1)][-1]
    return f"{seconds:.0f} CPU s, overall ratio {posterior.attrs['overall_ratio']:.2f}"


def agreement_with_rsiena():
    """The worst of five seeds."""
    figures = []
    for run in FITS:
        fits = [_fit(survey(run), model(run), seed) for seed in range(5)]
        tables = [beside_rsiena(run, fit).query("~is_rate") for _, fit in fits]
        gaps, ratios = (np.concatenate([t[name] for t in tables]) for name in ("gap", "ratio"))
        figures.append(
            f"{run}: {np.median([seconds for seconds, _ in fits]):.1f} CPU s, gap "
            f"{abs(gaps).max():.2f}, errors {ratios.min():.2f} to {ratios.max():.2f}, overall "
            f"{max(fit.attrs['overall_ratio'] for _, fit in fits):.2f}"
        )
    return "; ".join(figures)


class _Cycles(an.Term):
    @staticmethod
    def change(net, x, i, j):
        return x[i, j] * net.two_paths(j, i)


class _CyclesByLoop(an.Term):
    @staticmethod
    def change(net, x, i, j):
        closed = 0
        for k in net.friends(j):
            closed += net.links[k, i]
        return x[i, j] * closed


class _LocalCycles(_CyclesByLoop):
    is_local = True


def users_effect():
    """The fit with `cycle3` as a user's term, against that with the built-in effect."""
    data, game = survey("s50-selection"), model("s50-selection")
    others = [name.removeprefix("siena.") for name in game.parameter_names if "cycle" not in name]
    games = {
        term.__name__: game.replace(
            utility=an.Utility(siena=others, terms={"own": term}, own=["const"])
        )
        for term in (_Cycles, _CyclesByLoop, _LocalCycles)
    }
    fits = (functools.partial(_fit, data, each, 0) for each in (game, *games.values()))
    built_in, *own = side_by_side(*fits, repeats=3)
    return "; ".join(f"{k} {t / built_in:.2f} times" for k, t in zip(games, own, strict=True))
