"""How many rounds each group plays."""

import dataclasses
from collections.abc import Container, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from abm_network.data.censoring import certain_links
from abm_network.data.labels import label_key
from abm_network.data.population import Population
from abm_network.data.setting import Classes, spans_classes
from abm_network.engines.base import Goal
from abm_network.errors import InputError
from abm_network.game import Game
from abm_network.kernels.game.variables import SLICES
from abm_network.model.any_game import AnyGame
from abm_network.model.choices.base import Choice
from abm_network.model.features import Factor
from abm_network.model.game_settings import CHOICES
from abm_network.model.parameters import RATE, ROUNDS, match_parameters, spread_name
from abm_network.model.ranges import require_in_range
from abm_network.model.resolved import resolved, weighs_one_link
from abm_network.periods.keys import SimulateKeys
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array

DEFAULT_SWEEPS = {"stationary": 60, "nash": 1000}
_EVERY_GROUP = ""
_EVERY_ROUND_UP_TO, _USUAL_SNAPSHOTS, _LONG_RUN_SNAPSHOTS = 100, 20, 4


def periods_of(data: Population) -> list[Population]:
    return [data.at_waves(wave, wave + 1) for wave in range(len(data.waves) - 1)]


def over_pairs(factor: Factor, data: Population) -> Array:
    """A factor's values for all pairs, where each period starts. Empty if some are missing."""
    try:
        starts = periods_of(data) or [data.at_waves(0)]
        return np.concatenate([factor.values(start)[start.layout.off_diagonal] for start in starts])
    except InputError:  # whatever needs the values says so, and says where
        return np.empty(0)


def changed_links(period: Population) -> Array:
    """For each group of a two-wave population, the known links that differ."""
    before, after = certain_links(period)
    return period.layout.sum_by_group((before != after) & (before >= 0) & (after >= 0))


def _clusters(data: Population, by: str | None) -> list[str]:
    if by is None:
        return [_EVERY_GROUP] * data.layout.groups
    levels = pd.Series(data.covariate(by)).groupby(data.layout.agent_group)
    if (mixed := levels.nunique().to_numpy() > 1).any():
        raise InputError(
            f"rounds_by: '{by}' varies within group {data.groups[int(mixed.argmax())]}. "
            "It must be the same for everyone in a group."
        )
    return [label_key(str(level)) for level in levels.first()]


def _most_changes(data: Population, by: str | None, undirected: bool) -> dict[str, int]:
    if len(data.waves) < 2:
        raise InputError('rounds = "max-change" needs two waves. Give a number of rounds.')
    most: dict[str, int] = {}
    for period in periods_of(data):
        changes = changed_links(period) // (2 if undirected else 1)
        for cluster, count in zip(_clusters(period, by), changes, strict=True):
            most[cluster] = max(most.get(cluster, 0), int(count))
    return most


@dataclasses.dataclass(frozen=True)
class Horizon:
    """How long a period lasts.

    For the kinds "fixed", "poisson", "drawn" (from the parameter `rounds`) and "sliced" (into
    rounds of equal time, where agents' rates differ), `length` multiplies the observed period. For
    "per pair", "stationary" and "nash" it counts rounds for each pair.
    Boucher's game has the kind "equilibrium", and no rounds.
    """

    kind: str
    length: float = 1.0
    counts: Mapping[str, int] = dataclasses.field(default_factory=dict)
    by: str | None = None
    opportunity: str | None = None  # a parameter of meetings that also adds or removes rounds
    remedy: str = f"Lower `rounds`, `periods`, `sweeps` or {RATE}."  # for too many rounds
    choice: Choice = CHOICES["pair"]
    clock_rates: tuple[str, ...] = ()  # that the engine needs, whatever the kind

    @classmethod
    def of(
        cls,
        game: AnyGame,
        data: Population,
        keys: SimulateKeys | None = None,
        given: Container[str] = (),
    ) -> "Horizon":
        """The game's own on prepared data, unless `keys` or the parameters `given` replace it."""
        keys = keys or SimulateKeys()
        if not isinstance(game, Game):
            if keys.rounds is not None or keys.periods != 1 or keys.sweeps or keys.snapshots:
                raise InputError(
                    "Boucher's game goes straight to its equilibrium. Remove the horizon."
                )
            return cls("equilibrium", 0)
        horizon, parts = cls._of_rounds(game, data, keys, given), resolved(game)
        return dataclasses.replace(horizon, choice=parts.choice, clock_rates=parts.clock_rates)

    @classmethod
    def _of_rounds(
        cls, game: Game, data: Population, keys: SimulateKeys, given: Container[str]
    ) -> "Horizon":
        rounds, periods, sweeps = keys.rounds, keys.periods, keys.sweeps
        if ROUNDS in given and rounds is None:
            return cls("drawn", periods)
        chosen, by = (game.rounds, game.rounds_by) if rounds is None else (rounds, None)
        if chosen == "nash" and game.shocks != "none":
            raise InputError(
                'rounds = "nash" needs shocks = "none": with shocks nothing stays put.'
            )
        if isinstance(chosen, str) and chosen in DEFAULT_SWEEPS:
            if periods != 1:
                raise InputError(f'`periods` has no meaning for rounds = "{chosen}". Use `sweeps`.')
            return cls(chosen, sweeps or DEFAULT_SWEEPS[chosen])
        if sweeps is not None:
            raise InputError('`sweeps` is for rounds = "stationary" or "nash". Use `periods`.')
        if chosen == "poisson" and not weighs_one_link(game):
            return cls("sliced" if resolved(game).is_timed else "poisson", periods)
        if chosen == "poisson":
            return cls("poisson", periods, opportunity=resolved(game).opportunity)
        if chosen == "max-change":
            return cls("fixed", periods, _most_changes(data, by, bool(game.undirected)), by)
        if isinstance(chosen, Mapping):
            return cls("fixed", periods, {label_key(str(k)): v for k, v in chosen.items()}, by)
        return cls("fixed", periods, {_EVERY_GROUP: int(chosen)})

    @property
    def goal(self) -> Goal:
        return cast(Goal, self.kind if self.kind in DEFAULT_SWEEPS else "rounds")

    @property
    def parameters(self) -> list[str]:
        """Those that follow the game's own: the rates, or the number of rounds."""
        return [*self.clock_rates] or {"poisson": [RATE], "drawn": [ROUNDS]}.get(self.kind, [])

    @property
    def has_rates(self) -> bool:
        return self.kind in ("poisson", "sliced")

    def parameter_names(self, game: AnyGame) -> list[str]:
        names = [*game.parameter_names, *self.parameters]
        return names + [spread_name(name) for name in game.varying if name in names]

    def match(self, given: Mapping[str, Any], game: AnyGame) -> dict[str, Any]:
        values = match_parameters(given, self.parameter_names(game), game.spread_names)
        require_in_range(resolved(game).ranges, values)
        return values

    def expected_rounds(self, parameters: Mapping[str, Any], data: Population) -> Array:
        if self.kind == "fixed" and self.by is None and _EVERY_GROUP in self.counts:
            period = np.full(data.layout.groups, self.counts[_EVERY_GROUP])
        elif self.kind == "fixed":
            clusters = _clusters(data, self.by)
            if unknown := set(clusters) - set(self.counts):
                raise InputError(f"rounds: give a number for {self.by} = '{min(unknown)}' too.")
            period = np.array([self.counts[cluster] for cluster in clusters], float)
        elif self.kind == "drawn":
            period = np.ones(data.layout.groups) * parameters[ROUNDS]
        elif self.kind == "sliced":
            period = SLICES * self.weighted_pairs(parameters, data)[0]
        elif self.kind == "poisson":
            rate = sum(np.exp(np.minimum(parameters[name], 100)) for name in self.parameters)
            period = rate * self.weighted_pairs(parameters, data)[0]
        else:
            period = data.layout.pair_counts
        expected = self.length * period.astype(float)
        if self.kind != "nash":  # which stops by itself
            limits.require_within(expected.max(), limits.ROUNDS, "Rounds in one group", self.remedy)
        return np.asarray(expected if self.kind == "poisson" else expected.round())

    def weighted_pairs(
        self, parameters: Mapping[str, Any], data: Population
    ) -> tuple[Array, Array]:
        """Each group's rounds at a rate of 1, and the slope of their log in `opportunity`.

        Pairs whom a setting makes meet more or less often count for so much more or less. Friends
        then keep their rate, however many classes a group has.
        """
        layout = data.layout
        if not self.opportunity:
            return layout.sizes * self.choice.rounds_of_each(layout.sizes), np.zeros(layout.groups)
        classes = Classes(data).numbers
        shared = np.bincount(layout.agent_group, np.bincount(classes)[classes] - 1)
        sign, unusual = (-1, layout.pair_counts - shared) if spans_classes(data) else (1, shared)
        weighted = unusual * np.exp(np.minimum(sign * parameters[self.opportunity], 100))
        total = layout.pair_counts - unusual + weighted
        return total, sign * weighted / np.maximum(total, 1e-300)

    def draw_rounds(
        self, parameters: Mapping[str, Any], data: Population, rng: np.random.Generator
    ) -> Array:
        expected = self.expected_rounds(parameters, data)
        return np.asarray(rng.poisson(expected) if self.kind == "poisson" else expected, np.int64)

    def snapshots(self, values: Mapping[str, float], data: Population, count: int | None) -> Array:
        """The rounds to record for an average group. Each group is at the same share of its own."""
        total = round(self.expected_rounds(values, data).mean())
        usual = total if total <= _EVERY_ROUND_UP_TO and self.kind == "fixed" else _USUAL_SNAPSHOTS
        if self.goal != "rounds":
            usual = 1 if self.goal == "nash" else _LONG_RUN_SNAPSHOTS
            count = count and max(count, usual)
        total = total if self.kind in ("fixed", "equilibrium") else max(total, 1)
        return np.unique(np.linspace(0, total, (count or usual) + 1).round().astype(np.int64))


def first_period(data: Population) -> Population:
    """Simulation runs from the first wave to the second, among the agents present at both."""
    return data.at_waves(*range(min(2, len(data.waves))))
