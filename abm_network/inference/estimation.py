"""The estimators by name, and the steps that surround each of them."""

import json
from collections.abc import Mapping
from typing import Any

from abm_network.boucher.game import AnyGame
from abm_network.data.population import Population
from abm_network.errors import InputError, collecting_notices, notify, suggest
from abm_network.inference.diagnostics import doubts_after, doubts_before
from abm_network.inference.estimator import Estimator
from abm_network.inference.methods.abc.expectation_propagation import EpAbcEstimator
from abm_network.inference.methods.abc.rejection import AbcEstimator
from abm_network.inference.methods.exchange import ExchangeEstimator
from abm_network.inference.methods.mle import MleEstimator
from abm_network.inference.methods.path.estimator import PathEstimator
from abm_network.inference.methods.structural_homophily import StructuralHomophilyEstimator
from abm_network.inference.posterior import Posterior
from abm_network.model.game import Game
from abm_network.model.parameters import own_name
from abm_network.runtime.execution import working
from abm_network.runtime.work import Work

_KINDS: list[type[Estimator]] = [
    PathEstimator,
    AbcEstimator,
    EpAbcEstimator,
    MleEstimator,
    ExchangeEstimator,
    StructuralHomophilyEstimator,
]
METHODS = {kind.method: kind for kind in _KINDS}


def make_estimator(method: str, options: Mapping[str, Any], where: str = "") -> Estimator:
    if method not in METHODS:
        raise InputError(f"Unknown method '{method}'. {suggest(method, METHODS)}")
    return METHODS[method].checked(dict(options), where)


class Estimation:
    """A checked plan. Building one refuses an impossible request before any sampling."""

    def __init__(self, data: Population, game: AnyGame, estimator: Estimator) -> None:
        self.data, self.game, self.estimator = data, game, estimator
        self.problem = estimator.prepare(data, game)
        self.names: tuple[str, ...] = getattr(self.problem, "prior", self.problem).names
        if isinstance(estimator, ExchangeEstimator):
            self.data = estimator.chosen_wave(data)
        elif isinstance(game, Game) and game.rounds == "stationary":
            self.data = data.at_waves(0)
        self.doubts = []
        if isinstance(game, Game):
            fixed = [own_name(name, self.names) for name in estimator.fixed]
            self.doubts = list(doubts_before(self.data, game, fixed))
        for doubt in self.doubts:
            notify(doubt)

    def run(self, work: Work) -> Posterior:
        with collecting_notices() as doubts:
            posterior = self.estimator.fit(self.problem, work)
            posterior.attrs.update(
                method=self.estimator.method, seed=work.seed, synthetic=int(self.data.synthetic)
            )
            if len(self.data.waves) == 1:
                posterior.attrs["wave"] = self.data.waves[0]
            for doubt in doubts_after(posterior):
                notify(doubt)
        posterior.attrs["notices"] = json.dumps(self.doubts + doubts)
        return posterior


def estimate(
    data: Population,
    game: AnyGame,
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
