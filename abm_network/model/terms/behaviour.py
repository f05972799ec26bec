"""The terms of a behaviour: what makes one level of it more appealing than another."""

import functools

import numpy as np

from abm_network.errors import InputError
from abm_network.kernels.compiling import inlined
from abm_network.kernels.network import Levels, Network


class BehaviourTerm:
    """An effect on a behaviour, written once in plain Python that numba can compile.

    In `value`, ``z.values`` has everyone's level, and `level` is the one that i is weighing. Both
    are less the behaviour's mean. ``z.span`` is the range of the levels, and ``z.similarity`` the
    mean over pairs of ``1 - gap / span``.

    `moments` matches the sum of `value` over the agents, with the levels at a period's end and the
    network at its start. There ``z.known`` is False for those who gave no answer, and their level
    counts as the mean.

    Examples
    --------
    >>> class HighestFriend(BehaviourTerm):
    ...     @staticmethod
    ...     def value(net, z, i, level):
    ...         highest = 0.0
    ...         for j in net.friends(i):
    ...             highest = max(highest, z.values[j])
    ...         return level * highest
    """

    @staticmethod
    def value(net: Network, z: Levels, i: int, level: float) -> float:
        """What it is worth to i to be at this level."""
        raise NotImplementedError


class Linear(BehaviourTerm):
    @staticmethod
    def value(net: Network, z: Levels, i: int, level: float) -> float:
        return level


class Quadratic(BehaviourTerm):
    @staticmethod
    def value(net: Network, z: Levels, i: int, level: float) -> float:
        return level * level


@inlined
def _similarity(net: Network, z: Levels, i: int, level: float) -> tuple[float, int]:
    """Its sum over the friends whose level is known, less the usual, and their number."""
    total, count = 0.0, 0
    for j in net.friends(i):
        total += z.known[j] * (1 - abs(level - z.values[j]) / z.span - z.similarity)
        count += z.known[j]
    return total, count


class AverageSimilarity(BehaviourTerm):
    @staticmethod
    def value(net: Network, z: Levels, i: int, level: float) -> float:
        total, count = _similarity(net, z, i, level)
        return total / max(count, 1)


class TotalSimilarity(BehaviourTerm):
    """As in RSiena, a step either way also costs the usual similarity for each friend."""

    @staticmethod
    def value(net: Network, z: Levels, i: int, level: float) -> float:
        moves = abs(level - z.values[i]) > 0.5
        return _similarity(net, z, i, level)[0] - moves * net.out_degree[i] * z.similarity


class AverageAlter(BehaviourTerm):
    @staticmethod
    def value(net: Network, z: Levels, i: int, level: float) -> float:
        return level * net.sum_over_friends(i, z.values) / max(net.out_degree[i], 1)


class TotalAlter(BehaviourTerm):
    @staticmethod
    def value(net: Network, z: Levels, i: int, level: float) -> float:
        return level * net.sum_over_friends(i, z.values)


class ByIndegree(BehaviourTerm):
    @staticmethod
    def value(net: Network, z: Levels, i: int, level: float) -> float:
        return level * net.in_degree[i]


class ByOutdegree(BehaviourTerm):
    @staticmethod
    def value(net: Network, z: Levels, i: int, level: float) -> float:
        return level * net.out_degree[i]


@inlined
def _gap_from_friends(net: Network, z: Levels, i: int, level: float) -> float:
    """From their mean, times their number."""
    return abs(level * net.out_degree[i] - net.sum_over_friends(i, z.values))


class NearFriends(BehaviourTerm):
    """The influence of `BehaviourAgent.distance_from_friends`."""

    @staticmethod
    def value(net: Network, z: Levels, i: int, level: float) -> float:
        return -_gap_from_friends(net, z, i, level) / max(net.out_degree[i], 1)


class NearEachFriend(BehaviourTerm):
    """The same with ``influence = "total"``."""

    @staticmethod
    def value(net: Network, z: Levels, i: int, level: float) -> float:
        return -_gap_from_friends(net, z, i, level)


SIENA_TERMS: dict[str, type[BehaviourTerm]] = {
    "linear": Linear,
    "quad": Quadratic,
    "avSim": AverageSimilarity,
    "totSim": TotalSimilarity,
    "avAlt": AverageAlter,
    "totAlt": TotalAlter,
    "indeg": ByIndegree,
    "outdeg": ByOutdegree,
}


def _trial_values(term: type[BehaviourTerm], others_shift: float) -> list[float]:
    rng, values = np.random.default_rng(0), []
    for n, density in ((5, 0.0), (6, 0.3), (12, 0.5)):
        net = Network((rng.random((n, n)) < density) * (1 - np.eye(n)))
        levels = rng.integers(-2, 3, n) + 0.1
        for i in range(n):
            shifted = levels + others_shift * (np.arange(n) != i) * rng.integers(-1, 2, n)
            z = Levels(shifted, np.ones(n, bool), 4.0, 0.7)
            values += [term.value(net, z, i, levels[i] + step) for step in (-1, 0, 1)]
    return values


@functools.cache
def reads_others(term: type[BehaviourTerm]) -> bool:
    """Whether it is one of influence: it depends on the levels of other agents."""
    return not np.allclose(_trial_values(term, 0.0), _trial_values(term, 1.0))


def require_sound(name: str, term: object) -> None:
    if not (isinstance(term, type) and issubclass(term, BehaviourTerm)):
        raise InputError(f"The term '{name}' must be a subclass of BehaviourTerm.")
    try:
        is_finite = np.isfinite(_trial_values(term, 0.0)).all()
    except Exception as error:  # a user's code may raise anything
        raise InputError(
            f"{term.__name__} failed on a small network with {type(error).__name__}: {error}. It "
            "needs a @staticmethod value(net, z, i, level) that returns a number."
        ) from None
    if not is_finite:
        raise InputError(
            f"{term.__name__} gives a value that is not finite, perhaps for someone with no friend."
        )
