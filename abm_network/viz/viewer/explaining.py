"""A round in words, for the viewer and the live app alike."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from abm_network.data.contents import background
from abm_network.data.held import numbers_by_peer
from abm_network.engines.network_model import NetworkModel
from abm_network.errors import counted
from abm_network.model.agent import NetworkAgent
from abm_network.model.group_model import NOBODY, GroupModel, Meeting, Option, Turn
from abm_network.model.overrides import overrides
from abm_network.viz.style import label_of
from abm_network.viz.viewer.reasons import short_name, words_for_parts

_MOST_PARTS, _MOST_PEERS = 8, 4  # that are named one by one
_SHOWS_AS_ZERO = 0.0005
_VERDICTS = {
    (False, False): "no link, as before",
    (False, True): "the link is made",
    (True, False): "the link is dropped",
    (True, True): "the link is kept",
}


class Element(NamedTuple):
    """HTML that a page builds for itself, so that a name in the data cannot become markup."""

    tag: str
    kind: str
    children: "tuple[Element | str, ...]"
    style: str = ""


def element(tag: str, kind: str, *children: Element | str) -> Element:
    return Element(tag, kind, children)


@dataclasses.dataclass
class Round:
    """All that happened in one. The changes between two periods make a round without a meeting."""

    met: Meeting | None = None
    rule: str = ""  # what set the chance of the link, if not the gain
    begins_period: int = 0
    links: list[tuple[int, int, bool]] = dataclasses.field(default_factory=list)
    states: list[tuple[int, str, Any, Any]] = dataclasses.field(default_factory=list)


def rule_of(model: GroupModel, met: Meeting) -> str:
    if not isinstance(model, NetworkModel):
        return "A link needs both to gain from it and to have room for it."
    if not met.free:
        return "The link cannot change, whatever the gain."
    if model.game.random_links:
        return "The policy sets it, whatever the gain."
    choosers = model.choosers(model.members[met.i], model.members[met.j])
    sentences = ["Both must agree to it."] if model.undirected else []
    rules = itertools.product(choosers, ("link_chance", "choose"))
    if any(overrides(chooser, NetworkAgent, name) for (chooser, _), name in rules):
        sentences.append("The agent's own rule sets it, and need not follow the gain.")
    return " ".join(sentences)


def chance_text(chance: float | None) -> str:
    if chance is None or math.isnan(chance):
        return "not known"
    if 0 < chance < 1e-6:
        return "under 0.0001%"
    return "over 99.9%" if 0.999 < chance < 1 else f"{100 * chance:.3g}%"


def _number(value: float) -> str:
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else f"{'-' if value < 0 else ''}infinite"
    return f"{value:.3f}" if abs(value) < 100 else f"{value:.1f}"


def _largest_first(gains: Mapping[str, float]) -> list[tuple[str, float]]:
    shown = [(name, gain) for name, gain in gains.items() if not abs(gain) < _SHOWS_AS_ZERO]
    return sorted(shown, key=lambda part: -abs(part[1]))


def _by_feature(terms: Mapping[str, float], features: Mapping[str, float]) -> dict[str, float]:
    """A term keeps what its features do not account for."""
    parts = {**terms, **features}
    for name, gain in features.items():
        if (term := name.partition(".")[0]) in terms:
            parts[term] -= gain
    return parts


class Narrator:
    """Explains the rounds of one model, whose agents go by these `names`."""

    def __init__(self, model: GroupModel, names: Sequence[str], is_settling: bool = False) -> None:
        self.names, self.is_settling, self.undirected = names, is_settling, model.undirected
        self.by_actors = model.game.choice == "actor"
        self.wording = background(model.data).wording
        self.words = words_for_parts(model.game, self.wording)

    def explain(self, round_: Round) -> list[Element]:
        met, changes = round_.met, self._changes(round_)
        if met is None or met.i == NOBODY:
            return [element("p", "muted", self._quiet(round_)), *changes]
        if isinstance(met, Turn):
            return self._turn(met, changes)
        return self._meeting(met, round_.rule, changes)

    def _quiet(self, round_: Round) -> str:
        if round_.begins_period:
            return (
                f"Period {round_.begins_period} begins. Whatever changed here happened between the "
                "periods."
            )
        return "Nobody had a turn in this short time." if self.by_actors else "Nobody met."

    def _changes(self, round_: Round) -> list[Element]:
        sentences = [*self._link_changes(round_), *itertools.starmap(self._state, round_.states)]
        items = (element("li", "change", sentence) for sentence in sentences)
        return [element("ul", "changes", *items)] if sentences else []

    def _link_changes(self, round_: Round) -> Iterator[str]:
        for i, j, is_made in round_.links:
            first, second = self.names[i], self.names[j]
            if not self.undirected:
                yield f"{first} {'now links' if is_made else 'no longer links'} to {second}."
            elif i < j:
                yield f"{first} and {second} are {'now' if is_made else 'no longer'} linked."

    def _state(self, agent: int, name: str, old: object, new: object) -> str:
        start = f"For {self.names[agent]}, {self.wording(name)} changes"
        before, after = numbers_by_peer(old), numbers_by_peer(new)
        if before is None or after is None:
            return f"{start} from {label_of(old)} to {label_of(new)}."
        moves = {peer: (before.get(peer, 0.0), after.get(peer, 0.0)) for peer in before | after}
        peers = [peer for peer, (was, now) in moves.items() if was != now]
        peers.sort(key=lambda peer: -abs(moves[peer][1] - moves[peer][0]))
        phrases = [
            f"towards {self.names[peer]} from {moves[peer][0]:.4g} to {moves[peer][1]:.4g}"
            for peer in peers[:_MOST_PEERS]
        ]
        if rest := peers[_MOST_PEERS:]:
            phrases.append(f"and towards {counted(len(rest), 'other')}")
        return f"{start} {', '.join(phrases)}."

    def _meeting(self, met: Meeting, rule: str, changes: list[Element]) -> list[Element]:
        names = self.names[met.i], self.names[met.j]
        odds: tuple[Element | str, ...] = ("by the matcher's own rule",)
        if met.meeting_chance is not None:
            odds = (
                "its chance was ",
                element("span", "meeting-chance", chance_text(met.meeting_chance)),
            )
        verdict = f"Decided: {_VERDICTS[bool(met.was_linked), bool(met.linked)]}."
        if not met.free and self.is_settling:
            verdict = "No change: only new classmates settle, within any limits."
        elif not met.free:
            verdict = "No change: this link is fixed, or someone has no room."
        chance = element("strong", "link-chance", chance_text(met.link_chance))
        sides = itertools.zip_longest((met.gains, met.partner_gains), met.feature_gains)
        tables = [
            self._gain_table(name, _by_feature(terms, features or {}), sum(terms.values()))
            for name, (terms, features) in zip(names, sides, strict=True)
            if terms
        ]
        who = element("strong", "who", f"{names[0]} meets {names[1]}")
        return [
            element("p", "", who, " (", *odds, ")"),
            element(
                "p", "decision" if met.was_linked == met.linked else "decision changed", verdict
            ),
            *changes,
            element(
                "p", "", "Chance of having the link: ", chance, ". ", element("span", "rule", rule)
            ),
            *tables,
        ]

    def _gain_table(self, name: str, gains: Mapping[str, float], total: float) -> Element:
        parts = [(self.words.get(part, part), gain) for part, gain in _largest_first(gains)]
        if len(rest := parts[_MOST_PARTS:]) > 1:
            parts[_MOST_PARTS:] = [(f"{len(rest)} smaller parts", sum(gain for _, gain in rest))]
        scale = max(filter(math.isfinite, [1, abs(total), *(abs(gain) for _, gain in parts)]))

        def row(kind: str, words: str, gain: float) -> Element:
            width = round(50 * abs(gain) / scale) if math.isfinite(gain) else 50
            bar = Element("i", "loss" if gain < 0 else "gain", (), f"--width: {width}%")
            cells = ("", words), ("bar", bar), ("number", _number(gain))
            return element("tr", kind, *(element("td", *cell) for cell in cells))

        rows = (row("part", *part) for part in parts)
        return element("table", "gains", *rows, row("total", f"gain to {name}", total))

    def _option_words(self, turn: Turn, option: Option) -> str:
        if not option.step:
            return "change nothing"
        if turn.variable is not None:
            return f"{'raise' if option.step > 0 else 'lower'} {turn.variable}"
        return f"{'link to' if option.step > 0 else 'drop'} {self.names[option.other]}"

    def _option_row(self, turn: Turn, option: Option) -> Element:
        reasons = ", ".join(
            f"{self.words.get(part, short_name(part))}\N{NO-BREAK SPACE}"
            + f"{gain:+.2f}".replace("-", "\N{MINUS SIGN}")
            for part, gain in _largest_first(option.gains)
        )
        what = self._option_words(turn, option) + (" ✓" if option.is_taken else "")
        return element(
            "tr",
            "option taken" if option.is_taken else "option",
            element("td", "", what, element("small", "reasons muted", reasons)),
            element("td", "number", chance_text(option.chance)),
        )

    def _turn(self, turn: Turn, changes: list[Element]) -> list[Element]:
        """The likeliest options, each with its chance and the parts of its log odds."""
        options = sorted(turn.options, key=lambda option: -(option.chance or 0))
        rows = [self._option_row(turn, option) for option in options]
        rest = 1 - sum(1 if option.chance is None else option.chance for option in options)
        if rest > 1e-5:
            cells = element("td", "", "any other link"), element("td", "number", chance_text(rest))
            rows.append(element("tr", "rest muted", *cells))
        taken = next((option for option in options if option.is_taken), None)
        verdict = f"Decided: {self._option_words(turn, taken) if taken else 'by their own rule'}."
        who = element("strong", "who", f"{self.names[turn.i]} has a turn")
        remark = "Under each option are the parts of its log odds against changing nothing."
        return [
            element("p", "", who, f" to change {turn.variable or 'a link'}."),
            element("p", "decision changed" if taken and taken.step else "decision", verdict),
            *changes,
            element("table", "options", *rows),
            element("p", "muted", remark),
        ]
