"""The tests that `test` asks for: Wald tests of what was estimated, and score tests of the rest."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm_network.data.population import Population
from abm_network.errors import InputError, listing, notify, without_notices
from abm_network.game import Game
from abm_network.inference.checks.identification import require_keeping_identified
from abm_network.inference.estimator import Estimator
from abm_network.inference.extension import extended, spelt_as_in
from abm_network.inference.methods.moments.estimator import require_statistics
from abm_network.inference.methods.moments.scores import Scores
from abm_network.inference.observed import fitted_names, split_periods
from abm_network.inference.posterior import Posterior, chi_square
from abm_network.inference.priors import Prior
from abm_network.inference.standard_units import StandardUnits
from abm_network.model.any_game import AnyGame
from abm_network.model.parameters import ROUNDS, SPREAD, is_rate, parameter_named
from abm_network.model.resolved import resolved
from abm_network.runtime.work import Work

PERIODS = "periods"
_COLUMNS = ["parameter", "statistic", "df", "p"]


def asked_for(estimator: Estimator) -> list[list[str]]:
    """Each entry is one test, of one name or of several together."""
    return [[entry] if isinstance(entry, str) else list(entry) for entry in estimator.test]


def tested_game(game: AnyGame, estimator: Estimator) -> AnyGame:
    """With the terms that are tested, but left out."""
    names = [name for entry in asked_for(estimator) for name in entry if name != PERIODS]
    for name in names:
        is_of_model = not (is_rate(name, resolved(game).rates) or name.startswith(SPREAD))
        if isinstance(game, Game) and is_of_model:
            game = extended(game, name)
    return game


@dataclasses.dataclass
class Hypotheses:
    """Building one refuses a test that cannot be made, before the fit."""

    data: Population
    game: AnyGame
    estimator: Estimator
    names: Sequence[str]  # of the fit's parameters
    held: Sequence[str]  # those of them that are not estimated

    def __post_init__(self) -> None:
        self.whole = tested_game(self.game, self.estimator)
        self.free = [name for name in self.names if name not in self.held]
        self.tests = [self._checked(entry) for entry in asked_for(self.estimator)]
        if any(not set(test) <= set(self.free) for test in self.tests):
            self._prepare_scores()

    def _checked(self, entry: list[str]) -> list[str]:
        if entry == [PERIODS]:
            if len(self.data.waves) < 3:
                raise InputError("to compare periods takes three waves or more.")
            return entry
        known = [*self.names, *self.whole.parameter_names]
        names = [parameter_named(spelt_as_in(self.whole, name), known) for name in entry]
        if not names or len(set(names)) < len(names):
            raise InputError("a joint test needs each of its parameters once.")
        if edge := [name for name in names if self._is_spread(name)]:
            raise InputError(
                f"{edge[0]} cannot be below 0, so these tests do not hold for it. Read its "
                f"interval."
            )
        if len({name in self.free for name in names}) > 1:
            raise InputError(
                f"of {listing(names)}, some are estimated and some are not. Test the two kinds "
                f"apart."
            )
        if isinstance(self.whole, Game) and names[0] not in self.free:
            require_keeping_identified(self.whole, [*self._left_to_the_data(), *names])
        return names

    def _is_spread(self, name: str) -> bool:
        _, feature = resolved(self.whole).multiplied.get(name, (None, None))
        return name.startswith(SPREAD) or bool(feature and feature.trait)

    def _left_to_the_data(self) -> list[str]:
        told = {parameter_named(name, self.names) for name in self.estimator.priors}
        return [name for name in self.free if name not in told]

    def _prepare_scores(self) -> None:
        game, data = self.whole, self.data
        if not isinstance(game, Game) or len(data.waves) < 2 or game.shocks == "none":
            raise InputError(
                "a test of what is not estimated needs the meeting game, with shocks and two "
                "waves. Add the term to the model, and it gets a Wald test."
            )
        if ROUNDS in self.names or getattr(self.estimator, "rounds_prior", None):
            raise InputError('score tests cannot follow `rounds_prior`. Use rounds = "poisson".')
        data = game.prepare(data)
        with without_notices():
            self.periods = split_periods(data, game, "test")
        names = fitted_names(game, self.periods)
        self.units = StandardUnits(game, data, self.held, set(names) - set(self.free))
        self.prior = Prior(names, np.zeros(len(names)), 1.0 * np.isin(names, self.free))
        tested = {name for test in self.tests for name in test}
        require_statistics(game, self.periods[0].data, {*self.free, *tested})

    def run(self, posterior: Posterior, work: Work) -> pd.DataFrame:
        scores = None
        if any(not set(test) <= set(self.free) for test in self.tests):
            means = posterior.summary()["mean"].reindex(self.prior.names, fill_value=0.0)
            standard = self.units.standard_values(dict(means))
            prior = dataclasses.replace(self.prior, means=np.array(list(standard.values())))
            scores = Scores(self.units.game, self.periods, prior, work)
        rows = []
        for test in self.tests:
            if set(test) <= set(self.free):
                rows.append([" & ".join(test), *posterior.test(*test)])
            elif scores and test == [PERIODS]:
                rows.append([PERIODS, *chi_square(*scores.of_periods(scores.lasting))])
                rows += [
                    [f"{PERIODS}: {name}", *chi_square(*scores.of_periods([name]))]
                    for name in scores.lasting
                ]
            elif scores:
                rows.append([" & ".join(test), *chi_square(*scores.of_parameters(test))])
        table = pd.DataFrame(rows, columns=_COLUMNS)
        if empty := [name for name in table["parameter"][table["df"] == 0] if ": " not in name]:
            notify(
                f"{listing(empty)} cannot be tested: in these data it adds nothing that the "
                "model's own terms do not say."
            )
        return table
