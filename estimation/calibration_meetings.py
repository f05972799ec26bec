"""Whether classes that change at different rates pass for an effect on meetings, on synthetic sets.

python estimation/calibration_meetings.py [--method moments] [--sets 200] [--vary]
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd

import abm_network as an

CLASSES = {25: 20, 10: 60}  # by their size
RATES = 0.4, 1.2  # of the classes whose pupils are much alike, and of the mixed ones
KINDS = {"number": ("absdiff(score)", -0.5), "category": ("same(team)", 0.8)}
KEYS = {"moments": {"simulations": 200}, "path": {"chains": 1, "draws": 300, "warmup": 100}}


def game_with(feature, **keys):
    utility = an.Utility(direct=["const", feature], mutual=["const"])
    return an.Game(matcher=an.LogLinearMatcher([feature]), utility=utility, **keys)


def survey(kind, size, effect, seed):
    feature, preference = KINDS[kind]
    rng, count = np.random.default_rng([seed, size]), CLASSES[size] * size
    groups = np.arange(count) // size
    is_mixed = groups % 2 == 1
    agents = {
        "id": range(count),
        "group": groups,
        "team": np.where(rng.random(count) < np.where(is_mixed, 0.5, 0.12), "red", "blue"),
        "score": rng.normal(size=count) * np.where(is_mixed, 1.0, 0.4),
    }
    data, game = an.read_data(agents=pd.DataFrame(agents), synthetic=True), game_with(feature)
    truth = {"direct.const": -1.8, f"direct.{feature}": preference, "mutual.const": 1.5}
    truth[f"meeting.{feature}"] = effect
    data = an.add_wave(data, game, truth | {"log_rate": 1.5}, seed=3 * seed).at_waves(1)
    slow, fast = (
        an.add_wave(data, game, truth | {"log_rate": np.log(rate)}, seed=3 * seed + 1 + k).links
        for k, rate in enumerate(RATES)
    )
    return data.with_waves(np.where(data.layout.cell_group % 2 == 1, fast, slow))


def fitted(job):
    kind, size, effect, seed, method, vary = job
    feature = KINDS[kind][0]
    game = game_with(feature, vary=["log_rate"] * vary)
    posterior = an.estimate(
        survey(kind, size, effect, seed), game, method=method, seed=seed, jobs=1, **KEYS[method]
    )
    row = posterior.summary().loc[f"meeting.{feature}"]
    covers = row["q2.5"] <= effect <= row["q97.5"]
    distrusted = any("cannot be trusted" in notice for notice in posterior.notices)
    return {
        "mean": row["mean"],
        "sd": row["sd"],
        "covers": covers,
        "rates found": any("different rates" in notice for notice in posterior.notices),
        "distrusted": distrusted,
        "silently wrong": not (covers or distrusted),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", choices=KEYS, default="moments")
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--effects", type=float, nargs="+", default=[0.5, 0.0])
    parser.add_argument("--vary", action="store_true", help="give each class its own rate")
    options = parser.parse_args()
    warnings.simplefilter("ignore", an.Notice)
    for design in itertools.product(options.effects, KINDS, CLASSES):
        effect, kind, size = design
        jobs = [(kind, size, effect, k, options.method, options.vary) for k in range(options.sets)]
        sets = pd.DataFrame(an.parallel_map(fitted, jobs))
        figures = pd.Series({**sets.mean(), "spread": sets["mean"].std()}).round(3).to_dict()
        print(design, figures, flush=True)


if __name__ == "__main__":
    main()
