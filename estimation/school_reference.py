"""Fit the reference that `method = "reference"` borrows, and measure how much years differ.

python estimation/school_reference.py --out abm_network/inference/methods/reference/recens.csv
python estimation/school_reference.py --years

Both need the public data (see docs/real-data.md).
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import abm_network as an

GAME = an.Game(utility=an.Utility(direct=["const", "same(sex)"], structure="school"))
CREDIT = """\
# Draws of the school structure's coefficients, made by estimation/school_reference.py.
# Fitted to three waves of 44 Hungarian classes from "Wired into Each Other" (Vörös et al. 2022,
# UK Data Service SN 855460), in the subset published under CC BY 4.0 with Estévez, Kisfalusi and
# Takács (2022), Social Networks 70, 77-89. No pupil's data are in this file.
"""


def write_reference(out, simulations):
    survey = an.load_study("recens").survey
    posterior = an.estimate(survey, GAME, simulations=simulations, chains=1, draws=400, seed=1)
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(CREDIT + posterior.draws.round(3).to_csv(index=False), encoding="utf-8")
    print(posterior, *posterior.notices, sep="\n")


def van_de_bunt():
    folder = Path(os.environ["ABM_NETWORK_DATA"]) / "van-de-bunt"
    ratings = pd.read_csv(folder / "ratings.csv")
    friend = ratings.pop("rating").map({0: 0, 1: 1, 2: 1, 3: 0, 4: 0, 5: 0})
    return an.read_data(agents=folder / "students.csv", links=ratings.assign(value=friend))


def shift_of_year(survey, wave):
    """The shift of direct.const that would have forecast the wave's density, and its error."""
    values = an.estimate(survey.at_waves(wave - 1), GAME, simulations=200).draws
    rows = []
    for shift in (-0.2, 0.2):
        shifted = values.assign(**{"direct.const": values["direct.const"] + shift})
        table = an.backtest(survey, GAME, shifted, wave=survey.waves[wave], replicates=200).table
        rows.append(table.set_index(["pairs", "measure"]).loc["all", "density"])
    logs = np.log(pd.DataFrame(rows)[["observed", "model", "q2.5", "q97.5"]].to_numpy(float))
    slope = (logs[1, 1] - logs[0, 1]) / 0.4
    observed, forecast, low, high = logs.mean(axis=0)
    return (observed - forecast) / slope, (high - low) / 3.92 / slope


def measure_years():
    """The third RECENS wave is left out, since the backtest is scored on it."""
    periods = {
        "recens": (an.load_study("recens").survey, [1]),
        "baerveldt": (an.load_study("baerveldt").survey, [1]),
        "knecht-class": (an.load_study("knecht-class").survey, [1, 2, 3]),
        "van-de-bunt": (van_de_bunt(), [4, 5, 6]),  # before that, they were still meeting
    }
    rows = [
        (name, survey.waves[wave], *shift_of_year(survey, wave))
        for name, (survey, waves) in periods.items()
        for wave in waves
    ]
    table = pd.DataFrame(rows, columns=["survey", "wave", "shift", "error"])
    sds = np.linspace(0, 1, 101)
    fits = [stats.norm.logpdf(table["shift"], 0, np.hypot(sd, table["error"])).sum() for sd in sds]
    print(table.round(2).to_string(index=False))
    print(f"Given their errors, the likeliest sd of the shifts is {sds[np.argmax(fits)]:.2f}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/reference.csv"))
    parser.add_argument("--simulations", type=int, default=1000)
    parser.add_argument("--years", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", an.Notice)
    if arguments.years:
        measure_years()
    else:
        write_reference(arguments.out, arguments.simulations)


if __name__ == "__main__":
    main()
