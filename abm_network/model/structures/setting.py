"""What a setting does to meetings in the school model."""

import dataclasses

from abm_network.model.features import Feature
from abm_network.model.matchers import (
    LogLinearMatcher,
    Matcher,
    UniformMatcher,
    listed_features,
    with_features,
)
from abm_network.model.remembered import STRANGERS
from abm_network.model.structures.base import Structure
from abm_network.model.structures.school import SchoolStructure, opportunity


def matcher_in_setting(
    matcher: Matcher, setting: str, named: Structure | None, features: list[Feature]
) -> Matcher:
    """With the setting's opportunity centred. The named structure also adds it if it is lacking.

    `features` are those of the utility. A matcher with no `meeting` list says for itself what the
    setting does.
    """
    listing = LogLinearMatcher([]) if type(matcher) is UniformMatcher else matcher
    has_strangers = any(feature.uses(STRANGERS) for feature in features)
    if not (has_strangers and isinstance(listing, LogLinearMatcher)):
        return matcher
    wanted = Feature.parse(opportunity(setting), ["unlinked"])
    listed = {feature.identity: feature for feature in listed_features(listing)}
    if wanted.identity not in listed and not isinstance(named, SchoolStructure):
        return matcher
    feature = listed.get(wanted.identity, wanted)
    factors = tuple(dataclasses.replace(f, centred=bool(f.arguments)) for f in feature.factors)
    listed[wanted.identity] = dataclasses.replace(feature, factors=factors)
    return with_features(listing, list(listed.values()))
