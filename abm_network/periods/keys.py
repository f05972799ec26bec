"""The keys of [simulate] that say how a period is played."""

from typing import Annotated, Literal

import pydantic

from abm_network.engines.choice import EngineName
from abm_network.runtime import limits
from abm_network.runtime.limits import Steps
from abm_network.runtime.settings import Names, Options

Rounds = int | Literal["poisson", "max-change", "stationary", "nash"]


class SimulateKeys(Options):
    replicates: pydantic.PositiveInt = 1000
    rounds: (
        pydantic.NonNegativeInt | Literal["poisson", "max-change", "stationary", "nash"] | None
    ) = None
    periods: pydantic.PositiveFloat = 1.0
    sweeps: Steps | None = None
    snapshots: Annotated[int, pydantic.Field(ge=1, le=100_000)] | None = None
    groups: Names = []
    start: Literal["first", "last"] = "first"
    settle: bool | Annotated[float, pydantic.Field(ge=0, le=limits.SETTLING_LENGTH)] = True
    engine: EngineName = "auto"
