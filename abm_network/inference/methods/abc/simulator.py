"""What both ABC methods share: their keys, and simulating second waves at many values."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd
import pydantic

from abm_network.data.population import Population
from abm_network.engines.choice import EngineName, make_engine
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import InputError
from abm_network.game import Game
from abm_network.inference.estimator import Estimator
from abm_network.inference.observed import ObservedPeriod
from abm_network.inference.priors import Prior
from abm_network.model import needs
from abm_network.model.draws import Streams
from abm_network.model.resolved import resolved
from abm_network.periods.period import CELLS_AT_ONCE
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array


class Simulator:
    """Simulates one observed period, of all groups or of one, and says how far off each end is."""

    def __init__(self, period: ObservedPeriod, game: Game, engine: EngineName) -> None:
        self.period, self.simulated = period, period.on(make_engine(period.data, game, engine))
        self.end = period.data.links[1]
        self.known = np.flatnonzero((self.end >= 0) & period.data.layout.off_diagonal)

    def second_waves(
        self, thetas: Array, rng: np.random.Generator, rounds: Array | None = None
    ) -> Iterator[Trajectory]:
        """Ends for the rows of `thetas`, a few at a time so that memory stays flat."""
        period, layout = self.simulated, self.period.data.layout
        count, at_once = len(period.game.parameter_names), max(CELLS_AT_ONCE // layout.cells, 1)
        columns = [*range(count), *[count + period.wave] * len(period.horizon.parameters)]
        for first in range(0, len(thetas), at_once):
            part = thetas[first : first + at_once, columns]
            if rounds is None:  # a step of the user's own may still change the rate
                is_known = not resolved(period.game).has_own_start
                played = period.draw_rounds(part, rng) if is_known else None
            else:
                played = np.repeat(rounds[first : first + at_once, None], layout.groups, axis=1)
            yield period.play_many(part, Streams.shared(rng), rounds=played)

    def state_gaps(self, ends: Trajectory) -> list[Array]:
        """Simulated less observed, as (end, agent): for each level of a text, or in two sds."""
        gaps = []
        for name, answers in self.period.ends.items():
            known = pd.notna(answers)
            values, seen = ends.state(name, self.period.data)[:, known], answers[known]
            both = pd.Series([*seen, *self.period.data.agents[name]]).dropna()
            if pd.api.types.is_numeric_dtype(both):
                gaps.append((values - seen).astype(float) / (2 * both.std(ddof=0) or 1))
            else:
                gaps += [((values == level) * 1.0 - (seen == level)) / 2 for level in both.unique()]
        return gaps

    def differences(self, ends: Trajectory) -> Array:
        """(end, column): simulated less observed, for each known link and state."""
        return np.hstack(
            [ends.networks[:, self.known] - self.end[self.known], *self.state_gaps(ends)]
        )

    def mismatches(self, ends: Trajectory) -> Array:
        """The known links that each end gets wrong, and its agents' wrong states."""
        wrong = ends.networks == 1 - self.end  # never true where the link is missing
        links = np.asarray(wrong.view(np.uint8).sum(axis=1, dtype=np.uint32))
        # Counts over pairs and over agents are weighed so that their noise is alike.
        weight = np.sqrt(self.period.data.layout.sizes.mean() - 1)
        return sum((weight * np.abs(gaps).sum(axis=1) for gaps in self.state_gaps(ends)), links)


def closest(distances: Array, ties: Array, count: int) -> Array:
    """The places of the `count` least distances. Equal ones are ordered by the random `ties`."""
    if len(distances) <= count:
        return np.arange(len(distances))
    near = np.flatnonzero(distances <= np.partition(distances, count - 1)[count - 1])
    return near[np.lexsort((ties[near], distances[near]))[:count]]


Share = Annotated[float, pydantic.Field(gt=0, le=1)]


class SimulatingEstimator(Estimator):
    supports: ClassVar[frozenset[str]] = (
        needs.MEETING_GAME | needs.OWN_RULES | {"undirected", needs.NO_SHOCKS}
    )

    simulations: pydantic.PositiveInt = 100_000
    acceptance: Share = 0.01
    engine: EngineName = "auto"

    @property
    def kept(self) -> int:
        return round(self.simulations * self.acceptance)

    def prior(self, names: Sequence[str], game: Game, data: Population) -> Prior:
        return dataclasses.replace(super().prior(names, game, data), ranges=resolved(game).ranges)

    def require_enough_kept(self, prior: Prior) -> None:
        if self.kept < len(prior.mean) + 5:
            raise InputError(
                f"simulations x acceptance keeps {self.kept} draws, too few for {len(prior.mean)} "
                "parameters. Raise either."
            )
        limits.require_storable(self.kept * len(prior.mean), "Lower `acceptance`.")
