"""The section [plan] of a study file."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from abm_network.data.population import Population
from abm_network.data.setting import with_setting
from abm_network.game import Game
from abm_network.measures.catalogue import measured_covariates
from abm_network.model.any_game import AnyGame
from abm_network.runtime.sections import Section
from abm_network.runtime.settings import as_list
from abm_network.schools.lists.keys import MOST_ALTERNATIVES, PERSONAL, PlanKeys

PLAN, MOVES = "plan", "moves.csv"
LISTS = "plan.csv", "plan.xlsx"
DOOR_PAGE, DOOR_WORKBOOK = "public/lists.html", "public/lists.xlsx"
TABLES = "gains", "subgroups", "classes", "rules", "unmet", "options"  # of a `ClassPlan`


class PlanSection(Section):
    outputs = (
        *LISTS,
        "staff.html",
        "plan_counts.csv",
        MOVES,
        DOOR_PAGE,
        DOOR_WORKBOOK,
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

    def require_room(self, survey: Population, game: AnyGame) -> None:
        # These load the solver's side, which a study that is only run does without.
        from abm_network.schools.lists.planner import with_usual_aim
        from abm_network.schools.lists.school import cells_of
        from abm_network.schools.lists.sketching import require_room

        if self.keys.roster is None and isinstance(game, Game):
            last = with_setting(survey, game.setting).at_waves(-1)
            aims = list(with_usual_aim(self.keys, last, game).objective)
            sizes = Counter(cells_of(last, self.keys.within)).values()
            require_room(sizes, game, measured_covariates(aims))


def _without_ids(rules: dict[str, Any]) -> dict[str, Any]:
    hidden = {key: "withheld" for key in PERSONAL if not isinstance(rules.get(key, ""), str)}
    wishes: Any = as_list(rules.get("wishes", []))
    shown = list(map(_without_ids, wishes))
    return rules | hidden | ({"wishes": shown} if shown != wishes else {})
