"""Who changes class once lists have been published, and why."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm_network.runtime.arrays import Array
from abm_network.schools.lists.audit import Finding
from abm_network.schools.lists.school import NOWHERE, School

_MOST_REASONS = 2


def _reason(school: School, findings: Sequence[Finding], plan: Array, agent: int) -> str:
    """What would break if this agent alone moved back. Any such move upsets the sizes."""
    undone = np.where(np.arange(len(plan)) == agent, school.home, plan)
    texts = []
    for finding in sorted(findings, key=lambda finding: finding.rule.endswith("size")):
        known = {breach.text for breach in finding.breaches}
        broken = (
            breach for check in finding.checks for breach in check.breaches(undone, school.names)
        )
        texts += [breach.text for breach in broken if breach.text not in known][:1]
    if not texts:
        return "It goes with the other moves, though no rule needs this one by itself."
    return f"Without this move: {'; '.join(texts[:_MOST_REASONS])}."


def move_table(
    school: School, findings: Sequence[Finding], plan: Array, last_part: int
) -> pd.DataFrame:
    """By name. Only the rules, and the wishes up to the `last_part`, may be a reason."""
    weighty = [
        finding
        for finding in findings
        if finding.part <= last_part and not finding.rule.endswith("max_moves")
    ]
    rows, movers = [], np.flatnonzero((plan != school.home) & (school.placed_in != NOWHERE))
    for agent in movers.tolist():
        closes = school.home[agent] == NOWHERE
        reason = "Their class closes." if closes else _reason(school, weighty, plan, agent)
        classes = school.names[school.placed_in[agent]], school.names[plan[agent]]
        rows.append((school.agents["id"].iloc[agent], *classes, reason))
    return pd.DataFrame(rows, school.labels[movers], ["id", "from", "to", "reason"])
