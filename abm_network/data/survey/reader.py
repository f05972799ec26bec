"""`read_data`: from files, data frames or graphs to a Population."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, TypeAlias

import networkx as nx
import numpy as np
import pandas as pd

from abm_network.data.background import Background
from abm_network.data.contents import moved_labels
from abm_network.data.formats.cells import is_blank
from abm_network.data.formats.graphs import require_same_nodes
from abm_network.data.formats.source import Source
from abm_network.data.formats.tables import Table
from abm_network.data.identity import ONLY_GROUP, Roster, first_rows
from abm_network.data.labels import label_key, name_key, whole
from abm_network.data.notes import notify_notes
from abm_network.data.population import Population
from abm_network.data.rows import MOVED
from abm_network.data.survey import link_records
from abm_network.data.survey.agents import (
    AgentRows,
    by_person,
    collapsed,
    level_orders,
    listed_at_waves,
    read_covariates,
    read_roster,
    rows_read,
)
from abm_network.data.survey.covariates import as_flags
from abm_network.data.survey.keys import Blank, Choice, DataKeys, Meaning
from abm_network.data.survey.links import assemble_links
from abm_network.data.survey.pairs import read_pair_covariate
from abm_network.data.survey.sources import Reading, required_labels
from abm_network.data.survey.waves import order_waves
from abm_network.errors import InputError, counted, listing
from abm_network.runtime.arrays import Array
from abm_network.runtime.settings import given_keys, takes_keys

SYNTHETIC_COLUMN, NEVER_PRESENT = "synthetic", "never present"

# A table in any form, or a mapping with it under "file" beside keys of its own.
File: TypeAlias = "str | Path | pd.DataFrame | Array | nx.Graph | Mapping[str, object]"
Labels: TypeAlias = str | Sequence[str | int]


@takes_keys(DataKeys)
def read_data(
    *,
    agents: "File | Sequence[File]" = (),
    links: "File | Sequence[File]" = (),
    nominations: Labels = (),
    pairs: "Mapping[str, File] | None" = None,
    groups: Labels = (),
    waves: Labels = (),
    id: str = "id",
    group: Labels = ("group",),
    wave: str = "wave",
    source: str = "source",
    target: str = "target",
    value: Labels = (),
    relation: str = "relation",
    ignore: Labels = (),
    answered: str | None = None,
    present: str | None = None,
    relations: Labels = (),
    merge: Literal["any", "all"] | None = None,
    threshold: float | None = None,
    max_rank: int | None = None,
    codes: Mapping[str | int, Meaning] | Literal["siena"] | None = None,
    blank_nominations: Blank | Mapping[str | int, Blank] | None = None,
    nomination_limit: int | None = None,
    self_ties: Choice = "drop",
    repeats: Choice = "drop",
    outsiders: Choice = "refuse",
    changing: Mapping[str, Labels] | None = None,
    levels: Mapping[str, Mapping[str | int, str]] | None = None,
    categorical: Labels = (),
    numeric: Labels = (),
    positions: Labels = (),
    personal: Labels = (),
    synthetic: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    missing: Labels | Mapping[str, Labels] = (),
) -> Population:
    """Read agents and links. The options are the keys of a study file's ``[data]``.

    Whatever is dropped or assumed raises a `Notice`, and stays in the result's ``notes``.

    Parameters
    ----------
    agents, links
        A file, a data frame, a matrix or a graph. Further `agents` add columns, and a list of
        `links` holds one for each wave.
    nominations
        In place of `links`: the columns of `agents` that name friends, such as ``"friend*"``.
    pairs
        Covariates of pairs, by name.
    groups, waves
        Which to keep, and what ``{group}`` and ``{wave}`` stand for in a file's name.
    id, group, wave, source, target, value, relation
        The names of those columns.
    ignore
        Columns to leave unread.
    answered, present
        Yes-or-no columns of `agents`: who answered, and who was in the group. If `present` names
        a `categorical` column, those who have a value in it were there.
    relations, merge
        The relations that count, and whether a link needs any or all of them.
    threshold, max_rank
        For valued ties, the least value that is a link. For ranked ones, the last rank that is.
    codes
        What special values among the links mean.
    blank_nominations
        What it means when an agent has no nomination, or no row in an edge list: for all waves, or
        by wave. By default they named nobody.
    nomination_limit
        The most names that the questionnaire had room for.
    self_ties, repeats, outsiders
        What to do with links to oneself, repeated ones, and those that leave the group.
    changing
        For a covariate in wide form, its column at each wave.
    levels
        For a covariate, the name of each code.
    categorical, numeric
        Columns to read as text, or as numbers despite their value labels.
    positions
        Places on the class list, which a regrouping renumbers.
    personal
        Covariates that agents keep when a policy moves them, although each group has one value.
    synthetic
        Whether to label every output as synthetic.
    encoding, delimiter, decimal
        How text files are written. By default these are detected.
    missing
        Codes for no value: for all columns, or by column.

    Returns
    -------
    Population

    Examples
    --------
    >>> import pandas as pd
    >>> agents = pd.DataFrame({"id": ["Ana", "Bo"], "sex": ["girl", "boy"]})
    >>> links = pd.DataFrame({"source": ["Ana"], "target": ["Bo"]})
    >>> read_data(agents=agents, links=links).matrix().tolist()
    [[0, 1], [0, 0]]
    """
    data = read_population(DataKeys.checked(given_keys(locals(), DataKeys)), Path())
    notify_notes(data.notes)
    return data


def read_population(keys: DataKeys, folder: Path) -> Population:
    reading = Reading(keys, folder)
    entries: list[list[Table]] = []
    for entry in keys.agents:
        entries.append(
            [reading.open(file, [keys.id], nodes=True) for file in reading.expand(entry)]
        )
        if len(entries) == 1:
            reading.learn_agents(entries[0])
    link_tables = _open_links(reading)
    entries = _agent_tables(reading, entries, [table for _, table in link_tables])
    roster, rows = read_roster(reading, entries)
    listing_rows = rows[: len(entries[0])]
    records = _link_records(reading, roster, link_tables, rows)
    naming = link_records.nominating(reading, rows, entries)
    records += [
        batch for part in naming for batch in link_records.nomination_records(reading, roster, part)
    ]
    waves = _waves(reading, records, rows)
    nominations = {
        column
        for part in naming
        for columns in link_records.nomination_columns(reading, part.table).values()
        for column in columns
    }
    count = roster.layout.agents
    covariates, unreadable = read_covariates(reading, rows, count, waves, nominations)
    source = listing(dict.fromkeys(table.name for entry in entries for table in entry), 2)
    present = listed_at_waves(listing_rows, count, waves)
    if keys.present and name_key(keys.present) in map(name_key, keys.categorical):
        present &= _has_value(covariates, keys.present, present)
    else:
        present &= _flags(covariates, keys.present, present, source)
    answered = _flags(covariates, keys.answered, present, source)
    observed = assemble_links(reading, roster, records, waves, present, answered)
    marked = covariates.get(SYNTHETIC_COLUMN)
    synthetic = marked is not None and bool((collapsed(marked) == SYNTHETIC_COLUMN).all(axis=None))
    if synthetic:
        del covariates[SYNTHETIC_COLUMN]

    agents = pd.DataFrame(
        {"id": roster.ids, "group": roster.group_names[roster.layout.agent_group]}
    )
    persons, first_wave, changing = _followed(
        reading, roster, covariates, observed["present"], waves
    )
    pairs = {
        name: read_pair_covariate(reading, roster, name, file, waves, persons)
        for name, file in keys.pairs.items()
    }
    read, moved = rows_read(listing_rows, count)
    index = pd.Index(np.arange(count, dtype=MOVED)) if moved else agents.index
    known = Background(
        first_labels=moved_labels(agents.index, persons),
        named_outside=observed.pop("named_outside"),
        orders=level_orders(reading, rows),
        rows_read=read,
        personal=tuple(keys.personal),
    )
    data = Population(
        agents=pd.concat([agents, first_wave], axis=1).set_axis(index),
        waves=tuple(waves),
        **observed,
        changing={name: table.set_axis(index) for name, table in changing.items()},
        pairs=pairs,
        unreadable=unreadable,
        notes=tuple(reading.notes),
        synthetic=keys.synthetic or synthetic,
        source=source,
        reading=_roster_keys(keys),
        _background=known,
    )
    data = data.replace(positions=tuple(map(data.covariate_name, keys.positions)))
    return _with_doubts(_ever_present(_chosen_groups(data, keys.groups)), bool(records))


def _followed(
    reading: Reading,
    roster: Roster,
    covariates: dict[str, pd.DataFrame],
    present: Array,
    waves: list[str],
) -> tuple[Array, pd.DataFrame, dict[str, pd.DataFrame]]:
    """Each row's person; the covariates at the first wave; and those that change for someone."""
    by_row = {name: collapsed(values) for name, values in covariates.items()}
    positions = set(map(name_key, reading.keys.positions))
    steady = {
        name: values[0]
        for name, values in by_row.items()
        if values.shape[1] == 1 and name_key(name) not in positions
    }
    persons, restarts = first_rows(
        roster.ids, present, pd.DataFrame(steady, range(len(roster.ids)))
    )
    for wave in restarts:
        message = (
            f"At wave {waves[wave]} the ids seem to start again: a two-valued covariate, such as "
            "sex, often differs from that of the id's earlier holder. Agents in groups with new "
            "names count as new agents."
        )
        reading.note("restarted ids", 1, message)
    tables = {
        name: collapsed(by_person(values, persons, present)) for name, values in covariates.items()
    }
    first_wave = {
        name: by_row[name][0].fillna(values[0]).tolist() for name, values in tables.items()
    }
    changing = {name: values for name, values in tables.items() if values.shape[1] > 1}
    return persons, pd.DataFrame(first_wave), changing


def _roster_keys(keys: DataKeys) -> dict[str, object]:
    kept = keys.model_dump(
        include={"id", "group", "wave", "levels", "decimal", "encoding", "missing"}
    )
    codes = {"missing", "decimal"}
    return kept | (
        keys.agents[0].model_dump(include=codes, exclude_unset=True) if keys.agents else {}
    )


def _open_links(reading: Reading) -> list[tuple[int, Table]]:
    """Each table of links, with the number of its entry. Entries without a wave are in order."""
    keys, tables = reading.keys, []
    for number, entry in enumerate(keys.links):
        for source in reading.expand(entry):
            table = reading.open(source, [keys.source, keys.target], links=True)
            table = link_records.both_ways(reading, table)
            if source.wave is None and not table.find(keys.wave) and len(keys.links) > 1:
                if keys.waves and len(keys.waves) != len(keys.links):
                    raise InputError(
                        f"`links` lists {len(keys.links)} files and `waves` "
                        f"{counted(len(keys.waves), 'wave')}. "
                        'Say which is which: { file = "...", wave = 1 }.'
                    )
                wave = keys.waves[number] if keys.waves else str(number + 1)
                table.source = source.model_copy(update={"wave": wave})
            tables.append((number, table))
    return tables


def _agent_tables(
    reading: Reading, entries: list[list[Table]], tables: list[Table]
) -> list[list[Table]]:
    """The `entries` under `agents`, or without any, those whom the `tables` of links name."""
    keys = reading.keys
    for group in dict.fromkeys(table.source.group for table in tables):
        waves = [table for table in tables if table.graph and table.source.group == group]
        if not entries or not all(table.id_attribute for table in waves):
            require_same_nodes([(table.name, table.graph) for table in waves], keys.id)
    if entries:
        by_id = keys.nominations or any(table.header for table in tables)
        for table in entries[0]:
            if by_id and not table.source.columns and table.find("") is None:
                table.require(keys.id, "id")
        return entries
    if all(table.graph is not None for table in tables):
        return [[reading.open(table.source, [keys.id], nodes=True) for table in tables]]
    frames = [_ids_in(reading, table) for table in tables]
    ids = pd.concat(frames).drop_duplicates()
    if any(table.header for table in tables):
        message = "There is no table of agents, so anyone without a link is unknown."
        reading.note("no roster", 1, message)
    return [[reading.open(Source(file=ids), [keys.id], nodes=True)]]


def _ids_in(reading: Reading, table: Table) -> pd.DataFrame:
    keys = reading.keys
    groups: str | Array = table.source.group or ONLY_GROUP
    if table.header is None:
        values, labels, _, _ = link_records.matrix_parts(table)
        ids = np.arange(1, len(values) + 1).astype(str) if labels is None else labels
    else:
        sources = required_labels(table, table.require(keys.source, "source"))
        ids = np.column_stack([sources, table.column(table.require(keys.target, "target"))]).ravel()
        if (labels := reading.group_labels(table)) is not None:
            groups = np.repeat(labels, 2)
    frame = pd.DataFrame({keys.id: [whole(str(label)) for label in ids], keys.group[0]: groups})
    named = frame[keys.id].to_numpy(object)
    coded = table.notation.find_codes(named, keys.codes) >= 0
    # A code that stands as a source or a matrix's label is someone's id.
    return frame[~is_blank(named) & ~(coded & (table.header is not None) & (frame.index % 2 == 1))]


def _link_records(
    reading: Reading, roster: Roster, tables: list[tuple[int, Table]], rows: list[AgentRows]
) -> list[link_records.Records]:
    covariates = {name_key(column) for part in rows for column in part.table.header or []}
    records = []
    entries_of_wave: dict[tuple[str | None, str | None], list[int]] = {}
    for number, table in tables:
        if table.header is None:
            by_wave = [link_records.matrix_records(roster, table, zeros=False)]
        else:
            values = link_records.value_columns(reading, table, covariates)
            by_wave = [
                relation
                for batch in link_records.edge_records(reading, roster, table, values, blanks=True)
                for relation in link_records.split_relations(reading, batch)
            ]
        # Several files for one wave and group are several relations.
        siblings = entries_of_wave.setdefault((table.source.wave, table.source.group), [])
        siblings.append(number)
        further = len(siblings) > 1 and (table.source.wave is not None or reading.keys.merge)
        suffix = f"file {len(siblings)}" if further else ""
        records += [batch._replace(relation=batch.relation + suffix) for batch in by_wave]
    return records


def _waves(
    reading: Reading, records: list[link_records.Records], rows: list[AgentRows]
) -> list[str]:
    keys = reading.keys
    labels = [batch.table.source.wave for batch in records if batch.table.source.wave is not None]
    labels += [
        label for batch in records if batch.waves is not None for label in pd.unique(batch.waves)
    ]
    if keys.nominations or not labels:
        labels += [
            label for part in rows if part.waves is not None for label in pd.unique(part.waves)
        ]
    where = records[0].table.name if records else rows[0].table.name
    if "wave" in keys.model_fields_set and not labels:
        (records[0].table if records else rows[0].table).require(keys.wave, "wave")
    waves = keys.waves or order_waves(labels, where) or ["1"]
    if len(set(map(label_key, waves))) < len(waves):
        raise InputError(f"`waves` repeats a wave: {listing(waves)}.")
    listed = {
        label_key(label): label
        for part in rows
        if part.waves is not None
        for label in pd.unique(part.waves)
    }
    if not keys.waves and (
        unlinked := [listed[k] for k in listed if k not in map(label_key, waves)]
    ):
        message = (
            f"The agents have rows for wave {listing(unlinked)}, for which there are no links. It "
            "was left out. To keep it, or to confirm this, list the waves under `waves`."
        )
        reading.note("wave without links", len(unlinked), message)
    if labels and not set(map(label_key, waves)) & set(map(label_key, labels)):
        raise InputError(
            f"{where}: its waves are {listing(dict.fromkeys(labels))}. List these in `waves`."
        )
    if len(waves) > 1 and any(batch.waves is None for batch in records):
        raise InputError(
            f"{where}: there are {counted(len(waves), 'wave')}, but these links do not say which "
            "they are from. Name the column with `wave`, or give a file for each."
        )
    return waves


def _flags(
    covariates: dict[str, pd.DataFrame], name: str | None, present: Array, where: str
) -> Array:
    if name is None:
        return np.ones(present.shape, bool)
    column = _spelt_as_in(covariates, name)
    flags = np.broadcast_to(
        as_flags(collapsed(covariates.pop(column)), name, where).to_numpy().T, present.shape
    )
    if (np.isnan(flags) & present).any():
        raise InputError(f"{where}: '{name}' is blank for some agents. Fill in 1 or 0.")
    return np.asarray(flags != 0)


def _has_value(covariates: dict[str, pd.DataFrame], name: str, present: Array) -> Array:
    column = covariates[_spelt_as_in(covariates, name)]
    return np.broadcast_to(column.notna().to_numpy().T, present.shape)


def _spelt_as_in(covariates: dict[str, pd.DataFrame], name: str) -> str:
    return next(known for known in covariates if name_key(known) == name_key(name))


def _chosen_groups(data: Population, groups: list[str]) -> Population:
    if not groups:
        return data
    keep = np.isin(data.layout.agent_group, [data.group_index(group) for group in groups])
    left_out = int((~keep).sum())
    message = (
        f"{counted(left_out, 'agent was', 'agents were')} left out, since `groups` does not list "
        "their group."
    )
    return data.select(keep).noted("other groups left out", left_out, message)


def _ever_present(data: Population) -> Population:
    """Without those who have rows only at waves that were left out, or who are always absent."""
    keep = data.present.any(axis=0)
    count = int((~keep).sum())
    message = f"Rows left out because their agent is at none of the waves: {count}."
    return data.select(keep).noted(NEVER_PRESENT, count, message)


def _with_doubts(data: Population, has_links: bool) -> Population:
    """Note what reads cleanly and still suggests a gap in the files."""
    waves_seen = np.bincount(data.persons, data.present.sum(axis=0))
    absent = int((waves_seen[np.unique(data.persons)] < len(data.waves)).sum())
    data = data.noted("absent", absent, f"Agents absent at one wave or more: {absent}.")
    for wave, name in enumerate(data.waves if has_links else ()):
        there = np.bincount(data.layout.agent_group, data.present[wave]) > 1
        empty = np.flatnonzero(there & (data.layout.sum_by_group(data.links[wave] != 0) == 0))
        data = data.noted(
            "empty networks",
            len(empty),
            f"Wave {name} has no link in {counted(len(empty), 'group')} "
            f"({listing([data.groups[g] for g in empty], 5)})."
            " If they were not surveyed, say so with `answered` or `present`.",
        )
    return data
