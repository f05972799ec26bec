"""Gross, D'Lima and Blasius (2006): an epidemic from which the healthy rewire their links."""

from abm_network import NetworkAgent


class Host(NetworkAgent):
    """A round is one step of time. The parameters are chances in one such step."""

    parameters = {"infection": (0, 1), "recovery": (0, 1), "rewiring": (0, 1), "seeded": (0, 1)}

    def __init__(self, model, index, covariates):
        super().__init__(model, index, covariates)
        self.infected = int(self.rng.random() < model.parameters["seeded"])

    def link_chance(self, other):
        return float(self.links_to(other))  # a meeting changes nothing

    def step(self):
        chances = self.model.parameters
        if self.infected:
            self.infected = int(self.rng.random() >= chances["recovery"])
            return
        for friend in self.friends:
            if friend.infected:
                draw = self.rng.random()
                if draw < chances["infection"]:
                    self.infected = 1
                    return
                if draw < chances["infection"] + chances["rewiring"]:
                    self.leave(friend)

    def leave(self, friend):
        healthy = [a for a in self.model.members if not (a.infected or self.links_to(a))]
        healthy.remove(self)
        if healthy:
            self.model.set_link(self, friend, False)
            self.model.set_link(self, self.rng.choice(healthy), True)
