"""Least squares, shared by the projections, the dyadic regression and the peer effects."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from abm_network.runtime.arrays import Array

_SINGULAR = 1e-7


def dependencies(columns: Array) -> list[list[int]]:
    """The sets of columns in which one is a combination of the others. A zero column is one."""
    norms = np.linalg.norm(columns, axis=0)
    unit = np.asarray(np.linalg.qr(columns / np.where(norms > 0, norms, 1), mode="r"))
    independent: list[int] = []
    tangles = []
    for place in range(columns.shape[1]):
        weights = np.linalg.lstsq(unit[:, independent], unit[:, place])[0]
        if np.linalg.norm(unit[:, place] - unit[:, independent] @ weights) > _SINGULAR:
            independent.append(place)
        else:
            tangles.append(
                [k for k, w in zip(independent, weights, strict=True) if abs(w) > 1e-5] + [place]
            )
    return tangles


def projection(columns: Array, place: int) -> Array | None:
    """Weights whose product with y is one least-squares coefficient, or None if it is undefined."""
    norms = np.linalg.norm(columns, axis=0)
    others = np.delete(columns / np.where(norms > 0, norms, 1), place, axis=1)
    column = columns[:, place]
    rest = column - others @ np.linalg.lstsq(others, column, rcond=1e-10)[0]
    return rest / (rest @ rest) if np.linalg.norm(rest) > _SINGULAR * norms[place] else None


def demeaned(columns: Array, groups: Array) -> Array:
    return np.asarray(columns - pd.DataFrame(columns).groupby(groups).transform("mean").to_numpy())


def influences(columns: Array, residuals: Array, groups: Array, absorbed: int) -> Array:
    """(cluster, coefficient), with the usual small-sample factor. NaN for a single cluster."""
    scores = pd.DataFrame(columns * residuals[:, None]).groupby(groups).sum().to_numpy()
    (rows, count), clusters = columns.shape, len(scores)
    if clusters < 2 or rows <= count + absorbed:
        return np.full((clusters, count), np.nan)
    factor = clusters / (clusters - 1) * (rows - 1) / (rows - count - absorbed)
    return np.asarray(np.sqrt(factor) * scores @ np.linalg.inv(columns.T @ columns))


def clustered_covariance(columns: Array, residuals: Array, groups: Array, absorbed: int) -> Array:
    """The sandwich."""
    by_cluster = influences(columns, residuals, groups, absorbed)
    return np.asarray(by_cluster.T @ by_cluster)


def coefficient_table(
    names: Sequence[str], estimates: Array, covariance: Array, clusters: int
) -> pd.DataFrame:
    """Intervals are Student's, with one degree of freedom fewer than there are clusters."""
    errors = np.sqrt(np.diag(covariance))
    margin = scipy.stats.t.ppf(0.975, max(clusters - 1, 1)) * errors
    columns = {"estimate": estimates, "se": errors}
    columns |= {"q2.5": estimates - margin, "q97.5": estimates + margin}
    return pd.DataFrame(columns, pd.Index(names, name="term"))
