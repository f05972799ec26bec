"""Second derivatives from a gradient, in coordinates where scale no longer matters."""

import warnings
from collections.abc import Callable

import numpy as np
import scipy

from abm_network.errors import InputError, listing
from abm_network.runtime.arrays import Array

Target = Callable[[Array], tuple[float, Array]]  # a log density and its gradient
# SciPy hides this itself, in a way that fails among threads. A stalled search is only a start.
warnings.filterwarnings("ignore", "The line search algorithm|Rounding errors prevent the line")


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
    best = scipy.optimize.minimize(
        loss, np.zeros(scale.shape[1]), jac=True, method="BFGS", options=options
    )
    return np.asarray(point + scale @ best.x)


def mode_and_scale(
    target: Target, point: Array, scale: Array, iterations: int = 200
) -> tuple[Array, Array]:
    """The mode, and a scale that fits the curvature there."""
    for _ in range(2):
        scale = rescaled(target, point, scale)
        point = climb(target, point, scale, iterations)
    return point, rescaled(target, point, scale)


_FLAT = 50.0  # a standard error this large, on the scale of the log odds, means no maximum


def covariance_at_maximum(target: Target, estimate: Array, sizes: Array, names: Array) -> Array:
    """The inverse information. Refuses a likelihood that is flat, or still rising, somewhere."""
    curvature = information(target, estimate, np.diag(1 / sizes))
    values, axes = np.linalg.eigh(np.nan_to_num(curvature))
    slope = target(estimate)[1] / sizes @ axes
    if (loose := (values < _FLAT**-2) | (slope**2 > 1e-3 * np.abs(values))).any():
        raise InputError(
            "The data do not identify "
            f"{listing(names[(np.abs(axes[:, loose]) > 0.2).any(axis=1)])}: "
            "the likelihood has no clear maximum in that direction. Remove a feature, hold one "
            "`fixed`, or add data."
        )
    return np.asarray(axes / values @ axes.T / np.outer(sizes, sizes))
