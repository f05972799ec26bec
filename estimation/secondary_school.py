"""Write the tables of the synthetic study `secondary-school`, played at the RECENS estimates.

python estimation/secondary_school.py --out scenarios/secondary-school
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import abm_network as an

GAME = an.Game(
    utility=an.Utility(direct=["const", "same(sex)", "log_size"], structure="standard"),
    vary=["direct.const", "log_rate"],
)
# Fitted to the RECENS pupils who stayed in their class from wave 1 to 2, and the settling.
ESTIMATES = pd.DataFrame(
    {
        "direct.const": (-3.95, -2.64),
        "direct.same(sex)": (0.29, 0.68),
        "direct.log_size": (0.06, -0.15),
        "mutual.const": (6.10, 3.72),
        "closure.const": (4.48, 3.16),
        "mutual_closure.const": (-2.26, -0.86),
        "sqrt_indegree.const": (-0.82, -0.52),
        "sqrt_outdegree.const": (-0.22, -0.14),
        "sqrt_their_outdegree.const": (-0.80, -0.55),
        "sd.direct.const": (0.30, 0.15),
    },
    ["period", "settling"],
)
PERIOD = ESTIMATES.loc["period"].to_dict() | {"log_rate": 0.54, "sd.log_rate": 0.24}
SETTLING = ESTIMATES.loc["settling"].to_dict() | {"length": 1.9, "length_all_new": 4}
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

    strangers = ESTIMATES.loc["settling"].to_dict() | {"log_rate": np.log(4), "sd.log_rate": 0}
    data = an.add_wave(an.read_data(agents=rosters[0]), GAME, strangers).at_waves(1)
    edges = [edge for group in data.groups for edge in data.to_networkx(group).edges]
    links = [pd.DataFrame(edges, columns=["source", "target"])]
    values = PERIOD | {f"settling.{name}": value for name, value in SETTLING.items()}
    for wave in (1, 2):
        data = an.read_data(agents=rosters[wave - 1], links=links[-1])
        played = an.forecast(data, GAME, values, roster=rosters[wave], replicates=1, seed=wave)
        links.append(played.link_chances.query("chance > 0.5")[["source", "target"]])

    pupils = pd.concat(own.assign(wave=wave) for wave, own in enumerate(rosters[:3], 1))
    links = pd.concat(own.assign(wave=wave) for wave, own in enumerate(links, 1))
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
