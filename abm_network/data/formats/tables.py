"""The one layer that every table passes through: from any source to named columns of text."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import networkx as nx
import numpy as np
import pandas as pd

from abm_network.data.formats import graphs, r_data
from abm_network.data.formats import spss_stata as statistical
from abm_network.data.formats.cells import (
    DECLARED_MISSING,
    HEADER_SEARCH,
    Grid,
    cell_text,
    clean_cell,
    exact_values,
    is_blank,
    typed_cells,
)
from abm_network.data.formats.delimited import text_grid
from abm_network.data.formats.excel import sheet_grid
from abm_network.data.formats.forms import joined_header
from abm_network.data.formats.numbers import Notation
from abm_network.data.formats.ordering import in_order_of_codes
from abm_network.data.formats.source import Source, Wanted
from abm_network.data.labels import by_distinct, label_key, name_key, value_key
from abm_network.errors import InputError, listing, suggest
from abm_network.runtime.arrays import Array

ROW_NAMES = ""
_ROW_NUMBER_HEADERS = re.compile(r"unnamed: \d+|\.\.\.1")
_WORKBOOKS = {".xlsx", ".xlsm", ".xls", ".ods"}


@dataclasses.dataclass
class Table:
    """Cells of tidy text. `header` is None for a bare grid, such as a matrix."""

    name: str
    source: Source
    cells: Array
    lines: Array
    how: str  # how it was read, in words for the user
    header: list[str] | None = None
    delimiter: str = ""
    labels: Mapping[str, Mapping[str, str]] = dataclasses.field(default_factory=dict)
    numbers: frozenset[str] = frozenset()  # the cells that came as numbers
    doubts: Sequence[str] = ()  # what the user should know of how it was read
    encoding: str | None = None
    graph: nx.Graph | None = None
    id_attribute: str | None = None  # of the graph, if its nodes' own ids were replaced
    orders: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)  # of levels

    @cached_property
    def notation(self) -> Notation:
        sample = self.cells[:2000]
        return Notation(self.name, sample, self.source.decimal, self.delimiter, self.numbers)

    def where(self, row: int) -> str:
        return f"{self.name}, row {self.lines[row]}"

    def find(self, name: str) -> str | None:
        return next(
            (column for column in self.header or [] if name_key(column) == name_key(name)), None
        )

    def require(self, name: str, key: str = "") -> str:
        column = self.find(name)
        if column is None:
            raise InputError(
                f"{self.name}: no column '{name}'. {suggest(name, self.header or [])} "
                + (f"The key `{key}` names it." if key else "Add it, or rename one.")
            )
        return column

    def codes(self, name: str) -> Array:
        """A column as stored, without value labels."""
        return self.cells[:, (self.header or []).index(name)]

    def column(self, name: str) -> Array:
        """A column, in its value labels if every value has one."""
        codes, labels = self.codes(name), self.labels.get(name)
        if labels and all(code in labels for code in set(codes[~self.blank(name)])):
            return by_distinct(codes, lambda code: labels.get(code, code))
        return codes

    def order(self, name: str) -> tuple[str, ...]:
        """A column's levels, if the file itself gives them an order."""
        return self.orders.get(name) or in_order_of_codes(dict(self.labels.get(name, {})))

    def missing_pair_codes(self, column: str) -> list[str]:
        """Declared codes, for values about pairs. Unless the column is named, 0 and 1 are none."""
        return [
            code
            for name, codes in self.source.missing.items()
            for code in codes
            if name_key(name) == name_key(column)
            or (name == "*" and label_key(code) not in ("0", "1"))
        ]

    def declared(self, name: str, *, everywhere: bool = True) -> Array:
        """Which cells hold a code under `missing`: the column's own, or one for `everywhere`."""
        declared = [
            code
            for column, codes in self.source.missing.items()
            if (column == "*" and everywhere) or name_key(column) == name_key(name)
            for code in codes
        ]
        words = set(map(label_key, declared))
        declared += [
            k for k, label in self.labels.get(name, {}).items() if label_key(label) in words
        ]
        return self.notation.find_codes(self.codes(name), declared) >= 0

    def blank(self, name: str) -> Array:
        """Which cells of a column are blank or hold a declared missing code."""
        return np.asarray(is_blank(self.codes(name)) | self.declared(name))


def read_table(source: Source, wanted: Wanted) -> Table:
    content = source.file
    if isinstance(content, nx.Graph):
        return _from_graph(content, "the graph", source, "a graph", wanted)
    if isinstance(content, np.ndarray) and content.ndim == 2:
        return _from_object(content, "the array", source, "an array", wanted)
    if isinstance(content, pd.DataFrame):
        name = "the agents' data frame" if wanted.nodes else "the data frame"
        return _from_object(content, name, source, "a data frame", wanted)
    if not isinstance(content, Path):
        raise InputError(
            f"Expected a file name, a data frame, a matrix or a graph, not {str(content)[:40]!r}."
        )
    suffix, is_header = content.suffix.lower(), wanted.is_header
    if kind := graphs.format_of(content):
        graph = graphs.read_graph(content, kind, source.encoding)
        return _from_graph(graph, str(content), source, kind, wanted)
    if suffix in statistical.SUFFIXES:
        return _from_labelled(
            statistical.read_labelled(content, source.encoding), str(content), source, wanted
        )
    if suffix in r_data.SUFFIXES:
        name, stored = r_data.read_object(content, source, wanted)
        how = f"the R object '{name}'"
        if isinstance(stored, statistical.Labelled):
            return _from_labelled(
                stored._replace(how=how), str(content), source, wanted, indexed=True
            )
        convert: Any = _from_graph if isinstance(stored, nx.Graph) else _from_object
        return cast(Table, convert(stored, str(content), source, how, wanted))
    grid = (sheet_grid if suffix in _WORKBOOKS else text_grid)(content, source, is_header)
    if not grid.rows:
        raise InputError(f"{content}: the file is empty.")
    top = next((n for n, row in enumerate(grid.rows[:HEADER_SEARCH]) if is_header(row)), None)
    if source.columns and top is not None:
        raise InputError(f"{content}: it has a header already. Remove `columns`.")
    headed = top is not None or (wanted.nodes and not source.columns)
    return _from_grid(
        grid, str(content), source, _past_titles(grid) if top is None else top, headed
    )


def _from_graph(graph: nx.Graph, name: str, source: Source, how: str, wanted: Wanted) -> Table:
    attribute = graphs.id_attribute(graph, wanted.id, wanted.agents, name)
    how += f", ids from the attribute '{attribute}'" if attribute else ""
    how += "" if graph.is_directed() else ", undirected edges read both ways"
    frame = graphs.as_frame(graph, wanted.columns, wanted.nodes, attribute, name)
    table = _from_frame(frame, name, source, how)
    return dataclasses.replace(table, graph=graph, id_attribute=attribute)


def _from_labelled(
    labelled: statistical.Labelled, name: str, source: Source, wanted: Wanted, indexed: bool = False
) -> Table:
    for column, missing in labelled.missing.items():
        if missing.any():
            meant = set(map(value_key, wanted.codes(clean_cell(column))))
            values = labelled.frame[column].astype(object)
            spared = values.map(cell_text).map(value_key).isin(meant)
            labelled.frame[column] = values.mask(missing & ~spared, DECLARED_MISSING)
    frame, doubts = _renamed(labelled.frame, name, source, wanted)
    renamed = dict(zip(map(clean_cell, labelled.frame), map(clean_cell, frame), strict=True))
    labels = {renamed[column]: by_code for column, by_code in labelled.labels.items()}
    has_names = indexed and not isinstance(frame.index, pd.RangeIndex)
    table = _from_frame(
        _with_row_names(frame, wanted) if has_names else frame, name, source, labelled.how
    )
    table = dataclasses.replace(
        table, labels=labels, doubts=labelled.doubts + doubts, encoding=labelled.encoding
    )
    return _grid_unless_headed(table, wanted)


def _renamed(
    frame: pd.DataFrame, name: str, source: Source, wanted: Wanted
) -> tuple[pd.DataFrame, list[str]]:
    """With the names under `columns`, or else with the reason why not."""
    header = list(map(str, frame))
    if not source.columns or header == source.columns:
        return frame, []
    if wanted.is_header(header):
        return frame, ["it has a header already, so `columns` was not used"]
    _require_width(name, len(header), source)
    return frame.set_axis(source.columns, axis=1), []


def _require_width(name: str, width: int, source: Source) -> None:
    if source.columns and len(source.columns) != width:
        raise InputError(f"{name}: {width} columns, but `columns` names {len(source.columns)}.")


def _with_row_names(frame: pd.DataFrame, wanted: Wanted) -> pd.DataFrame:
    if wanted.is_header([str(column) for column in frame]):
        return frame
    return frame.rename_axis(index=None).reset_index(names=ROW_NAMES, allow_duplicates=True)


def _from_object(
    content: "pd.DataFrame | Array", name: str, source: Source, how: str, wanted: Wanted
) -> Table:
    if isinstance(content, np.ndarray):
        values = np.where(np.ma.getmaskarray(content), np.nan, exact_values(content))
        cells, numbers = typed_cells(values)
        lines = np.arange(1, len(cells) + 1)
        _require_width(name, cells.shape[1], source)
        return Table(name, source, cells, lines, how, source.columns, numbers=numbers)
    content, doubts = _renamed(content, name, source, wanted)
    named_index = any(content.index.names) and not set(content.index.names) & set(content)
    frame = content.reset_index() if named_index else content
    # pandas numbers rows from 0. Unless someone has that id, they are in the agents' order.
    is_numbered = content.index.equals(pd.RangeIndex(len(content))) and not named_index
    by_order = is_numbered and wanted.agents and "0" not in wanted.agents
    if by_order and not wanted.nodes and content.columns.equals(content.index):
        return _from_object(content.to_numpy(), name, source, how, wanted)
    if not (wanted.is_header([str(column) for column in frame]) or (by_order and wanted.nodes)):
        frame = _with_row_names(content, wanted)
    table = dataclasses.replace(_from_frame(frame, name, source, how), doubts=doubts)
    return _grid_unless_headed(table, wanted)


def _grid_unless_headed(table: Table, wanted: Wanted) -> Table:
    if wanted.nodes or wanted.is_header(table.header or []):
        return table
    cells = np.vstack([np.array(table.header, object), table.cells])
    return dataclasses.replace(table, cells=cells, lines=np.arange(len(cells)), header=None)


def _from_frame(frame: pd.DataFrame, name: str, source: Source, how: str) -> Table:
    values = np.empty(frame.shape, object)
    for place in range(frame.shape[1]):
        column = frame.iloc[:, place]
        single = str(column.dtype).lower() == "float32"
        values[:, place] = exact_values(column.to_numpy(np.float32 if single else object))
    try:
        cells, numbers = typed_cells(values)
    except TypeError:
        raise InputError(f"{name}: every cell must hold a single value.") from None
    header = [clean_cell(cell_text(column)) for column in frame.columns]
    lines = np.arange(1, len(frame) + 1)
    orders = {
        column: tuple(clean_cell(cell_text(level)) for level in kind.categories)
        for column, kind in zip(header, frame.dtypes, strict=True)
        if isinstance(kind, pd.CategoricalDtype) and kind.ordered
    }
    table = Table(name, source, cells, lines, how, orders=orders, numbers=numbers)
    return _with_header(table, header)


def _past_titles(grid: Grid) -> int:
    """The first row that is not a title, which is a short line of words above a wider table."""
    filled = [[cell for cell in row if cell.strip()] for row in grid.rows[:HEADER_SEARCH]]
    width = float(np.median([len(row) for row in filled[len(filled) // 2 :]]))
    for place, row in enumerate(filled[:-1]):
        words = any(character.isalpha() for character in "".join(row))
        narrow = len(row) == 1 < width or (grid.delimiter == " " and abs(len(row) - width) > 1)
        if not (words and narrow):
            return place
    return 0


def _from_grid(grid: Grid, name: str, source: Source, top: int, headed: bool) -> Table:
    rows, lines = grid.rows[top:], np.array(grid.lines[top:])
    how = grid.how + (f", {top} title rows skipped" if top else "")
    widths = np.array([len(row) for row in rows])
    if len(rows) > 1 and (widths[1:] == widths[0] + 1).all() and any(row[-1] for row in rows[1:]):
        rows[0] = [ROW_NAMES, *rows[0]]  # R leaves out the heading of its row names
        widths[0] += 1
        how += ", first column taken as row names"
    width = int(widths[0])
    for place in np.flatnonzero(widths != width):
        row = rows[place]
        # Missing cells at the end of a row are blank, but only a delimiter can show that.
        if "".join(row[width:]).strip() or (
            len(row) < width and (grid.delimiter == " " or not headed)
        ):
            raise InputError(
                f"{name}, row {lines[place]}: {len(row)} cells, where row {lines[0]} has {width}. "
                f"It was read as {grid.how}. Mend the row, quote cells that hold the separator, "
                "or set `delimiter` or `skip`."
            )
        rows[place] = (row + [""] * width)[:width]
    if short := int((widths < width).sum()):
        how += f", {short} short rows filled with blanks"
    cells = by_distinct(np.array(rows, object), clean_cell)
    filled = (cells != "").any(axis=0)
    if not (source.columns and len(source.columns) == width):
        cells = cells[:, filled]
    details = grid.numbers, grid.doubts, grid.encoding
    table = Table(name, source, cells, lines, how, None, grid.delimiter, {}, *details)
    if source.columns:
        _require_width(name, cells.shape[1], source)
        return _with_header(table, list(source.columns))
    if not headed:
        return table
    header, depth = joined_header(cells, source.is_form)
    how += f", with a header of {depth} rows" if depth > 1 else ""
    return _with_header(
        dataclasses.replace(table, cells=cells[depth:], lines=lines[depth:], how=how), header
    )


def _with_header(table: Table, header: list[str]) -> Table:
    if header and _ROW_NUMBER_HEADERS.fullmatch(name_key(header[0])):
        header[0] = ROW_NAMES
    header = [
        name or (f"column {place + 1}" if place else name) for place, name in enumerate(header)
    ]
    written = np.array(header, object)
    if table.source.is_form:
        turns = pd.Series(header).groupby(list(map(name_key, header))).cumcount()
        header = [f"{name} ({k + 1})" if k else name for name, k in zip(header, turns, strict=True)]
    keys = pd.Index([name_key(name) for name in header])
    if keys.has_duplicates:
        raise InputError(
            f"{table.name}: more than one column is called {listing(keys[keys.duplicated()])}. "
            "Rename one. If the file has no header, name its columns with `columns`."
        )
    # Pasting exports together repeats the header; empty rows come from typed sources.
    data = ~(table.cells == written).all(axis=1) & (table.cells != "").any(axis=1)
    return dataclasses.replace(
        table, header=header, cells=table.cells[data], lines=table.lines[data]
    )
