"""Fitting the settling: how strangers make their first friends, and for how long.

The game is estimated on classes that have friendships already, where most new links are returned
ones or close a triangle. Played among strangers it would stay nearly empty.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import integrate, stats

from abm_network.data.missing import draw_start, start_chances
from abm_network.data.population import Population
from abm_network.data.succession import Succession
from abm_network.engines.period import Player, Settler, settling_game
from abm_network.errors import InputError, listing, notify
from abm_network.inference.methods.moments.equations import Equations
from abm_network.inference.methods.moments.solution import solve
from abm_network.inference.periods import Period
from abm_network.inference.priors import SPREAD_PRIOR_SD, Prior
from abm_network.inference.replicates import Replicates
from abm_network.model.game import Game
from abm_network.model.horizon import Horizon
from abm_network.model.parameters import LENGTH, ROUNDS, SETTLING, match_parameters
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import Work, stream

FITTED_LENGTH, USUAL_LENGTHS = 4, (2, 4)  # meetings a pair
_PRIOR_SD, _SIMULATIONS, _TOLERANCE = 3.0, 100, 0.35
_LEAST_LINKS, _MOST_CELLS = 10, 250_000
_LEAST_PAIRS, _LEAST_GROUPS = 200, 3
_LENGTHS, _RUNS = np.array([0, 1, 2, 3, 4.5, 7]), 24
_CUT_ONLY = "so new classmates start with no links, and the simulations will give them too few."


def given_settling(game: Game, replicates: Replicates) -> dict[str, Array]:
    """The settling's values among the parameters: all the coefficients or none, and any length."""
    given = {k: v for k, v in replicates.given.items() if k.startswith(SETTLING)}
    names = [SETTLING + name for name in settling_game(game).required_parameters()]
    wanted = (names if set(given) - {LENGTH} else []) + [LENGTH] * (LENGTH in given)
    values = match_parameters(given, wanted)
    if LENGTH in values:
        require_length(values[LENGTH].min())
        require_length(values[LENGTH].max())
    return values


def require_length(length: float) -> None:
    if not 0 <= length <= limits.SETTLING_LENGTH:
        raise InputError(
            f"The settling lasts 0 to {limits.SETTLING_LENGTH} meetings a pair, not {length:g}."
        )


def fit_settling(
    data: Population, game: Game, replicates: Replicates, settle: bool | float, work: Work
) -> pd.DataFrame | None:
    """A row of ``settling.`` values for each replicate, or None with a notice."""
    if game.mesa_reason:
        notify(f"No settling: {game.mesa_reason} The settling cannot follow that, {_CUT_ONLY}")
        return None
    values = given_settling(game, replicates)
    if not set(values) - {LENGTH}:
        if not (fitted := _coefficients(data, settling_game(game), replicates.count, work)):
            return None
        values = fitted | values
    draws = pd.DataFrame(values)
    if settle is not True:
        return draws.assign(**{LENGTH: float(settle)})
    if LENGTH not in draws:
        draws[LENGTH] = _lengths(data, game, replicates, draws, work)
    return draws


def _coefficients(data: Population, game: Game, count: int, work: Work) -> dict[str, Array]:
    """Those at which uniform meetings, from an empty network, give the first wave."""
    first = data.at_waves(0)
    if (links := int((first.links > 0).sum())) < _LEAST_LINKS or not game.term_parameters:
        notify(f"No settling: the first wave has {links} links, too few to fit it, {_CUT_ONLY}")
        return {}
    order = stream(0, "settling groups").permutation(first.layout.groups)
    cells = first.layout.sizes[order] ** 2
    empty = np.zeros(first.layout.cells, np.int8)
    waves = first.replace(
        waves=("start", *first.waves),
        links=np.vstack([empty, first.links]),
        present=np.ones((2, first.layout.agents), bool),
    )
    period = Period(waves, empty.astype(float), FITTED_LENGTH * first.layout.pair_counts, 0)
    period = period.select(order[cells.cumsum() - cells < _MOST_CELLS])
    names = game.required_parameters()
    for attempt, kept in enumerate(_simpler_and_simpler(game.term_parameters)):
        sds = [_PRIOR_SD * (name in kept) for name in game.term_parameters]
        sds += [SPREAD_PRIOR_SD * (name in kept) for name in game.varying]
        equations = Equations(game, [period], Prior(names, np.zeros(len(names)), np.array(sds)))
        scales = np.append(equations.sizes.clip(max=1), np.ones(len(game.varying)))
        equations.prior = dataclasses.replace(equations.prior, sds=equations.prior.sds / scales)
        stage = "Fitting the settling" + f" ({attempt + 1})" * bool(attempt)
        solution = solve(equations, _SIMULATIONS, _TOLERANCE, work, stage)
        if np.abs(solution.ratios).max() < _TOLERANCE:
            if attempt:
                notify(
                    "The first wave could not be matched with every term, so the settling has "
                    f"only {listing(kept)}."
                )
            draws = solution.posterior(count, work.seed).draws
            return {SETTLING + name: draws[name].to_numpy() for name in names}
    notify(f"No settling: the first wave could not be matched from an empty network, {_CUT_ONLY}")
    return {}


def _simpler_and_simpler(names: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    lists = ("",), ("direct.", "mutual."), ("direct.",)
    yield from filter(
        None, dict.fromkeys(tuple(n for n in names if n.startswith(own)) for own in lists)
    )


@dataclasses.dataclass
class _Arrivals:
    """The groups of one observed period in which some pairs were new, and answered at its end."""

    succession: Succession
    answered: Array
    chances: Array
    player: Player
    settler: Settler
    values: pd.DataFrame
    replicates: Replicates

    def links(self, networks: Array) -> Array:
        return self.succession.after.layout.sum_by_group((networks > 0) & self.answered)

    def simulate(self, length: float, run: int, rng: np.random.Generator) -> Array:
        game, row = self.player.game, run % len(self.values)
        values = {**self.values.iloc[row], LENGTH: length}
        known = self.replicates.deviations(row, game, self.succession.before, rng)
        deviations = {name: self.succession.inherit(own, rng) for name, own in known.items()}
        start = draw_start(self.chances, self.player.data.layout, rng, bool(game.undirected))
        return self.links(
            self.player(values, deviations, self.settler(values, start, rng), rng).networks[-1]
        )


def _arrivals(
    data: Population, game: Game, replicates: Replicates, draws: pd.DataFrame
) -> Iterator[_Arrivals]:
    for wave in range(len(data.waves) - 1):
        before, after = data.at_waves(wave), data.at_waves(wave + 1)
        counts = after.layout.sum_by_group(
            Succession.by_id(before, after).strangers & (after.links[0] >= 0)
        )
        if not counts.any():
            continue
        places = Succession.by_id(before, after).places
        kept = (
            (counts > 0)
            & (
                np.cumsum(after.layout.sizes**2 * (counts > 0)) - after.layout.sizes**2
                < _MOST_CELLS
            )
        )[after.layout.agent_group]
        succession = Succession(before, after := after.select(kept), places[kept])
        horizon = Horizon("drawn") if ROUNDS in replicates.given else Horizon.of(game, data)
        yield _Arrivals(
            succession,
            succession.strangers & (after.links[0] >= 0),
            succession.carry(start_chances(data, wave, wave)),
            Player(after, game, horizon, "compiled"),
            Settler(succession, game),
            replicates.values(game, horizon, wave).join(draws),
            replicates,
        )


def _links_by_length(shared: tuple[list[_Arrivals], int], run: int) -> Array:
    periods, seed = shared
    return np.array(
        [
            [
                np.concatenate(
                    [
                        own.simulate(length, run, stream(seed, "length", run, k))
                        for k, own in enumerate(periods)
                    ]
                )
                for length in _LENGTHS
            ]
        ]
    )


def _lengths(
    data: Population, game: Game, replicates: Replicates, draws: pd.DataFrame, work: Work
) -> Array:
    """Draws of the length at which new classmates have the links observed in the survey."""
    shares = stream(work.seed, "settling length").random(replicates.count)
    try:
        periods = (
            [] if game.rounds == "stationary" else list(_arrivals(data, game, replicates, draws))
        )
        pairs = sum(int(own.answered.sum()) for own in periods)
        lack = f"the survey has {pairs} answered pairs of new classmates, too few to fit its length"
    except InputError as error:  # such as a covariate that only the newcomers lack
        periods, pairs, lack = [], 0, f"its length could not be fitted ({error})"
    if (
        pairs < _LEAST_PAIRS
        or sum(own.player.data.layout.groups for own in periods) < _LEAST_GROUPS
    ):
        low, high = USUAL_LENGTHS
        notify(
            f"Settling: {lack}. Each replicate draws it between {low} and {high} meetings a pair. "
            "`settle` under [simulate] can set it."
        )
        return np.asarray(low + (high - low) * shares)
    simulated = work.gather("Timing the settling", _RUNS, _links_by_length, (periods, work.seed))
    observed = np.concatenate([own.links(own.succession.after.links[0]) for own in periods])
    grid, expected = np.linspace(0, _LENGTHS[-1], 281), simulated.mean(axis=0)
    gaps = np.interp(grid, _LENGTHS, expected.sum(axis=1)) - observed.sum()
    # The error is the model's own, or that of the groups' residuals if they spread more.
    nearest = int(np.abs(expected.sum(axis=1) - observed.sum()).argmin())
    residuals = observed - expected[nearest] * observed.sum() / max(expected[nearest].sum(), 1)
    variance = max(simulated[:, nearest].sum(axis=1).var(ddof=1), residuals @ residuals, 1)
    logs = stats.norm.logpdf(grid, np.mean(USUAL_LENGTHS), 1) - gaps**2 / variance / 2
    if np.abs(gaps).min() > 2 * np.sqrt(variance):
        side = "more" if gaps[0] < 0 else "fewer"
        notify(
            f"Settling: at any length, the survey's new classmates have {side} links than the "
            "model gives them. Doubt its forecasts for such pairs."
        )
    law = integrate.cumulative_trapezoid(np.exp(logs - logs.max()), grid, initial=0)
    return np.interp(shares * law[-1], law, grid)
