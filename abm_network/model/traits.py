"""Features of agents' unseen traits, which each run draws anew."""

import numpy as np

from abm_network.data.population import Population
from abm_network.runtime.arrays import Array

# Each agent draws these from a standard normal law, so that a coefficient is an sd.
TRAITS = {"sociability": "sender", "appeal": "receiver"}
_COLUMNS = {name: f"drawn {name}" for name in TRAITS}


def has_traits(data: Population) -> bool:
    return set(_COLUMNS.values()) <= set(data.agents)


def trait_values(name: str, data: Population) -> Array:
    """For each cell. Until traits are drawn, everyone has the average."""
    if not has_traits(data):
        return np.zeros(data.layout.cells)
    return data.agents[_COLUMNS[name]].to_numpy(float)[getattr(data.layout, TRAITS[name])]


def draw_traits(agents: int, rng: np.random.Generator) -> Array:
    """(trait, agent)."""
    return rng.standard_normal((len(TRAITS), agents))


def with_traits(data: Population, traits: Array) -> Population:
    return data.with_covariates(dict(zip(_COLUMNS.values(), traits, strict=True)))
