"""The set-up that every simulation shares: a draw of the parameters for each replicate."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from abm_network.data.derived import UNMET
from abm_network.data.population import Population
from abm_network.data.succession import Succession
from abm_network.engines.choice import make_engine, resolve_engine
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import InputError, notify
from abm_network.game import Game, require_meeting_game
from abm_network.model.any_game import AnyGame
from abm_network.model.constraints import require_within_cap
from abm_network.model.draws import Draw, Streams
from abm_network.model.parameters import for_period, parse_rate, rates_by_group
from abm_network.model.resolved import follows_rsiena, resolved
from abm_network.model.starts import starting_chances
from abm_network.model.steps import BuiltInStep
from abm_network.periods.horizon import Horizon
from abm_network.periods.keys import SimulateKeys
from abm_network.periods.period import Period
from abm_network.periods.settling import Settler, given_settling, side_by_side
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

_LAST = -1
_USUAL_BATCHES, _LARGEST_BATCH = 100, 10


def batch_size(count: int) -> int:
    """How many of so many replicates share one random regrouping, and one draw of missing links."""
    return min(math.ceil(count / _USUAL_BATCHES), _LARGEST_BATCH)


def twin_draws(numbers: Array, size: int) -> Array:
    """For replicates in batches of this `size`. Each has its twin in the neighbouring batch."""
    return np.asarray(numbers // size // 2 * size + numbers % size)


class Replicates:
    """A game on a survey, with one draw of the parameters for each replicate.

    `draws` has a column for each parameter. `deviations` has, under `vary`, each draw's deviation
    for the groups of `data`, with NaN where the fit did not see a group. It is None if the
    values were given, and not estimated.
    """

    def __init__(
        self,
        data: Population,
        game: AnyGame,
        draws: pd.DataFrame,
        deviations: Mapping[str, Array] | None,
        keys: SimulateKeys,
        seed: int,
        purpose: str,
    ) -> None:
        self.data, self.game, self.keys, self.count = data, game, keys, keys.replicates
        self.seed, self.horizon = seed, Horizon.of(game, data, keys, draws)
        self.draws = {str(name): column.to_numpy() for name, column in draws.items()}
        limits.require_room(self.count, max(draws.shape[1], 1), "replicates", "parameters")
        rows = np.resize(stream(seed, purpose).permutation(len(draws)), self.count)
        self.given = {name: values[rows] for name, values in self.draws.items()}
        self.engine = resolve_engine(game, keys.engine)
        self.settling: pd.DataFrame | None = None  # a row for each replicate, once it is fitted
        self.first_twins = np.arange(self.count)  # for each replicate, the first with its draw
        self.estimated = deviations is not None
        self.fitted_by_steps: dict[str, float] = {}
        self._shifts: dict[str, Array] = {}
        for step in resolved(game).steps if self.estimated else ():
            if isinstance(step, BuiltInStep):
                self._shifts |= step.shifts_ahead(game.parameter_names, self.count, seed)
        self.borrowed = ""  # from where, in words, if the fit had only one survey
        self._fitted = {name: values[rows] for name, values in (deviations or {}).items()}
        rates = (parse_rate(name, resolved(game).rates) for name in self.draws)
        self._own_rates = list(dict.fromkeys(k.rate for k in rates if k and k.group is not None))
        if self._own_rates and not follows_rsiena(game):
            raise InputError('A rate for each group is for choice = "actor". Use `vary`.')
        self._classes = {
            wave: data.class_names(k)
            for k, wave in enumerate(data.waves)
            if deviations or self._own_rates
        }
        self._tables: dict[tuple[int, str], pd.DataFrame] = {}

    def twinned(self) -> Self:
        """Play each draw twice, so that a policy's expected effect can be told from luck."""
        draws = twin_draws(np.arange(self.count), batch_size(self.count))
        self.first_twins = np.unique(draws, return_index=True)[1][draws]
        self.given = {name: values[draws] for name, values in self.given.items()}
        self._fitted = {name: values[draws] for name, values in self._fitted.items()}
        self._tables = {}
        return self

    @cached_property
    def is_uncertain(self) -> bool:
        """Whether the draws of the parameters differ."""
        return any((values != values[0]).any() for values in self.draws.values())

    def checked(self) -> Self:
        """Refuse data and values from which no new period could be played."""
        require_within_cap(self.game, self.data)
        if self.game.rounds is None:
            return self
        given_settling(self.meeting_game, self.given)
        if self._strangers_play_in_period and self.keys.settle is not True:
            notify("`settle` has no effect: in this model strangers play in the period itself.")
        structure = resolved(self.meeting_game).named_structure
        if not structure.has_long_run and self.horizon.goal != "rounds":
            raise InputError(f"{structure} has no long run. Use `periods` in place of `rounds`.")
        return self

    @property
    def _strangers_play_in_period(self) -> bool:
        return resolved(self.game).plays_strangers or bool(self.game.setting)

    @property
    def meeting_game(self) -> Game:
        return require_meeting_game(self.game, "Boucher's game has no periods.")

    @property
    def settles(self) -> bool:
        """A long run forgets its start, and without observed links nobody is a stranger."""
        if self._strangers_play_in_period:
            return False
        has_start = self.horizon.goal == "rounds" and self.game.rounds is not None
        return self.keys.settle is not False and has_start and bool((self.data.links > 0).any())

    def values(self, wave: int, horizon: Horizon | None = None) -> pd.DataFrame:
        """A row for each replicate, with the rate of the period from `wave`. -1 takes the last."""
        horizon = horizon or self.horizon
        if (key := (wave, horizon.kind)) not in self._tables:
            if wave == _LAST and any(feature.uses(UNMET) for feature in self.game.fixed_features):
                notify(
                    "Those who have not met by the last wave are taken never to meet, so too few "
                    "new friendships form. To look ahead, fit without `unmet` in `fixed_pairs`."
                )
            matched = horizon.match(
                for_period(self.given, wave, resolved(self.game).rates), self.game
            )
            for name, shifts in self._shifts.items() if wave == _LAST else ():
                matched[name] = matched[name] + shifts
            self._tables[key] = pd.DataFrame(matched, range(self.count))
        return self._tables[key]

    def shifts(self, wave: int, row: int) -> dict[str, float]:
        """What steps have added to one replicate's `values`. They do so beyond the last wave."""
        return {name: shifts[row] for name, shifts in self._shifts.items() if wave == _LAST}

    def deviations(
        self, row: int, game: AnyGame, start: Population, rng: np.random.Generator, wave: int = 0
    ) -> dict[str, Array]:
        """For the groups of `start`. Beyond the last wave, a random share of each is kept."""
        by_name = {}
        for name in game.varying:
            by_name[name] = fresh = rng.standard_normal(start.layout.groups)
            share = rng.random() if wave == _LAST else 1.0
            if name in self._fitted:
                classes = self._classes[start.waves[-1 if resolved(game).plays_strangers else 0]]
                places = pd.Index(self.data.groups).get_indexer([classes[g] for g in start.groups])
                fitted = self._fitted[name][row, places]
                mixed = share * fitted + np.sqrt(1 - share**2) * fresh
                by_name[name] = np.where(np.isnan(fitted), fresh, mixed)
        for rate in (rate for rate in self._own_rates if rate not in by_name):
            by_name[rate] = self._own_rate_gaps(rate, row, start, rng, wave)
        return by_name

    def _own_rate_gaps(
        self, rate: str, row: int, start: Population, rng: np.random.Generator, wave: int
    ) -> Array:
        """From the period's value. A group that has no rate of its own draws one like the rest."""
        own = {group: draws[row] for group, draws in rates_by_group(self.given, wave, rate).items()}
        known, classes = np.array(list(own.values())), self._classes[start.waves[0]]
        usual = own.get(None, known.mean())
        fresh = (None not in own) * known.std() * rng.standard_normal(start.layout.groups)
        gaps = np.array([own.get(classes.get(group, group), np.nan) for group in start.groups])
        return np.where(np.isnan(gaps), fresh, gaps - usual)

    @cached_property
    def _last_chances(self) -> Array:
        last = len(self.data.waves) - 1
        return starting_chances(self.data, self.game, last, last)

    def next_period(
        self, succession: Succession, *, shocks: bool = False, censored: bool = False
    ) -> Period:
        """The period after the last wave, in the groups that `succession` leads to."""
        game, settles = self.meeting_game, self.settling is not None and succession.strangers.any()
        return Period(
            make_engine(succession.after, game, self.engine),
            self.horizon,
            succession.carry(self._last_chances),
            _LAST,
            censored,
            succession,
            Settler(succession, game) if settles else None,
            make_engine(succession.before, game, self.engine) if shocks else None,
        )

    def _table(self, period: Period) -> list[pd.DataFrame]:
        settling = [] if self.settling is None else [self.settling]
        return [self.values(period.wave, period.horizon), *settling]

    def draw(
        self,
        period: Period,
        row: int,
        rng: np.random.Generator,
        deviations: Mapping[str, Array] | None = None,
    ) -> Draw:
        """One replicate of a period. `deviations` are given if they are drawn already."""
        values = {str(k): v for table in self._table(period) for k, v in table.iloc[row].items()}
        before = period.succession.before if period.succession else period.data
        # Seeded checks of fit have always drawn the start before the deviations.
        start = None if period.succession else period.draw_start(rng)
        if deviations is None:
            deviations = self.deviations(row, self.game, before, rng, period.wave)
        shifts, fitted = self.shifts(period.wave, row), self.fitted_by_steps
        return Draw(values, deviations, Streams.shared(rng), start, shifts=shifts, fitted=fitted)

    def play_group(
        self, period: Period, rows: Array, deviations: Mapping[str, Array], rng: np.random.Generator
    ) -> Trajectory:
        """The ends of many replicates of a period that has one group."""
        values = {
            str(name): column[:, None]
            for table in self._table(period)
            for name, column in zip(table, table.to_numpy(float)[rows].T, strict=True)
        }
        streams = Streams(*rng.spawn(4))
        names = [*self.game.parameter_names, *period.horizon.parameters]
        thetas = side_by_side(period.by_group(values, deviations, streams.groups), names, len(rows))
        return period.play_many(thetas, streams, settling=values)
