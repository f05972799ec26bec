"""Putting wave labels in their true order."""

from collections.abc import Iterable

from abm_network.data.formats.ordering import evident_orders
from abm_network.data.labels import label_key
from abm_network.errors import InputError, listing
from abm_network.runtime import limits


def order_waves(labels: Iterable[str], where: str) -> list[str]:
    """Numbers, numbered names and dates sort themselves. Anything else needs `waves`."""
    names = list({label_key(label): label for label in reversed(list(labels))}.values())[::-1]
    remedy = "Check the column that `wave` names, or choose some with `waves`."
    limits.require_within(len(names), limits.WAVES, f"{where}: waves", remedy)
    if len(names) < 2:
        return names
    if len(orders := evident_orders(tuple(names))) == 1:
        return list(next(iter(orders)))
    cause = "depends on whether the day or the month comes first" if orders else "is not evident"
    raise InputError(
        f"{where}: the order of the waves {listing(names)} {cause}. "
        "List them in order with the key `waves`."
    )
