"""Checking finished class lists against the rules.

It works from the lists, the keys and the survey, and shares no code with the search. So a fault
in how a rule was put to the search shows here.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm_network.errors import listing
from abm_network.planning.keys import PlanKeys
from abm_network.planning.rules import Rule, has_levels
from abm_network.planning.school import NOWHERE, School

_GONE = "their friends left, or are in other cells"
DROPPED = "they named friends only in other groups, and those nominations were dropped"
_ROUNDING = 0.005  # in sds: the search works in whole numbers


class Finding(NamedTuple):
    """One rule. `how` names nobody, and each of the `breaches` does."""

    rule: str
    how: str
    breaches: list[str]
    uncovered: Mapping[str, str] = {}  # by id, why the rule could do nothing for a pupil


def audit(
    school: School, keys: PlanKeys, rules: Sequence[Rule], classes: Sequence[str]
) -> list[Finding]:
    """`classes` has each agent's new group. Of `rules` it takes only what the user listed."""
    pupils = pd.DataFrame({"id": school.agents["id"].to_numpy(), "class": classes})
    pupils["cell"] = school.agents["group"].to_numpy()
    found = [_sizes(pupils, school, keys)]
    for name in dict.fromkeys(keys.balance):
        slack = max(
            (rule.slack or 0 for rule in rules if rule.key == f"balance of {name}"), default=0
        )
        found.append(_balance(pupils.assign(value=school.values(name)), name, slack))
    found += _listed(pupils, rules)
    if keys.keep_friends:
        found.append(_friends(pupils, school, keys.keep_friends))
    if keys.max_moves is not None:
        homes = np.array(school.names, object)[school.home]
        moves = int(((pupils["class"] != homes) & (school.home != NOWHERE)).sum())
        how = f"{moves} move, of at most {keys.max_moves}"
        found.append(Finding("max_moves", how, [how] * (moves > keys.max_moves)))
    return found


def _sizes(pupils: pd.DataFrame, school: School, keys: PlanKeys) -> Finding:
    sizes = pupils["class"].value_counts().reindex(school.names[: school.groups], fill_value=0)
    cells = pupils.groupby("class")["cell"].nunique()
    breaches = [f"{name} has pupils whom `within` keeps apart" for name in cells.index[cells > 1]]
    for _, members in pupils.groupby("cell"):
        even = len(members) / members["class"].nunique()
        low, high = keys.size or (np.floor(even), np.ceil(even))
        counts = members["class"].value_counts()
        breaches += [f"{name} has {n} pupils" for name, n in counts.items() if not low <= n <= high]
    breaches += [f"{name} is empty" for name in sizes.index[sizes == 0]]
    return Finding(
        "size", "groups of " + " to ".join(map(str, sorted({sizes.min(), sizes.max()}))), breaches
    )


def _balance(pupils: pd.DataFrame, name: str, slack: float) -> Finding:
    breaches, furthest, by_level = [], 0.0, has_levels(pupils["value"].to_numpy())
    for _, members in pupils.groupby("cell"):
        if by_level:
            counts = pd.crosstab(members["class"], members["value"])
            uneven = counts.stack()[((counts - counts.mean()).abs() > 1 + 1e-9).stack()]
            breaches += [
                f"{group} has {n} with {name} = {level}" for (group, level), n in uneven.items()
            ]
        elif spread := members["value"].std(ddof=0):
            by_class = members.groupby("class")["value"]
            gaps = (by_class.mean() - members["value"].mean()).abs() / spread
            allowed = slack * by_class.size().mean() / by_class.size() + _ROUNDING
            breaches += [
                f"{group} is {gap:.2g} sd off in {name}"
                for group, gap in gaps[gaps > allowed].items()
            ]
            furthest = max(furthest, gaps.max())
    how = f"each mean within about {furthest:.2g} sd of the whole"
    return Finding(
        f"balance of {name}",
        "each level within one pupil of its even share" if by_level else how,
        breaches,
    )


def _listed(pupils: pd.DataFrame, rules: Sequence[Rule]) -> Iterator[Finding]:
    words = {"apart": "lists of pupils kept apart", "together": "lists of pupils kept together"}
    for key, how in (words | {"pinned": "pupils in a set group"}).items():
        lists, breaches = [rule.given for rule in rules if rule.key == key], []
        for given in lists:
            members = pupils.iloc[list(given[:1] if key == "pinned" else given)]
            classes = set(members["class"])
            wanted = {"apart": len(members), "together": 1}.get(key)
            if len(classes) != wanted if wanted else classes != {given[1]}:
                breaches.append(f"{listing(members['id'])} in {listing(members['class'])}")
        if lists:
            yield Finding(key, f"{how}: {len(lists)}", breaches)


def _friends(pupils: pd.DataFrame, school: School, wanted: int) -> Finding:
    survey = school.pool.before
    named = survey.links[0] > 0
    links = pd.DataFrame({"from": survey.layout.sender[named], "to": survey.layout.receiver[named]})
    known = pupils.set_index(school.pool.places).drop(index=-1, errors="ignore")
    links = links.join(known, on="from", how="inner").join(known.add_suffix(" of friend"), on="to")
    links = links.assign(
        possible=links["cell"] == links["cell of friend"],
        kept=links["class"] == links["class of friend"],
    )
    counts = links.groupby(["from", "id"])[["possible", "kept"]].sum()
    short = counts[counts["kept"] < counts["possible"].clip(upper=wanted)]
    how = (
        f"{(counts['possible'] > 0).sum()} pupils each keep {wanted} of the friends whom they "
        "named, or all if they named fewer"
    )
    if lost := int((counts["possible"] == 0).sum()):
        how += (
            f". For {lost} more it could not hold, since their friends left or are in other cells"
        )
    uncovered = {pupil: _GONE for _, pupil in counts.index[counts["possible"] == 0]}
    covered = counts.index.get_level_values("from")[counts["possible"] > 0]
    outside = survey.agents.index.isin(survey._named_outside[0] if survey._named_outside else ())
    if len(dropped := known["id"][outside[known.index] & ~known.index.isin(covered)]):
        how += (
            f". It could not cover {len(dropped)} who named friends only in other groups, since "
            "those nominations were dropped"
        )
    breaches = [f"{pupil} keeps {n}" for (_, pupil), n in short["kept"].items()]
    return Finding("keep_friends", how, breaches, uncovered | dict.fromkeys(dropped, DROPPED))
