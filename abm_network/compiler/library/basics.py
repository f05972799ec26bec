"""Python's built-in functions, and the methods of its containers."""

import collections
from typing import Any

import numpy as np

from abm_network.compiler.library.primitives import SEQUENCES, native, raw
from abm_network.compiler.support import values as tags
from abm_network.compiler.support.containers import DETAIL


def lesser(a: Any, b: Any) -> Any:
    return b if b < a else a


def greater(a: Any, b: Any) -> Any:
    return b if b > a else a


def extreme(items: Any, keys: Any, greatest: bool, has_default: bool, default: Any) -> Any:
    if not items:
        assert has_default
        return default
    best = 0
    for place in range(1, len(items)):
        if keys[place] > keys[best] if greatest else keys[place] < keys[best]:
            best = place
    return items[best]


def in_order(items: Any, keys: Any, reverse: Any) -> Any:
    order: list[int] = []
    for key in keys:
        assert key == key
        place = len(order)
        new = place
        order.append(new)
        while place and (keys[order[place - 1]] < key if reverse else key < keys[order[place - 1]]):
            order[place] = order[place - 1]
            place -= 1
        order[place] = new
    return [items[place] for place in order]


def _reversed(values: Any) -> Any:
    assert isinstance(values, SEQUENCES)
    return [values[place] for place in range(len(values) - 1, -1, -1)]


def _abs(x: Any) -> Any:
    if isinstance(x, np.ndarray):
        return np.abs(x)
    return x if isinstance(x, np.generic) and x == 1 else -x if x < 0 else x + 0


def _int(x: Any = 0) -> Any:
    return native.cast(tags.INT, x)


def _float(x: Any = 0.0) -> Any:
    return native.cast(tags.FLOAT, x)


def _bool(x: Any = False) -> Any:
    return native.truth(x)


def _round(number: Any, ndigits: Any = None) -> Any:
    if ndigits is None:
        return int(raw("np.rint", number * 1))
    if not isinstance(number, float):
        assert ndigits >= 0 and isinstance(number, int)
        return number + 0
    if isinstance(number, np.generic):
        return np.round(number, ndigits)
    return native.rounded(number, ndigits)


def _pow(base: Any, exp: Any) -> Any:
    return base**exp


def _counter(items: Any = ()) -> Any:
    assert not isinstance(items, dict)
    counts: Any = {}
    native.set_field(counts, DETAIL, tags.OPAQUE)
    for item in items:
        counts[item] += 1
    return counts


# The methods of containers


def _append(box: Any, item: Any) -> None:
    assert isinstance(box, (list, collections.deque))
    native.changing(box)
    native.push(box, item)


def _extend(box: Any, items: Any) -> None:
    assert isinstance(box, (list, collections.deque))
    for item in list(items):
        box.append(item)


def _insert(box: Any, place: Any, item: Any) -> None:
    assert isinstance(box, list)
    box[:] = box[:place] + [item] + box[place:]  # noqa: RUF005


def replace_items(box: Any, values: Any) -> None:
    if isinstance(box, np.ndarray):
        box[np.arange(len(box))] = values
    else:
        assert isinstance(box, list)
        kept = list(values)
        box.clear()
        box.extend(kept)


def _clear(box: Any) -> None:
    assert not isinstance(box, np.ndarray)
    native.changing(box)
    while box:
        native.remove_at(box, len(box) - 1)


def _pop(box: Any, key: Any = ..., default: Any = ...) -> Any:
    if isinstance(box, dict):
        if key is ...:
            raise TypeError
        if default is not ... and key not in box:
            return default
        assert key in box
        item = box[key]
        del box[key]
        return item
    assert default is ... and (
        isinstance(box, list) or (key is ... and isinstance(box, collections.deque))
    )
    item = box[-1 if key is ... else key]
    del box[-1 if key is ... else key]
    return item


def _popleft(box: Any) -> Any:
    assert isinstance(box, collections.deque)
    item = box[0]
    native.remove_at(box, 0)
    return item


def delete(box: Any, key: Any) -> None:
    assert not isinstance(box, set)
    place = native.find(box, key) if isinstance(box, dict) else native.place_in(len(box), key)
    native.remove_at(box, place)


def _remove(box: Any, item: Any) -> None:
    assert not isinstance(box, dict)
    native.remove_at(box, native.find(box, item))


def _index(box: Any, item: Any) -> Any:
    assert isinstance(box, (list, tuple, collections.deque)) and item in box
    return native.find(box, item)


def _count(box: Any, item: Any) -> Any:
    assert isinstance(box, (list, tuple, collections.deque))
    return sum(native.same(other, item) for other in box)


def _copy(box: Any) -> Any:
    assert not isinstance(box, tuple)
    return native.copy_of(box)


def _add(box: Any, item: Any) -> None:
    assert isinstance(box, set)
    native.changing(box)
    native.put(box, item, None)


def _discard(box: Any, item: Any) -> None:
    assert isinstance(box, set)
    if item in box:
        box.remove(item)


def update(box: Any, items: Any) -> None:
    if isinstance(box, set):
        box |= set(items)
        return
    assert isinstance(box, dict) and native.field(box, DETAIL) != tags.OPAQUE
    for key, value in items.items():
        box[key] = value


def _get(table: Any, key: Any, default: Any = None) -> Any:
    place = native.find(native.is_dict(table), key)
    return default if place < 0 else native.entry(table, place)


def _setdefault(table: Any, key: Any, default: Any = None) -> Any:
    if key not in native.is_dict(table):
        table[key] = default
    return table[key]


def _most_common(counts: Any, n: Any = None) -> Any:
    assert native.field(native.is_dict(counts), DETAIL) == tags.OPAQUE and (n is None or n >= 0)
    return sorted(counts.items(), key=lambda pair: pair[1], reverse=True)[:n]


def _as_set(box: Any) -> Any:
    assert isinstance(box, set)
    return box


def _union(box: Any, items: Any) -> Any:
    return _as_set(box) | set(items)


def _intersection(box: Any, items: Any) -> Any:
    return _as_set(box) & set(items)


def _difference(box: Any, items: Any) -> Any:
    return _as_set(box) - set(items)


def _issubset(box: Any, items: Any) -> Any:
    return _as_set(box) <= set(items)


def _isdisjoint(box: Any, items: Any) -> Any:
    return not _as_set(box) & set(items)


FUNCTIONS: dict[Any, tuple[Any, ...]] = {abs: (_abs,), int: (_int,), float: (_float,)}
FUNCTIONS |= {bool: (_bool,), round: (_round,), pow: (_pow,)}
FUNCTIONS |= {reversed: (_reversed,), collections.Counter: (_counter,)}
MUTATORS = (
    _append,
    _extend,
    _insert,
    _clear,
    _pop,
    _popleft,
    _remove,
    _add,
    _discard,
    _setdefault,
    update,
)
_READERS = _index, _count, _copy, _get, _most_common
_OF_SETS = _union, _intersection, _difference, _issubset, _isdisjoint
METHODS: dict[str, Any] = {f.__name__.lstrip("_"): f for f in (*MUTATORS, *_READERS, *_OF_SETS)}
