"""Python's operators on any values: arithmetic, comparison, truth, and look-ups in containers."""

from abm_network.compiler.support.containers import (
    CAPACITY,
    CELLS,
    DEFAULT,
    DETAIL,
    FROZEN,
    LENGTH,
    as_array,
    changing,
    empty,
    entry,
    field,
    find,
    item,
    length,
    push,
    put,
    same,
    set_field,
    set_item,
)
from abm_network.compiler.support.values import (
    ADD,
    AND,
    ARRAY,
    DEQUE,
    DICT,
    EQ,
    FLOAT,
    GE,
    GT,
    INT,
    KEEPS,
    LE,
    LIST,
    LT,
    MUL,
    NE,
    NONE,
    NUMPY,
    OPAQUE,
    OR,
    PURE,
    SET,
    SUB,
    TUPLE,
    UNSET,
    XOR,
    Declined,
    Value,
    alike,
    boolean,
    cast,
    cold,
    hot,
    integer,
    of_numbers,
    require,
    truth_of_scalar,
    whole,
)
from abm_network.kernels.compiling import as_int
from abm_network.kernels.native.memory import number_at, set_word, word


@hot
def truth(value: Value) -> bool:
    if value.tag < LIST:
        return truth_of_scalar(value)
    if value.tag == ARRAY:
        require(length(value) == 1 and item(value, 0).tag < NONE)
        return item(value, 0).number != 0
    return length(value) > 0


@cold
def _item_by_item(context: int, operation: int, a: Value, b: Value) -> Value:
    a, b = as_array(context, a), as_array(context, b)
    count = length(b) if length(a) == 1 else length(a)
    require(length(b) in (1, count))
    ones = Value(field(a, DETAIL), 1.0), Value(field(b, DETAIL), 1.0)
    result = empty(context, ARRAY, count)
    for place in range(-1, count):  # the first pass finds the type, even of an empty array
        x = ones[0] if place < 0 else item(a, min(place, length(a) - 1))
        y = ones[1] if place < 0 else item(b, min(place, length(b) - 1))
        value = of_numbers(operation, x, y)
        if place < 0:
            set_field(result, DETAIL, value.tag)
        else:
            push(context, result, value)
    return result


@cold
def _of_sets(context: int, operation: int, a: Value, b: Value) -> Value:
    result, shared = empty(context, SET, length(a)), 0
    for place in range(length(a)):
        inside = find(b, item(a, place)) >= 0
        shared += inside
        if operation == OR or inside == (operation == AND):
            put(context, result, item(a, place), Value(NONE, 0.0))
    if operation >= EQ:
        only_a, only_b = length(a) > shared, length(b) > shared
        if only_a and only_b:
            return boolean(operation == NE)
        return of_numbers(operation, integer(only_a), integer(only_b))
    require(operation in (SUB, AND, OR, XOR))
    for place in range(length(b) if operation in (OR, XOR) else 0):
        if find(a, item(b, place)) < 0:
            put(context, result, item(b, place), Value(NONE, 0.0))
    return result


@cold
def _of_sequences(context: int, operation: int, a: Value, b: Value) -> Value:
    if operation in (LT, LE, GT, GE):
        require(a.tag == b.tag)
        for place in range(min(length(a), length(b))):
            if not same(item(a, place), item(b, place)):
                require((item(a, place).tag | item(b, place).tag) < NONE)
                return of_numbers(operation, item(a, place), item(b, place))
        return of_numbers(operation, integer(length(a)), integer(length(b)))
    require(a.tag == b.tag if operation == ADD else operation == MUL and not b.tag & NUMPY)
    result = empty(context, a.tag, 2 * length(a))
    for turn in range(2 if operation == ADD else whole(b)):
        part = b if turn and operation == ADD else a
        for place in range(length(part)):
            push(context, result, item(part, place))
    return result


@cold
def _of_containers(context: int, operation: int, a: Value, b: Value) -> Value:
    if a.tag == ARRAY or b.tag == ARRAY:
        return _item_by_item(context, operation, a, b)
    if a.tag == SET and b.tag == SET:
        return _of_sets(context, operation, a, b)
    if operation in (EQ, NE):
        return boolean(same(a, b) == (operation == EQ))
    if operation == MUL and a.tag < NONE:
        a, b = b, a
    if a.tag != LIST and a.tag != TUPLE:
        raise Declined("has an operator between values that it cannot be compiled for")
    return _of_sequences(context, operation, a, b)


@hot
def operate(context: int, operation: int, a: Value, b: Value) -> Value:
    if (a.tag | b.tag) < NONE:
        return of_numbers(operation, a, b)
    if operation in (EQ, NE) and (a.tag | b.tag) < LIST:
        return boolean(alike(a, b) == (operation == EQ))
    return _of_containers(context, operation, a, b)


@cold
def _in_place(context: int, operation: int, box: Value, other: Value) -> None:
    changing(context, box)
    if box.tag == LIST and operation == ADD:
        require(LIST <= other.tag < ARRAY)
        for place in range(length(other)):
            push(context, box, item(other, place))
        return
    result = _of_containers(context, operation, box, other)
    require(result.tag == box.tag and field(result, DETAIL) <= field(box, DETAIL))
    require(box.tag != ARRAY or length(result) == length(box))
    for place in (LENGTH, CAPACITY, CELLS):
        set_field(box, place, field(result, place))
    for place in range(length(box) if box.tag == ARRAY else 0):
        set_item(box, place, cast(field(box, DETAIL), item(box, place)))


@hot
def operate_in_place(context: int, operation: int, a: Value, b: Value) -> Value:
    if a.tag < LIST or a.tag == TUPLE:
        return operate(context, operation, a, b)
    _in_place(context, operation, a, b)
    return a


@hot
def _tag_of_items(value: Value) -> int:
    tag = field(value, DETAIL) if value.tag == ARRAY else value.tag
    require(tag < NONE)
    return tag


@hot
def signed(context: int, value: Value, sign: int) -> Value:
    require(_tag_of_items(value) != NUMPY)
    return operate(context, MUL, value, integer(sign))


@hot
def inverted(context: int, value: Value) -> Value:
    return operate(
        context, XOR, value, boolean(True) if _tag_of_items(value) == NUMPY else integer(-1)
    )


@hot
def place_in(count: int, key: Value) -> int:
    place = whole(key)
    if not -count <= place < count:
        raise Declined("has an index beyond its range")
    return place + count if place < 0 else place


@cold
def _chosen(context: int, array: Value, key: Value) -> Value:
    """The places that an array of places, or of booleans, picks."""
    require(key.tag in (LIST, ARRAY) and field(array, DETAIL) != ARRAY)
    key, places = as_array(context, key), empty(context, LIST, 0)
    is_mask = field(key, DETAIL) == NUMPY
    require(not is_mask or length(key) == length(array))
    for place in range(length(key)):
        if not is_mask:
            push(context, places, integer(place_in(length(array), item(key, place))))
        elif item(key, place).number:
            push(context, places, integer(place))
    return places


@hot
def _place_in_array(array: Value, key: Value) -> int:
    require(array.tag == ARRAY and key.tag & FLOAT == INT)  # a boolean would add a dimension
    return place_in(length(array), key)


@cold
def _look_up(context: int, box: Value, key: Value) -> Value:
    if box.tag == DICT:
        place, tag = find(box, key), field(box, DETAIL)
        if place >= 0:
            return entry(box, place)
        if tag == OPAQUE:
            return integer(0)
        if tag == UNSET or field(box, FROZEN):
            raise Declined("looks up a key that is not there")
        number = number_at(as_int(box.number), DEFAULT)
        value = empty(context, tag, 0) if tag >= LIST else Value(tag, number)
        put(context, box, key, value)
        set_word(context, KEEPS, 1)
        return value
    require(box.tag == ARRAY)
    if key.tag == TUPLE:
        for place in range(length(key)):
            box = item(box, _place_in_array(box, item(key, place)))
        return box
    places = _chosen(context, box, key)
    result = empty(context, ARRAY, length(places))
    set_field(result, DETAIL, field(box, DETAIL))
    for place in range(length(places)):
        push(context, result, item(box, whole(item(places, place))))
    return result


@hot
def look_up(context: int, box: Value, key: Value) -> Value:
    if LIST <= box.tag <= DEQUE:
        return item(box, place_in(length(box), key))
    if box.tag == ARRAY and key.tag < NONE:
        return item(box, _place_in_array(box, key))
    return _look_up(context, box, key)


@cold
def store(context: int, box: Value, key: Value, value: Value) -> None:
    if box.tag == ARRAY and key.tag == TUPLE:
        require(length(key) == 2)
        box, key = item(box, _place_in_array(box, item(key, 0))), item(key, 1)
        require(box.tag == ARRAY)
    changing(context, box)
    if box.tag == DICT:
        put(context, box, key, value)
    elif box.tag != ARRAY:
        require(box.tag != SET)
        set_item(box, place_in(length(box), key), value)
    elif key.tag < NONE:
        set_item(box, _place_in_array(box, key), cast(_tag_of_items(box), value))
    else:
        places, values = _chosen(context, box, key), as_array(context, value)
        require(length(values) in (1, length(places)) and values.number != box.number)
        for place in range(length(places)):
            one = cast(field(box, DETAIL), item(values, min(place, length(values) - 1)))
            set_item(box, whole(item(places, place)), one)


@hot
def require_still(context: int) -> None:
    """A part of an array is copied here. That is NumPy's view only while nothing can change."""
    if not word(context, PURE):
        raise Declined("takes a part of an array while state may change")


@cold
def part_of(context: int, box: Value, low: Value, high: Value) -> Value:
    require(box.tag in (LIST, TUPLE, ARRAY))
    count = length(box)
    first = 0 if low.tag == NONE else whole(low)
    last = count if high.tag == NONE else whole(high)
    part = empty(context, box.tag, count)
    set_field(part, DETAIL, field(box, DETAIL))
    if box.tag == ARRAY:
        require_still(context)
        set_field(part, FROZEN, 1)
    first, last = first + count * (first < 0), last + count * (last < 0)
    for place in range(max(first, 0), min(last, count)):
        push(context, part, item(box, place))
    return part
