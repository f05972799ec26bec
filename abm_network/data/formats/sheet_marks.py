"""What a workbook declares and its reader does not tell, from a look at its XML."""

import dataclasses
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from string import ascii_uppercase
from xml.etree import ElementTree

from abm_network.errors import InputError

_SMALL_AREA, _SPARSEST = 2_000_000, 100
_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]+)([0-9]+)"[^>]*(?<!/)>(?!</)')
_UNCOMPUTED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_HIDDEN = re.compile(rb'<(?:\w+:)?(?:row|col)\s[^>]*hidden="(?:1|true)"')


@dataclasses.dataclass
class Marks:
    """What a sheet holds beside its values that could mislead: merged, hidden and failed cells."""

    merged: list[tuple[tuple[int, int], tuple[int, int]]] = dataclasses.field(default_factory=list)
    is_open_document: bool = False
    hidden: int = 0
    errors: int = 0
    uncomputed: str = ""  # the first formula without a value


def read_marks(path: Path, only: str | None) -> dict[str, Marks]:
    """Refuses a far stray cell, since the reader would lay out every cell up to it."""
    if not zipfile.is_zipfile(path):
        return {}  # the old Excel format, whose sheets are small
    marks = {}
    with zipfile.ZipFile(path) as archive:
        read = _open_document if "content.xml" in archive.namelist() else _excel
        for name, sheet_marks, cells in read(archive, only):
            rows, columns = (max((cell[k] for cell in cells), default=0) + 1 for k in (0, 1))
            if rows * columns > max(_SMALL_AREA, _SPARSEST * len(cells)):
                row, column = max(cells, key=lambda cell: cell[0] / rows + cell[1] / columns)
                raise InputError(
                    f"{path}: the cell {_letters(column)}{row + 1} of sheet '{name}' lies far from "
                    "the rest. Delete it, with its row and column."
                )
            marks[name] = sheet_marks
    return marks


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + ascii_uppercase[column % 26]


def _local(element: ElementTree.Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.items()}


Sheets = Iterator[tuple[str, Marks, list[tuple[int, int]]]]


def _excel(archive: zipfile.ZipFile, only: str | None) -> Sheets:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {link.get("Id"): link.get("Target", "") for link in links}
    columns = {_letters(column).encode(): column for column in range(2**14)}
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    for sheet in map(_local, book.iterfind(".//{*}sheet")):
        if only in (None, sheet["name"]):
            xml = archive.read("xl/" + parts[sheet["id"]].lstrip("/").removeprefix("xl/"))
            uncomputed = _UNCOMPUTED.search(xml)
            marks = Marks(
                hidden=len(_HIDDEN.findall(xml)),
                errors=xml.count(b' t="e"'),
                uncomputed=uncomputed[1].decode() if uncomputed else "",
            )
            cells = [(int(row) - 1, columns[column]) for column, row in _CELL.findall(xml)]
            yield sheet["name"], marks, cells


def _open_document(archive: zipfile.ZipFile, only: str | None) -> Sheets:
    """Every sheet, since the reader opens them all."""
    for table in ElementTree.fromstring(archive.read("content.xml")).iterfind(".//{*}table"):
        marks, cells, top = Marks(is_open_document=True), [], 0
        shown = [_local(element).get("visibility", "visible") for element in table.iter()]
        marks.hidden = len(shown) - shown.count("visible")
        for row in table.iterfind(".//{*}table-row"):
            height, left = int(_local(row).get("number-rows-repeated", 1)), 0
            for cell in map(_local, row):
                width = int(cell.get("number-columns-repeated", 1))
                down, across = (
                    int(cell.get(f"number-{k}-spanned", 1)) for k in ("rows", "columns")
                )
                if "value-type" in cell:
                    cells += [(top + height - 1, left + width - 1)] * min(height * width, 10_000)
                    marks.errors += cell["value-type"] == "error"
                if down * across > 1:
                    marks.merged += [
                        ((top, column), (top + height + down - 2, column + across - 1))
                        for column in range(left, left + width)
                    ]
                left += width
            top += height
        yield _local(table)["name"], marks, cells
