"""Goodness of fit: the observed waves against those that the posterior predicts."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pydantic

from abm_network.data.population import Population
from abm_network.data.state import observed_ends
from abm_network.engines.choice import EngineName, make_engine, resolve_engine
from abm_network.engines.trajectory import Trajectory, joined
from abm_network.errors import InputError, notify
from abm_network.game import Game
from abm_network.inference.checks.distributions import (
    binned,
    binned_levels,
    distances_from_the_rest,
    histograms,
)
from abm_network.inference.checks.misfit import misfit_notice, tail_chance
from abm_network.inference.observed import two_waves
from abm_network.inference.posterior import (
    Parameters,
    Posterior,
    as_draws,
    as_fitted,
    describe,
    draw_replicates,
)
from abm_network.kernels.distributions import BINS, DISTRIBUTIONS
from abm_network.measures.base import BoundMeasures
from abm_network.measures.catalogue import Catalogue, Measures, homophily_measures
from abm_network.model.features import quoted
from abm_network.model.parameters import ROUNDS
from abm_network.model.resolved import resolved
from abm_network.model.starts import starting_chances
from abm_network.periods.keys import Rounds, SimulateKeys
from abm_network.periods.period import Period
from abm_network.periods.replicates import Replicates
from abm_network.runtime import limits, stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.execution import working
from abm_network.runtime.settings import Settings
from abm_network.runtime.work import StreamKey, Work, stream

_SHAPE = ["reciprocity", "outdegree_sd", "indegree_sd", "isolates", "transitivity", "cycles"]
_PIECE = 10
_VALUES = 400  # of a replicate, generously


class FitKeys(Settings):
    replicates: pydantic.NonNegativeInt = 200
    statistics: list[str | dict[str, Any]] = []
    backtest: bool = False

    @pydantic.field_validator("replicates")
    @classmethod
    def _has_room(cls, count: int) -> int:
        limits.require_room(count, _VALUES, "replicates", "statistics and bins")
        return count


def fit_statistics(game: Game, data: Population, *, panel: bool) -> list[str]:
    turnover = ["links_made", "links_lost"] if panel else []
    return [
        "density",
        *turnover,
        *_SHAPE,
        *resolved(game).setting_measures(),
        *homophily_measures(game, data),
    ]


Gauge = Callable[[Trajectory], Array]


def _described(
    measures: BoundMeasures, answers: Mapping[str, Array], traits: list[str], ends: Trajectory
) -> Array:
    """A row for each network: the measures, the histograms, and the levels of the `traits`.

    `answers` are the observed states.
    """
    data = measures.data
    masked = np.where(data.links[-1] < 0, -1, ends.networks).astype(np.int8)
    counts = [histograms(data.layout, cells).ravel() for cells in masked]
    answered = Trajectory(masked, states=ends.as_answered(answers, data))
    levels = (answered.states[name][:, pd.notna(answers[name])] for name in traits)
    return np.hstack([measures(answered), counts, *levels]).astype(float)


def _distributions(
    counts: Array, answers: Mapping[str, Array], traits: list[str]
) -> dict[str, pd.DataFrame]:
    """By name, a column for each bin. `counts` has what `_described` gives after the measures."""
    widths = [BINS] * len(DISTRIBUTIONS) + [pd.notna(answers[name]).sum() for name in traits]
    parts = np.hsplit(counts, np.cumsum(widths)[:-1])
    tables = {name: binned(name, part) for name, part in zip(DISTRIBUTIONS, parts, strict=False)}
    of_traits = zip(traits, parts[len(DISTRIBUTIONS) :], strict=True)
    return tables | {name: binned_levels(part) for name, part in of_traits}


def _predicted(job: tuple[Replicates, Period, Gauge, StreamKey], piece: int) -> Array:
    replicates, period, gauge, key = job
    rows = range(replicates.count)[piece * _PIECE : (piece + 1) * _PIECE]
    draws = (replicates.draw(period, row, stream(*key, row)) for row in rows)
    return gauge(joined([*map(period.play, draws)], period.data))


def predictive_check(
    data: Population,
    game: Game,
    parameters: Parameters,
    statistics: Measures,
    count: int,
    engine: EngineName,
    work: Work,
    data_in_doubt: bool = False,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each wave and statistic, and one for each bin of the distributions."""
    periods = len(data.waves) - 1
    # From one wave, a period of a model with no long run should keep its shape.
    plays_on = periods or not resolved(game).has_long_run
    rounds: Rounds | None = None if plays_on or ROUNDS in as_draws(parameters) else "stationary"
    keys = SimulateKeys(replicates=count, rounds=rounds, engine=engine)
    replicates = draw_replicates(data, game, parameters, keys, work.seed, "fit draws")
    rows, bins = [], []
    work.expect_python(engine == "mesa")
    for wave in range(max(periods, 1)):
        survey, chances = (
            two_waves(data, game, wave)
            if periods
            else (data.at_waves(0), starting_chances(data, game, 0, 0))
        )
        answers = observed_ends(data, game.state(data) * bool(periods), wave, survey)
        means = [
            f'mean("{name}")' if not name.isidentifier() else f"mean({name})"
            for name, values in answers.items()
            if values.dtype.kind in "fi"
        ]
        traits = [k for k in resolved(game).traits if pd.notna(answers.get(k, np.empty(0))).any()]
        usual = fit_statistics(game, survey, panel=bool(periods))
        morans = [f"moran({quoted(name)})" for name in traits]
        measures = Catalogue(survey).resolve([*usual, *means, *morans, *statistics])
        seen = Trajectory(
            survey.links[-1:], states={name: answered[None] for name, answered in answers.items()}
        )
        period = Period(
            make_engine(survey, game, engine), replicates.horizon, chances, wave, censored=True
        )
        gauge = functools.partial(
            _described, BoundMeasures(measures, survey, survey.links[-1]), answers, traits
        )
        job = replicates, period, gauge, (work.seed, "fit", wave)
        stage, label = stages.FIT_CHECK.of(survey.waves[-1]), {"wave": survey.waves[-1]}
        stage = stages.WITH_BEHAVIOUR.of(stage) if traits else stage
        simulated = work.gather(stage, -(-count // _PIECE), _predicted, job)
        values, counts = np.hsplit(np.vstack([gauge(seen), simulated]), [len(measures)])
        for item, column in zip(measures, values.T, strict=True):
            rows.append(label | _compare(item.name, column, *tail_chance(column[0], column[1:], 2)))
        for name, table in _distributions(counts, answers, traits).items():
            bins += [
                label | {"distribution": name, "bin": k} | _beside(table[k].to_numpy())
                for k in table
            ]
            apart = distances_from_the_rest(
                (table if name == "triads" else table.cumsum(axis=1)).to_numpy()
            )
            logs = np.log(apart + 1e-9)  # nearer to normal
            title = "triad census" if name == "triads" else f"{name} distribution"
            rows.append(label | _compare(title, apart, *tail_chance(logs[0], logs[1:], 1)))
        if not plays_on:
            _warn_if_degenerate(values[0, 0], values[1:, 0])
    table = pd.DataFrame(rows)
    if notice := misfit_notice(table, game, bool(periods), data_in_doubt, len(data.groups) > 1):
        notify(notice)
    if count < 2:
        notify("One replicate cannot show a misfit. Raise `replicates` under [fit].")
    return table, pd.DataFrame(bins)


def _beside(values: Array) -> dict[str, Any]:
    """The first is observed, and the rest simulated."""
    return {"observed": values[0], **describe(values[1:])}


def _compare(name: str, values: Array, p: float, misfit: bool) -> dict[str, Any]:
    return {"statistic": name, **_beside(values), "p": p, "misfit": bool(misfit)}


def _warn_if_degenerate(observed: float, densities: Array) -> None:
    extreme = ((densities < observed / 10) | (1 - densities < (1 - observed) / 5)).mean()
    if extreme > 0.05:
        notify(
            f"{extreme:.0%} of the networks simulated from this fit run to nearly empty or nearly "
            "full, so the model is degenerate and its estimates mean little. Drop `transitive`, "
            '`indegree` and `indirect`, and set structure = "standard".'
        )


def goodness_of_fit(
    data: Population,
    game: Game,
    parameters: Parameters,
    *,
    statistics: Measures = (),
    replicates: int = 200,
    distributions: bool = False,
    seed: int = 0,
    jobs: int | None = None,
    client: "Cluster | None" = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Compare each observed wave with waves simulated from the one before.

    One wave is compared with the stationary law. Links that are missing in the data are masked in
    the simulations.

    Parameters
    ----------
    data, game, parameters
        As for `simulate`.
    statistics
        Measures to compare, beside the usual ones.
    replicates
        Simulations of each wave.
    distributions
        Whether to return the bins of the distributions instead, for `plot_distributions`.
    seed, jobs, client, progress
        As for `simulate`.

    Returns
    -------
    DataFrame
        A row for each wave and statistic. ``p`` is a two-sided tail chance, and ``misfit`` the
        verdict. For a distribution, the values are Mahalanobis distances and ``p`` is joint.
    """
    if isinstance(parameters, Posterior) and "wave" in parameters.attrs:
        data = data.at_waves(data.waves.index(parameters.attrs["wave"]))
    if not (replicates := FitKeys.checked({"replicates": replicates}).replicates):
        raise InputError("replicates: give 1 or more.")
    engine = resolve_engine(game)
    with working(seed, jobs, client, progress) as work:
        return predictive_check(
            game.prepare(as_fitted(data, parameters)),
            game,
            parameters,
            statistics,
            replicates,
            engine,
            work,
        )[distributions]
