"""A finished plan: its class lists, and what can be said of it without naming anyone."""

import dataclasses
import io
import re

import pandas as pd

from abm_network.errors import optional_module, printable
from abm_network.forecasting.roster import NEW_GROUP
from abm_network.measures.catalogue import undivided
from abm_network.planning.scoring import GAIN, PRESENT, RANDOM
from abm_network.runtime.display import Printable
from abm_network.runtime.files import csv_bytes, writing_to

_RIVALS = {PRESENT: "the present classes", RANDOM: "random plans that keep the same rules"}
_SHARES = "isolates", "unnamed", "unreturned", "density", "reciprocity", "transitivity", "across"


@dataclasses.dataclass(frozen=True, repr=False)
class ClassPlan(Printable):
    """What `plan` returns.

    Parameters
    ----------
    table
        As ``plan.csv``: ``id`` and ``new_group``, with ``group`` where ids repeat, and the
        covariates if a roster was given. `forecast` takes it as its roster.
    gains
        The objective's ``gain``, and each of its measures, against the present classes and random
        plans. ``low`` and ``high`` bound the expected difference, and the quantiles one year's.
    subgroups
        The same for the friends that each subgroup names, and its shares who are alone.
    classes, rules
        Each group's make-up, and each rule as it was kept.
    stopped
        Whether the search was interrupted.
    synthetic, decimal
        Whether the agents are invented, and the decimal mark of their survey.
    caveats
        What must be said before the figures, as for `Forecast`.
    uncovered
        The agents for whom `keep_friends` could do nothing, and why.
    """

    table: pd.DataFrame
    gains: pd.DataFrame
    subgroups: pd.DataFrame
    classes: pd.DataFrame
    rules: pd.DataFrame
    stopped: bool
    synthetic: bool
    decimal: str
    caveats: tuple[str, ...] = ()
    uncovered: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)

    def verdict(self) -> str:
        """Where the plan is no better, that comes first."""
        rows = self.gains[self.gains["measure"] == GAIN].sort_values("low", kind="stable")
        parts = []
        for against, low, high in rows[["against", "low", "high"]].to_numpy():
            words = "worse than" if high < 0 else "no better than"
            parts.append(("better than" if low > 0 else words, _RIVALS[against]))
        joint = ", but " if parts[0][0] != "better than" == parts[-1][0] else ", and "
        return (
            "The search was stopped before its end. " * self.stopped
            + f"The plan is {joint.join(map(' '.join, parts))}."
        )

    def sentences(self) -> list[str]:
        """The plan's gain in words."""
        lines = []
        for measure, rows in self.gains[self.gains["measure"] != GAIN].groupby(
            "measure", sort=False
        ):
            share = undivided(str(measure)).startswith(_SHARES)
            level, change, unit = (".1%", "+z.1f", " points") if share else (".3g", "+z.3g", "")
            lines.append(f"Expect {measure} of {rows['plan'].iloc[0]:{level}} under the plan.")
            for _, row in rows.iterrows():
                mean, low, high, least, most = (
                    format(row[column] * 100**share, change)
                    for column in ("mean", "low", "high", "q2.5", "q97.5")
                )
                lines.append(
                    f"Against {row['level']:{level}} under the {row['against']}, that is "
                    f"{mean}{unit} on "
                    f"average ({low} to {high}), and {least} to {most} in 95 of 100 runs."
                )
        return lines

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        heading = " ".join(
            ["Synthetic data."] * self.synthetic
            + [*self.caveats, self.verdict(), *self.sentences()]
        )
        return heading, [self.classes.set_index("group").round(2)]

    def csv(self) -> bytes:
        """The content of ``plan.csv``."""
        return csv_bytes(self.table, self.decimal)

    def workbook(self) -> bytes:
        """One sheet, with a page for each class. With more, an edit could go unread."""
        library = optional_module("openpyxl", extra="plan", purpose="Writing a workbook")
        table = self.table.sort_values(NEW_GROUP, kind="stable").astype(object)
        sheet = (book := library.Workbook()).active
        title = "stopped " * self.stopped + "synthetic " * self.synthetic + "plan"
        sheet.title, sheet.freeze_panes = title.capitalize(), "A2"
        for row in [list(table), *table.where(table.notna(), None).to_numpy().tolist()]:
            sheet.append([_escaped(value) if isinstance(value, str) else value for value in row])
        for column in sheet.columns:
            width = max(len(str(cell.value)) for cell in column)
            sheet.column_dimensions[column[0].column_letter].width = min(width + 4, 40)
            column[0].font = library.styles.Font(bold=True)
            for cell in (cell for cell in column if cell.data_type in "fe"):
                cell.data_type = "s"  # never a formula
        for last in table.groupby(NEW_GROUP).size().cumsum().iloc[:-1]:
            sheet.row_breaks.append(library.worksheet.pagebreak.Break(id=last + 1))
        sheet.auto_filter.ref, sheet.print_title_rows = sheet.dimensions, "1:1"
        if self.caveats:  # as a comment, since a row of text would be read as a pupil
            sheet["A1"].comment = library.comments.Comment(" ".join(self.caveats), "", 200, 400)
        with writing_to("the workbook, by way of the temporary folder"):
            book.save(content := io.BytesIO())
        return content.getvalue()


def _escaped(text: str) -> str:
    """In a workbook, _x0041_ would stand for the letter A."""
    return re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", printable(text))
