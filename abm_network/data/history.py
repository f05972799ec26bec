"""What a survey showed where a period starts. Features read it, whoever shares a group later."""

import dataclasses
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from abm_network.data.contents import background, person_labels, with_background
from abm_network.data.population import Population
from abm_network.data.setting import Classes, are_classmates, usual_class_sizes
from abm_network.runtime.arrays import Array

_USUAL_PAIRS = 3  # of the class's density are added to each agent's own, to steady a share


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """One wave as it was surveyed, with the chance of each link, and the wave before it."""

    wave: Population
    chances: Array
    earlier: "History | None" = None

    @classmethod
    def blank(cls, wave: Population) -> "History":
        """Before the first wave, when nobody has met."""
        return cls(wave, np.zeros(wave.layout.cells))

    def places_of(self, data: Population) -> Array:
        """Each agent's place in this wave, or -1. A wave without links has shown nobody."""
        places = pd.Index(person_labels(self.wave)).get_indexer(person_labels(data))
        return places if self.chances.any() else np.full(len(places), -1)

    def of_pairs(self, name: str, data: Population) -> Array:
        """For the cells of `data`. Pairs who had not met get 0."""
        together, cells = self.wave.layout.cells_for(data.layout, self.places_of(data))
        values = np.zeros(data.layout.cells)
        values[together] = self._pairs[name][cells]
        return values

    def of_agents(self, name: str, data: Population) -> Array:
        """For the agents of `data`. Those who were not there get 0."""
        return np.append(self._agents[name], 0)[self.places_of(data)]

    @cached_property
    def _pairs(self) -> dict[str, Array]:
        layout, named = self.wave.layout, self.wave.links[0] > 0
        return {
            "met": are_classmates(self.wave) | named | named[layout.reverse],
            "shared": Classes(self.wave).shared,
            "known": self._known,
            "was_linked": self.chances,
            "was_named": self.chances[layout.reverse],
            "unanswered": self.wave.links[0] < 0,
            "linked_earlier": self._linked_earlier(),
        }

    @cached_property
    def _known(self) -> Array:
        return np.asarray(self.wave.layout.off_diagonal & (self.wave.links[0] >= 0))

    def _linked_earlier(self) -> Array:
        """Less its mean given the later link, so that a lack of earlier waves shifts nothing."""
        centred = np.zeros(self.wave.layout.cells)
        if self.earlier:
            before = self.earlier.of_pairs("was_linked", self.wave)
            known = self.earlier.of_pairs("known", self.wave) > 0
            for state in (-1, 0, 1):
                if (alike := known & (self.wave.links[0] == state)).any():
                    centred[alike] = before[alike] - before[alike].mean()
        return centred

    @cached_property
    def _agents(self) -> dict[str, Array]:
        """Standing is how much more than classmates they named, or were named, in log odds."""
        layout, links, values = self.wave.layout, self.chances * self._known, {}
        density = (layout.sum_by_group(links) + 1) / (layout.sum_by_group(self._known) + 2)
        usual = density[layout.agent_group]
        # A year group has more pairs for each link than a class, and so needs more to steady it.
        wider = (layout.sizes - 1).clip(1) / (usual_class_sizes(self.wave) - 1).clip(1)
        added = _USUAL_PAIRS * wider[layout.agent_group]
        for side, owner in (("sender", layout.sender), ("receiver", layout.receiver)):
            answers = np.bincount(owner, self._known)
            share = (np.bincount(owner, links) + added * usual) / (answers + added)
            values[f"{side}_standing"] = special.logit(share) - special.logit(usual)
            values[f"known_{side}"] = answers > 0
        return values


def remembering(data: Population, links: Array) -> Population:
    """One wave with these `links`, which is now the past of the next period."""
    wave = with_background(data.replace(links=links[None]), histories=())
    return with_background(
        wave, histories=(History(wave, links.astype(float), background(data).histories[0]),)
    )
