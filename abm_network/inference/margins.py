"""Average marginal effects, which unlike coefficients can be compared between models."""

import numpy as np
import pandas as pd
import scipy
from scipy import special

from abm_network.compiler.assembly import CHOOSING
from abm_network.compiler.games import compile_script, why_mesa
from abm_network.data.population import Population
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.statistics import sample_cells, statistics_of
from abm_network.errors import InputError
from abm_network.game import Game
from abm_network.inference.observed import two_waves
from abm_network.inference.posterior import Parameters, Posterior, as_draws, as_fitted, describe
from abm_network.inference.provenance import doubt_other_use
from abm_network.model.any_game import AnyGame
from abm_network.model.constraints import fixed_cells
from abm_network.model.parameters import match_parameters, spread_name
from abm_network.model.resolved import resolved, weighs_one_link
from abm_network.model.starts import draw_start, starting_chances
from abm_network.model.traits import draw_traits
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

_PAIRS, _DRAWS = 6000, 400


def has_margins(game: AnyGame) -> bool:
    """Whether the chance of a link follows smoothly from the terms alone."""
    if (
        not (isinstance(game, Game) and weighs_one_link(game))
        or why_mesa(game)
        or game.shocks == "none"
    ):
        return False
    return not ((script := compile_script(game)) and script.methods & set(CHOOSING))


def _pairs(data: Population, game: Game, rng: np.random.Generator) -> Array:
    """(pair, parameter): what each multiplies, for a sample of the pairs where periods start."""
    starts = [two_waves(data, game, wave) for wave in range(len(data.waves) - 1)]
    starts = starts or [(data, starting_chances(data, game, 0, 0))]
    wanted = [period.layout.off_diagonal & ~fixed_cells(game, period) for period, _ in starts]
    share, rows = _PAIRS / max(sum(map(np.sum, wanted)), 1), []
    for (period, chances), free in zip(starts, wanted, strict=True):
        engine = CompiledEngine(period, game)
        if resolved(game).draws_traits:
            engine = engine.with_traits(draw_traits(period.layout.agents, rng))
        links, cells = (
            draw_start(chances, period.layout, rng, game),
            sample_cells(free, round(share * free.sum()), rng),
        )
        rows.append(statistics_of(game, engine.design, links[None], cells)[0])
    return np.vstack(rows)


def marginal_effects(
    data: Population, game: Game, parameters: Parameters, *, seed: int = 0
) -> pd.DataFrame:
    """By how much each preference changes the chance of wanting a link, on average over the pairs.

    Parameters
    ----------
    data, game, parameters
        As for `simulate`. The pairs are taken as they are where each period starts.
    seed
        For the sample of pairs, where they are many, and for any missing links.

    Returns
    -------
    DataFrame
        As ``margins.csv``. ``change`` is ``0 to 1`` if the parameter multiplies nothing else, and
        otherwise ``each unit``, for the slope. All else that the model counts is held as it is.

    Examples
    --------
    >>> import abm_network as an
    >>> data = an.synthetic_population("recife", groups=1)
    >>> game = an.Game(utility=an.Utility(direct=["const", "same(gender)"]), rounds=76)
    >>> table = an.marginal_effects(data, game, {"direct.const": 0, "direct.same(gender)": 1})
    >>> round(float(table["mean"].iloc[0]), 3)
    0.231
    """
    if not has_margins(game):
        raise InputError("Marginal effects need shocks, and choices that follow the terms alone.")
    rng, draws = stream(seed, "margins"), as_draws(parameters)
    draws = draws.iloc[:: max(len(draws) // _DRAWS, 1)]
    first = len(game.meeting_parameters)
    names = game.term_parameters[first:]
    data = game.prepare(as_fitted(data, parameters))
    if isinstance(parameters, Posterior):
        doubt_other_use(parameters.attrs, game, data)
    rows = _pairs(data, game, rng)[:, first:]
    spreads = [name for name in game.varying if name in names]
    needed = [*names, *map(spread_name, spreads)]
    given = match_parameters(
        {str(k): v.to_numpy() for k, v in draws.items()}, needed, game.required_parameters()
    )
    deviations = {name: rng.standard_normal((len(rows), 1)) for name in spreads}
    values = game.by_group({name: given[name] for name in needed}, deviations)
    gains = sum(rows[:, [k]] * values[name] for k, name in enumerate(names))
    law = special.ndtr if game.shocks == "normal" else special.expit
    chances = law(gains)
    slopes = scipy.stats.norm.pdf(gains) if game.shocks == "normal" else chances * (1 - chances)
    effects = []
    for name, column in zip(names, rows.T[..., None], strict=True):
        if len(np.unique(column)) < 2:
            continue
        if is_switch := bool(np.isin(column, (0, 1)).all()):
            signs = 1 - 2 * column
            changes = signs * (law(gains + signs * values[name]) - chances)
        else:
            changes = slopes * values[name]
        change = "0 to 1" if is_switch else "each unit"
        effects.append({"parameter": name, "change": change, **describe(changes.mean(axis=0))})
    return pd.DataFrame(effects, columns=["parameter", "change", "mean", "sd", "q2.5", "q97.5"])
