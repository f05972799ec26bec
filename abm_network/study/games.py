"""From [model] to a game."""

from collections.abc import Mapping
from typing import Any

from abm_network.boucher.agent import BoucherAgent
from abm_network.boucher.game import BoucherGame
from abm_network.engines.network_model import NetworkModel
from abm_network.errors import InputError, suggest
from abm_network.game import Game
from abm_network.model.agent import NetworkAgent
from abm_network.model.any_game import AnyGame
from abm_network.model.behaviour import KEYWORDS, BehaviourAgent
from abm_network.model.game_settings import PLAIN_SETTINGS
from abm_network.model.matchers import LogLinearMatcher, Matcher, UniformMatcher
from abm_network.model.siena.effects import SIENA
from abm_network.model.structures.base import Structure
from abm_network.model.structures.choosing import BUILT_IN
from abm_network.model.terms.base import MeetingTerm, Term
from abm_network.model.terms.behaviour import BehaviourTerm
from abm_network.model.terms.utility import UTILITY_TERMS
from abm_network.model.utility import Utility
from abm_network.runtime.made_classes import subclass_of
from abm_network.study.keys import BoucherKeys, ClassKeys, ModelKeys
from abm_network.study.user_code import UserCode, construct, is_reference


def build_game(section: Mapping[str, Any], code: UserCode) -> AnyGame:
    if "distance" in section:
        settings = dict(BoucherKeys.checked(section))
        agent = settings.pop("agent")
        return BoucherGame(
            **settings, agent=code.load(agent, BoucherAgent) if agent else BoucherAgent
        )
    own_names = section["terms"] if isinstance(section.get("terms"), Mapping) else ()
    fields = set(ModelKeys.model_fields) - (set(own_names) - {"meeting"})
    keys = ModelKeys.checked({k: v for k, v in section.items() if k in fields})
    terms = {
        name: code.load(reference, Term, MeetingTerm, BehaviourTerm)
        for name, reference in keys.terms.items()
    }
    of_behaviour = {k: terms.pop(k) for k in list(terms) if issubclass(terms[k], BehaviourTerm)}
    if of_behaviour and not keys.agent:
        raise InputError(f"The term '{min(of_behaviour)}' is a behaviour's, so it needs `agent`.")
    valued = {name: term for name, term in terms.items() if issubclass(term, Term)}
    lists = {key: value for key, value in section.items() if key not in fields}
    structure = keys.structure and _structure(keys.structure, code)
    listable = [*UTILITY_TERMS, SIENA, *valued, *(structure.terms if structure else ())]
    for key in lists:
        if key not in listable:
            known = [*ModelKeys.model_fields, *listable, "distance"]
            raise InputError(f"unknown key '{key}'. {suggest(key, known)}")
    constants = {k: v for k, v in keys.constants.items() if k in valued or k not in terms}
    further = {"terms": valued, "structure": structure, "constants": constants}
    options: dict[str, Any] = lists | {key: value for key, value in further.items() if value}
    if keys.utility:
        options |= keys.utility.model_extra or {}
    utility = (
        code.build(keys.utility.name, Utility, options) if keys.utility else Utility(**options)
    )
    classes = {level: code.load(name, NetworkAgent) for level, name in keys.agent_classes.items()}
    return Game(
        **{key: getattr(keys, key) for key in PLAIN_SETTINGS},
        utility=utility,
        matcher=_matcher(keys, {n: term for n, term in terms.items() if n not in valued}, code),
        vary=tuple(keys.vary),
        fixed_pairs=tuple(keys.fixed_pairs),
        agent=_agent(keys.agent, of_behaviour, code) if keys.agent else NetworkAgent,
        agent_classes=classes,
        model=code.load(keys.model, NetworkModel) if keys.model else None,
    )


def _structure(keys: ClassKeys, code: UserCode) -> Structure:
    if not (keys.name in BUILT_IN or is_reference(keys.name)):
        raise InputError(
            f"structure: there is none called '{keys.name}'. {suggest(keys.name, BUILT_IN)} Name "
            'one of your own as "file.py:ClassName".'
        )
    kind = BUILT_IN.get(keys.name) or code.load(keys.name, Structure)
    return construct(kind, **keys.model_extra or {})


def _agent(keys: ClassKeys, terms: dict[str, Any], code: UserCode) -> type[NetworkAgent]:
    """Further keys set the class's attributes."""
    kind = BehaviourAgent if keys.name == "behaviour" else code.load(keys.name, NetworkAgent)
    added = (name for name in dir(kind) if not hasattr(NetworkAgent, name))
    settings = [name for name in added if not callable(getattr(kind, name))]
    attributes = dict(keys.model_extra or {})
    offered = [key for key in KEYWORDS if issubclass(kind, BehaviourAgent) and key not in settings]
    keywords = {key: attributes.pop(key) for key in offered if key in attributes}
    if terms and not offered:
        raise InputError(f"The term '{min(terms)}' is a behaviour's, and {kind.__name__} has none.")
    keywords |= {"terms": terms} if terms else {}
    for key, value in attributes.items():
        if key not in settings:
            raise InputError(
                f"agent: {kind.__name__} has no setting '{key}'. "
                f"{suggest(key, [name for name in settings + offered if name[0] != '_'])}"
            )
        if isinstance(value, str) != isinstance(getattr(kind, key), str):
            raise InputError(
                f"agent: give '{key}' a value like {getattr(kind, key)!r}, not {value!r}."
            )
    return subclass_of(kind, attributes, keywords) if attributes or keywords else kind


def _matcher(keys: ModelKeys, terms: dict[str, type[MeetingTerm]], code: UserCode) -> Matcher:
    usual = LogLinearMatcher if keys.meeting else UniformMatcher
    kind = code.load(keys.matcher.name, Matcher) if keys.matcher else usual
    options = dict(keys.matcher.model_extra or {}) if keys.matcher else {}
    linear = issubclass(kind, LogLinearMatcher)
    if keys.meeting and not linear:
        raise InputError(
            f"{kind.__name__} would ignore the `meeting` list. Remove it, or subclass "
            "LogLinearMatcher."
        )
    options |= {"terms": terms} if terms and linear else {}
    if constants := {name: values for name, values in keys.constants.items() if name in terms}:
        options["constants"] = constants
    matcher: Matcher = construct(kind, *([keys.meeting] if linear else []), **options)
    for name, term in terms.items():
        if not any(issubclass(effect.term, term) for effect in matcher.effects):
            raise InputError(f"The term '{name}' is never used. Add it to the `meeting` list.")
    return matcher
