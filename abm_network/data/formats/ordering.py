"""The order of names and levels, where they have one."""

import datetime
import functools
import re

from dateutil import parser

from abm_network.data.formats.numbers import parse_number
from abm_network.data.labels import label_key

_NUMBERED = re.compile(r"(\D*)([0-9]{1,18})(\D*)")
_YEAR = re.compile(r"[0-9]{4}|[0-9]+[-/.][0-9]+[-/.][0-9]+")


@functools.lru_cache(maxsize=32)
def evident_orders(names: tuple[str, ...]) -> frozenset[tuple[str, ...]]:
    """Numbers, numbered names and dates have one. Dates have two if the day could be the month."""
    numbers = {name: parse_number(label_key(name), ".") for name in names}
    if all(number == number for number in numbers.values()):
        return frozenset([tuple(sorted(names, key=lambda name: numbers[name]))])
    parts = [match for name in names if (match := _NUMBERED.fullmatch(label_key(name)))]
    if len(parts) == len(names) and len({(match[1], match[3]) for match in parts}) == 1:
        numbered = sorted(zip((int(match[2]) for match in parts), names, strict=True))
        return frozenset([tuple(name for _, name in numbered)])
    return frozenset(filter(None, (_by_date(names, day_first) for day_first in (True, False))))


def in_order_of_codes(names: dict[str, str]) -> tuple[str, ...]:
    """`names` are by code. Codes that have no order of their own count as they are listed."""
    orders = evident_orders(tuple(names))
    codes = next(iter(orders)) if len(orders) == 1 else names
    return tuple(dict.fromkeys(names[code] for code in codes))


def _by_date(names: tuple[str, ...], day_first: bool) -> tuple[str, ...]:
    dates = {}
    for name in names:
        if not _YEAR.search(name):
            return ()
        try:
            dates[name] = parser.parse(
                name,
                dayfirst=day_first and not re.match(r"[0-9]{4}", name),
                default=datetime.datetime(2000, 1, 1),
                ignoretz=True,
            )
        except (ValueError, OverflowError):
            return ()
        # dateutil swaps day and month for a date that cannot be read the way it was told to.
        lead = re.match(r"([0-9]{1,2})[-/.][0-9]{1,2}[-/.]", name)
        if lead and int(lead[1]) != (dates[name].day if day_first else dates[name].month):
            return ()
    if len(set(dates.values())) < len(names):
        return ()
    return tuple(sorted(names, key=lambda name: dates[name]))
