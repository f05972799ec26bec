"""The networks that a run passed through, for measures to read."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from abm_network.data.population import Population
from abm_network.runtime.arrays import Array


class _Rows(Mapping[str, Array]):
    """Some rows of the states. A compiled engine makes a state's table only if it is read."""

    def __init__(self, states: Mapping[str, Array], rows: slice) -> None:
        self.states, self.rows = states, rows

    def __getitem__(self, name: str) -> Array:
        return self.states[name][self.rows]

    def __iter__(self) -> Iterator[str]:
        return iter(self.states)

    def __len__(self) -> int:
        return len(self.states)


@dataclasses.dataclass
class Trajectory:
    """A population's networks at some moments, and what measures may ask about them."""

    networks: Array  # (snapshot, cell)
    parameters: Mapping[str, float] = dataclasses.field(default_factory=dict)
    value: Callable[[], dict[str, Array]] | None = None
    potential: Callable[[], Array] | None = None
    states: Mapping[str, Array] = dataclasses.field(default_factory=dict)  # (snapshot, agent)
    unsettled: int = 0  # groups that did not reach a Nash network
    shocks: Callable[[], Array] | None = None  # (snapshot, agent): those expected of its links
    replicate: tuple[int, int] | None = None  # a seed and a number, for a measure's own draws
    rounds: Array | None = None  # (snapshot, group): those played, where each snapshot is an end
    link_shocks: Array | None = None  # by cell, at the last snapshot, if they were followed
    memo: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property  # cached_property would hold one lock for all threads on Python 3.11
    def utilities(self) -> dict[str, Array]:
        """(snapshot, agent) for each part of utility."""
        if "utilities" not in self.memo:
            self.memo["utilities"] = self.value() if self.value else {}
        return self.memo["utilities"]

    def state(self, name: str, data: Population) -> Array:
        """(snapshot, agent), for a covariate of `data`, whether or not it changed."""
        if name in self.states:
            return self.states[name]
        return np.tile(data.agents.reindex(columns=[name]).to_numpy().T, (len(self.networks), 1))

    def as_answered(self, answers: Mapping[str, Array], data: Population) -> dict[str, Array]:
        """The states that have `answers`. Whoever gave none keeps the value in `data`."""
        return {
            name: np.where(pd.isna(answered), data.agents[name].to_numpy(), self.state(name, data))
            for name, answered in answers.items()
        }

    def at(self, snapshot: int) -> "Trajectory":
        one = slice(snapshot, snapshot + 1)
        potential, shocks = self.potential, self.shocks
        return Trajectory(
            self.networks[one],
            self.parameters,
            lambda: {name: part[one] for name, part in self.utilities.items()},
            (lambda: potential()[one]) if potential else None,
            _Rows(self.states, one),
            shocks=(lambda: shocks()[one]) if shocks else None,
            replicate=self.replicate,
        )


def joined(runs: Sequence[Trajectory], data: Population, valued: bool = False) -> Trajectory:
    """Several runs on `data` as the snapshots of one, if `valued` with their utilities."""
    names = dict.fromkeys(name for run in runs for name in run.states)
    states = {name: np.vstack([run.state(name, data) for run in runs]) for name in names}
    whole = Trajectory(np.vstack([run.networks for run in runs]), runs[0].parameters, states=states)
    if valued:
        whole.value = lambda: _parts_in_turn(runs)
        whole.potential = _in_turn([run.potential for run in runs])
        whole.shocks = _in_turn([run.shocks for run in runs])
    return whole


def _parts_in_turn(runs: Sequence[Trajectory]) -> dict[str, Array]:
    """A part of utility that a policy brings in counts as 0 while that is not in force."""
    stacked = {}
    for name, example in {k: part for run in runs for k, part in run.utilities.items()}.items():
        nothing = [np.zeros((len(run.networks), example.shape[1])) for run in runs]
        parts = (run.utilities.get(name, zeros) for run, zeros in zip(runs, nothing, strict=True))
        stacked[name] = np.vstack(list(parts))
    return stacked


def _in_turn(parts: list[Any]) -> Callable[[], Array] | None:
    return (lambda: np.concatenate([part() for part in parts])) if all(parts) else None
