"""What each pair may do: links that cannot change, only form, or only end."""

import numpy as np

from abm_network.data.censoring import certain_links
from abm_network.data.population import Population
from abm_network.errors import InputError, blaming
from abm_network.kernels.native.group import MAY_END, MAY_FORM
from abm_network.model.any_game import AnyGame
from abm_network.model.resolved import follows_rsiena
from abm_network.model.siena.survey import only_ways
from abm_network.model.variables import LINKS
from abm_network.runtime.arrays import Array

FREE = MAY_FORM + MAY_END
_ALLOWED = {None: FREE, "form": MAY_FORM, "end": MAY_END}


def _both_ways(cells: Array, game: AnyGame, data: Population) -> Array:
    return cells | cells[data.layout.reverse] if game.undirected else cells


def _declared(game: AnyGame, data: Population) -> Array:
    fixed = np.zeros(data.layout.cells, bool)
    with blaming("fixed_pairs"):
        for feature in game.fixed_features:
            fixed |= feature.values(data) != 0
    return _both_ways(fixed, game, data)


def fixed_cells(game: AnyGame, data: Population) -> Array:
    """Pairs that the model fixes, or that the data's codes fix: at any wave, or else the first."""
    if data.fixed is None:
        return _declared(game, data)
    coded = data.fixed[0] if follows_rsiena(game) else data.fixed.max(axis=0)
    return _declared(game, data) | _both_ways(coded, game, data)


def allowed_changes(game: AnyGame, *populations: Population) -> Array:
    """MAY_FORM + MAY_END for each cell. Empty if every link is free, `max_links` aside."""
    ways = [only_ways(LINKS, data) for data in populations]
    if not (
        game.fixed_features
        or game.links_only
        or any(data.fixed is not None for data in populations)
        or any(map(np.any, ways))
    ):
        return np.empty(0, np.int8)
    fixed = np.concatenate([fixed_cells(game, data) for data in populations])
    by_cell = [way[data.layout.cell_group] for way, data in zip(ways, populations, strict=True)]
    by_way = np.array([MAY_END, FREE, MAY_FORM])[np.concatenate(by_cell).astype(int) + 1]
    return np.where(fixed, 0, _ALLOWED[game.links_only] & by_way).astype(np.int8)


def require_within_cap(game: AnyGame, data: Population) -> None:
    degrees = data.layout.sum_by_sender(data.links > 0) if game.max_links else np.zeros(1)
    if game.max_links and (over := degrees > game.max_links).any():
        wave, agent = np.argwhere(over)[0]
        raise InputError(
            f"max_links = {game.max_links}, but agents hold more {over.sum()} times, as in group "
            f"{data.agents['group'].iloc[agent]} at wave {data.waves[wave]}. Set it to "
            f"{degrees.max()}, or remove it."
        )


def require_possible(game: AnyGame, period: Population) -> None:
    """Refuse two waves between which something happened that the game rules out."""
    before, after = certain_links(period)
    changed = (before != after) & (before >= 0) & (after >= 0)
    ruled_out = {"fixed_pairs": _declared(game, period)}
    if game.links_only:
        ruled_out["links_only"] = before == (game.links_only == "form")
    for key, cells in ruled_out.items():
        if (broken := cells & changed).any():
            group = period.groups[period.layout.cell_group[broken.argmax()]]
            raise InputError(
                f"From wave {period.waves[0]} to {period.waves[1]}, {broken.sum()} links changed "
                f"in a way that `{key}` rules out, as in group {group}. Mend the data, or the key."
            )
