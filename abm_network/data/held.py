"""Agents' state that is no plain number or text, in a form that fits a column of the data."""

import dataclasses
import re
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd

from abm_network.errors import InputError

_ONE_ITEM = re.compile(r"(.+)\[(\d+)\]")


@dataclasses.dataclass(frozen=True)
class Peer:
    """Another agent, whichever group the two share later."""

    person: int
    id: str = dataclasses.field(compare=False)
    place: int = dataclasses.field(compare=False)
    as_index: bool = False  # whether it was held as the agent's `index`

    def __str__(self) -> str:
        return str(self.id)


@dataclasses.dataclass(frozen=True)
class Held:
    """One agent's value of an attribute. As a number it is a total, in which a peer counts 1.

    The kind "one" has a single item, such as None or a peer, and "lost" the reason why the value
    cannot be carried. "mapping" has pairs of key and value. So has "by peer", which stands for a
    container with a place for everyone in the group.
    """

    kind: Literal["one", "sequence", "set", "mapping", "by peer", "lost"]
    items: tuple[Any, ...]
    make: Callable[[Any], Any] = dataclasses.field(default=list, compare=False)
    among: tuple[int, ...] = ()  # the persons of its group, if it can serve no other

    def __str__(self) -> str:
        if self.kind in ("one", "lost"):
            return _words(self.items[0])
        if self.kind == "sequence":
            return f"[{', '.join(map(_words, self.items))}]"
        if self.kind == "set":
            return f"{{{', '.join(sorted(map(_words, self.items)))}}}"
        shown = (
            _words(key) if value is True else f"{_words(key)}: {_words(value)}"
            for key, value in self.items
            if value != 0
        )
        return f"{{{', '.join(sorted(shown))}}}"

    def __float__(self) -> float:
        if self.kind == "one" and isinstance(peer := self.items[0], Peer) and peer.as_index:
            return float(peer.place)
        pairs = self.kind in ("mapping", "by peer")
        return sum((_number(item[1] if pairs else item) for item in self.items), 0.0)


def numbers_by_peer(value: object) -> dict[int, float] | None:
    """By the peer's place, if the value holds a number for each of some peers."""
    if not (isinstance(value, Held) and value.kind in ("mapping", "by peer")):
        return None
    if all(isinstance(key, Peer) and isinstance(item, int | float) for key, item in value.items):
        return {peer.place: float(item) for peer, item in value.items}
    return None


def _words(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _number(value: Any) -> float:
    if isinstance(value, Peer):
        return 1.0
    return np.nan if value is None or isinstance(value, str) else float(value)


def split_item(name: str) -> tuple[str, int | None]:
    """``culture[2]`` as ``("culture", 2)``."""
    match = _ONE_ITEM.fullmatch(name.strip())
    return (match[1], int(match[2])) if match else (name, None)


def has_held(values: pd.Series) -> bool:
    return values.dtype == object and any(isinstance(value, Held) for value in values)


def plain_column(values: pd.Series, item: int | None, numeric: bool) -> pd.Series:
    """A column of held state as numbers or as text, or one `item` of each agent's vector."""
    if item is not None:
        if not all(isinstance(v, Held) and v.kind == "sequence" for v in values.dropna()):
            raise InputError(f"'{values.name}' is not a vector, so it has no item {item}.")
        values = values.map(lambda v: (*v.items[item:], np.nan)[0], na_action="ignore")
        if not has_held(values):
            return values
    return values.map(_number if numeric else _words, na_action="ignore")
