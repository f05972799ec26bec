"""The tables that describe finished class lists."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from abm_network.errors import listing
from abm_network.forecasting.loneliness import NEWCOMERS
from abm_network.forecasting.roster import NEW_GROUP
from abm_network.measures.catalogue import levels_of
from abm_network.runtime.arrays import Array
from abm_network.schools.lists.audit import Finding
from abm_network.schools.lists.facts import counts_under, friends_in_class, surveyed_classes
from abm_network.schools.lists.rules import has_levels
from abm_network.schools.lists.school import School

PLANNED = "planned"  # a column with the classes as the search made them, which edits leave alone
RISK, RISK_IN_CLASS = "forecast: no returned friendship", "forecast: none in class"
BROKEN, UNMET, UNCOVERED, LAPSED = "rule broken", "wish not met", "not covered", "rule lapsed"
YOURS, MOVED = "your lists", "pupils placed otherwise"
_BALANCED = "balanced values"


def distance(plan: Array, other: Array) -> int:
    """The fewest agents who must move to turn one plan into the other, whatever the names."""
    overlap = pd.crosstab(plan, other).to_numpy()
    return int(len(plan) - overlap[scipy.optimize.linear_sum_assignment(-overlap)].sum())


def roster_table(school: School, plan: Array, covariates: Sequence[str]) -> pd.DataFrame:
    """As plan.csv, in the order of the school's agents and with their index."""
    table = school.agents[["id"]].assign(**{NEW_GROUP: np.array(school.names, object)[plan]})
    if school.networks is not None and len(set(school.networks)) > 1:
        table["group"] = school.networks
    elif school.ids_repeat:
        table["group"] = np.where(school.origins == "", NEWCOMERS, school.origins)
    data = school.pool.after
    spared = *table, "group", *data.positions, school.setting
    names = dict.fromkeys(map(data.covariate_name, covariates))
    return table.join(school.agents[[name for name in names if name not in spared]])


def pupil_table(school: School, plan: Array, traits: Sequence[str]) -> pd.DataFrame:
    """For staff: each agent's name, old and new class, traits and friends kept."""
    known = {"pupil": school.labels, "old class": surveyed_classes(school)}
    table = pd.DataFrame(known | {"new class": np.array(school.names, object)[plan]})
    for name in dict.fromkeys(map(school.pool.after.covariate_name, traits)):
        table[f"{name} " if name in table else name] = school.agents[name].to_numpy()
    table["answered"] = np.where(school.silent | (school.pool.places < 0), "no", "yes")
    return pd.concat([table, friends_in_class(school, plan)], axis=1)


def class_table(school: School, plan: Array, balanced: Sequence[str]) -> pd.DataFrame:
    counts = {"pupils": True, "stay": plan == school.home, NEWCOMERS: school.pool.places < 0}
    groups = range(school.groups)
    table = pd.DataFrame(counts).groupby(plan).sum().reindex(groups, fill_value=0)
    for name in balanced:
        data = school.pool.after.with_covariates({_BALANCED: school.values(name)})
        if not has_levels(values := data.covariate(_BALANCED)):
            table[f"mean {name}"] = pd.Series(values).groupby(plan).mean()
            continue
        for level in levels_of(data, _BALANCED):
            table[f"{name} = {level}"] = np.bincount(
                plan[data.has_level(_BALANCED, level)], minlength=len(groups)
            )
    return table.set_axis(school.names[: school.groups]).reset_index(names="group")


def rule_table(findings: Sequence[Finding]) -> pd.DataFrame:
    """It names nobody."""
    rows = []
    for finding in findings:
        kept, how = "partly" if finding.dropped else "yes", finding.how
        if count := len(finding.breaches):
            kept = "partly" if finding.is_wish and count < len(finding.checks) else "no"
            cases = f"{count} cases" if count > 1 else "1 case"
            how = f"missed in {cases}. The aim is: {finding.aim or how}"
        rows.append((finding.rule, kept, how))
    return pd.DataFrame(rows, columns=["rule", "kept", "how"])


def unmet_table(school: School, findings: Sequence[Finding]) -> pd.DataFrame:
    """Each rule that is broken, wish that is not met, and agent whom a rule could not cover."""
    ids, rows = school.agents["id"].to_numpy(), []
    for finding in findings:
        kinds = {
            UNMET if finding.is_wish else BROKEN: finding.breaches,
            UNCOVERED: finding.uncovered,
        }
        rows += [
            (finding.rule, kind, listing(ids[list(agents)]), text)
            for kind, breaches in kinds.items()
            for text, agents in breaches
        ]
    rows += [("published", LAPSED, "", text) for text in dict.fromkeys(school.lapsed)]
    return pd.DataFrame(rows, columns=["rule", "kind", "id", "what"])


def option_table(
    school: School,
    plans: Sequence[Array],
    audits: Sequence[Sequence[Finding]],
    is_scored: bool,
) -> pd.DataFrame:
    """A row for each plan."""
    names = [YOURS, "plan as made"] if is_scored else [f"plan {k + 1}" for k in range(len(plans))]
    rows = []
    for name, plan, findings in zip(names, plans, audits, strict=False):
        missed = [
            sum(len(finding.breaches) for finding in findings if finding.is_wish == k)
            for k in (False, True)
        ]
        moved = int((plan != plans[0]).sum()) if is_scored else distance(plan, plans[0])
        row: dict[str, object] = {"plan": name, MOVED: moved, **counts_under(school, plan)}
        rows.append(row | {"rules broken": missed[0], "wishes not met": missed[1]})
    return pd.DataFrame(rows)


class Board(NamedTuple):
    """What the staff's page and the workbook show. It names everyone."""

    school: School
    plans: Sequence[Array]
    planned: Array | None  # where edited lists were scored
    findings: Sequence[Finding]
    roster: pd.DataFrame
    pupils: Sequence[pd.DataFrame]  # for each plan
    traits: Sequence[str]
    balanced: Sequence[str]
    locked: Sequence[int] = ()  # by staff, in lists that were scored
