"""Matchers: who meets whom."""

import copy
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from abm_network.errors import InputError
from abm_network.kernels.dependence import affected_capacity, list_affected
from abm_network.model.agent import NetworkAgent
from abm_network.model.features import Feature, parse_features
from abm_network.model.group_model import GroupModel
from abm_network.model.overrides import overrides
from abm_network.model.ranges import Declared
from abm_network.model.terms.base import (
    Effect,
    MeetingTerm,
    as_call,
    joint_reads,
    multiplied_by_name,
)
from abm_network.model.terms.checks import require_terms
from abm_network.model.terms.constants import Constants
from abm_network.model.terms.meeting import MEETING_TERMS, UnlinkedBothWays
from abm_network.runtime.arrays import Array
from abm_network.runtime.made_classes import subclass_of


class Matcher:
    """Picks the ordered pair that meets. Override `pair_weight`, which runs compiled.

    `draw` picks the pair itself, and runs compiled too. `weights` gives all the weights at once,
    and runs on Mesa.

    Each model gets its own copy, so a matcher may keep state. Name any parameters of your own in
    ``parameters``, and read them from ``model.parameters``.

    Examples
    --------
    >>> class Neighbours(Matcher):
    ...     def pair_weight(self, agent, other):
    ...         return 2 if abs(agent.index - other.index) == 1 else 1
    """

    parameters: ClassVar[Declared] = ()
    effects: tuple[Effect, ...] = ()

    @property
    def blocks(self) -> tuple[Effect, ...]:
        """An older name for `effects`."""
        return self.effects

    def __repr__(self) -> str:
        return as_call(self, self.effects)

    def pair_weight(self, agent: NetworkAgent, other: NetworkAgent) -> float:
        """`agent` meets `other` in proportion to this."""
        return 1.0

    def own_statistics(self, agent: NetworkAgent, before: NetworkAgent) -> Mapping[str, float]:
        """As `NetworkAgent.own_statistics`, for the matcher's parameters."""
        return {}

    def weights(self, model: GroupModel) -> Array:
        """An n by n array: (i, j) meets in proportion to its entry. The diagonal is ignored."""
        weights = np.ones((model.net.size, model.net.size))
        if overrides(self, Matcher, "pair_weight"):
            for agent, other in itertools.permutations(model.members, 2):
                weights[agent.index, other.index] = self.pair_weight(agent, other)
        return weights

    def draw(self, model: GroupModel) -> tuple[int, int]:
        """The agent who chooses and the agent met, or their places in ``model.members``."""
        chances = self.chances(model)
        cumulative = np.cumsum(chances)
        cell = np.searchsorted(cumulative, model.rng.random() * cumulative[-1], side="right")
        i, j = divmod(int(cell), model.net.size)
        model.meeting_chance = float(chances[i, j])
        return i, j

    def chances(self, model: GroupModel) -> Array:
        """`weights`, checked and scaled to sum to 1."""
        weights = checked_weights(self, model)
        return np.asarray(weights / weights.sum())


def checked_weights(matcher: Matcher, model: GroupModel) -> Array:
    """With 0 on the diagonal."""
    n, name = model.net.size, f"{type(matcher).__name__}.weights"
    weights = np.array(matcher.weights(model), float)
    if weights.shape != (n, n):
        raise InputError(f"{name} must return an array of shape {(n, n)}, not {weights.shape}.")
    np.fill_diagonal(weights, 0)
    if not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise InputError(
            f"{name} must be finite and not negative, and give some pair a weight above 0."
        )
    return weights


class UniformMatcher(Matcher):
    """Every ordered pair is equally likely to meet."""


class LogLinearMatcher(Matcher):
    """Meetings with ``log w_ij = beta . features_ij``.

    Parameters
    ----------
    features
        Expressions such as ``"same(sex)"`` or ``"unlinked * absdiff(roll)"``.
    terms
        Your own `MeetingTerm` classes, by the names that the features use for them.
    constants
        Values for those terms' further arguments, as for `Utility`.

    Examples
    --------
    >>> LogLinearMatcher(["same(sex)", "linked"])
    LogLinearMatcher(meeting=['same(sex)', 'linked'])
    """

    term_constants: Constants = {}
    _tables: list[Array] | None = None
    _changes_seen = 0
    _shift: float | None = None

    def __init__(
        self,
        features: Sequence[str],
        *,
        terms: Mapping[str, type[MeetingTerm]] | None = None,
        constants: Constants | None = None,
    ) -> None:
        users_terms = require_terms(terms, MeetingTerm, itertools.chain(*MEETING_TERMS), constants)
        if stray := set(constants or ()) - set(users_terms):
            raise InputError(f"constants: the matcher has no term '{min(stray)}'.")
        self.term_constants = constants or {}
        self._known = MEETING_TERMS | {(name,): term for name, term in users_terms.items()}
        self.effects, self.listed = _meeting_effects(_parsed(features, self._known), self._known)

    def weights(self, model: GroupModel) -> Array:
        net, tables, reads = model.net, model.meeting_tables, joint_reads(self.effects)
        if tables is not self._tables:
            self._tables, self._logs = tables, np.full((net.size, net.size), -np.inf)
            stale = set(itertools.permutations(range(net.size), 2))
        else:
            stale = set()
            pairs = np.empty((affected_capacity(reads, net.size), 2), int)
            for a, b in model.link_changes[self._changes_seen :]:
                stale.update(
                    map(tuple, pairs[: list_affected(reads, net.size, a, b, pairs)].tolist())
                )
        self._changes_seen = len(model.link_changes)
        for i, j in stale:
            self._logs[i, j] = sum(
                effect.term.bias(net, x, i, j)
                for effect, x in zip(self.effects, tables, strict=True)
            )
        if stale:
            if self._shift is None or model.game.choice == "pair":  # an actor needs one scale
                self._shift = self._logs.max()
            self._weights = np.exp(self._logs - self._shift)
        return self._weights * super().weights(model)


KnownTerms = Mapping[tuple[str, ...], type[MeetingTerm]]  # by the factors that stand for each


def _parsed(texts: Sequence[str], known: KnownTerms) -> Sequence[Feature]:
    features = parse_features("meeting", texts, set(itertools.chain(*known)))
    for feature in features:
        if feature.network_factors not in known:
            raise InputError(
                f"meeting: in '{feature.text}', {' and '.join(feature.network_factors)} cannot "
                "be multiplied. Write a MeetingTerm for their product."
            )
    return features


def _meeting_effects(
    features: Sequence[Feature], known: KnownTerms
) -> tuple[tuple[Effect, ...], tuple[str, ...]]:
    """The features by their terms, and the parameters in the order of the features."""
    by_term: dict[type[MeetingTerm], list[Feature]] = {
        term: [] for term in (*known.values(), UnlinkedBothWays)
    }
    for feature in features:
        term = UnlinkedBothWays if feature.is_centred else known[feature.network_factors]
        by_term[term].append(feature)
    effects = tuple(
        Effect("meeting", term, tuple(chosen), tuple(f"meeting.{f.text}" for f in chosen))
        for term, chosen in by_term.items()
        if chosen
    )
    return effects, tuple(f"meeting.{feature.text}" for feature in features)


def listed_features(matcher: LogLinearMatcher) -> list[Feature]:
    named = multiplied_by_name(matcher.effects)
    return [named[name][1] for name in matcher.listed]


def with_features(matcher: LogLinearMatcher, listed: Sequence[Feature | str]) -> LogLinearMatcher:
    """A copy with another `meeting` list."""
    other, known = copy.copy(matcher), matcher._known  # noqa: SLF001
    features = [item if isinstance(item, Feature) else _parsed([item], known)[0] for item in listed]
    other.effects, other.listed = _meeting_effects(features, known)
    return other


def as_listing(matcher: Matcher) -> LogLinearMatcher:
    """The same meetings, from a matcher to whose `meeting` list features can be added."""
    base = LogLinearMatcher if isinstance(matcher, LogLinearMatcher) else Matcher
    for name in ("draw", "chances", "weights"):
        if overrides(matcher, base, name):
            raise InputError(
                f"{type(matcher).__name__}.{name} would not follow a further feature of meetings. "
                "Override `pair_weight` instead."
            )
    if isinstance(matcher, LogLinearMatcher):
        return matcher
    listing = LogLinearMatcher([])
    if type(matcher) is not UniformMatcher:
        kind: type = type(matcher)
        listing.__class__ = _with_list(kind)
        vars(listing).update(vars(matcher))
    return listing


@functools.cache
def _with_list(kind: type[Matcher]) -> type[LogLinearMatcher]:
    if kind is Matcher:
        return LogLinearMatcher
    made: type[LogLinearMatcher] = subclass_of(kind, {}, further=(LogLinearMatcher,))
    return made


def has_own_weights(matcher: Matcher) -> bool:
    """Whether a subclass weighs the pairs by more than the features of a `meeting` list."""
    base = LogLinearMatcher if isinstance(matcher, LogLinearMatcher) else Matcher
    return overrides(matcher, base, "pair_weight") or overrides(matcher, base, "weights")
