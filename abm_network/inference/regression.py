"""The dyadic regression of links on features."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph, linalg

from abm_network.data.population import Population
from abm_network.errors import InputError, counted, listing, notify
from abm_network.measures import linear
from abm_network.measures.base import ratio
from abm_network.model.features import parse_features
from abm_network.runtime.arrays import Array

_FEW_CLUSTERS = 10


def _without_effects(columns: Array, senders: Array, receivers: Array) -> tuple[Array, int]:
    """Residuals on sender and receiver effects, and how many effects those are."""
    first, second = pd.factorize(senders)[0], pd.factorize(receivers)[0]
    places = np.column_stack([first, second + first.max() + 1]).ravel()
    dummies = sparse.csr_array((np.ones(len(places)), places, np.arange(0, len(places) + 1, 2)))
    redundant = csgraph.connected_components(dummies.T @ dummies)[0]
    fitted = [
        dummies @ linalg.lsqr(dummies, column, atol=1e-14, btol=1e-14)[0] for column in columns.T
    ]
    residuals = columns - np.column_stack(fitted)
    absorbed = np.linalg.norm(residuals, axis=0) < 1e-8 * np.linalg.norm(columns, axis=0)
    return residuals * ~absorbed, dummies.shape[1] - redundant


def dyadic_regression(
    data: Population, features: Sequence[str], *, fixed_effects: bool = True
) -> pd.DataFrame:
    """Least squares of the last wave's links on features of the first.

    This is Table 1 of Alvarez, Pinto and Ponczek. Errors are clustered by group, and missing links
    are left out.

    Parameters
    ----------
    data
        The survey.
    features
        Expressions such as ``"same(sex)"``.
    fixed_effects
        Whether every sender and receiver has an effect. Otherwise there is a constant.

    Returns
    -------
    DataFrame
        For each feature its estimate, error and interval. Every row has the regression's
        ``r_squared``, fixed effects included, and its numbers of pairs (``n``), ``agents`` and
        ``groups``.
    """
    parsed = parse_features("regression", features)
    data = data.at_waves(*dict.fromkeys([0, len(data.waves) - 1]))
    layout, links = data.layout, data.links[-1]
    known = layout.off_diagonal & (links >= 0)
    if not parsed or not known.any():
        raise InputError("regression: it needs at least one feature, and some known links.")
    for feature in parsed:
        feature.require_levels(data)
    names = [feature.text for feature in parsed]
    columns = np.column_stack([links, *(feature.values(data) for feature in parsed)])[known]
    absorbed = 0
    if fixed_effects:
        columns, absorbed = _without_effects(columns, layout.sender[known], layout.receiver[known])
    elif "const" not in names:
        columns, names = np.insert(columns, 1, 1.0, axis=1), ["const", *names]
    y, x, groups = columns[:, 0], columns[:, 1:], layout.cell_group[known]
    if tangled := linear.dependencies(x):
        raise InputError(
            f"regression: {listing(names[k] for k in tangled[0])} cannot be told apart from the "
            "other features or the fixed effects. Remove one."
        )
    estimates, clusters = np.linalg.lstsq(x, y)[0], len(np.unique(groups))
    if clusters < _FEW_CLUSTERS:
        notify(
            f"The regression's errors are clustered on {counted(clusters, 'group')}, too few to "
            "rely on."
        )
    covariance = linear.clustered_covariance(x, y - x @ estimates, groups, absorbed)
    unexplained = ratio(((y - x @ estimates) ** 2).sum(), len(y) * links[known].var())
    agents = np.union1d(layout.sender[known], layout.receiver[known])
    sizes = {"agents": len(agents), "groups": clusters}
    table = linear.coefficient_table(names, estimates, covariance, clusters)
    return table.assign(r_squared=1 - float(unexplained), n=len(y), **sizes)
