"""What `plan` adds to a run: its files, its answers, and its part of the report."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import jinja2
import numpy as np
import pandas as pd

from abm_network.errors import counted, listing, notify
from abm_network.schools.lists.lists import MOVED, Board
from abm_network.schools.lists.result import GAIN, ClassPlan, opening
from abm_network.schools.pages.files import class_files
from abm_network.schools.section import LISTS
from abm_network.simulation.subgroups import FRIENDS
from abm_network.viz.pages import templates_in
from abm_network.viz.report.chapter import Larger, Reveals
from abm_network.viz.report.glossary import explain_measure
from abm_network.viz.report.tables import number_text, readable
from abm_network.viz.report.verdicts import Answer, instead_of

_STOPPED = "stopped"
_MOST_ACROSS = 8  # columns of a table that fit a page
_MEASURE_WORDS = {
    "friends": "friends named",
    "isolates": "name nobody",
    "unnamed": "named by nobody",
    "unreturned": "no friendship returned",
}


@dataclasses.dataclass(frozen=True)
class PlanChapter:
    result: ClassPlan
    board: Board
    shows_gains: bool = True

    @property
    def is_finished(self) -> bool:
        return not self.result.stopped

    @property
    def agents(self) -> pd.DataFrame:
        return self.result.table

    def folder_within(self, out: Path) -> Path:
        """A search that was stopped never replaces class lists that are there already."""
        aside = out / _STOPPED
        if self.is_finished and (aside / "plan.csv").exists():
            notify(f"{aside} holds an earlier, unfinished plan. You can delete it.")
        if self.is_finished or not any((out / name).exists() for name in LISTS):
            return out
        notify(f"The plan that was in {out} stays. This unfinished one is in {aside}.")
        return aside

    def files(self) -> dict[str, pd.DataFrame | bytes]:
        return {**class_files(self.result, self.board)}

    def answers(self) -> dict[str, list[Answer]]:
        return {"Is the plan better?": list(self._replies())}

    def _replies(self) -> Iterator[Answer]:
        plan = self.result
        yield from (Answer("", text) for text in opening(plan))
        names = plan.gains["measure"].unique()
        meanings = [f"{name}: {words}." for name in names if (words := explain_measure(name))]
        yield Answer(plan.verdict(), " ".join(plan.sentences()), " ".join(meanings))
        for against, rows in plan.subgroups.groupby("against", sort=False):
            worse = rows[(rows["measure"] != FRIENDS) & (rows["low"] > 0)]["subgroup"].unique()
            if len(worse):
                yield Answer("", f"Against the {against}, more often alone: {listing(worse)}.")
            else:
                yield Answer("", f"Against the {against}, no subgroup is clearly more often alone.")
        if plan.alternatives:
            least = plan.options[MOVED].iloc[1:].min()
            yield Answer(
                "",
                f"Other good plans on offer: {len(plan.alternatives)}. Each places at least "
                f"{counted(least, 'pupil')} otherwise. plan_options.csv compares them.",
            )
        yield Answer(
            "", "No trial has tested such plans. Check that the law lets you use each trait."
        )

    def template(self) -> jinja2.Template:
        return templates_in(__package__).get_template("chapter.html")

    def tables(self) -> dict[str, pd.DataFrame]:
        """As people read them."""
        plan = self.result
        tables = {"rules": plan.rules, "subgroups": _by_subgroup(plan)}
        if self.shows_gains:
            tables["gains"] = plan.gains
        return {"classes": classes_to_read(plan)} | {k: readable(v) for k, v in tables.items()}

    def withheld(self, reveals: Reveals, larger: Larger) -> Self:
        plan = self.result
        gains = plan.gains[~plan.gains["measure"].map(reveals)].copy()
        shows_gains = len(gains) == len(plan.gains)
        if not shows_gains:  # the verdict needs only the sign of what they add up to
            sums, figures = gains["measure"] == GAIN, list(gains.select_dtypes("number"))
            gains.loc[sums, figures] = np.sign(gains.loc[sums, figures])
        hidden = [name for name in plan.classes if reveals(name.removeprefix("mean "))]
        sizes = dict(plan.classes[["group", "pupils"]].to_numpy())
        classes = larger(plan.classes.drop(columns=hidden), sizes)
        shown = dataclasses.replace(plan, gains=gains, classes=classes)
        return dataclasses.replace(self, result=shown, shows_gains=shows_gains)


def classes_to_read(plan: ClassPlan) -> pd.DataFrame:
    classes = plan.classes
    if 0 < len(classes) <= _MOST_ACROSS < len(classes.columns):
        across = classes.set_index("group").astype(object).T.map(number_text)
        classes = across.rename_axis(columns=None).reset_index(names=" ")
    return readable(classes)


def _by_subgroup(plan: ClassPlan) -> pd.DataFrame:
    def cell(row: pd.Series) -> str:
        form = ".1f" if row["measure"] == "friends" else ".1%"
        change = instead_of(row["plan"], row["level"], form)
        return change if row["low"] > 0 or row["high"] < 0 else f"{change} (no clear change)"

    cells = plan.subgroups.assign(text=plan.subgroups.apply(cell, axis=1))
    cells = cells.pivot_table("text", ["against", "subgroup"], "measure", "first", sort=False)
    return cells.rename(columns=_MEASURE_WORDS).reset_index(names=["against", "pupils"])
