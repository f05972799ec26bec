"""Playing one group event by event, and testing for a Nash network."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm_network.data.population import Population
from abm_network.engines.choice import EngineName, make_engine, resolve_engine
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.network_model import NetworkModel
from abm_network.engines.scripted import ScriptedEngine
from abm_network.errors import InputError
from abm_network.game import Game
from abm_network.model.group_model import states_of
from abm_network.model.parameters import match_parameters
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array


class Played(NamedTuple):
    """`events` has ``i``, ``j`` and ``linked`` for each round. `links` is the last network."""

    events: pd.DataFrame
    links: Array


def play(
    data: Population,
    game: Game,
    parameters: Mapping[str, float],
    *,
    rounds: int,
    group: object = None,
    seed: int = 0,
    engine: EngineName = "auto",
) -> Played:
    """Play one group from its first wave. Both engines give the same events for a seed.

    Parameters
    ----------
    data, game
        The agents with their links, and the model.
    parameters
        A value for each of ``game.parameter_names``.
    group
        The group's name. By default the first.
    rounds
        How many meetings.
    seed
        For the meetings, the shocks and any missing links.
    engine
        ``"auto"`` compiles whatever can be compiled.

    Returns
    -------
    events
        A data frame with ``i``, ``j`` and ``linked`` for each round.
    links
        The last network.

    Examples
    --------
    >>> import abm_network as an
    >>> data = an.synthetic_population("recife", groups=2)
    >>> game = an.Game(utility=an.Utility(direct=["const"]), rounds=76)
    >>> an.play(data, game, {"direct.const": -1}, rounds=5).events.shape
    (5, 3)
    """
    limits.require_storable(3 * rounds, "Play fewer rounds.")
    compiled = resolve_engine(game, engine) == "compiled"
    model = (game.model or NetworkModel)(data, game, parameters, group=group, seed=seed)
    if model.net.size < 2 or rounds < 0:
        raise InputError("Playing needs two agents or more, and a number of rounds from 0 up.")
    log = np.empty((rounds, 3), np.int64)
    runner = (
        make_engine(states_of(model).first_wave, game, values=model.parameters)
        if compiled
        else None
    )
    start, stops = model.links.reshape(1, -1), np.array([[[rounds]]])

    def by_kernel(engine: Any, rng: np.random.Generator) -> tuple[Array, Array]:
        theta = engine.theta(model.parameters)[None]
        return log, engine.continuing(model).play(theta, start, stops, rng, log=log).networks

    def on_mesa() -> tuple[Array, Array]:
        met = (model.step() or model.last_meeting for _ in range(rounds) if model.running)
        rows = [(each.i, each.j, each.linked) for each in met if each]
        return np.array(rows, np.int64).reshape(-1, 3), model.links.astype(np.int8)

    if isinstance(runner, ScriptedEngine):
        log, links = runner.or_on_mesa(by_kernel, on_mesa, model.rng)
    else:
        log, links = (
            by_kernel(runner, model.rng) if isinstance(runner, CompiledEngine) else on_mesa()
        )
    events = pd.DataFrame(log, pd.RangeIndex(1, len(log) + 1, name="round"), ["i", "j", "linked"])
    return Played(events.astype({"linked": bool}), links.reshape(model.links.shape))


def is_nash(
    data: Population, game: Game, parameters: Mapping[str, float], *, wave: int = 0
) -> "pd.Series[bool]":
    """For each group, whether no agent would change any one link if there were no shocks.

    Parameters
    ----------
    data, game, parameters
        As for `play`.
    wave
        Counted from 0.

    Returns
    -------
    Series of bool
        By group.
    """
    data = game.prepare(data).at_waves(wave)
    if (data.links < 0).any():
        raise InputError("A network with missing links cannot be tested for being a Nash network.")
    values = match_parameters(parameters, game.parameter_names, game.spread_names)
    engine = make_engine(data, game, values=values)
    if not isinstance(engine, CompiledEngine):
        kind = game.model or NetworkModel
        stable = np.array(
            [
                kind(data, game, values, group=group, seed=0, start=data.matrix(group)).is_nash()
                for group in data.groups
            ]
        )
    else:
        stable = engine.nash_groups(engine.theta(values), data.links[0])
    return pd.Series(stable, pd.Index(data.groups, name="group"), bool)
