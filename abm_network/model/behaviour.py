"""A built-in subclass, in the plain Python that compiles: selection or influence?"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np

from abm_network.errors import InputError, blaming
from abm_network.kernels.network import Levels
from abm_network.model.agent import NetworkAgent
from abm_network.model.behaviour_keys import Behaviour, BehaviourKeys, Predictor
from abm_network.model.group_model import OWN_RULE
from abm_network.model.overrides import overrides
from abm_network.model.ranges import Declared
from abm_network.model.siena.survey import only_ways
from abm_network.model.terms.behaviour import BehaviourTerm
from abm_network.runtime.settings import as_list

PERIOD_NUMBER = "_period"  # a covariate, where rates differ between periods
KEYWORDS = "influence", "predictors", "periods", "also", "siena"
_PLAIN = Behaviour.of(0, BehaviourKeys(trait="behaviour"), "behaviour")


class BehaviourAgent(NetworkAgent):
    """An agent whose ordered behaviour moves a step at a time, and may follow its friends'.

    A subclass names the covariate in ``trait``, and its scale in ``low`` and ``high``. At its own
    rate the agent weighs one step down, none, and one up, and picks among them by a logit. For
    selection, put ``absdiff(trait)`` among the features.

    The class statement takes keywords. ``influence`` is ``"average"`` or ``"total"``.
    ``predictors`` lists covariates, such as ``"centred(age)"`` or ``"sex[boy]"``. In place of
    those two, ``siena`` lists RSiena's effects, such as ``["linear", "quad", "avAlt"]``, and any
    `BehaviourTerm` that ``terms`` names. ``periods`` gives each of so many periods a rate of its
    own, as actor-oriented choice always does. ``also`` lists further behaviours, each as a dict of
    ``trait``, ``low``, ``high`` and the other keywords.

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
    parameters: ClassVar[Declared] = _PLAIN.parameters
    _behaviours: ClassVar[tuple[Behaviour, ...]] = (_PLAIN,)
    _further_traits: ClassVar[tuple[str, ...]] = ()  # by these `Conduct` sees what play may set

    def __init_subclass__(
        cls,
        influence: Literal["average", "total"] = "average",
        predictors: Sequence[str] = (),
        periods: int = 1,
        also: Sequence[Mapping[str, object]] = (),
        siena: Sequence[str] = (),
        terms: Mapping[str, type[BehaviourTerm]] | None = None,
        **keywords: Any,
    ) -> None:
        super().__init_subclass__(**keywords)
        if influence == "average" and periods == 1 and not (predictors or also or siena or terms):
            return
        first = {"influence": influence, "predictors": predictors or [], "periods": periods}
        first |= {"trait": cls.trait, "siena": siena or []}
        inherited = {name for behaviour in cls._behaviours for name in behaviour.parameters}
        with blaming("agent"):
            every = [BehaviourKeys.checked(keys) for keys in (first, *as_list(also))]
            every = [k.model_copy(update={"terms": {**(terms or {}), **k.terms}}) for k in every]
            cls._behaviours = tuple(
                Behaviour.of(place, keys, keys.trait if also else "behaviour")
                for place, keys in enumerate(every)
            )
            if unused := set(terms or ()).difference(*(keys.siena for keys in every)):
                raise InputError(f"the term '{min(unused)}' is never used. Add it to `siena`.")
        names = [name for behaviour in cls._behaviours for name in behaviour.parameters]
        if len(set(names)) < len(names):
            raise InputError("agent: a behaviour or a predictor is listed twice. Remove one.")
        own = [name for name in cls.parameters if name not in inherited]
        if isinstance(declared := cls.parameters, Mapping):
            cls.parameters = dict.fromkeys(names) | {name: declared[name] for name in own}
        else:
            cls.parameters = *names, *own
        cls.own_rate, cls._further_traits = names[0], tuple(keys.trait for keys in every[1:])

    # A subclass may override these four, which are about its first behaviour.
    def current_level(self) -> float:
        return _usual_level(self, self._behaviours[0])

    def distance_from_friends(self, level: float) -> float:
        return _usual_distance(self, self._behaviours[0], level)

    def appeal_of(self, level: float) -> float:
        return _usual_appeal(self, self._behaviours[0], level)

    def odds_of(self, level: float) -> float:
        """Against staying as it is."""
        return _usual_odds(self, self._behaviours[0], level)

    def _step(self, behaviour: Behaviour) -> None:
        level = _level(self, behaviour)
        down, up = _odds(self, behaviour, level - 1), _odds(self, behaviour, level + 1)
        draw = self.model.rng.random() * (down + 1 + up)
        level = level - (draw < down) + (draw > down + 1)
        setattr(self, behaviour.trait if behaviour.place else self.trait, level)

    def own_step(self) -> None:
        left = 0.0
        if self._further_traits:
            left = self.model.rng.random() * _total_rate(self, self._behaviours)
        for behaviour in self._behaviours:
            if left < _rate(self, behaviour):
                self._step(behaviour)
                break
            left = left - _rate(self, behaviour)

    def own_statistics(self, before: Any) -> dict[str, float]:
        return {
            name: value
            for behaviour in self._behaviours
            if not behaviour.siena  # whose statistics need more of the survey than agents see
            for name, value in _statistics(self, behaviour, before)
        }


# For the first behaviour, whose place is 0, these ask the agent's own methods and attributes.
def _level(agent: BehaviourAgent, behaviour: Behaviour) -> float:
    return _usual_level(agent, behaviour) if behaviour.place else agent.current_level()


def _distance(agent: BehaviourAgent, behaviour: Behaviour, level: float) -> float:
    if behaviour.place:
        return _usual_distance(agent, behaviour, level)
    return agent.distance_from_friends(level)


def _appeal(agent: BehaviourAgent, behaviour: Behaviour, level: float) -> float:
    return _usual_appeal(agent, behaviour, level) if behaviour.place else agent.appeal_of(level)


def _odds(agent: BehaviourAgent, behaviour: Behaviour, level: float) -> float:
    return _usual_odds(agent, behaviour, level) if behaviour.place else agent.odds_of(level)


def _is_on_scale(agent: BehaviourAgent, behaviour: Behaviour, level: float) -> bool:
    if behaviour.place:
        return behaviour.low <= level <= behaviour.high
    return agent.low <= level <= agent.high


def _from_middle(agent: BehaviourAgent, behaviour: Behaviour, level: float) -> float:
    ends = behaviour.low + behaviour.high if behaviour.place else agent.low + agent.high
    return level - ends / 2


def _usual_level(agent: BehaviourAgent, behaviour: Behaviour) -> float:
    level = getattr(agent, behaviour.trait if behaviour.place else agent.trait)
    if not _is_on_scale(agent, behaviour, level) or level % 1:
        name = behaviour.trait if behaviour.place else agent.trait
        low = behaviour.low if behaviour.place else agent.low
        high = behaviour.high if behaviour.place else agent.high
        raise InputError(
            f"'{name}' must be a whole number from {low} to {high}. Set `low` and `high`, or "
            "declare the codes that mean no answer."
        )
    return level


def _usual_distance(agent: BehaviourAgent, behaviour: Behaviour, level: float) -> float:
    if not agent.friends:
        return 0.0
    count = len(agent.friends)
    gap = abs(level - sum(_level(friend, behaviour) for friend in agent.friends) / count)
    return gap * count if behaviour.is_total else gap


def _predicting(agent: BehaviourAgent, predictor: Predictor) -> float:
    if predictor.level is not None:
        return float(getattr(agent, predictor.name) == predictor.level)
    centre = getattr(agent, predictor.mean_name) if predictor.less_mean else 0
    return getattr(agent, predictor.name) - centre


def _appeals(agent: BehaviourAgent, behaviour: Behaviour, level: float) -> dict[str, float]:
    """By parameter, what its term makes of this level."""
    model, behaviours = agent.model, behaviours_of(type(agent))
    behaviour, data = behaviours[behaviour.place], model.data
    centre, span, similarity, _ = behaviour.scales(data)[0]
    values = np.array([_level(member, behaviour) for member in model.members]) - centre
    levels = Levels(values, np.ones(len(values), bool), span, similarity)
    traits = [each.trait for each in behaviours]
    return {
        effect.parameter: model.parameters[effect.parameter]
        * effect.weights(data, traits)[agent.index]
        * effect.term.value(model.net, levels, agent.index, level - centre)
        for effect in behaviour.effects
        if effect.term
    }


def _is_barred(agent: BehaviourAgent, behaviour: Behaviour, level: float) -> bool:
    """By a survey in which it only ever went the other way."""
    way = only_ways(behaviours_of(type(agent))[behaviour.place].trait, agent.model.data)[0]
    return bool(way * (level - _level(agent, behaviour)) < 0)


def _usual_appeal(agent: BehaviourAgent, behaviour: Behaviour, level: float) -> float:
    if behaviour.siena:
        return sum(_appeals(agent, behaviour, level).values())
    values, centred = agent.model.parameters, _from_middle(agent, behaviour, level)
    pull = sum(values[each.parameter] * _predicting(agent, each) for each in behaviour.predictors)
    return (
        (values[behaviour.linear] + pull) * centred
        + values[behaviour.quadratic] * centred * centred
        - values[behaviour.influence] * _distance(agent, behaviour, level)
    )


def _usual_odds(agent: BehaviourAgent, behaviour: Behaviour, level: float) -> float:
    if not _is_on_scale(agent, behaviour, level):
        return 0.0
    if behaviour.siena and _is_barred(agent, behaviour, level):
        return 0.0
    staying = _level(agent, behaviour)
    return math.exp(
        min(_appeal(agent, behaviour, level) - _appeal(agent, behaviour, staying), 50.0)
    )


def _place_of_rate(agent: BehaviourAgent, behaviour: Behaviour) -> int:
    """Beyond the last period, its rate goes on."""
    if not behaviour.has_periods:
        return 0
    return min(getattr(agent, PERIOD_NUMBER), len(behaviour.rates)) - 1


def _rate(agent: BehaviourAgent, behaviour: Behaviour) -> float:
    log_rate = 0.0
    for period, name in enumerate(behaviour.rates):
        if period == _place_of_rate(agent, behaviour):
            log_rate = agent.model.parameters[name]
    return math.exp(min(max(log_rate, -50.0), 50.0))


def _total_rate(agent: BehaviourAgent, behaviours: Sequence[Behaviour]) -> float:
    return sum(_rate(agent, behaviour) for behaviour in behaviours)


def log_rate_of_steps(agent: BehaviourAgent, behaviours: Sequence[Behaviour]) -> float:
    """The engines take this in place of `own_rate`, if there are several rates."""
    return math.log(_total_rate(agent, behaviours))


def _statistics(
    agent: BehaviourAgent, behaviour: Behaviour, before: BehaviourAgent
) -> list[tuple[str, float]]:
    # Earlier friends and later behaviour show influence. Selection is the other way round.
    level, now = _level(agent, behaviour), _place_of_rate(agent, behaviour)
    centred, change = _from_middle(agent, behaviour, level), abs(level - _level(before, behaviour))
    rates = [(name, change * (period == now)) for period, name in enumerate(behaviour.rates)]
    predicted = [
        (each.parameter, centred * _predicting(before, each)) for each in behaviour.predictors
    ]
    shape = [(behaviour.linear, centred), (behaviour.quadratic, centred * centred)]
    influence = [(behaviour.influence, -_distance(before, behaviour, level))]
    return rates + predicted + shape + influence


def take_step(agent: BehaviourAgent, behaviour: Behaviour) -> float:
    """For a clock that has picked this behaviour. It returns how far that moved."""
    before = _level(agent, behaviour)
    if overrides(agent, BehaviourAgent, "own_step"):
        agent.own_step()
    else:
        agent._step(behaviour)  # noqa: SLF001
    return _level(agent, behaviour) - before


def explain_steps(
    agent: BehaviourAgent, behaviour: Behaviour
) -> list[tuple[int, float | None, dict[str, float]]]:
    """Each step that is open, with its chance and the parts of its log odds."""
    if overrides(agent, BehaviourAgent, "own_step"):
        return [(step, None, {}) for step in (-1, 0, 1)]
    level, explained = _level(agent, behaviour), list[tuple[int, float | None, dict[str, float]]]()
    odds = {step: _odds(agent, behaviour, level + step) if step else 1.0 for step in (-1, 0, 1)}
    staying = _appeals(agent, behaviour, level)
    for step in filter(odds.__getitem__, odds):
        appeals = _appeals(agent, behaviour, level + step).items() if step else ()
        gains = {name: value - staying[name] for name, value in appeals}
        if step and has_own_behaviour(type(agent)):
            gains[OWN_RULE] = math.log(odds[step]) - sum(gains.values())
        explained.append((step, odds[step] / sum(odds.values()), gains))
    return explained


def has_own_behaviour(kind: type[NetworkAgent]) -> bool:
    """Whether a subclass has a say in how its behaviours move."""
    methods = "own_step", "current_level", "distance_from_friends", "appeal_of", "odds_of"
    return any(overrides(kind, BehaviourAgent, name) for name in methods)


def behaviours_of(kind: type[NetworkAgent]) -> list[Behaviour]:
    if not issubclass(kind, BehaviourAgent):
        return []
    first, *rest = kind._behaviours  # noqa: SLF001
    return [dataclasses.replace(first, trait=kind.trait, low=kind.low, high=kind.high), *rest]
