"""Whom a nomination names, if it is no code."""

import itertools
import re

import numpy as np

from abm_network.data.formats.cells import DECLARED_MISSING
from abm_network.data.formats.forms import question_and_option, ticks_in
from abm_network.data.formats.tables import Table
from abm_network.data.identity import NOBODY, Roster
from abm_network.data.labels import by_distinct, name_key, value_key
from abm_network.data.survey.keys import SIENA_CODES
from abm_network.data.survey.sources import Reading
from abm_network.errors import InputError
from abm_network.runtime.arrays import Array

EVERYONE = -2  # as a target: the record is about the source's whole answer


def nominee_cells(reading: Reading, table: Table, column: str, *, labelled: bool) -> Array:
    """A column of nominees, with codes that are declared missing, and are nobody's id, blanked."""
    codes, labels = table.codes(column), table.labels.get(column, {})
    stored = name_key(column) in map(name_key, reading.keys.numeric)
    cells = reading.translated(codes, reading.keys.id)
    if labelled and labels and not stored:
        if set(map(value_key, labels.values())) & reading.agents:
            cells = by_distinct(codes, lambda code: labels.get(code, code))
        elif reading.keys.id not in reading.labels:
            cells = table.column(column)
    cells = table.notation.settled(cells)
    coded = table.notation.find_codes(codes, reading.keys.codes) >= 0
    someone = by_distinct(cells, lambda cell: value_key(cell) in reading.agents, bool)
    if (both := someone & table.declared(column, everywhere=False)).any():
        raise InputError(
            f"{table.where(int(both.argmax()))}: '{cells[both][0]}' is declared missing in "
            f"'{column}', and is also an agent's id. Recode one of the two."
        )
    cells = np.where(table.declared(column) & ~someone, DECLARED_MISSING, cells)
    return np.where(coded & ~someone, codes, cells)


def nominations_in(reading: Reading, table: Table, columns: list[str]) -> Array:
    """(row, slot): one nominee to a cell, whether the form had ticks, or several ids in a cell."""
    stored = np.column_stack([table.codes(column) for column in columns])
    options = [_option_of(reading, column) for column in columns]
    ticks = ticks_in(stored, [""] * len(columns)) if len(columns) > 2 else None
    if ticks is not None and ticks.any() and _are_ticks(stored, ticks, options, reading):
        if strays := [name for name in options if value_key(name) not in reading.agents]:
            raise InputError(
                f"{table.name}: the columns under `nominations` hold only ticks or ranks, but no "
                f"agent has the id '{strays[0]}'. End each heading with the id that it stands for."
            )
        message = (
            f"'{columns[0]}' was read as ticks for the id {options[0]}, and the rest likewise."
        )
        reading.note("ticks", 1, f"{table.name}: {message}")
        return np.where(ticks > 0, np.array(options, object), "")
    labelled = table.find(reading.keys.id) in table.labels
    cells = (nominee_cells(reading, table, column, labelled=labelled) for column in columns)
    return np.hstack([_one_to_a_cell(reading, column) for column in cells])


def _option_of(reading: Reading, column: str) -> str:
    option = question_and_option(column)[1]
    number = re.search(r"[0-9]+$", option)
    return number[0] if number and value_key(option) not in reading.agents else option


def _are_ticks(cells: Array, ticks: Array, options: list[str], reading: Reading) -> bool:
    """Ranks look like ids. They are told by a column for every agent, and a 1 in every answer."""
    if ticks.max() > 1:
        return len(options) >= len(reading.agents) > ticks.max() + 1 and ticks.any(axis=1).sum() > 3
    return bool(ticks.any(axis=0).sum() > 1 or not np.isin(cells, ["1", ""]).all())


def _one_to_a_cell(reading: Reading, cells: Array) -> Array:
    def is_agent(text: str) -> bool:
        return value_key(text.strip()) in reading.agents

    others = {cell for cell in set(cells) if cell and not is_agent(cell)}
    for separator in ";|, ":
        if any(all(map(is_agent, cell.strip(separator).split(separator))) for cell in others):
            rows = [cell.split(separator) if cell in others else [cell] for cell in cells]
            slots = list(itertools.zip_longest(*rows, fillvalue=""))
            return by_distinct(np.array(slots, object).T, str.strip)
    return cells[:, None]


def find_nominees(
    reading: Reading, roster: Roster, table: Table, text: Array, sources: Array, *, valued: bool
) -> tuple[Array, Array]:
    """The agent and the value for each nomination. An answer code is a record about EVERYONE.

    Where the links are `valued`, the codes are about the values, and so may be ids too.
    """
    groups = np.where(sources == NOBODY, NOBODY, roster.layout.agent_group[sources])
    targets = roster.find(text, groups, "")
    near = targets != NOBODY
    if roster.ids_are_personal:
        targets[targets == NOBODY] = roster.find_anywhere(text[targets == NOBODY])
    coded = table.notation.find_codes(text, reading.keys.codes) >= 0
    both = coded & (targets != NOBODY)
    if both.any() and not valued and reading.keys.codes != SIENA_CODES:
        raise InputError(
            f"{table.name}: '{text[both][0]}' is a code under `codes`, and also an agent's id, "
            "so a nomination of it could be either. Recode one of the two, or remove the code."
        )
    both = near & (table.notation.find_codes(text, table.missing_pair_codes("")) >= 0)
    if not valued:
        reading.note(
            "code or id",
            both.sum(),
            f"{table.name}: a code under `missing` is also an agent's id. Its {both.sum()} "
            "nominations were read as links. If they mean no answer, "
            "recode them. To give a code to some columns only, write missing = { age = [99] }.",
        )
    coded &= targets == NOBODY
    targets[coded] = EVERYONE
    return targets, np.where(coded, text, np.array("1", object))
