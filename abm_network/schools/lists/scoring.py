"""What a plan gains, on simulations that the search never saw."""

import itertools

import numpy as np
import pandas as pd
import scipy

from abm_network.forecasting.loneliness import alone_in
from abm_network.inference.posterior import describe
from abm_network.measures.structure import ALONE, is_alone
from abm_network.model.resolved import resolved
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.work import Work
from abm_network.schools.lists.result import GAIN, PRESENT, RANDOM
from abm_network.schools.lists.search import random_plan
from abm_network.schools.lists.trials import FRESH, Played, Runs, Trials
from abm_network.schools.lists.walking import Walker
from abm_network.simulation.results import paired
from abm_network.simulation.subgroups import EVERYONE

_HELD_CELLS = 10_000_000
_BLOCKS = 25  # each has a random plan of its own


def _compared(plan: Array, other: Array, blocks: Array) -> dict[str, float]:
    """`low` and `high` bound the expected difference, from the spread of the blocks' means."""
    means = pd.Series(plan - other).groupby(blocks).mean().dropna()
    difference = paired(plan, other)
    margin = scipy.stats.t.ppf(0.975, len(means) - 1) * means.sem()
    levels = {"plan": describe(plan)["mean"], "level": describe(other)["mean"]}
    mean = difference["mean"]
    return levels | {"mean": mean, "low": mean - margin, "high": mean + margin} | difference


def gains_of(
    trials: Trials,
    walker: Walker,
    plan: Array,
    fallback: Array,
    members: dict[str, Array],
    count: int,
    work: Work,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables of the objective's measures, and of the subgroups whose `members` are given.

    `fallback` keeps the rules, and random plans start from it where they must.
    """
    present, edges = trials.school.present, np.linspace(0, count, _BLOCKS + 1).astype(int)
    others = list(
        work.workers.map(random_plan, (walker, fallback, work.seed, FRESH), range(_BLOCKS))
    )
    shares = np.array([marks / marks.sum() for marks in members.values()])

    ways = (
        ALONE if resolved(trials.game).plays_strangers else ALONE[:2]
    )  # as stored checkpoints have them

    def columns(played: Played) -> Array:
        layout, links = played.data.layout, played.ends.networks
        counted = layout.sum_by_sender(links), *alone_in(layout, links).swapaxes(0, 1)[: len(ways)]
        by_subgroup = np.dstack([counts @ shares[:, played.order].T for counts in counted])
        return np.column_stack([-played.loss, played.values, by_subgroup.reshape(len(links), -1)])

    def advance(state: State, block: int) -> State:
        plans = [plan, others[block], *([] if present is None else [present])]
        runs = Runs(FRESH, int(edges[block]), int(edges[block + 1] - edges[block]))
        return state | {
            str(block): np.array([columns(played) for played in trials.play(plans, runs, work)])
        }

    state = work.iterate(stages.PLAN_SCORING, _BLOCKS, advance, {})
    planned, *rivals = np.concatenate([state[str(block)] for block in range(_BLOCKS)], axis=1)
    labels = [(EVERYONE, name) for name in (GAIN, *trials.shown)]
    labels += itertools.product(members, ("friends", *ways))
    blocks = np.repeat(np.arange(_BLOCKS), np.diff(edges))
    table = pd.DataFrame(
        {
            "against": against,
            "subgroup": subgroup,
            "measure": measure,
            **_compared(planned[:, k], rival[:, k], blocks),
        }
        for against, rival in reversed(list(zip((RANDOM, PRESENT), rivals, strict=False)))
        for k, (subgroup, measure) in enumerate(labels)
    )
    aimed = table.index % len(labels) <= len(trials.shown)
    table.loc[table["measure"] == GAIN, ["plan", "level"]] = np.nan
    gains = table[aimed].drop(columns="subgroup")
    return gains.reset_index(drop=True), table[~aimed].reset_index(drop=True)


def forecast_plans(trials: Trials, plans: list[Array], count: int, work: Work) -> State:
    """For each plan on the same fresh years: its `loss`, its `values` and each agent's `risks`.

    The risks are of no returned friendship: at all, and in the agent's own class.
    """
    cells = sum(len(members) ** 2 for members in trials.school.parts(plans[0]).values())
    edges = np.linspace(0, count, min(2 + count * cells // _HELD_CELLS, count + 1)).astype(int)

    def risks(plan: Array, played: Played) -> Array:
        layout, links, classes = played.data.layout, played.ends.networks > 0, plan[played.order]
        inside = links & (classes[layout.sender] == classes[layout.receiver])
        counts = [
            is_alone(layout, counted, "unreturned").sum(axis=0) for counted in (links, inside)
        ]
        return np.asarray(np.array(counts)[:, np.argsort(played.order)] / count)

    def advance(state: State, block: int) -> State:
        runs = Runs(FRESH, int(edges[block]), int(edges[block + 1] - edges[block]))
        played = trials.play(plans, runs, work)
        results = {
            "loss": [trial.loss for trial in played],
            "values": [trial.values for trial in played],
        }
        return {
            **{
                name: np.hstack([state[name], rows]) if block else np.array(rows)
                for name, rows in results.items()
            },
            "risks": state.get("risks", 0) + np.array(list(map(risks, plans, played))),
        }

    return work.iterate(stages.PLAN_RISKS, len(edges) - 1, advance, {})
