"""Parameter values by name."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from abm_network.errors import InputError, listing, suggest
from abm_network.model.features import parameter_key

RATE, ROUNDS = "log_rate", "rounds"
SPREAD, SETTLING = "sd.", "settling."
# In meetings a pair: for one newcomer in a settled group, and for a group of strangers.
LENGTH, LENGTH_ALL_NEW = SETTLING + "length", SETTLING + "length_all_new"
_LARGEST = 1e100


def is_rate(name: str) -> bool:
    return bool(re.fullmatch(rf"{RATE}(\.[0-9]+)?", name))


def rate_names(periods: int) -> list[str]:
    return [RATE] if periods == 1 else [f"{RATE}.{period + 1}" for period in range(periods)]


def parameter_named(name: str, names: Collection[str]) -> str:
    """The model's spelling of a parameter's name."""
    for known in names:
        if parameter_key(known) == parameter_key(name):
            return known
    raise InputError(f"The model has no parameter '{name}'. {suggest(name, names)}")


def spread_name(name: str) -> str:
    return SPREAD + name


def for_period(given: Mapping[str, Any], period: int) -> dict[str, Any]:
    """With the rate of one period, counted from 0 or back from -1, under the plain name."""
    numbered = {
        int(name.rpartition(".")[2]): name for name in given if is_rate(name) and name != RATE
    }
    wanted = period + 1 if period >= 0 else max(numbered, default=0)
    rest = {name: value for name, value in given.items() if name not in numbered.values()}
    return rest | ({RATE: given[numbered[wanted]]} if wanted in numbered else {})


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
