"""Stepping a Mesa model, and keeping all that the viewer and the live app show."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abm_network.compiler.games import why_own_rule
from abm_network.engines.network_model import NetworkModel
from abm_network.engines.trajectory import Trajectory
from abm_network.measures.base import BoundMeasures, Measure
from abm_network.measures.catalogue import need_shocks
from abm_network.model.group_model import GroupModel, Turn
from abm_network.periods.stepping import Stretch
from abm_network.runtime.arrays import Array
from abm_network.viz.style import label_of
from abm_network.viz.viewer.explaining import Round, rule_of

_CELLS_AT_ONCE = 5_000_000

History = list[tuple[int, Any]]  # each value, with the round from which it held


class Recording:
    """A run as lists of what changed and when. Round 0 is the model as it was handed over."""

    def __init__(self, model: GroupModel, measures: Sequence[Measure]) -> None:
        self.model, self.measures = model, measures
        self.start, self.data = model.links.copy(), model.described
        self.rounds: list[Round] = []
        self.policy_changes: list[tuple[int, str]] = []  # the last round before each, and its words
        self.covariates: dict[str, list[History]] = {
            name: [[(0, record[name])] for record in self.data.records]
            for name in self.data.covariates
        }
        self.utilities: list[History] = [[] for _ in model.members]
        self.measured_at: list[int] = []
        self.values: list[Array] = []
        self.closeness = self.start.astype(float)
        self._links, self._period = self.start > 0, 1
        self._current, self._gauge = self.data, BoundMeasures(measures, self.data)
        self._last_utilities = np.full(len(model.members), np.nan)
        self._waiting: list[tuple[Array, dict[str, Array], Array]] = []
        self._follow_shocks()

    def _follow_shocks(self) -> None:
        if isinstance(self.model, NetworkModel) and need_shocks(self.measures):
            self.model.follow_shocks()

    def play(self, rounds: int) -> None:
        model = self.model
        model.explains = True
        own_rule = why_own_rule(model.game)
        self._observe()
        for _ in range(rounds):
            if not model.running:
                break
            seen, previous = len(model.link_changes), model.last_meeting
            model.step()
            met = None if model.last_meeting is previous else model.last_meeting
            rule = rule_of(model, met) if met and not isinstance(met, Turn) else ""
            self.rounds.append(Round(met, rule))
            self._note_reversals(model.link_changes[seen:])
            # A subclass's utility may follow state that nothing else reveals.
            if (
                len(model.link_changes) > seen
                or (met is not None and met.linked and model.link_shocks is not None)
                or model.described is not self._current
                or own_rule
            ):
                self._observe()
        self._measure_waiting()
        self.closeness += model.links

    def go_on_with(self, stretch: Stretch) -> None:
        """The same agents, later on. What changed between two periods gets a round of its own."""
        if not stretch.continues:
            self._period += 1
            self.rounds.append(Round(begins_period=self._period))
        elif not self.rounds:
            self.rounds.append(Round())
        if stretch.change:
            self.policy_changes.append((len(self.rounds), stretch.change))
        self._note_reversals(np.argwhere(stretch.model.links != self._links).tolist())
        self.model = stretch.model
        self._follow_shocks()

    def _note_reversals(self, pairs: Sequence[Sequence[int]]) -> None:
        for i, j in pairs:
            self._links[i, j] ^= True
            self.rounds[-1].links.append((int(i), int(j), bool(self._links[i, j])))

    def _note_states(self) -> None:
        for name in self._current.covariates:
            if name not in self.covariates:  # the agents have only now begun to set it
                self.covariates[name] = [[(0, None)] for _ in self.model.members]
            for agent, history in enumerate(self.covariates[name]):
                old, new = history[-1][1], self._current.records[agent][name]
                if new != old and label_of(new) != label_of(old):
                    history.append((len(self.rounds), new))
                    if self.rounds:
                        self.rounds[-1].states.append((agent, name, old, new))

    def _observe(self) -> None:
        model, number = self.model, len(self.rounds)
        if (described := model.described) is not self._current:
            self._measure_waiting()
            self._current, self._gauge = described, BoundMeasures(self.measures, described)
            self._note_states()
        parts = model.utility_parts()
        totals = sum(parts.values(), np.zeros(len(model.members)))
        for agent in np.flatnonzero(~(np.abs(totals - self._last_utilities) < 1e-12)):
            self.utilities[agent].append((number, totals[agent]))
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
