"""The keys of [plan], which are also the arguments of `plan`."""

from typing import Annotated, Any, Self

import pydantic

from abm_network.measures.base import Measure
from abm_network.measures.catalogue import measured_covariates
from abm_network.runtime.limits import Steps
from abm_network.runtime.settings import Names, Settings, as_list

Size = Annotated[
    tuple[pydantic.PositiveInt, pydantic.PositiveInt] | None,
    pydantic.BeforeValidator(lambda given: (given, given) if isinstance(given, int) else given),
]


def _as_weights(given: object) -> object:
    listed = [given] if isinstance(given, str | Measure) else given
    return dict.fromkeys(listed, 1.0) if isinstance(listed, list) else listed


Weights = Annotated[dict[Any, float], pydantic.BeforeValidator(_as_weights)]
Count = Annotated[int, pydantic.Field(ge=0, le=1000)]
PERSONAL = ("apart", "together", "pinned", "doubtful")  # the keys that hold ids
MOST_ALTERNATIVES = 4


class RuleKeys(Settings):
    """The rules of [plan]. One of its `wishes` has the same keys."""

    size: Size = None
    balance: Names = []
    apart: Any = ()
    together: Any = ()
    keep_friends: Count = 0
    keep_admirers: Count = 0
    pinned: Any = ()
    max_moves: Annotated[int, pydantic.Field(ge=0, le=10**9)] | None = None

    @pydantic.model_validator(mode="after")
    def _sizes_are_in_order(self) -> Self:
        if self.size and self.size[0] > self.size[1]:
            raise ValueError("size: give the least and then the greatest, as in [24, 28].")
        return self


class PlanKeys(RuleKeys):
    roster: Any = None
    within: Names = []
    groups: pydantic.PositiveInt | list[str] | dict[str, pydantic.PositiveInt] | None = None
    wishes: Annotated[list[RuleKeys], pydantic.BeforeValidator(as_list)] = []
    doubtful: Any = ()
    minimize: Weights = {}
    maximize: Weights = {}
    alternatives: Annotated[int, pydantic.Field(ge=0, le=MOST_ALTERNATIVES)] = 2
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
    def parts(self) -> list[RuleKeys]:
        """The rules that must hold, and then each wish."""
        return [self, *self.wishes]

    @property
    def balanced(self) -> list[str]:
        return list(dict.fromkeys(name for part in self.parts for name in part.balance))

    @property
    def covariates(self) -> list[str]:
        return [*self.within, *self.balanced, *measured_covariates(list(self.objective))]

    @pydantic.model_validator(mode="after")
    def _has_an_aim(self) -> Self:
        if not any(self.objective.values()):
            raise ValueError("every weight of the objective is 0, so there is nothing to aim at.")
        return self
