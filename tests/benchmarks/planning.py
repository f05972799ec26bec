"""The planner's time, and what its plans gain."""

import os
import resource
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import timed
from scipy.spatial import distance

import abm_network as an
from abm_network.model.parameters import for_period
from abm_network.periods.keys import SimulateKeys
from abm_network.runtime.execution import working
from abm_network.runtime.work import stream
from abm_network.schools.lists.keys import PlanKeys
from abm_network.schools.lists.planner import Planner
from abm_network.schools.lists.trials import FRESH, Runs

RULES = {"balance": ["sex"], "keep_friends": 1}


_WISHES = """
[data]
agents = "pupils.csv"
links = "links.csv"
synthetic = true
[model]
setting = "class"
[plan]
wishes = [{ keep_friends = 1 }, { keep_admirers = 1 }, { keep_mutual = 1 }, { balance = "sex" },
  { apart = "apart.csv" }, { balance = "SEN" }, { balance = "EAL" }, { balance = "reading" }]
"""


def _listed(folder):
    """The whole command, with nothing compiled beforehand."""
    command = [sys.executable, "-m", "abm_network", "lists", folder, "--out", folder / "out"]
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    seconds, _ = timed(lambda: subprocess.run(command, env=fresh, check=True, capture_output=True))
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    counts = pd.read_csv(folder / "out/plan_counts.csv", index_col=0)
    unmet, compiled = pd.read_csv(folder / "out/plan_unmet.csv"), list(folder.rglob("*.nbc"))
    return (
        f"{seconds:.1f} s, {megabytes:.0f} MB, {len(compiled)} kernels compiled. Parted: "
        f"{counts['plan'].iloc[2]}. Kept: {counts['plan'].iloc[3]} of {counts['best'].iloc[3]}. "
        f"Unmet: {len(unmet)}"
    )


def lists_120():
    """The bundled year group's form, with the wishes that its import writes."""
    files = Path(__file__).parents[2] / "scenarios/year-group"
    with tempfile.TemporaryDirectory() as folder:
        an.import_form(files / "synthetic-list.csv", files / "synthetic-answers.csv", out=folder)
        return _listed(Path(folder))


def _lists_of(count):
    """Synthetic classes of 30. Pupils name up to four friends, mostly of their class and sex."""
    rng, ids = np.random.default_rng(count), np.arange(count)
    pupils = pd.DataFrame({"id": ids, "class": ids // 30, "sex": rng.choice(["F", "M"], count)})
    pupils["SEN"] = rng.choice(["no", "K", "E"], count, p=[0.8, 0.15, 0.05])
    pupils["EAL"] = rng.choice(["N", "Y"], count, p=[0.8, 0.2])
    pupils["reading"] = rng.choice(["low", "middle", "high"], count)
    places, noise = rng.normal(size=(count, 2)), rng.gumbel(size=(count, count))
    liking = 0.65 * noise.T + noise - 1.5 * distance.cdist(places, places) - 99 * np.eye(count)
    for name, weight in (("sex", 1.8), ("class", np.log(count / 30 - 1) + 1.1)):
        liking += weight * np.equal.outer(*[pupils[name].to_numpy()] * 2)
    named = rng.choice([0, 2, 3, 4], count, p=[0.05, 0.15, 0.3, 0.5])
    tables = {"links": [(i, j) for i in ids for j in np.argsort(-liking[i])[: named[i]]]}
    tables["apart"] = [(i, i // 30 * 30 + (i + 7) % 30) for i in rng.permutation(ids)[: count // 8]]
    with tempfile.TemporaryDirectory() as name:
        pupils.to_csv((folder := Path(name)) / "pupils.csv", index=False)
        for file, pairs in tables.items():
            pd.DataFrame(pairs, columns=["source", "target"]).to_csv(
                folder / f"{file}.csv", index=False
            )
        (folder / "study.toml").write_text(_WISHES)
        return _listed(folder)


def lists_300():
    return _lists_of(300)


def lists_1500():
    return _lists_of(1500)


def _planned(pupils, classes):
    """A synthetic school with one wave, played at the estimates from the bundled one."""
    study, rng = an.load_study("secondary-school"), np.random.default_rng(0)
    posterior = an.estimate(study.data, study.game, method="moments")
    agents = pd.DataFrame({"id": range(pupils), "group": np.arange(pupils) % classes})
    agents = agents.assign(sex=rng.choice(["girl", "boy"], pupils), score=rng.normal(size=pupils))
    data = an.read_data(agents=agents, synthetic=True)
    values = for_period(posterior.draws.mean().to_dict(), -1)
    data = an.add_wave(data, study.game, values).at_waves(1)
    draws = posterior.draws
    apart = rng.permutation(pupils)[: pupils // 10 * 2].reshape(-1, 2).tolist()
    rules = RULES | {"balance": ["sex", "score"], "apart": apart}
    an.plan(data.select(data.layout.agent_group < 2), study.game, draws, budget=10, replicates=50)
    seconds, found = timed(lambda: an.plan(data, study.game, draws, **rules))
    return f"{seconds:.0f} s. {found.sentences()[0]}"


def plan_150():
    return _planned(150, 5)


def plan_1000():
    return _planned(1000, 35)


def _year_group(pupils, classes):
    """One synthetic survey with friendships across classes, fitted by `reference`."""
    made = runpy.run_path(str(Path(__file__).parents[2] / "estimation/settings.py"))
    agents, links = made["year_group"](pupils, classes)
    data, game = an.read_data(agents=agents, links=links), made["school_game"]("class")
    small = an.load_study("tables")  # so that all is compiled
    an.plan(small.data, small.game, an.estimate(small.data, small.game), budget=10, replicates=50)
    fitting, posterior = timed(lambda: an.estimate(data, game))
    forecasting = timed(lambda: an.forecast(data, game, posterior))[0]
    planning, found = timed(lambda: an.plan(data, game, posterior, **RULES))
    times = f"fit {fitting:.0f} s, forecast {forecasting:.1f} s, plan {planning:.0f} s"
    return f"{times}. {found.verdict()}"


def year_group_120():
    return _year_group(120, 4)


def _one_survey_forecast(pupils, setting):
    """On one core. A second synthetic survey fills the first up to four friends for each pupil."""
    made = runpy.run_path(str(Path(__file__).parents[2] / "estimation/settings.py"))
    agents, links = made["year_group"](pupils, pupils // 28)
    others = made["year_group"](pupils, pupils // 28, seed=2)[1]
    links = pd.concat([links, others]).drop_duplicates().head(4 * pupils)
    data = an.read_data(agents=agents, links=links)
    game, small = made["school_game"](setting), data.select(data.agents.index < 100)
    an.forecast(small, game, an.estimate(small, game, simulations=20), replicates=2)  # to compile
    fitting, posterior = timed(lambda: an.estimate(data, game, jobs=1), time.process_time)
    forecasting = timed(lambda: an.forecast(data, game, posterior, jobs=1), time.process_time)[0]
    return f"fit {fitting:.0f} CPU s, forecast {forecasting:.0f} CPU s"


def forecast_260():
    return _one_survey_forecast(260, None)


def forecast_1000():
    return _one_survey_forecast(1000, None)


def forecast_260_in_classes():
    return _one_survey_forecast(260, "class")


def forecast_1000_in_classes():
    return _one_survey_forecast(1000, "class")


def year_group_400():
    return _year_group(400, 14)


def plan_against_random():
    """The largest RECENS school. All plans are scored on 500 years from another seed."""
    study = an.load_study("recens")
    posterior, last = an.estimate(study.data, study.game, method="moments"), study.data.at_waves(-1)
    roster = last.agents[last.agents["school"] == last.agents["school"].mode()[0]][["id", "group"]]
    keys = PlanKeys(roster=roster, **RULES)
    planner = Planner(study.data, study.game, keys, Path())
    found = an.plan(study.data, study.game, posterior, roster=roster, **RULES)
    with working(99) as work:
        trials = planner.trials(posterior, SimulateKeys(), 99)
        trials.prepare(work)
        school = planner.school
        names = found.table.set_index("id")["new_group"][school.agents["id"]]
        plans = [pd.Index(school.names).get_indexer(names), school.present]
        walker = planner.walker(plans[0])
        plans += [walker.random(plans[0], stream(99, "rival", k)) for k in range(100)]
        shares = [trials.play([own], Runs(FRESH, 0, 500), work)[0].loss.mean() for own in plans]
    return (
        f"{len(roster)} pupils. Unreturned: {shares[0]:.4f} as planned, {shares[1]:.4f} as now, "
        f"{min(shares[2:]):.4f} under the best random plan, {np.mean(shares[2:]):.4f} on average"
    )
