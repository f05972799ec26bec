"""Matching a user's Series to the agents, whom reading has sorted by group."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm_network.errors import InputError

# Once rows have moved, the agents' index has this type. A Series that was made from `agents` keeps
# it, and can so be told from one that is in the order of the user's own table.
MOVED = np.int32


class RowsRead(NamedTuple):
    """The user's first table of agents."""

    frame_index: pd.Index | None  # if it was one data frame
    rows: pd.Series  # by agent's label, their first row in it


def for_agents(values: Any, agents: pd.DataFrame, read: RowsRead | None) -> Any:
    """A Series with each value at its own agent, if its index says whose it is. Else as it came."""
    if not isinstance(values, pd.Series) or values.index.is_(agents.index):
        return values
    index = values.index
    if index.dtype == MOVED and index.is_unique:
        return values.reindex(agents.index)
    if read and read.frame_index is not None and index.is_(read.frame_index):
        return values.iloc[read.rows[agents.index].to_numpy()].set_axis(agents.index)
    if index.name == "id" or not pd.api.types.is_numeric_dtype(index):
        places = index.astype(str).get_indexer(agents["id"]) if index.is_unique else None
        if places is not None and (places >= 0).all() and agents["id"].is_unique:
            return values.iloc[places].set_axis(agents.index)
    if agents.index.dtype == MOVED:
        raise InputError(
            "Reading has put the agents in another order than your table's, so the rows of this "
            "Series cannot be matched to them. Make it from `data.agents`, or index it by id. If "
            "it is in the order of `data.agents` already, pass its `.to_numpy()`."
        )
    is_as_read = read and read.frame_index is not None and index.equals(read.frame_index)
    if read and is_as_read and not index.equals(pd.RangeIndex(len(index))):
        return values.iloc[read.rows[agents.index].to_numpy()].set_axis(agents.index)
    return values
