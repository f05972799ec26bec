"""Whether successive waves have one distribution, as a stationary model implies."""

import itertools

import numpy as np
import pandas as pd

from abm_network.data.population import Population
from abm_network.errors import GRAVE, MINOR, InputError
from abm_network.game import Game
from abm_network.periods.horizon import periods_of
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

_LISTED_GROUPS, _DRAWS, _LEVEL = 14, 9999, 0.05


def _counts(period: Population, game: Game | None) -> dict[str, Array]:
    """By name, (wave, group), over the pairs that are known at both waves."""
    layout = period.layout
    links = ((period.links > 0) & (period.links >= 0).all(axis=0)).astype(float)
    weights = {
        "links": 1.0,
        "returned links": links[:, layout.reverse],
        "closed two-paths": np.array([layout.product(cells, cells) for cells in links]),
    }
    for feature in game.features if game else ():
        if not feature.is_even:
            weights[f"links x {feature.text}"] = feature.values(period)
    return {name: layout.sum_by_group(links * weight) for name, weight in weights.items()}


def stationarity_test(data: Population, game: Game | None = None, *, seed: int = 0) -> pd.DataFrame:
    """Test whether each two successive waves could come from one stationary law.

    A game with a potential looks the same run backwards, so each group's two waves could as well
    be exchanged. The test exchanges them. With fewer than six groups it can reject nothing.

    Parameters
    ----------
    data
        A survey with two waves or more.
    game
        If given, the links are also summed with each of its features.
    seed
        For the exchanges. Up to 14 groups all of them are listed.

    Returns
    -------
    DataFrame
        For each later ``wave`` and ``statistic``, its total ``before`` and ``after``, and ``p``,
        which allows for the several statistics of a period.
    """
    if len(data.waves) < 2:
        raise InputError("A test of stationarity needs two waves.")
    tables = []
    for period in periods_of(data):
        counts, groups = _counts(period, game), period.layout.groups
        changes = np.array([after - before for before, after in counts.values()]).T
        changes /= np.where(changes.any(axis=0), np.linalg.norm(changes, axis=0), 1)
        if groups <= _LISTED_GROUPS:
            signs = np.array(list(itertools.product((1, -1), repeat=groups)))
        else:
            signs = stream(seed, "exchanges").choice([1, -1], (_DRAWS + 1, groups))
            signs[0] = 1
        sizes = np.abs(signs @ changes)
        totals = pd.DataFrame(
            [by_group.sum(axis=1) for by_group in counts.values()], columns=["before", "after"]
        )
        chances = (sizes.max(axis=1)[:, None] >= sizes[0] - 1e-9).mean(axis=0)
        labels = pd.DataFrame({"wave": period.waves[1], "statistic": list(counts)})
        tables.append(labels.join(totals).assign(p=chances))
    return pd.concat(tables, ignore_index=True)


def stationarity_notice(data: Population, game: Game) -> tuple[str, int]:
    """What to tell someone who fits one wave of several, and its weight."""
    try:
        table = stationarity_test(data, game)
    except InputError as error:  # such as a covariate that only a later wave lacks
        return f"Whether the waves have one distribution could not be tested: {error}", MINOR
    row = table.loc[table["p"].idxmin()]
    chance = min(row["p"] * (len(data.waves) - 1), 1)
    start = "A stationary model gives every wave one distribution."
    if chance < _LEVEL:
        return (
            f"{start} These waves differ (p = {chance:.2g}): {row['statistic']} go from "
            f'{row["before"]:g} to {row["after"]:g} at wave {row["wave"]}. Prefer method = "path".'
        ), GRAVE
    few = 2 * (len(data.waves) - 1) / 2 ** min(data.layout.groups, 30) >= _LEVEL
    verdict = (
        "There are too few groups to test that"
        if few
        else f"The waves allow that (p = {chance:.2g})"
    )
    return f"{start} {verdict}.", MINOR
