"""Write the tables of the synthetic study `secondary-school`, played at the RECENS estimates.

python estimation/secondary_school.py --out scenarios/secondary-school
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import abm_network as an
from abm_network.inference.methods.reference.estimator import RECENS
from abm_network.model.parameters import for_period

GAME = an.Game(utility=an.Utility(direct=["const", "same(sex)"], structure="school"))
ESTIMATES = for_period(pd.read_csv(RECENS, comment="#").mean().to_dict(), -1)
SIZES = {"A": 24, "B": 26, "C": 27, "D": 29, "E": 30, "F": 32}


def new_pupils(classes, first_number, rng):
    count = len(classes)
    return pd.DataFrame(
        {
            "id": [f"p{first_number + k}" for k in range(count)],
            "group": classes,
            "sex": rng.choice(["girl", "boy"], count),
            "score": rng.normal(60, 12, count).round(),
        }
    )


def next_roster(pupils, moved_share, first_number, rng):
    """Eight leave, eight join, and a share swap classes at random."""
    pupils = pupils.drop(rng.choice(pupils.index, 8, replace=False))
    movers = rng.choice(pupils.index, int(moved_share * len(pupils)), replace=False)
    pupils.loc[movers, "group"] = rng.permutation(pupils.loc[movers, "group"].to_numpy())
    joined = new_pupils(rng.choice(list(SIZES), 8), first_number, rng)
    return pd.concat([pupils, joined]).sort_values(["group", "id"], ignore_index=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/secondary-school"))
    out, rng = parser.parse_args().out, np.random.default_rng(1)
    warnings.simplefilter("ignore", an.Notice)
    rosters = [new_pupils(np.repeat(list(SIZES), list(SIZES.values())), 101, rng)]
    for moved_share, first_number in ((0.05, 301), (0.4, 401), (0.5, 501)):
        rosters.append(next_roster(rosters[-1], moved_share, first_number, rng))

    data = an.add_wave(an.read_data(agents=rosters[0]), GAME, ESTIMATES).at_waves(1)
    edges = [edge for group in data.groups for edge in data.to_networkx(group).edges]
    links = [pd.DataFrame(edges, columns=["source", "target"])]
    for wave in (1, 2):
        data = an.read_data(agents=rosters[wave - 1], links=links[-1])
        played = an.forecast(data, GAME, ESTIMATES, roster=rosters[wave], replicates=1, seed=wave)
        links.append(played.link_chances.query("chance > 0.5")[["source", "target"]])

    pupils = pd.concat(table.assign(wave=wave) for wave, table in enumerate(rosters[:3], 1))
    links = pd.concat(table.assign(wave=wave) for wave, table in enumerate(links, 1))
    links = links.merge(pupils[["id", "wave", "group"]].rename(columns={"id": "source"}))
    out.mkdir(parents=True, exist_ok=True)
    for name, table in {"pupils": pupils, "roster": rosters[3]}.items():
        table.assign(synthetic="synthetic").to_csv(
            out / f"synthetic-{name}.csv", index=False, float_format="%g"
        )
    links.to_csv(out / "synthetic-links.csv", index=False)
    print(f"Wrote {len(links)} synthetic links to {out}.")


if __name__ == "__main__":
    main()
