"""Effects on one agent's behaviour, or on its rate."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np

from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.data.state import answers_to
from abm_network.model.features import Factor
from abm_network.model.siena.covariates import MEAN, SienaFactor
from abm_network.runtime.arrays import Array

OUT_DEGREE, IN_DEGREE = DEGREES = "outRate", "inRate"


@dataclasses.dataclass(frozen=True)
class AgentEffect:
    """A term of a behaviour, or without one an effect on a rate, with what multiplies it."""

    parameter: str
    term: Any  # a subclass of BehaviourTerm, or None
    weight: Factor | str | None  # the agent's own covariate, or one of the `DEGREES`

    @property
    def covariate(self) -> str | None:
        return self.weight.arguments[0] if isinstance(self.weight, Factor) else None

    def place_among(self, traits: Collection[str]) -> int:
        """Of the behaviour that is its weight, or -1."""
        keys = list(map(name_key, traits))
        return keys.index(key) if (key := name_key(self.covariate or "")) in keys else -1

    def centres(self, data: Population, traits: Collection[str]) -> Array:
        """What is taken off each agent's covariate. A rate reads a behaviour as it is."""
        factor, zeros = self.weight, np.zeros(data.layout.agents)
        if not isinstance(factor, SienaFactor):
            return zeros + (isinstance(factor, Factor) and factor.centre(data))
        if self.term is None and self.place_among(traits) >= 0:
            return zeros
        return factor.constants(MEAN, data)[data.layout.agent_group]

    def weights(
        self, data: Population, traits: Collection[str], links: Array | None = None
    ) -> Array:
        """For each agent, and 0 where the covariate is missing. A degree is that in `links`."""
        if isinstance(self.weight, str):
            layout, cells = data.layout, np.zeros(data.layout.cells) if links is None else links
            cells = cells.ravel() if self.weight == OUT_DEGREE else cells.ravel()[layout.reverse]
            return layout.sum_by_sender(cells).astype(float)
        if self.weight is None:
            return np.ones(data.layout.agents)
        return np.nan_to_num(self.weight.of_agents(data) - self.centres(data, traits))

    def counted_weights(self, data: Population, traits: Collection[str], links: Array) -> Array:
        """In a statistic, a value that was filled in counts for nothing."""
        weights = self.weights(data, traits, links)
        if not isinstance(self.weight, SienaFactor):
            return weights
        answers = answers_to(data, data.covariate_name(self.weight.arguments[0]))
        return np.asarray(weights * answers.iloc[:, 0].notna().to_numpy())
