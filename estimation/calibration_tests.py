"""How often each test rejects at the 5% level, on synthetic sets where its null is true or false.

python estimation/calibration_tests.py [--sets 200]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import abm_network as an

CLASSES, SIZE = 6, 16
LISTS = {"direct": ["const", "same(sex)", "sender(x)", "receiver(x)"], "mutual": ["const"]}
FITTED = an.Game(utility=an.Utility(**LISTS))
TRUE = an.Game(
    matcher=an.LogLinearMatcher(["same(track)"]),
    utility=an.Utility(
        direct=[*LISTS["direct"], "absdiff(x)", "same(sex) * period(2)"],
        mutual=["const"],
        kept=["same(sex)"],
        closure=["const"],
    ),
)
NULL = dict.fromkeys(TRUE.required_parameters(), 0.0)
NULL |= {"direct.const": -2.2, "direct.same(sex)": 0.8, "mutual.const": 1.5, "log_rate": -0.2}
# Each test, with a truth under which it should reject.
TESTS = [
    (
        ["direct.sender(x)", "direct.receiver(x)"],
        {"direct.sender(x)": 0.15, "direct.receiver(x)": 0.15},
    ),
    ("direct.absdiff(x)", {"direct.absdiff(x)": -0.3}),
    ("closure.const", {"closure.const": 0.4}),
    ("kept.same(sex)", {"kept.same(sex)": 1.0}),
    ("meeting.same(track)", {"meeting.same(track)": 0.4}),
    (["direct.absdiff(x)", "closure.const"], {"direct.absdiff(x)": -0.2, "closure.const": 0.3}),
    ("periods", {"direct.same(sex) * period(2)": 0.8}),
]


def p_values(job):
    seed, tests, changes = job
    rng, count = np.random.default_rng([seed, 1]), CLASSES * SIZE
    traits = {name: rng.choice(["a", "b"], count) for name in ("sex", "track")}
    agents = {"id": range(count), "group": np.arange(count) // SIZE, "x": rng.normal(size=count)}
    data = an.read_data(agents=pd.DataFrame(agents | traits), synthetic=True)
    data = an.add_wave(
        data,
        FITTED.replace(rounds=1500),
        {k: NULL[k] for k in FITTED.parameter_names},
        seed=seed + 10**6,
    )
    data = data.at_waves(1)
    for _ in range(2):
        data = an.add_wave(data, TRUE, NULL | changes, seed=seed)
    keys = {"method": "moments", "simulations": 300, "test": tests}
    found = an.estimate(data, FITTED, seed=seed, jobs=1, **keys).tests
    return found.set_index("parameter")["p"]


def rejected(sets, tests, changes):
    jobs = [(seed, tests, changes) for seed in range(sets)]
    return (pd.concat(an.parallel_map(p_values, jobs), axis=1) < 0.05).mean(axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--power-sets", type=int, default=40)
    options = parser.parse_args()
    warnings.simplefilter("ignore", an.Notice)
    print(rejected(options.sets, [test for test, _ in TESTS], {}).to_string(), flush=True)
    for test, changes in TESTS:
        print(changes, rejected(options.power_sets, [test], changes).head(1).to_dict(), flush=True)


if __name__ == "__main__":
    main()
