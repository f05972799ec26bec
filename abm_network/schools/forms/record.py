"""The record of an imported folder: who has which id, and all that the school has decided."""

import json
from pathlib import Path
from typing import Any, Self

import pandas as pd
import pydantic

from abm_network.errors import InputError
from abm_network.schools.forms.matching import Key

# Files are moved in by name, so a run that is killed has this one's pupils in pupils.csv already.
RECORD = "school-decisions.json"
_UNNUMBERED = "as-imported.json"  # the record before it had a format number
FORMAT = 2
PUPILS, LINKS, APART, MATCHES = "pupils.csv", "links.csv", "apart.csv", "matches.csv"
STUDY, GIVEN, EARLIER = "study.toml", "given", "earlier"

Pair = tuple[str, str]
Row = dict[str, Any]


class PairEdits(pydantic.BaseModel):
    added: list[Pair] = []
    deleted: list[Pair] = []

    def applied(self, pairs: list[Pair]) -> list[Pair]:
        return list(dict.fromkeys([*(p for p in pairs if p not in self.deleted), *self.added]))


class Wave(pydantic.BaseModel):
    """One survey. Pupils are named by their ids throughout."""

    files: dict[str, str] = {}  # the copies of the list and the answers, as they were given
    flags: dict[str, Any] = {}  # with which the answers were read
    limit: int | None = None  # on friends
    roles: dict[str, str] = {}  # the list's headings, by what they hold
    listed: dict[str, Row] = {}  # the list's own cells
    written: dict[str, list[Row]] = {}  # by file, its rows of this wave when they were last seen

    cells: dict[str, Row] = {}  # that the school changed or filled in
    columns: list[str] = []  # that it added
    added: list[str] = []
    removed: list[str] = []
    links: PairEdits = PairEdits()
    settled: list[tuple[Key, str]] = []  # whom a typed name stands for. A blank is nobody.


class Record(pydantic.BaseModel):
    format: int = FORMAT
    known: dict[str, Row] = {}  # everyone who ever had an id, as they were last listed
    waves: dict[int, Wave] = {}
    apart: PairEdits = PairEdits()
    written_apart: list[Pair] = []
    study: str = ""  # as it was last made

    @classmethod
    def of(cls, folder: Path) -> Self:
        """An empty one for a new folder."""
        path = next(filter(Path.exists, (folder / RECORD, folder / _UNNUMBERED)), None)
        if path is None:
            for name in (PUPILS, LINKS, STUDY, APART, MATCHES):
                if (folder / name).exists():
                    raise InputError(
                        f"{folder} has a {name} that no import made, or has lost its {RECORD}. "
                        "Choose another --out."
                    )
            return cls()
        try:
            stored = json.loads(path.read_bytes())
            if stored.get("format", FORMAT) > FORMAT:
                raise InputError(f"{folder} was made by a newer release. Upgrade abm-network.")
            return cls.model_validate(stored if path.name == RECORD else _migrated(stored))
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError):
            raise InputError(
                f"{path} is damaged. Copy the files of the newest folder in {folder / EARLIER} "
                "back, or import to another --out."
            ) from None


def _migrated(stored: dict[str, Any]) -> dict[str, Any]:
    """That record held the files before any edit, so all edits are found in the files again."""
    written = {
        name: pd.DataFrame(**stored[name], dtype=object).to_dict("records")
        for name in (PUPILS, LINKS, APART, MATCHES)
    }
    apart = [(row["source"], row["target"]) for row in written.pop(APART)]
    listed = {row["id"]: row for row in written[PUPILS]}
    wave = {"listed": listed, "written": written, "settled": stored["settled"]}
    return {"known": listed, "waves": {1: wave}, "written_apart": apart, "study": stored[STUDY]}
