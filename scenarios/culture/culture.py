"""Axelrod's (1997) spread of culture, with the rewiring of Centola and others (2007)."""

import numpy as np

from abm_network import Matcher, NetworkAgent


class Villager(NetworkAgent):
    """It grows more like a neighbour who shares something, and leaves one who shares nothing."""

    parameters = ("culture.traits",)
    features = 3

    def __init__(self, model, index, covariates):
        super().__init__(model, index, covariates)
        traits = round(model.parameters["culture.traits"])
        self.culture = self.rng.integers(traits, size=self.features)

    def overlap(self, other):
        return np.mean(self.culture == other.culture)

    def link_chance(self, other):
        return 1.0 if self.overlap(other) > 0 else 0.0

    def after_meeting(self, other):
        if not self.links_to(other):
            strangers = [a for a in self.model.members if a is not self and not self.links_to(a)]
            self.model.set_link(self, self.rng.choice(strangers), True)
        elif self.rng.random() < self.overlap(other) < 1:
            feature = self.rng.choice(np.flatnonzero(self.culture != other.culture))
            self.culture[feature] = other.culture[feature]


class Neighbours(Matcher):
    def draw(self, model):
        agent = model.rng.choice(model.members)
        return agent, model.rng.choice(agent.friends)
