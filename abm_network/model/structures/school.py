"""The school model: its lists, and what is assumed of them before any data are seen."""

from collections.abc import Mapping, Sequence
from typing import Any

from abm_network.data.population import Population
from abm_network.data.setting import spans_classes
from abm_network.data.succession import Succession
from abm_network.errors import notify
from abm_network.model.features import Feature, parse_features, quoted
from abm_network.model.remembered import MEMORY, PARTED, STRANGERS
from abm_network.model.steps import Step
from abm_network.model.structures.base import Lists, Outline, Structure, Vague
from abm_network.model.structures.school_steps import DrawTraits, Remember, ShiftYear
from abm_network.model.terms.base import multiplied_by_name
from abm_network.model.terms.saturating import FIRST_TERMS, PANEL_TERMS

Priors = Mapping[str, tuple[float, float]]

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
DRIFT_GUESSED = (
    "How fast parted friends drift apart is unknown, so it is drawn from a wide range of guesses."
)
_FEW_PARTED = 30
# By whether the setting is a class: the mean and sd of that coefficient, and of the log of how
# much more often two who share it meet. A table's is from estimation/deskmates.py.
_DRIFT_LAWS = {True: (-3.0, 1.5), False: (-0.5, 0.5)}
_OPPORTUNITY_LAWS = {True: (3.0, 2.0), False: (1.6, 0.5)}
# The usual signs and sizes of the terms in classrooms. A search starts from them.
_USUAL_TERMS = {"mutual": 3.0, "closure": 2.5, "mutual_closure": -1.0, "first_mutual": 1.0}
_USUAL_TERMS |= {"sqrt_indegree": -0.5, "sqrt_their_outdegree": -0.5}
_DIRECT_PRIORS = {Feature.parse(text).identity: prior for text, prior in _SCHOOL_DIRECT.items()}


class SchoolStructure(Structure):
    """What ``structure="school"`` stands for: the model for forecasts and plans.

    It has pupils who differ, memory, first friends and strangers, and classes that differ in how
    friendly they are.
    """

    extended = ("direct",)
    vary = ("direct.const",)
    has_long_run = False

    def __str__(self) -> str:
        return "The school model"

    def lists(self, outline: Outline) -> Lists:
        needless = _NEEDLESS_IF_UNDIRECTED if outline.undirected else set()
        direct = [text for text in _SCHOOL_DIRECT if text not in needless]
        # Each of the user's features may differ among strangers.
        for feature in parse_features("direct", outline.given.get("direct", [])):
            if feature.is_of_covariates:
                direct.append(f"{STRANGERS} * {feature.text}")
        if outline.has_setting:
            direct.append(DRIFT)
        lists = {"direct": direct}
        for name in ("mutual", *PANEL_TERMS, *FIRST_TERMS):
            if name not in needless:
                lists[name] = ["const", STRANGERS]
                if name in _FOR_OUTSIDERS:
                    lists[name].append("outsider")
        return lists

    def priors(self, game: Any, data: Population) -> Priors:
        weak = {
            name: Vague(*_weak_prior(effect.name, feature))
            for name, (effect, feature) in multiplied_by_name(game.effects).items()
            if not feature.trait
        }
        if game.setting and len(data.waves) > 1 and (parted := _parted(data)) < _FEW_PARTED:
            notify(f"Regroupings parted only {parted:.0f} friendships. {DRIFT_GUESSED}")
        return {**weak, **setting_laws(game, data)}

    def method(self, waves: int) -> str:
        return "moments" if waves > 1 else "reference"

    def steps(self) -> Sequence[Step]:
        return [ShiftYear()]


class Memory(Structure):
    """What any feature of the past brings with it."""

    def steps(self) -> Sequence[Step]:
        return [Remember()]


class Traits(Structure):
    """What any drawn trait brings with it."""

    def priors(self, game: Any, data: Population) -> Priors:
        named = multiplied_by_name(game.effects).items()
        return {
            name: _weak_prior(term.name, feature)
            for name, (term, feature) in named
            if feature.trait
        }

    def steps(self) -> Sequence[Step]:
        return [DrawTraits()]


def opportunity(setting: str) -> str:
    """The feature of meetings by which a setting brings together those who are not yet friends."""
    return f"unlinked * same({quoted(setting)})"


def setting_laws(game: Any, data: Population) -> dict[str, tuple[float, float]]:
    """By parameter, what is assumed of a setting: those in it meet, and those parted drift."""
    laws, drift = {}, Feature.parse(DRIFT).identity
    for name, (effect, feature) in multiplied_by_name(game.effects).items() if game.setting else ():
        if feature.is_centred:
            laws[name] = _OPPORTUNITY_LAWS[spans_classes(data)]
        elif effect.name == "direct" and feature.identity == drift:
            laws[name] = _DRIFT_LAWS[spans_classes(data)]
    return laws


def _parted(data: Population) -> float:
    """The friendships that regroupings between the waves have parted."""
    drift, count = Feature.parse(DRIFT), 0.0
    for wave in range(len(data.waves) - 1):
        count += drift.values(Succession.foreseen(data, wave, data.at_waves(wave + 1)).after).sum()
    return count


def _weak_prior(term: str, feature: Feature) -> tuple[float, float]:
    """A mean and an sd that keep the model's many coefficients in reach of small surveys."""
    if term == "direct" and feature.identity in _DIRECT_PRIORS:
        return _DIRECT_PRIORS[feature.identity]
    if feature.trait:
        return 0.5, 0.5
    if feature.uses(STRANGERS):
        return 0.0, 1.0
    mean = 0.0 if feature.identity[0] else _USUAL_TERMS.get(term, 0.0)
    return mean, 2.0
