"""Matrices and data frames in R's own files."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from abm_network.data.formats.cells import IsHeader
from abm_network.data.formats.files import require_file
from abm_network.data.formats.source import Source
from abm_network.errors import InputError, listing, optional_module, suggest
from abm_network.runtime.arrays import Array

SUFFIXES = {".rdata", ".rda", ".rds"}
# The numbers inside these mean something else without their class.
_CONVERSIONS = {
    "haven_labelled": "haven::as_factor or haven::zap_labels",
    "integer64": "as.character",
    "igraph": "igraph::as_data_frame",
    **dict.fromkeys(["network", "dgCMatrix", "dgTMatrix", "dsCMatrix", "dist"], "as.matrix"),
}


class _Unread(NamedTuple):
    """An R object of a kind that cannot be read."""

    kind: str


def read_object(
    path: Path, source: Source, is_header: IsHeader, matrices: bool
) -> tuple[str, "pd.DataFrame | Array"]:
    """The object that `sheet` names, or the only one that could be meant, with its name."""
    require_file(path)
    found = dict(
        item for entry in _contents(path, source.encoding).items() for item in _tables(*entry)
    )
    frames = {name: frame for name, frame in found.items() if isinstance(frame, pd.DataFrame)}
    names = [name for name, frame in frames.items() if is_header(list(map(str, frame.columns)))]
    if matrices:
        names += [name for name in found if name not in frames]
    names = names or list(found)
    if source.sheet is not None:
        if source.sheet not in found:
            raise InputError(
                f"{path}: no matrix or data frame '{source.sheet}'. {suggest(source.sheet, found)}"
            )
        names = [source.sheet]
    if len(names) != 1:
        raise InputError(
            f"{path}: several objects could be meant ({listing(names)}). "
            f'Name one: {{ file = "{path.name}", sheet = "..." }}.'
            if names
            else f"{path}: this R data file holds no matrix or data frame. Save one, or write.csv."
        )
    chosen = found[names[0]]
    if isinstance(chosen, _Unread):
        raise InputError(
            f"{path}: '{names[0]}' holds R's class {chosen.kind}. Convert it with "
            f"{_CONVERSIONS[chosen.kind]}, and save it again or with write.csv."
        )
    if isinstance(chosen, xr.DataArray):
        rows, columns = (chosen.coords.get(dimension) for dimension in chosen.dims)
        if (rows is None or columns is None) and chosen.shape[0] == chosen.shape[1]:
            rows = columns = columns if rows is None else rows
        chosen = pd.DataFrame(chosen.to_numpy(), rows, columns)
        chosen = chosen.to_numpy() if rows is None and columns is None else chosen
    return names[0], chosen


def _contents(path: Path, encoding: str | None) -> dict[str, Any]:
    rdata = optional_module(
        "rdata",
        extra="stats-files",
        purpose=f"{path} is an R data file. Save it as CSV with write.csv. Reading it as it is",
    )
    usual = rdata.conversion.DEFAULT_CLASS_MAP

    def frame(columns: Mapping[str, object], attributes: object) -> object:
        unread = (column for column in columns.values() if isinstance(column, _Unread))
        return next(unread, None) or usual["data.frame"](columns, attributes)

    classes = {kind: lambda *_, kind=kind: _Unread(kind) for kind in _CONVERSIONS}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of classes such as a tibble's, which add nothing
            parsed = rdata.parser.parse_file(path)
            content = rdata.conversion.convert(
                parsed,
                {**usual, **classes, "data.frame": frame},
                default_encoding=encoding or parsed.extra.encoding or "utf-8",
            )
    except Exception as error:  # the reader's errors have no common class
        raise InputError(
            f"{path}: this R data file cannot be read ({error}). Save the table alone, or as CSV "
            "with write.csv."
        ) from None
    return content if isinstance(content, dict) else {path.stem: content}


def _tables(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The parts of a list, and the layers of an array, are called name$part."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    parts: Mapping[Any, object] = value if isinstance(value, dict) else {}
    if isinstance(value, _Unread) or getattr(value, "ndim", 0) == 2:
        yield str(name), value
    elif isinstance(value, list):
        parts = dict(enumerate(value, 1))
    elif getattr(value, "ndim", 0) == 3:
        parts = {layer + 1: value[:, :, layer] for layer in range(value.shape[2])}
    for key, part in parts.items():
        yield from _tables(f"{name}${key}", part)
