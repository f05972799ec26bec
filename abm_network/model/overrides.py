"""Checks and helpers shared by the meeting side and the utility side."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from abm_network.errors import InputError, blaming
from abm_network.model.features import Feature
from abm_network.model.terms.base import Block
from abm_network.model.terms.checks import require_sound


def parse_features(
    name: str, texts: Sequence[str], network_factors: Collection[str] = ()
) -> tuple[Feature, ...]:
    if not isinstance(texts, list | tuple):
        raise InputError(f'{name}: give a list of features, such as ["const"], not {texts!r}.')
    with blaming(name):
        features = tuple(Feature.parse(text, network_factors) for text in texts)
    identities = [feature.identity for feature in features]
    for place, feature in enumerate(features):
        if feature.identity in identities[:place]:
            raise InputError(f"{name}: '{feature.text}' is listed twice. Remove one.")
    return features


def require_terms(
    terms: Mapping[str, Any] | None, base: type, taken: Iterable[str]
) -> dict[str, Any]:
    reserved = set(taken)
    for name, term in (terms or {}).items():
        if name in reserved or not name.isidentifier():
            raise InputError(f"'{name}' cannot name a term of your own. Use a new, single word.")
        if not (isinstance(term, type) and issubclass(term, base)):
            raise InputError(f"The term '{name}' must be a subclass of {base.__name__}.")
        require_sound(term)
    return dict(terms or {})


def joint_reads(blocks: Iterable[Block]) -> int:
    reads = 0
    for block in blocks:
        reads |= int(block.term.reads)
    return reads


def overrides(subject: Any, base: type, name: str) -> bool:
    """Whether a class or an object replaces a method of `base`."""
    kind = subject if isinstance(subject, type) else type(subject)
    patched = not isinstance(subject, type) and name in vars(subject)
    return patched or getattr(kind, name) is not getattr(base, name)
