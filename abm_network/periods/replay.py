"""Playing a period for all replicates: one that was observed, or the next."""

import math
from collections.abc import Callable

import numpy as np

from abm_network.data.layout import Layout
from abm_network.data.succession import Succession
from abm_network.engines.choice import make_engine
from abm_network.engines.on_mesa import MesaEngine
from abm_network.engines.trajectory import Trajectory
from abm_network.model.starts import starting_chances
from abm_network.periods.horizon import Horizon
from abm_network.periods.period import Period
from abm_network.periods.replicates import Replicates
from abm_network.periods.settling import Settler
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.stages import Stage
from abm_network.runtime.work import Work, stream

Measuring = Callable[[list[Trajectory]], State]
_BATCH, _BATCH_CELLS = 25, 20_000_000
ENOUGH_CELLS = 250_000  # to learn from: more groups only cost time


def enough_groups(layout: Layout, order: Array, cells: int = ENOUGH_CELLS) -> Array:
    """Marks the first groups in `order`, until they have about so many cells."""
    sizes = layout.sizes[order] ** 2
    return np.isin(np.arange(layout.groups), order[sizes.cumsum() - sizes < cells])


def observed_period(replicates: Replicates, wave: int, *, new_only: bool = False) -> Period | None:
    """The period from `wave`, with the next wave's groups and links, or enough of them.

    It has the groups with some answered pair, or with `new_only` some such pair of strangers.
    """
    data, game = replicates.data, replicates.meeting_game
    whole = Succession.between(data.at_waves(wave), data.at_waves(wave + 1))
    layout = whole.after.layout
    pairs = (whole.strangers if new_only else layout.off_diagonal) & (whole.after.links[0] >= 0)
    # At random, since a file's first groups may all be of one school or one age.
    order = stream(0, "replayed groups").permutation(np.flatnonzero(layout.sum_by_group(pairs)))
    kept = enough_groups(layout, order)[layout.agent_group]
    if not kept.any():
        return None
    succession = Succession(whole.before, whole.after.select(kept), whole.places[kept])
    horizon = Horizon.of(game, data, given=replicates.given)
    replicates.values(wave, horizon)  # a value that is lacking should fail here
    return Period(
        make_engine(succession.after, game),
        horizon,
        succession.carry(starting_chances(data, game, wave, wave)),
        wave,
        censored=True,
        succession=succession,
        settler=None if replicates.settling is None else Settler(succession, game),
    )


def link_chances(
    replicates: Replicates,
    period: Period,
    work: Work,
    stage: Stage,
    measure: Measuring | None = None,
) -> tuple[Array, State]:
    """Each link's chance over all replicates, and by name what `measure` finds in batches."""
    work.expect_python(isinstance(period.engine, MesaEngine))
    batch = int(np.clip(_BATCH_CELLS // period.data.layout.cells, 1, _BATCH))
    runs, pieces = replicates.count, math.ceil(replicates.count / batch)

    def absorb(state: State, piece: int, part: State) -> State:
        links = state.get("links", 0) + part.pop("links")
        return state | {f"{name} {piece}": rows for name, rows in part.items()} | {"links": links}

    shared = replicates, period, measure, batch, work.seed, stage.key
    state = work.fold(
        stages.WITH_LONELINESS.of(stage) if measure else stage,
        pieces,
        _play_batch,
        shared,
        absorb,
        {},
    )
    measured = {
        name: np.concatenate([state[f"{name} {piece}"] for piece in range(pieces)])
        for name in (key.removesuffix(" 0") for key in state if key.endswith(" 0"))
    }
    # One more replicate, near the mean: no number of them proves a link certain or impossible.
    pairs, links = period.data.layout.off_diagonal, state["links"]
    usual = (links.sum() + 0.5) / (runs * pairs.sum() + 1)
    return (links + usual) / (runs + 1) * pairs, measured


def _play_batch(
    shared: tuple[Replicates, Period, Measuring | None, int, int, str], piece: int
) -> State:
    replicates, period, measure, batch, seed, purpose = shared
    runs = []
    for row in range(replicates.count)[piece * batch : (piece + 1) * batch]:
        runs.append(period.play(replicates.draw(period, row, stream(seed, purpose, row))))
        runs[-1].replicate = seed, row
    links = np.array([run.networks[-1] for run in runs]).sum(axis=0, dtype=np.int32)
    return {"links": links, **(measure(runs) if measure else {})}
