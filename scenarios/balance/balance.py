"""Heider's (1946) balance: my friend's friend, and my enemy's enemy, is my friend."""

import numpy as np

from abm_network import NetworkAgent


class Partisan(NetworkAgent):
    """A link is a like. Two who meet and do not link dislike each other."""

    parameters = ("balance.weight",)

    def __init__(self, model, index, covariates):
        super().__init__(model, index, covariates)
        self.dislikes = np.zeros(model.net.size, dtype=bool)

    def sign(self, other):
        return 1 if self.links_to(other) else -1 if self.dislikes[other.index] else 0

    def agreement(self, other):
        """The third parties on whom the two agree, less those on whom they differ."""
        return sum(self.sign(third) * other.sign(third) for third in self.model.members)

    def gain(self, other):
        weight = self.model.parameters["balance.weight"]
        return super().gain(other) + weight * self.agreement(other)

    def after_meeting(self, other):
        self.dislikes[other.index] = not self.links_to(other)

    def own_statistics(self, before):  # for estimation by moments
        others = self.model.members
        return {"balance.weight": sum(self.sign(other) * self.agreement(other) for other in others)}
