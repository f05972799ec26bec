"""The files that `lists` and `plan` both write."""

import numpy as np

from abm_network.runtime.files import csv_bytes
from abm_network.schools.lists.lists import Board
from abm_network.schools.lists.result import ClassPlan
from abm_network.schools.lists.workbook import door_workbook
from abm_network.schools.pages.door import door_names, in_alphabetical_order
from abm_network.schools.pages.staff import staff_page
from abm_network.schools.section import DOOR_PAGE, DOOR_WORKBOOK, MOVES, TABLES
from abm_network.viz.pages import templates_in


def _for_the_door(plan: ClassPlan, board: Board) -> dict[str, bytes]:
    """These are given names and classes, and so can show nothing else."""
    school = board.school
    names, order = door_names(school), np.array(in_alphabetical_order(school))
    by_class = {
        name: names[order[board.plans[0][order] == group]].tolist()
        for group, name in enumerate(school.names[: school.groups])
    }
    label = "Synthetic data" if plan.synthetic else ""
    page = templates_in(__package__).get_template("door.html").render(classes=by_class, label=label)
    return {DOOR_PAGE: page.encode(), DOOR_WORKBOOK: door_workbook(by_class, label)}


def class_files(plan: ClassPlan, board: Board) -> dict[str, bytes]:
    tables = {f"plan_{name}.csv": getattr(plan, name) for name in TABLES}
    tables["plan_counts.csv"] = plan.counts.reset_index(names="count")
    files = {name: csv_bytes(table) for name, table in tables.items() if len(table.columns)}
    if plan.moves is not None:
        files[MOVES] = csv_bytes(plan.moves)
    for number, table in enumerate(plan.alternatives, 2):
        files[f"plan_{number}.csv"] = csv_bytes(table, plan.decimal)
    files |= {"plan.csv": plan.csv(), "plan.xlsx": plan.workbook()}
    return files | {"staff.html": staff_page(plan, board)} | _for_the_door(plan, board)
