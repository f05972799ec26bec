"""Filling in the missing values of a covariate."""

import numpy as np
import pandas as pd


def _typical(values: pd.Series) -> object:
    known = values.dropna()
    if known.empty:
        return np.nan
    if pd.api.types.is_numeric_dtype(known):
        return known.quantile(0.5, interpolation="lower")  # a value that someone really has
    return known.mode().iloc[0]


def imputed(values: pd.Series, groups: pd.Series) -> pd.Series:
    """With each gap filled by the group's typical value, or else by that of all groups."""
    by_group = groups.map({name: _typical(part) for name, part in values.groupby(groups)})
    return values.where(values.notna(), by_group).fillna(_typical(values)).astype(values.dtype)
