"""The classes that policies start from, and what belongs to them and not to their members."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from abm_network.runtime.arrays import Array


class Origin(NamedTuple):
    """It is decided before any policy acts, since tracking would make a trait seem the class's."""

    groups: tuple[str, ...]
    of_classes: Mapping[str, pd.Series]  # by covariate, such as the school, each class's value
    kept: tuple[str, ...]  # covariates that are as even within classes, and are the agents' own

    def taken_on(self, agents: pd.DataFrame, old: Array, new: Array) -> dict[str, Any]:
        """Those covariates once agents have gone from their `old` classes to the `new`."""
        taken = {}
        for name in (name for name in self.of_classes if name in agents):
            theirs = self.of_classes[name].reindex(new).set_axis(agents.index)
            taken[name] = agents[name].mask((old != new) & theirs.notna(), theirs).array
        return taken

    def parts_of(self, name: str, groups: tuple[str, ...]) -> list[str]:
        """The groups that were split from one. A class called 5/6 is no part of class 5."""
        others = [f"{group}/" for group in self.groups if group.startswith(f"{name}/")]
        parts = [group for group in groups if group.startswith(f"{name}/")]
        if name not in self.groups and name not in groups:
            return parts
        return [part for part in parts if not f"{part}/".startswith(tuple(others))]
