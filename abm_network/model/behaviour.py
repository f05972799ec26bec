"""A built-in subclass, in the plain Python that compiles: selection or influence?"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

from abm_network.errors import InputError, blaming
from abm_network.model.agent import NetworkAgent
from abm_network.model.behaviour_keys import Behaviour, BehaviourKeys, Predictor
from abm_network.runtime.settings import as_list

KEYWORDS = "influence", "predictors", "periods", "also"
_PLAIN = Behaviour.of(0, BehaviourKeys(trait="behaviour"), "behaviour")


class BehaviourAgent(NetworkAgent):
    """An agent whose ordered behaviour moves a step at a time, and may follow its friends'.

    A subclass names the covariate in ``trait``, and its scale in ``low`` and ``high``. At its own
    rate the agent weighs one step down, none, and one up, and picks among them by a logit. For
    selection, put ``absdiff(trait)`` among the features.

    The class statement takes four keywords. ``influence`` is ``"average"`` or ``"total"``.
    ``predictors`` lists covariates, such as ``"centred(age)"`` or ``"sex[boy]"``. ``periods``
    gives each of so many periods a rate of its own. ``also`` lists further behaviours, each as a
    dict of ``trait``, ``low``, ``high`` and the other three keywords.

    Parameters
    ----------
    model, index, covariates
        As for `NetworkAgent`.

    Examples
    --------
    >>> class Pupil(BehaviourAgent, predictors=["sex[boy]"]):
    ...     trait, low, high = "delinquency", 1, 5
    >>> Pupil.parameters[-2:]
    ('behaviour.influence', 'behaviour.sex[boy]')
    """

    trait, low, high = "behaviour", 1, 5
    own_rate = _PLAIN.rates[0]
    parameters = _PLAIN.parameters
    _behaviours: ClassVar[tuple[Behaviour, ...]] = (_PLAIN,)
    _further_traits: ClassVar[tuple[str, ...]] = ()  # by these `Conduct` sees what play may set

    def __init_subclass__(
        cls,
        influence: Literal["average", "total"] = "average",
        predictors: Sequence[str] = (),
        periods: int = 1,
        also: Sequence[Mapping[str, object]] = (),
        **keywords: Any,
    ) -> None:
        super().__init_subclass__(**keywords)
        if influence == "average" and periods == 1 and not predictors and not also:
            return
        first = {"influence": influence, "predictors": predictors or [], "periods": periods}
        with blaming("agent"):
            every = [
                BehaviourKeys.checked(keys)
                for keys in ({"trait": cls.trait, **first}, *as_list(also))
            ]
        inherited = {name for behaviour in cls._behaviours for name in behaviour.parameters}
        cls._behaviours = tuple(
            Behaviour.of(place, keys, keys.trait if also else "behaviour")
            for place, keys in enumerate(every)
        )
        names = [name for behaviour in cls._behaviours for name in behaviour.parameters]
        if len(set(names)) < len(names):
            raise InputError("agent: a behaviour or a predictor is listed twice. Remove one.")
        cls.parameters = *names, *(name for name in cls.parameters if name not in inherited)
        cls.own_rate, cls._further_traits = names[0], tuple(keys.trait for keys in every[1:])

    # A subclass may override these four, which are about its first behaviour.
    def current_level(self) -> float:
        return self._usual_level(self._behaviours[0])

    def distance_from_friends(self, level: float) -> float:
        return self._usual_distance(self._behaviours[0], level)

    def appeal_of(self, level: float) -> float:
        return self._usual_appeal(self._behaviours[0], level)

    def odds_of(self, level: float) -> float:
        """Against staying as it is."""
        return self._usual_odds(self._behaviours[0], level)

    def _level(self, of: Behaviour) -> float:
        return self._usual_level(of) if of.place else self.current_level()

    def _distance(self, of: Behaviour, level: float) -> float:
        return self._usual_distance(of, level) if of.place else self.distance_from_friends(level)

    def _appeal(self, of: Behaviour, level: float) -> float:
        return self._usual_appeal(of, level) if of.place else self.appeal_of(level)

    def _odds(self, of: Behaviour, level: float) -> float:
        return self._usual_odds(of, level) if of.place else self.odds_of(level)

    def _is_on_scale(self, of: Behaviour, level: float) -> bool:
        return of.low <= level <= of.high if of.place else self.low <= level <= self.high

    def _from_middle(self, of: Behaviour, level: float) -> float:
        return level - (of.low + of.high if of.place else self.low + self.high) / 2

    def _usual_level(self, of: Behaviour) -> float:
        level = getattr(self, of.trait if of.place else self.trait)
        if not self._is_on_scale(of, level) or level % 1:
            name, low, high = (
                (of.trait, of.low, of.high) if of.place else (self.trait, self.low, self.high)
            )
            raise InputError(
                f"'{name}' must be a whole number from {low} to {high}. Set `low` "
                "and `high`, or declare the codes that mean no answer."
            )
        return level

    def _usual_distance(self, of: Behaviour, level: float) -> float:
        if not self.friends:
            return 0.0
        count = len(self.friends)
        gap = abs(level - sum(friend._level(of) for friend in self.friends) / count)
        return gap * count if of.is_total else gap

    def _predictor(self, of: Predictor) -> float:
        if of.level is not None:
            return float(getattr(self, of.name) == of.level)
        return getattr(self, of.name) - (getattr(self, of.mean_name) if of.less_mean else 0)

    def _usual_appeal(self, of: Behaviour, level: float) -> float:
        values, centred = self.model.parameters, self._from_middle(of, level)
        pull = sum(values[each.parameter] * self._predictor(each) for each in of.predictors)
        return (
            (values[of.linear] + pull) * centred
            + values[of.quadratic] * centred * centred
            - values[of.influence] * self._distance(of, level)
        )

    def _usual_odds(self, of: Behaviour, level: float) -> float:
        if not self._is_on_scale(of, level):
            return 0.0
        return math.exp(min(self._appeal(of, level) - self._appeal(of, self._level(of)), 50.0))

    def _place_of_rate(self, of: Behaviour) -> int:
        """Beyond the last period, its rate goes on."""
        return min(self._period, len(of.rates)) - 1 if of.has_periods else 0

    def _rate(self, of: Behaviour) -> float:
        log_rate = 0.0
        for period, name in enumerate(of.rates):
            if period == self._place_of_rate(of):
                log_rate = self.model.parameters[name]
        return math.exp(min(max(log_rate, -50.0), 50.0))

    def _total_rate(self) -> float:
        return sum(self._rate(behaviour) for behaviour in self._behaviours)

    def _log_rate_of_steps(self) -> float:
        """The engines take this in place of `own_rate`, if there are several rates."""
        return math.log(self._total_rate())

    def _step(self, of: Behaviour) -> None:
        level = self._level(of)
        down, up = self._odds(of, level - 1), self._odds(of, level + 1)
        draw = self.model.rng.random() * (down + 1 + up)
        setattr(
            self, of.trait if of.place else self.trait, level - (draw < down) + (draw > down + 1)
        )

    def own_step(self) -> None:
        left = self.model.rng.random() * self._total_rate() if self._further_traits else 0.0
        for behaviour in self._behaviours:
            if left < self._rate(behaviour):
                self._step(behaviour)
                break
            left = left - self._rate(behaviour)

    def _statistics(self, of: Behaviour, before: Any) -> list[tuple[str, float]]:
        # Earlier friends and later behaviour show influence. Selection is the other way round.
        level, now = self._level(of), self._place_of_rate(of)
        centred, change = self._from_middle(of, level), abs(level - before._level(of))
        rates = [(name, change * (period == now)) for period, name in enumerate(of.rates)]
        predicted = [(each.parameter, centred * before._predictor(each)) for each in of.predictors]
        shape = [(of.linear, centred), (of.quadratic, centred * centred)]
        return rates + predicted + shape + [(of.influence, -before._distance(of, level))]

    def own_statistics(self, before: Any) -> dict[str, float]:
        return {
            name: value for of in self._behaviours for name, value in self._statistics(of, before)
        }


def behaviours_of(kind: type[NetworkAgent]) -> list[Behaviour]:
    if not issubclass(kind, BehaviourAgent):
        return []
    first, *rest = kind._behaviours
    return [dataclasses.replace(first, trait=kind.trait, low=kind.low, high=kind.high), *rest]
