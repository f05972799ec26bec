"""What the live app steps: one group, period after period, with its measures so far."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping

import mesa
import numpy as np

from abm_network.boucher.game import BoucherGame
from abm_network.boucher.model import BoucherModel
from abm_network.data.population import Population
from abm_network.engines.on_mesa import MesaEngine
from abm_network.game import Game, require_meeting_game
from abm_network.measures.catalogue import Measures
from abm_network.model.any_game import AnyGame
from abm_network.model.draws import Draw, Streams
from abm_network.model.parameters import for_period
from abm_network.model.resolved import resolved
from abm_network.model.starts import starting_chances
from abm_network.periods.horizon import Horizon
from abm_network.periods.period import Period, without_end
from abm_network.periods.stepping import Stretch, stretches
from abm_network.runtime.work import stream
from abm_network.viz.viewer.page import measures_of, viewable
from abm_network.viz.viewer.recording import Recording

Play = Callable[[Mapping[str, float]], Iterator[Stretch]]  # from the sliders' values


@dataclasses.dataclass(frozen=True)
class LiveRun:
    play: Play
    survey: Population  # of the group. Its first wave shows which links were not answered.
    measures: Measures | None
    title: str


class LiveModel(mesa.Model):
    """`now` is the model of the period that is being played. The last one never ends."""

    def __init__(self, run: LiveRun, values: Mapping[str, float]) -> None:
        super().__init__(rng=0)
        self.title, self.round, self.period = run.title, 0, 1
        self.change = ""  # what a policy has just done, in words
        self._stretches = run.play(values)
        self._stretch = next(self._stretches)
        self._left = self._stretch.rounds
        self.now = self.first = self._stretch.model
        self.now.survey, self.running = run.survey, self.now.running
        self.recording = Recording(self.now, viewable(measures_of(self.now, run.measures)))
        self.recording.play(0)
        self.history = [self._measured()]

    def _measured(self) -> dict[str, float]:
        latest = zip(self.recording.measures, self.recording.values[-1][-1], strict=True)
        return {item.name: value for item, value in latest}

    def step(self) -> None:
        if self._stretch.is_last or (self._left and self.now.running):
            self.recording.play(1)
            self._left -= 1
            self.round += 1
        else:  # what happens between two periods, or as a policy begins or ends, is seen by itself
            self._stretch = next(self._stretches)
            self.now, self._left = self._stretch.model, self._stretch.rounds
            self.period += not self._stretch.continues
            self.recording.go_on_with(self._stretch)
            self.recording.play(0)
        self.change = self._stretch.change if self._left == self._stretch.rounds else ""
        self.running = self.now.running or not self._stretch.is_last
        self.history.append(self._measured())


def playing(
    data: Population, game: AnyGame, given: Mapping[str, float], group: str, seed: int
) -> Play:
    """From the first wave. The values are the group's own, so `vary` adds nothing."""
    if isinstance(game, BoucherGame):
        return lambda values: iter(
            [Stretch(BoucherModel(data, game, values, group=group, seed=seed), 0)]
        )
    return _meeting(data, require_meeting_game(game, "Give a Game."), given, group, seed)


def _meeting(
    data: Population, game: Game, given: Mapping[str, float], group: str, seed: int
) -> Play:
    data = game.prepare(data)
    first, horizon = data.at_waves(0), Horizon.of(game, data)
    rates = resolved(game).rates
    rate = {k: value for k, value in for_period(given, 0, rates, group).items() if k in rates}
    has_end = bool(rate) or horizon.kind != "poisson"
    chances = starting_chances(data, game, 0, 0)
    period = Period(MesaEngine(first, game), horizon if has_end else Horizon("per pair"), chances)
    period = without_end(period) if has_end else period
    alike = dict.fromkeys(game.spread_names, 0.0)

    def play(values: Mapping[str, float]) -> Iterator[Stretch]:
        streams = Streams.shared(stream(seed, "live"))
        draw = Draw({**values, **rate, **alike}, dict.fromkeys(game.varying, np.zeros(1)), streams)
        return stretches(period, draw, group, seed)

    return play
