"""The lists that `structure` fills in, and what is assumed of them before any data are seen."""

import math
from collections.abc import Sequence

from abm_network.model.features import Feature, parse_features, quoted
from abm_network.model.remembered import MEMORY, PARTED, PAST, STRANGERS, TRAITS
from abm_network.model.terms.saturating import FIRST_TERMS, ONE_WAVE_TERMS, PANEL_TERMS

STRUCTURES = "standard", "school"
# With memory, how often pairs meet cannot be told from how much they remember, so it is set.
USUAL_LOG_RATE = math.log(2)
YEAR_SD = 0.2  # of direct.const from year to year. estimation/school_reference.py measures it.
USUAL_SPREAD = 0.4  # the scale of the prior of an sd between classes
_NEEDLESS_IF_UNDIRECTED = {"mutual", "mutual_closure", "sqrt_their_outdegree", "was_named"}
_NEEDLESS_IF_UNDIRECTED |= {"first_admirer", "first_mutual", "appeal", "appeal * new_receiver"}
_NEEDLESS_IF_UNDIRECTED |= {"receiver_standing", "strangers * receiver_standing", "sqrt_indegree"}
# Without a difference in these, whoever joins a settled class alone is left too lonely.
_FOR_OUTSIDERS = "closure", "first_friend", "first_mutual"
# The further features of `direct` in the school structure, each with its prior's mean and sd.
_SCHOOL_DIRECT = {
    "const": (-3.0, 3.0),
    "log_size": (0.0, 1.0),
    "was_linked": (1.0, 2.0),
    "was_named": (0.0, 2.0),
    "unanswered": (0.0, 1.0),
    "linked_earlier": (0.55, 0.3),  # two waves say nothing of it. See docs/school-model.md.
    "sender_standing": (0.0, 1.0),
    "receiver_standing": (0.0, 1.0),
    "sociability": (0.5, 0.3),
    "appeal": (0.4, 0.2),
    "sociability * new_sender": (0.2, 0.2),
    "appeal * new_receiver": (0.2, 0.2),
    "strangers": (0.5, 2.0),
    "outsider": (0.0, 2.0),
    "strangers * log_size": (0.0, 0.5),
    "strangers * share_met": (0.0, 1.0),
    "strangers * sender_standing": (0.4, 0.3),
    "strangers * receiver_standing": (0.4, 0.3),
}
# With a setting. No data show how fast parted friends drift apart, so this law is a wide guess.
DRIFT = f"{MEMORY} * {PARTED}"
# By whether the setting is a class: the mean and sd of that coefficient, and of the log of how
# much more often two who share it meet. A table's is from estimation/deskmates.py.
DRIFT_LAWS = {True: (-3.0, 1.5), False: (-0.5, 0.5)}
OPPORTUNITY_LAWS = {True: (3.0, 2.0), False: (1.6, 0.5)}
# The usual signs and sizes of the terms in classrooms. A search starts from them.
_USUAL_TERMS = {"mutual": 3.0, "closure": 2.5, "mutual_closure": -1.0, "first_mutual": 1.0}
_USUAL_TERMS |= {"sqrt_indegree": -0.5, "sqrt_their_outdegree": -0.5}
_DIRECT_PRIORS = {Feature.parse(text).identity: prior for text, prior in _SCHOOL_DIRECT.items()}


def standard_lists(one_wave: bool, undirected: bool) -> dict[str, list[str]]:
    names = ["mutual", *(ONE_WAVE_TERMS if one_wave else PANEL_TERMS)]
    repeats = ("mutual", "mutual_closure", "sqrt_their_outdegree") if undirected else ()
    return {name: ["const"] for name in names if name not in repeats}


def opportunity(setting: str) -> str:
    """The feature of meetings by which a setting brings together those who are not yet friends."""
    return f"unlinked * same({quoted(setting)})"


def is_drift(feature: Feature) -> bool:
    return feature.identity == Feature.parse(DRIFT).identity


def school_lists(
    direct: Sequence[str], undirected: bool, has_setting: bool
) -> dict[str, list[str]]:
    """The user's `direct` list is kept, and each of its features may differ among strangers."""
    listed = parse_features("direct", direct)
    differences = [
        f"{STRANGERS} * {feature.text}"
        for feature in listed
        if feature.identity[0] and not feature.uses(*PAST, *TRAITS)
    ]
    texts: dict[object, str] = {}
    needless = _NEEDLESS_IF_UNDIRECTED if undirected else set()
    usual = [text for text in _SCHOOL_DIRECT if text not in needless]
    for text in [*direct, *usual, *differences, *([DRIFT] if has_setting else [])]:
        texts.setdefault(Feature.parse(text).identity, text)
    terms = [name for name in ("mutual", *PANEL_TERMS, *FIRST_TERMS) if name not in needless]
    lists = {
        name: ["const", STRANGERS, *(["outsider"] if name in _FOR_OUTSIDERS else [])]
        for name in terms
    }
    return {"direct": list(texts.values()), **lists}


def weak_prior(term: str, feature: Feature) -> tuple[float, float]:
    """A mean and an sd that keep the school model's many coefficients in reach of small surveys."""
    if term == "direct" and feature.identity in _DIRECT_PRIORS:
        return _DIRECT_PRIORS[feature.identity]
    if feature.trait:
        return 0.5, 0.5
    if feature.uses(STRANGERS):
        return 0.0, 1.0
    mean = 0.0 if feature.identity[0] else _USUAL_TERMS.get(term, 0.0)
    return mean, 2.0
