"""What the command `plan` prints. The other commands start sooner without the schools' wing."""

from pathlib import Path

import pandas as pd
import rich.console

from abm_network.cli.console import print_table
from abm_network.errors import counted
from abm_network.schools.lists.lists import BROKEN
from abm_network.schools.pages.chapter import PlanChapter
from abm_network.viz.report.chapter import Chapter

_MOST_UNMET = 30


def _print_unmet(console: rich.console.Console, unmet: pd.DataFrame) -> None:
    """Every broken rule, and the first of the rest."""
    for kind, rows in unmet.groupby("kind", sort=False):
        console.print(f"\n{str(kind).capitalize()}", style="bold")
        shown = rows if kind == BROKEN else rows.head(_MOST_UNMET)
        for rule, what in shown[["rule", "what"]].to_numpy():
            console.print(f"- {rule}: {what}", soft_wrap=True)
        if more := len(rows) - len(shown):
            console.print(f"plan_unmet.csv has {more} more.")


def print_plan(
    console: rich.console.Console, chapter: Chapter, label: str, out: Path, verbose: bool
) -> None:
    """A school wants the classes, and the report has the coefficients."""
    assert isinstance(chapter, PlanChapter)
    unmet = chapter.result.unmet
    if verbose:
        tables = chapter.tables()
        print_table(console, f"The planned classes{label}", tables["classes"])
        print_table(console, f"The rules{label}", tables["rules"])
    _print_unmet(console, unmet if verbose else unmet[unmet["kind"] == BROKEN])
    if not verbose and (others := int((unmet["kind"] != BROKEN).sum())):
        console.print(f"plan_unmet.csv lists {counted(others, 'thing')} that it could not meet.")
    console.print(
        f"The class lists are in {out / 'plan.csv'} and plan.xlsx.\nTo see and edit them, open "
        f"{out / 'staff.html'} in a browser.\nIt names the pupils, so keep it confidential.",
        soft_wrap=True,
    )
