"""Run the benchmarks, or those named, and print each one's figures.

python tests/benchmarks/run.py [NAME ...]

Each runs in a process of its own, which also gives its peak memory. Leave the machine idle.
"""

import inspect
import multiprocessing
import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import growth
import native
import planning
import speed

BENCHMARKS = {
    name: function
    for module in (speed, growth, native, planning)
    for name, function in inspect.getmembers(module, inspect.isfunction)
    if function.__module__ == module.__name__ and not name.startswith("_")
}


def measure(name):
    warnings.simplefilter("ignore")
    return BENCHMARKS[name](), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            figures, megabytes = pool.submit(measure, name).result()
        print(f"{name}: {figures} [peak {megabytes:.0f} MB]", flush=True)
