"""The list `siena`: from RSiena's short names to terms and features."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from abm_network.data.labels import spaceless_key
from abm_network.errors import InputError, blaming, suggest
from abm_network.model.features import Factor, Feature, parse_call, split_outside
from abm_network.model.siena.agent_effects import DEGREES, AgentEffect
from abm_network.model.siena.covariates import (
    ALTER,
    DIFFERENCE,
    EGO,
    GAP,
    HIGHER,
    PAIR,
    SAME,
    SIMILAR,
    SienaFactor,
)
from abm_network.model.terms.base import Effect
from abm_network.model.terms.behaviour import SIENA_TERMS, Linear
from abm_network.model.terms.siena import PATTERNS, USUAL_NUMBERS, Form, Named, pattern_of, term_of

SIENA = "siena"
_ANY_LINK = "any link"
# Each effect of a covariate: the pattern that it counts, and the factors that multiply it.
_OF_COVARIATES = {
    **{name: (_ANY_LINK, (name,)) for name in (EGO, ALTER, SAME, SIMILAR, GAP, DIFFERENCE)},
    **{name: (_ANY_LINK, (name,)) for name in (HIGHER, PAIR)},
    "egoSqX": (_ANY_LINK, (EGO, EGO)),
    "altSqX": (_ANY_LINK, (ALTER, ALTER)),
    "egoXaltX": (_ANY_LINK, (EGO, ALTER)),
    "diffSqX": (_ANY_LINK, (GAP, GAP)),
    "sameXRecip": ("recip", (SAME,)),
    "sameXTransTrip": ("weighted transTrip", (SAME,)),
}
_ALIASES = {"gwesp": "gwespFF"}  # its name for undirected links
_STRUCTURAL = [*(name for name in PATTERNS if " " not in name), *USUAL_NUMBERS, *_ALIASES]
_RATE_X, _EFFECT_FROM = "RateX", "effFrom"
_OF_RATES = _RATE_X, *DEGREES
_BY_START = "outPopSqrt", "inActSqrt"
_FORM = re.compile(r"\s*(creation|endow)\s*\((.*)\)\s*", re.DOTALL)


class _Part(NamedTuple):
    """One factor of a product."""

    name: str
    pattern: Named
    factors: tuple[SienaFactor, ...]

    @property
    def role(self) -> str:
        return "ego" if self.name in (EGO, "egoSqX") else pattern_of(*self.pattern).role


@dataclasses.dataclass(frozen=True)
class SienaEffect(Effect):
    """It knows the parts that it was made of."""

    form: Form = ""
    patterns: tuple[Named, ...] = ()

    @property
    def needs_direction(self) -> bool:
        return any(pattern_of(*named).needs_direction for named in self.patterns)

    @property
    def counts(self) -> tuple[object, ...]:
        """The same for all ways to write one product, whatever its form."""
        patterns = [named for named in self.patterns if named[0] not in (_ANY_LINK, "density")]
        return tuple(sorted(patterns)), self.features[0].identity[0]


def _unknown(name: str, known: Sequence[str], base: str) -> InputError:
    return InputError(
        f"there is no effect '{name}'. {suggest(name, known)} One that we lack takes a few lines "
        f"of Python: write a subclass of {base}, and name it under `terms`. The page 'Coming from "
        "RSiena' shows how."
    )


def _covariate(function: str, name: str, arguments: tuple[str, ...]) -> SienaFactor:
    if not 0 < len(arguments) <= (1 if function == PAIR else 2) or not all(arguments):
        raise InputError(f"{name} needs a covariate, as in {name}(x).")
    return SienaFactor(function, arguments)


def _part(text: str) -> _Part:
    name, arguments = parse_call(text)
    if name in _OF_COVARIATES:
        pattern, functions = _OF_COVARIATES[name]
        return _Part(name, (pattern, 0), tuple(_covariate(f, name, arguments) for f in functions))
    if name in (*_OF_RATES, "creation", "endow"):
        raise InputError(f"{name} cannot be a factor of a product, or stand inside another effect.")
    if name in (*SIENA_TERMS, _EFFECT_FROM):
        raise InputError(f"{name} is an effect on a behaviour. Put it in the list under `agent`.")
    if name not in _STRUCTURAL:
        raise _unknown(name, [*_STRUCTURAL, *_OF_COVARIATES, *_OF_RATES], "Term")
    pattern = _ALIASES.get(name, name)
    if not arguments:
        return _Part(name, (pattern, USUAL_NUMBERS.get(pattern, 0)), ())
    if pattern not in USUAL_NUMBERS:
        raise InputError(f"{name} takes nothing in brackets.")
    if not re.fullmatch("[1-9][0-9]{0,2}", ",".join(arguments)):
        raise InputError(f"give {name} a whole number, as in {name}({USUAL_NUMBERS[pattern]}).")
    return _Part(name, (pattern, int(arguments[0])), ())


def _require_product(parts: list[_Part]) -> None:
    roles = [part.role for part in parts]
    if len(parts) > 3 or ("" in roles and roles.count("ego") < len(parts) - 1):
        loose = next((part.name for part in parts if not part.role), "")
        raise InputError(
            f"{loose} can only be multiplied by ego effects, such as egoX, as in RSiena."
            if len(parts) <= 3
            else "a product has three factors at most."
        )


def _network_effect(text: str) -> SienaEffect:
    form: Any = ""
    inner = text
    if len(split_outside(text, "*")) == 1 and (wrapped := _FORM.fullmatch(text)):
        form, inner = wrapped.groups()
    parts = sorted(map(_part, split_outside(inner, "*")), key=lambda part: bool(part.role))
    _require_product(parts)
    for part in parts:
        if form and not pattern_of(*part.pattern).has_forms:
            raise InputError(f"{part.name} has no creation or endowment effect.")
    patterns = tuple(part.pattern for part in parts if part.pattern[0] != _ANY_LINK)
    patterns = patterns or ((_ANY_LINK, 0),)
    factors: list[Factor] = sorted(factor for part in parts for factor in part.factors)
    feature = Feature(text, tuple(factors or [Factor("const", ())]))
    name = f"{SIENA} {text}".replace(".", " ")  # in a gain's name, a dot marks a feature
    term, parameters = term_of(patterns, form), (f"{SIENA}.{text}",)
    return SienaEffect(name, term, (feature,), parameters, form, patterns)


def _rate_effect(text: str, prefix: str) -> AgentEffect | None:
    if len(split_outside(text, "*")) > 1 or (call := parse_call(text))[0] not in _OF_RATES:
        return None
    name, arguments = call
    if name in DEGREES and arguments:
        raise InputError(f"{name} takes nothing in brackets.")
    return AgentEffect(
        prefix + text, None, name if name in DEGREES else _covariate(EGO, name, arguments)
    )


def _texts(given: object) -> list[str]:
    if not isinstance(given, list | tuple) or not all(isinstance(text, str) for text in given):
        raise InputError(f'{SIENA}: give a list of effects, such as ["density"], not {given!r}.')
    keys = list(map(spaceless_key, given))
    if twice := [text for place, text in enumerate(given) if keys[place] in keys[:place]]:
        raise InputError(f"{SIENA}: '{twice[0]}' is listed twice. Remove one.")
    return [text.strip() for text in given]


def network_effects(given: object) -> tuple[list[SienaEffect], list[AgentEffect]]:
    """Those on the choice of links, and those on its rate."""
    effects: dict[object, SienaEffect] = {}
    of_rate = []
    for text in _texts(given):
        with blaming(f"{SIENA}, '{text}'"):
            if rate_effect := _rate_effect(text, f"{SIENA}."):
                of_rate.append(rate_effect)
                continue
            effect = _network_effect(text)
            if (twin := effects.setdefault((effect.form, effect.counts), effect)) is not effect:
                raise InputError(f"it is the same as '{twin.features[0].text}'. Remove one.")
    return list(effects.values()), of_rate


def for_one_wave(effects: Sequence[Effect]) -> list[Effect]:
    """A wave cannot tell making from keeping, or count anything by the degrees at its start."""
    plain: dict[object, Effect] = {}
    for effect in effects:
        if not isinstance(effect, SienaEffect):
            plain[effect.name] = effect
        elif not any(name in _BY_START for name, _ in effect.patterns):
            text = effect.features[0].text
            inner = wrapped[2].strip() if effect.form and (wrapped := _FORM.match(text)) else text
            plain.setdefault(effect.counts, _network_effect(inner))
    return list(plain.values())


def behaviour_effects(given: object, own: Mapping[str, Any], prefix: str) -> list[AgentEffect]:
    """`own` has the user's terms, by name."""
    effects, terms, prefix = [], {**SIENA_TERMS, **own}, f"{prefix}.{SIENA}."
    for text in _texts(given):
        with blaming(f"{SIENA}, '{text}'"):
            if len(split_outside(text, "*")) > 1:
                raise InputError("a behaviour has no products. Write one as a BehaviourTerm.")
            name, arguments = parse_call(text)
            if rate_effect := _rate_effect(text, prefix):
                effects.append(rate_effect)
            elif name == _EFFECT_FROM:
                effects.append(AgentEffect(prefix + text, Linear, _covariate(EGO, name, arguments)))
            elif name not in terms:
                raise _unknown(name, [*terms, _EFFECT_FROM, *_OF_RATES], "BehaviourTerm")
            elif arguments:
                raise InputError(f"{name} takes nothing in brackets.")
            else:
                effects.append(AgentEffect(prefix + text, terms[name], None))
    return effects
