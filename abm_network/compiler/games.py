"""Whether a game can run compiled, and the script that plays it.

Each answer translates the user's code as it is now.
"""

from abm_network.compiler.assembly import CHOOSING, MEETING, Script, translate
from abm_network.compiler.source import Untranslatable, passes_covariates_on
from abm_network.data.labels import name_key
from abm_network.model.any_game import AnyGame
from abm_network.model.behaviour import BehaviourAgent
from abm_network.model.game_settings import GameSettings
from abm_network.model.overrides import overrides
from abm_network.model.resolved import resolved
from abm_network.model.terms.checks import compile_problem


def translate_game(game: AnyGame, *, statistics: bool = False) -> Script | str | None:
    """The overridden methods as a script, or why they need Mesa. None if none is overridden."""
    if not isinstance(game, GameSettings):
        return game.mesa_reason
    if game.model is not None:
        return f"{game.model.__name__} is a model of your own, which cannot be compiled."
    try:
        return translate(resolved(game), statistics)
    except Untranslatable as error:
        return resolved(game).sent_scripts.get(statistics) or str(error)


def compile_script(game: AnyGame) -> Script | None:
    """None if the game needs no script, or cannot have one."""
    return script if isinstance(script := translate_game(game), Script) else None


def why_mesa(game: AnyGame) -> str | None:
    """Why the game cannot run compiled, or None if it can."""
    if isinstance(reason := translate_game(game), str):
        return reason
    return problem_with_terms(game)


def problem_with_terms(game: AnyGame) -> str | None:
    """Why one of its terms does not compile, or None."""
    terms = [effect.term for effect in game.effects]
    of_behaviours = [effect.term for effect in resolved(game).agent_effects if effect.term]
    return next(filter(None, map(compile_problem, (*terms, *of_behaviours))), None)


def has_scores(game: GameSettings) -> bool:
    """Whether the kernels know how likely each history is, which gives `moments` exact slopes."""
    parts = resolved(game)
    if parts.has_own_start or why_mesa(game):
        return False
    if compile_script(game):
        return not (why_own_rule(game) or parts.own_parameters)
    counts_itself = any(
        overrides(kind, BehaviourAgent, "own_statistics") for kind in game.agent_kinds
    )
    return not (parts.declared_parameters or (parts.traits and counts_itself))


def why_own_rule(game: AnyGame) -> str | None:
    """Why links do not simply follow the terms and the starting covariates, or None."""
    if (reason := why_mesa(game)) or not isinstance(game, GameSettings):
        return reason
    used = {name_key(name) for name in game.covariates}
    if (script := compile_script(game)) is None:
        moving = [name for name in resolved(game).traits if name_key(name) in used]
        return f"Its agents set '{moving[0]}', which a feature reads." if moving else None
    if names := sorted(script.methods & {*CHOOSING, *MEETING}):
        return f"It has its own {names[0]}."
    if script.usage.rewires or "set_link" in resolved(game).conduct.constructors.words:
        return "Its agents change links by `set_link`."
    moving = [
        name for name in sorted({*game.settable, *script.usage.changed}) if name_key(name) in used
    ]
    moving += [
        name for name in game.covariates if resolved(game).conduct.constructors.may_set(name)
    ]
    if moving:
        return f"Its agents set '{moving[0]}', which a feature reads."
    if used and not all(map(passes_covariates_on, game.agent_kinds)):
        return "Its constructor may change the covariates that its features read."
    return None
