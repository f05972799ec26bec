"""Lay a game out as the arrays and compiled functions that the kernels take."""

import functools
import threading
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from abm_network.data.layout import Layout, layout_of
from abm_network.data.population import Population
from abm_network.errors import InputError
from abm_network.game import Game
from abm_network.kernels.compiling import fingerprint
from abm_network.kernels.constants import code_key
from abm_network.kernels.dependence import ANY, FROM_I, FROM_J, OWN, REVERSE, TO_I, TO_J
from abm_network.kernels.game.options import Options
from abm_network.kernels.native.group import Design, Rules, Workspace, new_workspace
from abm_network.kernels.native.memory import address_of
from abm_network.kernels.native.terms import fuse
from abm_network.kernels.native.vectors import BLOCK
from abm_network.model import terms
from abm_network.model.constraints import allowed_changes
from abm_network.model.features import Feature, distinct_features
from abm_network.model.preparing import require_room_for_features
from abm_network.model.terms.base import (
    Effect,
    Term,
    has_own,
    is_built_in,
    joint_reads,
    pair_function,
    played_function,
    value_function,
)
from abm_network.model.terms.meeting import Anyone
from abm_network.model.terms.siena import term_of
from abm_network.model.terms.utility import Direct
from abm_network.runtime.arrays import Array

_TERMS_SOURCE = fingerprint(*map(Path.read_bytes, sorted(Path(terms.__file__).parent.glob("*.py"))))
_COMPILING = threading.Lock()
_FEATURE_ALONE = Anyone, Direct, *(term_of(((name, 0),), "") for name in ("density", "any link"))


def build_design(game: Game, *populations: Population, further: Sequence[Feature] = ()) -> Design:
    """The groups of all `populations`, one after another. Each distinct feature is stored once."""
    distinct = distinct_features([*game.features, *further])
    places = {factors: place for place, factors in enumerate(distinct)}
    layout = layout_of(np.concatenate([data.layout.sizes for data in populations]))
    require_room_for_features(layout.sizes, len(distinct))
    even = [effect for effect in game.effects if effect.term.constant_features]
    constant = {feature.factors: effect.name for effect in even for feature in effect.features}
    features = np.zeros(layout.cells * len(distinct))
    start = 0
    for data in populations:
        part = data.layout
        for place, (factors, feature) in enumerate(distinct.items()):
            values = _feature_values(game, feature, data)
            if factors in constant:
                _require_constant(constant[factors], feature, values, part)
            features[start + feature_places(part, len(distinct), place)] = values
        start += part.cells * len(distinct)
    columns = [
        (term, places[feature.factors], game.term_parameters.index(name))
        for term, effect in enumerate(game.effects)
        for feature, name in zip(effect.features, effect.parameters, strict=True)
    ]
    return Design(
        sizes=layout.sizes,
        cell_starts=layout.cell_starts,
        features=features,
        feature_count=len(distinct),
        columns=np.array([*columns, (-1, -1, -1)], np.int64),
        meeting_terms=len(game.meeting_effects),
        term_count=len(game.effects),
        meeting_parameters=len(game.meeting_parameters),
        parameter_count=len(game.term_parameters),
        offsets=np.empty((0, 0)),
        allowed=allowed_changes(game, *populations),
    )


def feature_places(layout: Layout, count: int, place: int) -> Array:
    """Where each cell of one feature is stored, among `count` features."""
    skipped = (count - 1) * layout.cell_starts[:-1] + place * layout.sizes**2
    return np.arange(layout.cells) + np.repeat(skipped, layout.sizes**2)


def _feature_values(game: Game, feature: Feature, data: Population) -> Array:
    try:
        return feature.values(data)
    except InputError as error:
        effect = next(effect for effect in game.effects if feature in effect.features)
        raise InputError(f"{effect.name}, '{feature.text}': {error}") from None


def _require_constant(name: str, feature: Feature, values: Array, layout: Layout) -> None:
    first_pair = np.minimum(layout.cell_starts[:-1] + 1, layout.cells - 1)
    if (values != values[first_pair][layout.cell_group])[layout.off_diagonal].any():
        raise InputError(
            f"{name}: '{feature.text}' differs between pairs, and this term needs features that "
            "are constant within a group, such as const or share(x, level)."
        )


def term_tables(design: Design, theta: Array) -> list[Array]:
    """For a design of one group: each term's features, summed with their coefficients."""
    n = int(design.sizes[0])
    features = design.features.reshape(design.feature_count, n, n)
    tables = [np.zeros((n, n)) for _ in range(design.term_count)]
    for term, feature, parameter in design.columns[:-1]:
        tables[term] += theta[parameter] * features[feature]
    return tables


def _address(kind: str, effects: Sequence[Effect], undirected: bool) -> int:
    classes = tuple(effect.term for effect in effects)
    # A user's term may read a value that has changed since, so it is looked at each time.
    compiled = _compiled if all(map(is_built_in, classes)) else _compiled.__wrapped__
    return compiled(kind, classes, undirected)


@functools.cache
def _compiled(kind: str, classes: tuple[Any, ...], undirected: bool) -> int:
    with _COMPILING:
        functions = tuple(
            value_function(term, True)
            if kind == "value"
            else played_function(term, undirected, True)
            for term in classes
        )
        named = [
            (term.__name__, pair_function(term).__defaults__)
            if is_built_in(term)
            else code_key(function)
            for term, function in zip(classes, functions, strict=True)
        ]
        return address_of(fuse(kind, functions, f"{_TERMS_SOURCE} {named} {undirected}"))


def compiled_method(kind: str, term: type, function: Callable[..., Any]) -> int:
    """The address of one function of one term, as one of the kinds that `fuse` knows."""
    if is_built_in(term):
        return _compiled_built_in(kind, term, function)
    with _COMPILING:
        return address_of(fuse(kind, (function,), code_key(function)))


@functools.cache
def _compiled_built_in(kind: str, term: type, function: Callable[..., Any]) -> int:
    defaults = getattr(term, "change", function).__defaults__
    with _COMPILING:
        return address_of(fuse(kind, (function,), f"{_TERMS_SOURCE} {term.__name__} {defaults}"))


def _reads(effects: Sequence[Effect], further: int, consent: bool) -> int:
    """With consent a change is of both directions, and both agents weigh it."""
    reads = joint_reads(effects) | further
    if not (consent and reads):
        return reads
    if not all(is_built_in(effect.term) for effect in effects):
        return ANY
    return reads | OWN | REVERSE | (FROM_I | TO_I | FROM_J | TO_J) * (reads > OWN + REVERSE)


def compile_rules(game: Game, needs: Collection[str]) -> Rules:
    """Compile only what a kernel `needs`. The addresses hold in this process alone."""
    meeting, utility, consent = game.meeting_effects, game.utility_effects, bool(game.undirected)
    return Rules(
        log_weight=_address("pair", meeting, False) if "log_weight" in needs else 0,
        gain=_address("pair", utility, consent) if "gain" in needs else 0,
        values=_address("value", utility, False) if "values" in needs else 0,
        statistics=_address("statistics", game.effects, consent) if "statistics" in needs else 0,
        meeting_statistics=_address("statistics", meeting, False) if "scores" in needs else 0,
        meeting_reads=_reads(meeting, 0, consent),
        utility_reads=_reads(utility, FROM_I * bool(game.max_links), consent),
        shocks=game.shock_code,
        consent=consent,
        max_links=int(game.max_links or 0),
    )


def _row_function(term: Any, undirected: bool) -> tuple[int, bool]:
    """Its address, and whether its row has only those who are near."""
    function = played_function(term, undirected, True)
    is_plain = function is pair_function(term)  # and not made to reverse a link both ways
    if term in _FEATURE_ALONE:
        return 0, False
    if is_plain and has_own(term, "row"):
        return compiled_method("own row", term, term.row), False
    if issubclass(term, Term) and term.is_local and is_plain:
        return compiled_method("near row", term, function), True
    kind = "whole row" if is_plain and is_built_in(term) else "others row"
    return compiled_method(kind, term, function), False


def new_options(game: Game, design: Design, by_rows: bool) -> Options:
    """For an actor's choice. Unless it is `by_rows`, a script is asked about each pair."""
    runs: tuple[list[tuple[int, ...]], ...] = [], [], []
    for term, feature, parameter in design.columns[:-1]:
        kind = game.effects[term].term
        address, is_local = _row_function(kind, bool(game.undirected)) if by_rows else (0, False)
        runs[0 if term < design.meeting_terms else 1 + is_local].append(
            (address, feature, parameter)
        )
    columns, n = np.array([*runs[0], *runs[1], *runs[2]], np.int64), int(design.sizes.max())
    return Options(
        columns=columns.reshape(-1, 3),
        meetings=len(runs[0]),
        reaching=len(runs[0]) + len(runs[1]),
        theta=np.empty(len(columns)),
        means=np.empty(len(runs[0])),
        rows=np.zeros((len(columns), n + BLOCK)),
        places=np.empty(len(columns), np.int64),
        odds=np.zeros(n + BLOCK),
        signs=np.empty(n + BLOCK),
        ends=np.empty(n + BLOCK),
        near=np.empty(n + 1, np.int64),
    )


Arguments = tuple[Design, Rules, Workspace]


def kernel_arguments(game: Game, design: Design, *needs: str) -> Arguments:
    """The first three arguments of every kernel."""
    rules = compile_rules(game, needs)
    return design, rules, new_workspace(design, rules)
