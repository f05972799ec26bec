"""What the school changed in the files of an earlier import, so that a new one keeps it."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from abm_network.data.formats.source import Source, Wanted
from abm_network.data.formats.tables import read_table
from abm_network.data.labels import label_key, name_key
from abm_network.errors import InputError, blaming, did_you_mean, listing
from abm_network.schools.forms.matching import CHECK, SURE, UNKNOWN, Key
from abm_network.schools.forms.pupil_list import ANSWERED, ID, NAME, PRESENT
from abm_network.schools.forms.spelling import plain

AS_IMPORTED = "as-imported.json"  # what the last import made, before any edit
SETTLED = "settled by the school"
_STATUSES = SURE, CHECK, UNKNOWN


class Earlier:
    """The folder as it was found."""

    def __init__(self, folder: Path) -> None:
        self.folder, record = folder, folder / AS_IMPORTED
        try:
            self.made: dict[str, Any] = json.loads(record.read_bytes()) if record.exists() else {}
        except ValueError:
            raise InputError(
                f"{record} is damaged. Delete it, and run the command again."
            ) from None
        if not (self.made or (folder / "matches.csv").exists()):
            for name in ("pupils.csv", "links.csv", "study.toml", "apart.csv"):
                if (folder / name).exists():
                    raise InputError(
                        f"{folder} has a {name} that no import made. Choose another --out."
                    )

    def base(self, name: str) -> pd.DataFrame | None:
        return pd.DataFrame(**self.made[name], dtype=object) if name in self.made else None

    def found(self, name: str, columns: list[str]) -> pd.DataFrame | None:
        """A spreadsheet may have saved it as a workbook, and the newer of the two counts."""
        files = [self.folder / name, (self.folder / name).with_suffix(".xlsx")]
        if not (files := [file for file in files if file.exists()]):
            return None
        file = max(files, key=lambda table: table.stat().st_mtime_ns)
        table = read_table(Source(file=file), Wanted(columns, True, ID, (), lambda column: ()))
        names = {table.require(column): column for column in columns}
        return pd.DataFrame(table.cells, table.lines, table.header, dtype=object).rename(
            columns=names
        )

    def pupils(self, fresh: pd.DataFrame) -> tuple[pd.DataFrame, set[str]]:
        """With the cells, rows and columns that were changed or added; and the ids taken out."""
        if (own := self.found("pupils.csv", [ID, NAME])) is None:
            return fresh, set()
        if (wrong := own[ID].duplicated() | (own[ID] == "") | (own[NAME] == "")).any():
            raise InputError(
                f"pupils.csv, row {wrong.idxmax()}: give each pupil a name, and an id of their own."
            )
        base = self.base("pupils.csv")
        own, fresh, base = (
            table.set_index(ID) for table in (own, fresh, fresh if base is None else base)
        )
        changed = own.where(
            own != base.reindex(index=own.index, columns=own.columns).astype(object).fillna("\0")
        )
        changed = changed.drop(columns=[ANSWERED, PRESENT], errors="ignore").dropna(how="all")
        ids = fresh.index.union(own.index.difference(base.index), sort=False)
        columns = fresh.columns.union(
            own.columns.difference([*base.columns, ANSWERED, PRESENT]), sort=False
        )
        merged = fresh.reindex(index=ids, columns=columns).astype(object)
        merged.update(changed)
        return merged.fillna("").reset_index(names=ID), set(base.index.difference(own.index))

    def pairs(self, name: str, fresh: list[tuple[str, str]]) -> list[tuple[str, str]]:
        """With the rows that were added, and without those that were deleted."""
        tables = self.base(name), self.found(name, ["source", "target"])
        if tables[0] is None or tables[1] is None:
            return fresh
        base, own = (list(zip(table["source"], table["target"], strict=True)) for table in tables)  # type: ignore[index]
        deleted = set(base) - set(own)
        added = [pair for pair in own if pair not in set(base)]
        return list(dict.fromkeys([*(pair for pair in fresh if pair not in deleted), *added]))

    def settled(self, fresh: pd.DataFrame, pupils: pd.DataFrame) -> dict[Key, str]:
        """By typed name, the id that the school gave it, or nothing for no pupil.

        `fresh` is matches.csv as it would be with nothing settled, with each row's `key`.
        """
        earlier = {tuple(key): chosen for key, chosen in self.made.get("settled", [])}
        own = self.found("matches.csv", ["row", "column", "typed", ID, NAME, "status"])
        base = self.base("matches.csv")
        written = {_place(row): row for row in (fresh if base is None else base).to_dict("records")}
        for line, row in own.iterrows() if own is not None else ():
            with blaming(f"matches.csv, row {line}"):
                if (before := written.get(_place(row))) is None:
                    raise InputError(
                        f"no answer has '{row['typed']}' in that row and column. Put those "
                        "three cells "
                        "back as they were, and change only id, name and status."
                    )
                key, chosen = tuple(before["key"]), _chosen(row, before, pupils)
                if chosen is not None:
                    earlier[key] = chosen
                elif name_key(row["status"]) == CHECK:
                    earlier.pop(key, None)
        return earlier


def _place(row: Any) -> tuple[str, ...]:
    """A spreadsheet may turn letters that its encoding lacks into question marks."""
    texts = (
        name_key(row[name]).encode("cp1252", "replace").decode("cp1252")
        for name in ("column", "typed")
    )
    return label_key(str(row["row"])), *texts


def _chosen(row: Any, before: Any, pupils: pd.DataFrame) -> str | None:
    """None if the row is as it was written, or is still to be checked."""
    if (status := name_key(row["status"])) not in _STATUSES:
        raise InputError(f"the status is '{row['status']}'. Write sure once the row is settled.")
    changed = [
        name
        for name in (ID, NAME)
        if name_key(row[name]) != name_key(before[name]) and "?" not in row[name]
    ]
    named = {_pupil(row[name], pupils) for name in changed if row[name]}
    if len(named) > 1:
        raise InputError(f"the id {row[ID]} is not that of {row[NAME]}. Change one, or clear it.")
    if changed:
        return named.pop() if named else ""
    return None if status in (before["status"], CHECK) else before[ID] * (status == SURE)


def _pupil(text: str, pupils: pd.DataFrame) -> str:
    """By id, by name, or as copied from the candidates."""
    ids = pupils[ID].map(label_key)
    for marks in (
        ids == label_key(text),
        pupils[NAME].map(plain) == plain(text),
        ids == label_key(text.split(":")[0]),
    ):
        if marks.sum() > 1:
            raise InputError(
                f"several pupils are called {text}. Give the id: {listing(pupils[ID][marks])}."
            )
        if marks.any():
            return str(pupils[ID][marks].iloc[0])
    raise InputError(
        f"no pupil has the id or the name '{text}'. {did_you_mean(text, pupils[NAME])}"
    )
