"""Places on the class list, after a regrouping."""

import numpy as np
import pandas as pd

from abm_network.data.contents import Contents
from abm_network.runtime.arrays import Array


def new_positions(old: Contents, new: Contents, order: Array, name: str) -> Array:
    """Merge the class lists by relative place, and deal out the group's own numbers again.

    `order` has each new agent's old place. Newcomers, with -1, go last.
    """
    numbers = old.covariate(name, numeric=True).astype(float)
    ranks = pd.Series(numbers).groupby(old.layout.agent_group).rank(method="first").to_numpy()
    relative = np.append((ranks - 0.5) / old.layout.sizes[old.layout.agent_group], 1)[order]
    lists = {group: np.sort(numbers[old.layout.agents_of(g)]) for g, group in enumerate(old.groups)}
    steps = np.concatenate([np.diff(places) for places in lists.values()])
    spacing = steps.mean() if len(steps) else 1.0
    result = np.empty(len(order))
    for index, group in enumerate(new.groups):
        members, size = new.layout.agents_of(index), new.layout.sizes[index]
        old_numbers = lists.get(group, np.empty(0))
        dealt = old_numbers if len(old_numbers) == size else np.round(1 + spacing * np.arange(size))
        result[members][np.argsort(relative[members], kind="stable")] = dealt
    return result
