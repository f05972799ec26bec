"""Which pairs a change of one link can affect, so that the rest are left alone."""

import enum

from abm_network.kernels.compiling import inlined, routine
from abm_network.runtime.arrays import Array

OWN, REVERSE, FROM_I, TO_I, FROM_J, TO_J, ANY = (1 << bit for bit in range(7))


class Reads(enum.IntFlag):
    """The links that a term looks at for the pair (i, j). Join several with ``|``.

    ``OWN`` is i to j, and ``REVERSE`` j to i. ``FROM_I`` is every link that i sends, ``TO_I`` every
    one that i receives, and likewise for j.
    """

    NOTHING = 0
    OWN = OWN
    REVERSE = REVERSE
    FROM_I = FROM_I
    TO_I = TO_I
    FROM_J = FROM_J
    TO_J = TO_J
    ANY = ANY


@inlined
def affects(reads: int, a: int, b: int, i: int, j: int) -> bool:
    """Whether the link (a, b) is among those read for the pair (i, j)."""
    roles = (
        ANY
        + OWN * ((a == i) & (b == j))
        + REVERSE * ((a == j) & (b == i))
        + FROM_I * (a == i)
        + TO_I * (b == i)
        + FROM_J * (a == j)
        + TO_J * (b == j)
    )
    return (reads & roles) != 0


@inlined
def _offer(pairs: Array, count: int, wanted: bool, i: int, j: int) -> int:
    pairs[count, 0] = i
    pairs[count, 1] = j
    return count + (wanted & (i != j))


@routine
def list_affected(reads: int, n: int, a: int, b: int, pairs: Array) -> int:
    """Write each pair that reads the link (a, b) into `pairs`, once, and return their number."""
    count = 0
    if reads & ANY:
        for i in range(n):
            for j in range(n):
                count = _offer(pairs, count, i != j, i, j)
        return count
    count = _offer(pairs, count, affects(reads, a, b, a, b), a, b)
    count = _offer(pairs, count, affects(reads, a, b, b, a), b, a)
    if reads > OWN + REVERSE:
        for k in range(n):
            if k != a and k != b:
                count = _offer(pairs, count, (reads & FROM_I) != 0, a, k)
                count = _offer(pairs, count, (reads & TO_I) != 0, b, k)
                count = _offer(pairs, count, (reads & FROM_J) != 0, k, a)
                count = _offer(pairs, count, (reads & TO_J) != 0, k, b)
    return count


def affected_capacity(reads: int, n: int) -> int:
    return (n * n if reads & ANY else 4 * n) + 2
