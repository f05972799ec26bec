"""Which engine plays a game."""

from collections.abc import Sequence
from typing import Literal

from abm_network.compiler.script import Script
from abm_network.compiler.source import Untranslatable
from abm_network.data.population import Population
from abm_network.engines.base import Engine
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.on_mesa import MesaEngine
from abm_network.engines.scripted import ScriptedEngine
from abm_network.errors import InputError, notify
from abm_network.model.game import Game

EngineName = Literal["auto", "compiled", "mesa"]


def resolve_engine(mesa_reason: str | None, engine: str) -> EngineName:
    """Which engine will run, with a notice if an override forces Mesa."""
    if engine not in ("auto", "compiled", "mesa"):
        raise InputError(f'engine: choose "auto", "compiled" or "mesa", not {engine!r}.')
    if engine == "mesa":
        return "mesa"
    if mesa_reason and engine == "compiled":
        raise InputError(f'{mesa_reason} Set engine = "auto" or "mesa".')
    if mesa_reason:
        notify(
            f"{mesa_reason} Running on the Mesa engine, which is slower. With --jobs it uses "
            "several processes."
        )
    return "mesa" if mesa_reason else "compiled"


def make_engine(data: Population, game: Game, engine: EngineName) -> Engine:
    """`engine` has been through `resolve_engine`. A policy may since have added an override."""
    if engine == "mesa" or game.mesa_reason:
        return MesaEngine(data, game)
    if (script := game.script) is None:
        return CompiledEngine(data, game)
    try:
        return ScriptedEngine(data, game, script)
    except Untranslatable as error:
        resolve_engine(str(error), "auto")
        return MesaEngine(data, game)


def statistics_engine(data: Population, game: Game, observed: Sequence[str]) -> Engine:
    """For `own_statistics`, which may stay on Mesa where play does not."""
    if isinstance(reason := game.translated(statistics=True), Script):
        try:
            return ScriptedEngine(data, game, reason, observed)
        except Untranslatable as error:
            reason = str(error)
    if not game.mesa_reason:
        notify(f"{reason} The statistics are counted on Mesa, which is slower.")
    return MesaEngine(data, game)
