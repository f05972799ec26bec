"""What the meeting game and Boucher's game both answer."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from abm_network.data.population import Population
from abm_network.model.features import Feature
from abm_network.model.parameters import RATE, spread_name
from abm_network.model.ranges import Range
from abm_network.model.siena.agent_effects import AgentEffect
from abm_network.model.steps import Step
from abm_network.model.terms.base import Effect
from abm_network.runtime.arrays import Array


class Resolved:
    """What the package asks of either game, beyond its public names."""

    features: Sequence[Feature]
    needs: frozenset[str]  # of an estimator, by the names in `needs.py`
    ranges: Mapping[str, Range] = {}  # of the parameters that have one
    steps: Sequence[Step] = ()
    has_long_run = True  # so that one wave can be read as a draw from it
    plays_strangers = False  # whether those who have not met play in the period itself
    knows_individuals = False  # whether it remembers earlier links, or draws agents' traits
    looks_ahead = False  # whether a step draws what the time beyond the last wave will be like
    opportunity: str | None = None
    multiplied: Mapping[str, tuple[Effect, Feature]] = {}
    words: frozenset[str] = frozenset()
    agent_effects: Sequence[AgentEffect] = ()
    rates: tuple[str, ...] = (RATE,)  # the log rates that have a value for each period
    clock_rates: tuple[str, ...] = ()  # those of them that an engine needs, after the parameters

    def uses(self, *functions: str) -> bool:
        """Whether some feature has one of these as a factor."""
        return any(feature.uses(*functions) for feature in self.features)

    def structures_method(self, waves: int) -> str | None:
        """The estimator that its structure names, if any does."""
        return None

    def usual_method(self, waves: int) -> str:
        raise NotImplementedError

    def usual_measures(self) -> list[str]:
        return ["density", "reciprocity", "transitivity"]

    def welfare_parts(self, with_shocks: bool) -> list[str]:
        """The names under which utility is reported. It raises if there is no such welfare."""
        raise NotImplementedError


class AnyGame:
    """The defaults describe a game with no rounds, constraints, varying parameters or state."""

    # Each game has these, as fields or as properties.
    _resolved: Any
    covariates: Any
    features: Any
    mesa_reason: Any
    parameter_names: Any
    undirected: Any

    choice: Any = None
    rounds: Any = None
    max_links: int | None = None
    links_only: str | None = None
    setting: str | None = None
    model: Any = None
    effects: Any = ()
    fixed_features: Any = ()
    varying: Any = ()
    settable: Any = frozenset()

    def replace(self: Any, **changes: Any) -> Any:
        return dataclasses.replace(self, **changes)

    def prepare(self, data: Population) -> Population:
        raise NotImplementedError

    def required_parameters(self, *, waves: int = 2) -> tuple[str, ...]:
        return self.parameter_names

    def state(self, data: Population) -> list[str]:
        return []

    @property
    def spread_names(self) -> list[str]:
        """The parameters that say how much each of `varying` differs between groups."""
        return [spread_name(name) for name in self.varying]

    def by_group(
        self, values: Mapping[str, float], deviations: Mapping[str, Array]
    ) -> dict[str, Any]:
        """`values`, with an array for each that varies, from the groups' deviations in sds.

        A rate that each group has for itself deviates in its own unit.
        """
        scales = {name: 1.0 for name in self._resolved.rates if name in deviations}
        scales |= {name: values[spread_name(name)] for name in self.varying if name in values}
        return dict(values) | {
            name: values[name] + scale * deviations[name]
            for name, scale in scales.items()
            if name in values
        }
