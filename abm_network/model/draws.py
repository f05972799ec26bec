"""What sets one replicate apart from the others."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from abm_network.runtime.arrays import Array


class Streams(NamedTuple):
    """A generator for each part of a period, so that a change in one leaves the others' draws."""

    groups: np.random.Generator  # their values, and whatever steps draw
    start: np.random.Generator
    settling: np.random.Generator  # or the agents' traits: no game has both
    rounds: np.random.Generator

    @classmethod
    def shared(cls, rng: np.random.Generator) -> "Streams":
        return cls(rng, rng, rng, rng)


class Draw(NamedTuple):
    """One replicate's parameters and random numbers."""

    values: Mapping[str, Any]  # of the parameters, and of the settling if there is one
    deviations: Mapping[str, Array]  # under `vary`, for the groups before any regrouping
    streams: Streams
    start: Array | None = None  # the starting links, if they are drawn already
    earlier_values: Mapping[str, Any] | None = None  # behind those links, if a policy changed them
    usual_values: Mapping[str, float] | None = None  # of the parameters, without the policy
    shifts: Mapping[str, float] = {}  # what steps have added to the `values`, by parameter
    fitted: Mapping[str, float] = {}  # what steps have learnt, under names of their own
    later_values: Sequence[Mapping[str, float]] = ()  # each time that a policy begins or ends
