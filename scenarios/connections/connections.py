"""Jackson and Wolinsky (1996): links cost, and everyone whom they lead to is worth something."""

from abm_network import NetworkAgent


class Connected(NetworkAgent):
    """The cost of a link is the term `direct`, with a negative constant."""

    parameters = ("connections.decay",)
    worth = 10  # of someone at no distance, in units of the shocks

    def utility(self):
        decay, steps = self.model.parameters["connections.decay"], self.model.distances(self)
        return super().utility() + self.worth * sum(decay**d for d in steps.values() if d > 0)

    def own_statistics(self, before):  # for estimation by moments
        return {"connections.decay": len(self.model.distances(self)) - 1 - len(self.friends)}
