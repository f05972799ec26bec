"""RSiena's effects and an actor's rates, in a planner's words."""

from abm_network.game import Game
from abm_network.model.features import parse_call, split_outside
from abm_network.model.parameters import RATE, parse_rate
from abm_network.model.resolved import resolved
from abm_network.model.siena.effects import SIENA, SienaEffect
from abm_network.viz.report.numbers import times

_ON_LINKS = {
    "density": "",
    "recip": "if it would be returned",
    "transTrip": "for each transitive triple that it would close",
    "transTriads": "for each triangle that it would close",
    "transMedTrip": "for each pupil who names both",
    "transRecTrip": "for each transitive triple with a returned link that it would close",
    "cycle3": "for each cycle of three that it would close",
    "transTies": "for each friend who would then be a friend's friend too",
    "between": "for each pupil who names the chooser but not the other",
    "nbrDist2": "for each further pupil who would be just two steps away",
    "gwesp": "for a first shared friend, while further ones add less",
    "gwespFF": "if a friend names the other, while further ones add less",
    "gwespBB": "if the other names someone who names the chooser, while further ones add less",
    "gwespFB": "if both name someone, while further ones add less",
    "gwespBF": "if someone names both, while further ones add less",
    "gwespRR": "if both have a returned friend in common, while further ones add less",
    "inPop": "for each pupil who names the other",
    "inPopSqrt": "for each unit of the root of the number who name the other",
    "outPop": "for each friend that the other names",
    "outPopSqrt": "for each unit of the root of the number that the other names",
    "outAct": "for each unit that it adds to the square of the chooser's number of friends",
    "outActSqrt": "for each unit that it adds to the chooser's number of friends to the power 1.5",
    "inAct": "for each pupil who names the chooser",
    "inActSqrt": "for each unit of the root of the number who name the chooser",
    "reciAct": "for each unit that it adds to the chooser's friends times their returned friends",
    "outTrunc": "if it is among the chooser's first",
    "egoX": "for each unit of the chooser's {0}",
    "altX": "for each unit of the other's {0}",
    "egoSqX": "for each unit of the square of the chooser's centred {0}",
    "altSqX": "for each unit of the square of the other's centred {0}",
    "egoXaltX": "for each unit of the product of their centred {0}",
    "diffX": "for each unit by which the other's {0} is higher",
    "absDiffX": "for each unit of their gap in {0}",
    "diffSqX": "for each unit of the square of their gap in {0}",
    "simX": "for a pair of the same {0}, against one at opposite ends",
    "higher": "if the chooser's {0} is the higher, against the lower",
    "sameX": "for a pair of the same {0}",
    "sameXRecip": "if it would be returned and they have the same {0}",
    "sameXTransTrip": "for each transitive triple that it closes between those of the same {0}",
    "X": "for each unit of {0}",
}
_ON_RATES = {
    "RateX": "for each unit of their {0}",
    "outRate": "for each friend that they name",
    "inRate": "for each pupil who names them",
}
_ON_STEPS = {
    "linear": "at the mean",
    "avAlt": "for each unit of the friends' mean",
    "totAlt": "for each unit of the friends' sum",
    "indeg": "for each pupil who names them",
    "outdeg": "for each friend that they name",
    "effFrom": "for each unit of {0}",
}
_OTHERS = {
    "quad": "Above 0, pupils tend to the ends of the scale. Below, to its mean.",
    "avSim": "Above 0, pupils move towards their friends, however many they have.",
    "totSim": "Above 0, pupils move towards their friends, and the more so with more friends.",
}


def _where(text: str, words: dict[str, str]) -> str:
    name, arguments = parse_call(text)
    return words[name].format(" = ".join(arguments))


def _of_links(effect: SienaEffect, value: float) -> str:
    text = effect.features[0].text
    text = text.partition("(")[2].rpartition(")")[0] if effect.form else text
    where = ", and ".join(filter(None, (_where(k, _ON_LINKS) for k in split_outside(text, "*"))))
    act = {"creation": "making", "endow": "keeping", "": "making or keeping"}[effect.form]
    if not where:
        return f"Against the alternative, the odds of {act} a link start from {times(value)}."
    return f"The odds of {act} a link are {times(value)} times as high {where}."


def explain_choice(name: str, value: float, game: Game) -> str:
    """Empty for a parameter that is none of these."""
    parts, text = resolved(game), name.partition(f"{SIENA}.")[2]
    effect = parts.multiplied.get(name, [None])[0]
    if isinstance(effect, SienaEffect):
        return _of_links(effect, value)
    for variable in parts.variables:
        subject = "a link" if variable.rate == RATE else f"their {variable.name}"
        if parts.choice.shares_clock and parse_rate(name, [variable.rate]):
            return f"Each pupil has about {times(value)} turns to change {subject} in the period."
        if not (text and name in [each.parameter for each in variable.effects]):
            continue
        if (kind := parse_call(text)[0]) in _ON_RATES:
            where = _where(text, _ON_RATES)
            return f"A pupil has {times(value)} times as many turns to change {subject} {where}."
        if kind in _ON_STEPS:
            odds = f"In {variable.name}, the odds of a step up are {times(value)} times as high"
            return f"{odds} {_where(text, _ON_STEPS)}."
        return _OTHERS.get(kind, "")
    return ""
