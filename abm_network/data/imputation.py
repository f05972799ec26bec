"""Filling in the missing values of a covariate."""

import numpy as np
import pandas as pd

from abm_network.data.formats.cells import cell_text
from abm_network.data.labels import name_key

YES_WORDS = frozenset(
    ["yes", "y", "true", "x", "✓", "ja", "j", "oui", "si", "sí", "sì", "sim", "tak", "да", "是"]
)
NO_WORDS = frozenset(
    ["no", "n", "false", "none", "nein", "nee", "nej", "non", "não", "nie", "нет", "否"]
)
_MOST_FLAGS = 6


def blank_flag(values: pd.Series) -> object:
    """What a blank means in a column of flags, such as special needs. None for any other column."""
    known = values.dropna()
    is_mostly_blank, levels = 2 * len(known) < len(values), list(known.unique())
    if pd.api.types.is_numeric_dtype(values):
        return 0.0 if levels == [1] and is_mostly_blank else None
    if not levels or not all(isinstance(level, str) for level in levels):
        return None
    words = {name_key(level): level for level in levels}
    if words.keys() <= YES_WORDS | NO_WORDS or (is_mostly_blank and len(levels) <= _MOST_FLAGS):
        return next((level for word, level in words.items() if word in NO_WORDS), "no")
    return None


def _typical(values: pd.Series, everyone: pd.Series, ids: pd.Series) -> object:
    """A median or a commonest level, and one that someone really has.

    Of two that tie, it is the more usual among everyone, and then that of the first id. The lower
    of the two would depend on the levels' names, or on which way a scale runs.
    """
    known = values.dropna()
    if known.empty:
        return np.nan
    if pd.api.types.is_numeric_dtype(known):
        middle = [known.quantile(0.5, interpolation=side) for side in ("lower", "higher")]
        tied = known[known.isin(middle)].astype(float)
        rarity = ((tied - everyone.mean()).abs() / (everyone.std(ddof=0) or 1)).round(9)
    else:
        tied = known[known.isin(known.mode())]
        rarity = -tied.map(everyone.value_counts()).astype(float)
    return known[min(tied.index[rarity == rarity.min()], key=lambda label: ids[label])]


def imputed(values: pd.Series, agents: pd.DataFrame) -> pd.Series:
    """With each gap filled by the group's typical value, or else by that of all groups."""
    groups, ids = agents["group"], agents["id"]
    parts = (part for part in values.groupby(groups) if part[1].isna().any())
    by_group = groups.map({name: _typical(part, values, ids) for name, part in parts})
    filled = values.where(values.notna(), by_group).fillna(_typical(values, values, ids))
    return filled.astype(values.dtype)


def advice_on_blanks(values: pd.Series, rules: str) -> str:
    """`rules` are the values of `missing_covariates` that would serve."""
    if (no := blank_flag(values)) is None:
        return f"Fill it in, or set missing_covariates = {rules}."
    return f"It looks like a column of flags. If a blank means no, write {cell_text(no)} in each."
