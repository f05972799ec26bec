"""Copying a bundled study to start from."""

import re
import shutil
import tomllib
from pathlib import Path

from abm_network.data.writer import write_tables
from abm_network.errors import InputError, listing, suggest
from abm_network.runtime.files import staged
from abm_network.study.bundled import FOLDER_STUDY, bundled_studies
from abm_network.study.loading import load_study

_DATA_SECTION = re.compile(r"^\[data\].*?(?=^\[(?!data))", re.MULTILINE | re.DOTALL)


def copy_example(name: str, folder: Path) -> Path:
    """Synthetic data is written out as tables, to show the form that one's own should take."""
    studies = bundled_studies()
    if name not in studies:
        raise InputError(f"There is no bundled study '{name}'. {suggest(name, studies)}")
    source, text = studies[name], studies[name].read_text(encoding="utf-8")
    with staged(folder) as stage:
        for path in source.parent.iterdir() if source.name == FOLDER_STUDY else ():
            if path.is_file():
                shutil.copyfile(path, stage / path.name)
        if "population" in tomllib.loads(text)["data"]:
            section = write_tables(load_study(source).survey, stage)
            section = section.replace(
                "[data]", "[data]  # synthetic: the column `synthetic` of agents.csv marks it"
            )
            text = _DATA_SECTION.sub(lambda _: section + "\n", text, count=1)
        (stage / FOLDER_STUDY).write_text(text, encoding="utf-8")
        if taken := [path.name for path in stage.iterdir() if (folder / path.name).exists()]:
            raise InputError(
                f"{folder} already has {listing(sorted(taken))}. Choose another folder."
            )
    return folder / FOLDER_STUDY
