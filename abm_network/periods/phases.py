"""Dividing a period at the times when a policy begins or ends."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm_network.data.population import Population
from abm_network.engines.base import Clock, Engine
from abm_network.periods.horizon import Horizon
from abm_network.runtime.arrays import Array

_CLOSE = 1e-9  # times within this are the same


class Phase(NamedTuple):
    """What is in force from some time on."""

    begins: float  # in periods from the start
    engine: Engine  # on the agents and links as the policy would have them at the start
    parameters: pd.DataFrame | None = None  # a row for each replicate of a batch
    change: str = ""  # what the policy does at that time, in words


class Part(NamedTuple):
    """The share of one period that lies in one phase."""

    phase: int
    stops: Array  # (group, stop): its snapshots, and then its end
    clock: Clock | None


def phase_at(phases: Sequence[Phase], time: float) -> int:
    return sum(phase.begins <= time + _CLOSE for phase in phases) - 1


def parts_of(
    phases: Sequence[Phase],
    values: Sequence[Mapping[str, Any]],
    time: float,
    horizon: Horizon,
    shares: Array,
    rng: np.random.Generator,
) -> Iterator[Part]:
    """Of the period that starts at `time`, with snapshots at these `shares` of it."""
    data, first = phases[0].engine.data, phase_at(phases, time)
    cuts = [(phase.begins - time) / horizon.length for phase in phases[first + 1 :]]
    cuts = [0.0, *(cut for cut in cuts if cut < 1 - _CLOSE), 1.0]
    rounds = []
    for k in range(len(cuts) - 1):
        whole, (start, end) = horizon.expected_rounds(values[first + k], data), cuts[k : k + 2]
        if horizon.kind == "poisson":
            rounds.append(rng.poisson(whole * (end - start)))
        else:
            rounds.append(((whole * end).round() - (whole * start).round()).astype(np.int64))
    homes = np.searchsorted(cuts[1:], shares - _CLOSE)  # a snapshot at a cut precedes the change
    for k, count in enumerate(rounds):
        within = (shares[homes == k] - cuts[k]) / (cuts[k + 1] - cuts[k])
        stops = np.outer(count, np.append(within.clip(0, 1), 1)).round().astype(np.int64)
        played = np.sum(rounds[:k], axis=0, dtype=np.int64) + np.zeros_like(count)
        yield Part(first + k, stops, Clock(played, np.sum(rounds, axis=0)))


def carried_over(
    old: Phase, new: Phase, agents: Population, links: Array
) -> tuple[Population, Array]:
    """The agents and links that play has led to, with what the policy changes in between."""
    before, after = old.engine.data, new.engine.data
    links = np.where(after.links[0] != before.links[0], after.links[0] > 0, links).astype(np.int8)
    if agents is before:
        return after, links
    table = agents.agents.copy()
    for name, column in after.agents.items():
        if name not in before.agents:
            table[name] = column
        elif not column.equals(before.agents[name]):
            table[name] = column.where(column != before.agents[name], table[name])
    return dataclasses.replace(agents, agents=table, pairs={**agents.pairs, **after.pairs}), links
