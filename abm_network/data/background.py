"""What the package knows of a population beyond its public fields."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from abm_network.data.origin import Origin
from abm_network.data.rows import RowsRead
from abm_network.data.wording import Wording
from abm_network.runtime.arrays import Array

Gaps = Literal["refuse", "drop", "impute"]  # what to do about a missing covariate


class Setting(NamedTuple):
    """The covariate, and whether it marks classes in a year group or tables in a class."""

    name: str
    is_class: bool


@dataclasses.dataclass(frozen=True, eq=False)
class Background:
    """Every part of a survey carries it along, so that no part gives another answer."""

    first_labels: Any = None  # by index label, the first row of those who have several
    histories: tuple[Any, ...] = ()  # a History for each wave, once a game needs them
    named_outside: tuple[Any, ...] = ()  # by wave, the labels of those who named other groups
    # The pair covariates that a game has worked out from the whole survey.
    derived: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    setting: Setting | None = None  # once a game names one
    gaps: Gaps = "refuse"  # the rule by which missing covariates were treated, for rosters too
    orders: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)  # of levels
    rows_read: RowsRead | None = None
    personal: tuple[str, ...] = ()  # covariates that are said to be the agents' own
    origin: Origin | None = None  # once a policy acts
    wording: Wording = dataclasses.field(default_factory=Wording)

    def at(self, waves: Sequence[int] | Array) -> "Background":
        """With these waves of all that is kept wave by wave."""
        if not (self.derived or self.histories or self.named_outside):
            return self
        return dataclasses.replace(
            self,
            derived={name: covariate.at(waves) for name, covariate in self.derived.items()},
            histories=tuple(self.histories[k] for k in waves if self.histories),
            named_outside=tuple(self.named_outside[k] for k in waves if self.named_outside),
        )

    def persons_of(self, labels: Array) -> Array:
        """For rows with these index labels, a number that is the person's in the whole survey."""
        if not len(self.first_labels):
            return labels
        places = self.first_labels.index.get_indexer(labels)
        return np.where(places < 0, labels, np.append(self.first_labels, -1)[places])
