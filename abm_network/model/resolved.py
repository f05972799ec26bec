"""All that follows from a game's settings, for the package's own use."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, overload

from abm_network.data.held import has_held
from abm_network.data.labels import label_key, name_key
from abm_network.data.population import Population
from abm_network.data.state import marks_answers
from abm_network.errors import InputError, blaming
from abm_network.kernels import numerics
from abm_network.model import needs
from abm_network.model.agent import NetworkAgent
from abm_network.model.any_game import AnyGame, Resolved
from abm_network.model.behaviour import behaviours_of, has_own_behaviour
from abm_network.model.behaviour_keys import Behaviour, Predictor
from abm_network.model.conduct import Conduct
from abm_network.model.features import Factor, Feature, factors_in, parameter_key, quoted
from abm_network.model.game_settings import CHOICES, SHOCKS, GameSettings
from abm_network.model.group_model import GroupModel
from abm_network.model.matchers import LogLinearMatcher
from abm_network.model.overrides import overrides
from abm_network.model.parameters import RATE, is_rate, parameter_named
from abm_network.model.ranges import Range, declared_ranges
from abm_network.model.remembered import MEMORY, PAST, STRANGERS
from abm_network.model.siena.covariates import SienaFactor
from abm_network.model.steps import BuiltInStep, Step
from abm_network.model.structures.base import Structure
from abm_network.model.structures.choosing import structures_of
from abm_network.model.terms.base import Effect, features_of, multiplied_by_name
from abm_network.model.terms.keeping import Kept
from abm_network.model.traits import TRAITS
from abm_network.model.utility import Utility, recipe_of
from abm_network.model.variables import LINKS, Variable

MESAS_NAMES = {"model", "unique_id", "index", "covariates", *dir(NetworkAgent)} - {"pos"}


class ResolvedGame(Resolved):
    """The meeting game with its terms, parameters and classes worked out, once.

    `standardised` has, by parameter, a feature in the standard units in which it is fitted.
    """

    def __init__(self, settings: GameSettings, standardised: Mapping[str, Feature]) -> None:
        self.matcher, self.utility, self.model = settings.matcher, settings.utility, settings.model
        self.agent_kinds, self.setting = settings.agent_kinds, settings.setting
        self.fixed_features, self.standardised = settings.fixed_features, standardised
        self.shock_code = numerics.COIN if settings.random_links else SHOCKS[settings.shocks]
        self.sent_scripts: dict[bool, Any] = {}  # that came with a pickle: for play, for statistics

        self.meeting_effects = self._as_played(self.matcher.effects, settings.blind_meetings)
        self.utility_effects = self._as_played(self.utility.effects, settings.blind_utility)
        self.effects = self.meeting_effects + self.utility_effects
        self.features: list[Feature] = features_of(self.effects)

        self.meeting_parameters: tuple[str, ...] = ()
        if self.matcher.effects and isinstance(self.matcher, LogLinearMatcher):
            self.meeting_parameters = self.matcher.listed
        of_utility = [name for effect in self.utility.effects for name in effect.parameters]
        self.term_parameters = tuple(dict.fromkeys([*self.meeting_parameters, *of_utility]))
        owners: list[Any] = [self.matcher, self.utility, *self.agent_kinds]
        self.choice, self.variables = CHOICES[settings.choice], self._variables()
        self.agent_effects = [effect for variable in self.variables for effect in variable.effects]
        self.is_timed = any(variable.rate_effects for variable in self.variables)
        if self.choice.shares_clock:
            self.rates = tuple(variable.rate for variable in self.variables)
            self.clock_rates = self.rates if self.is_timed or len(self.rates) > 1 else ()
        declared = [effect.parameter for effect in self.variables[0].effects]
        declared += [name for owner in owners for name in owner.parameters]
        declared = [name for name in declared if not is_rate(name, self.clock_rates)]
        self.parameter_names = tuple(dict.fromkeys([*self.term_parameters, *declared]))
        self.played = (*self.parameter_names, *self.clock_rates)  # an engine's theta
        self.ranges = declared_ranges(owners)
        if of_terms := [name for name in self.ranges if name in self.term_parameters]:
            raise InputError(f"{of_terms[0]} is a term's coefficient, and cannot have a range.")
        self.own_parameters = self.parameter_names[len(self.term_parameters) :]

        self.remembers, self.draws_traits = self.uses(*PAST), self.uses(*TRAITS)
        self.knows_individuals = self.remembers or self.draws_traits
        self.plays_strangers, self.remembers_links = self.uses(STRANGERS), self.uses(MEMORY)
        self.named_structure = recipe_of(self.utility).structure or Structure()
        self.structures = structures_of(self.named_structure, self.features)
        self.has_long_run = all(structure.has_long_run for structure in self.structures)
        self.steps = [step for structure in self.structures for step in _steps_of(structure)]
        self.own_steps = [step for step in self.steps if not isinstance(step, BuiltInStep)]
        self.built_in_steps = [step for step in self.steps if isinstance(step, BuiltInStep)]
        self.looks_ahead = any(step.looks_ahead for step in self.built_in_steps)
        # Whether a step of the user's own acts on periods that start from a survey too.
        self.has_own_start = any(overrides(step, Step, "before") for step in self.own_steps)

        self._vary = *settings.vary, *self.named_structure.vary
        self._has_rate = settings.rounds == "poisson"
        self._agent_by, self._rounds_by = settings.agent_by, settings.rounds_by
        self._classes = {label_key(str(k)): kind for k, kind in settings.agent_classes.items()}

        self._changed_settings = _changed(settings)

    def _variables(self) -> list[Variable]:
        """The network, and then each behaviour of the usual class of agents."""
        network = Variable(LINKS, RATE, recipe_of(self.utility).rate_effects())
        behaviours = behaviours_of(self.agent_kinds[0])
        return [network, *(Variable(each.trait, each.rate, each.effects) for each in behaviours)]

    @property
    def traits(self) -> list[str]:
        return [variable.name for variable in self.variables[1:]]

    @property
    def declared_parameters(self) -> list[str]:
        """Those of `own_parameters` that belong to no variable."""
        known = [effect.parameter for effect in self.agent_effects]
        known += [name for behaviour in self.behaviours for name in behaviour.rates]
        return [name for name in self.own_parameters if name not in known]

    @property
    def siena_factors(self) -> list[Factor]:
        """All that reads a covariate as RSiena does."""
        factors = [*factors_in(self.features), *(effect.weight for effect in self.agent_effects)]
        factors += [behaviour.factor for behaviour in self.behaviours if behaviour.siena]
        return [factor for factor in factors if isinstance(factor, SienaFactor)]

    @cached_property
    def has_plain_behaviours(self) -> bool:
        """Whether it has some, and their terms alone move them, the same for all agents."""
        first, *others = kinds = self.agent_kinds
        if not behaviours_of(first) or any(
            behaviours_of(k) != behaviours_of(first) for k in others
        ):
            return False
        fixed = [name for feature in self.fixed_features for name in feature.covariates]
        is_barred = set(map(name_key, fixed)) & set(map(name_key, self.traits))
        return not (is_barred or any(map(has_own_behaviour, kinds)))

    @cached_property
    def needs(self) -> frozenset[str]:  # type: ignore[override]
        holds = {
            needs.MEETINGS: True,
            needs.NORMAL_SHOCKS: self.shock_code == numerics.NORMAL,
            needs.NO_SHOCKS: self.shock_code == numerics.NO_SHOCKS,
            needs.MEMORY: self.remembers,
            needs.STRANGERS: self.plays_strangers,
            needs.TRAITS: self.draws_traits,
            needs.OWN_START: self.has_own_start,
            needs.RANGES: bool(self.ranges),
            "vary": bool(self.varying),
        }
        return frozenset(self._changed_settings.union(filter(holds.__getitem__, holds)))

    def _as_played(self, effects: Sequence[Effect], blind: Sequence[str]) -> tuple[Effect, ...]:
        if not (blind or self.standardised):
            return tuple(effects)
        played = []
        for effect in effects:
            features = map(self.standardised.get, effect.parameters, effect.features)
            blinded = tuple(feature.blind_to(blind) for feature in features)
            played.append(dataclasses.replace(effect, features=blinded))
        return tuple(played)

    @cached_property
    def multiplied(self) -> dict[str, tuple[Effect, Feature]]:  # type: ignore[override]
        return multiplied_by_name(self.effects)

    @cached_property
    def kept(self) -> dict[str, Feature]:
        """By parameter, the features of the list `kept`."""
        named = self.multiplied.items()
        return {name: feature for name, (effect, feature) in named if effect.term is Kept}

    @property
    def covariates(self) -> list[str]:
        features = *self.features, *self.fixed_features
        names = [name for feature in features for name in feature.covariates]
        names += [predictor.name for predictor in self.predictors]
        names += [effect.covariate for effect in self.agent_effects if effect.covariate]
        return names + [name for name in (self._agent_by, self._rounds_by, self.setting) if name]

    @cached_property
    def varying(self) -> tuple[str, ...]:
        with blaming("vary"):
            if RATE in self._vary and not self._has_rate:
                raise InputError(f'{RATE} goes with rounds = "poisson".')
            known = [*self.parameter_names, RATE]
            varying = tuple(dict.fromkeys(parameter_named(name, known) for name in self._vary))
            if ranged := [name for name in varying if name in self.ranges]:
                raise InputError(
                    f"a group's value of {ranged[0]} is normal, and could leave its range. Let its "
                    "log or logit be the parameter."
                )
            return varying

    def typical(self, usual: float) -> dict[str, float]:
        """This value for each parameter, or another where its range leaves that out."""
        return {name: self.ranges.get(name, Range()).typical(usual) for name in self.played}

    @cached_property
    def opportunity(self) -> str | None:  # type: ignore[override]
        """The parameter by which a setting adds meetings, where others only share them out."""
        named = self.multiplied.items()
        return next((name for name, (_, feature) in named if feature.is_centred), None)

    def structures_method(self, waves: int) -> str | None:
        methods = (structure.method(waves) for structure in reversed(self.structures))
        return next(filter(None, methods), None)

    def usual_method(self, waves: int) -> str:
        return self.structures_method(waves) or (
            "path" if self.choice.weighs_one_link else "moments"
        )

    def usual_measures(self) -> list[str]:
        welfare = ["welfare", "welfare_with_shocks"] if self.choice.weighs_one_link else ["welfare"]
        return [*super().usual_measures(), *self.setting_measures(), *welfare]

    def setting_measures(self, *inside: str) -> list[str]:
        """The share of links across the setting, and the density and other measures `inside` it."""
        if not self.setting:
            return []
        name = quoted(self.setting)
        return [f"across({name})", *(f"within({name}, {inner})" for inner in ("density", *inside))]

    def welfare_parts(self, with_shocks: bool) -> list[str]:
        if with_shocks and not self.choice.weighs_one_link:
            raise InputError(
                "an actor's shocks belong to a choice, and not to a link. Use `welfare` in its "
                "place."
            )
        return [effect.name for effect in self.utility_effects]

    def class_of(self, covariates: Mapping[str, object]) -> type[NetworkAgent]:
        usual = self.agent_kinds[0]
        if self._agent_by is None:
            return usual
        value = next(v for k, v in covariates.items() if label_key(k) == label_key(self._agent_by))
        return self._classes.get(label_key(str(value)), usual)

    @cached_property
    def own_rate(self) -> str | None:
        stepping = [kind for kind in self.agent_kinds if overrides(kind, NetworkAgent, "own_step")]
        if self.choice.shares_clock:
            stepping = [kind for kind in stepping if not behaviours_of(kind)]
        rates = {kind.own_rate for kind in stepping}
        if len(rates) > 1 or not rates <= set(self.parameter_names):
            raise InputError(
                f"{stepping[-1].__name__} has `own_step`, so `own_rate` must name one of its "
                "`parameters`, the same for all agents."
            )
        return next(iter(rates), None)

    @property
    def behaviours(self) -> list[Behaviour]:
        return [behaviour for kind in self.agent_kinds for behaviour in behaviours_of(kind)]

    @property
    def predictors(self) -> list[Predictor]:
        return [predictor for behaviour in self.behaviours for predictor in behaviour.predictors]

    @cached_property
    def summed_behaviours(self) -> tuple[Behaviour, ...]:
        """Those whose rates add up to that of agents' own steps, if no one parameter gives it."""
        rates = {
            tuple(rate for behaviour in behaviours_of(kind) for rate in behaviour.rates)
            for kind in self.agent_kinds
        }
        if max(map(len, rates)) < 2 or self.choice.shares_clock:
            return ()
        if len(rates) > 1:
            raise InputError("With `periods` or `also`, all classes of agents need the same rates.")
        return tuple(behaviours_of(self.agent_kinds[0]))

    @cached_property
    def conduct(self) -> Conduct:
        return Conduct(self.agent_kinds, NetworkAgent)

    @cached_property
    def matchers_conduct(self) -> Conduct:
        return Conduct([type(self.matcher)], LogLinearMatcher)

    @cached_property
    def utilitys_conduct(self) -> Conduct:
        return Conduct([type(self.utility)], Utility)

    @cached_property
    def _models_conduct(self) -> Conduct:
        return Conduct([self.model] if self.model else [], GroupModel)

    @cached_property
    def words(self) -> frozenset[str]:  # type: ignore[override]
        """The names that the user's code may read from an agent."""
        traits = {behaviour.trait for behaviour in self.behaviours}
        return (
            self.conduct.words | self.matchers_conduct.words | self.utilitys_conduct.words | traits
        )

    @cached_property
    def settable(self) -> frozenset[str]:
        return self.conduct.settable - MESAS_NAMES

    @property
    def read_by_name(self) -> list[str]:
        """The terms' parameters that the user's code may look up, in whole or by their list."""
        conducts = self.conduct, self.matchers_conduct, self.utilitys_conduct, self._models_conduct
        texts = [text for conduct in conducts for text in conduct.texts]
        stems = tuple(parameter_key(text) for text in texts if "." in text)
        return [name for name in self.term_parameters if parameter_key(name).startswith(stems)]

    def state(self, data: Population) -> list[str]:
        setters = self.conduct, self.matchers_conduct, self._models_conduct
        changeable = self.conduct.changeable.intersection(data.recorded)

        def may_change(name: str) -> bool:
            is_set = any(conduct.may_set(name) for conduct in setters)
            return is_set or (name in changeable and _holds_containers(data, name))

        return [
            name
            for name in data.covariates
            if name not in MESAS_NAMES and not marks_answers(data, name) and may_change(name)
        ]


def _changed(settings: GameSettings) -> set[str]:
    """The settings that are not at their defaults, but for those that `needs` looks into."""
    changed = set()
    for field in dataclasses.fields(settings):
        if field.name not in ("utility", "matcher", "shocks") and not field.name.startswith("_"):
            value = getattr(settings, field.name)
            is_empty = isinstance(value, Collection) and not len(value)
            if not is_empty and value != field.default:
                changed.add(field.name)
    return changed


def _steps_of(structure: Structure) -> Sequence[Step]:
    steps = structure.steps() if callable(structure.steps) else None
    if not isinstance(steps, list | tuple) or not all(isinstance(step, Step) for step in steps):
        raise InputError(f"{structure} needs a method `steps` that returns instances of Step.")
    return steps


def _holds_containers(data: Population, name: str) -> bool:
    """Play can change those without setting the attribute."""
    table = data.changing.get(name, data.agents[[name]])
    return any(has_held(column) for _, column in table.items())


@overload
def resolved(game: GameSettings) -> ResolvedGame: ...
@overload
def resolved(game: AnyGame) -> Resolved: ...
def resolved(game: AnyGame) -> Resolved:
    """The package's one way to it. A public attribute would be promised for ever."""
    return game._resolved  # noqa: SLF001


def follows_rsiena(game: AnyGame) -> bool:
    return isinstance(game, GameSettings) and resolved(game).choice.follows_rsiena


def weighs_one_link(game: AnyGame) -> bool:
    return isinstance(game, GameSettings) and resolved(game).choice.weighs_one_link
