"""Goodness of fit: the observed waves against those that the posterior predicts."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pydantic

from abm_network.data.missing import draw_start, start_chances
from abm_network.data.population import Population
from abm_network.engines.base import Engine
from abm_network.engines.choice import EngineName, make_engine, resolve_engine
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import InputError, listing, notify
from abm_network.inference.posterior import Parameters, Posterior, as_draws
from abm_network.measures.base import BoundMeasures, Measure
from abm_network.measures.catalogue import Catalogue, Measures
from abm_network.model.features import LIKENESS
from abm_network.model.game import Game
from abm_network.model.horizon import Horizon
from abm_network.model.parameters import RATE, ROUNDS, is_rate, match_parameters, rate_names
from abm_network.runtime.arrays import Array
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.execution import working
from abm_network.runtime.settings import Settings
from abm_network.runtime.work import StreamKey, Work, stream

_SHAPE = ["reciprocity", "outdegree_sd", "indegree_sd", "isolates", "transitivity", "cycles"]
_PIECE = 10
_POOR_FIT, _FAR_OFF = 0.01, 4.0


class FitKeys(Settings):
    replicates: pydantic.NonNegativeInt = 200
    statistics: list[str] = []


def fit_statistics(game: Game, *, panel: bool) -> list[str]:
    likeness: dict[str | None, str] = {}
    for factor in (
        f for feature in game.features for f in feature.factors if f.function in LIKENESS
    ):
        function = factor.function if factor.function in ("absdiff", "pair") else "same"
        likeness.setdefault(
            factor.subject, f"homophily({function}({_quoted(factor.arguments[0])}))"
        )
    return [
        "density",
        *(["links_made", "links_lost"] if panel else []),
        *_SHAPE,
        *likeness.values(),
    ]


def _quoted(name: str) -> str:
    return f'"{name}"' if set(name) & set(",*()") else name


@dataclasses.dataclass
class _Prediction:
    """One observed wave, and how to simulate it."""

    engine: Engine
    chances: Array
    horizon: Horizon
    measures: Sequence[Measure]
    draws: pd.DataFrame
    key: StreamKey

    @property
    def gauge(self) -> BoundMeasures:
        return BoundMeasures(self.measures, self.engine.data, self.engine.data.links[-1])

    def run_piece(self, piece: int) -> Array:
        data, gauge, rows = self.engine.data, self.gauge, []
        for replicate in range(piece * _PIECE, min((piece + 1) * _PIECE, len(self.draws))):
            rng, values = stream(*self.key, replicate), dict(self.draws.iloc[replicate])
            start = draw_start(self.chances, data.layout, rng, bool(self.engine.game.undirected))
            stops = self.horizon.draw_rounds(values, data, rng)[:, None]
            rows.append(
                gauge(
                    Trajectory(
                        self.engine.run(values, start, stops, rng, self.horizon.goal).networks
                    )
                )[0]
            )
        return np.array(rows)


def predictive_check(
    data: Population,
    game: Game,
    draws: pd.DataFrame,
    statistics: Measures,
    replicates: int,
    engine: EngineName,
    work: Work,
) -> pd.DataFrame:
    """A row for each wave and statistic. A single wave is compared with the stationary law."""
    periods = len(data.waves) - 1
    horizon = (
        Horizon("drawn")
        if ROUNDS in draws
        else Horizon.of(game, data, None if periods else "stationary")
    )
    chosen = draws.iloc[
        np.resize(stream(work.seed, "fit draws").permutation(len(draws)), replicates)
    ]
    tables = []
    for wave in range(max(periods, 1)):
        waves = range(wave, wave + 2) if periods else [0]
        own = data.at_waves(*waves)
        given = {
            str(name): values.to_numpy()
            for name, values in chosen.items()
            if not is_rate(str(name))
        }
        if periods and (rate := rate_names(periods)[wave]) in chosen:
            given[RATE] = chosen[rate].to_numpy()
        values = pd.DataFrame(match_parameters(given, horizon.parameter_names(game)))
        measures = Catalogue(own).resolve([*fit_statistics(game, panel=bool(periods)), *statistics])
        key = (work.seed, "fit", wave)
        job = _Prediction(
            make_engine(own, game, engine),
            start_chances(data, wave, *waves),
            horizon,
            measures,
            values,
            key,
        )
        stage = f"Checking the fit to wave {own.waves[-1]}"
        simulated = pd.DataFrame(
            work.gather(stage, -(-replicates // _PIECE), _Prediction.run_piece, job)
        )
        observed = job.gauge(Trajectory(own.links[-1:].copy()))[0]
        tables.append(
            _compare(own.waves[-1], [item.name for item in measures], observed, simulated)
        )
        if not periods:
            _warn_if_degenerate(observed[0], simulated[0])
    table = pd.concat(tables, ignore_index=True)
    # Few replicates cannot give a small p, however far off the statistic is.
    far = (table["observed"] - table["mean"]).abs() > _FAR_OFF * table["sd"] + 1e-9
    if len(poor := table["statistic"][(table["p"] < _POOR_FIT) | far].unique()):
        notify(
            f"The model does not reproduce the observed {listing(poor)}. A term may be missing, "
            "so read the estimates with care."
        )
    return table


def _compare(wave: str, names: list[str], observed: Array, simulated: pd.DataFrame) -> pd.DataFrame:
    tolerance = 1e-9 * np.abs(observed)
    tails = [(simulated <= observed + tolerance).sum(), (simulated >= observed - tolerance).sum()]
    p = (2 * (np.minimum(*tails) + 1) / (simulated.count() + 1)).clip(0, 1)
    return pd.DataFrame(
        {
            "wave": wave,
            "statistic": names,
            "observed": observed,
            "mean": simulated.mean(),
            "sd": simulated.std(),
            "q2.5": simulated.quantile(0.025),
            "q97.5": simulated.quantile(0.975),
            "p": np.where(np.isnan(observed), np.nan, p),
        }
    )


def _warn_if_degenerate(observed: float, densities: "pd.Series[float]") -> None:
    extreme = ((densities < observed / 10) | (1 - densities < (1 - observed) / 5)).mean()
    if extreme > 0.05:
        notify(
            f"{extreme:.0%} of the networks simulated from this fit run to nearly empty or nearly "
            "full, so the model is degenerate and its estimates mean little. Drop `transitive`, "
            "`indegree` or `indirect`, or add a negative `outdegree` term."
        )


def goodness_of_fit(
    data: Population,
    game: Game,
    parameters: Parameters,
    *,
    statistics: Measures = (),
    replicates: int = 200,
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
    seed, jobs, client, progress
        As for `simulate`.

    Returns
    -------
    DataFrame
        A row for each wave and statistic. ``p`` is a two-sided tail chance.
    """
    if isinstance(parameters, Posterior) and "wave" in parameters.attrs:
        data = data.at_waves(data.waves.index(parameters.attrs["wave"]))
    if not (replicates := FitKeys.checked({"replicates": replicates}).replicates):
        raise InputError("replicates: give 1 or more.")
    engine = resolve_engine(game.mesa_reason, "auto")
    with working(seed, jobs, client, progress) as work:
        return predictive_check(
            game.prepare(data), game, as_draws(parameters), statistics, replicates, engine, work
        )
