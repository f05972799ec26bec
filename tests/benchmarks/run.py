"""Run the benchmarks, or those named, and print each one's figures.

python tests/benchmarks/run.py [NAME ...]

Each runs in a process of its own, which also gives its peak memory. Leave the machine idle.
A bare loop is timed before and after, to show how fast a shared machine was running.
"""

import inspect
import multiprocessing
import os
import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import actors
import commands
import growth
import native
import planning
import realistic
import speed

BENCHMARKS = {
    name: function
    for module in (commands, speed, actors, growth, native, planning, realistic)
    for name, function in inspect.getmembers(module, inspect.isfunction)
    if function.__module__ == module.__name__ and not name.startswith("_")
}


def measure(name):
    os.environ.setdefault("ABM_NETWORK_DATA", str(Path(__file__).parents[3] / "shared/data"))
    warnings.simplefilter("ignore")
    before, figures, after = (
        speed._bare_nanoseconds(),
        BENCHMARKS[name](),
        speed._bare_nanoseconds(),
    )
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"{figures} [peak {megabytes:.0f} MB; bare loop {before:.0f} and {after:.0f} ns]"


if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(f"{name}: {pool.submit(measure, name).result()}", flush=True)
