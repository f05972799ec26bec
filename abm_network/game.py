"""The meeting game: the terms, parameters and agents that follow from its settings."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from types import ModuleType
from typing import Any, Self

import numpy as np
import pandas as pd

from abm_network.data.contents import background
from abm_network.data.derived import (
    PERIOD,
    UNMET,
    mean_of,
    period_of,
    require_meetings,
    with_means,
    with_periods,
    with_unmet,
)
from abm_network.data.held import has_held
from abm_network.data.labels import label_key, name_key
from abm_network.data.population import Population
from abm_network.data.setting import spans_classes, with_setting
from abm_network.data.state import marks_answers, with_state_filled
from abm_network.errors import GRAVE, InputError, blaming, notify
from abm_network.kernels import numerics
from abm_network.model.agent import NetworkAgent
from abm_network.model.any_game import AnyGame
from abm_network.model.behaviour import behaviours_of
from abm_network.model.behaviour_keys import Behaviour, Predictor, require_scale
from abm_network.model.conduct import Conduct
from abm_network.model.features import Feature, factors_in, parameter_key, quoted
from abm_network.model.game_settings import PLAIN_SETTINGS, SHOCKS, GameSettings
from abm_network.model.group_model import GroupModel
from abm_network.model.matchers import LogLinearMatcher
from abm_network.model.overrides import overrides
from abm_network.model.parameters import RATE, parameter_named, rate_names
from abm_network.model.remembered import PAST
from abm_network.model.starts import with_histories
from abm_network.model.structures import DRIFT_LAWS, OPPORTUNITY_LAWS, is_drift, opportunity
from abm_network.model.terms.base import Effect, feature_lists, features_of
from abm_network.model.terms.keeping import Kept
from abm_network.model.utility import Utility
from abm_network.runtime.display import Printable

_MESAS_NAMES = {"model", "unique_id", "index", "covariates", *dir(NetworkAgent)} - {"pos"}


class Game(GameSettings, Printable):
    """The meeting game: in each round one ordered pair meets, and the first decides on the link.

    Parameters
    ----------
    utility, matcher
        The preferences, and the meeting process.
    shocks : "logistic", "normal" or "none"
    rounds : int, "poisson", "max-change" or "stationary"
        The rounds between two waves. With ``"poisson"`` a group of n plays a Poisson number with
        mean ``exp(log_rate) n (n - 1)``.
    rounds_by
        A covariate that sorts groups into clusters. `rounds` is then ``"max-change"``, taken
        within each cluster, or a number for each level.
    vary
        Parameters that differ between groups, such as ``["direct.const", "log_rate"]``. A group's
        value is normal around the common one, and each adds a parameter ``sd.<name>``.
    undirected : "both", "either" or None
        If set, a link needs the consent of both. The data's nominations make a link if both, or
        either, named the other.
    fixed_pairs
        Features, such as ``["differs(track)"]``. Where one is not 0, the link stays as it is.
    max_links
        The most links that an agent can hold.
    links_only : "form", "end" or None
        For links that never end, or never form.
    setting
        A covariate, such as the class, that regroupings, rosters and plans rewrite inside each
        group. They then cut no link. The features say what it does, and the school structure
        adds its own.
    met
        A pair covariate that changes by wave, and is 0 where the chooser has not met the other.
        `formation` then counts meetings, and ``fixed_pairs=["unmet"]`` bars links without one.
    agent, agent_by, agent_classes
        The agents' class, and classes for some levels of the covariate `agent_by`.
    model
        A subclass of `NetworkModel` that takes the same arguments.
    random_links, blind_meetings, blind_utility
        Set by `RandomLinks` and `split_homophily`, and not meant to be given by hand.

    Examples
    --------
    >>> from abm_network import Utility
    >>> game = Game(matcher=LogLinearMatcher(["same(sex)"]), utility=Utility(direct=["const"]))
    >>> game.parameter_names
    ('meeting.same(sex)', 'direct.const')
    """

    _usual_method = "path"

    @property
    def shock_code(self) -> int:
        return numerics.COIN if self.random_links else SHOCKS[self.shocks]

    def class_of(self, covariates: Mapping[str, object]) -> type[NetworkAgent]:
        if self.agent_by is None:
            return self.agent
        value = next(v for k, v in covariates.items() if label_key(k) == label_key(self.agent_by))
        classes = {label_key(str(level)): kind for level, kind in self.agent_classes.items()}
        return classes.get(label_key(str(value)), self.agent)

    @cached_property
    def meeting_effects(self) -> tuple[Effect, ...]:
        return self._as_played(self.matcher.effects, self.blind_meetings)

    @cached_property
    def utility_effects(self) -> tuple[Effect, ...]:
        return self._as_played(self.utility.effects, self.blind_utility)

    def _as_played(self, effects: Sequence[Effect], blind: Sequence[str]) -> tuple[Effect, ...]:
        played = []
        for effect in effects:
            features = map(self._standardised.get, effect.parameters, effect.features)
            blinded = tuple(feature.blind_to(blind) for feature in features)
            played.append(dataclasses.replace(effect, features=blinded))
        return tuple(played)

    @property
    def effects(self) -> tuple[Effect, ...]:
        return self.meeting_effects + self.utility_effects

    @property
    def features(self) -> list[Feature]:
        return features_of(self.effects)

    @property
    def _multiplied(self) -> dict[str, tuple[Effect, Feature]]:
        """By parameter, the term and the feature that it multiplies."""
        pairs = ((e, zip(e.parameters, e.features, strict=True)) for e in reversed(self.effects))
        return {name: (effect, feature) for effect, named in pairs for name, feature in named}

    @property
    def _kept(self) -> dict[str, Feature]:
        """By parameter, the features of the list `kept`."""
        return {name: of for name, (effect, of) in self._multiplied.items() if effect.term is Kept}

    @property
    def covariates(self) -> list[str]:
        used = [name for f in (*self.features, *self.fixed_features) for name in f.covariates]
        used += [of.name for of in self._predictors]
        return used + [name for name in (self.agent_by, self.rounds_by, self.setting) if name]

    @property
    def meeting_parameters(self) -> tuple[str, ...]:
        matcher = self.matcher
        return matcher.listed if matcher.effects and isinstance(matcher, LogLinearMatcher) else ()

    @cached_property
    def term_parameters(self) -> tuple[str, ...]:
        utility = [name for effect in self.utility.effects for name in effect.parameters]
        return tuple(dict.fromkeys([*self.meeting_parameters, *utility]))

    @cached_property
    def parameter_names(self) -> tuple[str, ...]:
        """The parameters of the terms, then those that subclasses declare. No rates."""
        owners: list[Any] = [self.matcher, self.utility, *self.agent_kinds]
        declared = [name for owner in owners for name in owner.parameters]
        return tuple(dict.fromkeys([*self.term_parameters, *declared]))

    @property
    def own_parameters(self) -> tuple[str, ...]:
        return self.parameter_names[len(self.term_parameters) :]

    def required_parameters(self, *, waves: int = 2) -> tuple[str, ...]:
        """Every parameter that the game needs: `parameter_names`, each period's rate, and sds.

        Parameters
        ----------
        waves
            The number of waves in the data. Simulating one period needs the names for two.

        Returns
        -------
        tuple of str

        Examples
        --------
        >>> from abm_network import Utility
        >>> Game(utility=Utility(direct=["const"])).required_parameters(waves=3)
        ('direct.const', 'log_rate.1', 'log_rate.2')
        """
        rates = rate_names(waves - 1) if self.rounds == "poisson" else ()
        return (*self.parameter_names, *rates, *self.spread_names)

    @cached_property
    def varying(self) -> tuple[str, ...]:
        """`vary`, checked, and in the model's spelling."""
        with blaming("vary"):
            if RATE in self.vary and self.rounds != "poisson":
                raise InputError(f'{RATE} goes with rounds = "poisson".')
            # In the school structure, classes differ in how friendly they are.
            names = [*self.vary, *["direct.const"] * self.utility._is_school]
            return tuple(
                dict.fromkeys(parameter_named(n, [*self.parameter_names, RATE]) for n in names)
            )

    def prepare(self, data: Population) -> Population:
        """The data as this game plays on it, checked against the features."""
        _ = self.varying, self.own_rate, self._sums_rates
        data = with_setting(data, self.setting)
        self._doubt_setting()
        for feature in (*self.features, *self.fixed_features):
            feature.require_levels(data)
        if unused := set(self.utility.term_constants) - {effect.name for effect in self.effects}:
            raise InputError(f"constants: the model has no term '{min(unused)}'. Give it a list.")
        for level in self.agent_classes:
            data.require_level(str(self.agent_by), level)
        if self.agent_kinds != [NetworkAgent]:
            for name in set(data.covariates) & _MESAS_NAMES:
                notify(
                    f"agent.{name} is not the covariate. Read that as agent.covariates['{name}']."
                )
        self._require_scales(data)
        data = with_state_filled(data, self.state(data))
        data = data.undirected(self.undirected) if self.undirected else data
        data = self._with_derived(data)
        return with_histories(data, self) if self._uses(*PAST) else data

    def _with_derived(self, data: Population) -> Population:
        factors = factors_in([*self.features, *self.fixed_features])
        functions = {factor.function for factor in factors}
        with blaming("agent: predictors"):
            for predictor in self._predictors:
                predictor.require(data)
        centred = [factor.arguments[0] for factor in factors if factor.less_mean]
        data = with_means(data, centred + [of.name for of in self._predictors if of.less_mean])
        data = with_periods(data) if PERIOD in functions or self._sums_rates else data
        with blaming("met"):
            if self.met and UNMET not in background(data).derived:
                require_meetings(data, self.met)
            return with_unmet(data, self.met) if self.met and UNMET in functions else data

    def _as_agents_read(self, data: Population) -> Population:
        """With what the behaviours need of the whole survey, as covariates."""
        known = {of.mean_name: mean_of(data, of.name) for of in self._predictors if of.less_mean}
        known |= {"_period": period_of(data)} if self._sums_rates else {}
        return data.with_covariates(known) if known else data

    def _doubt_setting(self) -> None:
        read = [name for f in (*self.features, *self.fixed_features) for name in f.covariates]
        has_own_code = (
            self.agent_kinds != [NetworkAgent]
            or self.model
            or any(
                not type(part).__module__.startswith("abm_network.")
                for part in (self.matcher, self.utility)
            )
        )
        if self.setting and name_key(self.setting) not in map(name_key, read) and not has_own_code:
            notify(
                f"No feature reads the setting, so a change of {self.setting} changes nothing. Add "
                f'"{opportunity(self.setting)}" to `meeting`, or set structure = "school".',
                GRAVE,
            )

    @cached_property
    def _opportunity(self) -> str | None:
        """In the school structure, the parameter by which the setting acts on meetings."""
        return next((k for k, (_, of) in self._multiplied.items() if of.is_centred), None)

    def _setting_laws(self, data: Population) -> dict[str, tuple[float, float]]:
        """In the school structure: by parameter, what is assumed of the setting's two effects."""
        if not (self.setting and self._is_school):
            return {}
        drift = next(name for name, (_, of) in self._multiplied.items() if is_drift(of))
        laws = {drift: DRIFT_LAWS, self._opportunity: OPPORTUNITY_LAWS}
        return {name: law[spans_classes(data)] for name, law in laws.items() if name}

    @property
    def _behaviours(self) -> list[Behaviour]:
        return [behaviour for kind in self.agent_kinds for behaviour in behaviours_of(kind)]

    @property
    def _predictors(self) -> list[Predictor]:
        return [predictor for behaviour in self._behaviours for predictor in behaviour.predictors]

    @cached_property
    def _sums_rates(self) -> bool:
        """Whether agents' own steps come at a rate that no one parameter gives."""
        rates = {
            tuple(r for of in behaviours_of(kind) for r in of.rates) for kind in self.agent_kinds
        }
        if (several := max(map(len, rates)) > 1) and len(rates) > 1:
            raise InputError("With `periods` or `also`, all classes of agents need the same rates.")
        return several

    @property
    def _words(self) -> frozenset[str]:
        """The names that the user's code may read from an agent."""
        traits = {kind.trait for kind in self._behaviours}
        return frozenset(self._conduct.words | self._matchers_conduct.words | traits)

    @property
    def _read_by_name(self) -> list[str]:
        """The terms' parameters that the user's code may look up, in whole or by their list."""
        others = (
            Conduct([type(self.utility)], Utility),
            Conduct(filter(None, [self.model]), GroupModel),
        )
        texts = [
            text for of in (self._conduct, self._matchers_conduct, *others) for text in of.texts
        ]
        stems = tuple(parameter_key(text) for text in texts if "." in text)
        return [name for name in self.term_parameters if parameter_key(name).startswith(stems)]

    def _require_scales(self, data: Population) -> None:
        for kind in filter(behaviours_of, self.agent_kinds):
            is_of_kind = (
                [self.class_of(row) is kind for row in data.records] if self.agent_by else True
            )
            for behaviour in behaviours_of(kind):
                require_scale(behaviour, data, np.asarray(is_of_kind))

    @property
    def _is_school(self) -> bool:
        return self.utility._is_school

    def _usual_measures(self) -> list[str]:
        return [
            *super()._usual_measures(),
            *self._setting_measures(),
            "welfare",
            "welfare_with_shocks",
        ]

    def _setting_measures(self, *inside: str) -> list[str]:
        """The share of links across the setting, and the density and other measures `inside` it."""
        if not self.setting:
            return []
        name = quoted(self.setting)
        return [f"across({name})", *(f"within({name}, {of})" for of in ("density", *inside))]

    def _welfare_parts(self, with_shocks: bool) -> list[str]:
        return [effect.name for effect in self.utility_effects]

    def _suited(self, one_wave: bool) -> Self:
        return self.replace(utility=self.utility.suited(one_wave=one_wave, undirected=False))

    @cached_property
    def own_rate(self) -> str | None:
        """The parameter that sets how often agents take a step of their own."""
        stepping = [kind for kind in self.agent_kinds if overrides(kind, NetworkAgent, "own_step")]
        rates = {kind.own_rate for kind in stepping}
        if len(rates) > 1 or not rates <= set(self.parameter_names):
            raise InputError(
                f"{stepping[-1].__name__} has `own_step`, so `own_rate` must name one of its "
                "`parameters`, the same for all agents."
            )
        return next(iter(rates), None)

    @cached_property
    def _conduct(self) -> Conduct:
        return Conduct(self.agent_kinds, NetworkAgent)

    @cached_property
    def _matchers_conduct(self) -> Conduct:
        return Conduct([type(self.matcher)], LogLinearMatcher)

    @cached_property
    def settable(self) -> frozenset[str]:
        """The agents' attributes that a method of the user's own may set."""
        return self._conduct.settable - _MESAS_NAMES

    def state(self, data: Population) -> list[str]:
        """The covariates that agents may change during play."""
        models = [self.model] if self.model else []
        setters = self._conduct, self._matchers_conduct, Conduct(models, GroupModel)
        changeable = self._conduct.changeable.intersection(data.recorded)
        return [
            name
            for name in data.covariates
            if name not in _MESAS_NAMES
            and not marks_answers(data, name)
            and (
                any(of.may_set(name) for of in setters)
                or (name in changeable and _holds(data, name))
            )
        ]

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        rows = {name: ", ".join(texts) for name, texts in feature_lists(self.effects).items()}
        classes: dict[str, Sequence[type]] = {
            "matcher": [type(self.matcher)],
            "utility": [type(self.utility)],
            "agent": self.agent_kinds,
            "model": [self.model] if self.model else [],
        }
        for key, kinds in classes.items():
            if subclasses := [
                kind.__name__ for kind in kinds if not kind.__module__.startswith("abm_network.")
            ]:
                rows[key] = ", ".join(subclasses)
        rows |= {k: str(getattr(self, k)) for k in PLAIN_SETTINGS if getattr(self, k) is not None}
        heading = f"Game with the parameters {', '.join(self.required_parameters()) or 'none'}"
        return heading, [pd.DataFrame({"setting": rows})]

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        other = dataclasses.replace(self, **changes)
        if not {"agent", "agent_classes", "matcher", "utility"} & set(changes):
            other._sent_scripts.update(self._sent_scripts)
        return other

    @cached_property
    def _sent_scripts(self) -> dict[bool, Any]:
        """Those that came with a pickled game: for play, and for statistics."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        """Another process may lack the source, so it gets the scripts ready made."""
        purposes = (False, True) if _compiler().compile_script(self) else ()
        return vars(self) | {"_sent_scripts": {k: self.translated(statistics=k) for k in purposes}}

    # Earlier releases offered these names. The package itself asks `compiler.games`, so that no
    # attribute of a game hides the cost of compiling.
    def translated(self, *, statistics: bool = False) -> Any:
        return _compiler().translate_game(self, statistics=statistics)

    script = property(lambda self: _compiler().compile_script(self))
    mesa_reason = property(lambda self: _compiler().why_mesa(self))
    own_rule = property(lambda self: _compiler().why_own_rule(self))
    blocks = property(lambda self: self.effects)
    meeting_blocks = property(lambda self: self.meeting_effects)
    utility_blocks = property(lambda self: self.utility_effects)


def _compiler() -> ModuleType:
    """It lies above this layer, and only released names and pickling reach up to it."""
    from abm_network.compiler import games

    return games


def _holds(data: Population, name: str) -> bool:
    """Whether a column has containers, which play can change without setting the attribute."""
    table = data.changing.get(name, data.agents[[name]])
    return any(has_held(column) for _, column in table.items())


def require_meeting_game(game: AnyGame, complaint: str) -> Game:
    if not isinstance(game, Game):
        raise InputError(complaint)
    return game
