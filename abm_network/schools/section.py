"""The section [plan] of a study file."""

from collections.abc import Callable
from typing import Any

from abm_network.runtime.sections import Section
from abm_network.runtime.settings import as_list
from abm_network.schools.lists.keys import MOST_ALTERNATIVES, PERSONAL, PlanKeys

PLAN = "plan"
TABLES = "gains", "subgroups", "classes", "rules", "unmet", "options"  # of a `ClassPlan`


class PlanSection(Section):
    outputs = (
        "plan.csv",
        "plan.xlsx",
        "staff.html",
        *(f"plan_{name}.csv" for name in TABLES),
        *(f"plan_{number + 2}.csv" for number in range(MOST_ALTERNATIVES)),
    )

    def __init__(self, table: Any, load_measures: Callable[[list[str]], list[Any]]) -> None:
        keys = PlanKeys.checked(table)
        aims = {}
        for aim, weights in (("minimize", keys.minimize), ("maximize", keys.maximize)):
            aims[aim] = dict(zip(load_measures(list(weights)), weights.values(), strict=True))
        self.keys = keys.model_copy(update=aims)
        self.covariates = self.keys.covariates
        self.measures = list(self.keys.objective)  # so that a school can score its own lists
        self.public_table = _without_ids(table)


def _without_ids(rules: dict[str, Any]) -> dict[str, Any]:
    hidden = {key: "withheld" for key in PERSONAL if not isinstance(rules.get(key, ""), str)}
    wishes: Any = as_list(rules.get("wishes", []))
    shown = list(map(_without_ids, wishes))
    return rules | hidden | ({"wishes": shown} if shown != wishes else {})
