"""Stepping a Mesa model, and keeping all that the viewer shows."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abm_network.compiler.games import why_own_rule
from abm_network.engines.network_model import NetworkModel
from abm_network.engines.trajectory import Trajectory
from abm_network.measures.base import BoundMeasures, Measure
from abm_network.measures.catalogue import need_shocks
from abm_network.model.agent import NetworkAgent
from abm_network.model.group_model import NOBODY, GroupModel, Meeting, Option, Turn
from abm_network.model.overrides import overrides
from abm_network.model.siena.effects import SIENA
from abm_network.periods.stepping import Stretch
from abm_network.runtime.arrays import Array
from abm_network.viz.style import label_of

_CELLS_AT_ONCE = 5_000_000

_BY_GAIN, _OWN, _COIN, _HELD, _BY_ROOM = range(5)
RULES = [
    "",
    "The agent's own rule sets it, and need not follow the gain.",
    "The policy sets it, whatever the gain.",
    "The link cannot change, whatever the gain.",
    "A link needs both to gain from it and to have room for it.",
]


def rule_of(model: GroupModel, met: Meeting) -> int:
    """What set the chance of the link, as a place among `RULES`."""
    if not isinstance(model, NetworkModel):
        return _BY_ROOM
    if not met.free or model.game.random_links:
        return _COIN if met.free else _HELD
    choosers = model.choosers(model.members[met.i], model.members[met.j])
    rules = itertools.product(choosers, ("link_chance", "choose"))
    return _OWN if any(overrides(pair[0], NetworkAgent, name) for pair, name in rules) else _BY_GAIN


def reasons_for(option: Option) -> list[tuple[str, float]]:
    """The parts of its log odds that are not 0, under short names, with the largest first."""
    named = {
        name.rpartition(f"{SIENA}.")[2].removeprefix(f"{SIENA} "): gain
        for name, gain in option.gains.items()
        if abs(gain) > 1e-9
    }
    return sorted(named.items(), key=lambda reason: -abs(reason[1]))


def _short(value: float | None) -> float | None:
    return float(f"{value:.6g}") if value is not None and np.isfinite(value) else None


class Recording:
    """A run as lists of what changed and when. Round 0 is the model as it was handed over."""

    def __init__(self, model: GroupModel, measures: Sequence[Measure]) -> None:
        self.model, self.measures = model, measures
        self.start, self.data = model.links.copy(), model.described
        self.new_periods: list[int] = []  # the frames that show what steps did between two periods
        self.policy_changes: list[tuple[int, str]] = []  # the last frame before each, and its words
        self.meetings: list[object] = []
        self.parts: dict[str, int] = {}
        self.changes: list[tuple[int, int, int]] = []
        self.covariates = {
            name: [[(0, record[name])] for record in self.data.records]
            for name in self.data.covariates
        }
        self.utilities: list[list[tuple[int, float | None]]] = [[] for _ in model.members]
        self.measured_at: list[int] = []
        self.values: list[Array] = []
        self.closeness = self.start.astype(float)
        self._current, self._gauge = self.data, BoundMeasures(measures, self.data)
        self._last_utilities = np.full(len(model.members), np.nan)
        self._waiting: list[tuple[Array, dict[str, Array], Array]] = []

        if isinstance(model, NetworkModel) and need_shocks(measures):
            model.follow_shocks()

    def now(self) -> Array:
        """The measures of the model as it stands."""
        self._observe(0)
        self._measure_waiting()
        return self.values[-1][-1]

    def play(self, rounds: int) -> None:
        model = self.model
        model.explains = True
        own_rule = why_own_rule(model.game)
        played = len(self.meetings)
        self._observe(played)
        for number in range(played + 1, played + rounds + 1):
            if not model.running:
                break
            seen, previous = len(model.link_changes), model.last_meeting
            model.step()
            meeting = model.last_meeting
            self.meetings.append(
                self._row(meeting) if meeting and meeting is not previous else None
            )
            self.changes += [(number, i, j) for i, j in model.link_changes[seen:]]
            # A subclass's utility may follow state that nothing else reveals.
            if (
                len(model.link_changes) > seen
                or (meeting is not None and meeting.linked and model.link_shocks is not None)
                or model.described is not self._current
                or own_rule
            ):
                self._observe(number)
        self._measure_waiting()
        self.closeness += model.links

    def go_on_with(self, stretch: Stretch) -> None:
        """The same agents, later on. What changed between two periods gets a frame of its own."""
        model = stretch.model
        if not stretch.continues:
            self.meetings.append(None)
            self.new_periods.append(len(self.meetings))
        number = len(self.meetings)
        if stretch.change:
            self.policy_changes.append((number, stretch.change))
        differences = np.argwhere(model.links != self.model.links).tolist()
        self.changes += [(number, i, j) for i, j in differences]
        self.model = model
        if isinstance(model, NetworkModel) and need_shocks(self.measures):
            model.follow_shocks()

    def precede(self, earlier: "Recording") -> dict[str, Any]:
        """As `to_json`, after another run whose rounds count up to 0."""
        first, then, shift = earlier.to_json(), self.to_json(), len(earlier.meetings)
        return then | {
            "settling": first["meetings"],
            "settlingParts": first["parts"],
            "changes": [(at - shift, i, j) for at, i, j in earlier.changes] + self.changes,
            "measuredAt": [at - shift for at in earlier.measured_at] + self.measured_at,
            "values": [a + b for a, b in zip(first["values"], then["values"], strict=True)],
        }

    def _turn(self, turn: Turn) -> dict[str, object]:
        options = [
            {
                "other": option.other,
                "step": option.step,
                "chance": _short(option.chance),
                "taken": option.is_taken,
                "reasons": [(name, _short(gain)) for name, gain in reasons_for(option)],
            }
            for option in turn.options
        ]
        return {"i": turn.i, "j": turn.j, "variable": turn.variable, "options": options}

    def _row(self, met: Meeting) -> object:
        if isinstance(met, Turn):
            return self._turn(met) if met.i != NOBODY else None
        chances = _short(met.meeting_chance), _short(met.link_chance)
        sides = itertools.zip_longest((met.gains, met.partner_gains), met.feature_gains)
        gains = [
            self._in_order({**terms, **(by or {})}) for terms, by in sides if terms is not None
        ]
        outcome = map(int, (met.was_linked, met.linked, met.free))
        return [met.i, met.j, *chances, *outcome, rule_of(self.model, met), *gains]

    def _in_order(self, gains: Mapping[str, float]) -> list[float | None]:
        for name in gains:
            self.parts.setdefault(name, len(self.parts))
        return [_short(gains.get(name, 0.0)) for name in self.parts]

    def _observe(self, number: int) -> None:
        model = self.model
        if model.described is not self._current:
            self._measure_waiting()
            self._current = model.described
            self._gauge = BoundMeasures(self.measures, model.described)
            for name, histories in self.covariates.items():
                for history, record in zip(histories, self._current.records, strict=True):
                    if label_of(record[name]) != label_of(history[-1][1]):
                        history.append((number, record[name]))
        parts = model.utility_parts()
        totals = sum(parts.values(), np.zeros(len(model.members)))
        for agent in np.flatnonzero(~(np.abs(totals - self._last_utilities) < 1e-12)):
            self.utilities[agent].append((number, _short(totals[agent])))
        self._last_utilities = totals
        self.measured_at.append(number)
        shocks = np.nan * totals if model.link_shocks is None else model.link_shocks.sum(axis=1)
        self._waiting.append((model.links.astype(np.int8).ravel(), parts, shocks))
        if len(self._waiting) * model.links.size > _CELLS_AT_ONCE:
            self._measure_waiting()

    def _measure_waiting(self) -> None:
        if self._waiting:
            networks, parts, shocks = zip(*self._waiting, strict=True)
            stacked = {name: np.array([by_part[name] for by_part in parts]) for name in parts[0]}
            passed = Trajectory(
                np.array(networks), value=lambda: stacked, shocks=lambda: np.array(shocks)
            )
            self.values.append(self._gauge(passed))
            self._waiting = []

    def to_json(self) -> dict[str, Any]:
        values = np.vstack(self.values)
        return {
            "undirected": self.model.undirected,
            "byActors": self.model.game.choice == "actor",
            "meetings": self.meetings,
            "newPeriods": self.new_periods,
            "policyChanges": self.policy_changes,
            "settling": [],
            "parts": list(self.parts),
            "changes": self.changes,
            "utilities": self.utilities,
            "measuredAt": self.measured_at,
            "values": [[_short(value) for value in column] for column in values.T],
            "covariates": [
                [[(number, label_of(value)) for number, value in history] for history in histories]
                for histories in self.covariates.values()
            ],
        }
