"""Python values as the numbers that a script reads, and back. `support/heap.py` has the format."""

import collections
import copy
import functools
import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abm_network.compiler.support import values as tags
from abm_network.data.held import Peer
from abm_network.model.carrying import UNSET, Place
from abm_network.model.friends import Friends
from abm_network.model.group_model import Member
from abm_network.runtime.arrays import Array

Cell = tuple[int, float]
_FIRST_TEXT = 2**50
_NUMBERS: dict[type, int] = {bool: tags.BOOL, int: tags.INT, float: tags.FLOAT}
_NUMBERS |= {np.bool_: tags.NUMPY, np.int64: tags.NUMPY | tags.INT, Place: tags.INT | tags.PLACE}
_NUMBERS |= {np.float64: tags.NUMPY | tags.FLOAT}
_CONTAINERS: dict[type, int] = {list: tags.LIST, tuple: tags.TUPLE, np.ndarray: tags.ARRAY}
_CONTAINERS |= {set: tags.SET, dict: tags.DICT, collections.deque: tags.DEQUE}
_TYPES = {tag: kind for kind, tag in (_NUMBERS | _CONTAINERS).items()}
_NUMBERS[np.int32] = _NUMBERS[np.int64]
_CONTAINERS |= {Friends: tags.LIST, frozenset: tags.SET}
_CONTAINERS |= dict.fromkeys([collections.defaultdict, collections.Counter], tags.DICT)
_NO_DEFAULT, _OPAQUE = (tags.UNSET, 0.0), (tags.OPAQUE, 0.0)
_TEXTS = {0.0: ""}


class Image(NamedTuple):
    """All agents' attributes at some moments."""

    table: Array  # (row, slot, agent, tag or number)
    stream: Array
    starts: Array  # (row, group): of its part of the stream


@functools.cache
def text_code(text: str) -> float:
    """A number that stands for a text, and is far from any value in a survey."""
    digest = hashlib.sha256(text.encode(errors="replace")).digest()
    code = float(_FIRST_TEXT + int.from_bytes(digest[:6])) if text else 0.0
    _TEXTS[code] = text
    return code


def text_of(code: float) -> str:
    return _TEXTS[code]


def scalar_cell(value: Any) -> Cell | None:
    """None if it is a container, or something that a script cannot hold."""
    if (tag := _NUMBERS.get(type(value))) is not None:
        return (tag, float(value)) if tag & tags.FRACTION or abs(value) < tags.EXACT else None
    if type(value) in (str, np.str_):
        return tags.TEXT, text_code(str(value))
    if isinstance(value, Member):
        return tags.AGENT, float(value.index)
    return (tags.NONE, 0.0) if value is None else _NO_DEFAULT if value is UNSET else None


def default_cell(factory: Any) -> Cell | None:
    """What a defaultdict gives for a missing key, if that is always the same."""
    if factory in (list, set):
        return _CONTAINERS[factory], 0.0
    code = getattr(factory, "__code__", None)
    is_plain = code is not None and not (code.co_names or code.co_freevars or code.co_argcount)
    if factory in (int, float, bool) or is_plain or getattr(factory, "func", None) is copy.copy:
        return scalar_cell(factory())
    return None


def _detail(container: Any) -> Cell | None:
    if isinstance(container, np.ndarray):
        tag = _NUMBERS.get(container.dtype.type) if container.ndim else None
        return None if tag is None else (tag if container.ndim == 1 else tags.ARRAY, 0.0)
    if isinstance(container, collections.defaultdict) and container.default_factory:
        return default_cell(container.default_factory)
    if isinstance(container, collections.Counter):
        return _OPAQUE
    return None if getattr(container, "maxlen", None) is not None else _NO_DEFAULT


def _contents(container: Any) -> list[Any]:
    return [*container, *container.values()] if isinstance(container, dict) else list(container)


def fits(value: Any, depth: int = 8) -> bool:
    """Whether a script can hold it."""
    if type(value) not in _CONTAINERS:
        return scalar_cell(value) is not None
    if isinstance(value, np.ndarray):
        return bool(_detail(value)) and not (
            value.dtype.kind == "i" and (abs(value) >= tags.EXACT).any()
        )
    return bool(depth and _detail(value)) and all(fits(v, depth - 1) for v in _contents(value))


def pack(slots: Sequence[Sequence[Any]], shared: Sequence[bool]) -> tuple[Array, list[float]]:
    """One group's table and stream, from values by slot and agent. A `shared` slot is frozen."""
    numbers: dict[int, int] = {}
    queue: list[tuple[Any, bool]] = []

    def cell(value: Any, frozen: bool) -> Cell:
        if (tag := _CONTAINERS.get(type(value))) is None:
            return scalar_cell(value) or _OPAQUE
        if id(value) not in numbers:
            numbers[id(value)] = len(queue)
            queue.append((value, frozen))
        return tag, numbers[id(value)]

    def root(value: Any, frozen: bool) -> Cell:
        if type(value) not in _CONTAINERS or id(value) in numbers:
            return cell(value, frozen)
        is_part = isinstance(value, np.ndarray) and getattr(value.base, "size", 0) > value.size
        return cell(value, frozen or is_part) if fits(value) else _OPAQUE

    table = [[root(v, frozen) for v in row] for row, frozen in zip(slots, shared, strict=True)]
    stream: list[float] = [0, 0]
    for container, frozen in queue:
        detail, is_fixed = _detail(container) or _OPAQUE, frozen or type(container) is frozenset
        stream += _CONTAINERS[type(container)], len(container), *detail, is_fixed, 0
        for value in _contents(container):
            stream += cell(value, frozen)
    stream[1] = len(queue)
    return np.array(table, float), stream


class Unpacker:
    """The Python values of one group's cells. Agents come back as `peers`."""

    def __init__(self, stream: Array, peers: Sequence[Peer]) -> None:
        self.stream, self.peers, self.starts = stream, peers, [2]
        for _ in range(int(stream[1])):
            tag, length = stream[self.starts[-1] :][:2]
            self.starts.append(self.starts[-1] + 6 + int(length) * (4 if tag == tags.DICT else 2))

    def value(self, tag: float, number: float) -> Any:
        if tag < tags.NONE:
            return _TYPES[int(tag)](number)
        if tag == tags.TEXT:
            return text_of(number)
        if tag == tags.AGENT:
            return self.peers[int(number)]
        if tag < tags.LIST:
            return None if tag == tags.NONE else UNSET
        part = self.stream[self.starts[int(number)] : self.starts[int(number) + 1]]
        detail, default = int(part[2]), part[3]
        if tag == tags.ARRAY and detail != tags.ARRAY:
            return part[7::2].astype(_TYPES[detail])
        items = list(map(self.value, part[6::2].tolist(), part[7::2].tolist()))
        if tag != tags.DICT:
            return np.array(items) if tag == tags.ARRAY else _TYPES[int(tag)](items)
        pairs = dict(zip(items, items[len(items) // 2 :], strict=False))
        if detail in (tags.UNSET, tags.OPAQUE):
            return pairs if detail == tags.UNSET else collections.Counter(pairs)
        if detail >= tags.LIST:
            return collections.defaultdict(_TYPES[detail], pairs)
        return collections.defaultdict(
            functools.partial(copy.copy, self.value(detail, default)), pairs
        )
