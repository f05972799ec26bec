"""What a policy is."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm_network.data.contents import background
from abm_network.data.population import Population
from abm_network.data.setting import with_origin
from abm_network.data.succession import regrouped_once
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


class Roles(NamedTuple):
    """What a policy takes some covariates to be."""

    personal: Sequence[str] = ()  # it sorts or picks agents by them
    of_classes: Sequence[str] = ()  # they are levels above the class


@functools.singledispatch
def roles_in(policy: "Policy") -> Roles:
    """Each built-in policy registers its own."""
    return Roles()


def started(
    scenario: Scenario, policies: Iterable["Policy"], measured: Iterable[str] = ()
) -> Scenario:
    """With what belongs to the classes settled, so that it follows them when agents move.

    Where a school has single-sex classes, sex looks like a trait of the class. It is known to be
    the agents' own if they are sorted, picked, compared or `measured` by it.
    """
    if background(scenario.data).origin:
        return scenario
    game, personal, of_classes = scenario.game, [*measured], list[str]()
    personal += [name for feature in game.features for name in feature.subjects]
    personal += filter(None, [getattr(game, "agent_by", None), *game.state(scenario.data)])
    of_classes += filter(None, [getattr(game, "rounds_by", None)])
    for step in steps_of(policies):
        personal += roles_in(step).personal
        of_classes += roles_in(step).of_classes
    return scenario.replace(data=with_origin(scenario.data, personal, of_classes))


def steps_of(policies: Iterable["Policy"]) -> Iterator["Policy"]:
    """With each chain taken apart."""
    for policy in policies:
        yield from steps_of(policy.steps) if type(policy) is Chain else [policy]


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

    No time passes between the steps, so agents are regrouped once, from their first groups to
    their last.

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
        scenario = started(scenario, self.steps) if self.steps else scenario
        groupings: list[Population] = []  # each as it was when a step ended it
        for step in self.steps:
            before = scenario.data
            scenario = step.apply(scenario.replace(parameters=scenario.parameters.copy()), rng)
            if not isinstance(scenario, Scenario):
                raise InputError(f"{type(step).__name__}.apply must return scenario.replace(...).")
            if not scenario.data.agents["group"].equals(before.agents["group"]):
                groupings.append(before)
                if len(groupings) > 1:
                    scenario = scenario.replace(data=regrouped_once(groupings, scenario.data))
        return scenario

    def covariates(self) -> Sequence[str]:
        return [name for step in self.steps for name in step.covariates()]
