"""Estimating and simulating from Python."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from abm_network.boucher.game import BoucherGame
from abm_network.data.population import Population
from abm_network.engines.base import resolve_engine
from abm_network.errors import InputError
from abm_network.inference.estimation import Estimation, make_estimator
from abm_network.inference.fit import predictive_check
from abm_network.inference.posterior import Posterior
from abm_network.measures.catalogue import Measures
from abm_network.measures.peers import PeerEffects
from abm_network.model.game import Game
from abm_network.policies.base import Policy
from abm_network.policies.results import Results
from abm_network.policies.simulation import SimulateKeys, Simulation, default_measures
from abm_network.policies.split import HomophilySplit, chosen_likenesses, run_split
from abm_network.runtime.execution import working

Parameters: TypeAlias = Posterior | pd.DataFrame | Mapping[str, float]


def as_draws(parameters: Parameters) -> pd.DataFrame:
    if isinstance(parameters, Posterior):
        if parameters.method == "structural-homophily":
            raise InputError(
                "`structural-homophily` gives ratios of weights, and simulation needs their scale. "
                "Multiply `posterior.draws` by the weight of the first feature."
            )
        return parameters.draws
    return (
        parameters
        if isinstance(parameters, pd.DataFrame)
        else pd.DataFrame([dict(parameters)], index=[0])
    )


def estimate(
    data: Population,
    game: Game | BoucherGame,
    *,
    method: str = "path",
    seed: int = 0,
    jobs: int | None = None,
    client: Any = None,
    progress: bool = False,
    **options: Any,
) -> Posterior:
    """Estimate the game's parameters. Any reason to doubt the result raises a `Notice`.

    Parameters
    ----------
    method : "path", "abc", "ep-abc", "mle", "exchange" or "structural-homophily"
    jobs, client
        Threads to use, by default one for each core; or a Dask client. Neither changes a number.
    **options
        The keys of ``[estimate]``, such as ``draws``, ``prior_sd``, ``priors`` and ``fixed``.
    """
    estimator = make_estimator(method, options)
    with working(seed, jobs, client, progress) as work:
        return Estimation(game.prepare(data), game, estimator).run(work)


def simulate(
    data: Population,
    game: Game | BoucherGame,
    parameters: Parameters,
    *,
    policies: Mapping[str, Policy] | None = None,
    measures: Measures | None = None,
    peers: PeerEffects | None = None,
    seed: int = 0,
    jobs: int | None = None,
    client: Any = None,
    progress: bool = False,
    **options: Any,
) -> Results:
    """Play the game from the first wave, under ``base`` and each policy.

    Each replicate takes one draw of the parameters. All policies share that draw and its random
    stream, so their differences from ``base`` are paired.

    Parameters
    ----------
    parameters
        A `Posterior`, a data frame of draws, or one value for each name.
    **options
        The keys of ``[simulate]``, such as ``replicates``, ``rounds`` and ``periods``.
    """
    keys, wanted = SimulateKeys(**options), default_measures(game) if measures is None else measures
    with working(seed, jobs, client, progress) as work:
        draws = as_draws(parameters)
        return Simulation.plan(
            game.prepare(data), game, draws, policies or {}, wanted, keys, seed, peers
        ).run(work)


def split_homophily(
    data: Population,
    game: Game,
    parameters: Parameters,
    *,
    covariates: Sequence[str] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    client: Any = None,
    progress: bool = False,
    **options: Any,
) -> HomophilySplit:
    """Split the simulated homophily on each covariate into meetings, preferences and the rest.

    The arguments are those of `simulate`. By default it covers every covariate on which a
    feature compares two agents.
    """
    data = game.prepare(data)
    if not (chosen := chosen_likenesses(game, data, covariates)):
        raise InputError("No feature compares two agents, so there is no homophily to split.")
    with working(seed, jobs, client, progress) as work:
        return run_split(data, game, as_draws(parameters), chosen, SimulateKeys(**options), work)


def goodness_of_fit(
    data: Population,
    game: Game,
    parameters: Parameters,
    *,
    statistics: Measures = (),
    replicates: int = 200,
    seed: int = 0,
    jobs: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Compare each observed wave with waves simulated from the one before.

    One wave is compared with the stationary law. `statistics` adds to the usual ones. Links that
    are missing in the data are masked in the simulations. ``p`` is a two-sided tail chance.
    """
    if isinstance(parameters, Posterior) and "wave" in parameters.attrs:
        data = data.at_waves(data.waves.index(parameters.attrs["wave"]))
    replicates, engine = (
        SimulateKeys(replicates=replicates).replicates,
        resolve_engine(game, "auto"),
    )
    with working(seed, jobs, client, progress) as work:
        return predictive_check(
            game.prepare(data), game, as_draws(parameters), statistics, replicates, engine, work
        )


def _apply(function: Callable[[Any], Any], item: Any) -> Any:
    return function(item)


def parallel_map(
    function: Callable[[Any], Any],
    items: Iterable[Any],
    *,
    jobs: int | None = None,
    client: Any = None,
) -> list[Any]:
    """``function(item)`` for each item, in order, on threads or on a cluster.

    For calibration runs and the like. Have `function` pass ``jobs=1``, and seed it from its item.
    """
    with working(0, jobs, client) as work:
        return list(work.workers.map(_apply, function, items))
