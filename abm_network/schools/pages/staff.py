"""staff.html: the survey and the plan with names, on one page that needs no server."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from abm_network.data.contents import with_background
from abm_network.data.formats.cells import cell_text
from abm_network.data.imputation import NO_WORDS
from abm_network.data.labels import name_key
from abm_network.data.setting import Classes, spans_classes
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array
from abm_network.schools.forms.sheets import headed
from abm_network.schools.forms.vocabulary import NOTES
from abm_network.schools.lists.facts import friends_in_class, surveyed_classes
from abm_network.schools.lists.lists import RISK, RISK_IN_CLASS, Board
from abm_network.schools.lists.result import ClassPlan
from abm_network.schools.lists.rules import has_levels
from abm_network.schools.lists.school import School
from abm_network.schools.pages.door import door_names, in_alphabetical_order
from abm_network.viz.drawing import frame, link_list, route
from abm_network.viz.pages import templates_in
from abm_network.viz.positions import place_agents

_SIZE = 600  # of a drawing


def staff_page(plan: ClassPlan, board: Board) -> bytes:
    page = (
        templates_in(__package__)
        .get_template("staff.html")
        .render(
            synthetic=plan.synthetic,
            caveats=plan.caveats,
            today=list(_today(board.school)),
            in_class=RISK_IN_CLASS in plan.pupils,
            board=_for_script(plan, board),
        )
    )
    return page.encode()


def _first_names(labels: Array) -> list[str]:
    """As short as still tells them apart."""
    words = [label.split() or [label] for label in labels]
    firsts = [name_parts[0] for name_parts in words]
    short = [
        name_parts[0]
        if firsts.count(name_parts[0]) == 1
        else " ".join([name_parts[0], name_parts[-1][0]][: len(name_parts)])
        for name_parts in words
    ]
    return [
        name if short.count(name) == 1 else full for name, full in zip(short, labels, strict=True)
    ]


def _today(school: School) -> Iterator[dict[str, Any]]:
    """For each surveyed class, its drawing and the children whom the answers leave out."""
    (senders, receivers), count, survey = school.choices, school.layout.agents, school.pool.before
    rooms = Classes(survey if spans_classes(survey) else with_background(survey, setting=None))
    classes = np.append(rooms.labels, "")[school.pool.places]
    links = set(zip(senders.tolist(), receivers.tolist(), strict=True))
    counts, silent = friends_in_class(school, classes), school.silent
    unreturned = ~silent & (counts["returned"].to_numpy() == 0)
    unknown = np.bincount(senders[silent[receivers]], minlength=count) > 0
    chosen, in_class = counts["chosen by"].to_numpy(), counts["chosen by classmates"].to_numpy()
    kinds = {
        "Nobody chose": chosen == 0,
        "Chosen only from other classes": (chosen > 0) & (in_class == 0),
        "No choice returned": unreturned & ~unknown,
        "No choice returned, but chose someone who did not answer": unreturned & unknown,
        "Did not answer": silent,
    }
    for name in sorted(set(classes) - {""}):
        members = np.flatnonzero(classes == name)
        lists = {kind: school.labels[members[marks[members]]] for kind, marks in kinds.items()}
        marked = {"unchosen": chosen == 0, "unreturned": unreturned, "silent": silent}
        styles = [" ".join(kind for kind, marks in marked.items() if marks[k]) for k in members]
        yield {
            "name": name,
            "count": len(members),
            "outside": int((np.isin(senders, members) & ~np.isin(receivers, members)).sum()),
            "lists": {kind: list(names) for kind, names in lists.items() if len(names)},
            "drawing": _drawing(members, school.labels[members], styles, links),
        }


def _drawing(
    members: Array, labels: Array, styles: list[str], links: set[tuple[int, int]]
) -> dict[str, Any] | None:
    if len(members) > limits.VIEW_AGENTS:
        return None
    matrix = np.array([[(i, j) in links for j in members.tolist()] for i in members.tolist()])
    # Small circles leave room for a name under each.
    drawn = frame(labels.tolist(), 0.94 * place_agents(matrix * 1.0), max(3 * len(members), 90), "")
    lines = [
        ("mutual" if matrix[j, i] else "one-way", route(drawn, i, j))
        for i, j in link_list(matrix)
        if i < j or not matrix[j, i]
    ]
    pupils = zip(labels, _first_names(labels), drawn["points"], styles, strict=True)
    return {"radius": drawn["radius"], "lines": lines, "pupils": list(pupils), "size": _SIZE}


def _digest(board: Board) -> str:
    """Edits that a browser has kept belong only to these very lists."""
    school = board.school
    made = school.names, school.labels.tolist(), np.array(board.plans).tolist(), board.locked
    return hashlib.sha256(repr(made).encode()).hexdigest()


def _for_script(plan: ClassPlan, board: Board) -> dict[str, Any]:
    school = board.school
    risk = RISK_IN_CLASS if RISK_IN_CLASS in plan.pupils else RISK
    data = school.pool.after
    names = [
        name
        for name in map(data.covariate_name, [*board.traits, *board.balanced])
        if name not in data.positions
    ]
    traits = {name: school.values(name) for name in names}
    binds = [list[str]() for _ in school.labels]
    for finding in board.findings:
        for agent, text in finding.binds:
            binds[agent].append(f"{'Wish' if finding.is_wish else 'Rule'}: {text}")
    keys = board.roster[[name for name in ("id", "group") if name in board.roster]]
    return {
        "classes": school.names[: school.groups],
        "synthetic": plan.synthetic,
        "digest": _digest(board),
        "names": school.labels.tolist(),
        "doorNames": door_names(school).tolist(),
        "alphabetical": in_alphabetical_order(school),
        "binds": binds,
        "locked": list(board.locked),
        "doubtful": sorted([int(i), int(j)] for i, j in school.doubtful),
        "keys": {name: keys[name].tolist() for name in keys},
        "old": surveyed_classes(school).tolist(),
        "silent": school.silent.tolist(),
        "notes": [
            " ".join(filter(None, map(cell_text, cells)))
            for cells in school.agents[headed(school.agents, NOTES)].to_numpy(object)
        ],
        "choices": np.transpose(school.choices).tolist(),
        "traits": [_trait(name, values) for name, values in traits.items()],
        "now": plan.counts["now"].tolist() if "now" in plan.counts else None,
        "planned": None if board.planned is None else board.planned.tolist(),
        "plans": [
            {
                "name": name,
                "classes": classes.tolist(),
                "risks": pupils[risk].round(2).tolist() if risk in pupils else None,
            }
            for name, classes, pupils in zip(
                plan.options["plan"], board.plans, board.pupils, strict=True
            )
        ],
        "rules": [
            {
                "name": finding.rule,
                "isWish": finding.is_wish,
                "uncovered": [text for text, _ in finding.uncovered],
                "checks": [
                    {"form": type(check).__name__, **check._asdict()} for check in finding.checks
                ],
            }
            for finding in board.findings
        ],
    }


def _trait(name: str, values: Array) -> dict[str, Any]:
    if not has_levels(values):
        return {"name": name, "values": values.tolist(), "levels": None}
    texts = pd.Series([cell_text(value) for value in values])
    counts = texts.value_counts()
    # A card would be crowded by the many who are not flagged.
    usual = [level for level in counts.index if name_key(level) in NO_WORDS]
    return {"name": name, "values": texts.tolist(), "levels": sorted(counts.index), "usual": usual}
