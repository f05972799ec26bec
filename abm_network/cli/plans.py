"""What `lists` and `plan` print. The other commands start sooner without the schools' wing."""

from pathlib import Path

import pandas as pd
import rich.console

from abm_network.cli.console import open_console, print_table
from abm_network.errors import counted
from abm_network.schools.lists.lists import BROKEN, LAPSED
from abm_network.schools.lists.result import ClassPlan, opening
from abm_network.schools.pages.chapter import classes_to_read
from abm_network.viz.report.tables import readable

_MOST_LISTED, _FEW_MOVES = 30, 10


def _print_unmet(console: rich.console.Console, unmet: pd.DataFrame) -> None:
    """Every broken rule, and the first of the rest."""
    for kind, rows in unmet.groupby("kind", sort=False):
        console.print(f"\n{str(kind).capitalize()}", style="bold")
        shown = rows if kind == BROKEN else rows.head(_MOST_LISTED)
        for rule, what in shown[["rule", "what"]].to_numpy():
            console.print(f"- {rule}: {what}", soft_wrap=True)
        if more := len(rows) - len(shown):
            console.print(f"plan_unmet.csv has {more} more.")


def _print_moves(console: rich.console.Console, moves: pd.DataFrame) -> None:
    console.print("\nWho moves, as in moves.csv", style="bold")
    for name, move in moves.head(_MOST_LISTED).iterrows():
        console.print(f"- {name}, {move['from']} to {move['to']}. {move['reason']}", soft_wrap=True)


def print_plan(console: rich.console.Console, plan: ClassPlan, out: Path, verbose: bool) -> None:
    """A school wants the classes, and the report has the coefficients."""
    label, unmet = " (synthetic data)" if plan.synthetic else "", plan.unmet
    if verbose:
        print_table(console, f"The planned classes{label}", classes_to_read(plan))
        print_table(console, f"The rules{label}", readable(plan.rules))
    is_pressing = unmet["kind"].isin([BROKEN, LAPSED])
    _print_unmet(console, unmet if verbose else unmet[is_pressing])
    if (
        plan.moves is not None
        and len(plan.moves) > 0
        and (verbose or len(plan.moves) <= _FEW_MOVES)
    ):
        _print_moves(console, plan.moves)
    if not verbose and (others := int((~is_pressing).sum())):
        console.print(f"plan_unmet.csv lists {counted(others, 'thing')} that it could not meet.")
    console.print(
        f"The class lists are in {out / 'plan.csv'} and plan.xlsx.\nTo see and edit them, open "
        f"{out / 'staff.html'} in a browser.\nKeep those confidential. The lists for the door are "
        f"in {out / 'public'}.",
        soft_wrap=True,
    )


def print_lists(plan: ClassPlan, out: Path, verbose: bool) -> None:
    console = open_console()
    label = " (synthetic data)" if plan.synthetic else ""
    console.print(f"What do the lists keep?{label}", style="bold")
    for paragraph in opening(plan):
        if paragraph not in plan.caveats:  # those were notices
            console.print(paragraph.replace(". ", ".\n"), soft_wrap=True)
    console.print()
    print_plan(console, plan, out, verbose)
