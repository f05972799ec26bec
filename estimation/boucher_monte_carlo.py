"""Table 1 of Boucher (2012): 150 synthetic groups of 20, with weights in the ratio 3.

python estimation/boucher_monte_carlo.py
"""

import argparse
import functools
import warnings

import pandas as pd

import abm_network as an

GAME = an.BoucherGame(distance=["absdiff(x)", "absdiff(y)"], capacity="capacity")


def replicate(capacities, seed):
    data = an.synthetic_population("boucher", capacities=capacities, seed=seed)
    return (
        an.estimate(data, GAME, method="structural-homophily", jobs=1)
        .summary(extended=True)
        .iloc[1]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=40)
    parser.add_argument("--scheduler")
    options = parser.parse_args()
    warnings.simplefilter("ignore", an.Notice)
    rows = {}
    for capacities in ((1, 2), (3, 4)):
        work = functools.partial(replicate, capacities)
        fits = pd.DataFrame(
            an.parallel_map(work, range(options.replications), client=options.scheduler)
        )
        rows[f"capacities {capacities}"] = {
            "mean ratio": fits["mean"].mean(),
            "sd over replications": fits["mean"].std(),
            "mean delta-method error": fits["se_delta"].mean(),
            "mean sandwich error": fits["se_sandwich"].mean(),
        }
    print(pd.DataFrame(rows).round(3).to_string())


if __name__ == "__main__":
    main()
