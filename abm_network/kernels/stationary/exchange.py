"""Iterations of the exchange algorithm, with their random proposals drawn beforehand."""

from typing import NamedTuple

import numpy as np

from abm_network.kernels.compiling import kernel
from abm_network.kernels.native.group import Design, Rules, Workspace
from abm_network.kernels.native.memory import Addresses, generator_at
from abm_network.kernels.numerics import dot, fill
from abm_network.kernels.stationary.metropolis import Proposal, impute_links, walk_networks
from abm_network.runtime.arrays import Array


class Moves(NamedTuple):
    """In coordinates u with theta = centre + scale u, a move is u' = shrink u + noise.

    Below 1, `shrink` makes the move reversible for a standard normal law of u.
    """

    centre: Array
    scale: Array
    shrink: Array
    noise: Array
    prior_mean: Array
    prior_precision: Array  # 0 for a parameter held fixed


class Observed(NamedTuple):
    """The surveyed networks, as the exchange steps read them."""

    cells: Array  # with the missing links as last imputed
    missing: Array
    elsewhere: Array  # as `impute_links` takes them
    limit: int
    steps: Array  # (group, 1)


@kernel
def exchange_steps(
    design: Design,
    rules: Rules,
    work: Workspace,
    proposal: Proposal,
    ties: Array,
    observed: Observed,
    moves: Moves,
    generator: Addresses,
    position: Array,
    theta: Array,
    scratch: Array,
    auxiliary: Array,
    draws: Array,
    accepted: Array,
) -> None:
    """Advance `position` and its `theta`, and record each step. `scratch` has three rows."""
    rng = generator_at(generator)
    trial, candidate, difference = scratch[0][: len(position)], scratch[1], scratch[2]
    for step in range(len(draws)):
        impute_links(
            design,
            rules,
            work,
            theta,
            observed.missing,
            observed.elsewhere,
            observed.limit,
            generator,
            observed.cells,
        )
        for k in range(len(position)):
            trial[k] = moves.shrink[step] * position[k] + moves.noise[step, k]
        for k in range(len(theta)):
            candidate[k] = moves.centre[k] + dot(moves.scale[k], trial)
        fill(difference, 0.0)
        walk_networks(
            design,
            rules,
            work,
            proposal,
            ties,
            candidate,
            observed.cells,
            observed.steps,
            generator,
            auxiliary,
            difference,
        )
        log_ratio = 0.0
        if moves.shrink[step] < 1:
            log_ratio = (dot(trial, trial) - dot(position, position)) / 2
        for k in range(len(theta)):
            old, new = theta[k] - moves.prior_mean[k], candidate[k] - moves.prior_mean[k]
            log_ratio -= (new - old) * difference[k]
            log_ratio -= moves.prior_precision[k] * (new * new - old * old) / 2
        accepted[step] = np.log(rng.random()) < log_ratio
        for k in range(len(position)):
            position[k] = trial[k] if accepted[step] else position[k]
        for k in range(len(theta)):
            theta[k] = draws[step, k] = candidate[k] if accepted[step] else theta[k]
