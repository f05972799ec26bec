"""Coverage of `moments` and `path` with the standard terms and `vary`, on synthetic data.

python estimation/calibration_standard.py --out out/calibration-standard [--scheduler ADDRESS]
"""

import argparse
import functools
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import abm_network as an

GAME = an.Game(
    utility=an.Utility(direct=["const", "same(sex)"], structure="standard"),
    vary=["direct.const", "log_rate"],
)
# Near what real classes give, in the order of the game's parameters.
USUAL = pd.Series(
    [-3.4, 0.3, 4.6, 3.4, -1.3, -0.5, -0.1, -0.7, 0.3, 0, 0], GAME.required_parameters()
)
SPREAD = pd.Series([0.4, 0.3, 0.5, 0.4, 0.4, 0.15, 0.15, 0.15, 0.2, 0.3, 0.3], USUAL.index)
CLASSES = {"moments": (16, 24), "path": (6, 14)}  # how many, and of what size


def one_data_set(method, scale, seed):
    rng, (classes, size) = np.random.default_rng([seed, 1]), CLASSES[method]
    truth = USUAL + SPREAD * rng.standard_normal(len(USUAL))
    truth[GAME.spread_names] = truth[GAME.spread_names].abs()
    count = round(classes * scale) * size
    pupils = pd.DataFrame(
        {
            "id": range(count),
            "group": np.arange(count) // size,
            "sex": rng.choice(["girl", "boy"], count),
        }
    )
    first = USUAL.to_dict() | {"direct.const": -2.6, "log_rate": 1.5}
    data = an.add_wave(an.read_data(agents=pupils), GAME, first, seed=2 * seed).at_waves(1)
    data = an.add_wave(data, GAME, truth.to_dict(), seed=2 * seed + 1)
    # `moments` runs with its defaults. `path` is given the law that the truth was drawn from.
    priors = {name: {"mean": USUAL[name], "sd": SPREAD[name]} for name in USUAL.index}
    options = {
        "priors": priors,
        "chains": 2,
        "draws": round(400 * scale),
        "warmup": round(150 * scale),
    }
    began = time.perf_counter()
    posterior = an.estimate(
        data, GAME, method=method, seed=seed, jobs=1, **options if method == "path" else {}
    )
    converged = not any("not converged" in notice for notice in posterior.notices)
    return (
        posterior.summary()
        .assign(
            truth=truth,
            method=method,
            seed=seed,
            converged=converged,
            seconds=time.perf_counter() - began,
        )
        .reset_index()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/calibration-standard"))
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument(
        "--scale", type=float, default=1, help="multiplies the classes and the draws"
    )
    parser.add_argument("--methods", nargs="+", default=list(CLASSES), choices=list(CLASSES))
    parser.add_argument("--scheduler")
    options = parser.parse_args()
    warnings.simplefilter("ignore", an.Notice)
    options.out.mkdir(parents=True, exist_ok=True)
    for method in options.methods:
        work = functools.partial(one_data_set, method, options.scale)
        rows = pd.concat(an.parallel_map(work, range(options.sets), client=options.scheduler))
        rows.to_csv(options.out / f"{method}.csv", index=False)
        rows["covered"] = rows["truth"].between(rows["q2.5"], rows["q97.5"])
        by_set = rows.groupby("seed")["covered"].mean()
        print(rows.groupby("parameter", sort=False)["covered"].mean().to_string())
        print(
            f"{method}: coverage {by_set.mean():.3f} (se {by_set.sem():.3f}), converged in "
            f"{rows['converged'].mean():.0%}, {rows['seconds'].median():.1f} s a fit"
        )


if __name__ == "__main__":
    main()
