"""Table 5 of Mele (2010): the exchange posterior against R, the length of the auxiliary run.

One synthetic network of 50, and a chain from each of his five starting points.

python estimation/mele_table5.py
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import signal

import abm_network as an

GAME = an.Game(
    utility=an.Utility(direct=["const"], mutual=["const"], indirect=["const"]), rounds="stationary"
)
POINTS = [(-2, 0.5, 0.01), (-10, 5, 1), (10, -5, -1), (-3, -0.05, 0.3), (-20, 15, -0.3)]
PUBLISHED_SD = {  # for his first starting point
    1000: (0.263, 0.552, 0.026),
    2000: (0.202, 0.444, 0.020),
    3000: (0.185, 0.414, 0.019),
    5000: (0.164, 0.408, 0.017),
}
FIGURE_STEPS, DRAWS, LAGS = 3000, 2000, 300


class TwoPaths(an.Measure):
    def count(self, links, agents):
        return links.sum(axis=0) @ links.sum(axis=1) - (links * links.T).sum()


def information_sd(data, parameters, replicates):
    """The information is the covariance of the counts of links, mutual pairs and two-paths."""
    measures = ["density", "reciprocity", TwoPaths()]
    results = an.simulate(
        data, GAME, parameters, measures=measures, replicates=replicates, sweeps=20
    )
    density, reciprocity, two_paths = results.dataset.isel(policy=0, round=-1).to_dataarray().values
    links = density * 50 * 49
    information = np.cov([links, links * reciprocity / 2, two_paths]) + np.eye(3) / 3
    return np.sqrt(np.diag(np.linalg.inv(information)))


def fit(data, steps, **keys):
    starts = [dict(zip(GAME.parameter_names, point, strict=True)) for point in POINTS]
    his = {"proposal": "toggle", "invert": False, "prior_sd": 3**0.5, "starts": starts}
    return an.estimate(
        data, GAME, method="exchange", steps=steps, chains=len(starts), seed=1, **his, **keys
    )


def figures(data, warmup):
    """His Figures 8, 9 and 10, one to a row. Each colour is a starting point."""
    groups = fit(data, FIGURE_STEPS, warmup=warmup, thin=1, draws=DRAWS).groups
    early, late = groups["warmup_posterior"], groups["posterior"]
    figure, names = Figure((11, 9), layout="constrained"), GAME.parameter_names
    for k, (trace, memory, pair) in enumerate(figure.subplots(3, 3).T):
        other = (k + 1) % 3
        for chain, start in enumerate(POINTS):
            path = [np.append(start[j], early[names[j]][chain]) for j in (k, other)]
            trace.plot(path[0], linewidth=0.7)
            pair.plot(*path, linewidth=0.5)
            centred = late[names[k]][chain].to_numpy() - float(late[names[k]].mean())
            memory.plot(
                signal.correlate(centred, centred)[DRAWS - 1 :][:LAGS] / (centred @ centred)
            )
        trace.axhline(POINTS[0][k], color="black", linewidth=0.8)
        pair.plot(POINTS[0][k], POINTS[0][other], "k+", markersize=12)
        trace.set(title=names[k], xlabel="iteration from the start")
        memory.set(xlabel="lag, after the warm-up", ylabel="autocorrelation")
        pair.set(xlabel=names[k], ylabel=names[other])
    figure.suptitle("Synthetic data. The black marks are the true values.")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--warmup", type=int, default=10_000)
    parser.add_argument("--figure", help="a file for his Figures 8 to 10")
    options = parser.parse_args()
    warnings.simplefilter("ignore", an.Notice)
    truth = dict(zip(GAME.parameter_names, POINTS[0], strict=True))
    data = an.add_wave(
        an.read_data(agents=pd.DataFrame({"id": range(50)})), GAME, truth, seed=1
    ).at_waves(1)
    rows = {}
    for steps, published in PUBLISHED_SD.items():
        posterior = fit(data, steps, draws=options.draws, warmup=options.warmup)
        table, chains = (
            posterior.summary(),
            posterior.groups["posterior"]["direct.const"].mean("draw"),
        )
        rows[f"R = {steps}"] = {
            **{
                f"published sd of {name}": sd
                for name, sd in zip(table.index, published, strict=True)
            },
            **{f"sd of {name}": sd for name, sd in table["sd"].items()},
            "least chain mean of the first": float(chains.min()),
            "greatest chain mean of the first": float(chains.max()),
            "greatest r_hat": table["r_hat"].max(),
        }
    print(pd.DataFrame(rows).round(3).to_string())
    if options.figure:
        figures(data, options.warmup).savefig(options.figure)
    limit = information_sd(data, table["mean"].to_dict(), options.draws // 2)
    print("sds that the Fisher information gives, with no exchange sampler:", limit.round(3))


if __name__ == "__main__":
    main()
