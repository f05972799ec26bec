"""When a game has a potential Q, and when its long-run law is proportional to exp Q."""

import numpy as np

from abm_network.compiler.games import why_own_rule
from abm_network.data.population import Population
from abm_network.game import Game
from abm_network.kernels import numerics
from abm_network.model.any_game import AnyGame
from abm_network.model.resolved import resolved
from abm_network.model.siena.effects import SienaEffect
from abm_network.model.terms.base import is_built_in, joint_reads
from abm_network.model.terms.keeping import Kept

_PAIRED = ("indirect", "popularity")


def why_no_potential(game: AnyGame, data: Population) -> str | None:
    if not isinstance(game, Game):
        return "It is Boucher's."
    if not resolved(game).choice.weighs_one_link:
        return "Its actors choose among all their links."
    if reason := why_own_rule(game):
        return reason
    if resolved(game).draws_traits:
        return "Its agents draw traits."
    if game.undirected:
        return "Links need consent."
    paired = {
        effect.name: effect.parameters for effect in game.utility_effects if effect.name in _PAIRED
    }
    if paired.get("indirect") != paired.get("popularity"):
        return "`popularity` does not share the coefficients of `indirect`. Remove its own list."
    for effect in game.utility_effects:
        if effect.name in ("direct", *_PAIRED):
            continue
        if effect.term is Kept:
            return "`kept` has none, and one wave cannot tell keeping a link from making it."
        if isinstance(effect, SienaEffect):
            return "The effects in `siena` are for two waves or more."
        if not effect.term.potential and is_built_in(effect.term):
            return (
                f"`{effect.name}` has none. For one wave use `shared_partners`, `gw_indegree` and "
                '`gw_outdegree`, which the standard structure takes if rounds = "stationary".'
            )
        if not effect.term.potential:
            return f"The term '{effect.name}' does not declare potential = True."
        for feature in () if effect.term.constant_features else effect.features:
            values = feature.values(data)
            if not np.allclose(values, values[data.layout.reverse], rtol=1e-12, atol=0):
                return f"In `{effect.name}`, '{feature.text}' differs between (i, j) and (j, i)."
    return None


def why_not_gibbs(game: Game, data: Population) -> str | None:
    """Why the stationary law is not proportional to exp Q, or None if it is."""
    if game.shock_code != numerics.LOGISTIC:
        return "The shocks are not logistic."
    if joint_reads(game.meeting_effects):
        return "Meetings depend on the links."
    if game.links_only:
        return f"Links only {game.links_only}."
    return why_no_potential(game, data)
