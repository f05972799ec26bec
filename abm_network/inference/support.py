"""Holding what a game needs against what an estimator supports."""

from collections.abc import Collection

from abm_network.compiler.games import compile_script, why_own_rule
from abm_network.errors import InputError, WrongMethod
from abm_network.game import Game
from abm_network.model import needs
from abm_network.model.any_game import AnyGame
from abm_network.model.resolved import resolved

_NOT_COVERED = "does not cover this model."
# In the order in which they are reported.
_REFUSALS = {
    "choice": "is for pairs that meet, and cannot follow an actor's choice.",
    needs.STRANGERS: "cannot follow strangers, who play in the period itself in this model.",
    needs.TRAITS: "cannot follow traits that agents draw.",
    "vary": "does not cover `vary`. Remove it, or change the method.",
    needs.NO_SHOCKS: f"{_NOT_COVERED} Without shocks the likelihood is not smooth.",
    "undirected": f"{_NOT_COVERED} Its links need consent.",
    needs.OWN_RULE: _NOT_COVERED,
    needs.OWN_PARAMETERS: f"{_NOT_COVERED} Its classes have parameters of their own.",
    needs.OWN_START: f"{_NOT_COVERED} A step of your own acts before each period.",
    needs.RANGES: "cannot keep a parameter within a range.",
}


def needs_of(game: AnyGame) -> set[str]:
    """Those that its settings show, and those that only translating its code can."""
    needed = set(resolved(game).needs)
    if isinstance(game, Game) and why_own_rule(game):
        needed.add(needs.OWN_RULE)
    if isinstance(game, Game) and game.own_parameters and (compile_script(game) or game.settable):
        needed.add(needs.OWN_PARAMETERS)
    return needed


def require_supported(game: AnyGame, method: str, supported: Collection[str]) -> None:
    lacking = needs_of(game).difference(supported)
    if needs.DISTANCES in lacking:
        raise InputError(
            f"`{method}` is for the meeting game. For `distance`, use "
            'method = "structural-homophily".'
        )
    if needs.MEETINGS in lacking:
        raise InputError(f"`{method}` is for Boucher's model, whose one list is `distance`.")
    for need in (need for need in (*_REFUSALS, *sorted(lacking)) if need in lacking):
        refusal = _REFUSALS.get(need, f"does not cover `{need}`.")
        if need == needs.OWN_RULE:
            refusal += f" {why_own_rule(game)}"
        raise WrongMethod(f"`{method}` {refusal}")
