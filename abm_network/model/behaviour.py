"""A built-in subclass, written as a user would write it: selection or influence?"""

import math
import numbers
from typing import Any

import numpy as np
import pandas as pd

from abm_network.data.formats.cells import cell_text
from abm_network.data.population import Population
from abm_network.errors import InputError, suggest
from abm_network.model.agent import NetworkAgent
from abm_network.runtime.arrays import Array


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


def require_scale(kind: type[BehaviourAgent], data: Population, is_of_kind: Array) -> None:
    """Refuse a scale or an answer that play would stumble on, and say whose it is."""
    name, low, high = kind.trait, kind.low, kind.high
    if name not in data.covariates:
        raise InputError(
            f"agent: `trait` is '{name}', and no covariate is spelt so. "
            + suggest(name, data.covariates)
        )
    if not all(isinstance(end, numbers.Real) and not end % 1 for end in (low, high)) or low >= high:
        raise InputError(
            f"agent: `low` and `high` are {low!r} and {high!r}. Give whole numbers, the lower "
            "first."
        )
    if name in data.unreadable:
        raise InputError(data.unreadable[name])
    table = data.changing.get(name, data.agents[[name]])
    is_text = table.map(lambda value: isinstance(value, str)).to_numpy(bool)
    values = table.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    wrong = (is_text & np.isnan(values)) | (values < low) | (values > high) | (values % 1 > 0)
    there = data.present.T if name in data.changing else True
    if (
        wrong := (wrong if wrong.any() else is_text) & there & np.reshape(is_of_kind, (-1, 1))
    ).any():
        row, wave = np.argwhere(wrong)[0]
        when, agent = (
            f" at wave {data.waves[wave]}" * (name in data.changing),
            data.agents.iloc[row],
        )
        remedy = "Mend it, declare it under `missing`, or set `low` and `high`."
        if is_text[table.notna().to_numpy()].all() and np.isnan(values).all():
            remedy = "Give its codes, and leave it out of `levels`, or list it under `numeric`."
        raise InputError(
            f"{data.source}: the row of id {agent['id']} in group {agent['group']} has {name} = "
            f"'{cell_text(table.iloc[row, wave])}'{when}. A behaviour must be a whole number from "
            f"{low} to {high}. {remedy}"
        )
