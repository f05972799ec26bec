"""Adapting a reference where links run across a setting."""

from collections.abc import Mapping

import numpy as np

from abm_network.data.contents import background
from abm_network.data.population import Population
from abm_network.data.setting import Classes, spans_classes, usual_class_sizes
from abm_network.data.succession import followed_by
from abm_network.engines.compiled import CompiledEngine
from abm_network.game import Game
from abm_network.inference.methods.moments.statistics import Statistics
from abm_network.inference.observed import ObservedPeriod
from abm_network.model.features import Feature
from abm_network.model.remembered import MEMORY, PARTED, STRANGERS
from abm_network.model.resolved import resolved
from abm_network.model.structures.school import DRIFT_GUESSED
from abm_network.model.terms.base import Effect
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

# The share of a year group's friendships that last a year. See docs/school-model.md.
LASTING_IN_YEAR_GROUPS = 0.46
_LARGEST_CLASS = 60


def in_year_groups(data: Population) -> Array:
    """Marks the groups that are far larger than a class, and have no classes that are known."""
    return np.asarray(usual_class_sizes(data) > _LARGEST_CLASS)


def about_setting(game: Game, data: Population) -> str:
    """What was assumed, in words."""
    if not game.setting:
        return ""
    assumed = (
        f" That pupils choose friends in their own {game.setting} is put down to meeting them "
        f"more. If they were placed with their friends, this overstates what a {game.setting} "
        f"does. {DRIFT_GUESSED}"
    )
    if spans_classes(data):
        assumed += " A random regrouping is assumed to keep the number of friends."
    return assumed


def is_memory(effect: Effect, feature: Feature) -> bool:
    return effect.name == "direct" and feature.identity == Feature.parse(MEMORY).identity


def reshuffled(wave: Population) -> Population:
    """The survey, followed by itself in classes that are dealt at random."""
    classes, groups = Classes(wave), wave.layout.agent_group
    order = np.lexsort((stream(0, "reshuffle").random(len(groups)), groups))
    return followed_by(classes.rewritten(classes.labels[order]), wave)


class KeptStatistics(Statistics):
    """A survey that follows itself shows no change, so with a setting only levels can be matched.

    Unchanged classes must keep the links across them, and all else but what is about strangers.
    For strangers, a reshuffle must keep the number of links and the homophily in the whole network.
    """

    def __init__(self, engine: CompiledEngine, period: ObservedPeriod) -> None:
        super().__init__(engine, period)
        game, data = engine.game, engine.data
        named = [resolved(game).multiplied[name] for name in game.term_parameters]
        # Each parameter takes the statistic at this place. -1 is none.
        self.sources = np.arange(len(named))
        self.crossing = np.zeros(data.layout.cells)
        of_strangers = np.array([feature.uses(STRANGERS) for _, feature in named])
        is_lasting = background(data).histories[0].chances.any()
        if not is_lasting:  # or what strangers cannot reach would distort old friendships
            self.sources[~of_strangers & [effect.name != "direct" for effect, _ in named]] = -1
        self.memory = [k for k, pair in enumerate(named) if is_memory(*pair) and is_lasting]
        self.named = (data.links[0] > 0) & in_year_groups(data)[data.layout.cell_group]
        lost = (1 - LASTING_IN_YEAR_GROUPS) * data.layout.sum_by_group(self.named)
        self.shortfall[:, self.memory] = lost[:, None]
        if not game.setting or not resolved(game).opportunity:
            return
        self.place = game.term_parameters.index(resolved(game).opportunity)
        self.sources[self.place] = -1
        if spans_classes(data) and Feature.parse(PARTED).values(data).any():
            places = {(e.name, listed.identity): k for k, (e, listed) in enumerate(named)}
            for k, (effect, feature) in enumerate(named):
                whole = effect.name, feature.without(STRANGERS).identity
                is_adapted = effect.name == "direct" and feature.uses(STRANGERS)
                self.sources[k] = places.get(whole, -1) if is_adapted else -1
        elif is_lasting:
            self.sources[of_strangers] = -1
            self.crossing = named[self.place][1].values(data) * self.answered

    def __call__(self, networks: Array, states: Mapping[str, Array] | None = None) -> Array:
        totals = super().__call__(networks, states)
        totals[..., : len(self.sources)] = totals[..., self.sources] * (self.sources >= 0)
        layout = self.engine.data.layout
        for place in self.memory:
            totals[..., place] = layout.sum_by_group((networks > 0) & self.named)
        if self.crossing.any():
            totals[..., self.place] = layout.sum_by_group((networks > 0) * self.crossing)
        return totals
