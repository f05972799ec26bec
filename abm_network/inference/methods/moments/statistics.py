"""The statistic that `moments` matches for each parameter."""

import numpy as np

from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.statistics import period_statistics
from abm_network.measures.structure import lonely_links
from abm_network.model.resolved import resolved
from abm_network.model.terms.saturating import FirstAdmirer, FirstFriend, FirstMutual
from abm_network.runtime.arrays import Array

_ALONE_WITHOUT = {FirstFriend: "isolates", FirstAdmirer: "unnamed", FirstMutual: "unreturned"}
_TRAIT_SHOWS_IN = {"sender": "isolates", "receiver": "unnamed"}


class Statistics:
    """Most are a term's sum over the links. Meetings, traits and first friends have others.

    A feature of meetings is compared, within each group, over the pairs that changed.
    A trait cannot be seen, so its statistic is how much agents differ in their numbers of links.
    That of a first friend is the number of agents who have such a link. `kept` sums over the links
    that were there at both waves.
    """

    def __init__(self, engine: CompiledEngine) -> None:
        self.engine, game, data = engine, engine.game, engine.data
        self.answered = data.layout.off_diagonal & (data.links[1] >= 0)
        self.kept = {
            game.term_parameters.index(name): feature.values(data)
            * (self.answered & (data.links[0] > 0))
            for name, feature in resolved(game).kept.items()
        }
        self.special = []
        for name, (effect, feature) in resolved(game).multiplied.items():
            trait = feature.trait
            kind = (
                _TRAIT_SHOWS_IN[feature.trait_place[1]]
                if trait
                else _ALONE_WITHOUT.get(effect.term)
            )
            if kind:
                weights = feature.without_trait().values(data) * self.answered
                weights = weights[data.layout.reverse] if kind == "unnamed" else weights
                self.special.append((game.term_parameters.index(name), kind, bool(trait), weights))
        # A setting's opportunity adds meetings, and so does act on a group's rate.
        self.contrasted = np.flatnonzero(
            [parameter != resolved(game).opportunity for parameter in game.meeting_parameters]
        )
        if len(self.contrasted):
            self.seen = self._sums(data.links[1:].copy())[0]

    def _sums(self, networks: Array) -> Array:
        engine = self.engine
        return period_statistics(engine.game, engine.design, engine.data.links, networks)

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
        links = (networks > 0) & self.answered if self.special else networks
        rows = {kind: lonely_links(layout, links, kind) for kind in {s[1] for s in self.special}}
        degrees = {kind: layout.sum_by_sender(cells) for kind, cells in rows.items()}
        for place, kind, is_trait, weights in self.special:
            if is_trait:
                by_agent = self._spread(degrees[kind], kind, weights)
            else:
                by_agent = layout.sum_by_sender(rows[kind] * weights) / degrees[kind].clip(1)
            totals[..., place] = self._by_group(by_agent)
        for place, weights in self.kept.items():
            totals[..., place] = layout.sum_by_group((networks > 0) * weights)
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
