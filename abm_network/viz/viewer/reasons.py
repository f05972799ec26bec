"""The parts of a gain, in words."""

from abm_network.data.wording import Wording
from abm_network.model.any_game import AnyGame
from abm_network.model.features import Feature
from abm_network.model.group_model import OWN_RULE
from abm_network.model.resolved import resolved
from abm_network.model.siena.effects import SIENA, SienaEffect

_TERMS = {
    "direct": "having a link",
    "mutual": "its being returned",
    "indirect": "the other's friends",
    "popularity": "those who name the chooser",
    "transitive": "the triangles that it closes",
    "indegree": "the others who name them",
    "outdegree": "the chooser's other friends",
    "closure": "the chooser's friends naming them",
    "mutual_closure": "its being returned, with a friend between",
    "sqrt_indegree": "the others who name them",
    "sqrt_outdegree": "the chooser's other friends",
    "sqrt_their_outdegree": "the other's friends",
    "first_friend": "its being the chooser's only friend",
    "first_admirer": "nobody else naming them",
    "first_mutual": "its being the only returned link",
    "kept": "having the link already",
    "shared_partners": "shared friends",
    "gw_indegree": "few others naming them",
    "gw_outdegree": "the chooser having few friends",
    OWN_RULE: "the agent's own rule",
}
_FACTORS = {
    "same": "the same {0}",
    "differs": "a different {0}",
    "absdiff": "their gap in {0}",
    "sender": "the chooser's {0}",
    "receiver": "the other's {0}",
    "both": "both having {0}",
    "share": "the class's share with {0}",
    "pair": "their {0}",
    "log_size": "the size of the class",
    "period": "this period",
    "strangers": "not having been classmates",
    "share_met": "old classmates in the class",
    "outsider": "being new to the class",
    "parted": "having been parted",
    "was_linked": "a link at the last survey",
    "was_named": "being named at the last survey",
    "unanswered": "no answer at the last survey",
    "linked_earlier": "a link two surveys ago",
    "sender_standing": "how many the chooser named before",
    "receiver_standing": "how often the other was named before",
    "new_sender": "the chooser having no earlier answers",
    "new_receiver": "the other being new",
    "sociability": "the chooser's sociability",
    "appeal": "the other's appeal",
}


def _of_feature(feature: Feature, wording: Wording) -> list[str]:
    return [
        _FACTORS.get(factor.function, factor.function).format(
            " = ".join([*map(wording, factor.arguments[:1]), *factor.arguments[1:]])
        )
        for factor in feature.factors
        if factor.function != "const"
    ]


def words_for_parts(game: AnyGame, wording: Wording) -> dict[str, str]:
    """By the name of a term or a parameter. RSiena's effects and users' terms keep their names."""
    words = dict(_TERMS)
    for name, (effect, feature) in resolved(game).multiplied.items():
        if isinstance(effect, SienaEffect) or effect.name == "meeting":
            continue
        phrases = _of_feature(feature, wording)
        if effect.name != "direct" or not phrases:
            phrases.insert(0, _TERMS.get(effect.name, effect.name))
        words[name if len(effect.features) > 1 else effect.name] = ", with ".join(phrases)
    return words


def short_name(part: str) -> str:
    return part.rpartition(f"{SIENA}.")[2].removeprefix(f"{SIENA} ")
