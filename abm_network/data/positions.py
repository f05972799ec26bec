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
    old_groups, layout = old.layout.agent_group, new.layout
    listed = numbers[np.lexsort((numbers, old_groups))]
    steps = np.diff(listed)[np.diff(old_groups) == 0]
    groups = layout.agent_group
    place = np.arange(len(order)) - layout.agent_starts[groups]
    dealt = np.round(1 + (steps.mean() if len(steps) else 1.0) * place)
    # A group that keeps its name and its size keeps its numbers.
    earlier = pd.Index(old.groups).get_indexer(new.groups)
    same = ((earlier >= 0) & (old.layout.sizes[earlier] == layout.sizes))[groups]
    dealt[same] = listed[(old.layout.agent_starts[earlier][groups] + place)[same]]
    result = np.empty(len(order))
    result[np.lexsort((relative, groups))] = dealt
    return result
