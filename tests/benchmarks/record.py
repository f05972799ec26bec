"""Record the seeded outputs of the bundled studies, to show that a change alters no result.

python tests/benchmarks/record.py FOLDER [CASE ...]

Record before and after the change on one machine, and compare the two with ``diff -rq``.
The studies are shortened, so their figures are of no other use.
"""

import multiprocessing
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from abm_network.cli import main

FEW = "simulate.replicates=6 fit.replicates=6"
CHAINS = f"{FEW} estimate.draws=30 estimate.warmup=30 estimate.chains=2"
MOMENTS = f"{FEW} estimate.simulations=150"
STANDARD = f"{MOMENTS} model.structure=standard"
GIVEN = "balance biased-matching connections culture friends-of-friends own-agent own-matcher"
GIVEN += " two-classes recife recife-2020"

# By name: the command with its study, and the keys to replace.
CASES = {
    "school-backtest": ("backtest secondary-school", MOMENTS),
    "school-periods": ("forecast secondary-school", f"{MOMENTS} simulate.periods=2.5"),
    "standard-backtest": ("backtest secondary-school", STANDARD),
    "year-group": ("run year-group", FEW),
    "tables-plan": ("plan tables", FEW),
    "tables-view": ("view tables", ""),
    "tracking": ("run tracking", CHAINS),
    "tracking-view": ("view tracking --policy tracking", CHAINS),
    "new-term": ("run new-term", CHAINS),
    "busing": ("run busing", "simulate.replicates=2 simulate.sweeps=1"),
    "swap": ("run swap", "simulate.replicates=2 simulate.sweeps=1"),
    "boucher": ("run boucher", ""),
    "baerveldt": ("run baerveldt", CHAINS),
    "knecht-first-wave": ("run knecht-first-wave", CHAINS),
    "knecht-delinquency": ("run knecht-delinquency", MOMENTS),
    "van-de-bunt": ("run van-de-bunt", MOMENTS),
    "recens-ethnicity": ("run recens-ethnicity", MOMENTS),
    "recife-rounds": ("run recife-rounds", MOMENTS),
    "culture-view": ("view culture --rounds 200", ""),
    **{name: (f"run {name}", FEW) for name in GIVEN.split()},
}


def record(folder, name):
    os.environ.setdefault("ABM_NETWORK_DATA", str(Path(__file__).parents[3] / "shared/data"))
    warnings.simplefilter("ignore")
    command, keys = CASES[name]
    words, began = command.split(), time.perf_counter()
    if words[0] == "view":
        words += ["--out", str(folder / f"{name}.html")]
    else:
        words += ["--out", str(folder / name), "--jobs", "1"]
    for key in keys.split():
        words += ["--set", key]
    with open(folder / f"{name}.log", "w") as sys.stdout:
        sys.stderr = sys.stdout
        try:
            main([*words, "--quiet"])
        except SystemExit as end:
            return f"{name}: exit {end.code} after {time.perf_counter() - began:.0f} s"


if __name__ == "__main__":
    folder, names = Path(sys.argv[1]), sys.argv[2:] or list(CASES)
    folder.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(
        mp_context=multiprocessing.get_context("spawn"), max_workers=2
    ) as pool:
        for line in pool.map(record, [folder] * len(names), names):
            print(line, flush=True)
