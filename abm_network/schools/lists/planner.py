"""`plan`: from a survey and rules to next period's groups."""

import contextlib
import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import scipy

from abm_network.data.background import Gaps
from abm_network.data.contents import background
from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.data.setting import spans_classes
from abm_network.data.succession import unchanged
from abm_network.data.survey.reader import File
from abm_network.errors import (
    GRAVE,
    MINOR,
    InputError,
    blaming,
    counted,
    listing,
    notify,
    optional_module,
)
from abm_network.forecasting.forecast import require_periods
from abm_network.forecasting.roster import NEW_GROUP, listed_roster, notify_sizes
from abm_network.game import Game
from abm_network.inference.posterior import Parameters, as_fitted, draw_replicates
from abm_network.measures.base import Measure
from abm_network.measures.catalogue import measured_covariates
from abm_network.measures.peers import PeerEffects
from abm_network.model.any_game import AnyGame
from abm_network.model.features import quoted
from abm_network.model.preparing import require_scales
from abm_network.model.resolved import resolved
from abm_network.periods.keys import SimulateKeys
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import Checkpoint
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.execution import working
from abm_network.runtime.settings import given_keys, takes_keys
from abm_network.runtime.work import Work
from abm_network.schools.lists.audit import DROPPED, audit
from abm_network.schools.lists.facts import fact_table
from abm_network.schools.lists.keys import PlanKeys
from abm_network.schools.lists.listed import read_classes, read_doubtful
from abm_network.schools.lists.lists import (
    BROKEN,
    PLANNED,
    Board,
    class_table,
    option_table,
    pupil_table,
    roster_table,
    rule_table,
    unmet_table,
)
from abm_network.schools.lists.result import ClassPlan
from abm_network.schools.lists.rules import FOR_SILENT, read_rules
from abm_network.schools.lists.school import NAME, NOWHERE, lay_out
from abm_network.schools.lists.scoring import forecast_plans, gains_of
from abm_network.schools.lists.search import Search
from abm_network.schools.lists.sketching import Sketcher
from abm_network.schools.lists.solver import first_plan
from abm_network.schools.lists.trials import SEARCH_ROWS, Trials
from abm_network.schools.lists.walking import Walker
from abm_network.schools.lists.wishes import granted
from abm_network.simulation.subgroups import Subgroups

Objective = str | Measure | Mapping[str | Measure, float]
Id = str | int
_OPEN = (
    "{} matches between typed names and pupils are still open, so the plan rests on first guesses "
    "for them. Settle them in matches.csv, and run `import` again."
)


def with_usual_aim(keys: PlanKeys, data: Population, game: AnyGame) -> PlanKeys:
    """The school model knows who may have no returned friend, also inside their class."""
    if keys.minimize or keys.maximize or not resolved(game).plays_strangers:
        return keys
    inside = [f"within({quoted(game.setting or '')}, unreturned)"] if spans_classes(data) else []
    return keys.model_copy(update={"minimize": dict.fromkeys(["unreturned", *inside], 1.0)})


class Planner:
    """Checked, with a plan in hand that keeps the rules. `gaps` treats the roster's blanks."""

    def __init__(
        self, data: Population, game: AnyGame, keys: PlanKeys, folder: Path, gaps: Gaps = "refuse"
    ) -> None:
        optional_module("openpyxl", extra="plan", purpose="Planning")
        keys = with_usual_aim(keys, data, game)
        self.data, self.game, self.keys = data, require_periods(game), keys
        attributes = self.game.settable.difference(data.covariates)
        self.needed = [
            name
            for name in (*game.covariates, *keys.covariates)
            if name not in attributes and name_key(name) != "group"
        ]
        if any(note.kind == "dropped agents" for note in data.notes):
            raise InputError(
                "agents with a missing covariate were dropped, and would get no group. Fill in "
                'the blanks, or set missing_covariates = "impute" under [data].'
            )
        listed, gaps = unchanged(data), "refuse" if gaps == "drop" else gaps
        if keys.roster is not None:
            listed = listed_roster(
                data,
                keys.roster,
                self.needed,
                gaps,
                folder=folder,
                placed=False,
                read={
                    *resolved(self.game).words,
                    *(name for name in data.covariates if name_key(name) == NAME),
                },
            )
        require_scales(self.game, listed.after)
        self.school = lay_out(listed, keys)
        with blaming("doubtful"):
            self.school.doubtful, self.open_matches = read_doubtful(
                self.school, keys.doubtful, folder
            )
        self.sketcher = Sketcher(self.school, self.game, measured_covariates(list(keys.objective)))
        given = read_rules(self.school, keys, folder)
        wishes = [rule for rule in given if rule.is_wish]
        first, rules = first_plan(self.school, [rule for rule in given if not rule.is_wish])
        self.rules = rules + wishes
        self.first, self.kept = granted(self.school, first, rules, wishes)
        self.walker = Walker(self.school, self.kept)
        if self.open_matches:
            notify(_OPEN.format(self.open_matches))

    def identity(self) -> str:
        """What a checkpoint depends on, beyond the study and its data."""
        bounds = hashlib.sha256()
        # Earlier releases had no such wish, and their checkpoints must still fit.
        stated = [rule for rule in self.kept if rule.key != FOR_SILENT]
        for bound in Walker(self.school, stated).bounds:
            for part in bound if isinstance(bound, tuple) else [bound]:
                bounds.update(np.asarray(part).tobytes())
        return self.school.agents.to_csv() + bounds.hexdigest()

    def trials(
        self,
        parameters: Parameters,
        keys: SimulateKeys,
        seed: int,
        peers: PeerEffects | None = None,
    ) -> Trials:
        keys = keys.model_copy(update={"replicates": SEARCH_ROWS + self.keys.replicates})
        replicates = draw_replicates(self.data, self.game, parameters, keys, seed)
        return Trials(replicates, self.school, self.keys, peers)

    def run(self, trials: Trials, work: Work) -> tuple[ClassPlan, Board]:
        trials.prepare(work)
        search = Search(trials, self.walker, self.sketcher, self.first, self.keys.budget)
        stopped, count, others = False, self.keys.replicates, []
        try:
            search.run(work)
            others = search.others(self.keys.alternatives, work)
        except KeyboardInterrupt:
            notify("The search was interrupted, so this is only the best plan that it had found.")
            work.checkpoint.save()
            # A resumed run must score its own plan.
            stopped, count = True, min(count, 100)
            work = dataclasses.replace(work, checkpoint=Checkpoint())
        if len(others) < self.keys.alternatives and not stopped:
            notify(
                f"The rules leave little choice. Other plans found: {len(others)}.",
                MINOR,
            )
        plans = [self._renamed(plan) for plan in (search.best, *others)]
        result, board = self._described(plans, None, trials, count, work)
        if len(broken := result.unmet["rule"][result.unmet["kind"] == BROKEN].unique()):
            notify(f"The plan breaks the rule on {listing(broken)}. Do not use it.", GRAVE)
        return dataclasses.replace(result, stopped=stopped), board

    def edited(self, lists: File, earlier: Sequence[File] = ()) -> tuple[Array, Array | None]:
        """A school's own lists, and the plan that they were made from, if that can be found."""
        with blaming("score"):
            own, planned = (
                read_classes(self.school, lists, column) for column in (NEW_GROUP, PLANNED)
            )
        for file in earlier if planned is None else ():
            with contextlib.suppress(InputError):  # it may be the plan of another study
                planned = read_classes(self.school, file) if planned is None else planned
        assert own is not None
        return own, planned

    def scored(
        self, own: Array, planned: Array | None, trials: Trials, work: Work
    ) -> tuple[ClassPlan, Board]:
        trials.prepare(work)
        plans = [own] if planned is None else [own, planned]
        return self._described(plans, plans[-1], trials, self.keys.replicates, work)

    def _described(
        self, plans: list[Array], planned: Array | None, trials: Trials, count: int, work: Work
    ) -> tuple[ClassPlan, Board]:
        """The first of the `plans`, beside the others. If lists are scored, `planned` is given."""
        school, keys, best = self.school, self.keys, plans[0]
        traits = [name for name in self.needed if not school.is_class(name)]
        subgroups = Subgroups(school.pool.after, traits, [])
        # Where a walk can hardly move, a random plan must not start from the best one.
        is_stuck = self.walker.is_tight or not self.walker.keeps_rules(best)
        fallback = self.first if is_stuck else best
        gains, by_subgroup = gains_of(
            trials, self.walker, best, fallback, subgroups.members, count, work
        )
        forecasts = forecast_plans(trials, plans, count, work)
        notify_sizes(dict(zip(school.names, np.bincount(best), strict=False)), self.data)
        audits = [audit(school, keys, self.rules, plan) for plan in plans]
        if dropped := max(finding.dropped for finding in audits[0]):
            notify(
                f"`keep_friends` could not cover {counted(dropped, 'agent')} who {DROPPED}. They "
                "may have no friend in their class, and plan_unmet.csv names them. To keep such "
                "friendships, use `setting` under [model].",
                GRAVE,
            )
        tables = [
            roster_table(school, plan, self.needed if keys.roster is not None else ())
            for plan in plans
        ]
        pupils = [
            pupil_table(school, plan, traits, risks)
            for plan, risks in zip(plans, forecasts["risks"], strict=True)
        ]
        in_order = [table.sort_index().reset_index(drop=True) for table in tables]
        board = Board(school, plans, planned, audits[0], tables[0], pupils, traits, keys.balanced)
        result = ClassPlan(
            in_order[0],
            gains,
            subgroups.without_revealing(by_subgroup),
            class_table(school, best, keys.balanced),
            rule_table(audits[0]),
            False,
            self.data.synthetic,
            str(self.data.reading.get("decimal") or "."),
            trials.caveats + ((_OPEN.format(self.open_matches),) if self.open_matches else ()),
            facts=fact_table(school, best),
            pupils=pupils[0],
            unmet=unmet_table(school, audits[0]),
            options=option_table(
                school, plans, audits, trials.shown, forecasts["values"], planned is not None
            ),
            alternatives=tuple(in_order[1:]) if planned is None else (),
            _board=board,
        )
        return result, board

    def _renamed(self, best: Array) -> Array:
        """With the names under which the fewest agents move, if the rules allow."""
        school = self.school
        overlap, placed = np.zeros((school.groups, school.groups)), school.home != NOWHERE
        np.add.at(overlap, (best[placed], school.home[placed]), 1)
        names = np.arange(school.groups)
        for cell_groups in map(school.groups_of, range(school.layout.groups)):
            _, matched = scipy.optimize.linear_sum_assignment(
                -overlap[np.ix_(cell_groups, cell_groups)]
            )
            names[cell_groups] = cell_groups.start + matched
        # Class lists are numbered by a group's name, so there a new name is another plan.
        allowed = self.walker.keeps_rules(names[best]) and not self.data.positions
        return names[best] if allowed else best


@takes_keys(PlanKeys)
def plan(
    data: Population,
    game: Game,
    parameters: Parameters,
    *,
    roster: "File | None" = None,
    within: str | Sequence[str] = (),
    groups: int | Sequence[str] | Mapping[str, int] | None = None,
    size: int | tuple[int, int] | None = None,
    balance: str | Sequence[str] = (),
    apart: "Sequence[Sequence[Id]] | File" = (),
    together: "Sequence[Sequence[Id]] | File" = (),
    keep_friends: int = 0,
    keep_admirers: int = 0,
    pinned: "Sequence[Id] | Mapping[Id, str] | File" = (),
    max_moves: int | None = None,
    wishes: Sequence[Mapping[str, object]] = (),
    doubtful: "Sequence[Sequence[Id]] | File" = (),
    minimize: Objective | None = None,
    maximize: Objective | None = None,
    alternatives: int = 2,
    score: "File | None" = None,
    budget: int | None = None,
    replicates: int = 500,
    periods: float = 1.0,
    settle: bool | float = True,
    seed: int = 0,
    jobs: int | None = None,
    client: "Cluster | None" = None,
    progress: bool = False,
) -> ClassPlan:
    """Choose the groups of the period after the last wave. It needs the ``plan`` extra.

    If it is interrupted during the search, it returns the best plan so far.

    Parameters
    ----------
    data, game, parameters
        As for `forecast`.
    roster
        Who is to be placed, as for `forecast`, though their groups may be blank. By default those
        of the last wave.
    within
        Covariates whose cells nobody leaves, such as the school.
    groups
        How many groups each cell gets, or their names. By default those that it has.
    size
        The least and the most agents in a group. By default as even as possible.
    balance
        Covariates to spread evenly over the groups.
    apart, together
        Lists of ids, or a file of them. No two of a list share a group, or all do.
    keep_friends
        Whoever named friends stays with so many of them, or with all if they named fewer.
        Whoever gave no answer stays with someone who named them, where that can be.
    keep_admirers
        Whoever was named stays with so many of those who named them.
    pinned
        Ids of agents who stay in their group, or a group for each id.
    max_moves
        The most agents who may change group.
    wishes
        Rules that may give way, the most important first. Each is a mapping with some of the keys
        from `size` to `max_moves`, such as ``{"keep_friends": 2}``.
    doubtful
        Pairs of ids, or a file with ``source`` and ``target``: choices that may have been misread.
        Each agent keeps a choice that is sure, where that can be.
    alternatives
        How many other good plans to offer.
    score
        Class lists with ``id`` and ``new_group``, to check and forecast in place of a search.
    minimize, maximize
        A measure, or weights by measure. By default ``"unreturned"`` is minimised in the school
        structure, and otherwise ``"isolates"``. Where a `setting` marks classes, the same share
        inside the class is added.
    budget
        About how many years of the whole school the search may simulate. By default 4,000, and
        more for a small school.
    replicates
        Fresh simulations on which the plan is scored.
    periods, settle, seed, jobs, client, progress
        As for `simulate`.

    Returns
    -------
    ClassPlan
    """
    keys = PlanKeys.checked(given_keys(locals(), PlanKeys))
    planner = Planner(
        game.prepare(as_fitted(data, parameters)), game, keys, Path(), background(data).gaps
    )
    with working(seed, jobs, client, progress) as work:
        trials = planner.trials(parameters, SimulateKeys(periods=periods, settle=settle), seed)
        if score is not None:
            return planner.scored(*planner.edited(score), trials, work)[0]
        return planner.run(trials, work)[0]
