"""The statistic that `moments` matches for each parameter."""

import numpy as np

from abm_network.data.population import Population
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.statistics import period_statistics
from abm_network.kernels.moments import Counting
from abm_network.measures.structure import lonely_links
from abm_network.model.resolved import resolved
from abm_network.runtime.arrays import Array

_TRAIT_SHOWS_IN = {"sender": "isolates", "receiver": "unnamed"}


def counting_in(period: Population) -> Counting:
    """A pair counts if it is answered at the end, and its change if it is at both ends."""
    before, after = period.links
    parts = after < 0, np.where(after < 0, -1, before), (before > 0) & (after >= 0), before > 0
    return Counting(*(part.astype(np.int8) for part in parts))


class Statistics:
    """Most are their term's. Meetings and traits have others.

    A feature of meetings is compared, within each group, over the pairs that changed.
    A trait cannot be seen, so its statistic is how much agents differ in their numbers of links.
    """

    def __init__(self, engine: CompiledEngine) -> None:
        self.engine, game, data = engine, engine.game, engine.data
        self.answered = data.layout.off_diagonal & (data.links[1] >= 0)
        self.counting = counting_in(data)
        self.traits = []
        for name, (_, feature) in resolved(game).multiplied.items():
            if feature.trait:
                kind = _TRAIT_SHOWS_IN[feature.trait_place[1]]
                weights = feature.without_trait().values(data) * self.answered
                weights = weights[data.layout.reverse] if kind == "unnamed" else weights
                self.traits.append((game.term_parameters.index(name), kind, weights))
        # A setting's opportunity adds meetings, and so does act on a group's rate.
        self.contrasted = np.flatnonzero(
            [parameter != resolved(game).opportunity for parameter in game.meeting_parameters]
        )
        if len(self.contrasted):
            self.seen = self._sums(data.links[1:])[0]

    def _sums(self, networks: Array) -> Array:
        engine = self.engine
        totals, changes = period_statistics(engine.game, engine.design, self.counting, networks)
        return np.dstack([totals, self._by_group(changes)])

    def _within_groups(self, totals: Array) -> Array:
        """The mean of each feature over a group's changes, less that over its observed changes.

        Meetings are shared out within a group, so how much it changed says nothing about them.
        The weight is Mantel and Haenszel's. It treats both networks alike, which leaves no bias
        in small groups, and keeps the variance right in one that is faster than the model has it.
        """
        changes, seen_changes = totals[..., -1:], self.seen[:, -1:]
        gaps = totals[..., self.contrasted] * seen_changes - self.seen[:, self.contrasted] * changes
        sizes = np.abs(totals[..., self.contrasted] * seen_changes)
        gaps[np.abs(gaps) < 1e-12 * sizes] = 0  # rounding would pass for variation
        return np.asarray(2 * gaps / np.maximum(changes + seen_changes, 1))

    def __call__(self, networks: Array) -> Array:
        """(network, group, statistic): one for each parameter, and then the links changed."""
        layout, totals = self.engine.data.layout, self._sums(networks)
        if len(self.contrasted):
            totals[..., self.contrasted] = self._within_groups(totals)
        links = (networks > 0) & self.answered if self.traits else networks
        kinds = {kind for _, kind, _ in self.traits}
        degrees = {kind: layout.sum_by_sender(lonely_links(layout, links, kind)) for kind in kinds}
        for place, kind, weights in self.traits:
            totals[..., place] = self._by_group(self._spread(degrees[kind], kind, weights))
        return totals

    def _by_group(self, values: Array) -> Array:
        return np.add.reduceat(values, self.engine.data.layout.agent_starts[:-1], axis=-1)

    def _spread(self, degrees: Array, kind: str, weights: Array) -> Array:
        """Squared gaps from the group's mean. Roots keep a few who name everyone from ruling it."""
        layout = self.engine.data.layout
        answers = layout.sum_by_sender(
            self.answered[layout.reverse] if kind == "unnamed" else self.answered
        )
        roots, counted = np.sqrt(degrees + 1) * (answers > 0), (answers > 0).astype(int)
        means = self._by_group(roots) / self._by_group(counted).clip(1)
        shares = layout.sum_by_sender(weights) / answers.clip(1)
        return np.asarray((roots - means[:, layout.agent_group]) ** 2 * shares)
