"""A population made of another's groups, some of them several times."""

import numpy as np
import pandas as pd

from abm_network.data.background import Background
from abm_network.data.contents import PairCovariate, background
from abm_network.data.layout import layout_of
from abm_network.data.population import Population
from abm_network.runtime.arrays import Array


def copied_groups(data: Population, groups: Array) -> Population:
    """The first wave of these groups, by number. Each copy has agents and a name of its own."""
    first = data.at_waves(0)
    old, new = first.layout, layout_of(first.layout.sizes[groups])
    rows = np.concatenate([np.arange(old.agents)[old.agents_of(group)] for group in groups])
    cells = copied_cells(first, groups)
    agents = first.agents.iloc[rows].set_axis(pd.RangeIndex(len(rows)))
    keys = PairCovariate.key(new.sender, new.receiver)
    worked_out = background(first).derived
    return Population(
        agents.assign(id=agents.index.astype(str), group=(new.agent_group + 1).astype(str)),
        waves=first.waves,
        links=np.ascontiguousarray(first.links[:, cells]),
        present=np.ones((1, len(rows)), bool),
        pairs={
            name: PairCovariate(keys, first.pair_values(name)[cells], covariate.default)
            for name, covariate in first.pairs.items()
            if name not in worked_out
        },
        positions=first.positions,
        synthetic=True,
        fixed=None if first.fixed is None else first.fixed[:, cells],
        nomination_limit=first.nomination_limit,
        elsewhere=None if first.elsewhere is None else first.elsewhere[:, rows],
        recorded=first.recorded,
        _background=Background(orders=background(first).orders),
    )


def copied_cells(data: Population, groups: Array) -> Array:
    """For each cell of the copy, the one that it was made from."""
    every = np.arange(data.layout.cells)
    return np.concatenate([every[data.layout.cells_of(group)] for group in groups])
