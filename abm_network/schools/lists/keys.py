"""The keys of [plan], which are also the arguments of `plan`."""

from typing import Annotated, Any, Self

import pydantic

from abm_network.data.labels import name_key
from abm_network.measures.base import Measure
from abm_network.measures.catalogue import measured_covariates
from abm_network.policies.moves import Condition
from abm_network.runtime.limits import Steps
from abm_network.runtime.settings import Names, Settings, as_list

EVERY_CLASS = ""
Size = Annotated[
    tuple[pydantic.PositiveInt, pydantic.PositiveInt],
    pydantic.BeforeValidator(lambda given: (given, given) if isinstance(given, int) else given),
]


def _as_sizes(given: object) -> object:
    if given is None:
        return {}
    return {EVERY_CLASS: given} if isinstance(given, int | list | tuple) else given


def _as_weights(given: object) -> object:
    listed = [given] if isinstance(given, str | Measure) else given
    return dict.fromkeys(listed, 1.0) if isinstance(listed, list) else listed


Weights = Annotated[dict[Any, float], pydantic.BeforeValidator(_as_weights)]
Count = Annotated[int, pydantic.Field(ge=0, le=1000)]
PERSONAL = "apart", "together", "pinned", "doubtful", "allowed", "at_most"  # they may name pupils
WHO = "id", "name"  # in a condition, these name pupils
MOST_ALTERNATIVES = 4


class Allowed(Settings):
    where: Annotated[Condition, pydantic.Field(min_length=1)]
    groups: Names = []
    not_groups: Names = []

    @pydantic.model_validator(mode="after")
    def _names_groups(self) -> Self:
        if bool(self.groups) == bool(self.not_groups):
            raise ValueError("give either the `groups` that they may be in, or `not_groups`.")
        return self


class AtMost(Settings):
    where: Annotated[Condition, pydantic.Field(min_length=1)]
    count: Annotated[int, pydantic.Field(ge=1, le=1000)]


class RuleKeys(Settings):
    """The rules of [plan]. One of its `wishes` has the same keys."""

    size: Annotated[dict[str, Size], pydantic.BeforeValidator(_as_sizes)] = {}
    balance: Names = []
    allowed: Annotated[list[Allowed], pydantic.BeforeValidator(as_list)] = []
    at_most: Annotated[list[AtMost], pydantic.BeforeValidator(as_list)] = []
    never_alone: Names = []
    max_clique: Annotated[int, pydantic.Field(ge=2, le=1000)] | None = None
    apart: Any = ()
    together: Any = ()
    keep_friends: Count = 0
    keep_admirers: Count = 0
    keep_mutual: Count = 0
    pinned: Any = ()
    max_moves: Annotated[int, pydantic.Field(ge=0, le=10**9)] | None = None

    @pydantic.model_validator(mode="after")
    def _sizes_are_in_order(self) -> Self:
        if any(low > high for low, high in self.size.values()):
            raise ValueError("size: give the least and then the greatest, as in [24, 28].")
        return self


class ListKeys(RuleKeys):
    """All that class lists need, which is no model."""

    roster: Any = None
    published: Any = None
    feeders: bool | None = None
    within: Names = []
    groups: pydantic.PositiveInt | list[str] | dict[str, pydantic.PositiveInt] | None = None
    wishes: Annotated[list[RuleKeys], pydantic.BeforeValidator(as_list)] = []
    doubtful: Any = ()

    @property
    def parts(self) -> list[RuleKeys]:
        """The rules that must hold, and then each wish."""
        return [self, *self.wishes]

    @property
    def balanced(self) -> list[str]:
        return list(dict.fromkeys(name for part in self.parts for name in part.balance))

    @property
    def in_rules(self) -> list[str]:
        """The covariates that the rules read."""
        names = [*self.within, *self.balanced]
        for part in self.parts:
            entries: list[Allowed | AtMost] = [*part.allowed, *part.at_most]
            names += [
                name for entry in entries for name in entry.where if name_key(name) not in WHO
            ]
            names += part.never_alone
        return list(dict.fromkeys(names))


class PlanKeys(ListKeys):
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
    def covariates(self) -> list[str]:
        return [*self.in_rules, *measured_covariates(list(self.objective))]

    @pydantic.model_validator(mode="after")
    def _has_an_aim(self) -> Self:
        if not any(self.objective.values()):
            raise ValueError("every weight of the objective is 0, so there is nothing to aim at.")
        return self
