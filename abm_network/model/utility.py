"""Utility: how agents value links."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal, Self

from abm_network.model.agent import NetworkAgent
from abm_network.model.overrides import overrides
from abm_network.model.ranges import Declared
from abm_network.model.recipe import Recipe
from abm_network.model.siena.effects import SIENA, for_one_wave
from abm_network.model.structures.base import Structure
from abm_network.model.terms.base import Effect, Term, as_call, played_function, value_function
from abm_network.model.terms.constants import Constants
from abm_network.model.terms.utility import UTILITY_TERMS

Features = Sequence[str] | None


class Utility:
    """A sum of terms, each linear in its list of features.

    With Mele's (2010) terms, i gains from a link to j
    ``u_ij + g_ji m_ij + sum_k g_jk v_ik + sum_k g_ki p_kj``.
    Override `value` or `gain` for preferences that no term expresses. Plain Python there is
    compiled. Name any parameters of your own in ``parameters``, and read them from
    ``agent.model.parameters``.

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
    siena
        RSiena's effects by their short names, such as ``["density", "recip", "simX(age)"]``.
    structure
        ``"standard"`` gives ``["const"]`` to `mutual` and to the five saturating terms, or to the
        last three in a game with ``rounds="stationary"``. A list given by hand replaces that.
        ``"school"`` is the model for forecasts and plans. It also has pupils who differ, memory,
        first friends and strangers, and adds their features to `direct`. It may also be a
        `Structure` of your own.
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

    parameters: ClassVar[Declared] = ()
    effects: tuple[Effect, ...] = ()
    term_constants: Constants = {}
    is_standard = for_one_wave = False
    _recipe = Recipe({}, {})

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
        siena: Features = None,
        structure: Literal["standard", "school"] | Structure | None = None,
        constants: Constants | None = None,
        terms: Mapping[str, type[Term]] | None = None,
        **own_lists: Sequence[str],
    ) -> None:
        given = {name: value for name, value in locals().items() if value is not None}
        # A user's term keeps its name, even if a keyword has since been given the same.
        names = [*UTILITY_TERMS, SIENA, *(terms or ())]
        lists = {name: given.pop(name) for name in names if name in given} | own_lists
        constants = given.get("constants", {})
        self._recipe = Recipe.checked(lists, terms or {}, constants, given.get("structure"))
        self.is_standard, self.term_constants = bool(self._recipe.structure), constants
        self.effects = self._recipe.effects()

    def suited(self, *, one_wave: bool, undirected: bool, has_setting: bool = False) -> Self:
        """With its structure's terms for such data.

        Parameters
        ----------
        one_wave, undirected, has_setting
            Whether the terms need a potential, whether every link is returned, and whether the
            game has a `setting`.

        Returns
        -------
        Utility
        """
        if (structure := self._recipe.structure) is None:
            return self
        other = copy.copy(self)
        other.for_one_wave = one_wave and structure.has_long_run
        other.effects = self._recipe.effects(one_wave, undirected, has_setting)
        return other

    def value(self, agent: NetworkAgent) -> float:
        """The agent's utility in the network as it is."""
        return sum(self.term_values(agent).values())

    def gain(self, agent: NetworkAgent, other: NetworkAgent) -> float:
        """The agent's utility with a link to `other`, less that without it."""
        if overrides(self, Utility, "value"):
            return float(agent.model.link_effect(agent, other, lambda: self.value(agent)))
        return sum(self.term_gains(agent, other).values())

    def own_statistics(self, agent: NetworkAgent, before: NetworkAgent) -> Mapping[str, float]:
        """As `NetworkAgent.own_statistics`, for the utility's parameters."""
        return {}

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


def recipe_of(utility: Utility) -> Recipe:
    """The package's one way to it. A public attribute would be promised for ever."""
    return utility._recipe  # noqa: SLF001


def with_feature(utility: Utility, name: str, text: str) -> Utility | None:
    """A copy with one more feature in a list. None if it has no term of that name."""
    if name not in recipe_of(utility).list_names:
        return None
    other = _with_recipe(utility, recipe_of(utility).with_feature(name, text))
    other.effects = recipe_of(other).effects()  # a game then suits them to itself
    return other


def for_strangers(utility: Utility) -> Utility:
    """With those of its present terms that one wave can fit, and without its structure."""
    recipe = dataclasses.replace(recipe_of(utility), structure=None)
    if SIENA not in recipe.terms:
        recipe = dataclasses.replace(recipe, given={**recipe.given, SIENA: []})
    other = _with_recipe(utility, recipe)
    other.effects = tuple(for_one_wave(utility.effects))
    return other


def _with_recipe(utility: Utility, recipe: Recipe) -> Utility:
    other = copy.copy(utility)
    other._recipe = recipe  # noqa: SLF001
    return other
