"""Stata and SPSS files, with their value labels and their codes for no value."""

import codecs
import collections
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm_network.data.formats.cells import cell_text, clean_cell, exact_values
from abm_network.data.formats.files import FALLBACK, require_file
from abm_network.data.labels import name_key
from abm_network.errors import InputError, listing, optional_module
from abm_network.runtime.arrays import Array

SUFFIXES = {".dta": "Stata", ".sav": "SPSS", ".zsav": "SPSS"}
_UNICODE_STATA = tuple(
    b"<stata_dta><header><release>1" + release for release in (b"18", b"19", b"2")
)


class Labelled(NamedTuple):
    """A table from SPSS, Stata or R, with the labels of its codes."""

    frame: pd.DataFrame  # the stored codes
    labels: dict[str, dict[str, str]]  # by column and code
    missing: dict[str, Array]  # by column, the rows whose code the file calls missing
    how: str
    doubts: list[str]
    encoding: str | None


def read_labelled(path: Path, encoding: str | None) -> Labelled:
    frame, about, kind, encoding = _decoded(path, encoding)
    labelled = Labelled(frame, {}, {}, f"{encoding}, {kind}" if encoding else kind, [], encoding)
    for column in frame:
        values, missing = frame[column], np.zeros(len(frame), bool)
        if letters := about.missing_user_values.get(column):  # Stata's .a to .z
            missing = values.isin(letters).to_numpy()
            frame[column] = values.astype(object).mask(missing, "." + values.astype(str))
        for span in about.missing_ranges.get(column, ()):
            missing = missing | values.between(span["lo"], span["hi"]).to_numpy(bool)
        if about.readstat_variable_types[column] == "float":
            single = exact_values(values.mask(missing).to_numpy(np.float32))
            frame[column] = frame[column].astype(object).where(missing, single)
        note_labels(labelled, column, about.variable_value_labels.get(column, {}), missing)
    return labelled


def note_labels(labelled: Labelled, column: str, named: Mapping[Any, str], missing: Array) -> None:
    """Add a column's labels by code, and the rows whose code means no value."""
    labelled.missing[column] = missing
    labels = {cell_text(code): clean_cell(label) for code, label in named.items() if label}
    used = sorted(labels.keys() & set(map(cell_text, labelled.frame[column][~missing].unique())))
    counts = collections.Counter(name_key(labels[code]) for code in used)
    if shared := [code for code in used if counts[name_key(labels[code])] > 1]:
        labels |= {code: f"{labels[code]} ({code})" for code in shared}
        labelled.doubts.append(
            f"in '{column}' the codes {listing(shared)} share a label, and were kept apart"
        )
    if labels:
        labelled.labels[clean_cell(column)] = labels


def _decoded(path: Path, encoding: str | None) -> tuple[pd.DataFrame, Any, str, str | None]:
    """A file that declares Unicode is read as such. `encoding` is for the others."""
    require_file(path)
    kind = SUFFIXES[path.suffix.lower()]
    library = optional_module("pyreadstat", extra="stats-files", purpose=f"Reading {kind} files")
    read = library.read_dta if kind == "Stata" else library.read_sav
    with path.open("rb") as file:
        silent = kind == "Stata" and not file.read(40).startswith(_UNICODE_STATA)
    try:
        named = encoding and codecs.lookup(encoding).name.removesuffix("-sig")
    except LookupError:
        raise InputError(f"{path}: unknown encoding '{encoding}'. Try \"utf-8\".") from None
    tries = ([named] if named else ["utf-8", FALLBACK]) if silent else [None, named]
    for candidate in tries:
        try:
            frame, about = read(str(path), user_missing=True, encoding=candidate)
        except (library.ReadstatError, library.PyreadstatError, UnicodeError) as error:
            cause = error
            continue
        if candidate or not named or kind == "Stata" or about.file_encoding == "UTF-8":
            return frame, about, kind, candidate
    raise InputError(
        f"{path}: not a readable {kind} file ({cause}). Save it again, or if its text is at fault "
        "set `encoding`."
    )
