"""Measures, coefficients and policies, in a planner's words."""

import itertools
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from abm_network.data.contents import background
from abm_network.data.population import Population
from abm_network.data.wording import Wording
from abm_network.game import Game
from abm_network.kernels.numerics import link_chance
from abm_network.model.any_game import AnyGame
from abm_network.model.features import Factor, Feature, parse_call
from abm_network.model.parameters import SPREAD, is_rate
from abm_network.model.resolved import resolved, weighs_one_link
from abm_network.policies.base import Chain, Policy, steps_of
from abm_network.policies.behaviour import Blind, RandomLinks, SetParameters, UniformMeetings
from abm_network.policies.contact import Contact
from abm_network.policies.moves import Assign, Split, Swap, Transfer
from abm_network.policies.regrouping import Mix, Shuffle, Track
from abm_network.viz.report.numbers import times
from abm_network.viz.report.siena_words import explain_choice

_MEASURES = {
    "density": "the share of possible friendships that exist",
    "reciprocity": "the share of friendships that are returned",
    "transitivity": "how often a friend's friend is a friend too",
    "cycles": "how often a friend's friend names the pupil back",
    "outdegree_sd": "how much pupils differ in the number of friends they name",
    "indegree_sd": "how much pupils differ in how often they are named",
    "isolates": "the share of pupils who name no friend",
    "unnamed": "the share of pupils whom nobody names",
    "unreturned": "the share of pupils with no friendship that is returned",
    "links_sd": "the standard deviation of whether a pair has a link",
    "components": "the number of separate parts into which a group's network falls",
    "largest_component": "the share of pupils in the largest connected part of their group",
    "mean_distance": "the steps from one pupil to another, where friendships lead there at all",
    "diameter": "the steps between a group's two furthest pupils, where friendships lead there",
    "assortativity": "how far those with many friends choose each other: from -1 to 1",
    "links_made": "the number of new friendships",
    "links_lost": "the number of friendships that ended",
    "freeman": "segregation by {0}: 0 if friendships cross as often as chance would have it, 1 "
    "if none do",
    "coleman": "how much pupils keep to their own {0}: 0 is chance, and 1 is always",
    "fragmentation": "how mixed the classes are in {0}: 0 if each has one kind only",
    "across": "the share of friendships between pupils who differ in {0}",
    "by": "a measure of one {0} alone",
    "within": "a measure that counts only pairs of one {0}",
    "mean": "the average of {0}, or the share with the level named",
    "moran": "how alike friends are in {0}: about 0 by chance, and about 1 if they are the same",
    "welfare_with_shocks": "what their friendships are worth to pupils, personal liking "
    "included. Judge a policy by this",
    "welfare": "the worth of friendships without personal liking, as the papers count it. Where "
    "it is negative, merely cutting friendships raises it",
    "welfare_per_agent": "welfare without personal liking, for the average pupil",
    "welfare_in": "welfare without personal liking, for the average pupil, in units of {0}",
    "potential": "the score that pupils' choices tend to raise",
    "achievement": "the average outcome that pupils' own traits and their friends lead to, in "
    "the outcome's units",
    "achievement_gap": "the gap in that outcome by {0}, within classes",
}
_FACTORS = {
    "same": "for a pair of the same {0}",
    "differs": "for a pair who differ in {0}",
    "absdiff": "for a pair with the typical gap in {0}, against none",
    "sender": "where the chooser's {0} is higher by the typical gap between classmates",
    "receiver": "where the other's {0} is higher by the typical gap between classmates",
    "log_size": "in a class twice as large",
    "pair": "for each unit of {0}",
    "period": "in period {number}, beyond the usual",
    "strangers": "for a pair who were not classmates before",
    "share_met": "if all others in the class had been classmates, against none",
    "outsider": "where the chooser alone is new to the class",
    "parted": "if a regrouping has since parted them",
    "was_linked": "if the chooser named them at the last survey",
    "was_named": "if they named the chooser at the last survey",
    "unanswered": "if the chooser gave no answer about them at the last survey",
    "linked_earlier": "if the chooser named them at the survey before the last",
    "sender_standing": "where the chooser had named others at 2.7 times the class's odds",
    "receiver_standing": "where the other had been named at 2.7 times the class's odds",
    "new_sender": "where the chooser has no earlier answers",
    "new_receiver": "where nobody has answered about the other before",
    "sociability": "where the chooser is one sd more sociable",
    "appeal": "where the other is one sd more appealing",
    "linked": "if they are friends already",
    "unlinked": "if they are not yet friends",
    "common_friends": "for each friend in common",
}
_WITH_LEVEL = {
    "both": "where both have {0} = {1}",
    "share": "where {0} = {1} is ten points more of the class",
    "sender": "where the chooser has {0} = {1}",
    "receiver": "where the other has {0} = {1}",
}
_TERMS = {
    "mutual": "if it would be returned",
    "indirect": "for each friend that the other has",
    "popularity": "for each pupil who names the chooser",
    "transitive": "for each triangle that it would close",
    "indegree": "for each other pupil who names them",
    "outdegree": "for each other friend that the chooser has",
    "closure": "if one of the chooser's friends names them. Further friends add less",
    "mutual_closure": "if it would be returned and a friend names them, on top of each alone",
    "sqrt_indegree": "if one other pupil names them. Further ones add less",
    "sqrt_outdegree": "if the chooser has one other friend. Further ones add less",
    "sqrt_their_outdegree": "if they name one other friend. Further ones add less",
    "first_friend": "if the chooser has no other friend",
    "first_admirer": "if nobody else names them",
    "first_mutual": "if it would be the chooser's only returned friendship",
    "kept": "if the chooser names them already",
    "shared_partners": "for a first shared friend. Further ones add less",
    "gw_indegree": "if nobody else names them. It fades as more do",
    "gw_outdegree": "if it is the chooser's first. It fades with more",
}
_NAMES = Wording()  # without any label
_POLICIES: dict[type, str] = {
    Track: "sorting classes by {by}",
    Mix: "balancing {by} across classes",
    Shuffle: "dealing pupils into classes at random",
    Split: "dividing classes by {by}",
    Transfer: "moving {amount} from {source} to {target}",
    Swap: "exchanging {amount} each way",
    Contact: "chosen pairs meeting {factor:g} times as often",
    Blind: "ignoring {to}",
    Assign: "the class lists given",
    UniformMeetings: "everyone meeting equally often",
    RandomLinks: "friendships set by a coin",
    SetParameters: "other tastes or meetings",
}


def explain_policy(policy: Policy | None, wording: Wording = _NAMES) -> str:
    """Empty for a user's own. Steps of one kind that follow each other are said once."""
    phrases = []
    for kind, of_kind in itertools.groupby(steps_of(filter(None, [policy])), type):
        steps = [vars(step) for step in of_kind]
        if kind in (Transfer, Swap) and len(steps) > 1:
            phrases.append(f"making {len(steps)} {kind.__name__.lower()}s")
        elif kind in _POLICIES:
            phrases += dict.fromkeys(_step_words(kind, keys, wording) for keys in steps)
    timing = _timing(vars(policy)) if phrases and type(policy) is Chain else ""
    return ", and ".join(phrases) + timing


def _step_words(kind: type, keys: Mapping[str, Any], wording: Wording) -> str:
    labelled = {key: wording(keys[key]) for key in ("by", "to") if key in keys}
    return _POLICIES[kind].format(**{**keys, **labelled}, amount=_amount(keys)) + _timing(keys)


def _timing(keys: Mapping[str, Any]) -> str:
    begins, ends = keys.get("begins"), keys.get("ends")
    times = [f"{word} {time:g}" for word, time in (("from", begins), ("until", ends)) if time]
    return f" {' '.join(times)} of the period" if times else ""


def _amount(keys: Mapping[str, Any]) -> str:
    if keys.get("share") is not None:
        return f"{keys['share']:.0%} of the chosen pupils"
    return f"{keys.get('count')} pupil{'s' if keys.get('count') != 1 else ''}"


def explain_measure(name: str, wording: Wording = _NAMES) -> str:
    """Empty for a user's own."""
    match = re.fullmatch(r"(\w+)(?:\((.*)\))?", name)
    kind, inside = (match[1], match[2] or "") if match else ("", "")
    if kind == "within" and len(arguments := parse_call(name)[1]) == 2:
        covariate, inner = arguments
        return f"{explain_measure(inner, wording)}, counting only pairs of one {wording(covariate)}"
    if kind == "by" and len(arguments := parse_call(name)[1]) == 3:
        above, level, inner = arguments
        return f"in {wording(above)} {level}, {explain_measure(inner, wording)}"
    if kind == "homophily":
        if inside.startswith("absdiff(") and "*" not in inside:
            return (
                "the extra chance of a friendship for each unit of a gap in "
                f"{wording(inside[8:-1])}: the further below 0, the more that keeps classmates "
                "apart"
            )
        where = f"for each unit of {inside}"
        if "sender" not in inside and "receiver" not in inside:
            where = _feature_words(Feature.parse(inside), wording)
        return f"the extra chance of a friendship {where}"
    words = _MEASURES.get(kind, "").format(wording(inside.split(",")[0]))
    unnamed = inside and words and "{0}" not in _MEASURES[kind]
    return (
        f"{words} (here, for {wording.subgroup(inside.replace(', ', ' = ', 1))})"
        if unnamed
        else words
    )


def _feature_words(feature: Feature, wording: Wording) -> str:
    parts = []
    for factor in (f for f in feature.factors if f.function != "const"):
        words = _WITH_LEVEL if len(factor.arguments) > 1 else _FACTORS
        arguments = [*map(wording, factor.arguments[:1]), *factor.arguments[1:]]
        parts.append(words[factor.function].format(*arguments, number=factor.number))
    parts += [_FACTORS.get(name, f"for each unit of {name}") for name in feature.network_factors]
    return ", ".join(parts)


def _step(factor: Factor, data: Population) -> float:
    """The change in a factor that `_FACTORS` speaks of."""
    if factor.function in ("absdiff", "sender", "receiver") and len(factor.arguments) == 1:
        gaps = Factor("absdiff", factor.arguments[:1]).values(data)
        return float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
    return {"share": 0.1, "log_size": math.log(2)}.get(factor.function, 1.0)


def _behaviour_words(name: str, value: float, game: Game) -> str:
    for behaviour in resolved(game).behaviours:
        odds = f"In {behaviour.trait}, the odds of a step {{}} are {times(value)} times as high"
        rate = f"A pupil weighs {behaviour.trait} {times(value)} times as often as each classmate."
        linear = f"{odds.format('up')} as those of staying, at the middle of the scale."
        quadratic = "Above 0, pupils tend to the ends of the scale. Below, to its middle."
        ending = ", for each friend." if behaviour.is_total else "."
        words = dict.fromkeys(behaviour.rates, rate) | {
            behaviour.linear: linear,
            behaviour.quadratic: quadratic,
            behaviour.influence: odds.format("towards friends") + ending,
        }
        for each in behaviour.predictors:
            where = (
                f"where {each.name} = {each.level}"
                if each.level
                else f"for each unit of {each.name}"
            )
            words[each.parameter] = f"{odds.format('up')} {where}."
        if name in words:
            return words[name]
    return ""


def explain_parameter(name: str, value: float, game: AnyGame, data: Population) -> str:
    """What an estimate amounts to. Empty for a user's own."""
    if name.startswith(SPREAD):
        common = name.removeprefix(SPREAD)
        return f"How much classes differ in {common}: two in three lie within this of it."
    if isinstance(game, Game) and (words := explain_choice(name, value, game)):
        return words
    if is_rate(name):
        return f"Each pupil weighs each classmate about {times(value)} times in the period."
    if not isinstance(game, Game):
        return "How much this difference counts, against the first."
    if name not in resolved(game).multiplied:
        return _behaviour_words(name, value, game)
    effect, feature = resolved(game).multiplied[name]
    size = value * math.prod(_step(factor, data) for factor in feature.factors)
    where = _feature_words(feature, background(data).wording)
    if name == resolved(game).opportunity:
        return (
            f"Two who are not yet friends meet {times(size)} times as often if they share a "
            f"{game.setting}."
        )
    if effect.name == "meeting" and not weighs_one_link(game):
        return f"A pupil is {times(size)} times as likely to consider another {where}."
    if effect.name == "meeting":
        return f"Pupils meet {times(size)} times as often {where}."
    if effect.name == "direct" and not where and not weighs_one_link(game):
        return f"The odds of making any one link, against doing nothing, are {times(value)}."
    if effect.name == "direct" and not where:
        chance = link_chance(game.shock_code, value, 0)
        return (
            f"With nothing else to go on, {100 * chance:.2g} meetings in 100 end in a friendship."
        )
    term = _TERMS.get(effect.name, f"for each unit of {effect.name}") * (effect.name != "direct")
    change = (
        f"The odds of choosing a friend are {times(size)} times as high"
        if game.shocks == "logistic"
        else f"The worth of a friend changes by {size:+.2g}"
    )
    return f"{change} {', '.join(filter(None, [where, term]))}."
