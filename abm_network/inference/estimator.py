"""What estimators share: their settings, the prior, and what they refuse."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pydantic

from abm_network.data.layout import Array
from abm_network.data.population import Population
from abm_network.errors import InputError
from abm_network.inference.posterior import Posterior, summarise_normal
from abm_network.model.game import Game
from abm_network.model.parameters import is_rate, own_name
from abm_network.runtime import limits
from abm_network.runtime.settings import Settings
from abm_network.runtime.work import Work, stream

RATE_PRIOR_SD = 1.5


class Normal(Settings):
    mean: float = 0.0
    sd: pydantic.PositiveFloat | None = None


@dataclasses.dataclass(frozen=True)
class Prior:
    """Independent normals. A parameter held fixed has sd 0, and samplers see only the others."""

    names: tuple[str, ...]
    means: Array
    sds: Array

    @property
    def free(self) -> Array:
        return self.sds > 0

    @property
    def mean(self) -> Array:
        return self.means[self.free]

    @property
    def sd(self) -> Array:
        return self.sds[self.free]

    def complete(self, free: Array) -> Array:
        """Put the fixed parameters back, along the last axis."""
        if self.free.all():
            return free
        values = np.tile(self.means, (*free.shape[:-1], 1))
        values[..., self.free] = free
        return values

    def log_density(self, free: Array) -> Any:
        return -(((free - self.mean) / self.sd) ** 2).sum(axis=-1) / 2

    def posterior(
        self, draws: Array, table: pd.DataFrame, stats: dict[str, Array], **about: Any
    ) -> Posterior:
        return Posterior.build(
            self.names,
            draws,
            table.assign(prior_mean=self.means, prior_sd=self.sds),
            stats,
            **about,
        )

    def normal_posterior(
        self, mean: Array, covariance: Array, count: int, seed: int, *, bayesian: bool, **about: Any
    ) -> Posterior:
        noise = stream(seed, "normal draws").standard_normal((1, count, len(mean)))
        sds = np.zeros(len(self.names))
        sds[self.free] = np.sqrt(np.diag(covariance))
        draws = self.complete(mean + noise @ np.linalg.cholesky(covariance).T)
        table = summarise_normal(self.complete(mean), sds, bayesian=bayesian)
        stats = {"lp": -(noise**2).sum(axis=2) / 2}
        if bayesian:
            return self.posterior(draws, table, stats, **about)
        return Posterior.build(self.names, draws, table, stats, **about)


class Estimator(Settings):
    """The keys of [estimate] that every method takes."""

    method: ClassVar[str]

    prior_sd: pydantic.PositiveFloat = 2.0
    priors: dict[str, Normal] = {}
    fixed: dict[str, float] = {}
    chains: pydantic.PositiveInt = 4
    draws: pydantic.PositiveInt = 1000

    def prepare(self, data: Population, game: Any) -> Any:
        """Refuse what this method cannot do, and lay out the rest. `data` is prepared."""
        raise NotImplementedError

    def fit(self, problem: Any, work: Work) -> Posterior:
        raise NotImplementedError

    def prior(self, names: Sequence[str]) -> Prior:
        means = dict.fromkeys(names, 0.0)
        sds = {name: RATE_PRIOR_SD if is_rate(name) else self.prior_sd for name in names}
        for given, normal in self.priors.items():
            name = own_name(given, names)
            means[name], sds[name] = normal.mean, normal.sd or sds[name]
        for given, value in self.fixed.items():
            means[own_name(given, names)], sds[own_name(given, names)] = value, 0.0
        if not any(sds.values()):
            raise InputError("There is no parameter left to estimate. Add a feature, or fix fewer.")
        limits.require_within(
            self.chains * self.draws * len(names),
            limits.STORED_VALUES,
            "Values to store",
            "Lower `draws`.",
        )
        return Prior(tuple(names), np.array(list(means.values())), np.array(list(sds.values())))

    def require_meeting_game(self, game: Any) -> Game:
        if not isinstance(game, Game):
            raise InputError(
                f"`{self.method}` is for the meeting game. For `distance`, use method = "
                '"structural-homophily".'
            )
        return game

    def require_likelihood(self, game: Game) -> None:
        """Methods that use the game's own probabilities cannot follow an override."""
        problem = game.mesa_reason
        if game.undirected:
            problem = "Links that need consent have another likelihood."
        if game.shocks == "none":
            problem = "Without shocks the likelihood is not smooth."
        if problem:
            raise InputError(
                f'`{self.method}` does not cover this model. {problem} Use method = "abc" or '
                '"ep-abc", which only need to simulate it.'
            )
