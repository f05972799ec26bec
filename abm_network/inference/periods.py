"""The periods between waves, as the two-wave estimators take them."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm_network.data.missing import start_chances
from abm_network.data.population import Population
from abm_network.errors import InputError
from abm_network.model.game import Game
from abm_network.model.horizon import Horizon, changed_links, periods_of
from abm_network.model.parameters import RATE, is_rate
from abm_network.runtime.arrays import Array


@dataclasses.dataclass(frozen=True)
class Period:
    data: Population  # two waves, and the agents present at both
    chances: Array  # of each starting link
    rounds: Array | None  # for each group, unless they are Poisson
    number: int

    def select(self, groups: ArrayLike) -> "Period":
        """The groups at these places."""
        layout = self.data.layout
        kept = np.isin(np.arange(layout.groups), groups)
        return Period(
            self.data.select(kept[layout.agent_group]),
            self.chances[kept[layout.cell_group]],
            None if self.rounds is None else self.rounds[kept],
            self.number,
        )

    def by_group(self) -> list["Period"]:
        return [self.select(group) for group in np.flatnonzero(self.data.layout.sizes > 1)]


def split_periods(data: Population, game: Game, method: str) -> list[Period]:
    if len(data.waves) < 2 or game.rounds == "stationary":
        lack = "the data have one" if len(data.waves) < 2 else 'the model has rounds = "stationary"'
        raise InputError(
            f"`{method}` follows the change between two waves, and {lack}. For one wave use "
            'method = "exchange", which estimates preferences but cannot identify meetings.'
        )
    horizon, periods = Horizon.of(game, data), []
    for number, period in enumerate(periods_of(data)):
        if not (period.links[1] >= 0)[period.layout.off_diagonal].any():
            raise InputError(
                f"No link is known at wave {period.waves[1]}. Leave it out with "
                "`waves` under [data]."
            )
        rounds = (
            None
            if horizon.kind == "poisson"
            else horizon.expected_rounds({}, period).astype(np.int64)
        )
        if rounds is not None:
            _require_enough_rounds(period, game, rounds)
        periods.append(
            Period(period, start_chances(data, number, number, number + 1), rounds, number)
        )
    return periods


def _require_enough_rounds(period: Population, game: Game, rounds: Array) -> None:
    changes = changed_links(period) // (2 if game.undirected else 1)
    group = int((changes - rounds).argmax())
    # An agent of the user's own may change many links in a round.
    if changes[group] > rounds[group] and not game.mesa_reason:
        raise InputError(
            f"rounds = {rounds[group]} is too few: {changes[group]} links changed in group "
            f"{period.groups[group]} from wave {period.waves[0]} to {period.waves[1]}, and a round "
            f'changes one at most. Set rounds to {changes[group]} or more, or to "poisson".'
        )


def group_names(periods: list[Period]) -> pd.Index:
    """A group is the same one in every period."""
    return pd.Index(list(dict.fromkeys(name for own in periods for name in own.data.groups)))


def varying_columns(game: Game, names: Sequence[str]) -> Array:
    """(parameter, varying): 1 where a group's offset is added. One offset serves every rate."""
    plain = [RATE if is_rate(name) else name for name in names]
    return np.array([[name == own for own in game.varying] for name in plain], float).reshape(
        len(names), -1
    )
