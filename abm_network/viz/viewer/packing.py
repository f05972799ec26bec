"""Recorded runs in the form that the viewer's script reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abm_network.data.held import Held, numbers_by_peer
from abm_network.model.group_model import NOBODY, Turn
from abm_network.viz.style import MISSING, colouring, label_of
from abm_network.viz.viewer.explaining import Element, Narrator
from abm_network.viz.viewer.recording import History, Recording


def short(value: float) -> float | None:
    return float(f"{value:.6g}") if np.isfinite(value) else None


def is_of_pairs(histories: Sequence[History]) -> bool:
    """Whether each agent holds a number for each peer."""
    held = [numbers_by_peer(value) for history in histories for _, value in history]
    return any(held) and None not in held


def colour_scheme(histories: Sequence[History]) -> tuple[dict[str, str], list[tuple[str, str]]]:
    """By `label_of` each value that was ever held, its colour. And then a legend."""
    values = [value for history in histories for _, value in history]
    if any(isinstance(value, Held) and value.kind not in ("sequence", "one") for value in values):
        totals = {label_of(value): float(value or 0) for value in values}  # as of a set of peers
        shades, legend = colouring(totals.values())
        colours = {label: shades.get(label_of(total), MISSING) for label, total in totals.items()}
    else:  # where there are too many levels, those that last get the colours
        colours, legend = colouring(values + [history[-1][1] for history in histories] * 50)
    gaps = [("missing", MISSING)] if any(label_of(value) not in colours for value in values) else []
    return colours, legend + gaps


class Packer:
    """Most words recur round after round, so each element is kept once, and known by its place."""

    def __init__(self, recordings: Sequence[Recording]) -> None:
        self.histories: dict[str, list[History]] = {}
        for recording in recordings:
            for name, of_agents in recording.covariates.items():
                self.histories.setdefault(name, []).extend(of_agents)
        self.of_pairs = [name for name, held in self.histories.items() if is_of_pairs(held)]
        self.of_agents = [name for name in self.histories if name not in self.of_pairs]
        self._places: dict[object, int] = {}

    def _place(self, item: Element | str) -> int:
        if isinstance(item, str):
            return self._places.setdefault(item, len(self._places))
        parts = [item.tag, item.kind, item.style, *item.children]
        return self._places.setdefault(tuple(map(self._place, parts)), len(self._places))

    def _rounds(self, recording: Recording, narrator: Narrator) -> list[list[int]]:
        """Each has the two who met, whether it was an actor's turn, and then its elements."""
        rows = []
        for round_ in recording.rounds:
            met = round_.met
            head = [met.i, met.j, int(isinstance(met, Turn))] if met else [NOBODY, NOBODY, 0]
            rows.append([*map(int, head), *map(self._place, narrator.explain(round_))])
        return rows

    def run(
        self, played: Recording, settling: Recording | None, names: Sequence[str]
    ) -> dict[str, Any]:
        """The rounds of any `settling` count up to 0."""
        parts = [(settling, -len(settling.rounds))] if settling else []
        parts.append((played, 0))
        numbered = [
            (shift + number, round_)
            for part, shift in parts
            for number, round_ in enumerate(part.rounds, 1)
        ]
        values = np.vstack([block for part, _ in parts for block in part.values])
        unset: list[History] = [[(0, None)]] * len(names)
        held = {name: played.covariates.get(name, unset) for name in self.histories}
        return {
            "undirected": played.model.undirected,
            "byActors": played.model.game.choice == "actor",
            "rounds": self._rounds(played, Narrator(played.model, names)),
            "settling": self._rounds(settling, Narrator(settling.model, names, True))
            if settling
            else [],
            "policyChanges": played.policy_changes,
            "changes": [(at, i, j) for at, round_ in numbered for i, j, _ in round_.links],
            "eventful": [at for at, round_ in numbered if round_.links or round_.states],
            "utilities": [[(at, short(value)) for at, value in each] for each in played.utilities],
            "measuredAt": [at + shift for part, shift in parts for at in part.measured_at],
            "values": [[short(value) for value in column] for column in values.T],
            "covariates": [
                [[(at, label_of(value)) for at, value in history] for history in held[name]]
                for name in self.of_agents
            ],
            "pairValues": [
                [[(at, _row(value, len(names))) for at, value in history] for history in held[name]]
                for name in self.of_pairs
            ],
        }

    def shared(self) -> dict[str, Any]:
        """What all runs have in common. It is complete once each has been packed."""
        schemes = {name: colour_scheme(self.histories[name]) for name in self.of_agents}
        return {
            "elements": list(self._places),
            "pairValues": self.of_pairs,
            "covariates": [
                {"name": name, "colours": list(colours.items()), "legend": legend}
                for name, (colours, legend) in schemes.items()
            ],
        }


def _row(value: object, size: int) -> list[float]:
    numbers = numbers_by_peer(value) or {}
    return [short(numbers.get(peer, 0.0)) or 0 for peer in range(size)]
