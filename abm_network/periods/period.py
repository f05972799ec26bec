"""The one place that plays a period: draw the start, let strangers settle, play, and censor.

Estimators, checks of fit, policies, forecasts and plans all come here. The order in which random
numbers are drawn is part of every seeded result.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from abm_network.data.censoring import as_named
from abm_network.data.history import remembering
from abm_network.data.state import with_state
from abm_network.data.succession import Succession
from abm_network.engines.base import Engine, ScoreTable
from abm_network.engines.trajectory import Trajectory, joined
from abm_network.model.any_game import AnyGame
from abm_network.model.parameters import SETTLING, parameter_named
from abm_network.model.remembered import PAST, TRAITS, draw_traits
from abm_network.model.resolved import resolved
from abm_network.model.starts import draw_start
from abm_network.model.structures import YEAR_SD
from abm_network.periods.horizon import Horizon
from abm_network.periods.settling import Settler
from abm_network.runtime.arrays import Array

CELLS_AT_ONCE = 2_000_000  # for one call of `play_many`, so that memory stays flat


class Streams(NamedTuple):
    """A generator for each step, so that a change in one step can leave the others' draws alone."""

    groups: np.random.Generator
    start: np.random.Generator
    settling: np.random.Generator  # or the agents' traits: no game has both
    rounds: np.random.Generator

    @classmethod
    def shared(cls, rng: np.random.Generator) -> "Streams":
        return cls(rng, rng, rng, rng)


class Draw(NamedTuple):
    """What sets one replicate apart from the others."""

    values: Mapping[str, float]  # of the parameters, and of the settling if there is one
    deviations: Mapping[str, Array]  # under `vary`, for the groups before any regrouping
    streams: Streams
    start: Array | None = None  # the starting links, if they are drawn already
    earlier_values: Mapping[str, Any] | None = None  # behind those links, if a policy changed them
    later_shift: float = np.nan  # of direct.const in periods after the first, if it is fitted
    usual_values: Mapping[str, float] | None = None  # of the parameters, without the policy


@dataclasses.dataclass
class Period:
    """One period of the engine's groups, ready to be played many times."""

    engine: Engine
    horizon: Horizon
    chances: Array  # of each starting link
    wave: int = 0  # at which it starts. -1 is the last, and the period then lies beyond the data.
    censored: bool = False  # whether to end as the questionnaire would record it
    succession: Succession | None = None  # from the earlier groups, if they may be other ones
    settler: Settler | None = None
    earlier_engine: Engine | None = None  # on the earlier groups, if links' shocks are followed
    snapshots: Array | None = None  # an average group's rounds to record. By default the last.

    def __post_init__(self) -> None:
        self.data, self.game = self.engine.data, self.engine.game
        self._draws_traits = resolved(self.game).uses(*TRAITS)
        self._unknown = (self.chances > 0) & (self.chances < 1)
        self._known_start = None if self._unknown.any() else (self.chances == 1).astype(np.int8)

    def draw_start(self, rng: np.random.Generator) -> Array:
        """The starting links. Nothing is drawn if all are known."""
        if self._known_start is not None:
            return self._known_start
        return draw_start(self.chances, self.data.layout, rng, self.game)

    def by_group(
        self, values: Mapping[str, Any], deviations: Mapping[str, Array], rng: np.random.Generator
    ) -> dict[str, Any]:
        """The period's own values. New groups inherit the `deviations` of the earlier ones."""
        if self.succession:
            deviations = {k: self.succession.inherit(v, rng) for k, v in deviations.items()}
        common = {name: value for name, value in values.items() if not name.startswith(SETTLING)}
        return self.game.by_group(common, deviations)

    def begin(self, draw: Draw) -> tuple[dict[str, Any], Array, Array | None]:
        """At round 0: the groups' values, the settled links, and any shocks that are followed."""
        streams = draw.streams
        values = self.by_group(draw.values, draw.deviations, streams.groups)
        links = self.draw_start(streams.start) if draw.start is None else draw.start
        shocks = self._kept_shocks(draw, links)
        if self.settler:
            coefficients, rounds = self.settler.draw(draw.values, streams.settling)
            engine = self.settler.engine(links, draw.values, draw.usual_values)
            links = engine.run(coefficients, links, rounds[:, None], streams.settling).networks[0]
        if shocks is not None and (fresh := (links > 0) & (shocks == 0)).any():
            shocks = np.where(fresh, self.engine.link_shocks(values, links), shocks)
        return values, links, shocks

    def _kept_shocks(self, draw: Draw, links: Array) -> Array | None:
        """Of the links that came from the earlier groups, as they were chosen there."""
        if not (self.earlier_engine and self.succession):
            return None
        observed = self.succession.before.links[0].clip(0)
        earlier = observed | self.succession.carry_back(links * self._unknown)
        values = draw.earlier_values or self.game.by_group(draw.values, draw.deviations)
        return self.succession.carry(self.earlier_engine.link_shocks(values, earlier)) * (links > 0)

    def play(self, draw: Draw) -> Trajectory:
        """One replicate, with its snapshots and all that measures may ask of them."""
        (values, links, shocks), rng = self.begin(draw), draw.streams.rounds
        recorded = np.ones(1, np.int64) if self.snapshots is None else self.snapshots
        if repeats(self.horizon, self.game):
            shares = recorded / max(recorded[-1], 1)
            return self._as_recorded(self._in_turns(values, links, shocks, shares, draw), rng)
        total = self.horizon.draw_rounds(values, self.data, rng)
        stops = np.outer(total, recorded) // max(recorded[-1], 1)
        stops[:, -1] = total
        engine = self._with_traits(self.engine, draw.streams.settling)
        return self._as_recorded(
            engine.run(values, links, stops, rng, self.horizon.goal, shocks), rng
        )

    def _in_turns(
        self, values: dict[str, Any], links: Array, shocks: Array | None, shares: Array, draw: Draw
    ) -> Trajectory:
        """`shares` are the parts of the whole horizon at which to take snapshots."""
        engine, rng, snapshots = self.engine, draw.streams.rounds, list[Trajectory]()
        first_values, times = values, shares * self.horizon.length
        turns = np.ceil(times - 1e-9).clip(1) - 1
        for turn in range(int(turns[-1]) + 1):
            horizon = dataclasses.replace(self.horizon, length=min(times[-1] - turn, 1))
            within = np.append((times[turns == turn] - turn) / horizon.length, 1).clip(max=1)
            stops = np.outer(horizon.draw_rounds(values, self.data, rng), within).round()
            playing = self._with_traits(engine, draw.streams.settling)
            run = playing.run(values, links, stops.astype(np.int64), rng, "rounds", shocks)
            snapshots += map(run.at, range(len(within) - 1))
            links, states = (
                run.networks[-1],
                {name: by_snapshot[-1] for name, by_snapshot in run.states.items()},
            )
            shocks = None if shocks is None else playing.link_shocks(values, links)
            if not np.isnan(draw.later_shift):
                year = YEAR_SD * draw.streams.groups.standard_normal()
                values = with_shift(first_values, draw.later_shift + year)
            if turn < turns[-1]:
                engine = engine.on(with_state(remembering(engine.data, links), states))
        return joined(snapshots, self.data, valued=True)

    def _with_traits(
        self, engine: Engine, rng: np.random.Generator, spent: Engine | None = None
    ) -> Engine:
        """Whoever was in the earlier groups draws the same traits under every regrouping."""
        if not self._draws_traits:
            return engine
        if self.succession is None or self.wave:
            return engine.with_traits(draw_traits(self.data.layout.agents, rng), spent)
        places, known = self.succession.places, self.succession.before.layout.agents
        traits = draw_traits(known + len(places), rng)
        return engine.with_traits(
            traits[:, np.where(places < 0, known + np.arange(len(places)), places)], spent
        )

    def draw_rounds(
        self, thetas: Array, rng: np.random.Generator, offsets: Array | None = None
    ) -> Array:
        """(replicate, group), or one row for all. The arguments are as for `play_many`."""
        names = [*self.game.parameter_names, *self.horizon.parameters]
        values = {
            name: thetas[:, [k]] + (0 if offsets is None else offsets[:, k])
            for k, name in enumerate(names)
            if name in (*self.horizon.parameters, self.horizon.opportunity)
        }
        return np.atleast_2d(self.horizon.draw_rounds(values, self.data, rng))

    def play_many(
        self,
        thetas: Array,
        streams: Streams,
        *,
        offsets: Array | None = None,
        rounds: Array | None = None,
        settling: Mapping[str, Array] | None = None,
        scores: ScoreTable | None = None,
    ) -> Trajectory:
        """The ends of many replicates, with no step in Python between them.

        `thetas` has a row for each replicate: the game's parameters, and then the horizon's. Each
        group adds its row of `offsets`. `rounds` are given if they are drawn already. `settling`
        has a column of values by name, and serves one group. `scores` is filled if it is given.
        """
        draws = 1 if self._known_start is not None else len(thetas)
        starts = np.array([self.draw_start(streams.start) for _ in range(draws)])
        if self.settler:
            coefficients, lengths = self.settler.draw(settling or {}, streams.settling)
            table = side_by_side(coefficients, self.settler.game.parameter_names, len(thetas))
            values = dict(zip(self.game.parameter_names, thetas[0], strict=False))
            settler = self.settler.engine(starts[0], values)
            starts = settler.finish(table, starts, lengths, streams.settling).networks
        if rounds is None:
            rounds = self.draw_rounds(thetas, streams.rounds, offsets)
        count = len(self.game.parameter_names)
        offsets = None if offsets is None else offsets[:, :count]
        parts, engine = [], None
        at_once = 1 if self._draws_traits else len(thetas)
        for first in range(0, len(thetas), at_once):
            rows = slice(first, first + at_once)
            begun, played = (table[rows] if len(table) > 1 else table for table in (starts, rounds))
            engine = self._with_traits(self.engine, streams.settling, engine)
            filled = None if scores is None else scores.rows(rows)
            parts.append(
                engine.finish(thetas[rows, :count], begun, played, streams.rounds, offsets, filled)
            )
        ends = joined(parts, self.data) if len(parts) > 1 else parts[0]
        ends.rounds = rounds
        return self._as_recorded(ends, streams.rounds)

    def _as_recorded(self, played: Trajectory, rng: np.random.Generator) -> Trajectory:
        if self.censored:
            played.networks = as_named(played.networks, self.data, rng)
        return played


def side_by_side(columns: Mapping[str, Array], names: Sequence[str], rows: int) -> Array:
    return np.hstack([np.empty((rows, 0)), *(columns[name] for name in names)])


def repeats(horizon: Horizon, game: AnyGame) -> bool:
    """Whether play lasts for several periods, each of which remembers the one before."""
    return horizon.goal == "rounds" and horizon.length > 1 and resolved(game).uses(*PAST)


def with_shift(values: Mapping[str, Any], shift: Any) -> dict[str, Any]:
    """With every link more attractive by `shift`."""
    name = parameter_named("direct.const", values)
    return {**values, name: values[name] + shift}
