"""Excel and OpenDocument workbooks."""

import zipfile
from pathlib import Path

import pandas as pd

from abm_network.data.formats.cells import HEADER_SEARCH, Grid, IsHeader, cell_text
from abm_network.data.formats.files import require_file, require_size
from abm_network.data.formats.source import Source
from abm_network.errors import InputError, listing, suggest


def sheet_grid(path: Path, source: Source, is_header: IsHeader) -> Grid:
    require_file(path)
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                unpacked = sum(entry.file_size for entry in archive.infolist())
            require_size(path, unpacked)
        sheets = pd.read_excel(
            path, sheet_name=None, header=None, dtype=object, na_filter=False, engine="calamine"
        )
    except InputError:
        raise
    except Exception as error:  # the reader's errors have no common class
        raise InputError(f"{path}: not a readable workbook ({error}). Save it again.") from None
    grids = {}
    for name, sheet in sheets.items():
        rows = [[cell_text(cell) for cell in row] for row in sheet.to_numpy()]
        lines = [n + 1 for n in range(source.skip, len(rows)) if "".join(rows[n]).strip()]
        if lines:
            grids[str(name)] = Grid([rows[n - 1] for n in lines], lines, f"sheet '{name}'")
    if source.sheet is not None:
        if source.sheet not in grids:
            raise InputError(
                f"{path}: no sheet '{source.sheet}' with data. {suggest(source.sheet, grids)}"
            )
        return grids[source.sheet]
    fitting = [grid for grid in grids.values() if any(map(is_header, grid.rows[:HEADER_SEARCH]))]
    candidates = fitting or list(grids.values())
    if len(candidates) > 1:
        raise InputError(
            f"{path}: several sheets could be meant ({listing(grids)}). "
            f'Name one: {{ file = "{path.name}", sheet = "..." }}.'
        )
    return candidates[0] if candidates else Grid([], [], "an empty workbook")
