"""Checking a survey against the meeting game, and adding what its features and agents need."""

import numpy as np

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
from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.data.setting import with_setting
from abm_network.data.state import with_state_filled
from abm_network.errors import GRAVE, InputError, blaming, notify
from abm_network.model.agent import NetworkAgent
from abm_network.model.behaviour import PERIOD_NUMBER, BehaviourAgent, behaviours_of
from abm_network.model.behaviour_keys import require_scale
from abm_network.model.features import distinct_features, factors_in
from abm_network.model.game_settings import GameSettings
from abm_network.model.overrides import overrides
from abm_network.model.resolved import MESAS_NAMES, ResolvedGame, resolved
from abm_network.model.siena.covariates import with_constants
from abm_network.model.siena.effects import SienaEffect
from abm_network.model.starts import with_histories
from abm_network.model.structures.school import opportunity
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array


def prepared(game: GameSettings, data: Population) -> Population:
    parts = resolved(game)
    _ = parts.varying, parts.own_rate, parts.summed_behaviours  # each may refuse the game
    require_playable(game)
    if parts.remembers:  # which takes long for large groups
        sizes = np.bincount(data.layout.agent_group, data.present[0])
        require_room_for_features(sizes, len(distinct_features(game.features)))
    data = with_setting(data, game.setting)
    _doubt_setting(parts)
    for feature in (*game.features, *game.fixed_features):
        feature.require_levels(data)
    if unused := set(game.utility.term_constants) - {effect.name for effect in game.effects}:
        raise InputError(f"constants: the model has no term '{min(unused)}'. Give it a list.")
    for level in game.agent_classes:
        data.require_level(str(game.agent_by), level)
    if game.agent_kinds != [NetworkAgent]:
        for name in set(data.covariates) & MESAS_NAMES:
            notify(f"agent.{name} is not the covariate. Read that as agent.covariates['{name}'].")
    require_scales(game, data)
    by_mode = [behaviour.trait for behaviour in parts.behaviours if behaviour.siena]
    data = with_state_filled(data, game.state(data), by_mode)
    data = data.undirected(game.undirected) if game.undirected else data
    data = with_derived(game, data)
    return with_histories(data, game) if parts.remembers else data


def require_room_for_features(sizes: Array, count: int) -> None:
    what, remedy = "Pairs of agents times features", "Use fewer features, or smaller groups."
    limits.require_pairs(sizes, count, limits.FEATURE_CELLS, what, remedy)


def require_playable(game: GameSettings) -> None:
    """Refuse variables and effects that its kind of choice, or its links, cannot have."""
    parts = resolved(game)
    for effect in parts.utility_effects if game.undirected else ():
        if isinstance(effect, SienaEffect) and effect.needs_direction:
            raise InputError(
                f"{effect.parameters[0]} is about returned links, and undirected links all are. "
                "Remove it."
            )
    if parts.is_timed and not parts.choice.shares_clock:
        raise InputError('Effects on a rate are for choice = "actor". Set that, or remove them.')
    if not parts.clock_rates:
        return
    behaviours = behaviours_of(game.agent)
    if game.rounds != "poisson":
        raise InputError("With a behaviour or an effect on a rate, leave `rounds` out.")
    if any(behaviours_of(kind) != behaviours for kind in game.agent_kinds):
        raise InputError("Under one clock, all classes of agents need the same behaviours.")
    if any(behaviour.has_periods for behaviour in behaviours):
        raise InputError("agent: each period has its own rates already. Remove `periods`.")
    has_own_step = any(overrides(kind, BehaviourAgent, "own_step") for kind in game.agent_kinds)
    if parts.own_rate or (len(behaviours) > 1 and has_own_step):
        raise InputError(
            "With effects on a rate, or with several behaviours, an actor cannot have an "
            "`own_step` too. Write it as a behaviour's term, or override `appeal_of`."
        )


def _doubt_setting(game: ResolvedGame) -> None:
    features = *game.features, *game.fixed_features
    read = [name_key(name) for feature in features for name in feature.covariates]
    if not game.setting or name_key(game.setting) in read:
        return
    classes = type(game.matcher), type(game.utility)
    has_own_parts = any(not kind.__module__.startswith("abm_network.") for kind in classes)
    if not (has_own_parts or game.model or game.agent_kinds != [NetworkAgent]):
        notify(
            f"No feature reads the setting, so a change of {game.setting} changes nothing. Add "
            f'"{opportunity(game.setting)}" to `meeting`, or set structure = "school".',
            GRAVE,
        )


def require_scales(game: GameSettings, data: Population) -> None:
    """Refuse values of a behaviour that are off its scale."""
    parts = resolved(game)
    for kind in filter(behaviours_of, game.agent_kinds):
        is_of_kind = (
            [parts.class_of(row) is kind for row in data.records] if game.agent_by else True
        )
        for behaviour in behaviours_of(kind):
            require_scale(behaviour, data, np.asarray(is_of_kind))


def with_derived(game: GameSettings, data: Population) -> Population:
    """With what the game works out from the whole survey: means, periods, and who has not met."""
    parts, factors = resolved(game), factors_in([*game.features, *game.fixed_features])
    functions = {factor.function for factor in factors}
    with blaming("agent: predictors"):
        for predictor in parts.predictors:
            predictor.require(data)
    centred = [factor.arguments[0] for factor in factors if factor.less_mean]
    centred += [predictor.name for predictor in parts.predictors if predictor.less_mean]
    data = with_constants(with_means(data, centred), parts.siena_factors, parts.traits)
    if PERIOD in functions or parts.summed_behaviours:
        data = with_periods(data)
    with blaming("met"):
        if game.met and UNMET not in background(data).derived:
            require_meetings(data, game.met)
        return with_unmet(data, game.met) if game.met and UNMET in functions else data


def as_agents_read(game: ResolvedGame, data: Population) -> Population:
    """With what the behaviours need of the whole survey, as covariates."""
    known = {
        predictor.mean_name: mean_of(data, predictor.name)
        for predictor in game.predictors
        if predictor.less_mean
    }
    if game.summed_behaviours:
        known[PERIOD_NUMBER] = period_of(data)
    return data.with_covariates(known) if known else data
