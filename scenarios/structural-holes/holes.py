"""Burt (1992): a network whose members all know each other constrains the one in its middle."""

from abm_network import Utility


def constraint(agent):
    """The sum over friends j of (p_ij + sum_q p_iq p_qj)^2, where time is shared evenly."""
    if not agent.friends:
        return 2.0  # as in Buskens and van de Rijt (2008), where having nobody is worst
    share, total = 1 / len(agent.friends), 0.0
    for friend in agent.friends:
        through_others = sum(1 / len(q.friends) for q in agent.friends if q.links_to(friend))
        total += (share * (1 + through_others)) ** 2
    return total


class Brokerage(Utility):
    """The usual terms, less a cost of being constrained."""

    parameters = ("constraint",)

    def value(self, agent):
        return super().value(agent) - agent.model.parameters["constraint"] * constraint(agent)

    def own_statistics(self, agent, before):  # for estimation by moments
        return {"constraint": -constraint(agent)}
