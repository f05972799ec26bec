"""Policies that change how agents meet or choose."""

import contextlib
import itertools
from collections.abc import Sequence
from typing import Literal

import pydantic

from abm_network.data.labels import name_key
from abm_network.errors import InputError, notify, suggest
from abm_network.game import Game, require_meeting_game
from abm_network.inference.extension import extended, spelt_as_in
from abm_network.model.any_game import AnyGame
from abm_network.model.features import Feature, factors_in, parameter_key
from abm_network.model.matchers import UniformMatcher
from abm_network.model.parameters import RATE, parameter_named
from abm_network.model.resolved import resolved
from abm_network.model.terms.base import features_of
from abm_network.model.terms.meeting import MEETING_TERMS
from abm_network.model.utility import recipe_of
from abm_network.policies.base import Scenario, TimedPolicy


def meeting_game(scenario: Scenario) -> Game:
    complaint = "Boucher's game has no meetings. Use a regrouping or set-parameters."
    return require_meeting_game(scenario.game, complaint)


def with_larger_game(scenario: Scenario, larger: Game) -> Scenario:
    """For a game with further features. Their parameters start at 0."""
    old, new = resolved(meeting_game(scenario)), resolved(larger)
    if (new.remembers, new.draws_traits) != (old.remembers, old.draws_traits):
        raise InputError(
            "a policy cannot give memory or drawn traits to a model that has none. Add the feature "
            "to the model."
        )
    added = [name for name in new.parameter_names if name not in old.parameter_names]
    for feature in (new.multiplied[name][1] for name in added):
        feature.require_levels(scenario.data)
        if any(factor.less_mean or factor.number for factor in feature.factors):
            raise InputError(
                f"'{feature.text}' is worked out from the whole survey, so a policy cannot bring "
                "it in. Leave out `centred` and `period`, or add it to the model."
            )
    parameters = scenario.parameters.assign(**dict.fromkeys(added, 0.0))
    return scenario.replace(game=larger, parameters=parameters)


class UniformMeetings(TimedPolicy):
    """Every pair is equally likely to meet.

    Parameters
    ----------
    begins, ends
        When it is in force, in periods from the start. By default throughout.
    """

    def _change(self, scenario: Scenario) -> Scenario:
        game = meeting_game(scenario)
        uniform = game.replace(matcher=UniformMatcher(), vary=())
        kept = [name for name in game.varying if name in (*uniform.parameter_names, RATE)]
        return scenario.replace(game=uniform.replace(vary=kept))


class RandomLinks(TimedPolicy):
    """A meeting sets the link with chance 1/2. Welfare is still valued by the model's utility.

    Parameters
    ----------
    begins, ends
        When it is in force, in periods from the start. By default throughout.
    """

    def _change(self, scenario: Scenario) -> Scenario:
        return scenario.replace(game=meeting_game(scenario).replace(random_links=True))


class Blind(TimedPolicy):
    """Agents ignore a covariate. Each feature of it is replaced by its mean in the group.

    Parameters
    ----------
    to
        The covariate.
    part
        What ignores it: ``"preferences"``, ``"meetings"`` or ``"both"``.
    begins, ends
        When it is in force, in periods from the start. By default throughout.
    """

    to: str
    part: Literal["preferences", "meetings", "both"] = "preferences"

    def _change(self, scenario: Scenario) -> Scenario:
        game, wanted = meeting_game(scenario), set(map(name_key, [self.to, f"pair({self.to})"]))
        sides = {"meetings": game.meeting_effects, "preferences": game.utility_effects}
        read: dict[str, list[str]] = {part: [] for part in sides}
        for part in sides if self.part == "both" else [self.part]:
            features = [feature for feature in features_of(sides[part]) if not feature.is_imposed]
            read[part] = [factor.reads for factor in factors_in(features) if factor.reads]
        meetings, preferences = (
            tuple(name for name in names if name_key(name) in wanted) for names in read.values()
        )
        if not (meetings or preferences):
            raise InputError(
                f"no feature of {self.part.replace('both', 'the model')} reads '{self.to}', so "
                f"there is nothing to ignore. {suggest(self.to, itertools.chain(*read.values()))}"
            )
        if name_key(self.to) in map(name_key, resolved(game).words):
            notify(
                f"`blind` acts on features only. Your own classes mention {self.to} too, and "
                "still see it."
            )
        blind = game.replace(
            blind_meetings=game.blind_meetings + meetings,
            blind_utility=game.blind_utility + preferences,
        )
        return scenario.replace(game=blind)


class SetParameters(TimedPolicy):
    """Change some parameters. A feature that the model lacks is brought in, starting from 0.

    Parameters
    ----------
    values
        New values, by name.
    scale
        Factors to multiply by, by name.
    add
        Amounts to add, by name, after any scaling. An estimate keeps its uncertainty.
    begins, ends
        When it is in force, in periods from the start. By default throughout.
    """

    values: dict[str, float] = {}
    scale: dict[str, float] = {}
    add: dict[str, float] = {}

    @pydantic.model_validator(mode="after")
    def _changes_something(self) -> "SetParameters":
        if not (self.values or self.scale or self.add):
            raise ValueError('give `values`, `scale` or `add`, as in add = { "direct.const" = 1 }.')
        return self

    def covariates(self) -> Sequence[str]:
        names = []
        for name in (*self.values, *self.add):
            with contextlib.suppress(InputError):  # it need not be a feature's
                text = name.partition(".")[2]
                names += Feature.parse(text, set(itertools.chain(*MEETING_TERMS))).covariates
        return names

    def _change(self, scenario: Scenario) -> Scenario:
        for name in (*self.values, *self.add):
            if _is_new_feature(name, scenario):
                scenario = with_larger_game(scenario, extended(meeting_game(scenario), name))
        parameters, game = scenario.parameters.copy(), scenario.game
        columns = {
            name: parameter_named(spelt_as_in(game, name), list(parameters.columns))
            for name in (*self.values, *self.scale, *self.add)
        }
        for name, value in self.values.items():
            parameters[columns[name]] = value
        for name, factor in self.scale.items():
            parameters[columns[name]] *= factor
        for name, amount in self.add.items():
            parameters[columns[name]] += amount
        _doubt_coding(game, list(columns.values()))
        return scenario.replace(parameters=parameters)


def _is_new_feature(name: str, scenario: Scenario) -> bool:
    game = scenario.game
    if not isinstance(game, Game):
        return False
    is_known = parameter_key(spelt_as_in(game, name)) in map(parameter_key, game.parameter_names)
    return not is_known and name.partition(".")[0] in ("meeting", *recipe_of(game.utility).terms)


def _doubt_coding(game: AnyGame, changed: list[str]) -> None:
    for name, (effect, feature) in (
        resolved(game).multiplied.items() if game.rounds is not None else ()
    ):
        read = [factor.arguments[0] for factor in feature.factors if factor.arguments]
        has_constant = f"{effect.name}.const" in changed
        if name in changed and read and effect.name != "meeting" and not has_constant:
            notify(
                f"Changing {name} alone also changes how much agents want links at all, by an "
                f"amount that depends on how {read[0]} is coded. To have them ignore it, use "
                f'kind = "blind" with to = "{read[0]}".'
            )
