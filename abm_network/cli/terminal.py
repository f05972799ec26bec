"""What the commands print."""

from pathlib import Path

import rich.console

from abm_network.cli.brief import brief
from abm_network.cli.console import open_console, print_table
from abm_network.data.summary import summarise, summary_tables
from abm_network.errors import counted, without_notices
from abm_network.game import require_meeting_game
from abm_network.inference.targets import observed_statistics
from abm_network.runtime.execution import duration
from abm_network.runtime.work import count_cores
from abm_network.study.study import Study
from abm_network.study.timing import COMPILING, expected_seconds
from abm_network.viz.report.answers import answers
from abm_network.viz.report.findings import Findings
from abm_network.viz.report.focus import lead_of
from abm_network.viz.report.tables import HEADINGS, readable, shown_tables

_LINES, _PLAN_LINES = 23, 18  # of the answer, before those that say what was written
_TOO_LONG = {"forecast", "backtest_groups", "settling"}
_TOO_LONG |= {"formation", "assumptions", "margins", "contrasts", "subgroups"}


def _print_all(console: rich.console.Console, findings: Findings, label: str) -> None:
    wraps, lead = console.is_terminal, lead_of(findings)
    for question, replies in answers(findings).items():
        console.print(f"{question}{label}", style="bold")
        for answer in replies:
            console.print(" ".join(filter(None, answer)), soft_wrap=not wraps)
        if lead and question == lead.question:
            print_table(console, "Each policy against changing nothing", lead.table())
        console.print()
    if findings.split and findings.formation:
        console.print(f"The same, in levels{label}", style="bold")
        console.print("\n".join(findings.split.sentences()), soft_wrap=not wraps)
    tables = {} if findings.chapter else shown_tables(findings)
    repeated = "outcomes" if "differences" in tables else "means"
    for name, table in tables.items():
        if name != repeated and name not in _TOO_LONG:
            print_table(console, HEADINGS[name] + label, table)
    console.print()


def print_findings(findings: Findings, out: Path, verbose: bool) -> None:
    console = open_console()
    label = " (synthetic data)" if findings.data.synthetic else ""
    if verbose:
        _print_all(console, findings, label)
    else:
        most = _PLAN_LINES if findings.chapter else _LINES
        for question, lines in brief(findings, most).items():
            console.print(f"{question}{label}", style="bold", soft_wrap=True)
            console.print("\n".join(lines) + "\n", soft_wrap=True)
    if findings.chapter:
        from abm_network.cli.plans import print_plan

        print_plan(console, findings.chapter.result, out, verbose)
    console.print(
        f"Wrote {out / 'report.html'}, with the tables and figures beside it.", soft_wrap=True
    )
    advice = ["Read the notices above, or in the report."] if findings.notices else []
    if not verbose:
        advice.append("--verbose prints more here.")
    if advice:
        console.print(" ".join(advice), soft_wrap=True)


def print_summary(study: Study) -> None:
    console, summary = open_console(), summarise(study.survey)
    label = "synthetic " if summary["synthetic"] else ""
    console.print(
        f"{study.title}: {counted(summary['agents'], label + 'agent')} in "
        f"{counted(summary['groups'], 'group')}."
    )
    for title, table in summary_tables(summary).items():
        print_table(console, title, readable(table))
    if study.keys.describe:
        for name, described in study.descriptives.items():
            print_table(console, name.capitalize(), readable(described.reset_index()))
    console.print("\nDropped, changed or assumed", style="bold")
    notes = [note.message for note in study.data.notes if note.kind != "decoding"]
    console.print("\n".join(notes) or "Nothing.", soft_wrap=True)
    names = study.estimation.names if study.estimation else study.game.required_parameters()
    console.print(f"\nParameters: {', '.join(names) or 'none'}.")
    if study.estimation and study.game.choice == "actor":
        with without_notices():
            targets = observed_statistics(study.data, require_meeting_game(study.game, ""))
        table = targets.round(6).astype(str).rename_axis("parameter").reset_index(name="target")
        print_table(console, "The observed statistics that the fit will match", readable(table))
    if seconds := expected_seconds(study, cores := count_cores()):
        least = ", or longer to reach its ESS" if getattr(study.estimator, "ess", None) else ""
        machine = f"{cores} cores" if cores > 1 else "1 core"
        console.print(
            f"`run` should take roughly {duration(seconds)} on {machine}"
            f"{least}. A first run also compiles, for about {duration(COMPILING)}.",
            soft_wrap=True,
        )
    console.print("The study is ready to run.")
