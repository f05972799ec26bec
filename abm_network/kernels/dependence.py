"""Which pairs a change of one link can affect, so that the rest are left alone."""

import enum

from abm_network.kernels.compiling import as_int, inlined, routine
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
def readers(reads: int, from_a: int, to_a: int, from_b: int, to_b: int) -> int:
    """Of some pairs, a bit each, those that read the link (a, b).

    `from_a` marks the pairs whose sender is a, `to_a` those whose receiver is, and so on.
    """
    return (
        ((reads & ANY) != 0) * -1
        | ((reads & OWN) != 0) * (from_a & to_b)
        | ((reads & REVERSE) != 0) * (from_b & to_a)
        | ((reads & FROM_I) != 0) * from_a
        | ((reads & TO_I) != 0) * from_b
        | ((reads & FROM_J) != 0) * to_a
        | ((reads & TO_J) != 0) * to_b
    )


@inlined
def affects(reads: int, a: int, b: int, i: int, j: int) -> bool:
    """Whether the link (a, b) is among those read for the pair (i, j)."""
    return readers(reads, as_int(i == a), as_int(j == a), as_int(i == b), as_int(j == b)) != 0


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
