"""The period after the last wave: each pair's chance of a link, and each group's measures."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm_network.data.contents import background
from abm_network.data.population import Population, setting_name
from abm_network.data.setting import Classes
from abm_network.data.succession import Succession, unchanged
from abm_network.data.survey.reader import File
from abm_network.engines.on_mesa import with_attributes
from abm_network.engines.trajectory import Trajectory, joined
from abm_network.errors import LEADING, InputError, counted, notify
from abm_network.forecasting.correction import corrected
from abm_network.forecasting.loneliness import AsAnswered, alone_in
from abm_network.forecasting.roster import POOLED, listed_roster, notify_sizes
from abm_network.game import Game, require_meeting_game
from abm_network.inference.posterior import Parameters, as_fitted, describe, draw_replicates
from abm_network.inference.steps import fit_steps
from abm_network.measures.base import BoundMeasures
from abm_network.measures.catalogue import (
    Catalogue,
    Measures,
    homophily_measures,
    measured_covariates,
    need_shocks,
    needs_model,
)
from abm_network.measures.peers import PeerEffects
from abm_network.measures.structure import ALONE
from abm_network.model.any_game import AnyGame
from abm_network.model.constraints import allowed_changes
from abm_network.model.preparing import require_scales
from abm_network.model.resolved import resolved
from abm_network.periods.keys import SimulateKeys
from abm_network.periods.replay import link_chances
from abm_network.periods.replicates import Replicates
from abm_network.periods.settling import Settler
from abm_network.runtime import limits, stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.display import Printable
from abm_network.runtime.execution import working
from abm_network.runtime.work import Work

_SHAPE = ["density", "reciprocity", "transitivity", *ALONE]
ALONE_WITHIN = [f"{way}_within" for way in ALONE]
_TOO_LONELY = (
    "This model treats pupils as alike, and forgets their earlier friendships. "
    'On real schools it misjudged how many are alone. For that, set structure = "school".'
)
FORGETS = (
    "This model ignores today's friendships: in its long run, friends and strangers have the same "
    'chance of a link. To forecast or plan from one survey, set structure = "school" under [model] '
    'and method = "reference" under [estimate].'
)


@dataclasses.dataclass(frozen=True, repr=False)
class Forecast(Printable):
    """What `forecast` returns.

    Parameters
    ----------
    roster
        The agents in their next groups.
    chances
        Of each link, laid out as the roster's ``links``. `link_chances` is the same as a table.
    table
        As ``forecast.csv``: each measure for each group, and pooled under the group ``all``.
    settling
        The settling's values in each replicate, or None if there was no settling.
    agent_chances
        As ``agent_chances.csv``: each agent's chance of naming nobody (``isolates``), of being
        named by nobody (``unnamed``), and of having no link that is returned (``unreturned``).
        With a `setting` it also has that, and the same chances inside it, as ``isolates_within``.
    caveats
        What must be said before the figures, such as what the model borrowed, and from whom.
    """

    roster: Population
    chances: Array
    table: pd.DataFrame
    settling: pd.DataFrame | None
    agent_chances: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    caveats: tuple[str, ...] = ()

    @property
    def link_chances(self) -> pd.DataFrame:
        """``source``, ``target``, ``group`` and ``chance``, for every ordered pair of a group."""
        layout, agents = self.roster.layout, self.roster.agents
        ids, pairs = agents["id"].to_numpy(), layout.off_diagonal
        return pd.DataFrame(
            {
                "source": ids[layout.sender[pairs]],
                "target": ids[layout.receiver[pairs]],
                "group": agents["group"].to_numpy()[layout.sender[pairs]],
                "chance": self.chances[pairs],
            }
        )

    @property
    def pooled(self) -> pd.DataFrame:
        """The rows of `table` for all groups together."""
        return self.table[self.table["group"] == POOLED].drop(columns="group")

    def sentences(self) -> list[str]:
        """The forecast in words."""
        row = self.pooled.set_index("measure").T.to_dict("series")

        def share(name: str) -> str:
            return "{:.0%} (95% interval {:.0%} to {:.0%})".format(
                *row[name][["mean", "q2.5", "q97.5"]]
            )

        lines = [
            f"Among {counted(len(self.roster.agents), 'agent')} in "
            f"{counted(len(self.roster.groups), 'group')}, {share('density')} of pairs are "
            f"forecast to have a link, and {share('isolates')} of agents to name nobody.",
            f"Nobody will name {share('unnamed')} of agents, and {share('unreturned')} will have "
            "no friendship that is returned.",
        ]
        if setting_name(self.roster):
            name = next(k for k in row if str(k).startswith("across("))[len("across(") : -1]
            lines.append(
                f"Of all links, {share(f'across({name})')} will leave the chooser's {name}. Inside "
                f"their own, {share(f'within({name}, unreturned)')} of agents will have no "
                "friendship that is returned."
            )
        return lines

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        label = "Synthetic data. " if self.roster.synthetic else ""
        return label + " ".join([*self.caveats, *self.sentences()]), [
            self.pooled.set_index("measure").round(3)
        ]


class Forecaster:
    """A forecast, checked and ready to run.

    Each of `masks` marks cells with -1, to be left out of further measures. `survey` counts who is
    alone as a survey would.
    """

    def __init__(
        self,
        replicates: Replicates,
        succession: Succession,
        measures: Measures,
        peers: PeerEffects | None = None,
        masks: Sequence[Array] = (),
        survey: AsAnswered | None = None,
    ) -> None:
        self.replicates, self.masks = replicates.checked(), masks
        self.game = game = require_periods(replicates.game)
        self.survey, self.caveats = survey, caveats_of(replicates)
        data, keys = replicates.data, replicates.keys
        self.succession = succession = succession.with_old_links()
        self.roster = roster = succession.after
        if POOLED in roster.groups and len(roster.groups) > 1:
            raise InputError(
                f"The group name '{POOLED}' is kept for pooled values. Rename that group."
            )
        if not roster.layout.pair_counts.any():
            raise InputError(
                "No two agents of the roster share a group, so there is nothing to forecast."
            )
        require_scales(game, roster)
        classes = Classes(roster)
        notify_sizes(dict(zip(classes.names, np.bincount(classes.numbers), strict=True)), data)
        horizon, values = replicates.horizon, replicates.values(-1)
        horizon.expected_rounds(values.max().to_dict(), roster)
        # Names are checked against the survey too: next year's groups may lack a level.
        mean, names = values.mean().to_dict(), measured_covariates(measures)
        catalogue = Catalogue(
            with_attributes(succession.before, game, mean, names), game, mean, peers
        )
        self.described = with_attributes(roster, game, mean, names)
        wanted = catalogue.resolve(
            [
                *_SHAPE,
                *resolved(game).setting_measures(*ALONE),
                *homophily_measures(game, succession.before, roster),
                *measures,
            ]
        )
        self.of_networks = [item for item in wanted if not needs_model(item)]
        self.of_model = [item for item in wanted if needs_model(item)]
        self.groups = [self.described.only(name) for name in roster.groups]
        each = len(self.groups) * len(wanted) * (1 + len(masks))
        limits.require_room(keys.replicates, each, "replicates", "groups x measures")
        self.period = replicates.next_period(
            succession, shocks=need_shocks(wanted), censored=bool(masks)
        )
        # It is learnt for one period of a fitted model. Given values are played as given.
        usual = keys.periods == 1 and keys.rounds is None and horizon.goal == "rounds"
        free = not (len(allowed_changes(game, roster)) or game.max_links or data.nomination_limit)
        self.corrects = usual and free and replicates.estimated and len(data.waves) > 1
        self.corrects &= not resolved(
            game
        ).knows_individuals  # such a game knows all that it would add
        self.corrects &= not game.setting  # it would take two who were parted for classmates
        self._gauges: list[list[BoundMeasures]] = []

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_gauges": []}

    def measure(self, trajectory: Trajectory) -> Array:
        """(snapshot, mask, group, measure). Mask 0 hides nothing, and group 0 is pooled."""
        layout, groups = self.roster.layout, self.roster.groups
        spans = [slice(None), *map(layout.cells_of, range(len(groups)))]
        parts = list(zip([self.described, *self.groups], spans, strict=True))
        self._gauges = self._gauges or [
            [BoundMeasures(self.of_networks, part, mask[cells]) for part, cells in parts]
            for mask in [np.zeros(layout.cells), *self.masks]
        ]
        pieces = [trajectory]
        for k, cells in enumerate(spans[1:]):
            states = {
                name: states_at[:, layout.agents_of(k)]
                for name, states_at in trajectory.states.items()
            }
            pieces.append(Trajectory(trajectory.networks[:, cells].copy(), states=states))
        values = [
            [gauge(piece) for gauge, piece in zip(row, pieces, strict=True)] for row in self._gauges
        ]
        return np.moveaxis(np.array(values), 2, 0)

    def _measure_batch(self, played: list[Trajectory]) -> State:
        gauge, ends = BoundMeasures(self.of_model, self.described), joined(played, self.roster)
        measured = {
            "networks": self.measure(ends),
            "model": np.vstack([gauge(run) for run in played]),
        }
        measured["alone"] = alone_in(self.roster.layout, ends.networks).sum(axis=0, keepdims=True)
        if self.game.setting:
            inside = ends.networks * Classes(self.roster).shared
            measured["alone within"] = alone_in(self.roster.layout, inside).sum(
                axis=0, keepdims=True
            )
        if self.survey:
            alone = self.survey.alone(ends.networks)
            measured |= {"seen alone": alone.sum(axis=0)[None], "shares": self.survey.shares(alone)}
            measured["known shares"] = self.survey.known_shares(alone)
        return measured

    def run(self, work: Work) -> tuple[Forecast, State]:
        """With all that was measured, by replicate or by batch."""
        replicates, period = self.replicates, self.period
        fit_steps(replicates, work, self.succession.strangers.any)
        if replicates.settling is not None:
            period.settler = Settler(self.succession, self.game)
        chances, measured = link_chances(
            replicates, period, work, stages.FORECAST, self._measure_batch
        )
        if self.corrects:
            chances = corrected(replicates, self.succession, chances, work)
        values, valued = measured["networks"], measured["model"]
        columns = [(POOLED, item, valued[:, k]) for k, item in enumerate(self.of_model)]
        by_group = [
            (group, item, values[:, 0, place, k])
            for place, group in enumerate(dict.fromkeys([POOLED, *self.roster.groups]))
            for k, item in enumerate(self.of_networks)
        ]
        count = len(self.of_networks)
        table = pd.DataFrame(
            {"group": group, "measure": item.name, **describe(column)}
            for group, item, column in by_group[:count] + columns + by_group[count:]
        )
        alone = dict(zip(ALONE, measured["alone"].sum(axis=0) / replicates.count, strict=True))
        agents = self.roster.agents[["id", "group"]].reset_index(drop=True).assign(**alone)
        if setting := setting_name(self.roster):
            agents[setting] = self.roster.covariate(setting)
            agents[ALONE_WITHIN] = measured["alone within"].sum(axis=0).T / replicates.count
        return Forecast(
            self.roster, chances, table, replicates.settling, agents, self.caveats
        ), measured


def caveats_of(replicates: Replicates) -> tuple[str, ...]:
    """What a forecast or a plan must lead with. Each is also a notice."""
    forgets = replicates.horizon.goal == "stationary"
    if forgets:
        notify(FORGETS, LEADING)
    elif replicates.estimated and not resolved(replicates.game).knows_individuals:
        notify(_TOO_LONELY)
    return tuple(filter(None, [FORGETS if forgets else "", replicates.borrowed]))


def require_periods(game: AnyGame) -> Game:
    advice = "Boucher's has no periods: use `assign` under [[policies]]."
    return require_meeting_game(game, f"A forecast needs the meeting game. {advice}")


def forecast(
    data: Population,
    game: Game,
    parameters: Parameters,
    *,
    roster: "File | None" = None,
    measures: Measures = (),
    replicates: int = 1000,
    periods: float = 1.0,
    settle: bool | float = True,
    seed: int = 0,
    jobs: int | None = None,
    client: "Cluster | None" = None,
    progress: bool = False,
) -> Forecast:
    """Forecast the period after the last wave.

    Parameters
    ----------
    data, game, parameters
        As for `simulate`. The rate is that of the last period.
    roster
        A file or data frame with the survey's id and group columns, or ``id`` and ``new_group``,
        and the covariates of newcomers. Whoever it leaves out has gone. By default the groups stay.
        With a `setting`, that column or ``new_group`` gives each agent's new class.
    measures
        To report beside density, reciprocity, transitivity, homophily and the shares who are alone.
    replicates, periods, settle, seed, jobs, client, progress
        As for `simulate`.

    Returns
    -------
    Forecast

    Examples
    --------
    >>> import abm_network as an
    >>> data = an.synthetic_population("recife", groups=2)
    >>> game = an.Game(utility=an.Utility(direct=["const"]), rounds=76)
    >>> list(an.forecast(data, game, {"direct.const": -1}, replicates=20).link_chances)
    ['source', 'target', 'group', 'chance']
    """
    keys = SimulateKeys(replicates=replicates, periods=periods, settle=settle)
    data = game.prepare(as_fitted(data, parameters))
    needed = [*game.covariates, *measured_covariates(measures)]
    succession = (
        unchanged(data)
        if roster is None
        else listed_roster(data, roster, needed, background(data).gaps, read=resolved(game).words)
    )
    with working(seed, jobs, client, progress) as work:
        drawn = draw_replicates(data, game, parameters, keys, seed)
        return Forecaster(drawn, succession, measures).run(work)[0]
