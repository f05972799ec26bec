"""From the keys of [data] to open tables, and the log of what reading did."""

import dataclasses
import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from abm_network.data.formats.files import FALLBACK, resolve_path
from abm_network.data.formats.source import Source, TextKeys
from abm_network.data.formats.tables import BLANKS, Table, read_table
from abm_network.data.labels import by_distinct, whole
from abm_network.data.population import Note
from abm_network.data.survey.keys import DataKeys
from abm_network.errors import InputError
from abm_network.runtime.arrays import Array

AnySource = TypeVar("AnySource", bound=Source)


@dataclasses.dataclass
class Reading:
    keys: DataKeys
    folder: Path
    notes: list[Note] = dataclasses.field(default_factory=list)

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
            own = {
                "file": resolve_path(self.folder, file),
                "sheet": sheet or None,
                "group": group,
                "wave": wave,
            }
            yield source.model_copy(update={**shared, **own})

    def open(self, source: Source, expected: Sequence[str], *, nodes: bool = False) -> Table:
        table = read_table(source, expected, nodes=nodes, or_grid=not nodes)
        self.note("decoding", 1, f"{table.name}: {table.how}.")
        if table.how.startswith(FALLBACK) and not source.encoding:
            message = (
                "is not UTF-8, and was read as Windows-1252. If names look wrong, set `encoding`."
            )
            self.note("assumed encoding", 1, f"{table.name} {message}")
        return table

    def group_labels(self, table: Table) -> Array | None:
        """Each row's group, from the file's name or from its columns."""
        if table.source.group is not None:
            return np.full(len(table.cells), table.source.group, object)
        if not all(map(table.find, self.keys.group)):
            return None
        parts = [required_labels(table, table.require(name, "group")) for name in self.keys.group]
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
    values = table.column(column) if values is None else values
    blank = by_distinct(values, lambda value: value in BLANKS, bool)
    if blank.any():
        raise InputError(
            f"{table.where(int(blank.argmax()))}: '{column}' is blank. Fill it in, or "
            "delete the row."
        )
    return by_distinct(values, whole)
