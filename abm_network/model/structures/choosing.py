"""Which structures a game has: the one that is named, and those that its features bring."""

from collections.abc import Sequence

from abm_network.errors import InputError
from abm_network.model.features import Feature
from abm_network.model.remembered import PAST, STRANGERS
from abm_network.model.structures.base import Structure
from abm_network.model.structures.school import Memory, SchoolStructure, Traits
from abm_network.model.structures.standard import StandardStructure
from abm_network.model.traits import TRAITS

BUILT_IN = {"standard": StandardStructure, "school": SchoolStructure}
_BROUGHT_BY = (Memory, PAST), (Traits, tuple(TRAITS)), (SchoolStructure, (STRANGERS,))


def structure_named(given: object) -> Structure | None:
    if isinstance(given, type) and issubclass(given, Structure):
        return given()
    if given is None or isinstance(given, Structure):
        return given
    if not (isinstance(given, str) and given in BUILT_IN):
        raise InputError(
            f'structure: write "standard" or "school", or give a Structure, not {given!r}.'
        )
    return BUILT_IN[given]()


def structures_of(named: Structure, features: Sequence[Feature]) -> list[Structure]:
    """The later ones have the last word.

    Features bring the priors, estimator and steps that go with them. So they make the same model
    whether a structure filled them in or they were listed by hand.
    """
    brought = [
        kind()
        for kind, functions in _BROUGHT_BY
        if not isinstance(named, kind) and any(feature.uses(*functions) for feature in features)
    ]
    return [*brought, named]
