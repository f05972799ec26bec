"""A table of text, set for a terminal, LaTeX, HTML or Markdown."""

import html
import re
from collections.abc import Sequence
from typing import NamedTuple

from tabulate import tabulate

from abm_network.errors import printable

FORMATS = {"text": "simple", "latex": "latex_booktabs", "html": "html", "markdown": "pipe"}


class Sheet(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]  # one that has a single cell is a heading
    legend: str


def _as_text(cell: str, form: str) -> str:
    text = " ".join(printable(cell).split())
    return re.sub(r"([\\`*_|<\[])", r"\\\1", text) if form == "markdown" else text


def typeset(sheet: Sheet, form: str) -> str:
    header, *rows = ([_as_text(cell, form) for cell in row] for row in (sheet.header, *sheet.rows))
    headings = [place for place, row in enumerate(rows) if len(row) == 1]
    rows = [row + [""] * (len(header) - len(row)) for row in rows]
    for place in headings:
        rows[place][0] += ":"
    table = tabulate(rows, header, FORMATS[form], disable_numparse=True)
    legend = _as_text(sheet.legend, form)
    if form == "latex":
        table = re.sub(r"^( .*?: *(?:& *)+\\\\)$", r"\\addlinespace\n\1", table, flags=re.MULTILINE)
        # After the end of a row, LaTeX would take these two for its options.
        table = re.sub(r"^( +)([\[*])", r"\1{\2}", table, flags=re.MULTILINE)
        return f"{table}\n% {legend}"
    return f"{table}\n<p>{html.escape(legend)}</p>" if form == "html" else f"{table}\n\n{legend}"
