"""What can be seen of a behaviour's scale and its changes before it is fitted."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from abm_network.data.population import Population
from abm_network.data.state import observed_ends
from abm_network.errors import InputError, listing
from abm_network.game import Game
from abm_network.inference.priors import Prior
from abm_network.model.resolved import follows_rsiena, resolved
from abm_network.runtime.arrays import Array


def _steps(data: Population, trait: str) -> Array:
    """Each answered change of someone's value, from one wave to the next."""
    steps = [np.empty(0)]
    for wave in range(len(data.waves) - 1 if trait in data.changing else 0):
        period = data.at_waves(wave, wave + 1)
        steps.append(
            observed_ends(data, [trait], wave, period)[trait] - period.agents[trait].to_numpy()
        )
    return (every := np.concatenate(steps).astype(float))[~np.isnan(every)]


def require_changes(data: Population, game: Game, prior: Prior) -> None:
    for behaviour in resolved(game).behaviours:
        if len(behaviour.rates) not in (1, periods := len(data.waves) - 1):
            raise InputError(
                f"agent: '{behaviour.trait}' has periods = {len(behaviour.rates)}, and the waves "
                f"that are fitted have {periods} between them. Give that number, or leave it out."
            )
        free = [name for name in compress(prior.names, prior.free) if name in behaviour.parameters]
        if free and not _steps(data, behaviour.trait).any():
            raise InputError(
                f"Nobody's '{behaviour.trait}' changed between the waves, so {listing(free)} "
                f"cannot be "
                "estimated. If it has a column for each wave, check them under `changing` in "
                "[data]. If it really stayed the same, remove `agent` from [model]."
            )


def behaviour_doubts(data: Population, game: Game, fixed: Sequence[str]) -> Iterator[str]:
    for behaviour in resolved(game).behaviours:
        held = data.changing.get(behaviour.trait, data.agents[[behaviour.trait]]).to_numpy(float)
        inner = range(int(np.nanmin(held)), int(np.nanmax(held)))
        if gaps := [level for level in inner if level not in held]:
            yield (
                f"Nobody ever has '{behaviour.trait}' = {listing(gaps)}, but the model moves one "
                f"step "
                "at a time, and so must pass there. If the scale has no such answers, recode it as "
                "whole numbers in a row, and set `low` and `high` to match."
            )
        steps = _steps(data, behaviour.trait)
        is_held = behaviour.linear in fixed or (behaviour.siena and follows_rsiena(game))
        if (steps > 0).any() != (steps < 0).any() and not is_held:
            way, value = ("down", 2) if (steps > 0).any() else ("up", -2)
            yield (
                f"Nobody's '{behaviour.trait}' ever goes {way}, so its trend has no finite "
                f"estimate, "
                "however long the fit runs. Hold it with fixed = "
                f'{{ "{behaviour.linear}" = {value}, "{behaviour.quadratic}" = 0 }} under '
                f"[estimate]."
            )
