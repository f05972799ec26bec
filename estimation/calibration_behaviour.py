"""Whether `moments` tells selection from influence, on synthetic data with known truths.

python estimation/calibration_behaviour.py [--sets 50]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import abm_network as an

SELECTION, INFLUENCE = "direct.absdiff(behaviour)", "behaviour.influence"
GAME = an.Game(
    utility=an.Utility(direct=["const", "absdiff(behaviour)"], mutual=["const"]),
    agent=an.BehaviourAgent,
)
COMMON = {
    "mutual.const": 1.5,
    "behaviour.log_rate": 0.7,
    "behaviour.linear": -0.1,
    "behaviour.quadratic": -0.1,
    "log_rate": -0.3,
}
KINDS = {
    "selection": {"direct.const": -1.8, SELECTION: -0.6, INFLUENCE: 0.0},
    "influence": {"direct.const": -2.5, SELECTION: 0.0, INFLUENCE: 1.5},
    "both": {"direct.const": -1.8, SELECTION: -0.6, INFLUENCE: 1.5},
}
CLASSES, SIZE = 12, 20


def one_data_set(job):
    seed, kind = job
    truth, count = COMMON | KINDS[kind], CLASSES * SIZE
    levels = np.random.default_rng([seed, 1]).integers(1, 6, count)
    agents = pd.DataFrame(
        {"id": range(count), "group": np.arange(count) // SIZE, "behaviour": levels}
    )
    data = an.read_data(agents=agents, synthetic=True)
    first = an.add_wave(data, GAME, truth | {"log_rate": 0.7}, seed=seed + 10_000).at_waves(1)
    data = an.add_wave(first, GAME, truth, seed=seed)
    posterior = an.estimate(data, GAME, method="moments", seed=seed, jobs=1)
    converged = posterior.attrs["greatest_t_ratio"] < 0.1
    return (
        posterior.summary()
        .assign(truth=pd.Series(truth), kind=kind, converged=converged)
        .reset_index()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=50)
    warnings.simplefilter("ignore", an.Notice)
    jobs = enumerate([*KINDS] * parser.parse_args().sets)
    rows = pd.concat(an.parallel_map(one_data_set, jobs))
    rows["covered"] = rows["truth"].between(rows["q2.5"], rows["q97.5"])
    rows["found"] = (rows["q2.5"] > 0) | (rows["q97.5"] < 0)
    print(rows.groupby("kind", sort=False)[["covered", "converged"]].mean().round(3))
    columns = ["truth", "mean", "sd", "covered", "found"]
    print(rows.groupby(["kind", "parameter"], sort=False)[columns].mean().round(2).to_string())


if __name__ == "__main__":
    main()
