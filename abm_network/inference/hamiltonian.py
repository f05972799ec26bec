"""A Hamiltonian step on the parameters, given the paths."""

import math

import numpy as np

from abm_network.inference.curvature import Target
from abm_network.runtime.arrays import Array

_MOST_LEAPS = 24


def hamiltonian_step(
    target: Target, theta: Array, scale: Array, step: float, rng: np.random.Generator
) -> tuple[Array, float, float]:
    """One trajectory of nearly half a period, which lands on the far side of the mode.

    That over-relaxes, and so offsets the pull of the paths towards the old parameters.
    """
    angle = rng.uniform(0.75, 1) * math.pi
    leaps = math.ceil(angle / (step * rng.uniform(0.7, 1.2)))
    step, leaps = 2 * math.sin(angle / leaps / 2), min(leaps, _MOST_LEAPS)  # exact for a normal law
    start, gradient = target(theta)
    momentum = rng.standard_normal(len(theta))
    energy, position, value = momentum @ momentum / 2 - start, theta, start
    for _ in range(leaps):
        momentum = momentum + step / 2 * gradient @ scale
        position = position + step * scale @ momentum
        value, gradient = target(position)
        if not start - 1000 < value < np.inf:
            return theta, start, 0.0
        momentum = momentum + step / 2 * gradient @ scale
    acceptance = math.exp(min(0.0, float(energy - (momentum @ momentum / 2 - value))))
    return (
        (position, value, acceptance) if rng.random() < acceptance else (theta, start, acceptance)
    )
