"""From finished class lists to their tables, and `lists`, which makes and describes them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from abm_network.data.contents import background
from abm_network.data.population import Population
from abm_network.data.setting import with_setting
from abm_network.data.survey.reader import File
from abm_network.errors import GRAVE, counted, listing, notify
from abm_network.runtime.arrays import Array
from abm_network.runtime.execution import working
from abm_network.runtime.settings import given_keys, takes_keys
from abm_network.runtime.work import Work
from abm_network.schools.lists.audit import DROPPED, audit
from abm_network.schools.lists.facts import NO_FRIEND, UNCHOSEN, count_table
from abm_network.schools.lists.keys import ListKeys
from abm_network.schools.lists.lists import (
    BROKEN,
    Board,
    class_table,
    option_table,
    pupil_table,
    roster_table,
    rule_table,
    unmet_table,
)
from abm_network.schools.lists.making import Edited, Lister
from abm_network.schools.lists.moves import move_table
from abm_network.schools.lists.result import ClassPlan

Id = str | int
Size = int | tuple[int, int]


def described(
    lister: Lister, plans: Sequence[Array], seed: int, edited: Edited | None = None
) -> tuple[ClassPlan, Board]:
    """The first of the `plans`, beside the others. Nothing in it is a forecast."""
    school, keys, best = lister.school, lister.keys, plans[0]
    # Edited lists are held to the balance of numbers that their plan kept.
    unedited = edited.planned if edited else best
    rules = lister.rules if unedited is None else lister.widened_for(unedited)
    audits = [audit(school, keys, rules, plan) for plan in plans]
    if dropped := max(finding.dropped for finding in audits[0]):
        notify(
            f"`keep_friends` could not cover {counted(dropped, 'agent')} who {DROPPED}. They "
            "may have no friend in their class, and plan_unmet.csv names them. To keep such "
            "friendships, use `setting` under [model].",
            GRAVE,
        )
    unmet = unmet_table(school, audits[0])
    if not edited and len(broken := unmet["rule"][unmet["kind"] == BROKEN].unique()):
        notify(f"The plan breaks the rule on {listing(broken)}. Do not use it.", GRAVE)
    traits = [name for name in lister.needed if not school.is_class(name)]
    copied = lister.needed if keys.roster is not None else ()
    tables = [roster_table(school, plan, copied) for plan in plans]
    in_order = [table.sort_index().reset_index(drop=True) for table in tables]
    pupils = [pupil_table(school, plan, traits) for plan in plans]
    planned, locked = (plans[-1], edited.locked) if edited else (None, ())
    board = Board(
        school, plans, planned, audits[0], tables[0], pupils, traits, keys.balanced, locked
    )
    counts = count_table(school, best, None if edited else lister.unmixed(best, seed))
    facts = counts.rename(columns={"best": "least"}).reindex(
        [NO_FRIEND, UNCHOSEN], columns=["now", "plan", "least"]
    )
    last_part = lister.part_of_moves
    result = ClassPlan(
        table=in_order[0],
        gains=pd.DataFrame(),
        subgroups=pd.DataFrame(),
        classes=class_table(school, best, keys.balanced),
        rules=rule_table(audits[0]),
        stopped=False,
        synthetic=lister.data.synthetic,
        decimal=str(lister.data.reading.get("decimal") or "."),
        caveats=lister.caveats,
        facts=facts,
        pupils=pupils[0],
        unmet=unmet,
        options=option_table(school, plans, audits, edited is not None),
        alternatives=() if edited else tuple(in_order[1:]),
        counts=counts,
        moves=None if last_part is None else move_table(school, audits[0], best, last_part),
        _board=board,
    )
    return result, board


def made_or_scored(lister: Lister, edited: Edited | None, work: Work) -> tuple[ClassPlan, Board]:
    return described(lister, edited.plans if edited else [lister.make(work)], work.seed, edited)


@takes_keys(ListKeys)
def lists(
    data: Population,
    *,
    setting: str | None = None,
    roster: "File | None" = None,
    published: "File | None" = None,
    feeders: bool | None = None,
    within: str | Sequence[str] = (),
    groups: int | Sequence[str] | Mapping[str, int] | None = None,
    size: Size | Mapping[str, Size] | None = None,
    balance: str | Sequence[str] = (),
    allowed: Sequence[Mapping[str, object]] = (),
    at_most: Sequence[Mapping[str, object]] = (),
    never_alone: str | Sequence[str] = (),
    max_clique: int | None = None,
    apart: "Sequence[Sequence[Id]] | File" = (),
    together: "Sequence[Sequence[Id]] | File" = (),
    keep_friends: int = 0,
    keep_admirers: int = 0,
    keep_mutual: int = 0,
    pinned: "Sequence[Id] | Mapping[Id, str] | File" = (),
    max_moves: int | None = None,
    wishes: Sequence[Mapping[str, object]] = (),
    doubtful: "Sequence[Sequence[Id]] | File" = (),
    score: "File | None" = None,
    seed: int = 0,
    progress: bool = False,
) -> ClassPlan:
    """Make classes from a survey and rules, with no model. It needs the ``plan`` extra.

    After the rules and wishes, it keeps each agent with a chosen friend, with someone who chose
    them and with a returned friend. It then looks after those whom nobody chose, and keeps as
    many choices as it can. Wherever an id is asked for, a name will do.

    Parameters
    ----------
    data
        The survey. Its last wave counts.
    setting
        The covariate that holds the class, if a group of the data holds several classes.
    roster
        Who is to be placed, as for `forecast`, though their groups may be blank. By default those
        of the last wave.
    published
        Lists with ``id`` and ``new_group``, in which as few agents as possible are to move.
    feeders
        Whether the survey's classes are the schools that agents come from, and so do not go on.
        By default that is judged by the name of the `setting`.
    within
        Covariates whose cells nobody leaves, such as the school.
    groups
        How many groups each cell gets, or their names. By default those that it has.
    size
        The least and the most agents in a group, for all or by its name. By default as even as
        possible.
    balance
        Covariates to spread evenly over the groups.
    allowed
        Each has a condition ``where``, and the ``groups`` that those agents may be in, or the
        ``not_groups``.
    at_most
        Each has a condition ``where``, and the greatest ``count`` of such agents in a group.
    never_alone
        Covariates, of each of whose levels a group has no agent or at least two.
    max_clique
        The most agents of one clique in a group. In a clique, every two have a link.
    apart, together
        Lists of ids, or a file of them. No two of a list share a group, or all do.
    keep_friends
        Whoever named friends stays with so many of them, or with all if they named fewer.
        Whoever gave no answer stays with someone who named them, where that can be.
    keep_admirers, keep_mutual
        The same for those who named an agent, and for friends who named each other.
    pinned
        Ids of agents who stay in their group, or a group for each id.
    max_moves
        The most agents who may change group.
    wishes
        Rules that may give way, the most important first. Each is a mapping with some of the keys
        from `size` to `max_moves`, such as ``{"keep_friends": 2}``.
    doubtful
        Pairs of ids, or a file with ``source`` and ``target``: choices that may have been misread.
        An agent's first sure choice then counts for more.
    score
        Class lists with ``id`` and ``new_group``, to check in place of a search.
    seed
        The same seed gives the same lists.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    ClassPlan
        It has no ``gains``, since nothing is forecast.
    """
    keys = ListKeys.checked(given_keys(locals(), ListKeys))
    data = with_setting(data, setting) if setting else data
    lister = Lister(data, keys, Path(), background(data).gaps)
    with working(seed, 1, progress=progress) as work:
        return made_or_scored(lister, None if score is None else lister.edited(score), work)[0]
