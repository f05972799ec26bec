"""The workbooks: plan.xlsx for staff, and one with names alone for the door."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from abm_network.errors import optional_module, printable
from abm_network.forecasting.roster import NEW_GROUP
from abm_network.runtime.files import writing_to
from abm_network.schools.lists.listed import LOCKED
from abm_network.schools.lists.lists import PLANNED, Board

_CONFIDENTIAL = "Confidential: for staff only. The lists for the door are in the folder public."
_ONLY_TO_READ = f"{_CONFIDENTIAL} To move a pupil, change new_group on the first sheet."


def workbook(title: str, table: pd.DataFrame, board: Board | None, caveats: str) -> bytes:
    """Only the first sheet is ever read, so the others are locked: an edit there would be lost."""
    library = optional_module("openpyxl", extra="plan", purpose="Writing a workbook")
    first = (book := library.Workbook()).active
    first.title = title
    if board:
        planned = board.plans[0] if board.planned is None else board.planned
        further = {
            "pupil": board.school.labels,
            PLANNED: np.array(board.school.names, object)[planned],
        }
        if board.locked:
            further[LOCKED] = np.where(np.isin(np.arange(len(planned)), board.locked), "yes", "no")
        in_order = pd.DataFrame(further, board.roster.index).sort_index().reset_index(drop=True)
        table = pd.concat([table, in_order.drop(columns=list(table), errors="ignore")], axis=1)
    _fill(library, first, table := table.sort_values(NEW_GROUP, kind="stable"))
    for last in table.groupby(NEW_GROUP).size().cumsum().iloc[:-1]:
        first.row_breaks.append(library.worksheet.pagebreak.Break(id=last + 1))
    first.auto_filter.ref = first.dimensions
    # As a comment, since a row of text would be read as a pupil.
    first["A1"].comment = library.comments.Comment(f"{_CONFIDENTIAL} {caveats}", "", 200, 400)
    for name, members in board.pupils[0].groupby("new class") if board else ():
        sheet = _class_sheet(library, book, str(name), members.drop(columns="new class").round(2))
        sheet.cell(len(members) + 3, 1, _ONLY_TO_READ)
        sheet.protection.sheet, sheet.page_setup.orientation = True, "landscape"
    for sheet in book:
        sheet.oddHeader.center.text = _CONFIDENTIAL
    return _saved(book)


def door_workbook(names_by_class: Mapping[str, Sequence[str]], label: str) -> bytes:
    library = optional_module("openpyxl", extra="plan", purpose="Writing a workbook")
    (book := library.Workbook()).remove(book.active)
    for name, names in names_by_class.items():
        sheet = _class_sheet(library, book, name, pd.DataFrame({name: names}))
        sheet.oddFooter.center.text = label or None
    return _saved(book)


def _class_sheet(library: Any, book: Any, name: str, table: pd.DataFrame) -> Any:
    """It prints on one page."""
    sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]]", "-", printable(name))[:28].strip("'") or "-")
    _fill(library, sheet, table)
    fitted = library.worksheet.properties.PageSetupProperties(fitToPage=True)
    sheet.sheet_properties.pageSetUpPr = fitted
    return sheet


def _saved(book: Any) -> bytes:
    with writing_to("the workbook, by way of the temporary folder"):
        book.save(content := io.BytesIO())
    return content.getvalue()


def _fill(library: Any, sheet: Any, table: pd.DataFrame) -> None:
    table = table.astype(object)
    for row in [list(table), *table.where(table.notna(), None).to_numpy().tolist()]:
        sheet.append([_escaped(value) if isinstance(value, str) else value for value in row])
    for column in sheet.columns:
        width = max(len(str(cell.value)) for cell in column)
        sheet.column_dimensions[column[0].column_letter].width = min(width + 4, 40)
        column[0].font = library.styles.Font(bold=True)
        for cell in (cell for cell in column if cell.data_type in "fe"):
            cell.data_type = "s"  # never a formula
    sheet.freeze_panes, sheet.print_title_rows = "A2", "1:1"


def _escaped(text: str) -> str:
    """In a workbook, _x0041_ would stand for the letter A."""
    return re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", printable(text))
