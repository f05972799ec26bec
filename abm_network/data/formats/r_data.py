"""Finding the object that is meant in one of R's own files. No other object is converted."""

import collections
import functools
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from abm_network.data.formats.cells import cell_text
from abm_network.data.formats.files import require_file
from abm_network.data.formats.r_objects import GRAPHS, Matrix, RObject, Unreadable
from abm_network.data.formats.source import Source, Wanted
from abm_network.data.formats.spss_stata import Labelled, note_labels
from abm_network.data.labels import name_key, value_key
from abm_network.errors import InputError, listing, optional_module, suggest
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array

SUFFIXES = {".rdata", ".rda", ".rds"}


class _Found(NamedTuple):
    """An object, a part of a list, or a layer of an array."""

    name: str
    object: RObject
    layer: Callable[[], Matrix] | None = None
    is_aside: bool = False  # inside a fitted model or the like, or a second name for something

    @property
    def shape(self) -> list[int]:
        return [*self.layer().values.shape] if self.layer else self.object.shape

    @property
    def is_frame(self) -> bool:
        return "data.frame" in self.object.classes

    @property
    def header(self) -> list[str]:
        if self.is_frame:
            return [name for name, _ in self.object.parts()]
        labels = self.object.labels()[1] if len(self.object.shape) == 2 else None
        return [] if labels is None else list(map(cell_text, labels))


def read_object(
    path: Path, source: Source, wanted: Wanted
) -> tuple[str, "Labelled | nx.Graph | Array"]:
    """The object that `sheet` names, or the only one that could be meant, with its name."""
    require_file(path)
    parsed = _parsed(path, path.stat().st_mtime_ns)
    top = RObject(parsed.object, source.encoding or parsed.extra.encoding)
    is_named_list = not top.classes and any(name for name, _ in top.parts())
    entries = (
        top.tagged() if top.type == "LIST" else top.parts() if is_named_list else [(path.stem, top)]
    )
    objects = [item for name, value in entries for item in _inside(name, value)]
    chosen = (
        _named(path, objects, source.sheet)
        if source.sheet
        else _meant(path, objects, source, wanted)
    )
    try:
        return chosen.name, _converted(chosen, source, wanted)
    except Unreadable as error:
        raise InputError(f"{path}: '{chosen.name}' is {error}, and save it again.") from None


@functools.lru_cache(maxsize=1)  # a file is opened again for each wave and group
def _parsed(path: Path, changed: int) -> Any:
    purpose = f"{path} is an R data file. Save it as CSV with write.csv. Reading it as it is"
    rdata = optional_module("rdata", extra="stats-files", purpose=purpose)
    try:
        with warnings.catch_warnings(action="ignore"):
            return rdata.parser.parse_file(path)
    except MemoryError:
        raise
    except Exception as error:  # the parser's errors have no common class
        raise InputError(
            f"{path}: this R data file cannot be read ({str(error) or type(error).__name__}). Save "
            "the table alone, or as CSV with write.csv."
        ) from None


def _inside(name: str, value: RObject, is_aside: bool = False) -> Iterator[_Found]:
    """The parts of a list, and the layers of an array, are called name$part."""
    if value.is_atomic and len(shape := value.shape) == 3:
        axis = 0 if shape[0] != shape[1] == shape[2] else 2
        labels = value.labels()
        names = (
            [""] * shape[axis]
            if (given := labels.pop(axis)) is None
            else list(map(cell_text, given))
        )
        whole = functools.cache(value.array)
        for place, label in enumerate(names):
            layer = functools.partial(_layer, whole, place, axis, labels)
            yield _Found(f"{name}${label or place + 1}", value, layer, is_aside)
            if label and not any(other.isdigit() for other in names):
                yield _Found(f"{name}${place + 1}", value, layer, True)
    elif value.type == "VEC" and not value.classes & {"data.frame", *GRAPHS}:
        is_aside |= bool(value.classes - {"list", "network.list"})
        for place, (label, part) in enumerate(value.parts(), 1):
            yield from _inside(f"{name}${label or place}", part, is_aside)
    elif value.is_atomic or value.type in ("VEC", "S4"):
        yield _Found(name, value, None, is_aside)


def _layer(whole: Callable[[], Array], place: int, axis: int, labels: list[Any]) -> Matrix:
    return Matrix(whole().take(place, axis), *labels)


def _named(path: Path, objects: list[_Found], name: str) -> _Found:
    matches = [item for item in objects if item.name == name]
    if len(matches) > 1:
        raise InputError(f"{path}: more than one object is called '{name}'. Rename one.")
    if not matches:
        names = [item.name for item in objects if not item.is_aside]
        raise InputError(
            f"{path}: no matrix, data frame or vector '{name}'. {suggest(name, names)}"
        )
    return matches[0]


def _meant(path: Path, objects: list[_Found], source: Source, wanted: Wanted) -> _Found:
    """One that cannot be read is a candidate too, or another would be taken in its place."""

    def fits(item: _Found) -> bool:
        if wanted.is_header(item.header) or wanted.nodes:
            return wanted.is_header(item.header)
        if item.is_frame:
            lengths = [
                len(part.raw.value or ()) if part.type == "STR" else np.size(part.raw.value)
                for _, part in item.object.parts()
            ]
            return (
                len(lengths) > 2
                and lengths[0] == len(lengths)
                and name_key(wanted.id) not in map(name_key, item.header)
            )
        if "table" in item.object.classes and len(item.shape) == 2:  # as likely a count of anything
            return _are_ids(item.object.labels()[0], wanted)
        is_square = len(item.shape) == 2 and item.shape[0] == item.shape[1]
        is_edges = item.shape[1:] == [len(source.columns or ())] or (
            item.shape[1:] == [2] and item.object.type == "STR"
        )
        return is_square or is_edges or item.object.type in ("S4", "VEC")

    def is_table(item: _Found) -> bool:
        return not item.object.is_atomic or len(item.shape) == 2

    own = [item for item in objects if not item.is_aside] or objects
    candidates = list(filter(fits, own)) or list(filter(is_table, own)) or own * wanted.nodes
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise InputError(
            f"{path}: this R data file holds no matrix or data frame. Save one, or write.csv."
        )
    raise InputError(
        f"{path}: several objects could be meant ({listing(item.name for item in candidates)}). "
        f'Name one: {{ file = "{path.name}", sheet = "..." }}.'
    )


def _are_ids(labels: Array | None, wanted: Wanted) -> bool:
    return labels is not None and all(
        value_key(cell_text(label)) in wanted.agents for label in labels
    )


def _converted(item: _Found, source: Source, wanted: Wanted) -> "Labelled | nx.Graph | Array":
    value = item.object
    if value.classes & GRAPHS:
        return _graph(*value.graph(), wanted)
    if item.is_frame:
        return _frame(value.parts(), value.row_names(), wanted)
    if value.is_atomic and len(item.shape) < 2:
        names = value.attribute("names") or [
            label for names in value.labels() if names is not None for label in names
        ]
        rows = np.array(names, object) if names else None
        return _frame([(item.name.rpartition("$")[2], value)], rows, wanted)
    if len(item.shape) != 2:
        raise Unreadable("no table, matrix, vector or graph. Convert it to one")
    remedy = "Save a matrix for each group, or a list of the links."
    limits.require_within(
        item.shape[0] * item.shape[1], limits.FEATURE_CELLS, f"Cells in '{item.name}'", remedy
    )
    values, rows, columns = item.layer() if item.layer else value.matrix()
    if columns is None and not (wanted.nodes or source.columns):
        if values.shape[1:] == (2,) and value.type == "STR":
            columns = np.array(wanted.columns, object)
        elif rows is None or len(values) != values.shape[1]:
            return values
        else:
            columns = rows
    if columns is None:
        columns = np.array([f"V{k + 1}" for k in range(values.shape[1])], object)
    return _labelled(pd.DataFrame(values, columns=list(map(cell_text, columns))), rows, wanted)


def _frame(parts: list[tuple[str, RObject]], rows: Array | None, wanted: Wanted) -> Labelled:
    columns: list[pd.Series] = []
    skipped, coded = [], []
    for name, part in parts:
        if not part.is_atomic or len(part.shape) > 2:
            skipped.append(name)
        elif len(part.shape) == 2:  # as `scale` leaves it
            values, _, labels = part.matrix()
            ends = (
                [""]
                if values.shape[1] == 1
                else [
                    f".{end}"
                    for end in (range(1, values.shape[1] + 1) if labels is None else labels)
                ]
            )
            columns += [
                pd.Series(column, name=name + end)
                for column, end in zip(values.T, ends, strict=True)
            ]
        else:
            levels = list(dict.fromkeys(filter(None, part.attribute("levels"))))
            kind = (
                pd.CategoricalDtype(levels, ordered=True) if "ordered" in part.classes else object
            )
            columns.append(pd.Series(part.values(), name=name, dtype=object).astype(kind))
            if part.classes & {"haven_labelled", "labelled"} or "value.labels" in part.attributes:
                coded.append((name, part))
    labelled = _labelled(pd.concat(columns, axis=1) if columns else pd.DataFrame(), rows, wanted)
    if skipped:
        labelled.doubts.append(
            f"the columns {listing(skipped)} hold lists or tables, and were left out"
        )
    counts = collections.Counter(name for name, _ in parts)
    for name, part in (pair for pair in coded if counts[pair[0]] == 1):
        column = labelled.frame[name]
        codes = part.attributes.get("labels") or part.attributes.get("value.labels")
        missing = column.isin(part.attribute("na_values")).to_numpy()
        if span := part.attribute("na_range"):
            missing = missing | column.astype(float).between(*span).to_numpy()
        named = zip(codes.stored(), codes.attribute("names"), strict=False) if codes else ()
        note_labels(
            labelled, name, {code: label for code, label in named if code is not None}, missing
        )
    return labelled


def _labelled(frame: pd.DataFrame, rows: Array | None, wanted: Wanted) -> Labelled:
    """Rows without names are in the order of the agents, or else of the columns."""
    header = list(map(str, frame.columns))
    is_matrix = not wanted.nodes and len(frame) == len(header) and not wanted.is_header(header)
    if is_matrix and rows is None:
        # R puts an X before a column's name that begins with a digit.
        is_mangled = all(re.fullmatch(r"X[0-9]\w*", name) for name in header)
        if is_mangled and not _are_ids(np.array(header), wanted):
            frame.columns = header = [name[1:] for name in header]
        rows = np.array(header, object)
    elif (
        rows is None and wanted.nodes and not wanted.agents
    ):  # the first table, which gives the ids
        rows = np.arange(1, len(frame) + 1)
    if rows is not None:
        frame.index = pd.Index(rows, dtype=object)
    return Labelled(frame, {}, {}, "", [], None)


def _graph(graph: nx.MultiGraph, names: Array | None, wanted: Wanted) -> "nx.Graph | Array":
    """Vertices without names are in the order of the agents."""
    numbers = list(range(1, len(graph) + 1))
    if (
        names is not None
        and list(names) == numbers
        and wanted.agents
        and not _are_ids(names, wanted)
    ):
        names = None  # statnet numbers them by itself
    keys = {name_key(key) for _, values in graph.nodes(data=True) for key in values}
    if (
        names is None
        and wanted.agents
        and not wanted.nodes
        and not keys & {name_key(wanted.id), "id", "label"}
    ):
        if {key for *_, values in graph.edges(data=True) for key in values} - {"weight"}:
            raise Unreadable(
                "a graph whose edges have attributes, but whose vertices have no names. Name them"
            )
        return nx.to_numpy_array(graph, multigraph_weight=max)
    labels = list(map(cell_text, numbers if names is None else names))
    if repeated := [label for label, count in collections.Counter(labels).items() if count > 1]:
        raise Unreadable(
            f"a graph in which several vertices are called '{repeated[0]}'. Rename one"
        )
    return nx.relabel_nodes(graph, dict(enumerate(labels)))
