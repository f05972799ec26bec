"""The published design, by `ep-abc` and by `path`: 161 classrooms, 25 parameters, 76 rounds.

The second wave is synthetic, played at the published estimates, so the truth is known.

python estimation/published_design.py
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import abm_network as an


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--classrooms", type=int, default=161)
    parser.add_argument("--simulations", type=int, default=100_000)
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", an.Notice)
    study = an.load_study(
        "recife", settings={"data.population": {"name": "recife", "groups": options.classrooms}}
    )
    truth = pd.Series(study.parameters)
    data = an.add_wave(study.data.at_waves(0), study.game, study.parameters, seed=1)
    rows = {}
    for method, own in (
        ("ep-abc", {"simulations": options.simulations}),
        ("path", {"draws": options.draws}),
    ):
        began = time.perf_counter()
        posterior = an.estimate(
            data, study.game, method=method, prior_sd=2.0, seed=1, progress=True, **own
        )
        seconds, table = time.perf_counter() - began, posterior.summary()
        predicted = an.simulate(
            data, study.game, posterior, measures=["density"], replicates=200, snapshots=1
        )
        rows[method] = {
            "intervals holding the truth": truth.between(table["q2.5"], table["q97.5"]).sum(),
            "rmse": np.sqrt(((table["mean"] - truth) ** 2).mean()),
            "predicted density": predicted.outcomes()["mean"].iloc[0],
            "density in the data": an.measure(data, ["density"])["density"],
            "least ess": table["ess"].min(),
            "greatest r_hat": table["r_hat"].max(),
            "seconds": seconds,
        }
    print(pd.DataFrame(rows).round(3).to_string())


if __name__ == "__main__":
    main()
