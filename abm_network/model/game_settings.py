"""The settings of the meeting game, and the checks that they make sense."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from abm_network.data.derived import UNMET
from abm_network.errors import GRAVE, InputError, notify, suggest
from abm_network.kernels import numerics
from abm_network.model.agent import NetworkAgent
from abm_network.model.any_game import AnyGame
from abm_network.model.choices.actor import ActorChoice
from abm_network.model.choices.pair import PairChoice
from abm_network.model.features import Feature, parse_features
from abm_network.model.group_model import GroupModel
from abm_network.model.matchers import Matcher, UniformMatcher
from abm_network.model.overrides import overrides
from abm_network.model.structures.setting import matcher_in_setting
from abm_network.model.terms.base import features_of
from abm_network.model.utility import Utility, recipe_of
from abm_network.runtime import limits

SHOCKS = {"logistic": numerics.LOGISTIC, "normal": numerics.NORMAL, "none": numerics.NO_SHOCKS}
CHOICES = {choice.name: choice for choice in (PairChoice(), ActorChoice())}
PLAIN_SETTINGS = (
    "choice",
    "shocks",
    "rounds",
    "rounds_by",
    "undirected",
    "max_links",
    "links_only",
    "agent_by",
    "setting",
    "met",
)
_ROUNDS = ("poisson", "max-change", "stationary")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GameSettings(AnyGame):
    """`Game` explains each of these."""

    utility: Utility
    matcher: Matcher = dataclasses.field(default_factory=UniformMatcher)
    choice: Literal["pair", "actor"] = "pair"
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
    setting: str | None = None
    met: str | None = None
    model: Any = None  # its class is defined by the engine, which this layer cannot name
    random_links: bool = False
    blind_meetings: tuple[str, ...] = ()
    blind_utility: tuple[str, ...] = ()
    # By parameter, the feature in the standard units in which it is fitted.
    _standardised: Mapping[str, Feature] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, base in (("utility", Utility), ("matcher", Matcher)):
            if not isinstance(getattr(self, name), base):
                raise InputError(f"{name}: give an instance of {base.__name__} or of a subclass.")
        for kind, parent in [(subclass, NetworkAgent) for subclass in self.agent_kinds] + [
            (self.model or GroupModel, GroupModel)
        ]:
            if not (isinstance(kind, type) and issubclass(kind, parent)):
                wanted = "NetworkAgent" if parent is NetworkAgent else "NetworkModel"
                raise InputError(f"{kind!r} is not a subclass of {wanted}. Pass the class itself.")
        if bool(self.agent_by) != bool(self.agent_classes):
            raise InputError("`agent_by` and `agent_classes` go together. Give both.")
        if self.shocks not in SHOCKS:
            raise InputError(
                f"shocks: unknown kind '{self.shocks}'. {suggest(self.shocks, SHOCKS)}"
            )
        if self.undirected not in (None, "both", "either"):
            raise InputError('undirected: say which nominations make a link, "both" or "either".')
        self._check_choice()
        self._check_rounds()
        self._check_constraints()
        self._adopt_structure()
        if isinstance(self.vary, str) or not all(isinstance(name, str) for name in self.vary):
            raise InputError('vary: give a list of parameters, such as ["direct.const"].')

    def _adopt_structure(self) -> None:
        """Let it fill in the lists that suit the other settings."""
        structure, setting = recipe_of(self.utility).structure, self.setting
        if structure and not structure.has_long_run and self.rounds == "stationary":
            method = structure.method(1)
            advice = f'For one wave use method = "{method}", and leave' if method else "Leave"
            raise InputError(
                f"{structure} plays on from the survey, and has no stationary law. {advice} "
                "`rounds` out."
            )
        if setting is not None and not (isinstance(setting, str) and setting.strip()):
            raise InputError('setting: name one covariate, such as "class".')
        if structure:
            utility = self.utility.suited(
                one_wave=self.rounds == "stationary" or self.utility.for_one_wave,
                undirected=bool(self.undirected),
                has_setting=bool(setting),
            )
            object.__setattr__(self, "utility", utility)
        if setting:
            features = features_of(self.utility.effects)
            matcher = matcher_in_setting(self.matcher, setting, structure, features)
            object.__setattr__(self, "matcher", matcher)

    def _check_choice(self) -> None:
        if not isinstance(self.choice, str) or self.choice not in CHOICES:
            raise InputError(
                f"choice: unknown kind '{self.choice}'. {suggest(self.choice, CHOICES)}"
            )
        CHOICES[self.choice].require_sound(self)
        own_rules = [
            (kind, choice, name)
            for kind in self.agent_kinds
            for choice in CHOICES.values()
            for name in choice.methods
            if overrides(kind, NetworkAgent, name)
        ]
        for kind, choice, name in own_rules:
            if (kind, CHOICES[self.choice]) not in [rule[:2] for rule in own_rules]:
                complaint = (
                    f'{kind.__name__}.{name} is for choice = "{choice.name}", and is never called '
                    f"here. Override `gain`, or `{CHOICES[self.choice].methods[0]}`."
                )
                if self.choice != "pair":
                    raise InputError(complaint)
                notify(complaint, GRAVE)  # it may be a helper that is older than actors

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
        if not self.met and any(feature.uses(UNMET) for feature in self.fixed_features):
            raise InputError(
                "fixed_pairs: `unmet` needs `met`, the pair covariate that is 0 for those who have "
                "not met."
            )

    @cached_property
    def fixed_features(self) -> tuple[Feature, ...]:
        return parse_features("fixed_pairs", self.fixed_pairs)

    @property
    def agent_kinds(self) -> list[type[NetworkAgent]]:
        return [self.agent, *self.agent_classes.values()]
