"""`plan`: from a survey and rules to next period's groups."""

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

from abm_network.data.labels import name_key
from abm_network.data.population import Gaps, Population
from abm_network.data.setting import spans_classes
from abm_network.data.succession import unchanged
from abm_network.data.survey.reader import File
from abm_network.errors import GRAVE, InputError, listing, notify, optional_module
from abm_network.forecasting.forecast import require_periods
from abm_network.forecasting.roster import NEW_GROUP, listed_roster, notify_sizes
from abm_network.inference.posterior import Parameters, draw_replicates
from abm_network.measures.base import Measure
from abm_network.measures.catalogue import levels_of, measured_covariates
from abm_network.measures.peers import PeerEffects
from abm_network.model.any_game import AnyGame
from abm_network.model.features import quoted
from abm_network.model.game import Game
from abm_network.planning.audit import DROPPED, audit
from abm_network.planning.keys import PlanKeys
from abm_network.planning.result import ClassPlan
from abm_network.planning.rules import has_levels, read_rules
from abm_network.planning.school import NOWHERE, lay_out
from abm_network.planning.scoring import score
from abm_network.planning.search import Search
from abm_network.planning.sketching import Sketcher
from abm_network.planning.solver import first_plan
from abm_network.planning.trials import SEARCH_ROWS, Trials
from abm_network.planning.walking import Walker
from abm_network.policies.subgroups import Subgroups
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import Checkpoint
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.execution import working
from abm_network.runtime.settings import given_keys, takes_keys
from abm_network.runtime.work import Work
from abm_network.simulation.keys import SimulateKeys

Objective = str | Measure | Mapping[str | Measure, float]
Id = str | int
_BALANCED = "balanced values"


class Planner:
    """Checked, with a plan in hand that keeps the rules. `gaps` treats the roster's blanks."""

    def __init__(
        self, data: Population, game: AnyGame, keys: PlanKeys, folder: Path, gaps: Gaps = "refuse"
    ) -> None:
        optional_module("openpyxl", extra="plan", purpose="Planning")
        if game._is_school and not (keys.minimize or keys.maximize):
            inside = [f"within({quoted(game.setting or '')}, unreturned)"] * spans_classes(data)
            keys = keys.model_copy(update={"minimize": dict.fromkeys(["unreturned", *inside], 1.0)})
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
                read=self.game._words,
            )
        self.game._require_scales(listed.after)
        self.school = lay_out(listed, keys)
        self.sketcher = Sketcher(self.school, self.game, measured_covariates(list(keys.objective)))
        self.first, self.rules = first_plan(self.school, read_rules(self.school, keys, folder))
        self.walker = Walker(self.school, self.rules)

    def identity(self) -> str:
        """What a checkpoint depends on, beyond the study and its data."""
        bounds = hashlib.sha256()
        for bound in self.walker.bounds:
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

    def run(self, trials: Trials, work: Work) -> ClassPlan:
        trials.prepare(work)
        search = Search(trials, self.walker, self.sketcher, self.first, self.keys.budget)
        stopped, count = False, self.keys.replicates
        try:
            search.run(work)
        except KeyboardInterrupt:
            notify("The search was interrupted, so this is only the best plan that it had found.")
            work.checkpoint.save()
            # A resumed run must score its own plan.
            stopped, count = True, min(count, 100)
            work = dataclasses.replace(work, checkpoint=Checkpoint())
        best = self._renamed(search.best)
        traits = [name for name in self.needed if name_key(name) != name_key(self.school.setting)]
        subgroups = Subgroups(self.school.pool.after, traits, [])
        gains, by_subgroup = score(trials, self.walker, best, subgroups.members, count, work)
        notify_sizes(dict(zip(self.school.names, np.bincount(best), strict=False)), self.data)
        rules, uncovered = self._audited(best)
        return ClassPlan(
            self._table(best),
            gains,
            subgroups.without_revealing(by_subgroup),
            self._classes(best),
            rules,
            stopped,
            self.data.synthetic,
            str(self.data.reading.get("decimal") or "."),
            trials.caveats,
            uncovered,
        )

    def _renamed(self, best: Array) -> Array:
        """With the names under which the fewest agents move, if the rules allow."""
        school = self.school
        overlap, placed = np.zeros((school.groups, school.groups)), school.home != NOWHERE
        np.add.at(overlap, (best[placed], school.home[placed]), 1)
        names = np.arange(school.groups)
        for cell_groups in map(school.groups_of, range(school.layout.groups)):
            _, matched = optimize.linear_sum_assignment(-overlap[np.ix_(cell_groups, cell_groups)])
            names[cell_groups] = cell_groups.start + matched
        # Class lists are numbered by a group's name, so there a new name is another plan.
        allowed = self.walker.keeps_rules(names[best]) and not self.data.positions
        return names[best] if allowed else best

    def _table(self, best: Array) -> pd.DataFrame:
        school = self.school
        table = school.agents[["id"]].assign(**{NEW_GROUP: np.array(school.names, object)[best]})
        if school.networks is not None and len(set(school.networks)) > 1:
            table["group"] = school.networks
        elif school.ids_repeat:
            table["group"] = np.where(school.origins == "", "newcomers", school.origins)
        if self.keys.roster is not None:
            names = dict.fromkeys(map(self.data.covariate_name, self.needed))
            spared = *table, "group", *self.data.positions, school.setting
            table = table.join(school.agents[[name for name in names if name not in spared]])
        return table.sort_index().reset_index(drop=True)

    def _classes(self, best: Array) -> pd.DataFrame:
        school = self.school
        counts = {"pupils": True, "stay": best == school.home, "newcomers": school.pool.places < 0}
        table = pd.DataFrame(counts).groupby(best).sum()
        for name in dict.fromkeys(self.keys.balance):
            data = school.pool.after.with_covariates({_BALANCED: school.values(name)})
            if not has_levels(values := data.covariate(_BALANCED)):
                table[f"mean {name}"] = pd.Series(values).groupby(best).mean()
                continue
            for level in levels_of(data, _BALANCED):
                table[f"{name} = {level}"] = np.bincount(
                    best, data.has_level(_BALANCED, level)
                ).astype(int)
        return table.set_axis(school.names[: school.groups]).reset_index(names="group")

    def _audited(self, best: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
        """How each rule was kept, and the agents for whom one could do nothing."""
        classes = [self.school.names[group] for group in best]
        rows, uncovered = [], []
        for rule, how, breaches, spared in audit(self.school, self.keys, self.rules, classes):
            if breaches:
                notify(
                    f"The plan breaks the rule on {rule}: {listing(breaches, 5)}. Do not use it.",
                    GRAVE,
                )
            if dropped := list(spared.values()).count(DROPPED):
                notify(
                    f"`{rule}` could not cover {dropped} agents, since {DROPPED}. They may have no "
                    "friend in their class. plan_uncovered.csv names them. To keep such "
                    "friendships, use `setting` under [model].",
                    GRAVE,
                )
            rows.append((rule, "no" if breaches else "partly" if dropped else "yes", how))
            uncovered += [(pupil, rule, why) for pupil, why in spared.items()]
        return (
            pd.DataFrame(rows, columns=["rule", "kept", "how"]),
            pd.DataFrame(uncovered, columns=["id", "rule", "why"]),
        )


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
    pinned: "Sequence[Id] | Mapping[Id, str] | File" = (),
    max_moves: int | None = None,
    minimize: Objective | None = None,
    maximize: Objective | None = None,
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
    pinned
        Ids of agents who stay in their group, or a group for each id.
    max_moves
        The most agents who may change group.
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
    planner = Planner(game.prepare(data), game, keys, Path(), data._gaps)
    with working(seed, jobs, client, progress) as work:
        trials = planner.trials(parameters, SimulateKeys(periods=periods, settle=settle), seed)
        return planner.run(trials, work)
