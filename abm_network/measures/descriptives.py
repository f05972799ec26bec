"""The tables with which a paper describes its survey."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from abm_network.data.population import Population
from abm_network.measures.catalogue import Measures, levels_of, measure
from abm_network.model.features import parse_features, quoted

_FEW_NUMBERS, _FEW_TEXTS = 2, 30


def has_few_levels(data: Population, name: str) -> bool:
    """Whether a covariate sorts agents into kinds, and is no quantity."""
    values = data.covariate(name)
    return values.dtype.kind not in "fi" or len(pd.unique(values)) <= _FEW_NUMBERS


def _composition(data: Population, name: str) -> Iterator[str]:
    x = quoted(name)
    if not has_few_levels(data, name):
        yield f"mean({x})"
    elif len(levels := levels_of(data, name)) <= _FEW_TEXTS:
        yield from (f"mean({x}, {quoted(level)})" for level in levels)
        yield from (f"fragmentation({x})", f"freeman({x})")


def describe_groups(
    data: Population,
    *,
    by: str | None = "group",
    covariates: Sequence[str] = (),
    measures: Measures = ("density",),
    wave: int = -1,
) -> pd.DataFrame:
    """Each group's or school's size, make-up and segregation, as in Table 1 of Mele (2010).

    Parameters
    ----------
    data
        The survey.
    by
        ``"group"``, or a covariate that holds whole groups. None gives only the row for all.
    covariates
        For one with levels it gives their shares, ``fragmentation`` and ``freeman``. For a number
        it gives the mean.
    measures
        Any further measures.
    wave
        Counted from 0.

    Returns
    -------
    DataFrame
        A row for each level of `by`, and a last one for ``all``.

    Examples
    --------
    >>> import abm_network as an
    >>> int(an.describe_groups(an.synthetic_population("mele")).loc["28", "links"])
    355
    """
    observed = data.at_waves(wave)
    names = [observed.covariate_name(name) for name in covariates]
    wanted = [*measures, *(text for name in names for text in _composition(observed, name))]
    layout = observed.layout
    counts = pd.DataFrame(
        {"agents": layout.sizes, "groups": 1, "links": layout.sum_by_group(observed.links[0] > 0)}
    ).astype(int)
    table = pd.DataFrame([{**counts.sum().to_dict(), **measure(observed, wanted)}], ["all"])
    if by is None:
        return table.rename_axis("group")
    by_level = measure(observed, wanted, by=by)
    first = layout.agent_starts[:-1]
    sums = [counts[observed.has_level(by, level)[first]].sum() for level in by_level.index]
    parts = pd.DataFrame(sums, by_level.index).join(by_level)
    return pd.concat([parts, table]).rename_axis(by_level.index.name)


def describe_pairs(data: Population, features: Sequence[str] = ()) -> pd.DataFrame:
    """The links and features of ordered pairs, as in Table 8 of Alvarez, Pinto and Ponczek.

    It covers the pairs of `dyadic_regression`: classmates who were there at the first wave and the
    last. Features are those of the first.

    Parameters
    ----------
    data
        The survey.
    features
        Expressions such as ``"absdiff(age)"``.

    Returns
    -------
    DataFrame
        For each, ``n``, ``mean``, ``sd``, ``min``, the quartiles and ``max``. Missing links are
        left out. Every row also has the numbers of ``agents`` and ``groups``.
    """
    data = data.at_waves(*dict.fromkeys([0, len(data.waves) - 1]))
    columns = {
        f"link at wave {wave}": np.where(links < 0, np.nan, links)
        for wave, links in zip(data.waves, data.links, strict=True)
    }
    for feature in parse_features("features", features):
        feature.require_levels(data)
        columns[feature.text] = feature.values(data)
    table = pd.DataFrame(columns)[data.layout.off_diagonal].describe().T.drop(columns="50%")
    table = table.set_axis(["n", "mean", "sd", "min", "q25", "q75", "max"], axis=1)
    sizes = {"agents": data.layout.agents, "groups": data.layout.groups}
    return table.astype({"n": int}).assign(**sizes).rename_axis("variable")
