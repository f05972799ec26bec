"""Bias and coverage under each way of running a survey, and false alarms, on synthetic data.

python estimation/calibration_surveys.py [--scheduler ADDRESS]
"""

import argparse
import functools
import warnings

import numpy as np
import pandas as pd

import abm_network as an
from abm_network.inference.checks.data import data_doubts

GAME = an.Game(utility=an.Utility(direct=["const", "same(sex)"], mutual=["const"]))
TRUTH = {"direct.const": -2.2, "direct.same(sex)": 0.8, "mutual.const": 1.5, "log_rate": -0.2}
CONSENT = {"direct.const": -0.8, "direct.same(sex)": 1.2, "log_rate": -1.0}
GAMES = {
    "fixed pairs": GAME.replace(fixed_pairs=["same(street)"]),
    "max_links": GAME.replace(max_links=3),
    "links only form": GAME.replace(links_only="form"),
    "consent": an.Game(utility=an.Utility(direct=["const", "same(sex)"]), undirected="both"),
    "nomination_limit": GAME,
    "no answer": GAME,
}


def two_waves(game, truth, sizes, seed):
    """The first wave is near the long run."""
    rng, count = np.random.default_rng([seed, 1]), sum(sizes)
    pupils = pd.DataFrame({"id": range(count), "group": np.repeat(range(len(sizes)), sizes)})
    pupils["sex"], pupils["street"] = (
        rng.choice(["girl", "boy"], count),
        rng.choice(list("abc"), count),
    )
    data, settled = an.read_data(agents=pupils), truth | {"log_rate": 2.5}
    data = an.add_wave(data, game.replace(links_only=None), settled, seed=2 * seed).at_waves(1)
    return an.add_wave(data, game, truth, seed=2 * seed + 1)


def as_surveyed(data, kind, rng):
    links = pd.DataFrame(
        [
            (*edge, wave + 1)
            for wave in (0, 1)
            for own in data.groups
            for edge in data.to_networkx(own, wave=wave).edges
        ],
        columns=["source", "target", "wave"],
    ).sample(frac=1, random_state=rng)
    if kind == "nomination_limit":
        return an.read_data(
            agents=data.agents, links=links.groupby(["source", "wave"]).head(3), nomination_limit=3
        )
    away = links["source"].isin(data.agents["id"].sample(frac=0.25, random_state=rng)) & (
        links["wave"] == 2
    )
    return an.read_data(agents=data.agents, links=links[~away], blank_nominations={2: "no answer"})


def one_data_set(classes, draws, job):
    kind, seed = job
    game, truth = GAMES[kind], CONSENT if kind == "consent" else TRUTH
    data = two_waves(game, truth, [16] * classes, seed)
    if game is GAME:
        data = as_surveyed(data, kind, np.random.default_rng([seed, 2]))
    fixed = {"log_rate": truth["log_rate"]} if game.links_only else {}
    methods = {
        "path": {"chains": 1, "draws": draws, "warmup": draws // 4},
        "moments": {"simulations": 100},
    }
    tables = [
        an.estimate(data, game, method=method, fixed=fixed, seed=seed, jobs=1, **options)
        .summary()
        .assign(truth=pd.Series(truth), kind=kind, method=method)
        .drop(index=list(fixed))
        for method, options in methods.items()
    ]
    return pd.concat(tables).reset_index()


def false_alarms(sets):
    """Clean surveys of 4 to 40 classes, of 10 to 30 pupils, at several densities and rates."""
    alarms = 0
    for seed in range(sets):
        rng = np.random.default_rng([seed, 3])
        truth = {name: value + rng.normal(0, 0.4) for name, value in TRUTH.items()}
        data = two_waves(GAME, truth, rng.integers(10, 31, rng.integers(4, 41)), seed)
        alarms += bool(data_doubts(data, GAME, rate_is_free=True))
    return alarms


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=30)
    parser.add_argument("--classes", type=int, default=16)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--clean", type=int, default=200, help="surveys with nothing wrong")
    parser.add_argument("--kinds", nargs="+", default=list(GAMES), choices=list(GAMES))
    parser.add_argument("--scheduler")
    options = parser.parse_args()
    warnings.simplefilter("ignore", an.Notice)
    print(f"False alarms: {false_alarms(options.clean)} in {options.clean} clean surveys")
    work = functools.partial(one_data_set, options.classes, options.draws)
    for kind in options.kinds:
        jobs = [(kind, seed) for seed in range(options.sets)]
        rows = pd.concat(an.parallel_map(work, jobs, client=options.scheduler))
        rows["bias"] = rows["mean"] - rows["truth"]
        rows["coverage"] = rows["truth"].between(rows["q2.5"], rows["q97.5"])
        table = rows.groupby(["kind", "method", "parameter"], sort=False)[
            ["bias", "sd", "coverage"]
        ]
        print(table.mean().round(3).to_string(), flush=True)


if __name__ == "__main__":
    main()
