"""Stata and SPSS files, with their value labels."""

from pathlib import Path

import pandas as pd

from abm_network.data.formats.cells import cell_text, clean_cell
from abm_network.data.formats.files import require_file
from abm_network.errors import InputError, optional_module

SUFFIXES = {".dta": "Stata", ".sav": "SPSS", ".zsav": "SPSS"}


def read_labelled(path: Path) -> tuple[pd.DataFrame, dict[str, dict[str, str]]]:
    """The stored codes, and each column's labels by code."""
    require_file(path)
    kind = SUFFIXES[path.suffix.lower()]
    library = optional_module("pyreadstat", extra="stats-files", purpose=f"Reading {kind} files")
    read = library.read_dta if kind == "Stata" else library.read_sav
    try:
        frame, about = read(str(path))
    except (library.ReadstatError, library.PyreadstatError, UnicodeError) as error:
        raise InputError(f"{path}: not a readable {kind} file ({error}). Save it again.") from None
    labels = {
        clean_cell(column): {cell_text(code): clean_cell(label) for code, label in named.items()}
        for column, named in about.variable_value_labels.items()
    }
    return frame, labels
