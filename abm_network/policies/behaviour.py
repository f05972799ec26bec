"""Policies that change how agents meet or choose."""

import numpy as np
import pydantic

from abm_network.model.game import Game, require_meeting_game
from abm_network.model.matchers import UniformMatcher
from abm_network.model.parameters import RATE, parameter_named
from abm_network.policies.base import Policy, Scenario
from abm_network.runtime.settings import Options


def _meeting_game(scenario: Scenario) -> Game:
    complaint = "Boucher's game has no meetings. Use a regrouping or set-parameters."
    return require_meeting_game(scenario.game, complaint)


class UniformMeetings(Policy, Options):
    """Every pair is equally likely to meet."""

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        game = _meeting_game(scenario)
        uniform = game.replace(matcher=UniformMatcher(), vary=())
        kept = [name for name in game.varying if name in (*uniform.parameter_names, RATE)]
        return scenario.replace(game=uniform.replace(vary=kept))


class RandomLinks(Policy, Options):
    """A meeting sets the link with chance 1/2. Welfare is still valued by the model's utility."""

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        return scenario.replace(game=_meeting_game(scenario).replace(random_links=True))


class SetParameters(Policy, Options):
    """Change some parameters.

    Parameters
    ----------
    values
        New values, by name.
    scale
        Factors to multiply by, by name.
    """

    values: dict[str, float] = {}
    scale: dict[str, float] = {}

    @pydantic.model_validator(mode="after")
    def _changes_something(self) -> "SetParameters":
        if not self.values and not self.scale:
            raise ValueError('give `values` or `scale`, as in values = { "direct.const" = 0 }.')
        return self

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        parameters = scenario.parameters.copy()
        for name, value in self.values.items():
            parameters[parameter_named(name, list(parameters.columns))] = value
        for name, factor in self.scale.items():
            parameters[parameter_named(name, list(parameters.columns))] *= factor
        return scenario.replace(parameters=parameters)
