"""Policies that change how agents meet or choose."""

import itertools
from typing import Literal

import numpy as np
import pydantic

from abm_network.data.labels import name_key
from abm_network.errors import InputError, notify, suggest
from abm_network.game import Game, require_meeting_game
from abm_network.model.features import factors_in
from abm_network.model.matchers import UniformMatcher
from abm_network.model.parameters import RATE, parameter_named
from abm_network.model.resolved import resolved
from abm_network.model.terms.base import features_of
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


class Blind(Policy, Options):
    """Agents ignore a covariate. Each feature of it is replaced by its mean in the group.

    Parameters
    ----------
    to
        The covariate.
    part
        What ignores it: ``"preferences"``, ``"meetings"`` or ``"both"``.
    """

    to: str
    part: Literal["preferences", "meetings", "both"] = "preferences"

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        game, wanted = _meeting_game(scenario), set(map(name_key, [self.to, f"pair({self.to})"]))
        sides = {"meetings": game.meeting_effects, "preferences": game.utility_effects}
        read = {
            part: [factor.reads for factor in factors_in(features_of(effects)) if factor.reads]
            if self.part in (part, "both")
            else []
            for part, effects in sides.items()
        }
        meetings, preferences = (
            tuple(name for name in names if name_key(name) in wanted) for names in read.values()
        )
        if not (meetings or preferences):
            raise InputError(
                f"no feature of {self.part.replace('both', 'the model')} reads '{self.to}', so "
                f"there is nothing to ignore. {suggest(self.to, itertools.chain(*read.values()))}"
            )
        blind = game.replace(
            blind_meetings=game.blind_meetings + meetings,
            blind_utility=game.blind_utility + preferences,
        )
        return scenario.replace(game=blind)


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
        if isinstance(scenario.game, Game):
            self._doubt_coding(scenario.game, list(parameters.columns))
        return scenario.replace(parameters=parameters)

    def _doubt_coding(self, game: Game, known: list[str]) -> None:
        changed = [parameter_named(name, known) for name in (*self.values, *self.scale)]
        for name, (effect, feature) in resolved(game).multiplied.items():
            read = [factor.arguments[0] for factor in feature.factors if factor.arguments]
            has_constant = f"{effect.name}.const" in changed
            if name in changed and read and effect.name != "meeting" and not has_constant:
                notify(
                    f"Changing {name} alone also changes how much agents want links at all, by an "
                    f"amount that depends on how {read[0]} is coded. To have them ignore it, use "
                    f'kind = "blind" with to = "{read[0]}".'
                )
