"""Fitting the settling: how strangers make their first friends, and for how long.

The game is estimated on classes that have friendships already, where most new links are returned
ones or close a triangle. Played among strangers it would stay nearly empty.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from abm_network.compiler.games import why_mesa
from abm_network.errors import InputError, counted, listing, notify
from abm_network.game import Game
from abm_network.inference.methods.moments.estimator import equations_for
from abm_network.inference.methods.moments.first_guess import first_guess
from abm_network.inference.methods.moments.search import solve
from abm_network.inference.methods.moments.uncertainty import posterior_around
from abm_network.inference.observed import first_meeting
from abm_network.inference.priors import SPREAD_PRIOR_SD, Prior
from abm_network.inference.standard_units import StandardUnits
from abm_network.model.parameters import LENGTH, LENGTH_ALL_NEW, SETTLING
from abm_network.model.resolved import resolved
from abm_network.model.terms.checks import compile_problem
from abm_network.periods.horizon import Horizon
from abm_network.periods.period import Period
from abm_network.periods.replay import ENOUGH_CELLS, enough_groups, observed_period
from abm_network.periods.replicates import Replicates
from abm_network.periods.settling import (
    LENGTH_NAMES,
    given_settling,
    has_own_choice,
    settling_game,
    tell_what_is_not_followed,
)
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import Work, stream

FITTED_LENGTH, USUAL_LENGTHS = 4, (2, 4)  # meetings a pair
_PRIOR_SD, _SIMULATIONS, _TOLERANCE = 3.0, 100, 0.35
_LEAST_LINKS, _CELLS_WITH_OWN_RULE, _CELLS_ON_MESA = 10, 6000, 1000
_LEAST_PAIRS, _LEAST_GROUPS = 200, 3
_LENGTHS, _RUNS = np.array([0, 1, 2, 3, 4.5, 7]), 24
_CUT_ONLY = "so new classmates start with no links, and the simulations will give them too few."


def fit_settling(replicates: Replicates, work: Work) -> None:
    """Give the replicates their ``settling`` values. A notice says why if that fails."""
    game, settle = replicates.meeting_game, replicates.keys.settle
    if resolved(game).knows_individuals:
        notify(
            f"No settling: the model has memory or traits but no feature `strangers`, {_CUT_ONLY}"
        )
        return
    values = given_settling(game, replicates.given)
    if not set(values) - set(LENGTH_NAMES):
        if (fitted := _coefficients(replicates, work)) is None:
            return
        values = fitted | values
    replicates.settling = draws = pd.DataFrame(values, range(replicates.count))
    tell_what_is_not_followed(game)
    if settle is not True:
        draws[list(LENGTH_NAMES)] = float(settle)
    if LENGTH_ALL_NEW not in draws:
        # A newcomer's links close the triangles of a settled class, and so come sooner. A length
        # learnt from newcomers would leave a class of strangers with half the first wave's links.
        draws[LENGTH_ALL_NEW] = draws.get(LENGTH, float(FITTED_LENGTH))
    if LENGTH not in draws:
        draws[LENGTH] = _lengths(replicates, work)


def _cells_to_fit(game: Game) -> int:
    """A rule of the user's own is slower, so it is fitted to fewer groups."""
    if why_mesa(game):
        return _CELLS_ON_MESA
    return _CELLS_WITH_OWN_RULE if has_own_choice(game) else ENOUGH_CELLS


def _coefficients(replicates: Replicates, work: Work) -> dict[str, Array] | None:
    """Those at which uniform meetings, from an empty network, give the first wave."""
    game, first = settling_game(replicates.meeting_game), replicates.data.at_waves(0)
    if has_own_choice(game) and not game.term_parameters:
        return {}
    for problem in filter(None, (compile_problem(effect.term) for effect in game.effects)):
        notify(f"No settling: {problem} The settling cannot be fitted with that, {_CUT_ONLY}")
        return None
    if (links := int((first.links > 0).sum())) < _LEAST_LINKS or not game.term_parameters:
        notify(
            f"No settling: the first wave has {counted(links, 'link')}, too few to fit it, "
            f"{_CUT_ONLY}"
        )
        return None
    order = stream(0, "settling groups").permutation(first.layout.groups)
    period = first_meeting(first, game, Horizon("per pair", FITTED_LENGTH))
    period = period.select(np.flatnonzero(enough_groups(first.layout, order, _cells_to_fit(game))))
    names, usual = game.required_parameters(), replicates.values(0).mean()
    means = np.array([usual[name] if name in game.own_parameters else 0.0 for name in names])
    written = () if work.checkpoint.in_standard_units else game.term_parameters
    for attempt, kept in enumerate(_simpler_and_simpler(game.term_parameters)):
        sds = [_PRIOR_SD * (name in kept) for name in game.parameter_names]
        sds += [SPREAD_PRIOR_SD * (name in kept) for name in game.varying]
        unused = [name for name in game.term_parameters if name not in kept]
        units = StandardUnits(game, first, [*written, *unused], unused)
        equations = equations_for(units.game, [period], Prior(names, means, np.array(sds)))
        scales = np.append(equations.sizes.clip(max=1), np.ones(len(game.varying)))
        equations.prior = dataclasses.replace(equations.prior, sds=equations.prior.sds / scales)
        stage = stages.SETTLING_REFIT.of(attempt + 1) if attempt else stages.SETTLING_FIT
        solution = solve(equations, first_guess(equations), _SIMULATIONS, _TOLERANCE, work, stage)
        if solution.worst_ratio < _TOLERANCE:
            if attempt:
                notify(
                    "The first wave could not be matched with every term, so the settling has "
                    f"only {listing(kept)}."
                )
            draws = units.as_written(posterior_around(solution, replicates.count, work.seed)).draws
            fitted = *game.term_parameters, *game.spread_names
            return {SETTLING + name: draws[name].to_numpy() for name in fitted}
    notify(f"No settling: the first wave could not be matched from an empty network, {_CUT_ONLY}")
    return None


def _simpler_and_simpler(names: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    direct = "direct.", *(f"siena.{name}" for name in ("density", "sameX(", "simX(", "X("))
    lists = ("",), (*direct, "mutual.", "siena.recip"), direct
    yield from filter(
        None, dict.fromkeys(tuple(n for n in names if n.startswith(prefix)) for prefix in lists)
    )


def _new_links(period: Period, cells: Array) -> Array:
    """For each group, the links among the new classmates who answered."""
    assert period.succession
    answered = period.succession.strangers & (period.data.links[0] >= 0)
    return period.data.layout.sum_by_group((cells > 0) & answered)


def _links_by_length(shared: tuple[Replicates, list[Period], int], run: int) -> Array:
    """(1, length, group)."""
    replicates, periods, seed = shared

    def links(number: int, length: float) -> Array:
        period, rng = periods[number], stream(seed, "length", run, number)
        draw = replicates.draw(period, run % replicates.count, rng)
        played = period.play(draw._replace(values={**draw.values, LENGTH: length}))
        return _new_links(period, played.networks[-1])

    return np.hstack([[links(k, length) for length in _LENGTHS] for k in range(len(periods))])[None]


def _lengths(replicates: Replicates, work: Work) -> Array:
    """Draws of the length at which new classmates have the links observed in the survey."""
    data, game = replicates.data, replicates.game
    shares = stream(work.seed, "settling length").random(replicates.count)
    try:
        waves = range(0 if game.rounds == "stationary" else len(data.waves) - 1)
        replayed = (observed_period(replicates, k, new_only=True) for k in waves)
        periods = list(filter(None, replayed))
        pairs = sum(int(_new_links(period, np.ones(1)).sum()) for period in periods)
        lack = f"the survey has {pairs} answered pairs of new classmates, too few to fit its length"
    except InputError as error:  # such as a covariate that only the newcomers lack
        periods, pairs, lack = [], 0, f"its length could not be fitted ({error})"
    if pairs < _LEAST_PAIRS or sum(period.data.layout.groups for period in periods) < _LEAST_GROUPS:
        low, high = USUAL_LENGTHS
        notify(
            f"Settling: {lack}. Each replicate draws it between {low} and {high} meetings a pair. "
            "`settle` under [simulate] can set it."
        )
        return np.asarray(low + (high - low) * shares)
    simulated = work.gather(
        stages.SETTLING_LENGTH, _RUNS, _links_by_length, (replicates, periods, work.seed)
    )
    observed = np.concatenate([_new_links(period, period.data.links[0]) for period in periods])
    grid, expected = np.linspace(0, _LENGTHS[-1], 281), simulated.mean(axis=0)
    gaps = np.interp(grid, _LENGTHS, expected.sum(axis=1)) - observed.sum()
    # The error is the model's own, or that of the groups' residuals if they spread more.
    nearest = int(np.abs(expected.sum(axis=1) - observed.sum()).argmin())
    residuals = observed - expected[nearest] * observed.sum() / max(expected[nearest].sum(), 1)
    variance = max(simulated[:, nearest].sum(axis=1).var(ddof=1), residuals @ residuals, 1)
    logs = scipy.stats.norm.logpdf(grid, np.mean(USUAL_LENGTHS), 1) - gaps**2 / variance / 2
    if np.abs(gaps).min() > 2 * np.sqrt(variance):
        side = "more" if gaps[0] < 0 else "fewer"
        notify(
            f"Settling: at any length, the survey's new classmates have {side} links than the "
            "model gives them. Doubt its forecasts for such pairs."
        )
    law = scipy.integrate.cumulative_trapezoid(np.exp(logs - logs.max()), grid, initial=0)
    return np.interp(shares * law[-1], law, grid)
