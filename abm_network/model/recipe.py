"""From a utility's lists and its structure to its terms."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Self

from abm_network.errors import InputError, suggest
from abm_network.model.features import Feature, parse_features
from abm_network.model.siena.agent_effects import AgentEffect
from abm_network.model.siena.effects import SIENA, SienaEffect, network_effects
from abm_network.model.structures.base import Lists, Outline, Structure
from abm_network.model.structures.choosing import structure_named
from abm_network.model.terms.base import Effect, Term
from abm_network.model.terms.checks import require_terms
from abm_network.model.terms.constants import Constants, with_constants
from abm_network.model.terms.saturating import FIRST_TERMS, ONE_WAVE_TERMS, PANEL_TERMS
from abm_network.model.terms.utility import EVEN_TERMS, UTILITY_TERMS

# A user's term may have the name of a built-in one that came after the first release.
_LATER_TERMS = {*PANEL_TERMS, *ONE_WAVE_TERMS, *FIRST_TERMS, "kept"}
_RESERVED = {*UTILITY_TERMS, "meeting", "distance"} - _LATER_TERMS


@dataclasses.dataclass(frozen=True)
class Recipe:
    given: Lists
    terms: Mapping[str, type[Term]]  # all that a list may name
    structure: Structure | None = None
    further: tuple[tuple[str, str], ...] = ()  # features that a test adds, with their lists

    @classmethod
    def checked(
        cls, given: Lists, own: Mapping[str, type[Term]], constants: Constants, named: object
    ) -> Self:
        structure = structure_named(named)
        if not isinstance(constants, Mapping):
            raise InputError("constants: give a table, as in { closure = { decay = 0.5 } }.")
        users = {**(structure.terms if structure else {}), **own}
        users = require_terms(users, Term, _RESERVED, constants)
        built_in = {name: term for name, term in UTILITY_TERMS.items() if name not in users}
        of_built_in = {name: values for name, values in constants.items() if name not in users}
        terms = with_constants(built_in, of_built_in) | users
        for name in given:
            if name not in (*terms, SIENA):
                raise InputError(f"unknown key '{name}'. {suggest(name, [*terms, SIENA])}")
        for name in own:
            if not given.get(name):
                raise InputError(f"The term '{name}' has no features. Add {name} = [\"const\"].")
        return cls(given, terms, structure)

    @property
    def list_names(self) -> list[str]:
        return [*self.terms, SIENA]

    def with_feature(self, name: str, text: str) -> Self:
        if name == "popularity" and name not in self.given and self.given.get("indirect"):
            raise InputError(
                "popularity shares the parameters of `indirect`. Give it a list first."
            )
        return dataclasses.replace(self, further=(*self.further, (name, text)))

    def _lists(self, outline: Outline) -> dict[str, Sequence[str]]:
        structure = self.structure or Structure()
        usual = structure.lists(outline)
        for name in usual:
            if name not in self.list_names:
                raise InputError(
                    f"{structure} has a list '{name}', which is no term of a utility. "
                    + suggest(name, self.terms)
                )
        lists = {**usual, **self.given}
        for name in (name for name in structure.extended if name in usual):
            distinct: dict[object, Feature] = {}
            for feature in parse_features(name, self.given.get(name, [])):
                distinct[feature.identity] = feature
            for feature in map(Feature.parse, usual[name]):
                distinct.setdefault(feature.identity, feature)
            lists[name] = [feature.text for feature in distinct.values()]
        for name, text in self.further:
            lists[name] = [*lists.get(name, []), text]
        return lists

    def effects(
        self, one_wave: bool = False, undirected: bool = False, has_setting: bool = False
    ) -> tuple[Effect, ...]:
        lists, effects = self._lists(Outline(self.given, one_wave, undirected, has_setting)), []
        for name, term in self.terms.items():
            owner = "indirect" if name == "popularity" and name not in lists else name
            if features := parse_features(owner, lists.get(owner, [])):
                if all(feature.is_even for feature in features):
                    term = EVEN_TERMS.get(term, term)
                parameters = tuple(f"{owner}.{feature.text}" for feature in features)
                effects.append(Effect(name, term, features, parameters))
        return (*effects, *self._siena(lists)[0])

    def _siena(self, lists: Lists) -> tuple[list[SienaEffect], list[AgentEffect]]:
        return network_effects([] if SIENA in self.terms else lists.get(SIENA, []))

    def rate_effects(self) -> tuple[AgentEffect, ...]:
        return tuple(self._siena(self._lists(Outline(self.given)))[1])
