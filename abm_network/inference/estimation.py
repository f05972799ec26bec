"""The estimators by name, and the steps that surround each of them."""

import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from abm_network.compiler.games import why_mesa, why_own_rule
from abm_network.data.contents import person_labels
from abm_network.data.derived import means_of
from abm_network.data.population import Population
from abm_network.engines.choice import EngineName
from abm_network.errors import (
    GRAVE,
    USUAL,
    InputError,
    WrongMethod,
    blaming,
    collecting_notices,
    notify,
    suggest,
    weight_of,
    without_notices,
)
from abm_network.game import Game
from abm_network.inference.checks.behaviour import behaviour_doubts
from abm_network.inference.checks.data import data_doubts
from abm_network.inference.checks.estimates import doubts_after, doubts_before, unsettled_chains
from abm_network.inference.checks.groups import group_doubts
from abm_network.inference.checks.identification import unexcluded
from abm_network.inference.checks.one_way import with_one_way_periods
from abm_network.inference.checks.stationarity import stationarity_notice
from abm_network.inference.estimator import Estimator
from abm_network.inference.formation import one_way_rates
from abm_network.inference.hypotheses import Hypotheses
from abm_network.inference.methods.abc.expectation_propagation import EpAbcEstimator
from abm_network.inference.methods.abc.rejection import AbcEstimator
from abm_network.inference.methods.exchange.estimator import ExchangeEstimator
from abm_network.inference.methods.mle import MleEstimator
from abm_network.inference.methods.moments.estimator import MomentsEstimator
from abm_network.inference.methods.path.estimator import PathEstimator
from abm_network.inference.methods.reference.estimator import ReferenceEstimator
from abm_network.inference.methods.structural_homophily import StructuralHomophilyEstimator
from abm_network.inference.posterior import Posterior
from abm_network.inference.provenance import provenance
from abm_network.inference.standard_units import far_zeros
from abm_network.measures.catalogue import Measures
from abm_network.model import needs
from abm_network.model.any_game import AnyGame
from abm_network.model.constraints import require_within_cap
from abm_network.model.parameters import is_rate, parameter_named
from abm_network.model.resolved import follows_rsiena, resolved
from abm_network.model.siena.covariates import tell_of_gaps
from abm_network.periods.horizon import periods_of
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.execution import working
from abm_network.runtime.settings import given_keys, takes_keys
from abm_network.runtime.work import Work

_KINDS: list[type[Estimator]] = [
    PathEstimator,
    MomentsEstimator,
    ReferenceEstimator,
    AbcEstimator,
    EpAbcEstimator,
    MleEstimator,
    ExchangeEstimator,
    StructuralHomophilyEstimator,
]
METHODS = {kind.method: kind for kind in _KINDS}


def make_estimator(method: str, options: Mapping[str, object], where: str = "") -> Estimator:
    if method not in METHODS:
        raise InputError(f"Unknown method '{method}'. {suggest(method, METHODS)}")
    return METHODS[method].checked(dict(options), where)


def _other_methods(data: Population, game: AnyGame, refused: Estimator) -> str:
    """Advice that can be followed, since each method that it names has been asked."""
    willing: list[str] = []
    for name in ("path", "abc", "ep-abc", "moments", "reference", "exchange"):
        with contextlib.suppress(InputError), without_notices():
            if name != refused.method and not (name == "exchange" and willing):
                make_estimator(name, {"fixed": refused.fixed}).prepare(data, game)
                willing.append(f'"{name}"')
    if not willing and game.rounds == "stationary" and len(data.waves) > 1:
        with contextlib.suppress(InputError):  # a study that names `exchange` is made stationary
            advice = _other_methods(data, game.replace(rounds="poisson"), refused)
            return advice + (" Leave `rounds` out." if advice.startswith("Use") else "")
    if not willing:
        remedy = " Bring a second wave, or simplify the model." if len(data.waves) == 1 else ""
        return f"No other method can fit this model to these data.{remedy}"
    quickest = ' Of these, "moments" is the quickest.' if '"moments"' in willing[1:] else ""
    return f"Use method = {' or '.join(willing)}.{quickest}"


class Estimation:
    """A checked plan. Building one refuses an impossible request before any sampling."""

    def __init__(self, data: Population, game: AnyGame, estimator: Estimator) -> None:
        of_one_way: list[str] = []
        if isinstance(game, Game) and follows_rsiena(game):
            data, of_one_way = with_one_way_periods(data, game)
        self.data, self.game, self.estimator, self._survey = data, game, estimator, data
        require_within_cap(game, data)
        self.units = estimator.standard_units(data, game) if isinstance(game, Game) else None
        try:
            if self.units:
                self.problem = estimator.in_units(self.units).prepare(data, self.units.game)
            else:
                self.problem = estimator.prepare(data, game)
        except WrongMethod as error:
            raise InputError(f"{error} {_other_methods(data, game, estimator)}") from None
        self.names: tuple[str, ...] = getattr(self.problem, "prior", self.problem).names
        self.data = estimator.chosen_wave(data)
        if game.rounds == "stationary":
            self.data = self.data.at_waves(0)
        with blaming("test"):
            prior = getattr(self.problem, "prior", self.problem)
            held = [
                name
                for name, free in zip(self.names, getattr(prior, "free", ()), strict=False)
                if not free
            ]
            self.hypotheses = Hypotheses(self.data, game, estimator, self.names, held)
        self.doubts: list[str] = []
        for notice in of_one_way:
            self.doubts.append(notice)
            notify(notice)
        self.data_in_doubt = False
        if isinstance(game, Game):
            self._check(game, [parameter_named(name, self.names) for name in estimator.fixed])
            if len(self.data.waves) < len(data.waves) and not resolved(game).plays_strangers:
                notify(*stationarity_notice(data, game))

    def _check(self, game: Game, fixed: list[str]) -> None:
        rate_is_free = any(is_rate(name) for name in self.names if name not in fixed)
        of_data = data_doubts(self.data, game, rate_is_free)
        if (
            stops := [doubt.message for doubt in of_data if doubt.stops]
        ) and not self.estimator.anyway:
            raise InputError(
                f"{' '.join(stops)} To fit all the same, set anyway = true under [estimate]."
            )
        self.data_in_doubt = bool(of_data)
        tell_of_gaps(self.data, resolved(game).siena_factors, resolved(game).traits)
        weighed = [(doubt.message, GRAVE) for doubt in of_data]
        standard = self.units.game if self.units else game
        free = [name for name in self.names if name not in fixed]
        weighed += [(doubt, USUAL) for doubt in doubts_before(self.data, standard, fixed)]
        weighed += [(doubt, USUAL) for doubt in far_zeros(standard, self.data, free)]
        weighed += [(doubt, GRAVE) for doubt in self._ignored_state(game, fixed)]
        weighed += [(doubt, GRAVE) for doubt in behaviour_doubts(self.data, game, fixed)]
        for doubt, weight in weighed:
            self.doubts.append(doubt)
            notify(doubt, weight)

    def _ignored_state(self, game: Game, fixed: list[str]) -> Iterator[str]:
        method, by_own = self.estimator.method, set(game.own_parameters) - set(fixed)
        compares = needs.OWN_RULE in self.estimator.supports and (method != "moments" or by_own)
        for name in game.state(self.data) if len(self.data.waves) > 1 else ():
            if name in self.data.changing and not compares:
                yield (
                    f"`{method}` ignores how '{name}' changed between waves. `abc` compares it, "
                    "and `moments` does through the `own_statistics` of the agents' parameters."
                )
            elif name not in self.data.changing and compares:
                yield (
                    f"Agents change '{name}', but in the data nobody's value differs between "
                    "waves, so its later values count as unknown. If it has a column for each "
                    "wave, they belong under `changing` in [data]."
                )

    def fit(self, work: Work) -> Posterior:
        """The estimates alone, without the checks that `run` makes of them."""
        estimator, problem, units = self.estimator, self.problem, self.units
        if units and units.game is not self.game and not work.checkpoint.in_standard_units:
            notify(
                "This fit began under an earlier release, so its default priors depend on the "
                "covariates' units. For priors that do not, run again without --resume."
            )
            with without_notices():
                problem, units = estimator.prepare(self._survey, self.game), None
        posterior = (estimator.in_units(units) if units else estimator).fit(problem, work)
        synthetic = int(self.data.synthetic)
        posterior.attrs.update(method=estimator.method, seed=work.seed, synthetic=synthetic)
        for doubt in doubts_after(posterior, self.game):
            notify(doubt)
        return units.as_written(posterior) if units else posterior

    def run(self, work: Work) -> Posterior:
        work.expect_python(why_mesa(self.game) or getattr(self.estimator, "engine", "") == "mesa")
        with collecting_notices() as doubts:
            posterior = self.fit(work)
            posterior.attrs["waves"] = json.dumps(self.data.waves)
            posterior.attrs.update(provenance(self.game, self.data), **_sizes(self.data))
            if means := means_of(self.data):
                posterior.attrs["centres"] = json.dumps(means)
            if (deviations := posterior.groups.get("deviations")) is not None:
                marks = pd.Series(self.data.group_marks(), self.data.groups)
                deviations.coords["mark"] = (
                    "group",
                    marks[deviations["group"].to_numpy()].to_numpy(object),
                )
            if len(self.data.waves) == 1:
                posterior.attrs["wave"] = self.data.waves[0]
            if doubt := unsettled_chains(posterior):
                notify(doubt, GRAVE)
            if isinstance(game := self.game, Game) and game.links_only and not why_own_rule(game):
                notify(one_way_rates(self.data, game, posterior.draws))
            if self.hypotheses.tests:
                tests = self.hypotheses.run(posterior, work).astype({"parameter": object})
                posterior.groups["tests"] = tests.rename_axis("test").to_xarray()
            fixed = [parameter_named(name, self.names) for name in self.estimator.fixed]
            if isinstance(game, Game) and len(self.data.waves) > 1:
                for doubt in unexcluded(game, fixed, posterior.summary()):
                    notify(doubt)
            if isinstance(game, Game) and not self.data_in_doubt:
                free = [name for name in self.names if name not in fixed]
                engine: EngineName = getattr(self.estimator, "engine", "auto")
                for doubt, weight in group_doubts(self.data, game, posterior, free, engine, work):
                    notify(doubt, weight)
        posterior.attrs["notices"] = json.dumps(self.doubts + doubts)
        posterior.attrs["notice_weights"] = json.dumps({k: weight_of(k) for k in doubts})
        return posterior


@takes_keys(*_KINDS)
def estimate(
    data: Population,
    game: AnyGame,
    *,
    method: Literal[
        "path", "moments", "reference", "abc", "ep-abc", "mle", "exchange", "structural-homophily"
    ]
    | None = None,
    prior_sd: float = 2.0,
    priors: Mapping[str, Mapping[str, float]] | None = None,
    fixed: Mapping[str, float] | None = None,
    test: Sequence[str | Sequence[str]] = (),
    anyway: bool = False,
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    ess: int | None = None,
    repeats: int = 3,
    wave: str | int | None = None,
    thin: int = 3,
    steps: int | None = None,
    proposal: Literal["tie-no-tie", "toggle"] = "tie-no-tie",
    invert: bool = True,
    starts: Sequence[Mapping[str, float]] = (),
    simulations: int | None = None,
    reference: str | Path | Posterior | None = None,
    acceptance: float = 0.01,
    engine: EngineName = "auto",
    sampler: Literal["rejection", "importance"] = "rejection",
    stages: int = 4,
    kernel: Literal["sharp", "gaussian"] = "sharp",
    statistics: Measures = (),
    rounds_prior: tuple[int, int] | None = None,
    passes: int = 1,
    damping: float = 1.0,
    summaries: Literal["links", "local"] = "links",
    training: int = 10_000,
    seed: int = 0,
    jobs: int | None = None,
    client: "Cluster | None" = None,
    progress: bool = False,
) -> Posterior:
    """Estimate the game's parameters. Any reason to doubt the result raises a `Notice`.

    The options are the keys of ``[estimate]``. One that the method does not take is refused.

    Parameters
    ----------
    data, game
        The survey, and the model to fit to it.
    method
        ``"path"`` gives the exact posterior from two waves or more, and ``"moments"`` a quick
        answer. ``"exchange"`` gives the posterior of the preferences from one wave. The default
        is ``"path"``, or ``"moments"`` for actors, unless the game's structure names another.
        ``"reference"`` takes one wave, and borrows how friendships change from other schools.
    prior_sd, priors
        Priors are normal around 0. `priors` gives a parameter its own ``mean`` and ``sd``. Both are
        for the features as written. The default is for features in standard units.
    fixed
        Values at which to hold some parameters.
    test
        What to test, for `Posterior.tests`. Each entry is a parameter, a list of several to test
        jointly, or ``"periods"``. One that is left out or fixed gets a score test.
    anyway
        Whether to go on where a check of the data says that the fit would be meaningless.
    chains, draws
        Independent chains, and the draws kept from each.
    warmup
        Iterations to discard: by default 300 for ``path``, and 600 for ``exchange``.
    ess
        For ``path`` and ``exchange``: go on after `draws` until every parameter has this
        effective sample size, both in the bulk and in the tails.
    repeats
        For ``path``: sweeps over the unseen changes for each step on the parameters.
    wave, thin, starts
        For ``exchange``: the wave's name, iterations for each draw, and each chain's first values.
        With those, the group ``warmup_posterior`` keeps the first half of the warm-up.
    steps, proposal, invert
        For ``exchange``: the length of each auxiliary run, by default tuned; its moves; and
        whether it may reverse the whole network.
    simulations
        How many: for ``abc`` and ``ep-abc`` 100,000, and for the last stage of ``moments`` 400 to
        2,000, by the number of groups.
    reference
        For ``reference``: a fit of the same model to schools of your own, or its file. By
        default the one that ships, from the RECENS schools.
    acceptance, engine
        For ``abc`` and ``ep-abc``: the share to keep, and what to simulate on.
    sampler, stages, kernel
        For ``abc``: whether to adapt the proposal, over how many stages, and how to accept.
    statistics, rounds_prior
        For ``abc``: measures to compare, and the least and most rounds if they are unknown.
    passes, damping, summaries, training
        For ``ep-abc``: passes over the groups, the share of each update taken, what is compared,
        and the prior draws from which local summaries are learnt.
    seed
        The same seed gives the same numbers, whatever `jobs` and `client` are.
    jobs, client
        Threads to use, by default one for each core; or a Dask client, or its address.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    Posterior

    Examples
    --------
    >>> import abm_network as an
    >>> data = an.synthetic_population("recife", groups=10)
    >>> game = an.Game(utility=an.Utility(direct=["const", "same(gender)"]), rounds=76)
    >>> posterior = an.estimate(data, game, chains=2, draws=100, warmup=50)
    >>> bool(posterior.summary()["q2.5"]["direct.same(gender)"] > 0)
    True
    """
    method = method or resolved(game).usual_method(len(data.waves))  # type: ignore[assignment]
    estimator = make_estimator(str(method), given_keys(locals(), *_KINDS))
    with working(seed, jobs, client, progress) as work:
        return Estimation(game.prepare(data), game, estimator).run(work)


def _sizes(data: Population) -> dict[str, int]:
    """The agents who take part in some period of a fit, and the most groups in any one."""
    periods = periods_of(data) or [data.at_waves(0)]
    agents = np.unique(np.concatenate([person_labels(period) for period in periods]))
    return {"agents": len(agents), "groups": max(period.layout.groups for period in periods)}
