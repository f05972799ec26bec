"""The meeting game's specification: everything about a model but its data and parameters."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from abm_network.compiler.functions import PURE
from abm_network.compiler.script import Script, cannot_compile, translate
from abm_network.compiler.source import Untranslatable, settable_names
from abm_network.data.labels import label_key, name_key
from abm_network.data.population import Population
from abm_network.data.state import with_state_filled
from abm_network.errors import InputError, blaming, notify, suggest
from abm_network.kernels import numerics
from abm_network.model.agent import NetworkAgent
from abm_network.model.behaviour import BehaviourAgent
from abm_network.model.features import Feature, parse_features
from abm_network.model.group_model import GroupModel
from abm_network.model.matchers import LogLinearMatcher, Matcher, UniformMatcher
from abm_network.model.overrides import overridden_member, overrides
from abm_network.model.parameters import RATE, own_name, rate_names, spread_name
from abm_network.model.terms.base import Effect, feature_lists
from abm_network.model.terms.checks import compile_problem
from abm_network.model.utility import Utility
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array
from abm_network.runtime.display import Printable

_SHOCKS = {"logistic": numerics.LOGISTIC, "normal": numerics.NORMAL, "none": numerics.NO_SHOCKS}
_MESAS_NAMES = {"model", "unique_id", "index", "covariates", *dir(NetworkAgent)} - {"pos"}
_ROUNDS = ("poisson", "max-change", "stationary")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Game(Printable):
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
    agent, agent_by, agent_classes
        The agents' class, and classes for some levels of the covariate `agent_by`.
    model
        A subclass of `NetworkModel` that takes the same arguments.
    random_links, blind_meetings, blind_utility
        Set by `RandomLinks` and `split_homophily`, and not meant to be given by hand.

    Examples
    --------
    >>> game = Game(matcher=LogLinearMatcher(["same(sex)"]), utility=Utility(direct=["const"]))
    >>> game.parameter_names
    ('meeting.same(sex)', 'direct.const')
    """

    utility: Utility
    matcher: Matcher = dataclasses.field(default_factory=UniformMatcher)
    shocks: str = "logistic"
    rounds: int | str | Mapping[Any, int] = "poisson"
    rounds_by: str | None = None
    vary: Sequence[str] = ()
    undirected: Literal["both", "either"] | None = None
    fixed_pairs: Sequence[str] = ()
    max_links: int | None = None
    links_only: Literal["form", "end"] | None = None
    agent: type[NetworkAgent] = NetworkAgent
    agent_by: str | None = None
    agent_classes: Mapping[Any, type[NetworkAgent]] = dataclasses.field(default_factory=dict)
    model: Any = None  # its class is defined by the engine, which this layer cannot name
    random_links: bool = False
    blind_meetings: tuple[str, ...] = ()
    blind_utility: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, base in (("utility", Utility), ("matcher", Matcher)):
            if not isinstance(getattr(self, name), base):
                raise InputError(f"{name}: give an instance of {base.__name__} or of a subclass.")
        for kind, parent in [(own, NetworkAgent) for own in self.agent_kinds] + [
            (self.model or GroupModel, GroupModel)
        ]:
            if not (isinstance(kind, type) and issubclass(kind, parent)):
                wanted = "NetworkAgent" if parent is NetworkAgent else "NetworkModel"
                raise InputError(f"{kind!r} is not a subclass of {wanted}. Pass the class itself.")
        if bool(self.agent_by) != bool(self.agent_classes):
            raise InputError("`agent_by` and `agent_classes` go together. Give both.")
        if self.shocks not in _SHOCKS:
            raise InputError(
                f"shocks: unknown kind '{self.shocks}'. {suggest(self.shocks, _SHOCKS)}"
            )
        if self.undirected not in (None, "both", "either"):
            raise InputError('undirected: say which nominations make a link, "both" or "either".')
        self._check_rounds()
        self._check_constraints()
        one_wave = self.rounds == "stationary" or self.utility.for_one_wave
        utility = self.utility.suited(one_wave=one_wave, undirected=bool(self.undirected))
        object.__setattr__(self, "utility", utility)
        if isinstance(self.vary, str) or not all(isinstance(name, str) for name in self.vary):
            raise InputError('vary: give a list of parameters, such as ["direct.const"].')

    def _check_rounds(self) -> None:
        by_level = isinstance(self.rounds, Mapping)
        if (by_level and not self.rounds_by) or (
            self.rounds_by and not by_level and self.rounds != "max-change"
        ):
            raise InputError(
                '`rounds_by` goes with rounds = "max-change", or a number for each level.'
            )
        if isinstance(self.rounds, str):
            if self.rounds not in _ROUNDS:
                raise InputError(
                    f"rounds: unknown word '{self.rounds}'. {suggest(self.rounds, _ROUNDS)} "
                    "A number goes without quotes."
                )
            return
        for count in self.rounds.values() if isinstance(self.rounds, Mapping) else [self.rounds]:
            if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 0:
                raise InputError(f"rounds: give a whole number that is not negative, not {count}.")
            limits.require_within(count, limits.ROUNDS, "rounds", "Play fewer.")

    def _check_constraints(self) -> None:
        most = self.max_links
        if most is not None and (
            isinstance(most, bool) or not isinstance(most, int | np.integer) or most < 1
        ):
            raise InputError(f"max_links: give a whole number from 1 up, not {most!r}.")
        if self.links_only not in (None, "form", "end"):
            raise InputError('links_only: say what links can do, "form" or "end".')
        if self.links_only and self.rounds == "stationary":
            raise InputError(
                "With `links_only` the long run is full or empty. Remove it, or follow two waves."
            )
        _ = self.fixed_features

    @cached_property
    def fixed_features(self) -> tuple[Feature, ...]:
        return parse_features("fixed_pairs", self.fixed_pairs)

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        other = dataclasses.replace(self, **changes)
        if self._sent and not {"agent", "agent_classes", "matcher", "utility"} & set(changes):
            other._sent.update(self._sent)
        return other

    @property
    def shock_code(self) -> int:
        return numerics.COIN if self.random_links else _SHOCKS[self.shocks]

    @property
    def agent_kinds(self) -> list[type[NetworkAgent]]:
        return [self.agent, *self.agent_classes.values()]

    def class_of(self, covariates: Mapping[str, object]) -> type[NetworkAgent]:
        if self.agent_by is None:
            return self.agent
        own = next(v for k, v in covariates.items() if label_key(k) == label_key(self.agent_by))
        classes = {label_key(str(level)): kind for level, kind in self.agent_classes.items()}
        return classes.get(label_key(str(own)), self.agent)

    @cached_property
    def meeting_effects(self) -> tuple[Effect, ...]:
        return _blinded(self.matcher.effects, self.blind_meetings)

    @cached_property
    def utility_effects(self) -> tuple[Effect, ...]:
        return _blinded(self.utility.effects, self.blind_utility)

    @property
    def effects(self) -> tuple[Effect, ...]:
        return self.meeting_effects + self.utility_effects

    blocks = property(lambda self: self.effects, doc="An older name for `effects`.")
    meeting_blocks = property(lambda self: self.meeting_effects)
    utility_blocks = property(lambda self: self.utility_effects)

    @property
    def features(self) -> list[Feature]:
        return [feature for effect in self.effects for feature in effect.features]

    @property
    def covariates(self) -> list[str]:
        used = [
            name
            for feature in (*self.features, *self.fixed_features)
            for name in feature.covariates
        ]
        return used + [name for name in (self.agent_by, self.rounds_by) if name]

    @property
    def meeting_parameters(self) -> tuple[str, ...]:
        return (
            self.matcher.listed
            if self.matcher.effects and isinstance(self.matcher, LogLinearMatcher)
            else ()
        )

    @cached_property
    def term_parameters(self) -> tuple[str, ...]:
        utility = [name for effect in self.utility.effects for name in effect.parameters]
        return tuple(dict.fromkeys([*self.meeting_parameters, *utility]))

    @cached_property
    def parameter_names(self) -> tuple[str, ...]:
        """The parameters of the terms, then those that subclasses declare. No rates."""
        owners: list[Matcher | Utility | type[NetworkAgent]] = [
            self.matcher,
            self.utility,
            *self.agent_kinds,
        ]
        own = [name for owner in owners for name in owner.parameters]
        return tuple(dict.fromkeys([*self.term_parameters, *own]))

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
            return tuple(
                dict.fromkeys(own_name(n, [*self.parameter_names, RATE]) for n in self.vary)
            )

    @property
    def spread_names(self) -> list[str]:
        return [spread_name(name) for name in self.varying]

    def by_group(
        self, values: Mapping[str, float], deviations: Mapping[str, Array]
    ) -> dict[str, Any]:
        """`values`, with an array for each that varies, from the groups' deviations in sds."""
        return dict(values) | {
            name: values[name] + values[spread_name(name)] * deviations[name]
            for name in self.varying
            if name in values
        }

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        rows = {name: ", ".join(own) for name, own in feature_lists(self.effects).items()}
        classes: dict[str, Sequence[type]] = {
            "matcher": [type(self.matcher)],
            "utility": [type(self.utility)],
            "agent": self.agent_kinds,
            "model": [self.model] if self.model else [],
        }
        for key, kinds in classes.items():
            if own := [
                kind.__name__ for kind in kinds if not kind.__module__.startswith("abm_network.")
            ]:
                rows[key] = ", ".join(own)
        for key in (
            "shocks",
            "rounds",
            "rounds_by",
            "undirected",
            "max_links",
            "links_only",
            "agent_by",
        ):
            if (value := getattr(self, key)) is not None:
                rows[key] = str(value)
        heading = f"Game with the parameters {', '.join(self.required_parameters()) or 'none'}"
        return heading, [pd.DataFrame({"setting": rows})]

    def prepare(self, data: Population) -> Population:
        """The data as this game plays on it, checked against the features."""
        _ = self.varying, self.own_rate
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
        for kind in self.agent_kinds:
            if issubclass(kind, BehaviourAgent) and kind.trait not in data.covariates:
                raise InputError(
                    f"agent: `trait` is '{kind.trait}', and no covariate is spelt so. "
                    f"{suggest(kind.trait, data.covariates)}"
                )
        data = with_state_filled(data, self.state(data))
        return data.undirected(self.undirected) if self.undirected else data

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

    def translated(self, *, statistics: bool = False) -> Script | str | None:
        """The overridden methods, with their constants as they are now, or why they need Mesa."""
        if name := self._utility_override:
            return cannot_compile(self.utility, name)
        if self.model is not None:
            return f"{self.model.__name__} is a model of your own, which cannot be compiled."
        try:
            return translate(
                self.agent_kinds, self.matcher, self.parameter_names, self.own_rate, statistics
            )
        except Untranslatable as error:
            return self._sent.get(statistics) or str(error)

    @cached_property
    def _utility_override(self) -> str | None:
        return overridden_member(self.utility, Utility)

    @cached_property
    def _sent(self) -> dict[bool, Script | str | None]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        """Another process may lack the source, so it gets the scripts ready made."""
        kinds = (False, True) if self.script else ()
        return vars(self) | {"_sent": {own: self.translated(statistics=own) for own in kinds}}

    @property
    def script(self) -> Script | None:
        return own if isinstance(own := self.translated(), Script) else None

    @property
    def mesa_reason(self) -> str | None:
        """Why this game cannot run compiled, or None if it can."""
        if isinstance(own := self.translated(), str):
            return own
        return next(filter(None, (compile_problem(effect.term) for effect in self.effects)), None)

    @property
    def own_rule(self) -> str | None:
        """Why links do not simply follow the terms and the starting covariates, or None."""
        if (reason := self.mesa_reason) or (script := self.script) is None:
            return reason
        if names := sorted(script.methods & {*PURE, "pair_weight"}):
            return f"It has its own {names[0]}."
        used = {name_key(name) for name in self.covariates}
        moving = [name for name in sorted(self.settable) if name_key(name) in used]
        return f"Its agents set '{moving[0]}', which a feature reads." if moving else None

    @cached_property
    def settable(self) -> frozenset[str]:
        """The agents' attributes that a method of the user's own may set."""
        return settable_names(self.agent_kinds, NetworkAgent) - _MESAS_NAMES

    def state(self, data: Population) -> list[str]:
        """The covariates that agents may change during play."""
        names = settable_names(self.agent_kinds, NetworkAgent, constructors=False)
        names |= settable_names([self.model] if self.model else [], GroupModel)
        return [name for name in data.covariates if name in names - _MESAS_NAMES]


def _blinded(effects: tuple[Effect, ...], subjects: tuple[str, ...]) -> tuple[Effect, ...]:
    return tuple(
        dataclasses.replace(effect, features=tuple(f.blind_to(subjects) for f in effect.features))
        for effect in effects
    )
