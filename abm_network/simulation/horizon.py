"""How many rounds each group plays."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm_network.data.censoring import certain_links
from abm_network.data.labels import label_key
from abm_network.data.population import Population
from abm_network.engines.base import Goal
from abm_network.errors import InputError, suggest
from abm_network.model.game import Game
from abm_network.model.parameters import RATE, ROUNDS, match_parameters, spread_name
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array

DEFAULT_SWEEPS = {"stationary": 60, "nash": 1000}
_EVERY_GROUP = ""


def periods_of(data: Population) -> list[Population]:
    return [data.at_waves(wave, wave + 1) for wave in range(len(data.waves) - 1)]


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
    """`length` multiplies the observed period, or for a long-run kind counts rounds per pair."""

    kind: str  # "fixed", "poisson", "drawn" (the parameter `rounds`), "stationary" or "nash"
    length: float = 1.0
    counts: Mapping[str, int] = dataclasses.field(default_factory=dict)
    by: str | None = None

    @classmethod
    def of(
        cls,
        game: Game,
        data: Population,
        rounds: int | str | None = None,
        periods: float = 1.0,
        sweeps: int | None = None,
    ) -> "Horizon":
        """The game's own horizon on prepared data, unless `rounds` replaces it."""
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
        if chosen == "poisson":
            return cls("poisson", periods)
        if chosen == "max-change":
            return cls("fixed", periods, _most_changes(data, by, bool(game.undirected)), by)
        if isinstance(chosen, str):
            known = ["poisson", "max-change", *DEFAULT_SWEEPS]
            raise InputError(f"rounds: '{chosen}' is no number. {suggest(chosen, known)}")
        if isinstance(chosen, Mapping):
            return cls("fixed", periods, {label_key(str(k)): v for k, v in chosen.items()}, by)
        return cls("fixed", periods, {_EVERY_GROUP: chosen})

    @property
    def goal(self) -> Goal:
        return (
            "nash"
            if self.kind == "nash"
            else "stationary"
            if self.kind == "stationary"
            else "rounds"
        )

    def parameter_names(self, game: Game) -> list[str]:
        names = [*game.parameter_names, *{"poisson": [RATE], "drawn": [ROUNDS]}.get(self.kind, [])]
        return names + [spread_name(name) for name in game.varying if name in names]

    def match(self, given: Mapping[str, Any], game: Game) -> dict[str, Any]:
        return match_parameters(given, self.parameter_names(game), game.spread_names)

    def expected_rounds(self, parameters: Mapping[str, float], data: Population) -> Array:
        if self.kind == "fixed":
            clusters = _clusters(data, self.by)
            if unknown := set(clusters) - set(self.counts):
                raise InputError(f"rounds: give a number for {self.by} = '{min(unknown)}' too.")
            period = np.array([self.counts[cluster] for cluster in clusters], float)
        elif self.kind == "drawn":
            period = np.ones(data.layout.groups) * parameters[ROUNDS]
        else:
            log_rate = np.minimum(parameters[RATE], 100) if self.kind == "poisson" else 0.0
            period = np.exp(log_rate) * data.layout.pair_counts
        expected = self.length * period
        if self.kind != "nash":  # which stops by itself
            remedy = f"Lower `rounds`, `periods`, `sweeps` or {RATE}."
            limits.require_within(expected.max(), limits.ROUNDS, "Rounds in one group", remedy)
        return np.asarray(expected if self.kind == "poisson" else expected.round())

    def draw_rounds(
        self, parameters: Mapping[str, float], data: Population, rng: np.random.Generator
    ) -> Array:
        expected = self.expected_rounds(parameters, data)
        return np.asarray(rng.poisson(expected) if self.kind == "poisson" else expected, np.int64)


def first_period(data: Population) -> Population:
    """Simulation runs from the first wave to the second, among the agents present at both."""
    return data.at_waves(*range(min(2, len(data.waves))))
