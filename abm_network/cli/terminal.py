"""What the commands print."""

from pathlib import Path
from typing import Any

import pandas as pd
import rich.box
import rich.console
import rich.table
import rich.text

from abm_network.data.summary import summarise, summary_tables
from abm_network.errors import printable
from abm_network.runtime.execution import duration
from abm_network.runtime.work import count_cores
from abm_network.schools.lists.lists import BROKEN
from abm_network.schools.pages.chapter import PlanChapter
from abm_network.study.study import Study
from abm_network.study.timing import COMPILING, expected_seconds
from abm_network.viz.report.answers import answers
from abm_network.viz.report.findings import Findings
from abm_network.viz.report.tables import HEADINGS, readable, shown_tables

_LOG_WIDTH, _MOST_UNMET = 160, 30
_TOO_LONG = {"forecast", "backtest_groups", "settling"}
_TOO_LONG |= {"formation", "assumptions", "margins", "contrasts", "subgroups"}


class _Console(rich.console.Console):
    def render_str(self, text: str, **options: Any) -> rich.text.Text:
        return super().render_str(printable(text), **options)


def _console() -> rich.console.Console:
    console = _Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _LOG_WIDTH
    return console


def _print_table(console: rich.console.Console, title: str, table: pd.DataFrame) -> None:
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


def _print_unmet(console: rich.console.Console, unmet: pd.DataFrame) -> None:
    """Every broken rule, and the first of the rest."""
    for kind, rows in unmet.groupby("kind", sort=False):
        console.print(f"\n{str(kind).capitalize()}", style="bold")
        shown = rows if kind == BROKEN else rows.head(_MOST_UNMET)
        for rule, what in shown[["rule", "what"]].to_numpy():
            console.print(f"- {rule}: {what}", soft_wrap=True)
        if more := len(rows) - len(shown):
            console.print(f"plan_unmet.csv has {more} more.")


def _print_plan(console: rich.console.Console, chapter: PlanChapter, label: str, out: Path) -> None:
    """A school wants the classes, and the report has the coefficients."""
    tables = chapter.tables()
    _print_table(console, f"The planned classes{label}", tables["classes"])
    _print_table(console, f"The rules{label}", tables["rules"])
    _print_unmet(console, chapter.result.unmet)
    console.print(
        f"\nThe class lists are in {out / 'plan.csv'} and plan.xlsx. To see and edit them, "
        f"open {out / 'staff.html'} in a browser. It names the pupils, so keep it confidential.",
        soft_wrap=True,
    )


def print_findings(findings: Findings, out: Path) -> None:
    console = _console()
    label = " (synthetic data)" if findings.data.synthetic else ""
    for question, replies in answers(findings).items():
        console.print(f"\n{question}{label}", style="bold")
        for answer in replies:
            console.print(" ".join(filter(None, answer)), soft_wrap=not console.is_terminal)
    if findings.split and findings.formation:
        console.print(f"\nThe same, in levels{label}", style="bold")
        console.print("\n".join(findings.split.sentences()), soft_wrap=not console.is_terminal)
    if isinstance(findings.chapter, PlanChapter):
        _print_plan(console, findings.chapter, label, out)
    else:
        tables = shown_tables(findings)
        repeated = "outcomes" if "differences" in tables else "means"
        for name, table in tables.items():
            if name != repeated and name not in _TOO_LONG:
                _print_table(console, HEADINGS[name] + label, table)
    warning = " Read the notices above, or at its top." if findings.notices else ""
    console.print(
        f"\nWrote {out / 'report.html'}, with the tables beside it.{warning}", soft_wrap=True
    )


def print_summary(study: Study) -> None:
    console, summary = _console(), summarise(study.survey)
    label = "synthetic " if summary["synthetic"] else ""
    console.print(
        f"{study.title}: {summary['agents']} {label}agents in {summary['groups']} groups."
    )
    for title, table in summary_tables(summary).items():
        _print_table(console, title, readable(table))
    console.print("\nDropped, changed or assumed", style="bold")
    notes = [note.message for note in study.data.notes if note.kind != "decoding"]
    console.print("\n".join(notes) or "Nothing.", soft_wrap=True)
    names = study.estimation.names if study.estimation else study.game.required_parameters()
    console.print(f"\nParameters: {', '.join(names) or 'none'}.")
    if seconds := expected_seconds(study, cores := count_cores()):
        least = ", or longer to reach its ESS" if getattr(study.estimator, "ess", None) else ""
        machine = f"{cores} cores" if cores > 1 else "1 core"
        console.print(
            f"`run` should take roughly {duration(seconds)} on {machine}"
            f"{least}. A first run also compiles, for about {duration(COMPILING)}.",
            soft_wrap=True,
        )
    console.print("The study is ready to run.")
