"""What estimators share: their settings, and what they refuse."""

import itertools
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pydantic

from abm_network.data.population import Population
from abm_network.engines.potential import why_not_gibbs
from abm_network.errors import InputError, WrongMethod
from abm_network.game import Game
from abm_network.inference.checks.identification import require_keeping_identified
from abm_network.inference.observed import ObservedPeriod, fitted_names, split_periods
from abm_network.inference.posterior import Posterior
from abm_network.inference.priors import (
    RATE_PRIOR_SD,
    SPREAD_PRIOR_SD,
    Normal,
    Prior,
    structures_priors,
)
from abm_network.inference.standard_units import StandardUnits
from abm_network.inference.support import require_supported
from abm_network.model.any_game import AnyGame
from abm_network.model.features import parameter_key
from abm_network.model.parameters import SPREAD, is_rate, parameter_named
from abm_network.model.ranges import require_in_range
from abm_network.model.resolved import resolved
from abm_network.model.structures.base import Vague
from abm_network.runtime import limits
from abm_network.runtime.settings import Settings
from abm_network.runtime.work import Work


class Estimator(Settings):
    """The keys of [estimate] that every method takes."""

    method: ClassVar[str]
    gives_ratios: ClassVar[bool] = False  # of the parameters, and not their size
    supports: ClassVar[frozenset[str]] = frozenset()  # of the names in `model/needs.py`

    prior_sd: pydantic.PositiveFloat = 2.0
    priors: dict[str, Normal] = {}
    fixed: dict[str, float] = {}
    test: list[str | list[str]] = []
    anyway: bool = False
    chains: Annotated[int, pydantic.Field(gt=0, le=10_000)] = 4
    draws: pydantic.PositiveInt = 1000

    def prepare(self, data: Population, game: AnyGame) -> Any:
        """Refuse what this method cannot do, and lay out the rest. `data` is prepared."""
        require_supported(game, self.method, self.supports)
        return self.lay_out(data, game)

    def lay_out(self, data: Population, game: Any) -> Any:
        """The problem that `fit` takes, for a game that needs only what this method `supports`."""
        raise NotImplementedError

    def chosen_wave(self, data: Population) -> Population:
        """The part of the data that is fitted."""
        return data

    def fit(self, problem: Any, work: Work) -> Posterior:
        raise NotImplementedError

    def standard_units(self, data: Population, game: Game) -> StandardUnits:
        """A prior or a value that was given is for the feature as it is written."""
        told = self._told_of(game)
        return StandardUnits(game, self.chosen_wave(data), told, told)

    def _told_of(self, game: Game) -> list[str]:
        given = set(map(parameter_key, (*self.priors, *self.fixed)))
        given |= {key.removeprefix(SPREAD) for key in given}
        has_own_sd = "prior_sd" in self.model_fields_set
        return [name for name in game.term_parameters if has_own_sd or parameter_key(name) in given]

    def in_units(self, units: StandardUnits) -> Self:
        """With any keys that hold coefficients turned into these units."""
        return self

    def usual_laws(
        self, names: Sequence[str], game: Game, data: Population
    ) -> dict[str, tuple[float, float]]:
        """The mean and sd for parameters that have no entry in `priors` or `fixed`, if not 0."""
        laws = structures_priors(game, data)
        if "prior_sd" in self.model_fields_set:
            return {name: law for name, law in laws.items() if not isinstance(law, Vague)}
        return laws

    def prior(self, names: Sequence[str], game: Game, data: Population) -> Prior:
        means = dict.fromkeys(names, 0.0)
        rates = resolved(game).rates
        sds = {name: RATE_PRIOR_SD if is_rate(name, rates) else self.prior_sd for name in names}
        spreads = [name for name in names if name.startswith(SPREAD)]
        sds |= dict.fromkeys(spreads, SPREAD_PRIOR_SD)
        ranges = resolved(game).ranges
        for name, (low, high) in ranges.items():
            if np.isfinite(high - low):  # nearly flat between the ends
                means[name], sds[name] = (low + high) / 2, high - low
            else:
                means[name] = np.clip(0.0, low, high)
        require_in_range(ranges, {parameter_named(k, names): v for k, v in self.fixed.items()})
        asked = {parameter_named(name, names) for name in (*self.priors, *self.fixed)}
        for name, law in self.usual_laws(names, game, data).items():
            if name in names and name not in asked:
                means[name], sds[name] = law
        for given, normal in self.priors.items():
            name = parameter_named(given, names)
            means[name], sds[name] = normal.mean, normal.sd or sds[name]
        for given, value in self.fixed.items():
            means[parameter_named(given, names)], sds[parameter_named(given, names)] = value, 0.0
        for name in spreads:
            if means[name] < 0 or (means[name] and sds[name]):
                raise InputError(
                    f"'{name}' is a standard deviation. Fix it at 0 or more, or give its prior an "
                    "`sd` alone."
                )
        if not any(sds[name] for name in names if name not in spreads):
            raise InputError("There is no parameter left to estimate. Add a feature, or fix fewer.")
        limits.require_room(self.draws, self.chains * len(names), "draws", "chains x parameters")
        return Prior(tuple(names), np.array(list(means.values())), np.array(list(sds.values())))

    def periods_and_prior(self, data: Population, game: Game) -> tuple[list[ObservedPeriod], Prior]:
        periods = split_periods(data, game, self.method)
        prior = self.prior(fitted_names(game, periods), game, data)
        told = {parameter_named(name, prior.names) for name in self.priors}
        free = itertools.compress(prior.names, prior.free)
        require_keeping_identified(game, [name for name in free if name not in told])
        return periods, prior


def require_one_wave_model(method: str, data: Population, game: Game, prior: Prior) -> None:
    if prior.free[: len(game.meeting_parameters)].any():
        raise InputError(
            "One wave cannot identify meetings: in the long run every pair has met many times, so "
            "the network reflects preferences alone. Remove the `meeting` list, or bring a second "
            "wave and leave `method` out."
        )
    if reason := why_not_gibbs(game, data):
        raise WrongMethod(
            f"`{method}` on one wave needs a game whose long-run law follows a potential. {reason} "
            "Methods that follow two waves need no potential."
        )
    if not (data.links[0] >= 0)[data.layout.off_diagonal].any():
        raise InputError(f"No link is known at wave {data.waves[0]}.")
