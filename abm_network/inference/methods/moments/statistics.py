"""The statistic that `moments` matches for each parameter."""

from collections.abc import Mapping

import numpy as np

from abm_network.data.population import Population
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.design import feature_places
from abm_network.engines.statistics import period_statistics
from abm_network.game import Game
from abm_network.inference.methods.moments.variables import VariableStatistics
from abm_network.inference.observed import ObservedPeriod
from abm_network.kernels.moments import Counting
from abm_network.kernels.native.group import Design
from abm_network.model.features import distinct_features
from abm_network.model.parameters import RATE
from abm_network.model.resolved import follows_rsiena, resolved
from abm_network.model.siena.covariates import SienaFactor
from abm_network.model.siena.survey import countable
from abm_network.model.terms.base import OneSidedTerm
from abm_network.runtime.arrays import Array

_TRAIT_SHOWS_IN = {"sender": "isolates", "receiver": "unnamed"}


def counting_in(period: Population, filled: Array | None = None) -> Counting:
    """A pair counts if it is answered at the end, and its change if it is at both ends.

    Given the links that were `filled` in by RSiena's rule, it follows RSiena here too: a pair needs
    both answers to count at all, and a structural value is no change.
    """
    before, after = period.links
    if filled is None:
        unknown, changeable, filled = after < 0, after >= 0, before
    else:
        unknown, changeable = (after < 0) | (before < 0), countable(period)
    parts = unknown, np.where(changeable, before, -1), (before > 0) & ~unknown, filled > 0.5
    return Counting(*(part.astype(np.int8) for part in parts))


def _as_counted(design: Design, game: Game, data: Population) -> Design:
    """With the features as the statistics read them, where that is not as play does."""
    features = design.features
    for place, feature in enumerate(distinct_features(game.features).values()):
        if any(isinstance(factor, SienaFactor) for factor in feature.factors):
            features = features.copy() if features is design.features else features
            places = feature_places(data.layout, design.feature_count, place)
            features[places] = feature.counted_values(data)
    return design._replace(features=features)


class Statistics:
    """Most are their term's. Meetings and traits have others.

    A feature of meetings is compared, within each group, over the pairs that changed.
    A trait cannot be seen, so its statistic is how much agents differ in their numbers of links.
    """

    def __init__(self, engine: CompiledEngine, period: ObservedPeriod) -> None:
        self.engine, game, data = engine, engine.game, engine.data
        self.answered = data.layout.off_diagonal & (data.links[1] >= 0)
        self.counting = counting_in(data, period.chances if follows_rsiena(game) else None)
        self.design = _as_counted(engine.design, game, data)
        self.variables = VariableStatistics(game, period, self.counting)
        self.names = [*game.parameter_names, *resolved(game).rates]
        # By how much simulations should fall short of the period's end, where that is a stand-in.
        self.shortfall = np.zeros((data.layout.groups, len(self.names)))
        self.shares = np.ones(len(game.term_parameters))
        for effect in game.effects if game.undirected else ():
            if issubclass(effect.term, OneSidedTerm):
                self.shares[self.names.index(effect.parameters[0])] = effect.term.undirected_share
        self.traits = []
        for name, (_, feature) in resolved(game).multiplied.items():
            if feature.trait:
                kind = _TRAIT_SHOWS_IN[feature.trait_place[1]]
                cells = np.array([self.answered, feature.without_trait().values(data)])
                cells = cells[:, data.layout.reverse] if kind == "unnamed" else cells
                answers, weights = data.layout.sum_by_sender(cells * cells[0])
                place = game.term_parameters.index(name)
                self.traits.append((place, kind, answers > 0, weights / answers.clip(1)))
        # A setting's opportunity adds meetings, and so does act on a group's rate.
        self.contrasted = np.flatnonzero(
            [parameter != resolved(game).opportunity for parameter in game.meeting_parameters]
        )
        if len(self.contrasted):
            self.seen = self.sums(data.links[1:])[0]

    def sums(self, networks: Array, states: Mapping[str, Array] | None = None) -> Array:
        """As a call gives them, but with plain sums for meetings and traits."""
        game = self.engine.game
        of_terms, changes = period_statistics(game, self.design, self.counting, networks)
        totals = np.zeros((*of_terms.shape[:2], len(self.names)))
        totals[..., : len(self.shares)] = of_terms * self.shares
        for name, by_agent in ({RATE: changes} | self.variables(changes, states)).items():
            totals[..., self.names.index(name)] = self._by_group(by_agent)
        return totals

    def _within_groups(self, totals: Array) -> Array:
        """The mean of each feature over a group's changes, less that over its observed changes.

        Meetings are shared out within a group, so how much it changed says nothing about them.
        The weight is Mantel and Haenszel's. It treats both networks alike, which leaves no bias
        in small groups, and keeps the variance right in one that is faster than the model has it.
        """
        rate = [self.names.index(RATE)]
        changes, seen_changes = totals[..., rate], self.seen[:, rate]
        gaps = totals[..., self.contrasted] * seen_changes - self.seen[:, self.contrasted] * changes
        sizes = np.abs(totals[..., self.contrasted] * seen_changes)
        gaps[np.abs(gaps) < 1e-12 * sizes] = 0  # rounding would pass for variation
        return np.asarray(2 * gaps / np.maximum(changes + seen_changes, 1))

    def __call__(self, networks: Array, states: Mapping[str, Array] | None = None) -> Array:
        """(end, group, statistic), for the `names`. Without `states`, it takes the observed."""
        layout, totals = self.engine.data.layout, self.sums(networks, states)
        if len(self.contrasted):
            totals[..., self.contrasted] = self._within_groups(totals)
        if self.traits:
            ends, cells = np.divmod(np.flatnonzero((networks > 0) & self.answered), layout.cells)
        for place, kind, counted, shares in self.traits:
            holders = (layout.receiver if kind == "unnamed" else layout.sender)[cells]
            degrees = np.bincount(ends * layout.agents + holders, None, len(totals) * layout.agents)
            spread = self._spread(degrees.reshape(len(totals), -1), counted)
            totals[..., place] = self._by_group(spread * shares)
        return totals

    def _by_group(self, values: Array) -> Array:
        return np.add.reduceat(values, self.engine.data.layout.agent_starts[:-1], axis=-1)

    def _spread(self, degrees: Array, counted: Array) -> Array:
        """Squared gaps from the group's mean. Roots keep a few who name everyone from ruling it."""
        roots = np.sqrt(degrees + 1) * counted
        means = self._by_group(roots) / self._by_group(counted.astype(int)).clip(1)
        return np.asarray((roots - means[:, self.engine.data.layout.agent_group]) ** 2)
