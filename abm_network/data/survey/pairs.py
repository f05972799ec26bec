"""Covariates of pairs, from matrices or from a row for each pair."""

import numpy as np
import pandas as pd

from abm_network.data.contents import PairCovariate
from abm_network.data.formats.cells import is_blank
from abm_network.data.formats.tables import Table
from abm_network.data.identity import Roster
from abm_network.data.labels import by_distinct, label_key
from abm_network.data.survey.keys import PairSource
from abm_network.data.survey.link_records import (
    Records,
    edge_records,
    matrix_records,
    require_known_ids,
)
from abm_network.data.survey.sources import Reading
from abm_network.errors import InputError, counted, listing
from abm_network.runtime.arrays import Array


def _records(
    reading: Reading, roster: Roster, table: Table, name: str, source: PairSource
) -> Records:
    if table.header is None:
        return matrix_records(roster, table, zeros=True)
    column = source.value or table.find(name) or table.find("weight") or "value"
    return edge_records(reading, roster, table, [table.require(column, f"pairs.{name}.value")])[0]


def _numbers(records: Records, name: str) -> Array:
    table = records.table
    codes = table.missing_pair_codes(records.column)
    blank = is_blank(records.values) | (table.notation.find_codes(records.values, codes) >= 0)
    numbers = table.notation.to_numbers(records.values, f"'{name}'")
    if (stray := np.isnan(numbers) & ~blank).any():
        at = int(stray.argmax())
        raise InputError(
            f"{table.where(records.rows[at])}: '{records.values[at]}' is not a number. Mend it, or "
            "declare it with `missing`."
        )
    return np.where(blank, np.nan, numbers)


def read_pair_covariate(
    reading: Reading,
    roster: Roster,
    name: str,
    source: PairSource,
    waves: list[str],
    persons: Array,
) -> PairCovariate:
    """`persons` has each agent's first row. A table that lists several waves changes with them."""
    parts = []
    for file in reading.expand(source):
        table = reading.open(file, [reading.keys.source, reading.keys.target])
        records = _records(reading, roster, table, name, source)
        require_known_ids(roster, records)
        strangers = (records.sources < 0) | (records.targets < 0)
        if strangers.any() and reading.keys.outsiders == "refuse":
            at = int(strangers.argmax())
            raise InputError(
                f"{table.where(records.rows[at])}: '{records.source_text[at]}' or "
                f"'{records.target_text[at]}' is not among the agents. Mend it, or set "
                'outsiders = "drop" under [data].'
            )
        count = strangers.sum()
        reading.note(
            "unknown pairs",
            count,
            f"{table.name}: {counted(count, 'pair')} of unknown ids were dropped.",
        )
        records = records.subset(~strangers & (records.sources != records.targets))
        labels = np.full(len(records.rows), "", object) if records.waves is None else records.waves
        parts.append((records.sources, records.targets, _numbers(records, name), labels))
    senders, receivers, values, labels = map(np.concatenate, zip(*parts, strict=True))
    labels = by_distinct(labels, label_key)
    if len(set(labels)) < 2:
        return _listed(roster, table, name, source, senders, receivers, values)
    if not set(map(label_key, waves)) & set(labels):
        raise InputError(f"{table.name}: none of its waves is among {listing(waves)}.")
    reading.note("changing pairs", 1, f"{table.name}: each period takes '{name}' from its start.")
    by_wave: list[PairCovariate] = []
    for label in map(label_key, waves):
        rows = labels == label
        pair = persons[senders[rows]], persons[receivers[rows]]
        listed = _listed(roster, table, name, source, *pair, values[rows])
        stays = by_wave and (source.default is None or not rows.any())
        by_wave.append(_filled(listed, by_wave[-1]) if stays else listed)
    return PairCovariate.changing(by_wave)


def _filled(latest: PairCovariate, earlier: PairCovariate) -> PairCovariate:
    """A pair that is not listed again keeps its value."""
    keys, first = np.unique(np.append(latest.keys, earlier.keys), return_index=True)
    return latest._replace(keys=keys, values=np.append(latest.values, earlier.values)[first])


def _listed(
    roster: Roster, table: Table, name: str, source: PairSource, *columns: Array
) -> PairCovariate:
    senders, receivers, values = columns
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
