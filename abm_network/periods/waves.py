"""Synthetic waves, played at known parameters."""

from collections.abc import Mapping

import numpy as np

from abm_network.data.contents import with_background
from abm_network.data.derived import centred_on, in_period, means_of
from abm_network.data.population import Population
from abm_network.data.state import with_next_values
from abm_network.data.succession import as_of
from abm_network.engines.choice import make_engine, resolve_engine
from abm_network.game import Game
from abm_network.model.draws import Draw, Streams
from abm_network.model.starts import starting_chances
from abm_network.periods.horizon import Horizon
from abm_network.periods.period import Period
from abm_network.runtime.work import stream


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
        {name: table.iloc[rows, -1].to_numpy() for name, table in survey.changing.items()}
    )
    # One seed for several waves must not replay the same meetings, which would change nothing.
    rng = np.random.default_rng(seed) if len(waves) == 1 else stream(seed, "wave", len(waves))
    latest = in_period(as_of(latest, survey.at_waves(-1)), len(waves))
    if latest.elsewhere is not None:  # nobody in the new wave names anyone outside the group
        latest = latest.replace(elsewhere=np.zeros_like(latest.elsewhere))
    engine = make_engine(latest, game, resolve_engine(game))
    period = Period(engine, horizon, starting_chances(data, game, waves[-1], *waves), censored=True)
    drawn = stream(seed, "groups").standard_normal((len(game.varying), data.layout.groups))
    played = period.play(
        Draw(values, dict(zip(game.varying, drawn, strict=True)), Streams.shared(rng))
    )
    ends = {name: played.state(name, latest)[0] for name in [*game.state(data), *played.states]}
    longer = data.with_waves(np.vstack([data.links, played.networks])).replace(synthetic=True)
    longer = with_next_values(survey, longer, ends)
    longer = centred_on(with_background(longer, histories=(), derived={}), means_of(survey))
    if data.elsewhere is None:
        return longer
    elsewhere = np.vstack([data.elsewhere, np.zeros(len(data.agents), int)])
    return longer.replace(nomination_limit=data.nomination_limit, elsewhere=elsewhere)
