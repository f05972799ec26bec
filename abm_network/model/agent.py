"""The agent of the meeting game."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from abm_network.errors import InputError
from abm_network.kernels import numerics
from abm_network.model.group_model import Member
from abm_network.model.overrides import overrides
from abm_network.model.ranges import Declared

Options = dict["NetworkAgent", float]


class NetworkAgent(Member):
    """An agent with covariates as attributes, and a rule for choosing links.

    A subclass may override any method. Plain Python is compiled, and the rest runs on Mesa with a
    notice. Setting an attribute, as in ``self.smokes = 1``, reaches every feature and measure that
    uses it. Draw random numbers from ``self.model.rng``. Name parameters of your own in
    ``parameters``, and read them from ``self.model.parameters``. A dict there gives each a range
    that estimators keep to, as in ``{"cost": "positive", "share": (0, 1), "shift": None}``.

    Parameters
    ----------
    model, index, covariates
        The model that it joins, its place in ``model.members``, and its values by name.

    Examples
    --------
    >>> class Loyal(NetworkAgent):
    ...     def gain(self, other):
    ...         return super().gain(other) + 2 * self.links_to(other)
    """

    parameters: ClassVar[Declared] = ()
    own_rate: ClassVar[str | None] = None  # the parameter that sets how often `own_step` is called

    def utility(self) -> float:
        """This agent's utility in the network as it is."""
        return float(self.model.utility.value(self))

    def gain(self, other: "NetworkAgent") -> float:
        """Utility with a link to `other`, less utility without it."""
        if overrides(self, NetworkAgent, "utility"):
            return float(self.model.link_effect(self, other, self.utility))
        return float(self.model.utility.gain(self, other))

    def link_chance(self, other: "NetworkAgent") -> float:
        """The chance of wanting the link after meeting `other`: F(gain)."""
        gain = self.gain(other)
        if math.isnan(gain):
            raise FloatingPointError("a utility term gave a value that is not a number")
        return numerics.link_chance(self.model.game.shock_code, gain, self.links_to(other))

    def choose(self, other: "NetworkAgent") -> bool:
        """Whether to have the link after meeting `other`, whatever it was before."""
        chance = self.link_chance(other)
        if not 0 <= chance <= 1:
            raise InputError(f"{type(self).__name__}.link_chance gave {chance}. Keep it in [0, 1].")
        self.model.link_chances.append(float(chance))
        return bool(self.model.rng.random() < chance)

    def change_chances(self, options: Options) -> Options:
        """Under actor-oriented choice: the chance of reversing each link. The rest is no change.

        `options` has those whose link may change, each with their meeting weight.
        """
        return usual_chances(self, options)

    def choose_change(self, options: Options) -> "NetworkAgent | None":
        """Under actor-oriented choice: one of the `options`, whose link is reversed, or None."""
        return usual_change(self, options)

    def after_meeting(self, other: "NetworkAgent") -> None:
        """Called on the agent who chose, once the link is settled. Does nothing by default.

        Under actor-oriented choice it is called only if a link changed.
        """

    def step(self) -> None:
        """Called on every agent at the end of each round. Does nothing by default."""

    def own_step(self) -> None:
        """Called at random times: on average exp(`own_rate`) times while each pair meets once.

        Under actor-oriented choice, that is while each agent has one turn.
        """

    def own_statistics(self, before: "NetworkAgent") -> Mapping[str, float]:
        """For `moments`: this agent's part of a statistic for each parameter of its own.

        The agent is as at a period's end, and `before` is the same agent at its start.
        """
        return {}


# These are in the plain Python that compiles, for a subclass that calls them through `super()`.
def usual_chances(agent: Any, options: Options) -> Options:
    logs, top = {}, 0.0
    for other, weight in options.items():
        gain = agent.gain(other)
        if math.isnan(gain):
            raise FloatingPointError("a utility term gave a value that is not a number")
        logs[other] = math.log(weight) + (-gain if agent.links_to(other) else gain)
        top = max(top, logs[other])
    odds = {other: math.exp(log - top) if log < top else 1.0 for other, log in logs.items()}
    total = math.exp(-top) + sum(odds.values())
    return {other: each / total for other, each in odds.items()}


def checked_chances(agent: Any, options: Options) -> Options:
    chances: Options = agent.change_chances(options)
    if not (
        isinstance(chances, dict)
        and all(other in options and chance >= 0 for other, chance in chances.items())
        and sum(chances.values()) <= 1 + 1e-9
    ):
        raise InputError(
            f"{type(agent).__name__}.change_chances must return a dict from some of its options "
            "to chances that add up to 1 at most."
        )
    return chances


def drawn_from(chances: Options, uniform: float) -> NetworkAgent | None:
    for other, chance in chances.items():
        if uniform < chance:
            return other
        uniform -= chance
    return None


def usual_change(agent: Any, options: Options) -> NetworkAgent | None:
    return drawn_from(checked_chances(agent, options), agent.model.rng.random())
