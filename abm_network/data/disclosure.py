"""Which figures about a few agents may be shown, so that none points to a child."""

import itertools
from collections.abc import Iterable, Mapping

import numpy as np

from abm_network.runtime.arrays import Array

FEWEST = 5  # agents behind any figure


def withheld_parts(sizes: Mapping[str, int]) -> set[str]:
    """Of parts that add up to a whole which is shown.

    The small ones are withheld, and the next smallest with them until the rest of the whole, which
    anyone can work out, holds enough agents too.
    """
    withheld, hidden = set(), 0
    for name, size in sorted(sizes.items(), key=lambda part: part[1]):
        if size and (size < FEWEST or 0 < hidden < FEWEST):
            withheld.add(name)
            hidden += size
    return withheld


def shown_subgroups(divisions: Iterable[Mapping[str, Array]]) -> list[str]:
    """Each division marks the members of its subgroups, and a figure for everyone is shown too.

    Two covariates may also divide the agents almost alike, and one row less the other is then
    about a few.
    """
    shown: list[str] = []
    known: list[Array] = []  # the sets of agents for which a figure can be worked out
    for parts in divisions:
        hidden = withheld_parts({name: int(marks.sum()) for name, marks in parts.items()})
        kept = {name: marks for name, marks in parts.items() if name not in hidden}
        chosen = itertools.chain(
            *(itertools.combinations(kept.values(), k + 1) for k in range(len(kept)))
        )
        unions = [np.logical_or.reduce(some) for some in chosen]
        gaps = ((a ^ b).sum() for a in unions for other in known for b in (other, ~other))
        if not any(0 < gap < FEWEST for gap in gaps):
            shown, known = shown + list(kept), known + unions
    return shown
