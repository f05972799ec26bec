"""`plan`: from a survey and rules to next period's groups."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from abm_network.data.background import Gaps
from abm_network.data.contents import background
from abm_network.data.population import Population
from abm_network.data.setting import spans_classes
from abm_network.data.survey.reader import File
from abm_network.errors import MINOR, notify
from abm_network.forecasting.forecast import require_periods
from abm_network.forecasting.roster import notify_sizes
from abm_network.game import Game
from abm_network.inference.posterior import Parameters, as_fitted, draw_replicates
from abm_network.kernels.annealing import UNIT
from abm_network.measures.base import Measure
from abm_network.measures.catalogue import measured_covariates, undivided
from abm_network.measures.peers import PeerEffects
from abm_network.measures.structure import ALONE
from abm_network.model.any_game import AnyGame
from abm_network.model.features import quoted
from abm_network.model.preparing import require_scales
from abm_network.model.resolved import resolved
from abm_network.periods.keys import SimulateKeys
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import Checkpoint, State
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.execution import working
from abm_network.runtime.settings import given_keys, takes_keys
from abm_network.runtime.work import Work, stream
from abm_network.schools.lists.bounds import Rule
from abm_network.schools.lists.describing import Id, Size, described
from abm_network.schools.lists.facts import KEPT, counts_under
from abm_network.schools.lists.friendships import FOR_SILENT
from abm_network.schools.lists.keys import PlanKeys
from abm_network.schools.lists.lists import RISK, RISK_IN_CLASS, Board
from abm_network.schools.lists.making import Edited, Lister
from abm_network.schools.lists.result import ClassPlan
from abm_network.schools.lists.scoring import forecast_plans, gains_of
from abm_network.schools.lists.search import Race, Search, distinct
from abm_network.schools.lists.sketching import Sketcher, require_room
from abm_network.schools.lists.trials import SEARCH_ROWS, Trials
from abm_network.schools.lists.walking import Walker
from abm_network.simulation.subgroups import Subgroups

Objective = str | Measure | Mapping[str | Measure, float]
_RIVALS = 2  # further searches for lists that are as good
_EARLIER = (
    "This search began under an earlier release, so it does not start from the survey's choices. "
    "For one that does, run again without --resume."
)
_OWN_AIM = (
    "For the study's own aim, the plan keeps {} choices where `lists` keeps {}. It leaves no more "
    "children without a friend."
)


def with_usual_aim(keys: PlanKeys, data: Population, game: AnyGame) -> PlanKeys:
    """The school model knows who may have no returned friend, also inside their class."""
    if keys.minimize or keys.maximize or not resolved(game).plays_strangers:
        return keys
    inside = [f"within({quoted(game.setting or '')}, unreturned)"] if spans_classes(data) else []
    return keys.model_copy(update={"minimize": dict.fromkeys(["unreturned", *inside], 1.0)})


def _as_first_released(rule: Rule) -> Rule:
    """Checkpoints are known by a balance that let a whole share be missed by one."""
    if not rule.key.startswith("balance"):
        return rule
    sums = [
        each._replace(low=each.low - UNIT, high=each.high + UNIT) if each.low == each.high else each
        for each in rule.sums
    ]
    return replace(rule, sums=sums)


class Planner:
    """Adds a model to a `Lister`. `gaps` treats the roster's blanks."""

    def __init__(
        self, data: Population, game: AnyGame, keys: PlanKeys, folder: Path, gaps: Gaps = "refuse"
    ) -> None:
        keys = with_usual_aim(keys, data, game)
        self.data, self.game, self.keys = data, require_periods(game), keys
        attributes = self.game.settable.difference(data.covariates)
        needed = [name for name in (*game.covariates, *keys.covariates) if name not in attributes]
        self.lister = Lister(data, keys, folder, gaps, needed, resolved(self.game).words)
        self.school, self._measured = self.lister.school, measured_covariates(list(keys.objective))
        require_scales(self.game, self.school.pool.after)
        require_room(self.school.layout.sizes, self.game, self._measured)

    def identity(self) -> str:
        """What a checkpoint depends on, beyond the study and its data."""
        bounds = hashlib.sha256()
        # Earlier releases had no wish for the silent, and their checkpoints must still fit.
        stated = [_as_first_released(rule) for rule in self.lister.rules if rule.key != FOR_SILENT]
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

    def walker(self, plan: Array, aims: Sequence[Rule] = ()) -> Walker:
        """Among plans that keep the rules, and each wish and aim as far as this plan does."""
        school, rank = self.school, len(self.keys.parts)
        rules = [
            *self.lister.widened_for(plan),
            *(replace(aim, part=rank) for aim in aims if aim.needs),
        ]
        kept = [rule.as_kept_by(plan, school) if rule.is_wish else rule for rule in rules]
        if school.is_published:
            kept.append(Rule("published", "", most_moves=school.moves(plan), part=rank))
        return Walker(school, kept, plan)

    def _serves_the_facts(self) -> bool:
        """Whether the aim is that few be alone, which keeping the survey's choices does best."""
        return bool(len(self.school.choices[0])) and all(
            isinstance(item, str) and undivided(item).startswith(ALONE) and weight > 0
            for item, weight in self.keys.objective.items()
        )

    def _race_lists(self, race: Race, work: Work) -> list[Array]:
        """It leaves the best in the `race`, and returns the other plans on offer."""

        def add_as_good(state: State, step: int) -> State:
            plan = self.lister.as_good(state["plans"][0], stream(work.seed, "as good", step))
            return {"plans": np.vstack([state["plans"], plan])}

        def add_unlike(state: State, step: int) -> State:
            plan = self.lister.unlike(list(state["plans"]), stream(work.seed, "unlike", step))
            return {"plans": np.vstack([state["plans"], plan])}

        rivals = work.iterate(
            stages.LISTS_AS_GOOD, _RIVALS, add_as_good, {"plans": race.best[None]}
        )
        race.among(list(rivals["plans"]), work)
        count, best = self.keys.alternatives, {"plans": race.best[None]}
        return distinct(list(work.iterate(stages.LISTS_OTHERS, count, add_unlike, best)["plans"]))[
            1:
        ]

    def _searcher(self, trials: Trials, work: Work, is_earlier: bool) -> Race:
        lister = self.lister
        if is_earlier:
            notify(_EARLIER)
            first, aims = lister.first, []
        else:
            made = work.iterate(stages.LISTS, 1, lambda *_: {"plan": lister.make(work)}, {})
            first, aims = made["plan"], lister.friendships.for_each_child()
            if self._serves_the_facts():
                return Race(trials, first, self.keys.budget)
        sketcher = Sketcher(self.school, self.game, self._measured)
        return Search(trials, self.walker(first, aims), sketcher, first, self.keys.budget)

    def run(self, trials: Trials, work: Work) -> tuple[ClassPlan, Board]:
        trials.prepare(work)
        is_earlier = work.steps_done(stages.PLAN_DRAWING) > 0 and not work.steps_done(stages.LISTS)
        search = self._searcher(trials, work, is_earlier)
        first, stopped, count, others = search.best, False, self.keys.replicates, []
        try:
            if isinstance(search, Search):
                search.run(work)
                others = search.others(self.keys.alternatives, work)
            else:
                others = self._race_lists(search, work)
        except KeyboardInterrupt:
            notify("The search was interrupted, so this is only the best plan that it had found.")
            work.checkpoint.save()
            # A resumed run must score its own plan.
            stopped, count = True, min(count, 100)
            work = replace(work, checkpoint=Checkpoint())
        if len(others) < self.keys.alternatives and not stopped:
            notify(f"The rules leave little choice. Other plans found: {len(others)}.", MINOR)
        plans = [search.best, *others]
        if isinstance(search, Search):
            plans = [self._renamed(plan, search.walker) for plan in plans]
            listed, planned = (counts_under(self.school, plan)[KEPT] for plan in (first, plans[0]))
            if planned < listed and not is_earlier:
                notify(_OWN_AIM.format(planned, listed), MINOR)
        result, board = self._forecast(plans, None, trials, count, work)
        return replace(result, stopped=stopped), board

    def scored(self, edited: Edited, trials: Trials, work: Work) -> tuple[ClassPlan, Board]:
        trials.prepare(work)
        return self._forecast(edited.plans, edited, trials, self.keys.replicates, work)

    def _forecast(
        self, plans: list[Array], edited: Edited | None, trials: Trials, count: int, work: Work
    ) -> tuple[ClassPlan, Board]:
        """The first of the `plans`, beside the others."""
        school, best = self.school, plans[0]
        result, board = described(self.lister, plans, work.seed, edited)
        subgroups = Subgroups(school.pool.after, board.traits, [])
        # Edited lists may break the rules, which random plans must keep.
        sound = (k for k in (*plans, self.lister.first) if self.walker(k).keeps_rules(k))
        fallback = next(sound)
        gains, by_subgroup = gains_of(
            trials, self.walker(fallback), best, fallback, subgroups.members, count, work
        )
        forecasts = forecast_plans(trials, plans, count, work)
        notify_sizes(dict(zip(school.names, np.bincount(best), strict=False)), self.data)
        shown = [RISK, RISK_IN_CLASS] if spans_classes(school.pool.before) else [RISK]
        pupils = [
            table.assign(**dict(zip(shown, risks, strict=False)))
            for table, risks in zip(board.pupils, forecasts["risks"], strict=True)
        ]
        board = board._replace(pupils=pupils)
        result = replace(
            result,
            gains=gains,
            subgroups=subgroups.without_revealing(by_subgroup),
            caveats=trials.caveats + result.caveats,
            pupils=pupils[0],
            options=result.options.join(_beside_the_first(trials.shown, forecasts["values"])),
            _board=board,
        )
        return result, board

    def _renamed(self, plan: Array, walker: Walker) -> Array:
        # Class lists are numbered by a group's name, so there a new name is another plan.
        renamed = self.lister.renamed(plan)
        return renamed if walker.keeps_rules(renamed) and not self.data.positions else plan


def _beside_the_first(measures: Sequence[str], values: Array) -> pd.DataFrame:
    """`values` is (plan, year, measure). Each margin is of the difference from the first plan."""
    rows = []
    for forecast in values:
        means, errors = pd.DataFrame(forecast).mean(), pd.DataFrame(forecast - values[0]).sem()
        row: dict[str, float] = {}
        for k, measure in enumerate(measures):
            row |= {f"forecast {measure}": means[k], f"margin {measure}": 1.96 * errors[k]}
        rows.append(row)
    return pd.DataFrame(rows)


@takes_keys(PlanKeys)
def plan(
    data: Population,
    game: Game,
    parameters: Parameters,
    *,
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

    It starts from `lists`, and never leaves more agents without a friend. Unless the aim is
    something other than that few be alone, it keeps as many choices too.
    If it is interrupted during the search, it returns the best plan so far.

    Parameters
    ----------
    data, game, parameters
        As for `forecast`.
    roster, published, feeders, within, groups, doubtful
        Who is to be placed and where, as for `lists`.
    size, balance, allowed, at_most, never_alone, max_clique, apart, together
        Rules, as for `lists`.
    keep_friends, keep_admirers, keep_mutual, pinned, max_moves, wishes
        Further rules, and those that may give way, as for `lists`.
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
            return planner.scored(planner.lister.edited(score), trials, work)[0]
        return planner.run(trials, work)[0]
