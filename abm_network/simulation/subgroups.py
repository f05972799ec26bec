"""Who gains and who loses: how each kind of agent fares at the end of a run."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from abm_network.data.disclosure import FEWEST, shown_subgroups
from abm_network.data.population import Population
from abm_network.data.setting import origin_of
from abm_network.data.succession import Succession
from abm_network.engines.trajectory import Trajectory
from abm_network.inference.likeness import Likeness
from abm_network.inference.posterior import describe
from abm_network.measures.base import ratio
from abm_network.measures.catalogue import WITH_SHOCKS, levels_of
from abm_network.runtime.arrays import Array
from abm_network.simulation.effects import Sharing, effect_of
from abm_network.simulation.results import Results, compared, sharing_in

EVERYONE, FRIENDS, ISOLATES, ALIKE = "all", "friends", "isolates", "alike"
_MEASURES, _MOVERS = (WITH_SHOCKS, FRIENDS, ISOLATES), ("moved", "stayed")
_OF_MOVERS = list(itertools.product(_MOVERS, _MEASURES))
MORE = "more_replicates"  # that would settle a verdict. The file leaves this column out.
_MOST_LEVELS = 6

Read = Callable[[Trajectory, Sequence[Array]], Array]  # from a snapshot, and marks of who moved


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
    that join those alike in it. Those whom a policy moves, and those who stay, are followed too.
    """

    def __init__(
        self, data: Population, covariates: Iterable[str], likenesses: Sequence[Likeness]
    ) -> None:
        self.data, self.members = data, {EVERYONE: np.ones(data.layout.agents, bool)}
        divisions: list[dict[str, Array]] = []
        self._divisions = divisions
        for name in dict.fromkeys(map(data.covariate_name, covariates)):
            differs = data.agents.groupby("group")[name].nunique().max() > 1
            is_own = differs or name in origin_of(data).kept
            is_whole = name in data.covariates and data.agents[name].notna().all()
            if is_own and is_whole and name not in data.positions:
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
        self.columns = list(itertools.product(self.members, _MEASURES))
        self.columns += [(words, ALIKE) for _, words in self.cuts.values()]

    def without_revealing(self, table: pd.DataFrame) -> pd.DataFrame:
        """Without the subgroups from which a figure for a few agents could be worked out."""
        return table[~table["subgroup"].isin(self._revealing)].reset_index(drop=True)

    def sizes(self) -> dict[str, int]:
        shown = (name for name in self.members if name not in self._revealing)
        return {name: int(self.members[name].sum()) for name in shown}

    def may_show(self, moved: Array) -> bool:
        """Whether some move and some stay, and their figures would point to no few agents."""
        division = dict(zip(_MOVERS, (moved, ~moved), strict=True))
        shown = shown_subgroups([*self._divisions, division])
        return bool(moved.any() and not moved.all() and set(_MOVERS) <= set(shown))

    def bind(self, data: Population) -> Read:
        """For the same agents in other groups. It gives the `columns`, and then those of movers."""
        layout, places = data.layout, Succession.by_policy(self.data, data).places
        alike = [likeness.closeness(data) > cut for likeness, (cut, _) in self.cuts.items()]

        def means(marks: Iterable[Array], outcomes: Array) -> Array:
            members = np.array(list(marks))[:, places] & (places >= 0)
            return ratio(members @ outcomes, members.sum(axis=1, keepdims=True)).ravel()

        def read(last: Trajectory, movers: Sequence[Array]) -> Array:
            links = last.networks[0] > 0
            friends, worth = layout.sum_by_sender(links), np.full(layout.agents, np.nan)
            if last.shocks:
                worth = sum(last.utilities.values(), last.shocks())[0]
            outcomes = np.column_stack([worth, friends, friends == 0])
            shares = [ratio(pairs[links].sum(), links.sum()) for pairs in alike]
            of_movers = [means([moved, ~moved], outcomes) for moved in movers]
            return np.concatenate([means(self.members.values(), outcomes), shares, *of_movers])

        return read

    def table(
        self,
        values: Mapping[str, Array],
        results: Results,
        watched: Mapping[str, list[str]],
    ) -> pd.DataFrame:
        """`values` has each policy's (replicate, column). `level` is that under `against`.

        `watched` has, for each policy, those whose movers were followed in its runs.
        """

        def columns(subject: str, policy: str) -> Array:
            common, *movers = np.split(values[subject], self._ends(len(watched[subject])), axis=1)
            chosen = [movers[watched[subject].index(policy)]] if policy in watched[subject] else []
            return np.hstack([common, *chosen]).T

        rows, sharing = [], sharing_in(results)
        for policy, against in results.comparisons:
            both = columns(policy, policy), columns(against, policy)
            for label, own, theirs in zip(self.columns + _OF_MOVERS, *both, strict=False):
                shared = sharing(policy, against, label[1]) or Sharing()
                row: dict[str, object] = {"policy": policy, "against": against}
                row |= {
                    "subgroup": label[0],
                    "measure": label[1],
                    "level": describe(theirs)["mean"],
                }
                row |= compared(own, theirs, shared)
                if label == (EVERYONE, WITH_SHOCKS):  # on which the verdict rests
                    row[MORE] = effect_of(own - theirs, shared).more_replicates()
                rows.append(row)
        return self.without_revealing(pd.DataFrame(rows))

    def _ends(self, count: int) -> list[int]:
        return [len(self.columns) + k * len(_OF_MOVERS) for k in range(count)]
