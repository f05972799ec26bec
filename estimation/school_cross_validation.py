"""Compare ways to forecast new classmates, on schools that the fit has not seen.

python estimation/school_cross_validation.py

Half of the RECENS schools are fitted on waves 1 and 2, and forecast wave 2 in the other half. The
halves then change places. Wave 3 is never read. It needs the public data (see docs/real-data.md).
"""

import warnings

import numpy as np
import pandas as pd

import abm_network as an

DIRECT = ["const", "same(sex)"]
FOR_STRANGERS = [f"strangers * {name}" for name in ("const", "same(sex)", "share_met", "log_size")]
TERMS = ["mutual", "closure", "mutual_closure"]
TERMS += ["sqrt_indegree", "sqrt_outdegree", "sqrt_their_outdegree"]
UTILITIES = {
    "standard, with the settling": an.Utility(direct=DIRECT, structure="standard"),
    "standard, with strangers in the period": an.Utility(
        direct=DIRECT + FOR_STRANGERS, **{term: ["const", "strangers"] for term in TERMS}
    ),
    "school": an.Utility(direct=DIRECT, structure="school"),
}


def fitted_values(survey, game):
    """With the settling's values, if the game has one, so that they too come from these schools."""
    posterior = an.estimate(survey, game, method="moments", simulations=200)
    roster = survey.at_waves(1).agents[["id", "group", "sex"]]
    roster = roster.assign(group=np.random.default_rng(0).permutation(roster["group"]))
    settling = an.forecast(survey, game, posterior, roster=roster, replicates=2).settling
    return posterior.draws if settling is None else posterior.draws.assign(**settling.mean())


def log_losses(survey, game):
    odd = survey.agents["group"].str[0].astype(int).to_numpy() % 2 == 1
    tables = [
        an.backtest(
            survey.select(half), game, fitted_values(survey.select(~half), game), replicates=300
        ).table.set_index(["measure", "pairs"])
        for half in (odd, ~odd)
    ]
    counts = [table.loc["answered_pairs", "observed"] for table in tables]
    losses = [table.loc["log_loss", "model"] for table in tables]
    return (losses[0] * counts[0] + losses[1] * counts[1]) / sum(counts)


def main():
    warnings.simplefilter("ignore", an.Notice)
    survey = an.load_study("recens").survey.before(2).complete(["sex"], rule="impute")
    games = {name: an.Game(utility=of, vary=["direct.const"]) for name, of in UTILITIES.items()}
    print(pd.DataFrame({name: log_losses(survey, game) for name, game in games.items()}).T.round(3))


if __name__ == "__main__":
    main()
