"""Lists, tuples, arrays, sets and dicts, on a heap that is handed out from its top.

A container is a header with the address of its cells. A set or dict has its keys in the order in
which they came, then as many values, and then a hash table of their places.
"""

import math

from abm_network.compiler.support.values import (
    AGENT,
    ARRAY,
    DICT,
    EARLIER,
    EXACT,
    FLOAT,
    FRESH,
    HEAP_END,
    KEEPS,
    LIST,
    NONE,
    NUMPY,
    PURE,
    SET,
    STALE,
    TOP,
    TUPLE,
    UNSET,
    WEIGHS_STATE,
    Declined,
    NoRoom,
    Value,
    alike,
    cast,
    cold,
    hot,
    require,
)
from abm_network.kernels.compiling import as_int
from abm_network.kernels.native.memory import number_at, set_number, set_word, word

# DETAIL is the tag of an array's items. In a dict it is the tag of the value for a missing key,
# with that value's number in DEFAULT: UNSET if there is none, and OPAQUE for a Counter.
KIND, LENGTH, CAPACITY, CELLS, DETAIL, DEFAULT, FROZEN, MARK, HEADER = range(9)


@hot
def cell(cells: int, place: int) -> Value:
    return Value(word(cells, 2 * place), number_at(cells, 2 * place + 1))


@hot
def set_cell(cells: int, place: int, value: Value) -> None:
    set_word(cells, 2 * place, value.tag)
    set_number(cells, 2 * place + 1, value.number)


@hot
def field(box: Value, place: int) -> int:
    return word(as_int(box.number), place)


@hot
def set_field(box: Value, place: int, value: int) -> None:
    set_word(as_int(box.number), place, value)


@hot
def length(box: Value) -> int:
    if box.tag < LIST:
        raise Declined("takes something for a container that is none")
    return field(box, LENGTH)


@hot
def item(box: Value, place: int) -> Value:
    return cell(field(box, CELLS), place)


@hot
def set_item(box: Value, place: int, value: Value) -> None:
    set_cell(field(box, CELLS), place, value)


@hot
def entry(table: Value, place: int) -> Value:
    """The value that goes with a key's place."""
    return item(table, field(table, CAPACITY) + place)


@hot
def allocate(context: int, size: int) -> int:
    address = word(context, TOP)
    if address + size > word(context, HEAP_END):
        raise NoRoom
    set_word(context, TOP, address + size)
    return address


@hot
def _hash(key: Value) -> int:
    if key.tag >= LIST:
        require(key.tag == TUPLE)
        first = item(key, 0) if length(key) else Value(NONE, 0.0)
        key = first if first.tag < LIST else Value(NONE, 0.0)
    return as_int(key.number) if abs(key.number) < EXACT else 0


@cold
def reindex(table: Value) -> None:
    capacity = field(table, CAPACITY)
    places, mask = field(table, CELLS) + 32 * capacity, 2 * capacity - 1
    for probe in range(2 * capacity):
        set_word(places, probe, -1)
    for place in range(field(table, LENGTH)):
        probe = _hash(item(table, place)) & mask
        while word(places, probe) >= 0:
            probe = (probe + 1) & mask
        set_word(places, probe, place)


@cold
def reserve(context: int, box: Value, wanted: int) -> None:
    """Move the cells to where there is room for so many."""
    cells, old, capacity = field(box, CELLS), field(box, CAPACITY), 8
    while capacity < wanted:
        capacity *= 2
    set_field(box, CELLS, allocate(context, 16 * capacity * (3 if box.tag >= SET else 1)))
    set_field(box, CAPACITY, capacity)
    for place in range(field(box, LENGTH)):
        set_item(box, place, cell(cells, place))
        if box.tag >= SET:
            set_item(box, capacity + place, cell(cells, old + place))
    if box.tag >= SET:
        reindex(box)


@cold
def empty_at(context: int, address: int, tag: int, room: int) -> Value:
    box = Value(tag, 1.0 * address)
    for place in range(HEADER):
        set_word(address, place, 0)
    set_word(address, KIND, tag)
    set_word(address, DETAIL, UNSET)
    reserve(context, box, room)
    return box


@hot
def empty(context: int, tag: int, room: int) -> Value:
    return Value(tag, empty_at(context, allocate(context, 8 * HEADER), tag, room).number)


@hot
def push(context: int, box: Value, value: Value) -> None:
    count = field(box, LENGTH)
    if count == field(box, CAPACITY):
        reserve(context, box, 2 * count)
    set_item(box, count, value)
    set_field(box, LENGTH, count + 1)


@hot
def changing(context: int, box: Value) -> None:
    """What is older than the call in progress is some agent's state."""
    require(box.tag >= LIST and box.tag != TUPLE)
    if field(box, FROZEN):
        raise Declined("changes a container that is not an agent's own")
    if not word(context, FRESH) <= as_int(box.number) < word(context, HEAP_END):
        if word(context, PURE):
            raise Declined("changes state while a link or a meeting is weighed")
        set_word(context, KEEPS, 1)
        set_word(context, STALE, word(context, STALE) | word(context, WEIGHS_STATE))


@cold
def _same_containers(a: Value, b: Value) -> bool:
    require(a.tag != ARRAY and b.tag != ARRAY)
    if a.tag != b.tag:
        require(not (min(a.tag, b.tag) < NONE and min(a.tag, b.tag) & NUMPY))
        return False
    require(a.tag < SET)
    if length(a) != length(b):
        return False
    for place in range(length(a)):
        first, second = item(a, place), item(b, place)
        require((first.tag | second.tag) < LIST and not math.isnan(first.number))
        if not alike(first, second):
            return False
    return True


@hot
def same(a: Value, b: Value) -> bool:
    """As `in` compares. It would take a NaN for itself, if the two were one object."""
    if (a.tag | b.tag) >= LIST:
        return _same_containers(a, b)
    require(not (math.isnan(a.number) and math.isnan(b.number)))
    return alike(a, b)


@hot
def _probe(table: Value, key: Value) -> int:
    """The address in the hash table at which the key's place is, or would be."""
    capacity = field(table, CAPACITY)
    places, mask = field(table, CELLS) + 32 * capacity, 2 * capacity - 1
    probe = _hash(key) & mask
    while word(places, probe) >= 0 and not same(item(table, word(places, probe)), key):
        probe = (probe + 1) & mask
    return places + 8 * probe


@cold
def find(box: Value, key: Value) -> int:
    """Its first place, or -1."""
    if box.tag >= SET:
        return word(_probe(box, key), 0)
    for place in range(length(box)):
        require(box.tag != ARRAY or (key.tag | item(box, place).tag) < NONE)
        if same(item(box, place), key):
            return place
    return -1


@cold
def put(context: int, table: Value, key: Value, value: Value) -> None:
    if field(table, LENGTH) == field(table, CAPACITY):
        reserve(context, table, 2 * field(table, LENGTH))
    probe = _probe(table, key)
    if word(probe, 0) < 0:
        set_word(probe, 0, field(table, LENGTH))
        push(context, table, key)
    set_item(table, field(table, CAPACITY) + word(probe, 0), value)


@cold
def remove_at(context: int, box: Value, place: int) -> None:
    changing(context, box)
    count, capacity = length(box) - 1, field(box, CAPACITY)
    require(box.tag != ARRAY and 0 <= place <= count)
    for later in range(place, count):
        set_item(box, later, item(box, later + 1))
        if box.tag >= SET:
            set_item(box, capacity + later, entry(box, later + 1))
    set_field(box, LENGTH, count)
    if box.tag >= SET:
        reindex(box)


@cold
def copy_of(context: int, box: Value) -> Value:
    length(box)
    other = Value(box.tag, 1.0 * allocate(context, 8 * HEADER))
    for place in range(HEADER):
        set_field(other, place, field(box, place) if place < FROZEN else 0)
    require(box.tag != ARRAY or field(box, DETAIL) != ARRAY)  # its rows would still be shared
    reserve(context, other, length(box))
    return other


@cold
def as_array(context: int, values: Value) -> Value:
    """With one dimension. A number gives an array of one."""
    if values.tag == ARRAY:
        require(field(values, DETAIL) != ARRAY)
        return values
    require(values.tag < NONE or LIST <= values.tag < ARRAY)
    count = 1 if values.tag < NONE else length(values)
    array, tag = empty(context, ARRAY, count), NUMPY if count else NUMPY | FLOAT
    for place in range(count):
        push(context, array, values if values.tag < NONE else item(values, place))
        tag |= item(array, place).tag & FLOAT
    for place in range(count):
        set_item(array, place, cast(tag, item(array, place)))
    set_field(array, DETAIL, tag)
    return array


@hot
def loop_length(box: Value, in_order: bool) -> int:
    """Python orders a set of agents by chance, so any order will do. Other sets it does not."""
    count = length(box)
    if box.tag == SET and in_order and count > 1 and item(box, 0).tag not in (AGENT, EARLIER):
        raise Declined("goes through a set in its own order, where `sorted` would compile")
    return count


@hot
def goes_on(box: Value, place: int, first_length: int) -> bool:
    """Only a list may grow or shrink while a loop goes through it."""
    require(box.tag == LIST or field(box, LENGTH) == first_length)
    return place < field(box, LENGTH)


@hot
def has_default(table: Value, value: Value) -> None:
    set_field(table, DETAIL, value.tag)
    set_number(as_int(table.number), DEFAULT, value.number)


@hot
def is_dict(box: Value) -> Value:
    require(box.tag == DICT)
    return box
