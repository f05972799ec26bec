"""Preferences or meetings? The split of homophily on each covariate."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from abm_network.data.population import Population
from abm_network.engines.choice import EngineName
from abm_network.errors import InputError
from abm_network.game import Game
from abm_network.inference.likeness import Likeness, chosen_likenesses
from abm_network.inference.posterior import Parameters, as_fitted, describe, draw_replicates
from abm_network.model.resolved import resolved
from abm_network.periods.keys import Rounds, SimulateKeys
from abm_network.periods.replicates import Replicates
from abm_network.policies.base import Policy, Scenario
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.execution import working
from abm_network.runtime.settings import given_keys, takes_keys
from abm_network.runtime.work import Work
from abm_network.simulation.simulate import Simulation

PARTS = ("total", "meetings", "preferences", "remainder")
_BLIND_SIDES = (False, False), (True, False), (False, True), (True, True)  # meetings, preferences


@dataclasses.dataclass(frozen=True)
class SwitchedOff(Policy):
    """Plays a game that ignores a covariate, with some parameters at 0."""

    game: Game
    zeros: tuple[str, ...] = ()

    def apply(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        parameters = scenario.parameters.assign(**dict.fromkeys(self.zeros, 0.0))
        return scenario.replace(game=self.game, parameters=parameters)


def shapley_parts(both: Array, no_first: Array, no_second: Array, neither: Array) -> list[Array]:
    """The total, what each of two causes adds on average over the two orders, and the rest."""
    first = (both - no_first + no_second - neither) / 2
    second = (both - no_second + no_first - neither) / 2
    return [both, first, second, neither]


@dataclasses.dataclass(frozen=True)
class HomophilySplit:
    """What `split_homophily` returns.

    Attributes
    ----------
    table : DataFrame
        For each covariate, the ``total`` and its parts from ``meetings``, ``preferences`` and the
        ``remainder``, in percentage points. ``modelled`` is False for a side with no such feature.
    """

    table: pd.DataFrame
    synthetic: bool

    def sentences(self) -> list[str]:
        """One plain sentence for each covariate."""
        return [
            _sentence(parts.set_index("part"))
            for _, parts in self.table.groupby("covariate", sort=False)
        ]


def _sentence(parts: pd.DataFrame) -> str:
    def amount(part: str) -> str:
        row = parts.loc[part]
        if not row["modelled"]:
            return f"none from {part} (the model leaves it out)"
        interval = f"{row['q2.5']:z.1f} to {row['q97.5']:z.1f}"
        return f"{row['mean']:+z.1f} from {part} (95% interval {interval})"

    total, rest = parts["mean"]["total"], parts["mean"]["remainder"]
    return (
        f"{parts['comparison'].iloc[0]} are {abs(total):.1f} percentage points "
        f"{'more' if total >= 0 else 'less'} likely to be linked: {amount('meetings')}, "
        f"{amount('preferences')}, and {rest:+z.1f} from earlier links and all else."
    )


def run_split(replicates: Replicates, chosen: Sequence[Likeness], work: Work) -> HomophilySplit:
    """Switch each side off, alone and together, and average the two orders."""
    game, rows, chosen = replicates.meeting_game, [], list(dict.fromkeys(chosen))
    replicates.keys = replicates.keys.model_copy(update={"snapshots": 1})
    # A side that has no feature for a covariate is blind to it already, and needs no run.
    blinded = {
        (likeness, sides): tuple(
            ((likeness.covariate,) if is_blind and is_modelled else ())
            for is_blind, is_modelled in zip(sides, likeness.side_of(game).values(), strict=True)
        )
        for likeness in chosen
        for sides in _BLIND_SIDES
    }
    runs = list(dict.fromkeys(blinded.values()))
    policies = {
        str(run): SwitchedOff(game.replace(blind_meetings=run[0], blind_utility=run[1]))
        for run in runs[1:]
    }
    simulation = Simulation(replicates, policies, [likeness.measure for likeness in chosen])
    stage = (
        stages.WHOLLY_BLIND.of(stages.SPLIT)
        if resolved(game).uses("sender", "receiver")
        else stages.SPLIT
    )
    ends = np.array(simulation.values(work, stage))[:, :, -1]
    for column, likeness in enumerate(chosen):
        modelled = likeness.side_of(game)
        blind = (ends[runs.index(blinded[likeness, sides]), :, column] for sides in _BLIND_SIDES)
        for part, values in zip(PARTS, shapley_parts(*blind), strict=True):
            summary = describe(values) | {"prob_positive": float((values > 0).mean())}
            about = {"modelled": modelled.get(part, True), "comparison": likeness.comparison}
            rows.append({"covariate": likeness.covariate, "part": part, **summary, **about})
    return HomophilySplit(pd.DataFrame(rows), replicates.data.synthetic)


@takes_keys(SimulateKeys)
def split_homophily(
    data: Population,
    game: Game,
    parameters: Parameters,
    *,
    covariates: Sequence[str] | None = None,
    replicates: int = 1000,
    rounds: Rounds | None = None,
    periods: float = 1.0,
    sweeps: int | None = None,
    snapshots: int | None = None,
    groups: Sequence[str] = (),
    start: Literal["first", "last"] = "first",
    settle: bool | float = True,
    engine: EngineName = "auto",
    seed: int = 0,
    jobs: int | None = None,
    client: "Cluster | None" = None,
    progress: bool = False,
) -> HomophilySplit:
    """Split the simulated homophily on each covariate into meetings, preferences and the rest.

    Parameters
    ----------
    data, game, parameters
        As for `simulate`.
    covariates
        By default, every one on which a feature compares two agents.
    replicates, rounds, periods, sweeps, snapshots, groups, start, settle
        As for `simulate`. Only the last round is measured, and nobody is regrouped.
    engine, seed, jobs, client, progress
        As for `simulate`.

    Returns
    -------
    HomophilySplit
        Its ``table`` has the parts with intervals, and ``sentences()`` puts them in words.
    """
    keys = SimulateKeys.checked(given_keys(locals(), SimulateKeys))
    data = game.prepare(as_fitted(data, parameters))
    if not (chosen := chosen_likenesses(game, data, covariates)):
        raise InputError(
            "There is no homophily to split: no feature compares two agents, or the data cannot "
            "tell its meetings from its preferences."
        )
    with working(seed, jobs, client, progress) as work:
        return run_split(draw_replicates(data, game, parameters, keys, seed), chosen, work)
