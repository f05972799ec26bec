"""What both engines offer: all groups of a population, played from a start to some stops."""

import contextlib
import copy
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from abm_network.data.population import Population
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import InputError, listing
from abm_network.game import Game
from abm_network.kernels.game.rounds import expected_shocks
from abm_network.model.resolved import resolved
from abm_network.model.traits import with_traits
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

Goal = Literal["rounds", "stationary", "nash"]  # what ends a run


class ScoreTable(NamedTuple):
    """Room for the scores of some runs. `kernels/game/scores.py` says what its entries are."""

    entries: Array  # (run, group, entry)
    are_poisson: bool = False  # whether the number of rounds is

    def rows(self, runs: slice) -> "ScoreTable":
        return self._replace(entries=self.entries[runs])


class Clock(NamedTuple):
    """By group, what agents read as ``model.round`` when play starts, and as ``model.rounds``."""

    played: Array
    rounds: Array

    @classmethod
    def of(cls, rounds: Array) -> "Clock":
        return cls(np.zeros_like(rounds), rounds)


class Engine:
    """Plays the game on a population's agents. Groups draw in turn from one generator."""

    clock: Clock | None = None  # for `run`, if that plays only a part of a period

    def __init__(self, data: Population, game: Game) -> None:
        self.data, self.game = data, game

    def theta(self, parameters: Mapping[str, float]) -> Array:
        return np.array([parameters[name] for name in resolved(self.game).played], float)

    def on(self, data: Population) -> "Engine":
        """The same kind of engine, on other data."""
        return type(self)(data, self.game)

    def with_clock(self, clock: Clock | None) -> Self:
        other = copy.copy(self)
        other.clock = clock
        return other

    def with_traits(self, traits: Array, spent: "Engine | None" = None) -> "Engine":
        """For agents with these drawn traits, by (trait, agent).

        It may take over the memory of an earlier result that is `spent`.
        """
        return self.on(with_traits(self.data, traits))

    def finish(
        self,
        thetas: Array,
        starts: Array,
        played: Array,
        rng: np.random.Generator,
        offsets: Array | None = None,
        scores: ScoreTable | None = None,
    ) -> Trajectory:
        """The end for each row of `thetas`, to which each group adds its row of `offsets`.

        `starts` and `played` may have one row for all. Only the compiled engine fills `scores`.
        """
        raise NotImplementedError

    def own_statistics(self, start: Array, ends: Trajectory, counted: Array) -> Array:
        """(end, group, parameter): the sums of what the `counted` agents' classes supply."""
        raise NotImplementedError

    def run(
        self,
        parameters: Mapping[str, float],
        start: Array,
        stops: Array,
        rng: np.random.Generator,
        goal: Goal = "rounds",
        shocks: Array | None = None,
    ) -> Trajectory:
        """Snapshots after `stops[group, snapshot]` rounds. A parameter may be an array by group.

        Given the starting links' expected `shocks`, it follows those of every link.
        """
        raise NotImplementedError

    def describe(self, parameters: Mapping[str, float], networks: Array) -> Trajectory:
        """One network as it is, with what measures may ask about it."""
        none, rng = np.zeros((self.data.layout.groups, 1), int), stream(0, "chances")
        return self.run(
            parameters, networks[0], none, rng, shocks=self.link_shocks(parameters, networks[0])
        )

    def meeting_chances(self, parameters: Mapping[str, float], links: Array) -> Array:
        """Each cell's chance of being the pair that meets next."""
        raise NotImplementedError

    def link_chances(self, parameters: Mapping[str, float], links: Array, wanted: Array) -> Array:
        """For the `wanted` cells, the sender's chance of wanting the link. Others get 0."""
        raise NotImplementedError

    def link_shocks(self, parameters: Mapping[str, float], links: Array) -> Array:
        """Each link's expected shock, had it been chosen in the network as it is."""
        chances, shocks = self.link_chances(parameters, links, links > 0), np.empty(len(links))
        expected_shocks(self.game.shock_code, chances, shocks)
        return shocks


@contextlib.contextmanager
def trying(game: Game, values: Mapping[str, Any], group: int = 0) -> Iterator[None]:
    """For values that a search chose: any error then shows them, with the user's own first."""
    try:
        yield
    except Exception as error:  # a user's code may raise anything
        shown = [
            f"{name} = {values[name][group] if np.ndim(values[name]) else values[name]:.4g}"
            for name in (*game.own_parameters, *game.term_parameters)
        ]
        note = f"The values being tried were {listing(shown, 20)}."
        if unbounded := [name for name in game.own_parameters if name not in resolved(game).ranges]:
            note += (
                " To keep one within a range, declare that in its class, as in parameters = "
                f'{{"{unbounded[0]}": "positive"}} or {{"{unbounded[0]}": (0, 1)}}.'
            )
        if isinstance(error, InputError | FloatingPointError):  # only their text is shown
            error.args = (f"{str(error).rstrip('.')}. {note}",)
        else:
            error.add_note(note)
        raise
