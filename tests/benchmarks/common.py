import time

import numpy as np
import pandas as pd

import abm_network as an

MELE = an.Game(
    utility=an.Utility(direct=["const"], mutual=["const"], indirect=["const"]), rounds="stationary"
)


def timed(work, clock=time.perf_counter):
    began = clock()
    result = work()
    return clock() - began, result


def side_by_side(*works, repeats=15):
    """Median seconds of each, taken in turn so that a busy moment slows all alike."""
    for work in works:
        work()
    return np.median([[timed(work)[0] for work in works] for _ in range(repeats)], axis=0)


def school(n, degree=0.0):
    """One synthetic group with random links."""
    rng = np.random.default_rng(0)
    agents = pd.DataFrame(
        {"id": range(n), "sex": rng.integers(2, size=n), "age": rng.normal(14, 1, n)}
    )
    data = an.read_data(agents=agents, synthetic=True)
    return data.with_waves(((rng.random(n * n) < degree / n) & data.layout.off_diagonal)[None])


def published_design():
    """161 synthetic classrooms, with a second wave played at the published estimates."""
    study = an.load_study("recife")
    return (
        an.add_wave(study.data.at_waves(0), study.game, study.parameters, seed=1),
        study.game,
        study.parameters,
    )
