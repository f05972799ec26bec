"""Utility: how agents value links."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from abm_network.errors import InputError, suggest
from abm_network.model.agent import NetworkAgent
from abm_network.model.features import parse_features
from abm_network.model.overrides import overrides
from abm_network.model.terms.base import Effect, Term, as_call, played_function, value_function
from abm_network.model.terms.checks import require_terms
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
        terms: Mapping[str, type[Term]] | None = None,
        **own_lists: Sequence[str],
    ) -> None:
        given = locals()
        lists = {name: given[name] for name in UTILITY_TERMS if given[name] is not None} | own_lists
        own = require_terms(terms, Term, [*UTILITY_TERMS, "meeting", "distance"])
        known = UTILITY_TERMS | own
        for name in lists:
            if name not in known:
                raise InputError(f"unknown key '{name}'. {suggest(name, known)}")
        for name in own:
            if not lists.get(name):
                raise InputError(f"The term '{name}' has no features. Add {name} = [\"const\"].")
        effects = []
        for name, term in known.items():
            owner = "indirect" if name == "popularity" and name not in lists else name
            if features := parse_features(owner, lists.get(owner, [])):
                if all(feature.is_even for feature in features):
                    term = EVEN_TERMS.get(term, term)
                effects.append(
                    Effect(name, term, features, tuple(f"{owner}.{f.text}" for f in features))
                )
        self.effects = tuple(effects)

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
