"""Which games may pass over rounds, and the bounds that `kernels/game/thinning.py` needs."""

from typing import NamedTuple

import numpy as np

from abm_network.data.layout import Layout
from abm_network.data.population import Population
from abm_network.engines.design import feature_places
from abm_network.game import Game
from abm_network.kernels.game.thinning import CHOOSER, CHOSEN, Bounds
from abm_network.kernels.native.group import Design
from abm_network.model.resolved import weighs_one_link
from abm_network.model.terms import saturating, utility
from abm_network.model.terms.base import is_built_in
from abm_network.model.terms.keeping import Kept
from abm_network.runtime.arrays import Array

LEAST_AGENTS = 100  # in the average agent's group. With fewer, playing every round is as quick.
_RARE = 0.1  # a feature that is 0 for all but this share of pairs has those pairs listed
_NEAR_ONLY, _NO_LINKS = 2, 3
# The terms that are x[i, j] times a number, by whose links that number reads if the pair is far.
_READERS = {
    _NO_LINKS: (utility.Direct,),
    _NEAR_ONLY: (
        utility.Mutual,
        Kept,
        saturating.Closure,
        saturating.MutualClosure,
        saturating.FirstMutual,
    ),
    CHOOSER: (
        utility.Outdegree,
        utility.EvenPopularity,
        saturating.SqrtOutdegree,
        saturating.GwOutdegree,
        saturating.FirstFriend,
    ),
    CHOSEN: (
        utility.Indegree,
        utility.EvenIndirect,
        saturating.SqrtIndegree,
        saturating.SqrtTheirOutdegree,
        saturating.GwIndegree,
        saturating.FirstAdmirer,
    ),
}


class Thinning(NamedTuple):
    bounds: Bounds
    traits: list[tuple[int, int, Array]]  # a column, its trait, and what that is multiplied by

    def with_traits(self, traits: Array) -> "Thinning":
        lows, highs = self.bounds.lows.copy(), self.bounds.highs.copy()
        for column, trait, weights in self.traits:
            lows[:, column] = highs[:, column] = traits[trait] * weights
        return self._replace(bounds=self.bounds._replace(lows=lows, highs=highs))


def _reader(term: type) -> int | None:
    readers = (reader for reader, terms in _READERS.items() if issubclass(term, terms))
    return next(readers, None) if is_built_in(term) else None


def is_worth_thinning(data: Population) -> bool:
    """Whether most pairs are far."""
    size = data.layout.cells / max(data.layout.agents, 1)
    friends = (data.links > 0).sum(axis=1).max(initial=0) / max(data.layout.agents, 1)
    return bool(size >= max(LEAST_AGENTS, (friends + 2) ** 2))


def _ranges(layout: Layout, values: Array) -> Array:
    """(side, low or high, agent): of one feature, over the others in each agent's group."""
    ranges = np.zeros((2, 2, layout.agents))
    for group in range(layout.groups):
        table, marks = layout.matrix(values, group), layout.matrix(layout.off_diagonal, group)
        lows, highs = np.where(marks, table, np.inf), np.where(marks, table, -np.inf)
        for side, axis in ((CHOOSER, 1), (CHOSEN, 0)):
            ranges[side, :, layout.agents_of(group)] = lows.min(axis), highs.max(axis)
    return np.nan_to_num(ranges, posinf=0, neginf=0)


def thinning_of(game: Game, data: Population, design: Design) -> Thinning | None:
    """None if every round is to be played."""
    readers = [_reader(effect.term) for effect in game.effects]
    is_plain = weighs_one_link(game) and game.shocks == "logistic" and not game.undirected
    if not is_plain or None in readers or not is_worth_thinning(data):
        return None
    layout, count = data.layout, design.feature_count
    is_listed, ranges, are_rare = np.zeros(layout.cells, bool), [], []
    for place in range(count):
        values = design.features[feature_places(layout, count, place)]
        ranges.append(_ranges(layout, values))
        varies = np.ptp(ranges[-1], axis=1).any(axis=1).all()  # with both agents
        are_rare.append(varies and np.count_nonzero(values) < _RARE * layout.cells)
        if are_rare[-1]:
            is_listed |= values != 0
            ranges[-1][:] = 0
    columns, ends, traits = list[list[int]](), [], []
    features = [feature for effect in game.effects for feature in effect.features]
    for (term, place, parameter), feature in zip(design.columns, features, strict=False):
        side = readers[term]
        if feature.trait:
            trait, owner = feature.trait_place
            side, weights = int(owner == "receiver"), feature.without_trait().values(data)
            lows, highs = _ranges(layout, weights)[side]
            if readers[term] != _NO_LINKS or (lows != highs).any():
                return None
            traits.append((len(columns), trait, lows))
        elif not (are_rare[place] or ranges[place].any()):
            continue
        elif side not in (CHOOSER, CHOSEN):
            side = int(np.ptp(ranges[place], axis=1).sum(axis=1).argmin())
        columns.append([term, place, parameter, side, readers[term] != _NEAR_ONLY, are_rare[place]])
        ends.append(ranges[place][side])
    by_column = np.array(columns, np.int64).reshape(-1, 6).T.copy()
    lows, highs = np.reshape(ends, (-1, 2, layout.agents)).transpose(1, 2, 0).copy()
    listed = np.flatnonzero(is_listed)
    lists = is_listed, listed, np.searchsorted(listed, layout.cell_starts)
    units = np.array([*((term, 0, term) for term in range(design.term_count)), (-1, -1, -1)])
    return Thinning(Bounds._make([*by_column, lows, highs, *lists, units.astype(np.int64)]), traits)
