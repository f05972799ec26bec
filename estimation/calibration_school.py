"""How often `moments` covers the truth under the school structure, on synthetic schools.

python estimation/calibration_school.py --sets 50
"""

import argparse
import functools
import warnings

import numpy as np
import pandas as pd

import abm_network as an
from abm_network.inference.methods.reference.estimator import RECENS
from abm_network.model.parameters import for_period

GAME = an.Game(utility=an.Utility(direct=["const", "same(sex)"], structure="school"))
TRUTH = for_period(pd.read_csv(RECENS, comment="#").mean().to_dict(), -1)


def synthetic_school(classes, seed):
    """Two waves. A tenth of the pupils are new at the second, and another tenth change class."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(classes), rng.integers(16, 29, classes))
    first = pd.DataFrame({"group": groups, "sex": rng.choice(["girl", "boy"], len(groups))})
    first = first.reset_index(names="id")
    second, chance = first.copy(), rng.random(len(first))
    second.loc[chance < 0.1, "id"] += len(first)
    second.loc[chance > 0.9, "group"] = rng.permutation(groups[chance > 0.9])
    data, links = an.read_data(agents=first), []
    for wave, roster in enumerate([first, second], 1):
        played = an.forecast(
            data, GAME, TRUTH, roster=roster, replicates=1, seed=2 * seed + wave, jobs=1
        )
        links.append(
            played.link_chances.query("chance > 0.5").drop(columns="chance").assign(wave=wave)
        )
        data = an.read_data(agents=roster, links=links[-1])
    agents = pd.concat([first.assign(wave=1), second.assign(wave=2)])
    return an.read_data(agents=agents, links=pd.concat(links), synthetic=True)


def fitted(seed, classes, simulations):
    fit = an.estimate(
        synthetic_school(classes, seed), GAME, simulations=simulations, seed=seed, jobs=1
    )
    table = fit.summary().query("sd > 0").assign(truth=pd.Series(TRUTH))
    covered = table["truth"].between(table["q2.5"], table["q97.5"])
    return table.assign(covered=covered, converged=fit.attrs["greatest_t_ratio"] < 0.1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=50)
    parser.add_argument("--classes", type=int, default=16)
    parser.add_argument("--simulations", type=int, default=200)
    given = parser.parse_args()
    warnings.simplefilter("ignore", an.Notice)
    one = functools.partial(fitted, classes=given.classes, simulations=given.simulations)
    table = pd.concat(an.parallel_map(one, range(given.sets)))
    means = table.groupby(level=0, sort=False)[["truth", "mean", "sd", "covered"]].mean()
    print(means.assign(spread=table.groupby(level=0)["mean"].std()).round(2).to_string())
    print(f"On synthetic data, {table['covered'].mean():.1%} of the 95% intervals held the truth.")
    print(f"{table['converged'].mean():.0%} of the fits converged.")


if __name__ == "__main__":
    main()
