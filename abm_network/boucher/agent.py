"""The agent of Boucher's game."""

from abm_network.kernels.assignment import wants_link
from abm_network.model.group_model import Member


class BoucherAgent(Member):
    """An agent with a number of places for links. A subclass may override `accepts`.

    Parameters
    ----------
    model, index, covariates
        The model that it joins, its place in ``model.members``, and its values by name.
    """

    def link_value(self, other: "BoucherAgent") -> float:
        economy = self.model.economy
        return float(economy.worth[self.index] - self.model.log_distances[self.index, other.index])

    @property
    def free_places(self) -> int:
        return int(self.model.economy.capacity[self.index] - self.model.net.out_degree[self.index])

    def accepts(self, other: "BoucherAgent") -> bool:
        """Whether to link with `other`, who is the nearest agent not yet considered."""
        private = self.model.economy.private[self.index]
        return bool(wants_link(self.link_value(other), self.free_places, private))
