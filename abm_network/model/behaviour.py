"""A built-in subclass, written as a user would write it: selection or influence?"""

import math
from typing import Any

from abm_network.errors import InputError
from abm_network.model.agent import NetworkAgent


class BehaviourAgent(NetworkAgent):
    """An agent whose ordered behaviour moves a step at a time, and may follow its friends'.

    A subclass names the covariate in ``trait``, and its scale in ``low`` and ``high``. At its own
    rate the agent weighs one step down, none, and one up, and picks among them by a logit. For
    selection, put ``absdiff(trait)`` among the features.

    Parameters
    ----------
    model, index, covariates
        As for `NetworkAgent`.

    Examples
    --------
    >>> class Pupil(BehaviourAgent):
    ...     trait, low, high = "delinquency", 1, 5
    """

    trait, low, high = "behaviour", 1, 5
    own_rate = "behaviour.log_rate"
    parameters = (
        "behaviour.log_rate",
        "behaviour.linear",
        "behaviour.quadratic",
        "behaviour.influence",
    )

    def current_level(self) -> float:
        level = getattr(self, self.trait)
        if not self.low <= level <= self.high or level % 1:
            raise InputError(
                f"'{self.trait}' must be a whole number from {self.low} to {self.high}. Set `low` "
                "and `high`, or declare the codes that mean no answer."
            )
        return level

    def distance_from_friends(self, level: float) -> float:
        if not self.friends:
            return 0.0
        return abs(
            level - sum(friend.current_level() for friend in self.friends) / len(self.friends)
        )

    def appeal_of(self, level: float) -> float:
        values, centred = self.model.parameters, level - (self.low + self.high) / 2
        return (
            values["behaviour.linear"] * centred
            + values["behaviour.quadratic"] * centred * centred
            - values["behaviour.influence"] * self.distance_from_friends(level)
        )

    def odds_of(self, level: float) -> float:
        """Against staying as it is."""
        if not self.low <= level <= self.high:
            return 0.0
        return math.exp(min(self.appeal_of(level) - self.appeal_of(self.current_level()), 50.0))

    def own_step(self) -> None:
        level = self.current_level()
        down, up = self.odds_of(level - 1), self.odds_of(level + 1)
        draw = self.model.rng.random() * (down + 1 + up)
        setattr(self, self.trait, level - (draw < down) + (draw > down + 1))

    def own_statistics(self, before: Any) -> dict[str, float]:
        # Earlier friends and later behaviour show influence. Selection is the other way round.
        level = self.current_level()
        centred = level - (self.low + self.high) / 2
        return {
            "behaviour.log_rate": abs(level - before.current_level()),
            "behaviour.linear": centred,
            "behaviour.quadratic": centred * centred,
            "behaviour.influence": -before.distance_from_friends(level),
        }
