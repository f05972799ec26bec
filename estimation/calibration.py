"""Bias, RMSE, coverage and time of the two-wave estimators, on synthetic data with known truths.

python estimation/calibration.py --out out/calibration [--scheduler ADDRESS]
"""

import argparse
import functools
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import abm_network as an

GAME = an.Game(
    matcher=an.LogLinearMatcher(["same(gender)", "absdiff(roll)"]),
    utility=an.Utility(direct=["const", "same(gender)"], mutual=["const"]),
    rounds=76,
)
PRIOR_SDS = np.array([1.0, 0.1, 1.0, 1.0, 1.0])
FIXED_TRUTHS = {
    "meetings only": [1.5, -0.05, -1.0, 0.0, 1.0],
    "preferences only": [0.0, -0.05, -1.5, 1.5, 1.0],
}
FROM_PRIOR = "drawn from the prior"
RANK_DRAWS, RANK_BINS = 49, 10


def one_data_set(first_wave, simulations, job):
    seed, arm = job
    methods = {
        "path": {"method": "path", "chains": 2, "draws": 400, "warmup": 100},
        "ep-abc": {"method": "ep-abc", "simulations": simulations},
        "local ep-abc": {
            "method": "ep-abc",
            "simulations": simulations,
            "summaries": "local",
            "training": simulations // 4,
        },
        "abc": {"method": "abc", "simulations": simulations},
    }
    # A stream of its own, or the truth would share random numbers with the wave played from it.
    drawn = np.random.default_rng([seed, 1]).normal(0, PRIOR_SDS)
    truth = pd.Series(FIXED_TRUTHS.get(arm, drawn), GAME.parameter_names)
    data = an.add_wave(first_wave, GAME, truth.to_dict(), seed=seed)
    priors = {name: {"sd": sd} for name, sd in zip(truth.index, PRIOR_SDS, strict=True)}
    tables = []
    for label, options in methods.items():
        began = time.perf_counter()
        posterior = an.estimate(data, GAME, priors=priors, seed=seed, jobs=1, **options)
        seconds, draws = time.perf_counter() - began, posterior.draws
        rank = (draws.iloc[:: len(draws) // RANK_DRAWS][:RANK_DRAWS] < truth).sum()
        tables.append(
            posterior.summary().assign(
                truth=truth, rank=rank, arm=arm, method=label, seed=seed, seconds=seconds
            )
        )
    return pd.concat(tables).reset_index()


def summarise(rows):
    """Errors are in prior standard deviations, so that the parameters can be pooled."""
    error = (rows["mean"] - rows["truth"]) / rows["parameter"].map(
        dict(zip(GAME.parameter_names, PRIOR_SDS, strict=True))
    )
    covered = rows["truth"].between(rows["q2.5"], rows["q97.5"])
    by_set = covered.groupby(rows["seed"]).mean()
    means = rows.groupby("parameter")["mean"].mean()
    return pd.Series(
        {
            "sets": len(by_set),
            "mean absolute bias": error.groupby(rows["parameter"]).mean().abs().mean(),
            "rmse": np.sqrt((error**2).mean()),
            "coverage": by_set.mean(),
            "coverage se": by_set.sem(),
            "meeting.same": means["meeting.same(gender)"],
            "direct.same": means["direct.same(gender)"],
            "seconds": rows["seconds"].median(),
        }
    )


def rank_figure(rows):
    figure = Figure((10, 2.5), layout="constrained")
    groups = rows.groupby("parameter", sort=False)
    for panel, (name, own) in zip(
        figure.subplots(1, len(groups), sharey=True), groups, strict=True
    ):
        counts, _, _ = panel.hist(
            own["rank"], np.linspace(0, RANK_DRAWS + 1, RANK_BINS + 1), color="#0072B2", rwidth=0.9
        )
        panel.axhspan(
            *stats.binom.interval(0.95, len(own), 1 / RANK_BINS), color="#e5e7eb", zorder=0
        )
        panel.set_title(f"{name}\nuniform: p = {stats.chisquare(counts).pvalue:.2f}", fontsize=9)
    figure.supxlabel(
        "rank of the truth among path's draws (synthetic data; grey holds 95% of uniform counts)",
        fontsize=9,
    )
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/calibration"))
    parser.add_argument(
        "--sets", type=int, default=100, help="from the prior; half as many for each fixed truth"
    )
    parser.add_argument("--classrooms", type=int, default=20)
    parser.add_argument("--simulations", type=int, default=10_000)
    parser.add_argument("--scheduler")
    options = parser.parse_args()
    warnings.simplefilter("ignore", an.Notice)
    first_wave = an.synthetic_population(groups=options.classrooms).at_waves(0)
    arms = [FROM_PRIOR] * options.sets + [*FIXED_TRUTHS] * (options.sets // 2)
    work = functools.partial(one_data_set, first_wave, options.simulations)
    rows = pd.concat(
        an.parallel_map(work, enumerate(arms), client=options.scheduler), ignore_index=True
    )
    options.out.mkdir(parents=True, exist_ok=True)
    rows.to_csv(options.out / "fits.csv", index=False)
    rank_figure(rows[(rows["arm"] == FROM_PRIOR) & (rows["method"] == "path")]).savefig(
        options.out / "ranks.png", dpi=110
    )
    print(rows.groupby(["arm", "method"], sort=False).apply(summarise).round(3).to_string())


if __name__ == "__main__":
    main()
