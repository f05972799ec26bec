"""The keys of [plan], which are also the arguments of `plan`."""

from typing import Annotated, Any

import pydantic

from abm_network.measures.base import Measure
from abm_network.measures.catalogue import measured_covariates
from abm_network.runtime.limits import Steps
from abm_network.runtime.settings import Names, Settings

Size = Annotated[
    tuple[pydantic.PositiveInt, pydantic.PositiveInt] | None,
    pydantic.BeforeValidator(lambda given: (given, given) if isinstance(given, int) else given),
]


def _as_weights(given: object) -> object:
    listed = [given] if isinstance(given, str | Measure) else given
    return dict.fromkeys(listed, 1.0) if isinstance(listed, list) else listed


Weights = Annotated[dict[Any, float], pydantic.BeforeValidator(_as_weights)]
PERSONAL = ("apart", "together", "pinned")  # the keys that hold ids


class PlanKeys(Settings):
    roster: Any = None
    within: Names = []
    groups: pydantic.PositiveInt | list[str] | dict[str, pydantic.PositiveInt] | None = None
    size: Size = None
    balance: Names = []
    apart: Any = ()
    together: Any = ()
    keep_friends: Annotated[int, pydantic.Field(ge=0, le=1000)] = 0
    pinned: Any = ()
    max_moves: Annotated[int, pydantic.Field(ge=0, le=10**9)] | None = None
    minimize: Weights = {}
    maximize: Weights = {}
    budget: Steps | None = None
    replicates: Annotated[int, pydantic.Field(ge=50, le=100_000)] = 500

    @property
    def objective(self) -> dict[str | Measure, float]:
        """The weight of each measure in the sum that is minimised."""
        weights = dict(self.minimize)
        for name, weight in self.maximize.items():
            weights[name] = weights.get(name, 0) - weight
        return weights or {"isolates": 1.0}

    @property
    def covariates(self) -> list[str]:
        return [*self.within, *self.balance, *measured_covariates(list(self.objective))]

    @pydantic.model_validator(mode="after")
    def _makes_sense(self) -> "PlanKeys":
        if self.size and self.size[0] > self.size[1]:
            raise ValueError("size: give the least and then the greatest, as in [24, 28].")
        if not any(self.objective.values()):
            raise ValueError("every weight of the objective is 0, so there is nothing to aim at.")
        return self
