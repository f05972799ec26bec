"""Small populations and exact answers that several test files use."""

import json
import re

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import special, stats

import abm_network as an
from abm_network.errors import collecting_notices

# A seeded test fails by chance with about this probability when the code is right.
FALSE_ALARM = 1e-4
Z_LIMIT = 4.0


def population(*waves, limit=None, **covariates):
    """Groups from stacks of matrices, one stack for each wave. -1 is a missing link."""
    agents = [
        {"id": f"{g}-{i}", "group": f"g{g}"}
        for g, own in enumerate(waves[0])
        for i in range(len(own))
    ]
    rows = [
        (f"{g}-{i}", f"{g}-{j}", wave + 1, 1 if own[i][j] > 0 else None)
        for wave, groups in enumerate(waves)
        for g, own in enumerate(groups)
        for i, j in np.argwhere(own)
    ]
    return an.read_data(
        agents=pd.DataFrame(agents).assign(**covariates),
        links=pd.DataFrame(rows, columns=["source", "target", "wave", "value"]),
        waves=list(range(1, len(waves) + 1)),
        nomination_limit=limit,
    )


def random_population(sizes, seed=0, density=0.3):
    rng, count = np.random.default_rng(seed), sum(sizes)
    return population(
        [(rng.random((n, n)) < density) * (1 - np.eye(n, dtype=int)) for n in sizes],
        sex=np.resize(["girl", "boy", "girl", "girl", "boy"], count),
        age=rng.normal(12, 1, count).round(2),
        school=np.repeat([f"s{g // 2}" for g in range(len(sizes))], sizes),
    )


def random_parameters(game, seed=0, sd=0.5):
    values = np.random.default_rng(seed).normal(0, sd, len(game.parameter_names))
    return dict(zip(game.parameter_names, values, strict=True))


def assert_follows(networks, law, exact):
    """Chi-squared test of sampled matrices against the exact chance of each network."""
    places = {own.tobytes(): place for place, own in enumerate(exact.networks)}
    n = exact.networks.shape[1]
    found = [places[own.tobytes()] for own in np.asarray(networks, np.int8).reshape(-1, n, n)]
    counts, expected = np.bincount(found, minlength=len(law)), law * len(found)
    assert counts[law < 1e-14].sum() == 0
    common = expected >= 5
    seen, wanted = list(counts[common]), list(expected[common])
    if expected[~common].sum() > 1e-6:
        seen, wanted = [*seen, counts[~common].sum()], [*wanted, expected[~common].sum()]
    assert stats.chisquare(seen, wanted, sum_check=False).pvalue > FALSE_ALARM


def grid_moments(log_density, *axes):
    """The mean and sd of a density known up to a constant, by summing over a grid."""
    points = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))
    logs = np.array([log_density(*point) for point in points])
    weights = np.exp(logs - logs.max())
    mean = np.average(points, 0, weights)
    return mean, np.sqrt(np.average((points - mean) ** 2, 0, weights))


def assert_moments(posterior, mean, sd, ess=None):
    """Means and sds lie within their own Monte Carlo errors of the exact ones."""
    table = posterior.summary().query("sd > 0")
    ess = table["ess"].to_numpy() if ess is None else ess
    assert np.all(ess > 300)
    error = 1 / np.sqrt(np.minimum(ess, 4000))
    assert np.all(np.abs(table["mean"] - mean) / sd < Z_LIMIT * error), (table, mean, sd)
    # An over-relaxed chain pins its mean down far better than its spread, which rests on squares.
    draws = posterior.groups["posterior"][list(table.index)].to_dataarray().to_numpy()
    squares = (draws - draws.mean(axis=(1, 2), keepdims=True)) ** 2
    if table["r_hat"].notna().all():
        ess = np.minimum(ess, [array_stats.ess(each, method="mean") for each in squares])
    error = squares.std(axis=(1, 2)) / squares.mean(axis=(1, 2)) / 2 / np.sqrt(ess)
    assert np.all(Z_LIMIT * error < 0.2), ("too few draws to judge a spread", error)
    assert np.all(np.abs(table["sd"] / sd - 1) < Z_LIMIT * error), (table, mean, sd, error)


def chance_of_answers(networks, answers, limit):
    """For each network. An agent with more friends than `limit` names that many at random."""
    full = (answers > 0).sum(axis=1) == limit
    agrees = (networks == answers) | (answers < 0) | (full[:, None] & (answers == 0))
    ways = np.where(full, special.comb(networks.sum(axis=2), limit or 0), 1).prod(axis=1)
    return agrees.all(axis=(1, 2)) / np.maximum(ways, 1)


def exact_log_likelihood(data, game, parameters, laws=None):
    """Of all periods, from the Mesa model's transition matrices, which `laws` may keep."""
    from abm_network.inference.observed import two_waves

    own = {name: value for name, value in parameters.items() if not name.startswith("log_rate")}
    total, periods, laws = 0.0, len(data.waves) - 1, {} if laws is None else laws
    for wave in range(periods):
        period, chances = two_waves(game.prepare(data), game, wave)
        for g, group in enumerate(period.groups):
            members = period.agents[period.agents["group"] == group]
            key = members.drop(columns=["id", "group"]).to_csv(index=False), len(members), str(own)
            if key not in laws:
                laws[key] = an.ExactLaw(period, game, own, group=group)
            exact, end = laws[key], period.matrix(group, wave=1)
            start = period.layout.matrix(chances, g)
            weights = np.where(exact.networks, start, 1 - start)
            if game.undirected:
                weights = np.where(np.tri(len(end)), exact.networks == exact.networks.mT, 1)
                weights = weights * np.where(
                    np.tri(len(end)), 1, np.where(exact.networks, start, 1 - start)
                )
            weights = weights.prod(axis=(1, 2))
            weights *= exact.networks.sum(axis=2).max(axis=1) <= (game.max_links or np.inf)
            agrees = chance_of_answers(exact.networks, end, data.nomination_limit)
            step = exact.transition.toarray()
            if game.rounds == "poisson":
                from scipy.linalg import expm

                rate = np.exp(parameters["log_rate" if periods == 1 else f"log_rate.{wave + 1}"])
                whole = expm(rate * len(end) * (len(end) - 1) * (step - np.eye(len(step))))
            else:
                whole = np.linalg.matrix_power(step, game.rounds)
            total += np.log(weights @ whole @ agrees)
    return total


class Cycles(an.Term):
    """A user's term with no `value` and no `reads`, so it takes every general route."""

    @staticmethod
    def change(net, x, i, j):
        closed = 0
        for k in net.friends(j):
            closed += net.links[k, i]
        return x[i, j] * closed


class Sociable(an.MeetingTerm):
    @staticmethod
    def bias(net, x, i, j):
        return x[i, j] * net.out_degree[j]


def district_pupils(classes=4, size=12, seed=0):
    """Synthetic pupils of two schools, of which the south has most of the red team."""
    rng, count = np.random.default_rng(seed), classes * size
    number = np.arange(count) // size
    is_south = number >= classes / 2
    return pd.DataFrame(
        {
            "id": [f"p{k:03}" for k in range(count)],
            "group": [f"{'ns'[int(s)]}{k}" for s, k in zip(is_south, number, strict=True)],
            "school": np.where(is_south, "south", "north"),
            "team": np.where(rng.random(count) < np.where(is_south, 0.6, 0.25), "red", "blue"),
            "sex": np.resize(["girl", "boy"], count),
            "age": rng.normal(12, 0.6, count).round(1),
        }
    )


DISTRICT_GAME = an.Game(
    matcher=an.LogLinearMatcher(["same(team)"]),
    utility=an.Utility(direct=["const", "same(team)"], mutual=["const"]),
)
DISTRICT_TRUTH = {"meeting.same(team)": 0.5, "direct.const": -1.8, "direct.same(team)": 0.7}
DISTRICT_TRUTH |= {"mutual.const": 1.5, "log_rate": 0.0}


def district(pupils=None, seed=0, **keys):
    """Two waves of those pupils, played by `DISTRICT_GAME`."""
    pupils = district_pupils(seed=seed) if pupils is None else pupils
    data = an.read_data(agents=pupils, synthetic=True, **keys)
    data = an.add_wave(data, DISTRICT_GAME, DISTRICT_TRUTH | {"log_rate": 1.5}, seed=seed)
    return an.add_wave(data.at_waves(1), DISTRICT_GAME, DISTRICT_TRUTH, seed=seed + 1)


def applied(policy, data, game=DISTRICT_GAME, seed=0):
    """The first wave under a policy."""
    start = an.Scenario(data.at_waves(0), game, pd.DataFrame([DISTRICT_TRUTH]))
    return policy.apply(start, np.random.default_rng(seed)).data


def study_file(folder, data, text, name="study.toml"):
    (folder / name).write_text(an.write_tables(data, folder) + text)
    return folder / name


def notices_of(function, *arguments, **keys):
    """All that a call warns of, as one text."""
    with collecting_notices() as notices:
        function(*arguments, **keys)
    return " ".join(notices)


def viewed_panels(page):
    """The simulated panels of a viewer's page, each with the words that it has `told` by round."""
    run = json.loads(re.search(r'application/json"[^>]*>(.*?)</script', page, re.S)[1])

    def words(places):
        items = (run["elements"][place] for place in places)
        return "".join(item if isinstance(item, str) else words(item[3:]) for item in items)

    played = (panel for panel in run["panels"] if not panel["observed"])
    return [panel | {"told": [words(row[3:]) for row in panel["rounds"]]} for panel in played]
