import os
import shutil
import subprocess
import sys
import weakref
from pathlib import Path

import numba
import numpy as np
import pytest
from helpers import random_population

import abm_network as an
from abm_network.engines.compiled import CompiledEngine
from abm_network.kernels.native.vectors import exp_in_place, log_ratio_is_below

CACHE_HITS = """
import numpy as np
from abm_network.kernels.assignment import assign
assign(np.array([[0, 1]]), np.zeros(1), np.ones(2), np.zeros(2), np.ones(2, int), np.zeros(1, bool))
print(sum(assign.stats.cache_hits.values()))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux takes the cache folder from XDG")
@pytest.mark.long
def test_compiled_code_is_cached_when_the_install_cannot_be_written_to(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(an.__file__).parent, tmp_path / "abm_network", ignore=ignore)
    (copy / "kernels/__pycache__").touch()  # a file in the folder's place stops even root
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-c", CACHE_HITS]
    hits = [
        subprocess.check_output(command, cwd=tmp_path, env=environment, text=True) for _ in "12"
    ]
    assert hits == ["0\n", "1\n"]
    assert list((tmp_path / "cache").rglob("*assign*.nbi"))


def test_kernels_let_go_of_their_arguments():
    engine = CompiledEngine(random_population([4]), an.Game(utility=an.Utility(direct=["const"])))
    rng, thetas = np.random.default_rng(0), np.zeros((1, 1))
    held, alive = sys.getrefcount(rng), weakref.ref(thetas)
    engine.finish(thetas, engine.data.links, np.array([[5]]), rng)
    del thetas
    assert (sys.getrefcount(rng), alive()) == (held, None)


def test_the_vector_exponential_is_accurate():
    @numba.njit
    def exponentials(values):
        exp_in_place(values, 0.0)

    points = np.append(np.linspace(-700, 700, 10_001), -np.inf)
    values = points.copy()
    exponentials(values)
    assert values == pytest.approx(np.exp(points), rel=1e-12, abs=0)


def test_the_quick_log_decides_as_the_exact_one_does():
    @numba.njit
    def decisions(tops, bottoms, bounds):
        return [log_ratio_is_below(tops[k], bottoms[k], bounds[k]) for k in range(len(tops))]

    rng = np.random.default_rng(0)
    tops, bottoms = np.exp(rng.uniform(-40, 20, (2, 100_000)))
    margins = rng.uniform(-0.1, 0.1, len(tops))
    assert decisions(tops, bottoms, np.log(tops / bottoms) + margins) == list(margins > 0)


BONUS, TABLE = 0.0, np.zeros(1)


@numba.njit
def helped():
    return BONUS


class ReadsGlobals(an.Term):
    @staticmethod
    def change(net, x, i, j):
        return x[i, j] * (BONUS + TABLE[0] - 50)


class CallsHelper(an.Term):
    @staticmethod
    def change(net, x, i, j):
        return x[i, j] * (helped() + TABLE[0] - 50)


@pytest.mark.parametrize("term", [ReadsGlobals, CallsHelper])
def test_a_term_never_runs_with_stale_constants(term, monkeypatch):
    game = an.Game(utility=an.Utility(terms={"own": term}, own=["const"]))
    for bonus, entry, links in ((0.0, 0, 0), (100.0, 0, 12), (100.0, -100, 0), (0.0, 0, 0)):
        monkeypatch.setitem(globals(), "BONUS", bonus)
        TABLE[0] = entry
        for engine in ("mesa", "compiled"):
            played = an.play(
                random_population([4]), game, {"own.const": 1}, rounds=300, engine=engine
            )
            assert played.links.sum() == links


@pytest.mark.long
def test_a_cached_term_loads_where_its_first_module_is_unknown(tmp_path):
    """The cache goes by the code, which another study may hold in another file."""
    term = """import abm_network as an
class Twice(an.Term):
    @staticmethod
    def change(net, x, i, j):
        return 2.5 * x[i, j] * net.links[j, i]
"""
    for name in ("first", "second"):
        (tmp_path / name).mkdir()
        (tmp_path / name / f"{name}.py").write_text(term)
        code = f"import {name}, abm_network as an; print(an.check_term({name}.Twice))"
        done = subprocess.run(
            [sys.executable, "-c", code], cwd=tmp_path / name, capture_output=True, text=True
        )
        assert done.stdout == "[]\n", done.stderr


class Crowded(an.Term):
    @staticmethod
    def change(net, x, i, j):
        if net.out_degree[i] >= 15:
            raise ValueError("too many friends")
        return x[i, j]


class CountsTheCrowd(an.Term):
    @staticmethod
    def change(net, x, i, j):
        if net.out_degree[i] >= 15:
            raise ValueError("too many friends", i)
        return x[i, j]


class Doubling(an.NetworkAgent):
    def gain(self, other):
        return 2 * super().gain(other)


@pytest.mark.parametrize("agent", [an.NetworkAgent, Doubling])
@pytest.mark.parametrize("term", [Crowded, CountsTheCrowd])
def test_what_a_compiled_term_raises_stops_the_run(term, agent):
    game = an.Game(utility=an.Utility(terms={"own": term}, own=["const"]), agent=agent)
    with pytest.raises(ValueError, match="too many friends"):
        an.play(random_population([20]), game, {"own.const": 3}, rounds=2000, engine="compiled")


@pytest.mark.long
def test_a_second_process_compiles_the_kernels_that_a_study_will_need(tmp_path):
    from abm_network.study.compiling_ahead import _tasks

    assert _tasks("baerveldt") == ["play", "measures"]
    command = [sys.executable, "-m", "abm_network.study.compiling_ahead", *_tasks("tracking")]
    subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, check=True)
    stored = " ".join(path.name for path in tmp_path.rglob("*.nbc"))
    for name in ("update_paths", "count_distributions", "value_networks", "pair_chances"):
        assert name in stored
    assert "rounds.play" not in stored
