"""What a group's agents hold: their covariates as they change, and attributes of their own."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from abm_network.data.contents import person_labels
from abm_network.data.held import Peer, has_held
from abm_network.data.population import Population
from abm_network.model.carrying import (
    UNSET,
    as_stored,
    fingerprint_of,
    hold,
    is_container,
    is_lost,
    is_scalar,
    peers_of,
    restore,
)

_MESAS_ATTRIBUTES = {"model", "unique_id", "index", "covariates", "pos"}


class Watched(NamedTuple):
    """What the user's methods may do to the agents' attributes."""

    settable: frozenset[str] = frozenset()  # some method may set these
    changeable: frozenset[str] = frozenset()  # these may hold something else after play
    mentioned: frozenset[str] = frozenset()  # by any method that plays


class AgentStates:
    """`members` fills as the agents are made, since their constructors may already read `data`.

    `follows_size` says whether an attribute has a place for each member. None means unknown.
    """

    def __init__(
        self,
        data: Population,
        members: list[Any],
        watched: Watched,
        follows_size: Callable[[str], bool | None],
    ) -> None:
        self.first_wave = self._data = data
        self.members, self.watched, self.follows_size = members, watched, follows_size
        # Recorded state is a covariate only if all have a plain value of it.
        apart = [
            name
            for name in data.recorded
            if name in data.agents
            and (data.agents[name].isna().any() or has_held(data.agents[name]))
        ]
        records = data.records
        if apart:
            records = [{k: v for k, v in record.items() if k not in apart} for record in records]
        self.first_records = self._records = records
        self.is_complete = False
        self._described: tuple[Population, dict[str, Any], Population] | None = None
        self._firsts: dict[tuple[str, int], Any] = {}  # as the class or its constructor gave them

    def complete(self) -> None:
        """Note what the constructors made, and then give the agents any recorded state."""
        self.is_complete = True
        first, data = vars(self.members[0]), self.first_wave
        self.first_lengths = {name: len(first[name]) for name in first if is_container(first[name])}
        # A change to these would otherwise go unnoticed.
        self._fingerprints = {
            name: [fingerprint_of(vars(agent).get(name)) for agent in self.members]
            for name in self.watched.mentioned.intersection(first) - _MESAS_ATTRIBUTES
            if not (is_scalar(first[name]) or first[name] is None)
            and (name not in self.watched.changeable or is_lost(hold(first[name], self._peers)))
        }
        self.take_up(
            {name: data.agents[name].tolist() for name in data.recorded if name in data.agents}
        )

    @cached_property
    def _peers(self) -> list[Peer]:
        return peers_of(self._data)

    @cached_property
    def by_person(self) -> dict[int, Any]:
        return dict(zip(person_labels(self._data).tolist(), self.members, strict=True))

    def first_value(self, agent: Any, name: str) -> Any:
        """As the agent's class or constructor gave it, before any recorded state."""
        if (key := (name, agent.index)) not in self._firsts:
            first, record = getattr(agent, name, UNSET), self.first_records[agent.index]
            is_recorded = name in self._data.recorded and first is record.get(name)
            self._firsts[key] = getattr(type(agent), name, first) if is_recorded else first
        return self._firsts[key]

    def take_up(self, states: Mapping[str, Iterable[Any]]) -> None:
        """Give the agents the state that a column has for each."""
        for name, column in states.items():
            for agent, held in zip(self.members, column, strict=True):
                value = restore(name, held, self.first_value(agent, name), self.by_person)
                if value is not UNSET:
                    setattr(agent, name, value)

    def data(self) -> Population:
        """The group at the start, with its covariates as they are now."""
        pairs = zip(self.members, self._records, strict=False)
        if any(agent.covariates != old for agent, old in pairs):
            now = [dict(agent.covariates) for agent in self.members]
            rows = list(zip(now, self._records, strict=True))
            names = [n for n in rows[0][1] if any(new[n] is not old[n] for new, old in rows)]
            changed = {name: [as_stored(row[name]) for row in now] for name in names}
            self._records, self._data = now, self._data.with_covariates(changed)
        return self._data

    def changed_covariates(self) -> set[str]:
        return {
            name
            for agent, old in zip(self.members, self.first_records, strict=True)
            if agent.covariates != old
            for name in old
            if agent.covariates[name] is not old[name]
        }

    def columns(self) -> dict[str, list[Any]]:
        """The covariates that have changed, and the agents' own attributes."""
        changed, recorded = self.changed_covariates(), self._data.recorded
        columns = {
            name: [as_stored(agent.covariates[name]) for agent in self.members]
            for name in sorted(changed.difference(recorded))
        }
        own = self.watched.settable.union(*map(vars, self.members)) - _MESAS_ATTRIBUTES
        own = own.difference(self.first_records[0]) | changed.intersection(recorded)
        for name in sorted(own):
            values = [getattr(agent, name, UNSET) for agent in self.members]
            if self._is_state(name, values):
                grows = self.follows_size(name) if any(map(is_container, values)) else False
                columns[name] = [hold(value, self._peers, grows) for value in values]
        return columns

    def _is_state(self, name: str, values: list[Any]) -> bool:
        if name in self._fingerprints:
            return list(map(fingerprint_of, values)) != self._fingerprints[name]
        is_set = any(value is not UNSET and not callable(value) for value in values)
        return any(map(is_scalar, values)) or (is_set and name in self.watched.changeable)

    def described(self, columns: dict[str, list[Any]]) -> Population:
        """`data`, with these `columns` as covariates too."""
        data = self.data()
        if self._described is None or self._described[:2] != (data, columns):
            self._described = data, columns, data.with_covariates(columns) if columns else data
        return self._described[2]
