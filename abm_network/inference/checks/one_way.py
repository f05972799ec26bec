"""Periods in which links, or a behaviour, only ever went one way."""

from collections.abc import Iterator

import numpy as np

from abm_network.data.population import Population
from abm_network.data.state import observed_ends
from abm_network.errors import listing
from abm_network.game import Game
from abm_network.model.resolved import resolved
from abm_network.model.siena.survey import countable, siena_period, with_ways
from abm_network.model.variables import LINKS
from abm_network.runtime.arrays import Array


def _ups_and_downs(
    data: Population, wave: int, traits: list[str]
) -> Iterator[tuple[str, str, Array]]:
    """For each variable and group, whether anything rose, and whether anything fell."""
    period = siena_period(data, wave)
    layout, ends = period.layout, observed_ends(data, traits, wave, period)
    steps = {LINKS: ((period.links[1] - period.links[0]) * countable(period), layout.cell_starts)}
    for name, end in ends.items():
        steps[name] = (end - period.agents[name].to_numpy()).astype(float), layout.agent_starts
    for name, (moves, starts) in steps.items():
        seen = np.logical_or.reduceat([moves > 0, moves < 0], starts[:-1], axis=1)
        for group, both in zip(period.groups, seen.T, strict=True):
            yield name, group, both


def with_one_way_periods(data: Population, game: Game) -> tuple[Population, list[str]]:
    """Barred from going the other way, as in RSiena, and the notices that say so."""
    traits = [behaviour.trait for behaviour in resolved(game).behaviours if behaviour.siena]
    ways: dict[str, dict[tuple[str, str], int]] = {}
    for wave in range(len(data.waves) - 1):
        for name, group, (rose, fell) in _ups_and_downs(data, wave, traits):
            if rose or fell:
                ways.setdefault(name, {})[data.waves[wave], group] = int(rose) - int(fell)
    notices: list[str] = []
    for name, by_period in ways.items():
        data = with_ways(data, name, by_period)
        notices += _notices(name, by_period, len(data.groups) > 1)
    return data, notices


def _notices(name: str, ways: dict[tuple[str, str], int], has_groups: bool) -> Iterator[str]:
    for way, of_links, of_level in ((1, "ends", "falls"), (-1, "is made", "rises")):
        never = f"No link {of_links}" if name == LINKS else f"Nobody's '{name}' {of_level}"
        places = [
            f"after wave {wave}" + (f" in group {group}" if has_groups else "")
            for (wave, group), its_way in ways.items()
            if its_way == way
        ]
        if len(places) == len(ways):
            trend = "density" if name == LINKS else "linear"
            yield (
                f"{never} in any period. As in RSiena, the model forbids that, and holds any "
                f"`{trend}` effect at 0. Simulations from this fit forbid it too."
            )
        elif places:
            yield f"{never} {listing(places, 6)}. As in RSiena, the model forbids that there."
