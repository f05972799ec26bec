"""Parameter values by name."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from abm_network.errors import InputError, listing, suggest
from abm_network.model.features import parameter_key

RATE, ROUNDS = "log_rate", "rounds"
SPREAD, SETTLING = "sd.", "settling."
# In meetings a pair: for one newcomer in a settled group, and for a group of strangers.
LENGTH, LENGTH_ALL_NEW = SETTLING + "length", SETTLING + "length_all_new"
_LARGEST = 1e100
_RATE_NAME = re.compile(rf"(.*?{RATE})(?:\.([0-9]+))?(?:\[(.*)\])?", re.DOTALL)


class RateName(NamedTuple):
    """The parts of a name such as ``behaviour.log_rate.2[7A]``."""

    rate: str
    period: int = 0  # counted from 1, if it is that of one among several
    group: str | None = None

    def __str__(self) -> str:
        period = f".{self.period}" if self.period else ""
        return self.rate + period + ("" if self.group is None else f"[{self.group}]")


def parse_rate(name: str, rates: Collection[str] = (RATE,)) -> RateName | None:
    """None unless it is one of these `rates`, perhaps of one period or group."""
    parts = _RATE_NAME.fullmatch(name)
    return RateName(parts[1], int(parts[2] or 0), parts[3]) if parts and parts[1] in rates else None


def is_rate(name: str, rates: Collection[str] = (RATE,)) -> bool:
    return parse_rate(name, rates) is not None


def rate_names(periods: int, rate: str = RATE) -> list[str]:
    return [rate] if periods == 1 else [f"{rate}.{period + 1}" for period in range(periods)]


def parameter_named(name: str, names: Collection[str]) -> str:
    """The model's spelling of a parameter's name."""
    for known in names:
        if parameter_key(known) == parameter_key(name):
            return known
    raise InputError(f"The model has no parameter '{name}'. {suggest(name, names)}")


def spread_name(name: str) -> str:
    return SPREAD + name


def rates_by_group(given: Mapping[str, Any], period: int, rate: str) -> dict[str | None, Any]:
    """Of one period, counted from 0 or back from -1. One that all groups share is under None."""
    parsed = {parts: value for name, value in given.items() if (parts := parse_rate(name, [rate]))}
    numbers = {parts.period for parts in parsed}
    wanted = period + 1 if period >= 0 else max(numbers, default=0)
    wanted = wanted if wanted in numbers else 0
    return {parts.group: value for parts, value in parsed.items() if parts.period == wanted}


def for_period(
    given: Mapping[str, Any], period: int, rates: Collection[str] = (RATE,), group: object = None
) -> dict[str, Any]:
    """With one period's `rates` under their plain names: a `group`'s own, or the groups' mean."""
    values = {name: value for name, value in given.items() if not is_rate(name, rates)}
    for rate in rates:
        by_group = rates_by_group(given, period, rate)
        if group in by_group or None in by_group:
            values[rate] = by_group.get(group, by_group.get(None))  # type: ignore[call-overload]
        elif by_group:
            values[rate] = np.mean(list(by_group.values()), axis=0)
    return values


def match_parameters(
    given: Mapping[str, Any], names: Sequence[str], spare: Collection[str] = ()
) -> dict[str, Any]:
    """A value, or an array of draws, for each of `names`.

    Rates, the settling and `spare` names are ignored if they are not needed.
    """
    values, unneeded = {}, {parameter_key(name) for name in spare if name not in names}
    settles = any(name.startswith(SETTLING) for name in names)
    for name, value in given.items():
        if (is_rate(name) or name == ROUNDS) and name not in names:
            if name == f"{RATE}.1" and RATE in names:
                values[RATE] = value
            continue
        if parameter_key(name) in unneeded or (name.startswith(SETTLING) and not settles):
            continue
        if parameter_named(name, names) in values:
            raise InputError(f"The parameter '{name}' is given twice.")
        values[parameter_named(name, names)] = value
    if missing := [name for name in names if name not in values]:
        raise InputError(
            f"No value is given for {listing(map(repr, missing))}. Add each to the parameters."
            + (" Or set `rounds` to a number, which needs no rate." if RATE in missing else "")
        )
    for name, value in values.items():
        numbers = np.asarray(value)
        if numbers.dtype.kind not in "iuf" or not (np.abs(numbers) < _LARGEST).all():
            raise InputError(f"The parameter '{name}' must be a finite number, not {value!r}.")
        if name.startswith(SPREAD) and name[len(SPREAD) :] in names and (numbers < 0).any():
            raise InputError(f"'{name}' is a standard deviation, and cannot be negative.")
    return {name: values[name] for name in names}
