"""The period after a wave, in new groups: strangers settle, and then everyone plays."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm_network.compiler.games import why_mesa
from abm_network.data.censoring import as_named
from abm_network.data.population import Population
from abm_network.data.succession import Succession
from abm_network.engines.base import Engine
from abm_network.engines.on_mesa import MesaEngine
from abm_network.engines.starts import draw_start, starting_chances
from abm_network.engines.trajectory import Trajectory
from abm_network.model.game import Game
from abm_network.model.parameters import LENGTH, ROUNDS, SETTLING
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.stages import Stage
from abm_network.runtime.work import Work, stream
from abm_network.simulation.horizon import Horizon
from abm_network.simulation.period import Player, Settler
from abm_network.simulation.replicates import Replicates

Measuring = Callable[[list[Trajectory]], State]
_BATCH, _BATCH_CELLS = 25, 20_000_000
ENOUGH_CELLS = 250_000  # to learn from: more groups only cost time


@dataclasses.dataclass
class NextPeriod:
    """`chances` are those of the starting links, and `values` has a row for each replicate."""

    succession: Succession
    chances: Array
    player: Player
    settler: Settler | None
    replicates: Replicates
    values: pd.DataFrame
    ahead: bool
    censored: bool = False  # whether to end as the questionnaire would record it
    former: Engine | None = None  # on the earlier groups, if the links' shocks are followed

    def play(
        self,
        row: int,
        rng: np.random.Generator,
        length: float | None = None,
        known: Mapping[str, Array] | None = None,
    ) -> Trajectory:
        """`known` has the earlier groups' deviations, if they are drawn already."""
        game, values = self.player.game, dict(self.values.iloc[row])
        if known is None:
            known = self.replicates.deviations(
                row, game, self.succession.before, rng, ahead=self.ahead
            )
        deviations = {name: self.succession.inherit(own, rng) for name, own in known.items()}
        start = draw_start(self.chances, self.player.data.layout, rng, game)
        shocks = None
        if self.former:
            # Links with those who have left are as observed, and kept ones as drawn.
            old = self.succession.carry_back(start, self.succession.before.links[0].clip(0))
            shocks = self.succession.carry(
                self.former.link_shocks(game.by_group(values, known), old)
            )
        if self.settler:
            start = self.settler(
                values if length is None else values | {LENGTH: length}, start, rng
            )
        own = {name: value for name, value in values.items() if not name.startswith(SETTLING)}
        played = self.player(own, deviations, start, rng, shocks)
        if self.censored:
            played.networks = as_named(played.networks, self.player.data, rng)
        return played

    def play_many(
        self, rows: Array, known: Mapping[str, Array], rng: np.random.Generator
    ) -> Trajectory:
        """The ends of many replicates of one group, with no step in Python between them."""
        game, data = self.player.game, self.player.data
        values: dict[str, Any] = dict(
            zip(self.values, self.values.to_numpy(float)[rows].T[:, :, None], strict=True)
        )
        # A stream for each stage, so that other members leave the later stages' numbers alone.
        of_group, of_start, of_settling, of_period = rng.spawn(4)

        def finish(
            engine: Engine,
            own: Mapping[str, Array],
            starts: Array,
            rounds: Array,
            rng: np.random.Generator,
        ) -> Trajectory:
            thetas = np.hstack(
                [np.empty((len(rows), 0)), *(own[name] for name in engine.game.parameter_names)]
            )
            return engine.finish(
                thetas, starts, np.broadcast_to(rounds, (len(rows), 1)).astype(np.int64), rng
            )

        unknown = ((self.chances > 0) & (self.chances < 1)).any()
        starts = np.array(
            [
                draw_start(self.chances, data.layout, of_start, game)
                for _ in (rows if unknown else rows[:1])
            ]
        )
        if self.settler:
            own, rounds = self.settler.draw(values, of_settling)
            starts = finish(self.settler.engine, own, starts, rounds, of_settling).networks
        own = game.by_group(
            values, {name: self.succession.inherit(own, of_group) for name, own in known.items()}
        )
        return finish(
            self.player.engine,
            own,
            starts,
            self.player.horizon.draw_rounds(own, data, of_period),
            of_period,
        )

    @property
    def batch(self) -> int:
        return int(np.clip(_BATCH_CELLS // self.player.data.layout.cells, 1, _BATCH))

    def repeat(
        self, work: Work, stage: Stage, measure: Measuring | None = None
    ) -> tuple[Array, State]:
        """Each link's chance over all replicates, and by name what `measure` finds in batches."""
        work.expect_python(isinstance(self.player.engine, MesaEngine))
        runs, pieces = len(self.values), math.ceil(len(self.values) / self.batch)

        def absorb(state: State, piece: int, part: State) -> State:
            links = state.get("links", 0) + part.pop("links")
            return state | {f"{name} {piece}": own for name, own in part.items()} | {"links": links}

        state = work.fold(
            stage, pieces, _play_batch, (self, measure, work.seed, stage.key), absorb, {}
        )
        found = {
            name: np.concatenate([state[f"{name} {piece}"] for piece in range(pieces)])
            for name in (key.removesuffix(" 0") for key in state if key.endswith(" 0"))
        }
        # One more replicate, near the mean: no number of them proves a link certain or impossible.
        pairs, links = self.player.data.layout.off_diagonal, state["links"]
        usual = (links.sum() + 0.5) / (runs * pairs.sum() + 1)
        return (links + usual) / (runs + 1) * pairs, found


def _play_batch(shared: tuple[NextPeriod, Measuring | None, int, str], piece: int) -> State:
    period, measure, seed, purpose = shared
    rows = range(len(period.values))[piece * period.batch : (piece + 1) * period.batch]
    played = [period.play(row, stream(seed, purpose, row)) for row in rows]
    for row, own in zip(rows, played, strict=True):
        own.replicate = seed, row
    links = np.array([own.networks[-1] for own in played]).sum(axis=0, dtype=np.int32)
    return {"links": links, **(measure(played) if measure else {})}


def observed_period(
    data: Population,
    game: Game,
    replicates: Replicates,
    settling: pd.DataFrame | None,
    wave: int,
    *,
    new_only: bool = False,
) -> NextPeriod | None:
    """The period from `wave`, with the next one's roster and links, or as many groups as need be.

    It has the groups with some answered pair, or with `new_only` some such pair of strangers.
    """
    whole = Succession.by_id(data.at_waves(wave), data.at_waves(wave + 1))
    layout = whole.after.layout
    pairs = (whole.strangers if new_only else layout.off_diagonal) & (whole.after.links[0] >= 0)
    cells = layout.sizes**2 * (layout.sum_by_group(pairs) > 0)
    kept = ((cells > 0) & (cells.cumsum() - cells < ENOUGH_CELLS))[layout.agent_group]
    if not kept.any():
        return None
    succession = Succession(whole.before, whole.after.select(kept), whole.places[kept])
    horizon = Horizon("drawn") if ROUNDS in replicates.given else Horizon.of(game, data)
    values = replicates.values(game, horizon, wave)
    return NextPeriod(
        succession,
        succession.carry(starting_chances(data, game, wave, wave)),
        Player(succession.after, game, horizon, "mesa" if why_mesa(game) else "compiled"),
        None if settling is None else Settler(succession, game),
        replicates,
        values if settling is None else values.join(settling),
        ahead=False,
        censored=True,
    )
