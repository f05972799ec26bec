"""Synthetic pupils that match figures published about data that are not public."""

import numpy as np
import pandas as pd
import scipy
from scipy import special

from abm_network.data.layout import Layout
from abm_network.data.population import Population
from abm_network.runtime.arrays import Array

# Alvarez, Pinto and Ponczek: the Recife sample.
RECIFE_CLASSROOMS, RECIFE_SCHOOLS, RECIFE_PUPILS, RECIFE_PAIRS = 161, 30, 1589, 17_736
_MEDIAN_CLASS, _FIRST_DENSITY, _GENDER_GAP = 10, 0.172, 0.186
_MEAN_DISTANCES = {
    "age": 0.827,
    "cognitive": 0.099,
    "conscientiousness": 0.568,
    "neuroticism": 0.676,
}
_LIST_DISTANCE = 8.009

# Links each way between races, chosen to give Mele's 355 links and his Freeman indices.
_MELE_MIXING = {
    ("white", "white"): 121,
    ("black", "black"): 152,
    ("hispanic", "hispanic"): 18,
    ("white", "black"): 13,
    ("white", "hispanic"): 11,
    ("black", "hispanic"): 8,
}
_MELE_ACROSS_GENDERS = 0.358


def _population(agents: pd.DataFrame, name: str, positions: tuple[str, ...] = ()) -> Population:
    agents.insert(0, "id", [str(number + 1) for number in range(len(agents))])
    cells = int((agents["group"].value_counts() ** 2).sum())
    return Population(
        agents,
        waves=("1",),
        links=np.zeros((1, cells), np.int8),
        present=np.ones((1, len(agents)), bool),
        positions=positions,
        synthetic=True,
        source=f"the synthetic {name} population",
    )


def _recife_sizes(rng: np.random.Generator) -> Array:
    """Move one pupil at a time until the count of pairs and the median are the published ones."""
    sizes = 3 + rng.multinomial(
        RECIFE_PUPILS - 3 * RECIFE_CLASSROOMS, [1 / RECIFE_CLASSROOMS] * RECIFE_CLASSROOMS
    )

    def miss(candidate: Array) -> float:
        pairs = (candidate * (candidate - 1)).sum()
        return float(abs(pairs - RECIFE_PAIRS) + 50 * abs(np.median(candidate) - _MEDIAN_CLASS))

    while miss(sizes):
        trial = sizes.copy()
        np.add.at(trial, rng.integers(RECIFE_CLASSROOMS, size=2), [1, -1])
        if trial.min() >= 3 and trial.max() <= 22 and miss(trial) <= miss(sizes):
            sizes = trial
    return sizes


def recife_first_wave(rng: np.random.Generator, sizes: Array | None = None) -> Population:
    layout = Layout(_recife_sizes(rng) if sizes is None else sizes)
    count, group = layout.agents, layout.agent_group
    i, j = layout.sender[layout.off_diagonal], layout.receiver[layout.off_diagonal]
    school = np.arange(layout.groups) * RECIFE_SCHOOLS // RECIFE_CLASSROOMS
    grade = np.where(np.arange(layout.groups) % 2, 5, 3)[group]
    girl = rng.random(count) < 0.5
    # A few pupils are years older than their class, as the published spread of ages implies.
    raw = {
        "age": 0.3 * rng.standard_normal(count) + rng.gamma(0.55, size=count),
        "cognitive": rng.standard_normal(count) + 0.2 * girl,
        "conscientiousness": rng.standard_t(7, count),
        "neuroticism": rng.standard_t(14, count),
    }
    traits = {
        name: (values - values.mean())
        * _MEAN_DISTANCES[name]
        / np.abs(values[i] - values[j]).mean()
        for name, values in raw.items()
    }
    traits["age"] += 6 + grade
    # The sample holds only some of each class list, so its numbers have gaps.
    lengths = np.maximum(
        layout.sizes, np.round(3 * _LIST_DISTANCE - 1 + rng.normal(0, 2, layout.groups))
    )
    roll = [
        1 + np.sort(rng.choice(int(length), size, replace=False))
        for length, size in zip(lengths, layout.sizes, strict=True)
    ]
    agents = pd.DataFrame(
        {
            "group": [f"c{number + 1:03}" for number in group],
            "school": [f"s{number + 1:02}" for number in school[group]],
            "grade": grade.astype(float),
            "roll": np.concatenate(roll).astype(float),
            "gender": np.where(girl, "girl", "boy"),
            **{name: values.round(3) for name, values in traits.items()},
        }
    )
    data = _population(agents, "Recife", positions=("roll",))
    return data.replace(links=_recife_links(layout, girl, rng)[None])


def _recife_links(layout: Layout, girl: Array, rng: np.random.Generator) -> Array:
    """The published density, with the follow-up's gender gap. Reciprocity is our assumption."""
    same = girl[layout.sender] == girl[layout.receiver]
    noise = rng.standard_normal(layout.cells)
    closeness = special.ndtr((noise + 0.4 * noise[layout.reverse]) / np.hypot(1, 0.4))
    score = np.where(layout.off_diagonal, closeness + _GENDER_GAP * same, -1)
    pairs = layout.off_diagonal.sum()
    cut = scipy.optimize.brentq(lambda x: (score > x).sum() / pairs - _FIRST_DENSITY, 0, 2)
    return np.asarray(score > cut, np.int8)


def mele_schools(rng: np.random.Generator) -> Population:
    """Schools 28, 88 and 106 of Table 1 in Mele (2010), and a mixed school to bus from."""
    races = ["white", "black", "hispanic", "other"]
    schools = {  # by race, the girls, and by grade from 7
        "28": ([63, 68, 16, 3], 88, [26, 26, 30, 25, 21, 22]),
        "88": ([89, 0, 0, 1], 47, [13, 16, 11, 15, 19, 16]),
        "106": ([0, 78, 2, 1], 43, [41, 39, 1, 0, 0, 0]),
        "donor": ([40, 30, 30, 0], 50, [17, 17, 17, 17, 16, 16]),
    }
    frames = []
    for name, (counts, girls, grades) in schools.items():
        columns = {
            "group": name,
            "race": np.repeat(races, counts),
            "gender": rng.permutation(np.where(np.arange(sum(counts)) < girls, "girl", "boy")),
            "grade": rng.permutation(np.repeat(np.arange(7.0, 13), grades)),
        }
        frames.append(pd.DataFrame(columns))
    data = _population(pd.concat(frames, ignore_index=True), "Mele")
    first = _mele_links(frames[0], rng).ravel()
    return data.replace(links=np.pad(first, (0, data.layout.cells - len(first)))[None])


def _mele_links(pupils: pd.DataFrame, rng: np.random.Generator) -> Array:
    """School 28's published links and segregation. Who has which link is invented."""
    race, count = pupils["race"].to_numpy(), len(pupils)
    grades, genders = (
        np.equal.outer(*[pupils[column].to_numpy()] * 2) for column in ("grade", "gender")
    )
    places, noise = rng.random(count), rng.standard_normal((count, count))
    nearness = 2 * grades - 8 * np.abs(places - places[:, None]) + 0.5 * (noise + 0.4 * noise.T)
    links = np.zeros((count, count), np.int8)
    for races, total in _MELE_MIXING.items():
        for sender_race, other in {races, races[::-1]}:
            block = np.outer(race == sender_race, race == other) & ~np.eye(count, dtype=bool)
            across = round(total * _MELE_ACROSS_GENDERS)
            for pairs, wanted in ((block & ~genders, across), (block & genders, total - across)):
                links.flat[np.argsort(np.where(pairs, -nearness, np.inf), None)[:wanted]] = 1
    return links


def boucher_groups(
    rng: np.random.Generator, groups: int, size: int, capacities: tuple[int, ...], trait_sd: float
) -> Population:
    """Boucher's Monte Carlo: two normal traits, and no links yet."""
    count = size * groups
    columns = {
        "group": [f"g{number // size + 1:03}" for number in range(count)],
        "x": rng.normal(0, trait_sd, count),
        "y": rng.normal(0, trait_sd, count),
        "capacity": rng.choice(capacities, count).astype(float),
    }
    return _population(pd.DataFrame(columns), "Boucher")


def random_groups(rng: np.random.Generator, groups: int, size: int, degree: float) -> Population:
    """Erdős and Rényi's graphs, each with the same number of mutual links, and no covariates."""
    names = np.repeat([f"g{number + 1:03}" for number in range(groups)], size)
    links, (low, high) = np.zeros((groups, size, size), np.int8), np.triu_indices(size, 1)
    for matrix in links:
        chosen = rng.choice(len(low), round(degree * size / 2), replace=False)
        matrix[low[chosen], high[chosen]] = matrix[high[chosen], low[chosen]] = 1
    return _population(pd.DataFrame({"group": names}), "random").replace(links=links.reshape(1, -1))


def district_pupils(rng: np.random.Generator, size: int) -> Population:
    """Four schools of four classes, with no links. Their shares of migrants differ."""
    schools = {"east": 0.4, "north": 0.12, "south": 0.6, "west": 0.25}
    rows = []
    for school, share in schools.items():
        for letter, times in zip("abcd", (0.4, 0.8, 1.2, 1.5), strict=True):
            for is_migrant in rng.permutation(size) < round(size * share * times):
                origin, sex = "migrant" if is_migrant else "local", rng.choice(["boy", "girl"])
                rows.append((f"{school} {letter}", school, origin, str(sex)))
    return _population(pd.DataFrame(rows, columns=["group", "school", "origin", "sex"]), "district")
