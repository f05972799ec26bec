"""An agent with its own rule and its own state: a cap on friends, and a habit that spreads."""

from abm_network import NetworkAgent


class Reader(NetworkAgent):
    parameters = ("habit.spread",)
    most_friends = 3

    def link_chance(self, other):
        if len(self.friends) >= self.most_friends and not self.links_to(other):
            return 0.0
        return super().link_chance(other)

    def after_meeting(self, other):
        catches = self.model.rng.random() < self.model.parameters["habit.spread"]
        if catches and self.links_to(other) and other.reads == "yes":
            self.reads = "yes"  # a covariate, so same(reads) and the measures follow it

    def own_statistics(self, before):  # for estimation by moments
        return {"habit.spread": self.reads == "yes"}
