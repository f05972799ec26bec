"""Table 1 and Figures 7 to 10 of Boucher (2012): 150 synthetic groups of 20, whose ratio is 3.

python estimation/boucher_monte_carlo.py [--figure FILE]
"""

import argparse
import functools
import itertools
import warnings

import pandas as pd
from matplotlib.figure import Figure

import abm_network as an

GAME = an.BoucherGame(distance=["absdiff(x)", "absdiff(y)"], capacity="capacity")
CAPACITIES, SPREADS = range(1, 16, 2), (10, 12, 14, 16)


def replicate(groups, case):
    least, spread, seed = case
    data = an.synthetic_population(
        "boucher", groups=groups, capacities=(least, least + 1), trait_sd=spread, seed=seed
    )
    found = an.estimate(data, GAME, method="structural-homophily", jobs=1)
    return found.summary(extended=True).iloc[1][["mean", "se_delta", "se_sandwich"]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=20)
    parser.add_argument("--groups", type=int, default=150)
    parser.add_argument("--figure", help="a file for the histograms of the estimates")
    parser.add_argument("--scheduler")
    options = parser.parse_args()
    warnings.simplefilter("ignore", an.Notice)
    cases = list(itertools.product(CAPACITIES, SPREADS, range(options.replications)))
    index = pd.MultiIndex.from_tuples(cases, names=["capacity from", "trait sd", "seed"])
    fits = pd.DataFrame(
        an.parallel_map(
            functools.partial(replicate, options.groups), cases, client=options.scheduler
        )
    ).set_axis(index)
    cells = fits.groupby(index.names[:2])
    for name, table in cells.mean().assign(sd=cells["mean"].std()).items():
        print(f"\n{name}\n{table.unstack().round(3).to_string()}")
    if options.figure:
        figure = Figure((10, 12), layout="constrained")
        figure.suptitle("Estimated ratios, on synthetic data")
        panels = figure.subplots(len(CAPACITIES), len(SPREADS), sharex=True).ravel()
        for panel, ((least, spread), own) in zip(panels, cells["mean"], strict=True):
            panel.hist(own, 8)
            panel.axvline(3, color="black")
            panel.set_title(f"capacity {least} or {least + 1}, sd {spread}", fontsize=9)
        figure.savefig(options.figure)


if __name__ == "__main__":
    main()
