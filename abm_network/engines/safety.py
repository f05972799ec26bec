"""The safety net: before a script is first used, both engines play a short run of the data."""

import contextlib
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm_network.compiler.assembly import CHOOSING, Script
from abm_network.compiler.source import Untranslatable, place_of
from abm_network.compiler.support.service import compiled_script
from abm_network.compiler.support.values import SUPPORT, Declined
from abm_network.data.population import Population
from abm_network.engines.on_mesa import MesaEngine
from abm_network.engines.scripted import ScriptedEngine
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import without_notices
from abm_network.game import Game
from abm_network.kernels.compiling import fingerprint
from abm_network.kernels.constants import code_key, is_fixed
from abm_network.model.resolved import resolved, weighs_one_link
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

_ROUNDS, _USUAL_SIZE, _MOST_AGENTS = 150, 12, 24
_OWN_VALUE = 0.3
_WEIGHTS = 20_000  # Mesa weighs every pair in every round, so this limits the rounds
_VERDICTS: dict[str, str | None] = {}
_TRYING = threading.Lock()


class Inconclusive(Exception):
    """The user's code raised on Mesa too, so the trial could not be finished."""


def trial_values(game: Game) -> dict[str, float]:
    """For when those to come are not yet known. Links both come and go at them."""
    draws = stream(0, "trial values").uniform(-0.5, 0.5, len(game.term_parameters)).tolist()
    return resolved(game).typical(_OWN_VALUE) | dict(zip(game.term_parameters, draws, strict=True))


def why_unsafe(
    data: Population,
    game: Game,
    script: Script,
    values: Mapping[str, float],
    observed: Sequence[str] = (),
) -> str | None:
    """Where the engines differ, or None. A pass is kept beside the compiled code.

    `observed` names the state that a script of statistics will be given.
    """
    constructors = [function.__code__ for function in resolved(game).conduct.constructors.functions]
    settings = game.choice, game.undirected, game.shocks, game.parameter_names, list(observed)
    about = SUPPORT, script.text, code_key(*constructors), settings, data.agents.dtypes.to_dict()
    key = fingerprint(repr(about).encode())
    with _TRYING:
        if key in _VERDICTS:
            return _VERDICTS[key]
        try:
            mark = Path(
                compiled_script(script.text).stats.cache_path or os.devnull, f"agreed-{key}"
            )
        except Declined as error:
            return _VERDICTS.setdefault(key, f"{error}.")
        with without_notices(), np.errstate(all="ignore"):
            verdict = (
                None
                if os.path.exists(mark)
                else _verdict(_sample(data), game, script, values, observed)
            )
        if verdict is None:
            with contextlib.suppress(OSError):  # it then lasts for this process
                mark.touch()
        return _VERDICTS.setdefault(key, verdict)


def _sample(data: Population) -> Population:
    """The group nearest to a handy size, or a part of it."""
    sizes = data.layout.sizes
    group = data.only(data.groups[int(np.abs(np.log(sizes / _USUAL_SIZE)).argmin())]).at_waves(0)
    return group.select(np.arange(group.layout.agents) < _MOST_AGENTS)


def _verdict(
    data: Population,
    game: Game,
    script: Script,
    values: Mapping[str, float],
    observed: Sequence[str],
) -> str | None:
    pairs = int(data.layout.pair_counts[0])
    rounds = min(_ROUNDS, _WEIGHTS // max(pairs, 1) if "pair_weight" in script.methods else _ROUNDS)
    trial = _Trial(data, game, values, rounds if pairs else 0)
    differences = (
        trial.of_statistics(script, observed)
        if script.usage.for_statistics
        else trial.of_play(script)
    )
    try:
        verdict = next(differences, None)
    except (Declined, Untranslatable) as error:
        verdict = f"{str(error).rstrip('.')}."
    if verdict is None and (trial.failed or not pairs):
        raise Inconclusive
    return verdict


class _Trial:
    """A run on Mesa, as far as it goes without an error, to hold a script against."""

    def __init__(
        self, data: Population, game: Game, values: Mapping[str, float], rounds: int
    ) -> None:
        self.data, self.game, self.values, self.start = data, game, values, data.links[0].clip(0)
        self.mesa, self.failed = MesaEngine(data, game), False
        self.events: list[tuple[int, int, bool]] = []
        self.networks: list[Array] = []
        self.states: list[dict[str, list[Any]]] = []
        self.utilities: dict[str, Array] = {}
        with self._noting_failure():
            model = self.mesa.model(0, values, self.start, stream(0, "trial"))
            for _ in range(rounds):
                model.step()
                met: Any = model.last_meeting
                self.events.append((met.i, met.j, met.linked))
                self.networks.append(model.links.astype(np.int8).ravel())
                self.states.append(model.states())
            self.utilities = model.utility_parts()

    @contextlib.contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception:  # a user's code may raise anything
            self.failed = True

    def _differs(self, what: str, methods: Sequence[str], script: Script) -> str:
        classes = [*self.game.agent_kinds, type(self.game.matcher)]
        functions = (
            getattr(kind, name, None)
            for kind in classes
            for name in methods
            if name in script.methods
        )
        own = list(functions)
        if "utility" in methods:
            own += [type(self.game.utility).value, type(self.game.utility).gain]
        codes = dict.fromkeys(f.__code__ for f in own if f and not is_fixed(f.__module__))
        places = " and ".join(f"{code.co_name} ({place_of(code)})" for code in codes)
        where = f" Look at {places}." if places else ""
        trial = f"In a trial on group {self.data.groups[0]}"
        return f"{trial}, compiled code and Mesa differ in {what}.{where}"

    def of_play(self, script: Script) -> Iterator[str]:
        if self.failed or not self.events:
            return
        engine, log = (
            ScriptedEngine(self.data, self.game, script, self.values),
            np.empty((len(self.events), 3), np.int64),
        )
        theta, start = engine.theta(self.values), self.start[None]

        def play(stops: Array, **outputs: Any) -> Trajectory:
            return engine.attempt(
                lambda scripted, rng: scripted.play(
                    theta[None], start, stops[None, None], rng, **outputs
                ),
                stream(0, "trial"),
            )

        played, _ = play(np.arange(1, len(log) + 1)), play(np.array([len(log)]), log=log)
        acting = "draw", "after_meeting", "step", "own_step"
        for row, (event, network, states) in enumerate(
            zip(self.events, self.networks, self.states, strict=True)
        ):
            when = f"in round {row + 1}"
            sides = 2 if weighs_one_link(self.game) else 1  # an actor picks the other
            if tuple(log[row, :sides]) != event[:sides]:
                yield self._differs(f"who meets {when}", ["pair_weight", *acting], script)
            if tuple(log[row]) != event:
                yield self._differs(f"the choice {when}", CHOOSING, script)
            if (played.networks[row] != network).any():
                yield self._differs(f"the links {when}", acting, script)
            for name in states:
                if name in played.states and not _agree(played.states[name][row], states[name]):
                    yield self._differs(f"`{name}` {when}", acting, script)
                elif name not in played.states and not _agree(
                    self.states[0].get(name, ()), states[name]
                ):
                    yield self._differs(f"whether `{name}` changes", acting, script)
        if self.utilities:
            last = engine.holding(played.states, -1)
            parts = last.attempt(lambda scripted, _: scripted.valued(theta, played.networks[-1:]))
            if not _agree(
                sum(parts.values(), np.zeros(1)).ravel(), sum(self.utilities.values(), np.zeros(1))
            ):
                yield self._differs("the agents' utility", ["utility"], script)

    def of_statistics(self, script: Script, observed: Sequence[str]) -> Iterator[str]:
        last = self.states[-1] if self.states else {}
        states = {name: pd.Series(last[name]).to_numpy()[None] for name in observed if name in last}
        ends = Trajectory(np.array(self.networks[-1:] or [self.start]), states=states)
        everyone, self.failed = np.ones(self.data.layout.agents, bool), False
        with self._noting_failure():
            expected = self.mesa.own_statistics(self.start, ends, everyone)
        if not self.failed:
            engine = ScriptedEngine(self.data, self.game, script)
            counted = engine.attempt(
                lambda scripted, _: scripted.counted(self.start, ends, everyone)
            )
            for name, *pair in zip(
                resolved(self.game).played, counted[0].T, expected[0].T, strict=True
            ):
                if not _agree(*pair):
                    yield self._differs(f"the statistic for {name}", [], script)


def _agree(first: Any, second: Any) -> bool:
    """Sums may differ in their last digits."""

    def same(a: Any, b: Any) -> bool:
        if isinstance(a, float) and isinstance(b, float):
            return a == b or abs(a - b) <= 1e-8 * (1 + abs(b)) or (a != a and b != b)
        return bool(a == b) or str(a) == str(b)

    return len(first) == len(second) and all(map(same, first, second))
