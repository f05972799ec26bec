"""Which way of simulating gives Mele's (2010) result that busing lowers segregation.

Runs of several lengths start from the synthetic school 28, which has his observed segregation.
They use his posterior mean, or independent normal draws with his posterior sds.
Then runs start from no links at all, at his posterior mean.

python estimation/mele_busing.py
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import abm_network as an

# His Table 2, model 3, in the order of the study's parameters.
SDS = [
    *(0.6502, 0.4942, 0.5558, 0.8419, 0.7985, 1.1437),
    *(1.3547, 1.0896, 1.0120, 1.1925, 1.1534, 1.7842),
    *(0.1849, 0.1835, 0.1665, 0.2027, 0.1767, 0.9793),
]


def report(study, data, parameters, policies, rounds, count):
    keys = {"measures": study.measures, "groups": ["28"], "settle": False, "snapshots": 1}
    seen = an.simulate(study.data, study.game, study.parameters, rounds=0, replicates=1, **keys)
    ends = an.simulate(
        data, study.game, parameters, policies=policies, rounds=rounds, replicates=count, **keys
    ).dataset.isel(round=-1, drop=True)
    above = ends > seen.dataset.isel(policy=0, replicate=0, round=0, drop=True)
    means, chances = (of.mean("replicate").to_pandas() for of in (ends, above))
    print((means.map("{:.3f}".format) + chances.map(" ({:.2f})".format)).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    count = parser.parse_args().replicates
    warnings.simplefilter("ignore", an.Notice)
    study = an.load_study("busing")
    noise = np.random.default_rng(0).standard_normal((count, len(SDS))) * SDS
    draws = pd.DataFrame(noise, columns=list(study.parameters)) + pd.Series(study.parameters)
    policies = {name: own for name, own in study.policies.items() if name.startswith("bus")}
    for label, parameters in (("mean", study.parameters), ("draws", draws)):
        for rounds in (3000, 30_000, 300_000):
            print(f"\nAt the {label}, {rounds:,} rounds: mean (chance of exceeding the observed)")
            report(study, study.data, parameters, policies, rounds, count)
    empty = study.data.with_waves(np.zeros_like(study.data.links))
    for rounds in (1000, 3000, 10_000, 30_000):
        print(f"\nFrom no links, at the mean, {rounds:,} rounds")
        report(study, empty, study.parameters, study.policies, rounds, count)


if __name__ == "__main__":
    main()
