"""The terminal, with users' text kept as text."""

from typing import Any

import pandas as pd
import rich.box
import rich.console
import rich.table
import rich.text

from abm_network.errors import printable

_LOG_WIDTH = 160


class _Console(rich.console.Console):
    def render_str(self, text: str, **options: Any) -> rich.text.Text:
        return super().render_str(printable(text), **options)


def open_console() -> rich.console.Console:
    console = _Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _LOG_WIDTH
    return console


def print_table(console: rich.console.Console, title: str, table: pd.DataFrame) -> None:
    grid = rich.table.Table(
        box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for name in table:
        numeric = name in table.attrs["numeric"]
        grid.add_column(
            name, justify="right" if numeric else "left", overflow="fold", no_wrap=numeric
        )
    for row in table.to_numpy():
        grid.add_row(*row)
    console.print(f"\n{title}", style="bold")
    console.print(grid)
