"""Which engine plays a game."""

from collections.abc import Sequence
from typing import Literal

from abm_network.compiler.assembly import Script
from abm_network.compiler.games import compile_script, translate_game, why_mesa
from abm_network.compiler.source import Untranslatable
from abm_network.data.population import Population
from abm_network.engines.base import Engine
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.on_mesa import MesaEngine
from abm_network.engines.scripted import ScriptedEngine
from abm_network.errors import InputError, notify
from abm_network.model.any_game import AnyGame
from abm_network.model.game import Game

EngineName = Literal["auto", "compiled", "mesa"]
_SLOWER = "Running on the Mesa engine, which is slower. With --jobs it uses several processes."


def resolve_engine(game: AnyGame, engine: str = "auto") -> EngineName:
    """Which engine will run, with a notice if an override forces Mesa."""
    if engine not in ("auto", "compiled", "mesa"):
        raise InputError(f'engine: choose "auto", "compiled" or "mesa", not {engine!r}.')
    if engine == "mesa" or not (reason := why_mesa(game)):
        return "mesa" if engine == "mesa" else "compiled"
    if engine == "compiled":
        raise InputError(f'{reason} Set engine = "auto" or "mesa".')
    notify(f"{reason} {_SLOWER}")
    return "mesa"


def make_engine(data: Population, game: Game, engine: EngineName = "auto") -> Engine:
    """It falls back on Mesa in silence: `resolve_engine` is what tells the user."""
    if engine == "mesa" or why_mesa(game):
        return MesaEngine(data, game)
    if (script := compile_script(game)) is None:
        return CompiledEngine(data, game)
    try:
        return ScriptedEngine(data, game, script)
    except Untranslatable as error:  # these data give the script another meaning
        notify(f"{error} {_SLOWER}")
        return MesaEngine(data, game)


def statistics_engine(data: Population, game: Game, observed: Sequence[str]) -> Engine:
    """For `own_statistics`, which may stay on Mesa where play does not."""
    if isinstance(reason := translate_game(game, statistics=True), Script):
        try:
            return ScriptedEngine(data, game, reason, observed)
        except Untranslatable as error:
            reason = str(error)
    if not why_mesa(game):
        notify(f"{reason} The statistics are counted on Mesa, which is slower.")
    return MesaEngine(data, game)
