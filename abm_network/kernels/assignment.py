"""Boucher's assignment algorithm."""

from abm_network.kernels.compiling import inlined, kernel
from abm_network.runtime.arrays import Array


@inlined
def wants_link(value: float, free_places: int, private_value: float) -> bool:
    """An agent gives its last place to a link only if that beats the private activity."""
    return free_places > 0 and value > 0 and (free_places > 1 or value >= private_value)


@kernel
def assign(
    pairs: Array, log_distances: Array, worth: Array, private: Array, free: Array, linked: Array
) -> None:
    """Go through `pairs`, nearest first, marking those that link and using up `free` places."""
    for k in range(len(pairs)):
        i, j = pairs[k, 0], pairs[k, 1]
        linked[k] = wants_link(worth[i] - log_distances[k], free[i], private[i]) and wants_link(
            worth[j] - log_distances[k], free[j], private[j]
        )
        if linked[k]:
            free[i] -= 1
            free[j] -= 1
