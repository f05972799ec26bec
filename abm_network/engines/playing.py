"""Playing a game directly: event by event, or to make a synthetic wave."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm_network.data.censoring import as_named
from abm_network.data.population import Population
from abm_network.data.state import with_next_values
from abm_network.engines.choice import EngineName, make_engine, resolve_engine
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.network_model import NetworkModel
from abm_network.engines.starts import draw_start, starting_chances
from abm_network.errors import InputError
from abm_network.model.game import Game
from abm_network.model.parameters import match_parameters
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream
from abm_network.simulation.horizon import Horizon
from abm_network.simulation.period import Player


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
    limits.require_within(3 * rounds, limits.STORED_VALUES, "Values to store", "Play fewer rounds.")
    compiled = resolve_engine(game.mesa_reason, engine) == "compiled"
    model = (game.model or NetworkModel)(data, game, parameters, group=group, seed=seed)
    if model.net.size < 2 or rounds < 0:
        raise InputError("Playing needs two agents or more, and a number of rounds from 0 up.")
    log = np.empty((rounds, 3), np.int64)
    runner = make_engine(model.described, game, "compiled") if compiled else None
    if isinstance(runner, CompiledEngine):
        theta, start = runner.theta(model.parameters)[None], model.links.reshape(1, -1)
        links = (
            runner.holding({}, 0)
            .play(theta, start, np.array([[[rounds]]]), model.rng, log=log)
            .networks
        )
    else:
        for played, row in enumerate(log):
            if not model.running:
                log = log[:played]
                break
            model.step()
            assert model.last_meeting
            row[:] = model.last_meeting.i, model.last_meeting.j, model.last_meeting.linked
        links = model.links.astype(np.int8)
    events = pd.DataFrame(log, pd.RangeIndex(1, len(log) + 1, name="round"), ["i", "j", "linked"])
    return Played(events.astype({"linked": bool}), links.reshape(model.links.shape))


def add_wave(
    data: Population, game: Game, parameters: Mapping[str, float], *, seed: int = 0
) -> Population:
    """The data with one more wave, played from the last. The result is marked synthetic.

    It holds the agents present at every wave, with their state. Use it to see whether an estimator
    recovers known parameters on data like yours.
    Any nomination limit holds for the new wave too.

    Parameters
    ----------
    data, game
        The agents with their links, and the model.
    parameters
        A value for each of ``game.required_parameters()``.
    seed
        For the rounds, any missing links, and the groups' values under `vary`. One seed gives a
        group the same value at every wave, and new meetings.

    Returns
    -------
    Population

    Examples
    --------
    >>> import abm_network as an
    >>> data = an.synthetic_population("recife", groups=2)
    >>> game = an.Game(utility=an.Utility(direct=["const"]), rounds=76)
    >>> an.add_wave(data, game, {"direct.const": -1}).waves
    ('1', '2', '3')
    """
    data = game.prepare(data)
    horizon = Horizon.of(game, data)
    values = horizon.match(parameters, game)
    waves = range(len(data.waves))
    survey, data = data, data.at_waves(*waves)
    rows = survey.rows_at(waves[-1])[survey.agents.index.get_indexer(data.agents.index)]
    latest = data.with_covariates(
        {name: own.iloc[rows, -1].to_numpy() for name, own in survey.changing.items()}
    )
    # One seed for several waves must not replay the same meetings, which would change nothing.
    rng = np.random.default_rng(seed) if len(waves) == 1 else stream(seed, "wave", len(waves))
    start = draw_start(starting_chances(data, game, waves[-1], *waves), data.layout, rng, game)
    player = Player(latest, game, horizon, resolve_engine(game.mesa_reason, "auto"))
    drawn = stream(seed, "groups").standard_normal((len(game.varying), data.layout.groups))
    deviations = dict(zip(game.varying, drawn, strict=True))
    played = player(values, deviations, start, rng)
    last, ends = (
        played.networks,
        {name: played.state(name, latest)[0] for name in [*game.state(data), *played.states]},
    )
    longer = data.with_waves(np.vstack([data.links, last])).replace(synthetic=True)
    longer = with_next_values(survey, longer, ends)
    if data.elsewhere is None:
        return longer
    elsewhere = np.vstack([data.elsewhere, np.zeros(len(data.agents), int)])
    longer = longer.replace(nomination_limit=data.nomination_limit, elsewhere=elsewhere)
    return longer.replace(links=np.vstack([data.links, as_named(last, longer, rng)]))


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
    engine = make_engine(data, game, "compiled")
    if not isinstance(engine, CompiledEngine):
        kind = game.model or NetworkModel
        stable = np.array(
            [kind(data, game, values, group=group, seed=0).is_nash() for group in data.groups]
        )
    else:
        stable = engine.nash_groups(engine.theta(values), data.links[0])
    return pd.Series(stable, pd.Index(data.groups, name="group"), bool)
