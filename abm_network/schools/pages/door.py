"""The names on the lists for the door."""

import numpy as np

from abm_network.runtime.arrays import Array
from abm_network.schools.forms.spelling import plain
from abm_network.schools.lists.school import School, names_in


def door_names(school: School) -> Array:
    """An id may be the school's own number for a child, so it only stands in for a name."""
    names = names_in(school.agents)
    return np.where(names == "", school.agents["id"].to_numpy(object), names)


def in_alphabetical_order(school: School) -> list[int]:
    names = door_names(school).tolist()
    return sorted(range(len(names)), key=lambda agent: (plain(names[agent]), names[agent]))
