"""Utility: how agents value links."""

import copy
from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal, Self

from abm_network.errors import InputError, suggest
from abm_network.model.agent import NetworkAgent
from abm_network.model.features import parse_features
from abm_network.model.overrides import overrides
from abm_network.model.structures import STRUCTURES, school_lists, standard_lists
from abm_network.model.terms.base import Effect, Term, as_call, played_function, value_function
from abm_network.model.terms.checks import require_terms
from abm_network.model.terms.constants import Constants, with_constants
from abm_network.model.terms.saturating import FIRST_TERMS, ONE_WAVE_TERMS, PANEL_TERMS
from abm_network.model.terms.utility import EVEN_TERMS, UTILITY_TERMS

Features = Sequence[str] | None


class Utility:
    """A sum of terms, each linear in its list of features.

    With Mele's (2010) terms, i gains from a link to j
    ``u_ij + g_ji m_ij + sum_k g_jk v_ik + sum_k g_ki p_kj``.
    Override `value` or `gain` for preferences that no term expresses.

    Parameters
    ----------
    direct, mutual, indirect, transitive, indegree, outdegree
        The features of each built-in term, such as ``["const", "same(sex)"]``.
    closure, mutual_closure, sqrt_indegree, sqrt_outdegree, sqrt_their_outdegree
        Likewise, for the terms that saturate. They have no potential.
    shared_partners, gw_indegree, gw_outdegree
        Likewise, for the saturating terms that have one, which one wave needs.
    first_friend, first_admirer, first_mutual
        Likewise, for what a link is worth more if it is the chooser's only one, the only one that
        the other receives, or the chooser's only one that is returned.
    kept
        Likewise, for what a link is worth more once it is there, so that it is kept more readily
        than it is made.
    structure
        ``"standard"`` gives ``["const"]`` to `mutual` and to the five saturating terms, or to the
        last three in a game with ``rounds="stationary"``. A list given by hand replaces that.
        ``"school"`` is the model for forecasts and plans. It also has pupils who differ, memory,
        first friends and strangers, and adds their features to `direct`.
    constants
        Values for the terms' constants, as in ``{"closure": {"decay": 0.5}}``.
    popularity
        It shares the coefficients of `indirect` unless it has a list of its own, which may
        be empty.
    terms
        Your own `Term` classes, by name.
    **own_lists
        The features of each of those, under its name.

    Examples
    --------
    >>> Utility(direct=["const", "same(sex)"], mutual=["const"])
    Utility(direct=['const', 'same(sex)'], mutual=['const'])
    """

    parameters: ClassVar[Sequence[str]] = ()
    effects: tuple[Effect, ...] = ()
    term_constants: Constants = {}
    _further: tuple[tuple[str, str], ...] = ()  # features that a test adds, with their lists
    is_standard = for_one_wave = _is_school = _has_setting = False

    @property
    def blocks(self) -> tuple[Effect, ...]:
        """An older name for `effects`."""
        return self.effects

    def __repr__(self) -> str:
        return as_call(self, self.effects)

    def __init__(
        self,
        *,
        direct: Features = None,
        mutual: Features = None,
        indirect: Features = None,
        popularity: Features = None,
        transitive: Features = None,
        indegree: Features = None,
        outdegree: Features = None,
        closure: Features = None,
        mutual_closure: Features = None,
        sqrt_indegree: Features = None,
        sqrt_outdegree: Features = None,
        sqrt_their_outdegree: Features = None,
        shared_partners: Features = None,
        gw_indegree: Features = None,
        gw_outdegree: Features = None,
        first_friend: Features = None,
        first_admirer: Features = None,
        first_mutual: Features = None,
        kept: Features = None,
        structure: Literal["standard", "school"] | None = None,
        constants: Constants | None = None,
        terms: Mapping[str, type[Term]] | None = None,
        **own_lists: Sequence[str],
    ) -> None:
        given = {name: value for name, value in locals().items() if value is not None}
        # A user's term keeps its name, even if a keyword has since been given the same.
        names = [*UTILITY_TERMS, *(terms or ())]
        self._lists = {name: given.pop(name) for name in names if name in given} | own_lists
        structure, constants = given.get("structure"), given.get("constants", {})
        if structure not in (None, *STRUCTURES):
            raise InputError(f'structure: write "standard" or "school", not {structure!r}.')
        if not isinstance(constants, Mapping):
            raise InputError("constants: give a table, as in { closure = { decay = 0.5 } }.")
        reserved = {*UTILITY_TERMS, "meeting", "distance"} - {
            *PANEL_TERMS,
            *ONE_WAVE_TERMS,
            *FIRST_TERMS,
            "kept",
        }
        users_terms = require_terms(terms, Term, reserved, constants)
        built_in = {name: term for name, term in UTILITY_TERMS.items() if name not in users_terms}
        self.is_standard, self.term_constants = bool(structure), constants
        self._is_school = structure == "school"
        self._terms = (
            with_constants(built_in, {k: v for k, v in constants.items() if k not in users_terms})
            | users_terms
        )
        for name in self._lists:
            if name not in self._terms:
                raise InputError(f"unknown key '{name}'. {suggest(name, self._terms)}")
        for name in users_terms:
            if not self._lists.get(name):
                raise InputError(f"The term '{name}' has no features. Add {name} = [\"const\"].")
        self.effects = self._effects(False, False)

    def _effects(self, one_wave: bool, undirected: bool) -> tuple[Effect, ...]:
        lists = (standard_lists(one_wave, undirected) if self.is_standard else {}) | self._lists
        if self._is_school:
            usual = school_lists(self._lists.get("direct", []), undirected, self._has_setting)
            lists = usual | self._lists | {"direct": usual["direct"]}
        for name, text in self._further:
            lists[name] = [*lists.get(name, []), text]
        effects = []
        for name, term in self._terms.items():
            owner = "indirect" if name == "popularity" and name not in lists else name
            if features := parse_features(owner, lists.get(owner, [])):
                if all(feature.is_even for feature in features):
                    term = EVEN_TERMS.get(term, term)
                effects.append(
                    Effect(name, term, features, tuple(f"{owner}.{f.text}" for f in features))
                )
        return tuple(effects)

    def suited(self, *, one_wave: bool, undirected: bool) -> Self:
        """With the standard structure's terms for such data.

        Parameters
        ----------
        one_wave, undirected
            Whether the terms need a potential, and whether every link is returned.

        Returns
        -------
        Utility
        """
        if not self.is_standard:
            return self
        other = copy.copy(self)
        other.for_one_wave = one_wave and not self._is_school
        other.effects = self._effects(one_wave, undirected)
        return other

    def _with_feature(self, name: str, text: str) -> Self:
        if name == "popularity" and name not in self._lists and self._lists.get("indirect"):
            raise InputError(
                "popularity shares the parameters of `indirect`. Give it a list first."
            )
        other = copy.copy(self)
        other._further = *self._further, (name, text)
        other.effects = other._effects(False, False)  # a game then suits the standard structure
        return other

    def _with_setting(self, has_setting: bool) -> Self:
        if not self._is_school:
            return self
        other = copy.copy(self)
        other._has_setting = has_setting
        return other

    def value(self, agent: NetworkAgent) -> float:
        """The agent's utility in the network as it is."""
        return sum(self.term_values(agent).values())

    def gain(self, agent: NetworkAgent, other: NetworkAgent) -> float:
        """The agent's utility with a link to `other`, less that without it."""
        if overrides(self, Utility, "value"):
            return float(agent.model.link_effect(agent, other, lambda: self.value(agent)))
        return sum(self.term_gains(agent, other).values())

    def term_values(self, agent: NetworkAgent) -> dict[str, float]:
        model = agent.model
        return {
            effect.name: float(value_function(effect.term, False)(model.net, x, agent.index))
            for effect, x in zip(self.effects, model.utility_tables, strict=True)
        }

    def term_gains(self, agent: NetworkAgent, other: NetworkAgent) -> dict[str, float]:
        model, pair = agent.model, (agent.index, other.index)
        return {
            effect.name: float(
                played_function(effect.term, model.undirected, False)(model.net, x, *pair)
            )
            for effect, x in zip(self.effects, model.utility_tables, strict=True)
        }
