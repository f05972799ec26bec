"""The one place that plays a period: draw the start, take the steps, play, and censor.

Estimators, checks of fit, policies, forecasts, plans and the viewer all come here. The order in
which random numbers are drawn is part of every seeded result.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from abm_network.data.censoring import as_named
from abm_network.data.population import Population
from abm_network.data.state import with_state
from abm_network.data.succession import Succession
from abm_network.engines.base import Engine, ScoreTable, trying
from abm_network.engines.trajectory import Trajectory, joined
from abm_network.model.any_game import AnyGame
from abm_network.model.draws import Draw, Streams
from abm_network.model.parameters import SETTLING
from abm_network.model.resolved import resolved
from abm_network.model.starts import draw_start
from abm_network.model.steps import BuiltInStep, PeriodStart, Step
from abm_network.periods.horizon import Horizon
from abm_network.periods.phases import Part, Phase, carried_over, parts_of, phase_at
from abm_network.periods.segment import Segment
from abm_network.periods.settling import Settler
from abm_network.runtime.arrays import Array

CELLS_AT_ONCE = 2_000_000  # for one call of `play_many`, so that memory stays flat


@dataclasses.dataclass
class Period:
    """One period of the engine's groups, or several in a row, ready to be played many times."""

    engine: Engine
    horizon: Horizon
    chances: Array  # of each starting link
    wave: int = 0  # at which it starts. -1 is the last, and the period then lies beyond the data.
    censored: bool = False  # whether to end as the questionnaire would record it
    succession: Succession | None = None  # from the earlier groups, if they may be other ones
    settler: Settler | None = None
    earlier_engine: Engine | None = None  # on the earlier groups, if links' shocks are followed
    snapshots: Array | None = None  # an average group's rounds to record. By default the last.
    later: Sequence[Phase] = ()  # from each time at which a policy begins or ends

    def __post_init__(self) -> None:
        self.data, self.game = self.engine.data, self.engine.game
        self._resolved = resolved(self.game)
        self._unknown = (self.chances > 0) & (self.chances < 1)
        self._known_start = None if self._unknown.any() else (self.chances == 1).astype(np.int8)

    @property
    def steps(self) -> Sequence[Step]:
        """All that happens around it, in order."""
        return [self.settler, *self._resolved.steps] if self.settler else self._resolved.steps

    def draw_start(self, rng: np.random.Generator) -> Array:
        """The starting links. Nothing is drawn if all are known."""
        if self._known_start is not None:
            return self._known_start
        return draw_start(self.chances, self.data.layout, rng, self.game)

    def by_group(
        self, values: Mapping[str, Any], deviations: Mapping[str, Array], rng: np.random.Generator
    ) -> dict[str, Any]:
        """The period's own values. New groups inherit the `deviations` of the earlier ones."""
        return self._by_phase([values], deviations, rng)[0]

    def _by_phase(
        self,
        values: Sequence[Mapping[str, Any]],
        deviations: Mapping[str, Array],
        rng: np.random.Generator,
    ) -> list[dict[str, Any]]:
        if self.succession:
            deviations = {k: self._inherited(k, v, rng) for k, v in deviations.items()}
        return [
            phase.engine.game.by_group(
                {name: value for name, value in each.items() if not name.startswith(SETTLING)},
                deviations,
            )
            for phase, each in zip(self.phases, values, strict=False)
        ]

    def _inherited(self, name: str, deviations: Array, rng: np.random.Generator) -> Array:
        """Groups' own rates deviate in their own unit, and the rest in sds."""
        assert self.succession
        if name not in self._resolved.rates or name in self.game.varying:
            return self.succession.inherit(deviations, rng)
        unit = np.sqrt(np.mean(deviations**2)) or 1.0
        return np.asarray(unit * self.succession.inherit(deviations / unit, rng))

    @property
    def phases(self) -> list[Phase]:
        return [Phase(0.0, self.engine), *self.later]

    def play(self, draw: Draw) -> Trajectory:
        """One replicate, with its snapshots and all that measures may ask of them."""
        parts = []
        for segment in self.segments(draw):
            segment.play()
            if not segment.is_settling:
                parts.append(segment)
        if self.later or repeats(self.horizon, self.game):
            snapshots = [snapshot for part in parts for snapshot in part.snapshots(self.data)]
            played = joined(snapshots, self.data, valued=True)
        else:
            played = parts[0].described(self.data)
        return self._as_recorded(played, draw.streams.rounds)

    def segments(self, draw: Draw) -> Iterator[Segment]:
        """One replicate, stretch by stretch. Give each its `end` before asking for the next."""
        given = [draw.values, *draw.later_values]
        values = self._by_phase(given, draw.deviations, draw.streams.groups)
        links = self.draw_start(draw.streams.start) if draw.start is None else draw.start
        run = _Run(self.phases, self.data, links, self._kept_shocks(draw, links))
        for number, (horizon, shares, is_last) in enumerate(self._turns()):
            change = run.enter(phase_at(self.phases, number))
            usual = values[run.phase]
            start = PeriodStart(run.agents, run.links.copy(), _copied(usual), draw, number)
            yield from self._take_steps(start)
            run.agents, run.links = start.agents, start.links
            played = [_as_stepped(each, usual, start.parameters) for each in values]
            parts = list(self._parts(horizon, shares, start, played))
            traits = self._traits(start)
            for place, part in enumerate(parts):
                change = run.enter(part.phase) or ("" if place else change)
                segment = run.segment(played[part.phase], part, draw.streams.rounds)
                if run.shocks is not None and (not number or change or self._resolved.own_steps):
                    segment.shocks = _for_fresh_links(run.shocks, segment)
                segment.goal, segment.traits = horizon.goal, traits
                segment.continues, segment.change = bool(place), change
                segment.is_last = is_last and part is parts[-1]
                yield segment
                if segment.is_last:
                    return
                run.follow(segment, ends_period=part is parts[-1])

    def _parts(
        self,
        horizon: Horizon,
        shares: Array | None,
        start: PeriodStart,
        values: Sequence[Mapping[str, Any]],
    ) -> Iterable[Part]:
        if not self.later:
            return [Part(0, self._stops(horizon, shares, start), None)]
        wanted = self._recorded / max(self._recorded[-1], 1) if shares is None else shares[:-1]
        rng = start.draw.streams.rounds
        return parts_of(self.phases, values, start.number, horizon, wanted, rng)

    def _turns(self) -> Iterator[tuple[Horizon, Array | None, bool]]:
        """Each period's horizon, the shares of it at which to stop, and whether it is the last."""
        if not repeats(self.horizon, self.game):
            yield self.horizon, None, True
            return
        if math.isinf(self.horizon.length):
            one = dataclasses.replace(self.horizon, length=1.0)
            yield from itertools.repeat((one, np.ones(1), False))
        times = self._recorded / max(self._recorded[-1], 1) * self.horizon.length
        turns = np.ceil(times - 1e-9).clip(1) - 1
        for turn in range(int(turns[-1]) + 1):
            horizon = dataclasses.replace(self.horizon, length=min(times[-1] - turn, 1))
            shares = np.append((times[turns == turn] - turn) / horizon.length, 1).clip(max=1)
            yield horizon, shares, turn == turns[-1]

    @property
    def _recorded(self) -> Array:
        return np.ones(1, np.int64) if self.snapshots is None else self.snapshots

    def _stops(self, horizon: Horizon, shares: Array | None, start: PeriodStart) -> Array:
        """(group, stop): the rounds after which to record the network."""
        total = horizon.draw_rounds(start.parameters, self.data, start.draw.streams.rounds)
        if shares is not None:
            return np.outer(total, shares).round().astype(np.int64)
        stops = np.outer(total, self._recorded) // max(self._recorded[-1], 1)
        stops[:, -1] = total
        return stops

    def _take_steps(self, start: PeriodStart) -> Iterator[Segment]:
        """It yields whatever a step wants played first, such as the settling."""
        names, steps = list(start.parameters), self.steps
        for moment in ("between", "before") if start.number else ("before",):
            for step in steps:
                getattr(step, moment)(start)
                if not isinstance(step, BuiltInStep):
                    culprit = f"{type(step).__name__}.{moment}"
                    start.require_sound(culprit, names, bool(self.game.undirected))
                if prelude := start.prelude:
                    yield prelude
                    start.links, start.prelude = prelude.final()[0].copy(), None

    def _kept_shocks(self, draw: Draw, links: Array) -> Array | None:
        """Of the links that came from the earlier groups, as they were chosen there."""
        if not (self.earlier_engine and self.succession):
            return None
        observed = self.succession.before.links[0].clip(0)
        earlier = observed | self.succession.carry_back(links * self._unknown)
        values = draw.earlier_values or self.game.by_group(draw.values, draw.deviations)
        return self.succession.carry(self.earlier_engine.link_shocks(values, earlier)) * (links > 0)

    def _traits(self, start: PeriodStart) -> Array | None:
        """Whoever was in the earlier groups draws the same traits under every regrouping."""
        if start.draw_traits is None:
            return None
        rng = start.draw.streams.settling
        if self.succession is None or self.wave:
            return start.draw_traits(self.data.layout.agents, rng)
        places, known = self.succession.places, self.succession.before.layout.agents
        traits = start.draw_traits(known + len(places), rng)
        return traits[:, np.where(places < 0, known + np.arange(len(places)), places)]

    @property
    def _names(self) -> list[str]:
        return [*self.game.parameter_names, *self.horizon.parameters]

    def draw_rounds(
        self, thetas: Array, rng: np.random.Generator, offsets: Array | None = None
    ) -> Array:
        """(replicate, group), or one row for all. The arguments are as for `play_many`."""
        values = {
            name: thetas[:, [k]] + (0 if offsets is None else offsets[:, k])
            for k, name in enumerate(self._names)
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
        """The ends of many replicates of one period, with as little Python as its steps allow.

        `thetas` has a row for each replicate: the game's parameters, and then the horizon's. Each
        group adds its row of `offsets`. `rounds` are given if they are drawn already. `settling`
        has a column of values by name, and serves one group. `scores` is filled if it is given.
        """
        draw = Draw(settling or {}, {}, streams)
        if self._resolved.has_own_start:
            assert scores is None and self.settler is None
            ends = self._one_by_one(thetas, draw, offsets, rounds)
        else:
            ends = self._together(thetas, draw, offsets, rounds, scores)
        return self._as_recorded(ends, streams.rounds)

    def _together(
        self,
        thetas: Array,
        draw: Draw,
        offsets: Array | None,
        rounds: Array | None,
        scores: ScoreTable | None,
    ) -> Trajectory:
        streams, count = draw.streams, len(self._resolved.played)
        starts = 1 if self._known_start is not None else len(thetas)
        links = np.array([self.draw_start(streams.start) for _ in range(starts)])
        columns = {name: thetas[:, k : k + 1] for k, name in enumerate(self._names)}
        start = PeriodStart(self.data, links, columns, draw, 0)
        for step in self.steps:
            step.before(start)
        if rounds is None:
            rounds = self.draw_rounds(thetas, streams.rounds, offsets)
        offsets = None if offsets is None else offsets[:, :count]
        parts, spent = [], None
        at_once = 1 if start.draw_traits else len(thetas)
        for first in range(0, len(thetas), at_once):
            rows, engine = slice(first, first + at_once), self.engine
            begun, played = (
                by_run[rows] if len(by_run) > 1 else by_run for by_run in (start.links, rounds)
            )
            if (traits := self._traits(start)) is not None:
                engine = spent = engine.with_traits(traits, spent)
            filled = None if scores is None else scores.rows(rows)
            parts.append(
                engine.finish(thetas[rows, :count], begun, played, streams.rounds, offsets, filled)
            )
        ends = joined(parts, self.data) if len(parts) > 1 else parts[0]
        ends.rounds = rounds
        return ends

    def _one_by_one(
        self, thetas: Array, draw: Draw, offsets: Array | None, rounds: Array | None
    ) -> Trajectory:
        """A step of the user's own takes one run at a time."""
        ends = []
        for row, theta in enumerate(thetas):
            by_group = np.atleast_2d(theta if offsets is None else theta + offsets).T
            values = {
                name: column if np.ptp(column) else float(column[0])
                for name, column in zip(self._names, by_group, strict=False)
            }
            start = PeriodStart(
                self.data, self.draw_start(draw.streams.start).copy(), values, draw, 0
            )
            with trying(self.game, dict(values)):
                ends.append(self._from(start, None if rounds is None else rounds[row]))
        return joined(ends, self.data)

    def _from(self, start: PeriodStart, rounds: Array | None) -> Trajectory:
        list(self._take_steps(start))  # with no settling, they have nothing to be played
        engine = self.engine if start.agents is self.data else self.engine.on(start.agents)
        stops = self._stops(self.horizon, None, start) if rounds is None else rounds[:, None]
        segment = Segment(engine, start.parameters, start.links, stops, start.draw.streams.rounds)
        segment.traits = self._traits(start)
        segment.play()
        return segment.described(self.data)

    def _as_recorded(self, played: Trajectory, rng: np.random.Generator) -> Trajectory:
        if self.censored:
            played.networks = as_named(played.networks, self.data, rng)
            if (fixed := self.data.fixed) is not None and self._resolved.choice.follows_rsiena:
                cells = np.flatnonzero(fixed[-1] & ~fixed[0])  # which play left free
                played.networks[:, cells] = self.data.links[-1, cells] > 0
        return played


@dataclasses.dataclass
class _Run:
    """Where one replicate stands between its segments."""

    phases: Sequence[Phase]
    agents: Population
    links: Array
    shocks: Array | None
    phase: int = 0
    engine: Engine | None = None  # the last that it played on, in this phase

    def enter(self, phase: int) -> str:
        """It gives what the policy does now, in words, if anything."""
        if phase == self.phase:
            return ""
        old, new = self.phases[self.phase], self.phases[phase]
        self.agents, self.links = carried_over(old, new, self.agents, self.links)
        self.phase, self.engine = phase, None
        return new.change

    def segment(self, values: Mapping[str, Any], part: Part, rng: np.random.Generator) -> Segment:
        engine = self.engine or self.phases[self.phase].engine
        self.engine = engine if self.agents is engine.data else engine.on(self.agents)
        segment = Segment(self.engine, values, self.links, part.stops, rng)
        segment.shocks, segment.clock = self.shocks, part.clock
        return segment

    def follow(self, segment: Segment, ends_period: bool) -> None:
        assert segment.end
        self.links, states = segment.final()
        self.agents = with_state(segment.engine.data, states)
        if self.shocks is None:
            return
        self.shocks = segment.end.link_shocks
        if ends_period or self.shocks is None:
            self.shocks = segment.playing.link_shocks(segment.values, self.links)


def _as_stepped(
    values: Mapping[str, Any], usual: Mapping[str, Any], stepped: dict[str, Any]
) -> dict[str, Any]:
    """Steps changed the `usual` values as the period started. Those of any phase move as far."""
    if values is usual:
        return stepped
    return {
        name: value + (stepped[name] - usual[name]) if name in usual else value
        for name, value in values.items()
    }


def _copied(values: Mapping[str, Any]) -> dict[str, Any]:
    """So that a step's change lasts for one period only."""
    return {
        k: value.copy() if isinstance(value, np.ndarray) else value for k, value in values.items()
    }


def _for_fresh_links(shocks: Array, segment: Segment) -> Array:
    """The links that steps or policies have made count as chosen just now."""
    links = segment.links
    shocks = shocks * (links > 0)
    if (fresh := (links > 0) & (shocks == 0)).any():
        shocks = np.where(fresh, segment.engine.link_shocks(segment.values, links), shocks)
    return shocks


def without_end(period: Period) -> Period:
    """Where steps tell periods apart, one follows another for ever."""
    endless = dataclasses.replace(period.horizon, length=math.inf)
    return dataclasses.replace(period, horizon=endless) if repeats(endless, period.game) else period


def repeats(horizon: Horizon, game: AnyGame) -> bool:
    """Whether play lasts for several periods, and some step tells them apart."""
    if horizon.goal != "rounds" or horizon.length <= 1:
        return False
    steps = resolved(game).steps
    return any(step.divides_play if isinstance(step, BuiltInStep) else True for step in steps)
