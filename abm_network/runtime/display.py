"""How the main objects print: a heading and tables, as text or in a notebook."""

import html

import pandas as pd

from abm_network.errors import printable


class Printable:
    """Prints what `_display` gives."""

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        heading, tables = self._display()
        return printable("\n\n".join([heading, *(table.to_string(na_rep="") for table in tables)]))

    def _repr_html_(self) -> str:
        heading, tables = self._display()
        shown = "".join(table.to_html(na_rep="") for table in tables)
        return f"<p><strong>{html.escape(heading)}</strong></p>{shown}"
