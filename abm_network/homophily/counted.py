"""How much likelier something is between those alike, simply counted in the survey."""

from collections.abc import Sequence

import numpy as np

from abm_network.data.censoring import certain_links
from abm_network.data.layout import Layout
from abm_network.data.population import Population
from abm_network.game import Game
from abm_network.inference.likeness import Likeness
from abm_network.measures.base import ratio
from abm_network.model.constraints import fixed_cells
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

MEASURED = {"meetings": "measured meetings", "preferences": "measured preferences"}
_RESAMPLES, _ENOUGH_GROUPS = 1000, 10


def open_pairs(period: Population, game: Game) -> Array:
    """Those who have no link at the start, and could make one."""
    return period.layout.off_diagonal & (certain_links(period)[0] == 0) & ~fixed_cells(game, period)


def within_groups(layout: Layout, pairs: Array, alike: Array) -> Array:
    """Mantel and Haenszel's weights for the `pairs`, which compare the alike with their own group.

    Alike pairs and others then count the same in each group. Pooled without that, a ratio would
    also show that groups with many alike pairs make more links, or fewer.
    """
    shares = layout.sum_by_group(pairs & alike) / np.maximum(layout.sum_by_group(pairs), 1)
    return np.asarray(np.abs(alike - shares[layout.cell_group]) * pairs)


def alike_over_others(sums: Array, counts: Array) -> Array:
    """The last axis holds the others, and then those alike."""
    means = ratio(sums, counts)
    return ratio(means[..., 1], means[..., 0])


def _events(period: Population, game: Game) -> dict[str, tuple[Array, Array]]:
    """By part, the pairs to whom it could happen in the period, and those to whom it did."""
    pairs, made = open_pairs(period, game) & (period.links[1] >= 0), period.links[1] > 0
    events = {"observed": (pairs, made)}
    if game.met:
        before, after = (period.at_waves(wave).pair_values(game.met) for wave in (0, 1))
        strangers = period.layout.off_diagonal & (before == 0) & ~np.isnan(after)
        events[MEASURED["meetings"]] = strangers & (period.links.min(axis=0) >= 0), after != 0
        unlinked = (certain_links(period)[0] == 0) & (period.links[1] >= 0)
        events[MEASURED["preferences"]] = unlinked & (np.abs(before) > 0), made
    return events


def counted_parts(
    periods: Sequence[Population], game: Game, likeness: Likeness, cut: float, seed: int
) -> dict[str, list[float]]:
    """Each ratio, with an interval from reweighting the groups, or if they are few the agents."""
    counts = {"observed": [np.zeros((1, 4))]}
    for survey in (period for period in periods if len(period.waves) == 2):
        layout, alike = survey.layout, likeness.closeness(survey) > cut
        summed = layout.sum_by_group if layout.groups >= _ENOUGH_GROUPS else layout.sum_by_sender
        for part, (pairs, happened) in _events(survey, game).items():
            columns = np.array([~alike & happened, alike & happened, ~alike, alike])
            weighted = columns * within_groups(layout, pairs, alike)
            counts.setdefault(part, []).append(summed(weighted).T)
    return {part: _with_interval(np.vstack(rows), seed) for part, rows in counts.items()}


def _with_interval(counts: Array, seed: int) -> list[float]:
    seen = float(alike_over_others(*counts.sum(axis=0).reshape(2, 2)))
    if not seen > 0:
        return [seen, np.nan, np.nan]
    sums = stream(seed, "observed ratio").standard_exponential((_RESAMPLES, len(counts))) @ counts
    return [seen, *np.quantile(alike_over_others(sums[:, :2], sums[:, 2:]), [0.025, 0.975])]
