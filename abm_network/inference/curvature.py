"""Second derivatives from a gradient, in coordinates where scale no longer matters."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from abm_network.runtime.arrays import Array

Target = Callable[[Array], tuple[float, Array]]  # a log density and its gradient


def information(target: Target, point: Array, scale: Array, step: float = 1e-4) -> Array:
    """Minus the Hessian with respect to u, where the point moves by ``scale @ u``."""
    rows = [
        (target(point - step * axis)[1] - target(point + step * axis)[1]) @ scale
        for axis in scale.T
    ]
    return np.asarray(np.array(rows) + np.array(rows).T) / (4 * step)


def rescaled(target: Target, point: Array, scale: Array) -> Array:
    """A new `scale` in whose coordinates the curvature at `point` is about 1."""
    curvature = information(target, point, scale)
    if not np.isfinite(curvature).all():
        return scale
    values, axes = np.linalg.eigh(curvature)
    return np.asarray(scale @ axes / np.sqrt(np.maximum(np.abs(values), 1e-4)))


def climb(target: Target, point: Array, scale: Array, iterations: int = 200) -> Array:
    """The mode, searched for in the coordinates of `scale`."""

    def loss(u: Array) -> tuple[float, Array]:
        value, gradient = target(point + scale @ u)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e100, np.zeros(len(u))
        return -value, -gradient @ scale

    options = {"maxiter": iterations, "gtol": 1e-6}
    best = optimize.minimize(
        loss, np.zeros(scale.shape[1]), jac=True, method="BFGS", options=options
    )
    return np.asarray(point + scale @ best.x)


def summit(
    target: Target, point: Array, scale: Array, iterations: int = 200
) -> tuple[Array, Array]:
    """The mode, and a scale that fits the curvature there."""
    for _ in range(2):
        scale = rescaled(target, point, scale)
        point = climb(target, point, scale, iterations)
    return point, rescaled(target, point, scale)
