"""The periods between waves, as the two-wave estimators take them."""

import dataclasses
import itertools
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm_network.compiler.games import why_mesa
from abm_network.data.censoring import certain_links
from abm_network.data.contents import MISSING, with_background
from abm_network.data.derived import PERIOD, period_of
from abm_network.data.history import History
from abm_network.data.population import Population
from abm_network.data.state import observed_ends
from abm_network.data.succession import Succession, followed_by, unasked
from abm_network.engines.base import Engine
from abm_network.errors import InputError, WrongMethod, counted, listing
from abm_network.game import Game
from abm_network.model.constraints import fixed_cells, require_possible
from abm_network.model.features import factors_in
from abm_network.model.parameters import RATE, RateName, is_rate
from abm_network.model.resolved import follows_rsiena, resolved
from abm_network.model.siena.survey import siena_period
from abm_network.model.starts import starting_chances
from abm_network.periods.horizon import Horizon, changed_links
from abm_network.periods.period import Period
from abm_network.runtime.arrays import Array


@dataclasses.dataclass(frozen=True)
class ObservedPeriod:
    """The change from one wave to the next, which an estimator must explain."""

    data: Population  # two waves, and the agents present at both
    chances: Array  # of each starting link
    horizon: Horizon
    number: int
    classes: Mapping[str, str] = dataclasses.field(default_factory=dict)  # of renamed groups
    ends: Mapping[str, Array] = dataclasses.field(default_factory=dict)  # of the agents' state

    @cached_property
    def rounds(self) -> Array | None:
        """For each group, unless they are Poisson."""
        if self.horizon.has_rates:
            return None
        return self.horizon.expected_rounds({}, self.data).astype(np.int64)

    def on(self, engine: Engine) -> Period:
        """The period to simulate, ending as the survey would record it."""
        return Period(engine, self.horizon, self.chances, self.number, censored=True)

    @property
    def names(self) -> list[str]:
        """A class has one name in every period."""
        return [self.classes.get(group, group) for group in self.data.groups]

    def select(self, groups: ArrayLike) -> "ObservedPeriod":
        """The groups at these places."""
        layout = self.data.layout
        kept = np.isin(np.arange(layout.groups), groups)
        agents, cells = kept[layout.agent_group], kept[layout.cell_group]
        ends = {name: values[agents] for name, values in self.ends.items()}
        data, chances = self.data.select(agents), self.chances[cells]
        return dataclasses.replace(self, data=data, chances=chances, ends=ends)

    def by_group(self) -> list["ObservedPeriod"]:
        return [self.select(group) for group in np.flatnonzero(self.data.layout.sizes > 1)]


def two_waves(data: Population, game: Game, wave: int) -> tuple[Population, Array]:
    """The period from `wave`, and the chance of each starting link.

    It has those who stayed together, or for a game that knows strangers the later groups, whole.
    Under RSiena's rules those who leave take part too.
    """
    if follows_rsiena(game) and not resolved(game).plays_strangers:
        require_possible(game, data.at_waves(wave, wave + 1))
        return siena_period(data, wave), starting_chances(data, game, wave, wave)
    if resolved(game).plays_strangers:
        succession = Succession.foreseen(data, wave, data.at_waves(wave + 1))
        start = succession.with_old_links().after.replace(waves=data.waves[wave : wave + 1])
        period = followed_by(start, succession.after)
        chances = succession.carry(starting_chances(data, game, wave, wave))
    else:
        period = data.at_waves(wave, wave + 1)
        chances = starting_chances(data, game, wave, wave, wave + 1)
    require_possible(game, period)
    if not (fixed := fixed_cells(game, period)).any():
        return period, chances
    # A fixed link that is known at one end is known at both. If the ends differ, the change was
    # not the agents' doing, and the game is not asked to explain it.
    before, after = certain_links(period)
    chances = np.where(fixed & (before < 0) & (after >= 0), after, chances)
    links = period.links.copy()
    links[1, fixed & (before >= 0) & (after >= 0) & (before != after)] = MISSING
    coded = None if period.fixed is None else np.tile(period.fixed.any(axis=0), (2, 1))
    return period.replace(links=links, fixed=coded), chances


def split_periods(data: Population, game: Game, method: str) -> list[ObservedPeriod]:
    if len(data.waves) < 2 or game.rounds == "stationary":
        lack = "the data have one" if len(data.waves) < 2 else 'the model has rounds = "stationary"'
        raise WrongMethod(
            f"`{method}` follows the change between two waves, and {lack}. One wave can show "
            "preferences, but cannot identify meetings."
        )
    horizon = dataclasses.replace(Horizon.of(game, data), remedy=f"Give {RATE} a tighter prior.")
    periods = []
    for number in range(len(data.waves) - 1):
        period, chances = two_waves(data, game, number)
        if not (period.links[1] >= 0)[period.layout.off_diagonal].any():
            raise InputError(
                f"No link is known at wave {period.waves[1]}. Leave it out with "
                "`waves` under [data]."
            )
        ends = observed_ends(data, game.state(data), number, period)
        classes = data.class_names(number + resolved(game).plays_strangers)
        periods.append(ObservedPeriod(period, chances, horizon, number, classes, ends))
        if (rounds := periods[-1].rounds) is not None:
            _require_enough_rounds(period, game, rounds)
    _require_periods(game, periods)
    if resolved(game).plays_strangers and (data.links[0] > 0).any():
        periods.append(first_meeting(data.at_waves(0), game, horizon))
    return periods


def _require_periods(game: Game, periods: list[ObservedPeriod]) -> None:
    for factor in (each for each in factors_in(game.features) if each.function == PERIOD):
        if factor.number not in (numbers := [period_of(period.data) for period in periods]):
            raise InputError(
                f"The model has {factor}, and the periods that are fitted are {listing(numbers)}. "
                "Remove it."
            )


def first_meeting(wave: Population, game: Game, horizon: Horizon) -> ObservedPeriod:
    """A wave as the end of a period in which all began as strangers, with only fixed links."""
    empty = (fixed_cells(game, wave) & (wave.links[0] > 0)).astype(np.int8)
    start = unasked(wave).replace(waves=("start",), links=empty[None])
    start = with_background(start, histories=(History.blank(wave),))
    return ObservedPeriod(followed_by(start, wave), empty.astype(float), horizon, 0)


def _require_enough_rounds(period: Population, game: Game, rounds: Array) -> None:
    changes = changed_links(period) // (2 if game.undirected else 1)
    group = int((changes - rounds).argmax())
    # An agent of the user's own may change many links in a round.
    rewires = "set_link" in resolved(game).words | resolved(game).conduct.constructors.words
    if changes[group] > rounds[group] and not (rewires or why_mesa(game)):
        raise InputError(
            f"rounds = {rounds[group]} is too few: {counted(changes[group], 'link')} changed in "
            f"group {period.groups[group]} from wave {period.waves[0]} to {period.waves[1]}, and a "
            "round "
            f'changes one at most. Set rounds to {changes[group]} or more, or to "poisson".'
        )


def has_own_rates(game: Game, periods: Sequence[ObservedPeriod]) -> bool:
    """Whether each group has rates of its own, which are not drawn around a common one."""
    is_apart = resolved(game).choice.shares_clock and RATE not in game.varying
    return is_apart and game.rounds == "poisson" and len(group_names(periods)) > 1


def rates_of(game: Game, period: ObservedPeriod, names: Collection[str]) -> list[list[str]]:
    """For each of its groups, the rate of each variable, as it is called among the `names`."""

    def named(rate: str, group: str) -> str:
        spellings = itertools.product((period.number + 1, 0), (group, None))
        return next(name for parts in spellings if (name := str(RateName(rate, *parts))) in names)

    rates = resolved(game).rates if period.rounds is None else ()
    return [[named(rate, group) for rate in rates] for group in period.names]


def fitted_names(game: Game, periods: Sequence[ObservedPeriod]) -> tuple[str, ...]:
    """The game's parameters, its rates in these periods, and any sds."""
    count = max(period.number for period in periods) + 1
    if not has_own_rates(game, periods):
        return game.required_parameters(waves=count + 1)
    rates = (
        str(RateName(rate, (period.number + 1) * (count > 1), group))
        for rate in resolved(game).rates
        for period in periods
        for group in period.names
    )
    return *game.parameter_names, *dict.fromkeys(rates), *game.spread_names


def group_names(periods: Sequence[ObservedPeriod]) -> pd.Index:
    return pd.Index(list(dict.fromkeys(name for period in periods for name in period.names)))


def varying_columns(game: Game, names: Sequence[str]) -> Array:
    """(parameter, varying): 1 where a group's offset is added. One offset serves every rate."""
    plain = [RATE if is_rate(name) else name for name in names]
    return np.array(
        [[name == varying for varying in game.varying] for name in plain], float
    ).reshape(len(names), -1)
