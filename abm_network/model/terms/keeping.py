"""The one term that reads the link at hand."""

from abm_network.kernels.dependence import Reads
from abm_network.kernels.network import Network, Start
from abm_network.model.terms.base import Term
from abm_network.runtime.arrays import Array


class Kept(Term):
    """What a link is worth more once it is there. RSiena calls this an endowment effect."""

    reads = Reads.OWN
    is_difference = False

    @staticmethod
    def change(net: Network, x: Array, i: int, j: int) -> float:
        return x[i, j] * net.links[i, j]

    @staticmethod
    def statistic(net: Network, x: Array, i: int, start: Start) -> float:
        """The links that were there at both ends."""
        total = 0.0
        for j in net.friends(i):
            total += x[i, j] * start.net.links[i, j]
        return total
