"""A study file's text and its data, which need no model."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from abm_network.data.background import Gaps
from abm_network.data.formats.files import resolve_path
from abm_network.data.population import Population
from abm_network.data.survey.keys import DataKeys
from abm_network.data.survey.reader import File, read_population
from abm_network.errors import InputError, blaming, suggest
from abm_network.study.dotted_keys import set_path
from abm_network.study.keys import StudyDataKeys
from abm_network.synthetic.populations import synthetic_population


def parse_study(text: str, settings: Mapping[str, object]) -> dict[str, Any]:
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"not valid TOML: {error}. Text goes in straight quotes, and a Windows path "
            "in single ones."
        ) from None
    for key, value in settings.items():
        with blaming(f"--set {key}"):
            set_path(table, key, value)
    return table


def require_known(table: Mapping[str, Any], known: list[str]) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"unknown key '{key}'. {suggest(key, known)}")


def read_study_data(section: Mapping[str, Any], folder: Path) -> tuple[Population, Gaps]:
    with blaming("[data]"):
        require_known(section, [*DataKeys.model_fields, *StudyDataKeys.model_fields])
        files = {key: value for key, value in section.items() if key in DataKeys.model_fields}
        keys = StudyDataKeys.checked(
            {key: value for key, value in section.items() if key not in files}
        )
        if keys.population and files:
            raise InputError(
                f"`population` is generated, so `{next(iter(files))}` has no use. Remove one."
            )
        if keys.population:
            return synthetic_population(**dict(keys.population)), "refuse"
        file_keys = DataKeys.checked(files)
        folder = resolve_path(folder, keys.folder)
    return read_population(file_keys, folder), keys.missing_covariates


def located(roster: File, folder: Path) -> File:
    """A file that is not found from here may lie beside the study, in its `folder`."""
    if not isinstance(roster, str | Path) or str(roster).startswith(("$", "~")):
        return roster
    beside = not Path(roster).exists() and (folder / roster).exists()
    return (folder / roster if beside else Path(roster)).absolute()
