"""Writing an imported folder."""

import itertools
from pathlib import Path

import pandas as pd

from abm_network.data.formats.files import read_text
from abm_network.errors import notify
from abm_network.runtime.files import only_run_in, staged
from abm_network.schools.forms.decisions import Update
from abm_network.schools.forms.pupil_list import ID, NAME, WAVE
from abm_network.schools.forms.record import EARLIER, LINKS, MATCHES, PUPILS, STUDY, Record
from abm_network.schools.forms.tables import MATCH_COLUMNS

TABLES = {PUPILS: [ID, NAME], LINKS: ["source", "target"], MATCHES: MATCH_COLUMNS}


def of_all_waves(record: Record, name: str) -> pd.DataFrame:
    rows = [
        row | {WAVE: number} if len(record.waves) > 1 else row
        for number, wave in record.waves.items()
        for row in wave.written[name]
    ]
    if name == PUPILS:  # one wave's list may lack a column
        return pd.DataFrame(rows).fillna("")
    return pd.DataFrame(rows, columns=TABLES[name] + [WAVE] * (len(record.waves) > 1))


def study_files(update: Update, folder: Path) -> dict[str, bytes]:
    """A study that the school has changed stays as it is."""
    earlier, update.record.study = update.record.study, update.study or update.record.study
    study, own = update.record.study, folder / STUDY
    if not own.exists() or read_text(own)[0] == earlier:
        return {STUDY: study.encode()}
    if study == earlier:
        return {}
    notify(
        "You have changed study.toml, so it stays. It may be out of date: compare it with "
        "study-as-imported.toml."
    )
    return {"study-as-imported.toml": study.encode()}


def replace_files(folder: Path, files: dict[str, bytes]) -> None:
    """All at once, and with a copy of the folder as it was."""
    with only_run_in(folder), staged(folder) as stage:
        changed = {
            name: content
            for name, content in files.items()
            if not (folder / name).is_file() or (folder / name).read_bytes() != content
        }
        copies = (f"{EARLIER}/{number:03}" for number in itertools.count(1))
        copy = next(name for name in copies if not (folder / name).exists())
        if any((folder / name).exists() for name in changed):
            there = [name for name in files if (folder / name).is_file()]
            changed |= {f"{copy}/{name}": (folder / name).read_bytes() for name in there}
        for name, content in changed.items():
            (stage / name).parent.mkdir(parents=True, exist_ok=True)
            (stage / name).write_bytes(content)
