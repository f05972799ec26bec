"""How large each class may be, and each kind of pupil's share of it."""

import math
from collections.abc import Mapping

import numpy as np

from abm_network.errors import blaming
from abm_network.runtime.arrays import Array
from abm_network.schools.lists.keys import EVERY_CLASS, ListKeys
from abm_network.schools.lists.school import School

Sizes = Mapping[str, tuple[int, int]]
SLIGHT = 0.25  # of a pupil: unequal classes that change a share by less leave it even


def sizes_by_group(school: School, given: Sizes, cell: int) -> dict[int, tuple[int, int]]:
    """Classes that have no size of their own share out evenly whoever is left."""
    groups, agents = school.groups_of(cell), int(school.layout.sizes[cell])
    if EVERY_CLASS in given:
        return dict.fromkeys(groups, given[EVERY_CLASS])
    with blaming("size"):
        named = {school.group_called(name): size for name, size in given.items()}
    named = {group: size for group, size in named.items() if group in groups}
    others = max(len(groups) - len(named), 1)
    low = math.floor((agents - sum(high for _, high in named.values())) / others)
    high = math.ceil((agents - sum(low for low, _ in named.values())) / others)
    return {group: named.get(group, (max(low, 1), max(high, 1))) for group in groups}


def evenest_sizes(school: School, keys: ListKeys, cell: int) -> Array:
    """For each class of the cell. They are all alike if they need differ by one at most."""
    given = next((part.size for part in keys.parts if part.size), {})
    lows, highs = np.array(list(sizes_by_group(school, given, cell).values())).T
    sizes, agents = lows.copy(), school.layout.sizes[cell]
    for _ in range(agents - sizes.sum()):
        sizes[np.where(sizes < highs, sizes, np.inf).argmin()] += 1
    return np.asarray(sizes if np.ptp(sizes) > 1 else np.ones(len(sizes)))
