"""Currarini, Jackson and Pin (2009): students prefer their own type, and also meet it more."""

import math

from abm_network import Matcher, NetworkAgent


class Student(NetworkAgent):
    """A friend of another type counts for less, and each further friend adds less."""

    parameters = ("taste.log_other",)
    worth = 8

    def utility(self):
        alike = sum(friend.type == self.type for friend in self.friends)
        others = (len(self.friends) - alike) * math.exp(self.model.parameters["taste.log_other"])
        return super().utility() + self.worth * math.sqrt(alike + others)

    def own_statistics(self, before):  # for estimation by moments
        return {"taste.log_other": sum(friend.type != self.type for friend in self.friends)}


class BiasedMatcher(Matcher):
    """A type with the share w meets itself with the chance w ** (1 / bias)."""

    parameters = ("meeting.log_bias",)

    def pair_weight(self, agent, other):
        peers = [peer for peer in agent.model.members if peer is not agent]
        alike = sum(peer.type == agent.type for peer in peers)
        chance = (alike / len(peers)) ** math.exp(-agent.model.parameters["meeting.log_bias"])
        return chance / alike if other.type == agent.type else (1 - chance) / (len(peers) - alike)

    def own_statistics(self, agent, before):
        changed = set(agent.friends) ^ set(before.friends)
        return {"meeting.log_bias": sum(peer.type == agent.type for peer in changed)}
