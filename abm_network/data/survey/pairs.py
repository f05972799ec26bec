"""Covariates of pairs, from matrices or from a row for each pair."""

import numpy as np
import pandas as pd

from abm_network.data.formats.numbers import to_numbers
from abm_network.data.formats.tables import BLANKS, Table
from abm_network.data.labels import by_distinct, label_key
from abm_network.data.population import PairCovariate
from abm_network.data.survey.keys import PairSource
from abm_network.data.survey.link_records import Claims, edge_claims, matrix_claims
from abm_network.data.survey.roster import Roster
from abm_network.data.survey.sources import Reading
from abm_network.errors import InputError
from abm_network.runtime.arrays import Array


def _claims(
    reading: Reading, roster: Roster, table: Table, name: str, source: PairSource
) -> Claims:
    if table.header is None:
        return matrix_claims(roster, table, zeros=True)
    column = source.value or table.find(name) or table.find("weight") or "value"
    return edge_claims(reading, roster, table, [table.require(column, f"pairs.{name}.value")])[0]


def _numbers(claims: Claims, name: str) -> Array:
    table = claims.table
    codes = table.missing_pair_codes()
    blank = by_distinct(
        claims.values, lambda cell: cell in BLANKS or label_key(cell) in codes, bool
    )
    numbers = to_numbers(table, claims.values, f"'{name}'")
    if (stray := np.isnan(numbers) & ~blank).any():
        at = int(stray.argmax())
        raise InputError(
            f"{table.where(claims.rows[at])}: '{claims.values[at]}' is not a number. Mend it, or "
            "declare it with `missing`."
        )
    return np.where(blank, np.nan, numbers)


def read_pair_covariate(
    reading: Reading, roster: Roster, name: str, source: PairSource
) -> PairCovariate:
    parts = []
    for own in reading.expand(source):
        table = reading.open(own, [reading.keys.source, reading.keys.target])
        claims = _claims(reading, roster, table, name, source)
        strangers = (claims.sources < 0) | (claims.targets < 0)
        if strangers.any() and reading.keys.outsiders == "refuse":
            at = int(strangers.argmax())
            raise InputError(
                f"{table.where(claims.rows[at])}: '{claims.source_text[at]}' or "
                f"'{claims.target_text[at]}' is not among the agents. Mend it, or set "
                'outsiders = "drop" under [data].'
            )
        count = strangers.sum()
        reading.note(
            "unknown pairs", count, f"{table.name}: {count} pairs of unknown ids were dropped."
        )
        claims = claims.subset(~strangers & (claims.sources != claims.targets))
        parts.append((claims.sources, claims.targets, _numbers(claims, name)))
    senders, receivers, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    keys, mirrored = PairCovariate.key(senders, receivers), PairCovariate.key(receivers, senders)
    if source.symmetric is None and len(keys) and not np.isin(keys, mirrored).any():
        raise InputError(
            f"{table.name}: no pair is listed both ways. Set symmetric = true under "
            f"[data.pairs.{name}] if a row holds for both directions, or false if not."
        )
    if source.symmetric:
        keys, values = np.concatenate([keys, mirrored]), np.tile(values, 2)
    listed = pd.DataFrame({"key": keys, "value": values}).drop_duplicates().sort_values("key")
    if (clashes := listed["key"][listed["key"].duplicated()]).size:
        first, second = divmod(int(clashes.iloc[0]), 1 << 32)
        raise InputError(
            f"{table.name}: the pair {roster.describe(first)}, {roster.describe(second)} has two "
            f"values of '{name}'. Keep one."
        )
    default = np.nan if source.default is None else source.default
    return PairCovariate(listed["key"].to_numpy(), listed["value"].to_numpy(), default)
