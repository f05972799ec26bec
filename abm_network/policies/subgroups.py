"""Who gains and who loses: how each kind of agent fares at the end of a run."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from abm_network.data.disclosure import FEWEST, shown_subgroups
from abm_network.data.population import Population
from abm_network.data.succession import Succession
from abm_network.engines.trajectory import Trajectory
from abm_network.inference.posterior import describe
from abm_network.measures.base import ratio
from abm_network.measures.catalogue import WITH_SHOCKS, levels_of
from abm_network.policies.likeness import Likeness
from abm_network.policies.results import paired
from abm_network.runtime.arrays import Array

EVERYONE, FRIENDS, ISOLATES, ALIKE = "all", "friends", "isolates", "alike"
_MOST_LEVELS = 6


def _members(data: Population, name: str) -> Iterator[tuple[str, Array]]:
    values = data.covariate(name)
    if len(pd.unique(values)) <= _MOST_LEVELS:
        for level in levels_of(data, name):
            yield f"{name} = {level}", data.has_level(name, level)
    elif values.dtype.kind in "fi":
        low, high = np.quantile(values, [1 / 3, 2 / 3])
        yield f"low {name}", values <= low
        yield f"middle {name}", (values > low) & (values <= high)
        yield f"high {name}", values > high


class Subgroups:
    """Agents by their covariates at the start. A number is cut into thirds.

    Each of `columns` is a subgroup and a measure, or a covariate and ALIKE: the share of links
    that join those alike in it.
    """

    def __init__(
        self, data: Population, covariates: Iterable[str], likenesses: Sequence[Likeness]
    ) -> None:
        self.data, self.members = data, {EVERYONE: np.ones(data.layout.agents, bool)}
        divisions = []
        for name in dict.fromkeys(map(data.covariate_name, covariates)):
            differs = data.agents.groupby("group")[name].nunique().max() > 1
            if differs and name in data.covariates and name not in data.positions:
                divisions.append(dict(_members(data, name)))
                self.members |= {
                    label: marks for label, marks in divisions[-1].items() if marks.sum() >= FEWEST
                }
        self._revealing = self.members.keys() - {EVERYONE, *shown_subgroups(divisions)}
        self.cuts = {
            likeness: likeness.alike(likeness.closeness(data)[data.layout.off_diagonal])
            for likeness in likenesses
            if likeness.factor.function != "pair"
            and data.covariate_name(likeness.covariate) not in data.positions
        }
        self.columns = list(itertools.product(self.members, (WITH_SHOCKS, FRIENDS, ISOLATES)))
        self.columns += [(words, ALIKE) for _, words in self.cuts.values()]

    def without_revealing(self, table: pd.DataFrame) -> pd.DataFrame:
        """Without the subgroups from which a figure for a few agents could be worked out."""
        return table[~table["subgroup"].isin(self._revealing)].reset_index(drop=True)

    def bind(self, data: Population) -> Callable[[Trajectory], Array]:
        """For the same agents in other groups. It reads one snapshot, and gives means."""
        layout, places = data.layout, Succession.by_policy(self.data, data).places
        members = np.array(list(self.members.values()))[:, places] & (places >= 0)
        alike = [likeness.closeness(data) > cut for likeness, (cut, _) in self.cuts.items()]

        def read(last: Trajectory) -> Array:
            links = last.networks[0] > 0
            friends, worth = layout.sum_by_sender(links), np.full(layout.agents, np.nan)
            if last.shocks:
                worth = sum(last.utilities.values(), last.shocks())[0]
            sums = members @ np.column_stack([worth, friends, friends == 0])
            shares = [ratio(pairs[links].sum(), links.sum()) for pairs in alike]
            return np.append(ratio(sums, members.sum(axis=1, keepdims=True)), shares)

        return read

    def table(self, values: Mapping[str, Array], pairs: Sequence[tuple[str, str]]) -> pd.DataFrame:
        """`values` has each policy's (replicate, column). `level` is that under `against`."""
        table = pd.DataFrame(
            {
                "policy": policy,
                "against": against,
                "subgroup": subgroup,
                "measure": measure,
                "level": describe(values[against][:, k])["mean"],
                **paired(values[policy][:, k], values[against][:, k]),
            }
            for policy, against in pairs
            for k, (subgroup, measure) in enumerate(self.columns)
        )
        return self.without_revealing(table)
