"""Models that RSiena 1.6.6 has been run on, with its figures in ``siena/rsiena.csv``.

Those are from fits by unconditional moments. Its rates are on their natural scale.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import abm_network as an
from abm_network.errors import without_notices

FIGURES = pd.read_csv(Path(__file__).parent / "siena/rsiena.csv", index_col=["run", "parameter"])
RUNS = list(FIGURES.index.unique("run"))
FITS = list(FIGURES.dropna().index.unique("run"))


def _s50(folder, changing):
    columns = ["smoke", "smoke2", "smoke3", "alcohol", "alcohol2", "alcohol3"]
    columns[3] += "1" if changing else ""
    return an.read_data(
        agents={"file": folder / "s50" / "pupils.dat", "columns": columns},
        links=[folder / "s50" / f"friend{wave}.dat" for wave in (1, 2, 3)],
        changing={"alcohol": columns[3:]} if changing else {},
    )


def survey(run):
    folder = Path(os.environ["ABM_NETWORK_DATA"])
    with without_notices():
        if run.startswith("s50"):
            return _s50(folder, changing=run in ("s50-products", "s50-influence"))
        if run == "knecht":
            pupils = folder / "knecht-class" / "klas12b-demographics.dat"
            return an.read_data(
                agents={"file": pupils, "columns": ["sex", "age", "ethnicity", "religion"]},
                links=[folder / "knecht-class" / f"klas12b-net-{k}.dat" for k in (1, 2, 3, 4)],
                codes="siena",
            )
        if run == "baerveldt":
            folder /= "baerveldt"
            return an.read_data(
                groups=[1, 3, 4, 6],
                agents={"file": folder / "CBE{group}.DAT", "columns": ["sex", "delinquency", "x"]},
                links=[folder / "N34_{group}.DAT", folder / "HN34_{group}.DAT"],
                pairs={"ethnic": folder / "cbe{group}.sim"},
            )
        return an.read_data(
            agents=folder / "glasgow" / "pupils.csv",
            links=[folder / "glasgow" / f"friend{wave}.dat" for wave in (1, 2, 3)],
            codes={2: "link", 9: "missing", 10: "absent"},
            changing={"alcohol": ["alcohol1", "alcohol2", "alcohol3"]},
        )


def model(run):
    def listed(prefix):
        names = FIGURES.loc[run].index
        return [name.removeprefix(prefix) for name in names if name.startswith(prefix)]

    agent = an.NetworkAgent
    if effects := listed("behaviour.siena."):

        class Drinker(an.BehaviourAgent, siena=effects):
            trait = "alcohol"

        agent = Drinker
    return an.Game(
        choice="actor",
        utility=an.Utility(siena=listed("siena.")),
        agent=agent,
        max_links=6 if run.startswith("glasgow") else None,
    )


def beside_rsiena(run, posterior):
    """`gap` is in RSiena's errors, and `ratio` is our error over its."""
    theirs = FIGURES.loc[run]
    ours = posterior.summary().loc[theirs.index]
    is_rate = theirs.index.str.contains("log_rate")
    estimates = np.where(is_rate, np.exp(ours["mean"]), ours["mean"])
    errors = np.where(is_rate, estimates, 1) * ours["sd"]
    gaps = (estimates - theirs["estimate"]) / theirs["error"]
    return theirs.assign(
        ours=estimates, gap=gaps, ratio=errors / theirs["error"], is_rate=is_rate
    ).drop(columns="target")
