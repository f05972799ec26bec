"""What tells meetings from preferences, and both from keeping.

Two waves show how fast a kind of pair makes links, and how fast it ends them. That is two numbers.
The routes by which they identify meetings are those of Alvarez, Pinto and Ponczek, section 3.3.
"""

from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd

from abm_network.data.labels import name_key
from abm_network.errors import InputError, listing
from abm_network.game import Game
from abm_network.model.features import Feature, factors_in
from abm_network.model.parameters import is_rate
from abm_network.model.resolved import resolved, weighs_one_link
from abm_network.model.siena.covariates import ALTER, EGO, GAP, PAIR, SAME, SIMILAR
from abm_network.model.siena.effects import SienaEffect
from abm_network.model.terms.base import features_of

_OWN_LINK = {"linked", "unlinked"}
_PLAIN = {"differs": "same", SAME: "same", GAP: "absdiff", SIMILAR: "absdiff", PAIR: "pair"}
_PLAIN |= {EGO: "sender", ALTER: "receiver"}


def _kind(feature: Feature) -> frozenset[object]:
    """The pairs that a feature marks out. `same` and `differs` mark the same ones."""
    factors: Any = feature.identity[0]
    return frozenset((_PLAIN.get(factor[0], factor[0]), *factor[1:]) for factor in factors)


def _rivals(game: Game, name: str, names: Collection[str]) -> list[str]:
    """Those of `names` that set how fast the same pairs make and end links, if both are set."""
    feature = resolved(game).multiplied[name][1]
    rivals = {
        "direct": [],
        "meeting": [other for other in names if is_rate(other) and feature.is_even],
    }
    for other, (effect, its_feature) in resolved(game).multiplied.items():
        is_plain = effect.name in rivals and set(its_feature.network_factors) <= _OWN_LINK
        if is_plain and other != name and other in names and _kind(its_feature) == _kind(feature):
            rivals[effect.name].append(other)
    return [*rivals["direct"], *rivals["meeting"]] if name in names and all(rivals.values()) else []


def require_friends_meetings_identified(game: Game, names: Collection[str]) -> None:
    """For `moments`, which has two counts for each kind of pair: its changes and its links."""
    for name in (
        parameter
        for parameter in game.meeting_parameters
        if parameter != resolved(game).opportunity
    ):
        factors = set(resolved(game).multiplied[name][1].network_factors)
        if factors and factors <= _OWN_LINK and (rivals := _rivals(game, name, names)):
            raise InputError(
                f"`moments` cannot identify {listing([name, *rivals])}: their statistics move "
                'together. Remove a feature, hold one `fixed`, or use method = "path".'
            )


def _making_and_keeping(game: Game, names: Collection[str]) -> dict[object, list[str]]:
    """Those of `names` that weigh an actor's making or ending of links, by the kind of link."""
    kinds: dict[object, list[str]] = {}
    for name, (effect, feature) in reversed(resolved(game).multiplied.items()):
        patterns: object = ()
        if isinstance(effect, SienaEffect):
            patterns = effect.counts[0]
        elif (
            effect.name not in ("direct", "kept", "meeting")
            or weighs_one_link(game)
            or not set(feature.network_factors) <= _OWN_LINK
        ):
            continue
        if name in names:
            kinds.setdefault((patterns, _kind(feature)), []).append(name)
    return kinds


def require_keeping_identified(game: Game, names: Collection[str]) -> None:
    """`names` are the parameters that only the data are to determine."""
    for counts in _making_and_keeping(game, names).values():
        if len(counts) > 2:
            raise InputError(
                f"The data cannot identify {listing(counts)} together. Waves show how fast such "
                "links are made and how fast they end, which can tell only two of a preference, "
                "meetings, creation and endowment. Remove one, or hold it `fixed`."
            )
    for name in resolved(game).kept if weighs_one_link(game) else ():
        if rivals := _rivals(game, name, names):
            raise InputError(
                f"The data cannot identify {listing([name, *rivals])} "
                "together. Waves show how fast such pairs make links and how fast they end them, "
                "which can tell two of keeping, preference and meetings, but not all three. Remove "
                "one, or hold it `fixed`."
            )


def _covariates(game: Game, fixed: Collection[str]) -> tuple[dict[str, list[str]], set[str]]:
    """Those of meetings, each with its free parameters; and the keys of those of preferences."""
    meeting: dict[str, list[str]] = {}
    for name in (
        name for name in game.meeting_parameters if name not in (*fixed, resolved(game).opportunity)
    ):
        for factor in (
            factor for factor in resolved(game).multiplied[name][1].factors if factor.arguments
        ):
            meeting.setdefault(factor.arguments[0], []).append(name)
    factors = factors_in(features_of(game.utility_effects))
    return meeting, {name_key(factor.arguments[0]) for factor in factors if factor.arguments}


def unexcluded(
    game: Game, fixed: Collection[str], table: pd.DataFrame | None = None
) -> Iterator[str]:
    """A notice that names each covariate on both sides, if none of meetings alone is of help.

    Before the fit that means that there is none. Given the `table` of estimates, it means that
    those which there are do nothing.
    """
    meeting, preferred = _covariates(game, fixed)
    alone = {x: names for x, names in meeting.items() if name_key(x) not in preferred}
    if game.links_only or bool(alone) != (table is not None):
        return
    why = "No covariate acts on meetings alone"
    if table is not None:
        rows = table.loc[[name for names in alone.values() for name in names]]
        if ((rows["q2.5"] > 0) | (rows["q97.5"] < 0)).any():
            return
        why = f"What acts on meetings alone ({listing(alone)}) has no clear effect"
    routes = ["the law of the shocks"]
    if not weighs_one_link(game):
        routes = ["making and keeping a link being worth the same"]
    if not any(
        resolved(game).multiplied[name][1].network_factors for name in game.meeting_parameters
    ):
        routes.append("the assumption that friends meet no more often than others")
    if others := sorted(preferred - set(map(name_key, meeting))):
        routes.append(f"{listing(others)} having no part in meetings")
    if shared := [x for x in meeting if x not in alone]:
        yield (
            f"{why}, so only the model's functional form separates meetings from preferences for "
            f"{listing(shared)}. That rests on {', and on '.join(routes)}. Add a covariate that "
            "does affect meetings alone, such as seating."
        )
