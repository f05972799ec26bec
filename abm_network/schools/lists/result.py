"""A finished plan: its class lists, and what can be said of it without naming anyone."""

import dataclasses

import pandas as pd

from abm_network.errors import counted
from abm_network.forecasting.forecast import FORGETS
from abm_network.measures.catalogue import undivided
from abm_network.runtime.display import Printable
from abm_network.runtime.files import csv_bytes
from abm_network.schools.lists.facts import KEPT, LEFT_OUT, NO_FRIEND, PARTED, UNCHOSEN
from abm_network.schools.lists.lists import BROKEN, MOVED, UNMET, YOURS, Board
from abm_network.schools.lists.workbook import workbook

PRESENT, RANDOM, GAIN = "present classes", "random plans", "gain"
_RIVALS = {PRESENT: "the present classes", RANDOM: "random plans that keep the same rules"}
_SHARES = "isolates", "unnamed", "unreturned", "density", "reciprocity", "transitivity", "across"


def _change_form(measure: str) -> tuple[str, str, int]:
    """How to write a change in it: the format, the unit, and the factor to that unit."""
    return ("+z.1f", " points", 100) if undivided(measure).startswith(_SHARES) else ("+z.3g", "", 1)


@dataclasses.dataclass(frozen=True, repr=False)
class ClassPlan(Printable):
    """What `lists` and `plan` return. From `lists`, whatever needs a forecast is empty.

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
    facts
        How many agents are with none of their chosen friends, and how many no classmate chose: in
        the survey's classes (``now``), under the ``plan``, and at the ``least``.
    pupils
        Each agent's name, old and new class, traits, friends kept and forecast risk.
    unmet
        Each rule that is broken, each wish that is not met, and whom a rule could not cover.
    options, alternatives
        The plans on offer side by side, and the lists of all but the first. Edited lists that
        were scored stand beside the plan that they came from.
    counts
        The `facts`, and also those parted from all their returned friends, and the choices kept.
        ``best`` is with everyone in one class, and ``unmixed`` without the rules that break up
        old classes or cliques.
    moves
        As ``moves.csv``, indexed by name. It is None without `published` or `max_moves`.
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
    facts: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    pupils: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    unmet: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    options: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    alternatives: tuple[pd.DataFrame, ...] = ()
    _board: Board | None = None
    counts: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    moves: pd.DataFrame | None = None

    def verdict(self) -> str:
        """Where the plan is no better, that comes first."""
        if self.gains.empty:
            return "These lists rest on the survey and the rules, and nothing was forecast."
        rows = self.gains[self.gains["measure"] == GAIN].sort_values("low", kind="stable")
        parts = []
        for against, low, high in rows[["against", "low", "high"]].to_numpy():
            words = "worse than" if high < 0 else "no better than"
            parts.append(("better than" if low > 0 else words, _RIVALS[against]))
        joint = ", but " if parts[0][0] != "better than" == parts[-1][0] else ", and "
        verdict = f"The plan is {joint.join(map(' '.join, parts))}."
        return f"The search was stopped before its end. {verdict}" if self.stopped else verdict

    def sentences(self) -> list[str]:
        """The plan's gain in words."""
        lines = []
        for measure in _forecast_measures(self):
            rows = self.gains[self.gains["measure"] == measure]
            change, unit, scale = _change_form(str(measure))
            level = ".1%" if unit else ".3g"
            lines.append(f"Expect {measure} of {rows['plan'].iloc[0]:{level}} under the plan.")
            for _, row in rows.iterrows():
                mean, low, high, least, most = (
                    format(row[column] * scale, change)
                    for column in ("mean", "low", "high", "q2.5", "q97.5")
                )
                lines.append(
                    f"Against {row['level']:{level}} under the {row['against']}, that is "
                    f"{mean}{unit} on "
                    f"average ({low} to {high}), and {least} to {most} in 95 of 100 runs."
                )
        return lines

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        heading = " ".join([*opening(self), self.verdict(), *self.sentences()])
        if self.synthetic:
            heading = f"Synthetic data. {heading}"
        return heading, [self.classes.set_index("group").round(2)]

    def csv(self) -> bytes:
        """The content of ``plan.csv``."""
        return csv_bytes(self.table, self.decimal)

    def workbook(self) -> bytes:
        """The content of ``plan.xlsx``: the lists to edit, and then a sheet for each class."""
        title = "synthetic plan" if self.synthetic else "plan"
        if self.stopped:
            title = f"stopped {title}"
        return workbook(title.capitalize(), self.table, self._board, " ".join(self.caveats))


def _forecast_measures(plan: ClassPlan) -> list[str]:
    return [name for name in dict.fromkeys(plan.gains.get("measure", [])) if name != GAIN]


def opening(plan: ClassPlan) -> list[str]:
    """What is said before the verdict. Facts lead, unless the model ignores today's friendships."""
    is_scored = YOURS in list(plan.options.get("plan", []))
    facts = [_facts(plan, is_scored), _costs_of_edits(plan) if is_scored else _cost_of_mixing(plan)]
    paragraphs = [" ".join(lines) for lines in facts if lines]
    if FORGETS in plan.caveats:
        return [plan.caveats[0], *paragraphs, *plan.caveats[1:]]
    return [*paragraphs, *plan.caveats]


def _facts(plan: ClassPlan, is_scored: bool) -> list[str]:
    """What is counted and not forecast. It names nobody."""
    if (counts := plan.counts).empty:
        return []
    under = "these lists" if is_scored else "the plan"
    broken, unmet = ((plan.unmet["kind"] == kind).sum() for kind in (BROKEN, UNMET))

    def compared(name: str) -> str:
        now = f"{counts['now'][name]} now, and " if "now" in counts else ""
        return f"{now}{counts['plan'][name]} under {under}"

    lines = [f"Pupils {name}: {compared(name)}." for name in (NO_FRIEND, PARTED, UNCHOSEN)]
    if least := counts["best"][UNCHOSEN]:
        lines.append(f"No plan can make that fewer than {least}, since nobody chose them.")
    lines.append(f"Choices kept in class, of {counts['best'][KEPT]}: {compared(KEPT)}.")
    if plan.moves is not None:
        lines.append(f"Pupils who change class: {len(plan.moves)}.")
    lines.append(f"Breaches of the rules: {broken}." if broken else "No rule is broken.")
    if unmet:
        lines.append(f"Cases in which a wish is not met: {unmet}.")
    return [*lines, "These are counts from the survey, not forecasts."]


def _cost_of_mixing(plan: ClassPlan) -> list[str]:
    if "unmixed" not in plan.counts:
        return []
    mixed, unmixed = plan.counts["plan"], plan.counts["unmixed"]
    lines = [
        "Without breaking up old classes or cliques, a shorter search kept "
        f"{counted(unmixed[KEPT], 'choice')} in place of {mixed[KEPT]}."
    ]
    return lines + [
        f"Pupils {name} would be {unmixed[name]} in place of {mixed[name]}."
        for name in LEFT_OUT
        if unmixed[name] != mixed[name]
    ]


def _costs_of_edits(plan: ClassPlan) -> list[str]:
    if len(plan.options) < 2:
        return ["The plan that these lists came from was not found, so they are not compared."]
    own, made = plan.options.iloc[0], plan.options.iloc[1]
    lines = [f"The edits move {counted(made[MOVED], 'pupil')}."]
    for name in LEFT_OUT:
        lines.append(f"Pupils {name}: {own[name]} with the edits, and {made[name]} without.")
    lines.append(f"Choices kept: {own[KEPT]} with the edits, and {made[KEPT]} without.")
    for measure in _forecast_measures(plan):
        change, unit, scale = _change_form(measure)
        mean = scale * (own[f"forecast {measure}"] - made[f"forecast {measure}"])
        margin = scale * made[f"margin {measure}"]
        lines.append(
            f"The forecast of {measure} changes by {mean:{change}}{unit} "
            f"({mean - margin:{change}} to {mean + margin:{change}})."
        )
    return lines
