"""Putting wave labels in their true order."""

import datetime
import re
from collections.abc import Iterable

from dateutil import parser

from abm_network.data.formats.numbers import parse_number
from abm_network.data.labels import label_key
from abm_network.errors import InputError, listing
from abm_network.runtime import limits

_NUMBERED = re.compile(r"(\D*)([0-9]{1,18})(\D*)")
_YEAR = re.compile(r"[0-9]{4}|[0-9]+[-/.][0-9]+[-/.][0-9]+")


def order_waves(labels: Iterable[str], where: str) -> list[str]:
    """Numbers, numbered names and dates sort themselves. Anything else needs `waves`."""
    names = list({label_key(label): label for label in reversed(list(labels))}.values())[::-1]
    remedy = "Check the column that `wave` names, or choose some with `waves`."
    limits.require_within(len(names), limits.WAVES, f"{where}: waves", remedy)
    if len(names) < 2:
        return names
    numbers = {name: parse_number(label_key(name), ".") for name in names}
    if all(number == number for number in numbers.values()):
        return sorted(names, key=lambda name: numbers[name])
    parts = [match for name in names if (match := _NUMBERED.fullmatch(label_key(name)))]
    if len(parts) == len(names) and len({(match[1], match[3]) for match in parts}) == 1:
        return [name for _, name in sorted(zip((int(m[2]) for m in parts), names, strict=True))]
    orders = {order for day_first in (True, False) if (order := _by_date(names, day_first))}
    if len(orders) == 1:
        return list(orders.pop())
    cause = "depends on whether the day or the month comes first" if orders else "is not evident"
    raise InputError(
        f"{where}: the order of the waves {listing(names)} {cause}. "
        "List them in order with the key `waves`."
    )


def _by_date(names: list[str], day_first: bool) -> tuple[str, ...]:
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
