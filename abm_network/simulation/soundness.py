"""Refusing a scenario that could not be played as its policy means it."""

import numpy as np

from abm_network.data.setting import Classes
from abm_network.errors import InputError, listing
from abm_network.game import Game
from abm_network.model.constraints import require_within_cap
from abm_network.model.ranges import require_in_range
from abm_network.model.resolved import resolved
from abm_network.periods.horizon import Horizon
from abm_network.policies.base import Scenario
from abm_network.simulation.runs import in_turn


def require_playable(first: Scenario, horizon: Horizon) -> None:
    for scenario in in_turn(first):
        _require_values(scenario)
        _require_links(scenario)
        if scenario is not first:
            _require_same_classes(first, scenario)
        horizon.expected_rounds(scenario.parameters.max().to_dict(), scenario.data)


def _require_values(scenario: Scenario) -> None:
    game, table = scenario.game, scenario.parameters
    if missing := [name for name in game.parameter_names if name not in table]:
        raise InputError(
            f"it gives the model {listing(map(repr, missing))}, but no value. Return "
            "scenario.replace(game=..., parameters=...) with a column for each."
        )
    for name in game.parameter_names:
        if table[name].dtype.kind not in "iufb" or not np.isfinite(table[name]).all():
            raise InputError(f"it gives '{name}' a value that is not a finite number.")
    require_in_range(resolved(game).ranges, table)


def _require_links(scenario: Scenario) -> None:
    game, data = scenario.game, scenario.data
    links = data.links[0] > 0
    if (links & ~data.layout.off_diagonal).any():
        raise InputError("it links an agent to themselves. Leave 0 on the diagonal.")
    if isinstance(game, Game) and game.undirected and (links != links[data.layout.reverse]).any():
        raise InputError("it leaves a one-way link in an undirected game. Change both directions.")
    require_within_cap(game, data)


def _require_same_classes(first: Scenario, later: Scenario) -> None:
    roll = ["id", "group"]
    if not (
        later.data.agents[roll].equals(first.data.agents[roll])
        and np.array_equal(Classes(later.data).labels, Classes(first.data).labels)
    ):
        raise InputError(
            "it moves agents, so it cannot begin or end within the period. In a chain, give "
            "`begins` and `ends` only to the steps that move nobody."
        )
    steps = [
        list(map(type, resolved(each.game).steps))
        for each in (first, later)
        if isinstance(each.game, Game)
    ]
    if steps[0] != steps[-1]:
        raise InputError("it changes the structure's steps, which hold from start to end.")
