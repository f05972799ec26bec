"""Variables: the network and any behaviours, which change at their own rates under one clock."""

from typing import NamedTuple

from abm_network.model.siena.agent_effects import AgentEffect

LINKS = "links"  # the network's name among the variables


class Variable(NamedTuple):
    name: str
    rate: str  # the name of its log rate, before any period or group is added
    effects: tuple[AgentEffect, ...] = ()

    @property
    def rate_effects(self) -> list[AgentEffect]:
        return [effect for effect in self.effects if effect.term is None]
