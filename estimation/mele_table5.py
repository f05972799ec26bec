"""Table 5 of Mele (2010): the exchange posterior against R, the length of the auxiliary run.

One synthetic network of 50, and a chain from each of his five starting points.

python estimation/mele_table5.py
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import abm_network as an

GAME = an.Game(
    utility=an.Utility(direct=["const"], mutual=["const"], indirect=["const"]), rounds="stationary"
)
POINTS = [(-2, 0.5, 0.01), (-10, 5, 1), (10, -5, -1), (-3, -0.05, 0.3), (-20, 15, -0.3)]
PUBLISHED_SD = {1000: 0.26, 2000: 0.20, 3000: 0.18, 5000: 0.16}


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--warmup", type=int, default=10_000)
    parser.add_argument("--figure", help="a file for the chains' traces at the last R")
    options = parser.parse_args()
    warnings.simplefilter("ignore", an.Notice)
    starts = [dict(zip(GAME.parameter_names, point, strict=True)) for point in POINTS]
    data = an.add_wave(
        an.read_data(agents=pd.DataFrame({"id": range(50)})), GAME, starts[0], seed=1
    ).at_waves(1)
    rows = {}
    for steps, published in PUBLISHED_SD.items():
        posterior = an.estimate(
            data,
            GAME,
            method="exchange",
            steps=steps,
            proposal="toggle",
            invert=False,
            prior_sd=3**0.5,
            chains=len(starts),
            starts=starts,
            seed=1,
            draws=options.draws,
            warmup=options.warmup,
        )
        table, chains = (
            posterior.summary(),
            posterior.groups["posterior"]["direct.const"].mean("draw"),
        )
        rows[f"R = {steps}"] = {
            "published sd of the first": published,
            **{f"sd of {name}": sd for name, sd in table["sd"].items()},
            "least chain mean of the first": float(chains.min()),
            "greatest chain mean of the first": float(chains.max()),
            "greatest r_hat": table["r_hat"].max(),
        }
    print(pd.DataFrame(rows).round(3).to_string())
    if options.figure:
        an.plot_convergence(posterior).savefig(options.figure)
    limit = information_sd(data, table["mean"].to_dict(), options.draws // 2)
    print("sds that the Fisher information gives, with no exchange sampler:", limit.round(3))


if __name__ == "__main__":
    main()
