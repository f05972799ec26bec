"""Write the tables of the synthetic studies `year-group` and `tables`, at the RECENS estimates.

python estimation/settings.py --out scenarios
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import abm_network as an
from abm_network.inference.methods.reference.estimator import RECENS
from abm_network.model.parameters import for_period

ESTIMATES = for_period(pd.read_csv(RECENS, comment="#").mean().to_dict(), -1)


def school_game(setting):
    utility = an.Utility(direct=["const", "same(sex)"], structure="school")
    return an.Game(utility=utility, setting=setting)


def values_for(setting, opportunity, drift=0.0):
    added = {
        f"meeting.unlinked * same({setting})": opportunity,
        "direct.was_linked * parted": drift,
    }
    return ESTIMATES | added


def surveyed(pupils, setting, opportunity, seed):
    """The friendships of pupils who have had two periods together, as an edge list."""
    data = an.read_data(agents=pupils, synthetic=True)
    for _ in range(2):
        data = an.add_wave(data, school_game(setting), values_for(setting, opportunity), seed=seed)
    edges = [edge for group in data.groups for edge in data.to_networkx(group, wave=2).edges]
    return pd.DataFrame(edges, columns=["source", "target"])


def new_pupils(count, rng):
    ids, sexes = [f"p{101 + k}" for k in range(count)], rng.choice(["girl", "boy"], count)
    return pd.DataFrame({"id": ids, "sex": sexes, "score": rng.normal(60, 12, count).round()})


def year_group(count, classes, seed=1):
    """The pupils and the links of one survey."""
    pupils = new_pupils(count, np.random.default_rng(seed))
    pupils["class"] = [chr(ord("A") + k * classes // count) for k in range(count)]
    opportunity = np.log(classes - 1) + 0.6  # so that about a quarter of the links cross classes
    return pupils, surveyed(pupils, "class", opportunity, seed)


def class_at_tables(seed=1):
    pupils = new_pupils(28, np.random.default_rng(seed)).assign(table=np.arange(28) // 4 + 1)
    return pupils, surveyed(pupils, "table", 1.6, seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"))
    warnings.simplefilter("ignore", an.Notice)
    for name, (pupils, links) in {
        "year-group": year_group(120, 4),
        "tables": class_at_tables(),
    }.items():
        (out := parser.parse_args().out / name).mkdir(parents=True, exist_ok=True)
        marked = pupils.assign(synthetic="synthetic")
        marked.to_csv(out / "synthetic-pupils.csv", index=False, float_format="%g")
        links.to_csv(out / "synthetic-links.csv", index=False)
        print(f"Wrote {len(links)} synthetic links to {out}.")


if __name__ == "__main__":
    main()
