"""On a first run, a second process compiles the kernels that the study will need later.

It fills the cache on disk by using each kernel once, on three agents.
"""

import contextlib
import subprocess
import sys
import tomllib
from collections.abc import Iterator

import numpy as np
import pandas as pd

import abm_network as an
from abm_network.errors import InputError, without_notices
from abm_network.kernels.compiling import is_yet_to_compile
from abm_network.kernels.game.rounds import play
from abm_network.model.structures.base import Structure
from abm_network.model.structures.choosing import BUILT_IN
from abm_network.runtime.work import count_cores, stream
from abm_network.study.bundled import find_study


def _tasks(study: str) -> list[str]:
    """Not what the command itself needs first. A mistake in the study is for it to report."""
    try:
        table = tomllib.loads(find_study(study).read_text("utf-8-sig"))
        structure = BUILT_IN.get(table["model"].get("structure"), Structure)()
        if table["model"].get("choice", "pair") != "pair":
            return ["measures"]
        usual = structure.method(waves=2) or "path"
        method = table["estimate"].get("method", usual) if "estimate" in table else None
        plays_first = "population" in table["data"] or method not in ("path", "exchange")
    except (
        InputError,
        OSError,
        ValueError,
        LookupError,
        AttributeError,
        TypeError,
        RecursionError,
    ):
        return []
    if not plays_first:
        return ["play", "measures"]
    return ["path", "measures"] if method == "path" else ["measures"]


@contextlib.contextmanager
def compiling_ahead(study: str, jobs: int | None) -> Iterator[None]:
    helper = None
    if min(jobs or 2, count_cores()) > 1 and is_yet_to_compile(play) and (tasks := _tasks(study)):
        # With -P, a file in the user's folder cannot stand in for a module.
        command, nowhere = [sys.executable, "-P", "-m", __name__, *tasks], subprocess.DEVNULL
        with contextlib.suppress(OSError):  # the command then compiles it all by itself
            helper = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
    try:
        yield
    finally:
        if helper:
            helper.kill()
            helper.wait()


def _compile(tasks: list[str]) -> None:
    from abm_network.engines.compiled import CompiledEngine
    from abm_network.engines.statistics import period_statistics
    from abm_network.inference.checks.distributions import histograms
    from abm_network.inference.methods.moments.statistics import counting_in
    from abm_network.inference.methods.path.conditionals import PathChain
    from abm_network.inference.methods.path.estimator import PathEstimator
    from abm_network.measures.base import BoundMeasures
    from abm_network.measures.catalogue import Catalogue

    data = an.read_data(agents=pd.DataFrame({"id": range(3), "x": [0, 1, 1]}), synthetic=True)
    data = data.with_waves(np.array([[0, 1, 0, 0, 0, 1, 0, 0, 0], [0, 1, 0, 1, 0, 0, 1, 0, 0]]))
    game, values = an.Game(utility=an.Utility(direct=["const"]), rounds=9), {"direct.const": 0.0}
    engine, rng = CompiledEngine(data, game), stream(0, "ahead")
    if "path" in tasks:
        problem = PathEstimator().prepare(data, game)
        PathChain(problem, problem.shortest_paths(rng)).update_paths(np.zeros(1), 1, rng)
    if "play" in tasks:
        engine.run(values, data.links[0], np.ones((1, 1), int), rng)
    histograms(data.layout, data.links[0])
    measures = Catalogue(data, game, values).resolve(
        ["density", "freeman(x, 1)", "welfare_with_shocks"]
    )
    BoundMeasures(measures, data)(engine.describe(values, data.links))
    period_statistics(game, engine.design, counting_in(data), data.links)


if __name__ == "__main__":
    with without_notices():
        _compile(sys.argv[1:])
