"""What a policy is."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm_network.data.population import Population
from abm_network.errors import InputError
from abm_network.model.any_game import AnyGame


@dataclasses.dataclass(frozen=True)
class Scenario:
    """What a policy may change.

    Parameters
    ----------
    data
        The agents and links at the start.
    game
        The model.
    parameters
        A column for each parameter, and a row for each replicate.
    """

    data: Population
    game: AnyGame
    parameters: pd.DataFrame

    def replace(
        self,
        *,
        data: Population | None = None,
        game: AnyGame | None = None,
        parameters: pd.DataFrame | None = None,
    ) -> "Scenario":
        """A copy with another `data`, `game` or `parameters`."""
        parameters = self.parameters if parameters is None else parameters
        return Scenario(data or self.data, game or self.game, parameters)


class Policy:
    """An intervention. Override `apply`, and draw any random numbers from the `rng` it is given.

    Examples
    --------
    >>> class OneClass(Policy):
    ...     def apply(self, scenario, rng):
    ...         data = scenario.data
    ...         return scenario.replace(data=data.regroup(data.agents["school"]))
    """

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        """The scenario under this policy. The one passed in must be left as it is."""
        raise InputError(f"{type(self).__name__} needs a method apply(self, scenario, rng).")

    def covariates(self) -> Sequence[str]:
        """The covariates that it reads, so that `missing_covariates` can treat their gaps."""
        return ()


class Chain(Policy):
    """Several policies, applied one after another. With none, it is the base case.

    Parameters
    ----------
    steps
        The policies, in order.
    """

    def __init__(self, steps: Sequence[Policy]) -> None:
        if not all(isinstance(step, Policy) for step in steps):
            raise InputError("A policy must be an instance of Policy, such as Shuffle().")
        self.steps = list(steps)

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        for step in self.steps:
            scenario = step.apply(scenario.replace(parameters=scenario.parameters.copy()), rng)
            if not isinstance(scenario, Scenario):
                raise InputError(f"{type(step).__name__}.apply must return scenario.replace(...).")
        return scenario

    def covariates(self) -> Sequence[str]:
        return [name for step in self.steps for name in step.covariates()]
