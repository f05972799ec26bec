"""What a posterior was fitted to, and the notices for using it on something else."""

import contextlib
import json
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.errors import GRAVE, listing, notify
from abm_network.game import Game
from abm_network.model.any_game import AnyGame
from abm_network.model.features import Factor, factors_in
from abm_network.model.game_settings import PLAIN_SETTINGS
from abm_network.model.matchers import LogLinearMatcher
from abm_network.model.resolved import resolved
from abm_network.model.terms.base import is_built_in
from abm_network.model.utility import Utility
from abm_network.periods.horizon import over_pairs

_FAR_SDS, _FAR_TIMES = 3.0, 2.0
_IN_STUDY_TEXT = *PLAIN_SETTINGS, "fixed_pairs", "constants"


def _settings(game: Game) -> dict[str, Any]:
    """All that gives the parameters their meaning, beyond their names."""
    constants = dict(game.utility.term_constants)
    if isinstance(game.matcher, LogLinearMatcher):
        constants |= game.matcher.term_constants
    classes = [type(game.matcher), type(game.utility), *game.agent_kinds, game.model or Game]
    classes += [effect.term for effect in game.effects if not is_built_in(effect.term)]
    classes += map(type, [*resolved(game).structures, *resolved(game).steps])
    own = {
        kind.__name__
        for used in classes
        for kind in used.__mro__[:-1]
        if not kind.__module__.startswith(("abm_network.", "mesa."))
    }
    settings = {name: getattr(game, name) for name in PLAIN_SETTINGS} | {
        "fixed_pairs": sorted(game.fixed_pairs),
        "constants": constants,
        "classes of your own": sorted(own),
        "behaviours": [
            [behaviour.trait, behaviour.low, behaviour.high, behaviour.is_total]
            for behaviour in resolved(game).behaviours
        ],
    }
    if isinstance(game.rounds, Mapping):
        settings["rounds"] = {str(level): count for level, count in game.rounds.items()}
    return dict(json.loads(json.dumps(settings, default=float)))


def _scales(game: Game, data: Population) -> dict[str, list[float]]:
    """By number that the game reads, its mean and its sd. A gap between two has no zero to move."""
    factors = factors_in(game.features)
    factors += [
        Factor("sender", (predictor.name,))
        for predictor in resolved(game).predictors
        if not predictor.level
    ]
    scales = {}
    for factor in sorted(factors, key=lambda factor: factor.function != "absdiff"):
        if (
            factor.function in ("absdiff", "sender", "receiver", "pair")
            and len(factor.arguments) == 1
        ):
            values = over_pairs(
                Factor(factor.function.replace("absdiff", "sender"), factor.arguments), data
            )
            if len(values):
                mean = float(values.mean()) * (factor.function != "absdiff")
                scales[name_key(factor.arguments[0])] = [mean, float(values.std())]
    return scales


def provenance(game: AnyGame, data: Population) -> dict[str, str]:
    """For a posterior's attributes."""
    if not isinstance(game, Game):
        return {}
    return {"model": json.dumps(_settings(game)), "scales": json.dumps(_scales(game, data))}


def _settings_in(study: str) -> dict[str, Any]:
    """Older files hold no more than their study's text, if that."""
    with contextlib.suppress(tomllib.TOMLDecodeError, KeyError):
        model = tomllib.loads(study)["model"]
        unknown = [key for key in _IN_STUDY_TEXT if f"--set model.{key}" in study]
        usual = _settings(Game(utility=Utility())) | model
        usual["fixed_pairs"] = sorted(usual["fixed_pairs"])
        return {key: usual[key] for key in _IN_STUDY_TEXT if key not in unknown}
    return {}


def _other_settings(about: Mapping[str, Any], game: Game) -> Iterator[str]:
    then = json.loads(about["model"]) if "model" in about else _settings_in(about.get("study", ""))
    now = _settings(game)
    then = {"choice": "pair"} | then  # as all were, before there was another
    # One wave gives the preferences, and leaves the length of a period to the user.
    if "wave" in about or "stationary" in (then.get("rounds"), now["rounds"]):
        then = {key: value for key, value in then.items() if not key.startswith("rounds")}
    for key in (key for key in then if then[key] != now.get(key, then[key])):
        before, after = (
            json.dumps(settings[key]) if settings[key] else "none" for settings in (then, now)
        )
        yield f"{key} was {before}, and is now {after}"


def _other_scales(about: Mapping[str, Any], game: Game, data: Population) -> Iterator[str]:
    now, centres = _scales(game, data), json.loads(about.get("centres", "{}"))
    then = {name: [centres[name], now[name][1]] for name in now if name in centres}
    for name, (mean, sd) in (then | json.loads(about.get("scales", "{}"))).items():
        new_mean, new_sd = now.get(name, (mean, sd))
        if abs(new_mean - mean) > _FAR_SDS * max(sd, new_sd):
            yield f"the mean of {name} was {mean:.4g}, and is now {new_mean:.4g}"
        elif 0 < _FAR_TIMES * min(sd, new_sd) < max(sd, new_sd):
            yield f"the sd of {name} was {sd:.3g}, and is now {new_sd:.3g}"


def doubt_other_use(about: Mapping[str, Any], game: AnyGame, data: Population) -> None:
    """`about` are the attributes of a posterior that is used with this game and these data."""
    if not isinstance(game, Game):
        return
    if changes := list(_other_settings(about, game)):
        notify(
            f"The posterior was fitted to another model: {'; '.join(changes)}. Its numbers may "
            "mean something else here. Use the model of the fit, or fit again.",
            GRAVE,
        )
    if changes := list(_other_scales(about, game, data)):
        notify(
            f"The posterior was fitted to covariates on another scale: {'; '.join(changes)}. If "
            "the unit or the zero has changed, convert the column or fit again. If not, these "
            "results reach far beyond the data of the fit.",
            GRAVE,
        )
    opportunity = resolved(game).opportunity
    if opportunity and not game.utility.is_standard and "model" not in about:
        notify(
            f"This posterior is from an earlier release. If its features were listed by hand, "
            f"{opportunity} meant something else there, so fit again.",
            GRAVE,
        )
    meetings = [name for name in game.meeting_parameters if name != resolved(game).opportunity]
    if meetings and about.get("method") == "moments" and "model" not in about:
        notify(
            "This posterior is from an earlier release, whose `moments` could take differences "
            f"between groups for an effect on meetings. Fit again before you rely on "
            f"{listing(meetings)}.",
            GRAVE,
        )
