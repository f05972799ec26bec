"""Distributions of degrees, shared partners, distances and triads, against their simulations."""

import numpy as np
import pandas as pd
from networkx.algorithms import triads

from abm_network.data.disclosure import FEWEST
from abm_network.data.layout import Layout
from abm_network.kernels.distributions import BINS, DISTRIBUTIONS, count_distributions
from abm_network.kernels.network import new_buffer
from abm_network.runtime.arrays import Array

_TRIAD_KINDS = np.array(triads.TRICODES) - 1
_MOST_BINS, _RARE = 13, 0.01


def histograms(layout: Layout, cells: Array) -> Array:
    """(distribution, bin), summed over groups."""
    largest, counts = int(layout.sizes.max()), np.zeros((len(DISTRIBUTIONS), BINS), np.int64)
    scratch = np.empty((2, largest), np.int64)
    cells = np.array(cells, np.int8)
    count_distributions(
        layout.sizes, layout.cell_starts, cells, new_buffer(largest), scratch, _TRIAD_KINDS, counts
    )
    return counts


def binned(name: str, counts: Array) -> pd.DataFrame:
    """A column for each bin, from (network, bin). Rare large values share one."""
    if name == "triads":
        return pd.DataFrame(counts[:, : len(triads.TRIAD_NAMES)], columns=list(triads.TRIAD_NAMES))
    first, apart = int(name == "distance"), {}
    if name == "distance":
        counts, apart = counts[:, :-1], {"none": counts[:, -1]}
    tails = counts.sum(axis=0)[::-1].cumsum()[::-1]
    last = int(np.clip((tails > _RARE * tails[0]).sum() - 1, first + 1, _MOST_BINS))
    bins = {str(value): counts[:, value] for value in range(first, last)}
    return pd.DataFrame(bins | {f"{last}+": counts[:, last:].sum(axis=1)} | apart)


def binned_levels(values: Array) -> pd.DataFrame:
    """Counts of a behaviour's levels, from (network, agent), of which the first row is observed.

    Levels that few were seen to have share a bin with the next, so that none points to a pupil.
    """
    bins: list[list[int]] = [[]]
    for level in range(int(values.min()), int(values.max()) + 1):
        if np.isin(values[0], bins[-1]).sum() >= FEWEST <= (values[0] >= level).sum():
            bins.append([])
        bins[-1].append(level)
    labels = (f"{k[0]}" if len(k) == 1 else f"{k[0]} to {k[-1]}" for k in bins)
    return pd.DataFrame(
        {name: np.isin(values, k).sum(axis=1) for name, k in zip(labels, bins, strict=True)}
    )


def distances_from_the_rest(counts: Array) -> Array:
    """Each row's Mahalanobis distance from the others. All are treated alike, so ranks are fair.

    The covariance is drawn towards its diagonal, as much as is needed with few rows.
    """
    others, size = len(counts) - 1, counts.shape[1]
    centred = counts - counts.mean(axis=0)
    gaps, share = centred * len(counts) / others, size / (size + others)
    covariances = centred.T @ centred - gaps[:, :, None] * centred[:, None]
    covariances *= np.where(np.eye(size), 1, 1 - share) / max(others - 1, 1)
    covariances += np.eye(size) / 4  # counts are whole numbers
    return np.sqrt((gaps * np.linalg.solve(covariances, gaps[..., None])[..., 0]).sum(axis=1))
