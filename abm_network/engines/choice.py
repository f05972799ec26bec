"""Which engine plays a game."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from abm_network.compiler.assembly import Script
from abm_network.compiler.games import compile_script, translate_game, why_mesa
from abm_network.compiler.source import Untranslatable
from abm_network.data.population import Population
from abm_network.engines.base import Engine, ScoreTable
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.on_mesa import MesaEngine
from abm_network.engines.safety import Inconclusive, trial_values, why_unsafe
from abm_network.engines.scripted import ScriptedEngine
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import InputError, notify
from abm_network.game import Game
from abm_network.model.any_game import AnyGame
from abm_network.model.resolved import resolved
from abm_network.runtime.arrays import Array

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


def make_engine(
    data: Population,
    game: Game,
    engine: EngineName = "auto",
    values: Mapping[str, float] | None = None,
) -> Engine:
    """`resolve_engine` tells the user why a game needs Mesa, and this why these data do.

    A user's code is tried at the `values`, or else at invented ones.
    """
    if engine == "mesa" or why_mesa(game):
        return MesaEngine(data, game)
    if (script := compile_script(game)) is None:
        return CompiledEngine(data, game)
    try:
        scripted = _scripted(data, game, script, trial_values(game) if values is None else values)
    except Inconclusive:
        if values is None:
            return _UntriedEngine(data, game)
        try:  # the run itself will raise, if the fault is not the sample's
            scripted = ScriptedEngine(data, game, script, values)
        except Untranslatable as error:
            scripted = str(error)
    if isinstance(scripted, str):
        notify(f"{scripted} {_SLOWER}")
        return MesaEngine(data, game)
    return scripted


def _scripted(
    data: Population,
    game: Game,
    script: Script,
    values: Mapping[str, float],
    observed: Sequence[str] = (),
) -> Engine | str:
    """The engine, or why these data need Mesa."""
    try:
        engine = ScriptedEngine(data, game, script, None if script.usage.for_statistics else values)
    except Untranslatable as error:
        return str(error)
    except Exception as error:  # a user's constructor may raise anything
        raise Inconclusive from error
    return why_unsafe(data, game, script, values, observed) or engine


class _UntriedEngine(Engine):
    """For code that raised at invented values. It is tried at the first values that it is given."""

    _chosen: Engine | None = None

    def _at(self, parameters: Mapping[str, Any]) -> Engine:
        if self._chosen is None:
            values = {name: float(np.mean(parameters[name])) for name in resolved(self.game).played}
            self._chosen = make_engine(self.data, self.game, values=values)
        return self._chosen

    def finish(
        self,
        thetas: Array,
        starts: Array,
        played: Array,
        rng: np.random.Generator,
        offsets: Array | None = None,
        scores: ScoreTable | None = None,
    ) -> Trajectory:
        first = thetas[0] if offsets is None else thetas[0] + offsets[0]
        engine = self._at(dict(zip(resolved(self.game).played, first, strict=True)))
        return engine.finish(thetas, starts, played, rng, offsets, scores)

    def run(self, parameters: Mapping[str, float], *arguments: Any, **keywords: Any) -> Trajectory:
        return self._at(parameters).with_clock(self.clock).run(parameters, *arguments, **keywords)

    def meeting_chances(self, parameters: Mapping[str, float], links: Array) -> Array:
        return self._at(parameters).meeting_chances(parameters, links)

    def link_chances(self, parameters: Mapping[str, float], links: Array, wanted: Array) -> Array:
        return self._at(parameters).link_chances(parameters, links, wanted)


def statistics_engine(data: Population, game: Game, observed: Sequence[str]) -> Engine:
    """For `own_statistics`, which may stay on Mesa where play does not."""
    counter: Engine | Script | str | None = translate_game(game, statistics=True)
    if isinstance(counter, Script):
        try:
            counter = _scripted(data, game, counter, trial_values(game), observed)
        except Inconclusive:
            counter = "`own_statistics` raised an error in a trial."
    if isinstance(counter, Engine):
        return counter
    if not why_mesa(game):
        notify(f"{counter} The statistics are counted on Mesa, which is slower.")
    return MesaEngine(data, game)
