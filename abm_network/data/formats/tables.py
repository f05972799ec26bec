"""The one layer that every table passes through: from any source to named columns of text."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from abm_network.data.formats import graphs
from abm_network.data.formats import spss_stata as statistical
from abm_network.data.formats.cells import HEADER_SEARCH, Grid, cell_text, clean_cell
from abm_network.data.formats.delimited import text_grid
from abm_network.data.formats.excel import sheet_grid
from abm_network.data.formats.source import Source
from abm_network.data.labels import by_distinct, label_key, name_key
from abm_network.errors import InputError, listing, suggest
from abm_network.runtime.arrays import Array

ROW_NAMES = ""
_ROW_NUMBER_HEADERS = re.compile(r"unnamed: \d+|\.\.\.1")
_WORKBOOKS = {".xlsx", ".xlsm", ".xls", ".ods"}
BLANKS = frozenset(
    {"", "NA", "N/A", "n/a", "na", ".", "NaN", "nan", "NULL", "null", "#N/A", "<NA>"}
)


@dataclasses.dataclass
class Table:
    """Cells of tidy text. `header` is None for a bare grid, such as a matrix."""

    name: str
    source: Source
    cells: Array
    lines: Array
    how: str
    header: list[str] | None = None
    delimiter: str = ""
    labels: Mapping[str, Mapping[str, str]] = dataclasses.field(default_factory=dict)
    typed: bool = False  # numbers came as numbers, so a point is a decimal point

    def where(self, row: int) -> str:
        return f"{self.name}, row {self.lines[row]}"

    def find(self, name: str) -> str | None:
        return next((own for own in self.header or [] if name_key(own) == name_key(name)), None)

    def require(self, name: str, key: str) -> str:
        found = self.find(name)
        if found is None:
            raise InputError(
                f"{self.name}: no column '{name}'. {suggest(name, self.header or [])} "
                f"The key `{key}` names it."
            )
        return found

    def codes(self, name: str) -> Array:
        """A column as stored, without value labels."""
        return self.cells[:, (self.header or []).index(name)]

    def column(self, name: str) -> Array:
        """A column, in its value labels if every value has one."""
        codes, labels = self.codes(name), self.labels.get(name)
        if labels and all(code in labels for code in set(codes[~self.blank(name)])):
            return by_distinct(codes, lambda code: labels.get(code, code))
        return codes

    def missing_pair_codes(self) -> set[str]:
        """Declared codes, for values about pairs. There 0 and 1 are always meant as they are."""
        return {label_key(code) for code in self.source.missing.get("*", [])} - {"0", "1"}

    def blank(self, name: str) -> Array:
        """Which cells of a column are blank or hold a declared missing code."""
        declared = {
            label_key(code)
            for column, codes in self.source.missing.items()
            if column == "*" or name_key(column) == name_key(name)
            for code in codes
        }
        labels = self.labels.get(name, {})
        return by_distinct(
            self.codes(name),
            lambda code: (
                code in BLANKS
                or bool(
                    declared and {label_key(code), label_key(labels.get(code, code))} & declared
                )
            ),
            bool,
        )


def read_table(source: Source, expected: Sequence[str], *, nodes: bool, or_grid: bool) -> Table:
    """Read a source whose header should hold the `expected` names.

    A graph gives its `nodes` or its edges. With `or_grid`, a source without that header comes
    back as a bare grid.
    """
    content = source.file
    wanted = {name_key(name) for name in expected}

    def is_header(row: list[str]) -> bool:
        return wanted <= {name_key(cell) for cell in row}

    if isinstance(content, nx.Graph):
        return _from_frame(
            graphs.as_frame(content, expected, nodes), "the graph", source, "a graph"
        )
    if isinstance(content, np.ndarray) and content.ndim == 2:
        cells = by_distinct(content, cell_text)
        lines = np.arange(1, len(cells) + 1)
        return Table("the array", source, cells, lines, "an array", source.columns, typed=True)
    if isinstance(content, pd.DataFrame):
        name = "the agents' data frame" if nodes else "the data frame"
        named_index = any(content.index.names) and not set(content.index.names) & set(content)
        frame = content.reset_index() if named_index else content
        if not is_header([str(column) for column in frame]):
            frame = content.rename_axis(index=None).reset_index(names=ROW_NAMES)
        return _grid_unless_headed(
            _from_frame(frame, name, source, "a data frame"), wanted, or_grid
        )
    if not isinstance(content, Path):
        raise InputError(
            f"Expected a file name, a data frame, a matrix or a graph, not {str(content)[:40]!r}."
        )
    suffix = content.suffix.lower()
    if suffix in graphs.SUFFIXES:
        frame = graphs.as_frame(graphs.read_graph(content, source.encoding), expected, nodes)
        return _from_frame(frame, str(content), source, graphs.SUFFIXES[suffix])
    if suffix in statistical.SUFFIXES:
        frame, labels = statistical.read_labelled(content)
        table = _from_frame(frame, str(content), source, statistical.SUFFIXES[suffix])
        return _grid_unless_headed(dataclasses.replace(table, labels=labels), wanted, or_grid)
    grid = (sheet_grid if suffix in _WORKBOOKS else text_grid)(content, source, is_header)
    if not grid.rows:
        raise InputError(f"{content}: the file is empty.")
    top = next((n for n, row in enumerate(grid.rows[:HEADER_SEARCH]) if is_header(row)), None)
    if source.columns and top is not None:
        raise InputError(f"{content}: it has a header already. Remove `columns`.")
    headed = top is not None or not (or_grid or source.columns)
    return _from_grid(
        grid, str(content), source, _past_titles(grid) if top is None else top, headed
    )


def _grid_unless_headed(table: Table, wanted: set[str], or_grid: bool) -> Table:
    if not or_grid or all(table.find(name) for name in wanted):
        return table
    cells = np.vstack([np.array(table.header, object), table.cells])
    return dataclasses.replace(table, cells=cells, lines=np.arange(len(cells)), header=None)


def _from_frame(frame: pd.DataFrame, name: str, source: Source, how: str) -> Table:
    cells = np.empty(frame.shape, object)
    for place in range(frame.shape[1]):
        column = frame.iloc[:, place]
        if column.dtype == np.float32:  # by its shortest digits, or 0.1 becomes 0.10000000149
            column = column.astype(str).astype(float)
        try:
            cells[:, place] = by_distinct(column, lambda cell: clean_cell(cell_text(cell)))
        except TypeError:
            raise InputError(f"{name}: column '{column.name}' must hold single values.") from None
    header = [clean_cell(cell_text(column)) for column in frame.columns]
    lines = np.arange(1, len(frame) + 1)
    return _with_header(Table(name, source, cells, lines, how, typed=True), header)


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
    table = Table(name, source, cells, lines, how, None, grid.delimiter, typed=not grid.delimiter)
    if source.columns:
        if len(source.columns) != cells.shape[1]:
            raise InputError(
                f"{name}: {cells.shape[1]} columns, but `columns` names {len(source.columns)}."
            )
        return _with_header(table, list(source.columns))
    if not headed:
        return table
    return _with_header(
        dataclasses.replace(table, cells=cells[1:], lines=lines[1:]), list(cells[0])
    )


def _with_header(table: Table, header: list[str]) -> Table:
    if header and _ROW_NUMBER_HEADERS.fullmatch(name_key(header[0])):
        header[0] = ROW_NAMES
    header = [
        name or (f"column {place + 1}" if place else name) for place, name in enumerate(header)
    ]
    keys = pd.Index([name_key(name) for name in header])
    if keys.has_duplicates:
        raise InputError(
            f"{table.name}: more than one column is called {listing(keys[keys.duplicated()])}. "
            "Rename one. If the file has no header, name its columns with `columns`."
        )
    # Pasting exports together repeats the header; empty rows come from typed sources.
    data = ~(table.cells == np.array(header, object)).all(axis=1) & (table.cells != "").any(axis=1)
    return dataclasses.replace(
        table, header=header, cells=table.cells[data], lines=table.lines[data]
    )
