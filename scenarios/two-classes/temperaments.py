"""Agents of two classes in one group."""

from abm_network import NetworkAgent


class Loyal(NetworkAgent):
    """Never drops a friend."""

    def link_chance(self, other):
        return 1.0 if self.links_to(other) else super().link_chance(other)


class Choosy(NetworkAgent):
    """Pays for every friend who does not return the link."""

    parameters = ("choosy.cost",)

    def utility(self):
        unreturned = sum(not friend.links_to(self) for friend in self.friends)
        return super().utility() - self.model.parameters["choosy.cost"] * unreturned
