"""What a policy is."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pydantic

from abm_network.data.contents import background
from abm_network.data.lending import Loan
from abm_network.data.population import Population
from abm_network.data.setting import with_origin
from abm_network.data.succession import regrouped_once
from abm_network.errors import InputError, notify
from abm_network.model.any_game import AnyGame
from abm_network.periods.horizon import Horizon
from abm_network.policies.clock import Clock, require_window
from abm_network.runtime.settings import Options


@dataclasses.dataclass(frozen=True)
class Scenario:
    """What a policy may change.

    Parameters
    ----------
    data
        The agents and links at the start. `Population.with_links` adds or removes links.
    game
        The model.
    parameters
        A column for each parameter, and a row for each replicate.
    """

    data: Population
    game: AnyGame
    parameters: pd.DataFrame
    _clock: Clock = dataclasses.field(default_factory=Clock, repr=False)

    @property
    def periods(self) -> float:
        """How long play lasts, as a multiple of the observed period."""
        horizon = self._clock.horizon
        return horizon.length if horizon and horizon.goal == "rounds" else 1.0

    @property
    def rounds(self) -> "pd.Series[float]":
        """By group, the rounds that it is expected to play in all, at the parameters' means."""
        horizon = self._clock.horizon or Horizon.of(self.game, self.data)
        expected = horizon.expected_rounds(self.parameters.mean().to_dict(), self.data)
        return pd.Series(expected, list(self.data.groups), float)

    def replace(
        self,
        *,
        data: Population | None = None,
        game: AnyGame | None = None,
        parameters: pd.DataFrame | None = None,
    ) -> "Scenario":
        """A copy with another `data`, `game` or `parameters`."""
        parameters = self.parameters if parameters is None else parameters
        return Scenario(data or self.data, game or self.game, parameters, self._clock)


def clock_of(scenario: Scenario) -> Clock:
    """The package's one way to it. A public attribute would be promised for ever."""
    return scenario._clock  # noqa: SLF001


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

    To have it begin or end within the period, put it in a `Chain`.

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


def is_users(policy: Policy) -> bool:
    return not type(policy).__module__.startswith("abm_network.")


def _during(
    begins: float, ends: float | None, change: Callable[[Scenario], Scenario], scenario: Scenario
) -> Scenario:
    """The change is made at every time, so that later steps draw the same random numbers."""
    changed, clock = change(scenario), clock_of(scenario)
    if not begins and ends is None:
        return changed
    clock.note(begins, ends)
    if clock.time < begins:
        return scenario
    if ends is None or clock.time < ends:
        return changed
    data = scenario.data
    if changed.data is data or not changed.data.agents["group"].equals(data.agents["group"]):
        return scenario
    # What it did to links, and to traits that change in play, is not undone.
    states = {name: changed.data.agents[name].to_numpy() for name in scenario.game.state(data)}
    return scenario.replace(data=data.with_covariates(states).replace(links=changed.data.links))


class TimedPolicy(Policy, Options):
    """A built-in policy that moves nobody, and so may begin and end during play."""

    begins: pydantic.NonNegativeFloat = 0.0
    ends: pydantic.PositiveFloat | None = None

    @pydantic.model_validator(mode="after")
    def _has_time(self) -> Self:
        require_window(self.begins, self.ends)
        return self

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        return _during(self.begins, self.ends, self._change, scenario)

    def _change(self, scenario: Scenario) -> Scenario:
        raise NotImplementedError


class Chain(Policy):
    """Several policies, applied one after another. With none, it is the base case.

    No time passes between the steps, so agents are regrouped once, from their first groups to
    their last.

    Parameters
    ----------
    steps
        The policies, in order.
    begins, ends
        When they are in force, in periods from the start, if none of them moves anybody.
    """

    begins: float = 0.0
    ends: float | None = None

    def __init__(
        self, steps: Sequence[Policy], *, begins: float = 0.0, ends: float | None = None
    ) -> None:
        if not all(isinstance(step, Policy) for step in steps):
            raise InputError("A policy must be an instance of Policy, such as Shuffle().")
        require_window(begins, ends)
        self.steps, self.begins, self.ends = list(steps), begins, ends

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        scenario = started(scenario, self.steps) if self.steps else scenario
        return _during(self.begins, self.ends, lambda start: self._in_turn(start, rng), scenario)

    def _in_turn(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        groupings: list[Population] = []  # each as it was when a step ended it
        for step in self.steps:
            before = scenario.data
            scenario = (
                _apply_own(step, scenario, rng) if is_users(step) else step.apply(scenario, rng)
            )
            if not scenario.data.agents["group"].equals(before.agents["group"]):
                groupings.append(before)
                if len(groupings) > 1:
                    scenario = scenario.replace(data=regrouped_once(groupings, scenario.data))
        return scenario

    def covariates(self) -> Sequence[str]:
        return [name for step in self.steps for name in step.covariates()]


def _apply_own(policy: Policy, scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """A user's policy works on copies, so that what it writes cannot reach the other cases."""
    name = type(policy).__name__
    with Loan(scenario.data) as loan:
        lent = scenario.replace(data=loan.data, parameters=scenario.parameters.copy())
        after = policy.apply(lent, rng)
    if not isinstance(after, Scenario):
        raise InputError(f"{name}.apply must return scenario.replace(...).")
    data = loan.returned(after.data)
    if loan.has_lost_links(data):
        lost = (
            f"{name}.apply wrote to a copy from `matrix` or `to_networkx`, which changes no link. "
            "Return scenario.replace(data=data.with_links({group: matrix}))."
        )
        is_same = after.game is scenario.game and after.parameters.equals(scenario.parameters)
        if is_same and data is scenario.data:
            raise InputError(lost)
        notify(f"{lost} If the copy was only for working something out, ignore this.")
    return scenario.replace(data=data, game=after.game, parameters=after.parameters)
