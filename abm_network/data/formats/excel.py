"""Excel and OpenDocument workbooks."""

import zipfile
from pathlib import Path

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from abm_network.data.formats.cells import HEADER_SEARCH, Grid, IsHeader, typed_cells, with_breaks
from abm_network.data.formats.files import require_file, require_size
from abm_network.data.formats.sheet_marks import Marks, read_marks
from abm_network.data.formats.source import Source
from abm_network.errors import InputError, listing, suggest
from abm_network.runtime.arrays import Array


def sheet_grid(path: Path, source: Source, is_header: IsHeader) -> Grid:
    require_file(path)
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                unpacked = sum(entry.file_size for entry in archive.infolist())
            require_size(path, unpacked)
        marks = read_marks(path, source.sheet)
        with CalamineWorkbook.from_path(path) as book:
            return _chosen(path, book, marks, source, is_header)
    except InputError:
        raise
    except Exception as error:  # the reader's errors have no common class
        cause = str(error) or type(error).__name__
        raise InputError(f"{path}: not a readable workbook ({cause}). Save it again.") from None


def _chosen(
    path: Path, book: CalamineWorkbook, marks: dict[str, Marks], source: Source, is_header: IsHeader
) -> Grid:
    shown = {
        sheet.name: sheet.visible == SheetVisibleEnum.Visible
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    }
    if source.sheet is not None and source.sheet not in shown:
        raise InputError(f"{path}: no sheet '{source.sheet}'. {suggest(source.sheet, shown)}")
    names = list(shown) if source.sheet is None else [source.sheet]
    grids = {name: _grid(book, name, marks.get(name, Marks()), source) for name in names}
    fitting = [name for name in names if any(map(is_header, grids[name].rows[:HEADER_SEARCH]))]
    candidates = fitting or [name for name in names if grids[name].rows]
    visible = [name for name in candidates if shown[name] or name == source.sheet]
    advice = f'Name one: {{ file = "{path.name}", sheet = "..." }}.'
    if len(visible) > 1:
        raise InputError(f"{path}: several sheets could be meant ({listing(visible)}). {advice}")
    if candidates and not visible:
        raise InputError(
            f"{path}: only the hidden sheet '{candidates[0]}' has the expected columns, and it may "
            "be out of date. If you mean a visible one "
            f"({listing(sheet_name for sheet_name in shown if shown[sheet_name])}), "
            "name its columns with keys such as `id`. If you mean the hidden one, name it with "
            "`sheet`."
        )
    if not visible:
        return Grid([], [], "an empty workbook")
    if uncomputed := marks.get(visible[0], Marks()).uncomputed:
        raise InputError(
            f"{path}: the formula in cell {uncomputed} of sheet '{visible[0]}' was never computed. "
            "Open the workbook in a spreadsheet program, and save it."
        )
    return grids[visible[0]]


def _grid(book: CalamineWorkbook, name: str, marks: Marks, source: Source) -> Grid:
    # The reader knows the merged cells of Excel's formats only, and raises for the others.
    sheet = book.get_sheet_by_name(name, load_merged_cells=not marks.is_open_document)
    if sheet.start is None:
        return Grid([], [], "an empty sheet")
    rows = [with_breaks(row, source.line_break) for row in sheet.to_python(skip_empty_area=True)]
    cells, numbers = typed_cells(np.array(rows, object))
    merged = marks.merged if marks.is_open_document else sheet.merged_cell_ranges or []
    cells = _unmerged(cells, [np.array(span) - sheet.start for span in merged])
    filled = np.flatnonzero((cells != "").any(axis=1))
    filled = filled[filled + sheet.start[0] >= source.skip]
    doubts = {
        "hidden rows or columns were read like the others": marks.hidden,
        "cells with an error such as #N/A were read as blank": marks.errors,
    }
    return Grid(
        cells[filled].tolist(),
        (filled + sheet.start[0] + 1).tolist(),
        f"sheet '{name}'" + (f", {len(merged)} merged ranges filled" if merged else ""),
        numbers=numbers,
        doubts=tuple(f"{n} {what}" for what, n in doubts.items() if n),
    )


def _unmerged(cells: Array, spans: list[Array]) -> Array:
    """A merged cell's value holds for all of it, except in a title or a column of mere width."""
    used, alone, filled = (cells != "").any(axis=0), (cells != "").sum(axis=1) == 1, cells.copy()
    for (top, left), (bottom, right) in spans:
        if 0 <= top < len(cells) and 0 <= left < len(used) and not (alone[top] and right > left):
            columns = left + np.flatnonzero(used[left : right + 1])
            filled[top : bottom + 1, columns] = cells[top, left]
    return filled
