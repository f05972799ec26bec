"""A game with one more parameter, named as its lists would name it."""

import contextlib

from abm_network.errors import InputError, suggest
from abm_network.game import Game
from abm_network.model.any_game import AnyGame
from abm_network.model.features import Feature, parameter_key
from abm_network.model.matchers import (
    as_listing,
    listed_features,
    with_features,
)
from abm_network.model.resolved import resolved
from abm_network.model.terms.meeting import MEETING_TERMS
from abm_network.model.utility import with_feature


def spelt_as_in(game: AnyGame, name: str) -> str:
    """The game's own name for it, also if it lists the factors in another order."""
    owner, _, text = name.partition(".")
    for known, (_, feature) in resolved(game).multiplied.items():
        if known.partition(".")[0] == owner:
            network_factors = {
                *feature.network_factors,
                *(k for names in MEETING_TERMS for k in names),
            }
            with contextlib.suppress(InputError):
                if Feature.parse(text, network_factors).identity == feature.identity:
                    return str(known)
    return name


def extended(game: Game, name: str) -> Game:
    """As it is, if it has that parameter."""
    if parameter_key(spelt_as_in(game, name)) in map(parameter_key, game.parameter_names):
        return game
    owner, _, text = name.partition(".")
    if owner == "meeting":
        larger = with_meeting(game, text)
    elif text and (utility := with_feature(game.utility, owner, text)):
        larger = game.replace(utility=utility)
    else:
        raise InputError(
            f"there is no parameter '{name}'. {suggest(name, game.parameter_names)} Name a list "
            'and a feature, as in "direct.same(sex)". To test any other that is left out, add it '
            "to the model and hold it `fixed` at 0."
        )
    if resolved(larger).plays_strangers != resolved(game).plays_strangers:
        raise InputError(f"{name} would change which pairs are fitted. Add it to the model.")
    return larger


def with_meeting(game: Game, feature: Feature | str) -> Game:
    matcher = as_listing(game.matcher)
    return game.replace(matcher=with_features(matcher, [*listed_features(matcher), feature]))
