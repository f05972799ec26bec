"""The ranges that a class may give to the parameters that it declares."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from abm_network.errors import InputError
from abm_network.runtime.arrays import Array

# A class's `parameters`: their names, or by name "positive", two ends, or None for any value.
Declared = Sequence[str] | Mapping[str, str | tuple[float | None, float | None] | None]
_MARGIN = 1e-9  # by which a search stays inside


class Range(NamedTuple):
    low: float = -math.inf
    high: float = math.inf

    def __str__(self) -> str:
        if math.isinf(self.high):
            return f"{self.low:g} or more"
        return (
            f"{self.high:g} or less"
            if math.isinf(self.low)
            else f"from {self.low:g} to {self.high:g}"
        )

    def typical(self, usual: float) -> float:
        """`usual` if that lies inside, and otherwise some value that does."""
        if self.low < usual < self.high:
            return usual
        if math.isinf(self.high) or math.isinf(self.low):
            return self.low + 1 if math.isinf(self.high) else self.high - 1
        return (self.low + self.high) / 2


def _range(owner: type, name: str, given: Any) -> Range:
    if given == "positive":
        return Range(low=0)
    if isinstance(given, tuple | list) and len(given) == 2:
        ends = [usual if end is None else end for end, usual in zip(given, Range(), strict=True)]
        if all(isinstance(end, Real) for end in ends) and ends[0] < ends[1]:
            return Range(*map(float, ends))
    raise InputError(
        f'{owner.__name__}.parameters gives {name} the range {given!r}. Write "positive", two ends '
        "with the lower first, as in (0, 1), or None."
    )


def declared_ranges(owners: Iterable[Any]) -> dict[str, Range]:
    """Of classes or their instances. A subclass that lists a name again keeps its range."""
    ranges = {}
    for owner in owners:
        kind = owner if isinstance(owner, type) else type(owner)
        for holder in (*reversed(kind.__mro__), owner):
            declared = getattr(holder, "parameters", ())
            for name, given in declared.items() if isinstance(declared, Mapping) else ():
                if name in owner.parameters:
                    ranges[name] = Range() if given is None else _range(kind, name, given)
    return {name: ends for name, ends in ranges.items() if ends != Range()}


def require_in_range(ranges: Mapping[str, Range], values: Mapping[str, Any]) -> None:
    """A value may be an array of draws."""
    for name, ends in ranges.items():
        given = np.ravel(values.get(name, ()))
        if len(outside := given[(given < ends.low) | (given > ends.high)]):
            raise InputError(
                f"{name} must be {ends}, as its class declares, and not {outside[0]:g}."
            )


def inner_ends(ranges: Mapping[str, Range], names: Sequence[str]) -> tuple[Array, Array]:
    """The least and the greatest value that a search may try, for each name."""
    lows, highs = np.array([ranges.get(name, Range()) for name in names]).T
    return lows + _MARGIN, highs - _MARGIN
