"""The meeting game, as users make it and see it."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import pandas as pd

from abm_network.compiler.games import compile_script, translate_game, why_mesa, why_own_rule
from abm_network.data.population import Population
from abm_network.errors import InputError
from abm_network.model.agent import NetworkAgent
from abm_network.model.any_game import AnyGame
from abm_network.model.features import Feature
from abm_network.model.game_settings import PLAIN_SETTINGS, GameSettings
from abm_network.model.parameters import rate_names
from abm_network.model.preparing import prepared
from abm_network.model.resolved import ResolvedGame, resolved
from abm_network.model.siena.effects import SIENA
from abm_network.model.terms.base import Effect, feature_lists
from abm_network.runtime.display import Printable


class Game(GameSettings, Printable):
    """How links form. By default, in each round a pair meets, and the first decides on the link.

    Parameters
    ----------
    utility, matcher
        The preferences, and the meeting process.
    choice : "pair" or "actor"
        With ``"actor"``, as in RSiena, one agent changes one link among all, or none. The
        matcher's weights then say whom they are likely to consider.
    shocks : "logistic", "normal" or "none"
    rounds : int, "poisson", "max-change" or "stationary"
        The rounds between two waves. With ``"poisson"`` a group of n plays a Poisson number with
        mean ``exp(log_rate) n (n - 1)``, or ``exp(log_rate) n`` if actors choose.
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
        group. They then cut no link. The features say what it does, and a structure may
        add its own.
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
    >>> from abm_network import LogLinearMatcher, Utility
    >>> game = Game(matcher=LogLinearMatcher(["same(sex)"]), utility=Utility(direct=["const"]))
    >>> game.parameter_names
    ('meeting.same(sex)', 'direct.const')
    """

    @cached_property
    def _resolved(self) -> ResolvedGame:
        return ResolvedGame(self, self._standardised)

    @property
    def shock_code(self) -> int:
        return self._resolved.shock_code

    @property
    def meeting_effects(self) -> tuple[Effect, ...]:
        return self._resolved.meeting_effects

    @property
    def utility_effects(self) -> tuple[Effect, ...]:
        return self._resolved.utility_effects

    @property
    def effects(self) -> tuple[Effect, ...]:
        return self._resolved.effects

    @property
    def features(self) -> list[Feature]:
        return self._resolved.features

    @property
    def covariates(self) -> list[str]:
        return self._resolved.covariates

    @property
    def meeting_parameters(self) -> tuple[str, ...]:
        return self._resolved.meeting_parameters

    @property
    def term_parameters(self) -> tuple[str, ...]:
        return self._resolved.term_parameters

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The parameters of the terms, then those that subclasses declare. No rates."""
        return self._resolved.parameter_names

    @property
    def own_parameters(self) -> tuple[str, ...]:
        return self._resolved.own_parameters

    @property
    def varying(self) -> tuple[str, ...]:
        """`vary`, checked, and in the model's spelling."""
        return self._resolved.varying

    @property
    def own_rate(self) -> str | None:
        """The parameter that sets how often agents take a step of their own."""
        return self._resolved.own_rate

    @property
    def settable(self) -> frozenset[str]:
        """The agents' attributes that a method of the user's own may set."""
        return self._resolved.settable

    def class_of(self, covariates: Mapping[str, object]) -> type[NetworkAgent]:
        return self._resolved.class_of(covariates)

    def state(self, data: Population) -> list[str]:
        """The covariates that agents may change during play."""
        return self._resolved.state(data)

    def prepare(self, data: Population) -> Population:
        """The data as this game plays on it, checked against the features."""
        return prepared(self, data)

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
        rates = self._resolved.rates if self.rounds == "poisson" else ()
        by_period = (name for rate in rates for name in rate_names(waves - 1, rate))
        return (*self.parameter_names, *by_period, *self.spread_names)

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        lists = feature_lists(self.effects)
        for effect in self._resolved.variables[0].effects:
            lists.setdefault(SIENA, []).append(effect.parameter.partition(".")[2])
        rows = {name: ", ".join(texts) for name, texts in lists.items()}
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
            resolved(other).sent_scripts = self._resolved.sent_scripts
        return other

    def __getstate__(self) -> dict[str, Any]:
        """Another process may lack the source, so it gets the scripts ready made."""
        sent = copy.copy(self._resolved)
        purposes = (False, True) if compile_script(self) else ()
        sent.sent_scripts = {key: translate_game(self, statistics=key) for key in purposes}
        return vars(self) | {"_resolved": sent}

    # Earlier releases offered these names. The package itself asks `compiler.games`, so that no
    # attribute of a game hides the cost of compiling.
    def translated(self, *, statistics: bool = False) -> Any:
        return translate_game(self, statistics=statistics)

    script = property(compile_script)
    mesa_reason = property(why_mesa)
    own_rule = property(why_own_rule)
    blocks, meeting_blocks, utility_blocks = effects, meeting_effects, utility_effects


def require_meeting_game(game: AnyGame, complaint: str) -> Game:
    if not isinstance(game, Game):
        raise InputError(complaint)
    return game
