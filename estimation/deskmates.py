"""Rohrer, Keller and Elwert's (2021) experiment, on synthetic classes at the RECENS estimates.

python estimation/deskmates.py

Pupils who know each other are seated in pairs at random. Two numbers are set to the experiment's:
the constant gives 15% of other pairs a mutual friendship, and the weight on meetings gives
deskmates 7 points more. The gains by sex are then the model's own.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import optimize
from settings import ESTIMATES, school_game, values_for

import abm_network as an
from abm_network.data.setting import Classes

BASE, GAIN, SIZE = 0.15, 0.07, 16  # the experiment had 2,966 pupils in 182 classes


def mutual_shares(classes, shift, weight):
    """By kind of pair, for other pairs and for deskmates, always from the same random numbers."""
    rng, seats = np.random.default_rng(1), np.arange(classes * SIZE)
    pupils = pd.DataFrame({"id": seats, "group": seats // SIZE, "desk": seats // 2})
    data = an.read_data(agents=pupils.assign(sex=rng.choice(["girl", "boy"], len(seats))))
    constant = {"direct.const": ESTIMATES["direct.const"] + shift}
    for log_weight in (0.0, weight):  # first they get to know each other, and then desks count
        data = an.add_wave(data, school_game("desk"), values_for("desk", log_weight) | constant)
    layout, links, sex = data.layout, data.links[-1], data.covariate("sex")
    pairs = pd.DataFrame(
        {
            "mutual": links * links[layout.reverse],
            "deskmates": Classes(data).shared,
            "kind": np.where(sex[layout.sender] == sex[layout.receiver], "same sex", "mixed"),
        }
    )[layout.off_diagonal]
    pairs = pd.concat([pairs, pairs.assign(kind="all")])
    table = pairs.groupby(["kind", "deskmates"])["mutual"].mean().unstack()
    return table.set_axis(["others", "deskmates"], axis=1).eval("gain = deskmates - others")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--classes", type=int, default=4000)
    classes, shift, weight = parser.parse_args().classes, 0.0, 1.0
    warnings.simplefilter("ignore", an.Notice)

    def missed(shift, weight, column, aim):
        return mutual_shares(classes, shift, weight).loc["all", column] - aim

    for _ in range(2):
        shift = optimize.brentq(lambda x, w=weight: missed(x, w, "others", BASE), -2, 2, xtol=0.01)
        weight = optimize.brentq(lambda x, s=shift: missed(s, x, "gain", GAIN), 0, 3, xtol=0.02)
    print(f"Synthetic classes. direct.const is shifted by {shift:.2f}.")
    print(f"Deskmates meet {np.exp(weight):.1f} times as often: a log weight of {weight:.2f}.")
    print((100 * mutual_shares(classes, shift, weight)).round(1))


if __name__ == "__main__":
    main()
