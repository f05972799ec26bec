"""Run the benchmarks, or those named, and print each one's figures.

python tests/benchmarks/run.py [NAME ...]

Each runs in a process of its own, which also gives its peak memory. Leave the machine idle.
"""

import inspect
import multiprocessing
import os
import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import growth
import native
import planning
import realistic
import speed

BENCHMARKS = {
    name: function
    for module in (speed, growth, native, planning, realistic)
    for name, function in inspect.getmembers(module, inspect.isfunction)
    if function.__module__ == module.__name__ and not name.startswith("_")
}


def measure(name):
    os.environ.setdefault("ABM_NETWORK_DATA", str(Path(__file__).parents[3] / "shared/data"))
    warnings.simplefilter("ignore")
    return BENCHMARKS[name](), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            figures, megabytes = pool.submit(measure, name).result()
        print(f"{name}: {figures} [peak {megabytes:.0f} MB]", flush=True)
