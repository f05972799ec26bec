"""From the keys of [data] to open tables, and the log of what reading did."""

import dataclasses
import itertools
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from abm_network.data.contents import Note
from abm_network.data.formats.cells import is_blank
from abm_network.data.formats.files import FALLBACK, resolve_path
from abm_network.data.formats.source import Source, TextKeys, Wanted
from abm_network.data.formats.tables import Table, read_table
from abm_network.data.labels import by_distinct, label_key, name_key, value_key, whole
from abm_network.data.survey.keys import DataKeys
from abm_network.errors import InputError
from abm_network.runtime.arrays import Array

AnySource = TypeVar("AnySource", bound=Source)


@dataclasses.dataclass
class Reading:
    """One reading of a survey: it opens the files, and collects notes on what it assumed."""

    keys: DataKeys
    folder: Path
    notes: list[Note] = dataclasses.field(default_factory=list)
    agents: set[str] = dataclasses.field(default_factory=set)  # the keys of their ids
    labels: dict[str, Mapping[str, str]] = dataclasses.field(default_factory=dict)  # by key column

    def note(self, kind: str, amount: object, message: str, column: str = "") -> None:
        if amount:
            self.notes.append(Note(kind, int(amount), message, column))  # type: ignore[call-overload]

    def expand(self, source: AnySource) -> Iterator[AnySource]:
        """A source for each group and wave that its file name stands for."""
        shared = {
            key: getattr(self.keys, key)
            for key in TextKeys.model_fields
            if key not in source.model_fields_set
        }
        if not isinstance(source.file, str | os.PathLike):
            yield source.model_copy(update=shared)
            return
        name = os.fspath(source.file)
        choices = {}
        for key, listed in (("group", self.keys.groups), ("wave", self.keys.waves)):
            varies = f"{{{key}}}" in name + (source.sheet or "")
            if varies and not listed:
                raise InputError(f"'{name}' has {{{key}}} in it. List them with the key `{key}s`.")
            choices[key] = listed if varies else [getattr(source, key)]
        for group, wave in itertools.product(choices["group"], choices["wave"]):
            file, sheet = (
                text.replace("{group}", str(group)).replace("{wave}", str(wave))
                for text in (name, source.sheet or "")
            )
            filled = {
                "file": resolve_path(self.folder, file),
                "sheet": sheet or None,
                "group": group,
                "wave": wave,
            }
            yield source.model_copy(update={**shared, **filled})

    def open(
        self, source: Source, expected: Sequence[str], *, nodes: bool = False, links: bool = False
    ) -> Table:
        def codes(column: str) -> Collection[str]:
            about_links = links or self.keys.is_nomination(column)
            return self.keys.codes if about_links else ()

        table = read_table(source, Wanted(expected, nodes, self.keys.id, self.agents, codes))
        self.note("decoding", 1, f"{table.name}: {table.how}.")
        for doubt in table.doubts:
            self.note("declared by the file", 1, f"{table.name}: {doubt}.")
        if table.encoding == FALLBACK and not source.encoding:
            message = (
                "is not UTF-8, and was read as Windows-1252. If names look wrong, set `encoding`."
            )
            self.note("assumed encoding", 1, f"{table.name} {message}")
        return table

    def learn_agents(self, tables: Sequence[Table]) -> None:
        """Later tables may give the ids and groups of these by their codes, or by their labels."""
        for table in tables:
            if not table.find(self.keys.id):  # its row names, or else its rows' numbers
                numbers = map(str, range(1, len(table.cells) + 1))
                self.agents.update(
                    map(value_key, numbers if table.find("") is None else table.codes(""))
                )
            for name in (self.keys.id, *self.keys.group):
                if (column := table.find(name)) is None:
                    continue
                codes, shown = table.codes(column), self.identifiers(table, column, "")
                if name == self.keys.id:
                    self.agents.update(map(value_key, set(shown)))
                if len(tables) == 1 and (codes != shown).any():
                    self.labels[name] = dict(zip(map(label_key, codes), shown, strict=True))

    def translated(self, cells: Array, name: str) -> Array:
        """Cells that hold the stored codes of the agents' column `name`, in its labels."""
        labels = self.labels.get(name)
        if not labels or set(map(label_key, set(cells.ravel()))) & set(
            map(label_key, labels.values())
        ):
            return cells
        return by_distinct(cells, lambda cell: labels.get(label_key(cell), cell))

    def identifiers(self, table: Table, column: str, name: str) -> Array:
        """A column of ids or groups, as the agents' column `name` spells them."""
        stored = name_key(column) in map(name_key, self.keys.numeric) or not table.labels.get(
            column
        )
        cells = self.translated(table.codes(column), name) if stored else table.column(column)
        return required_labels(table, column, cells)

    def group_labels(self, table: Table) -> Array | None:
        """Each row's group, from the file's name or from its columns."""
        if table.source.group is not None:
            return np.full(len(table.cells), table.source.group, object)
        if not all(map(table.find, self.keys.group)):
            return None
        parts = [
            self.identifiers(table, table.require(name, "group"), name) for name in self.keys.group
        ]
        labels = parts[0]
        for part in parts[1:]:
            labels = labels + "/" + part
        return labels

    def wave_labels(self, table: Table) -> Array | None:
        column = table.find(self.keys.wave)
        if column and table.source.wave is None:
            return required_labels(table, column, table.codes(column))
        if table.source.wave is None:
            return None
        if column and len(set(table.codes(column))) > 1:
            raise InputError(
                f"{table.name}: it stands for wave {table.source.wave}, but its column '{column}' "
                "holds several waves. Keep one of the two."
            )
        return np.full(len(table.cells), table.source.wave, object)


def required_labels(table: Table, column: str, values: Array | None = None) -> Array:
    if (blank := is_blank(table.codes(column))).any():
        cell = table.codes(column)[row := int(blank.argmax())]
        what = f"'{cell}', which means no value. Replace it" if cell else "blank. Fill it in"
        raise InputError(f"{table.where(row)}: '{column}' is {what}, or delete the row.")
    return by_distinct(
        table.notation.settled(table.column(column) if values is None else values), whole
    )
