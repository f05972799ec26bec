"""A stretch of rounds in which no rule changes: a period, a part of one, or the settling."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from abm_network.data.population import Population
from abm_network.engines.base import Clock, Engine, Goal
from abm_network.engines.trajectory import Trajectory
from abm_network.runtime.arrays import Array


@dataclasses.dataclass
class Segment:
    engine: Engine
    values: Mapping[str, Any]  # of the parameters. One that varies is an array by group.
    links: Array
    stops: Array  # (group, stop): the rounds after which to record the network
    rng: np.random.Generator
    goal: Goal = "rounds"
    shocks: Array | None = None  # of the starting links, if they are followed
    traits: Array | None = None  # that the agents have drawn
    is_settling: bool = False
    is_last: bool = False
    clock: Clock | None = None  # if it is only a part of its period
    continues: bool = False  # whether that period was under way already
    change: str = ""  # what a policy does as it starts, in words
    end: Trajectory | None = None  # once it has been played

    @property
    def playing(self) -> Engine:
        """With the agents' traits."""
        engine = self.engine if self.traits is None else self.engine.with_traits(self.traits)
        return engine.with_clock(self.clock) if self.clock else engine

    def play(self) -> None:
        self.end = self.playing.run(
            self.values, self.links, self.stops, self.rng, self.goal, self.shocks
        )

    def final(self) -> tuple[Array, dict[str, Array]]:
        """The links and the agents' states that it ended with."""
        assert self.end
        states = {} if self.is_settling else self.end.states
        return self.end.networks[-1], {name: by_stop[-1] for name, by_stop in states.items()}

    def described(self, first: Population) -> Trajectory:
        """Its `end`. Whatever was changed in the agents since they were `first` counts as state."""
        assert self.end
        now, before = self.engine.data.agents, first.agents
        if now is before:
            return self.end
        changed = {
            name: np.tile(now[name].to_numpy(), (len(self.end.networks), 1))
            for name in before
            if name not in self.end.states and name in now and not now[name].equals(before[name])
        }
        if not changed:
            return self.end
        return dataclasses.replace(self.end, states=changed | dict(self.end.states))

    def snapshots(self, first: Population) -> Iterator[Trajectory]:
        """One of several periods has a last stop at its end, which is no snapshot."""
        return map(self.described(first).at, range(self.stops.shape[1] - 1))
