"""Writing a group's state out of its heap and reading it back, which also clears away the unused.

Attributes are a table of cells by slot and agent. Their containers follow in a *stream*, and are
referred to by their numbers in it. `compiler/images.py` does the same in Python.
"""

from abm_network.compiler.support.containers import (
    CAPACITY,
    DEFAULT,
    DETAIL,
    FROZEN,
    HEADER,
    KIND,
    LENGTH,
    MARK,
    allocate,
    cell,
    empty_at,
    field,
    item,
    length,
    reindex,
    set_cell,
    set_field,
    set_item,
)
from abm_network.compiler.support.values import (
    AGENT,
    AGENT_TAG,
    DICT,
    FLAGS,
    FRESH,
    HEAP,
    HEAP_END,
    KEEPS,
    LIST,
    PURE,
    QUEUE,
    ROUND,
    SET,
    SIZE,
    SLOTS,
    SPARE,
    STATE,
    TOP,
    UNSET,
    NoRoom,
    Value,
    cold,
    hot,
)
from abm_network.kernels.compiling import as_int
from abm_network.kernels.native.memory import number_at, set_number, set_word, word


@hot
def _write(address: int, first: float, second: float) -> int:
    set_number(address, 0, first)
    set_number(address, 1, second)
    return address + 16


@hot
def _numbered(queue: int, value: Value) -> float:
    """A container joins the queue when it is first met. The queue's first word is its length."""
    if value.tag < LIST:
        return value.number
    if not field(value, MARK):
        set_word(queue, 0, word(queue, 0) + 1)
        set_word(queue, word(queue, 0), as_int(value.number))
        set_field(value, MARK, word(queue, 0))
    return field(value, MARK) - 1.0


@cold
def write_out(context: int, table: int, width: int, stream: int, end: int, flags: int) -> int:
    """Returns where the stream ends. Only slots that have the `flags` keep their containers."""
    n, queue, top, done = word(context, SIZE), word(context, QUEUE), stream + 16, 0
    set_word(queue, 0, 0)
    for slot in range(word(context, SLOTS)):
        for i in range(n):
            value = cell(word(context, STATE), slot * n + i)
            if value.tag >= LIST and word(word(context, FLAGS), slot) & flags != flags:
                value = Value(UNSET, 0.0)
            _write(table + 16 * (slot * width + i), value.tag, _numbered(queue, value))
    while done < word(queue, 0):
        done += 1
        address = word(queue, done)
        box = Value(word(address, KIND), 1.0 * address)
        if top + 48 + 32 * length(box) > end:
            raise NoRoom
        top = _write(top, box.tag, length(box))
        top = _write(top, field(box, DETAIL), number_at(address, DEFAULT))
        top = _write(top, field(box, FROZEN), 0.0)
        for side in range(2 if box.tag == DICT else 1):
            for place in range(length(box)):
                value = item(box, side * field(box, CAPACITY) + place)
                top = _write(top, value.tag, _numbered(queue, value))
    if top > end:
        raise NoRoom
    _write(stream, word(context, ROUND), done)
    for place in range(done):
        set_word(word(queue, place + 1), MARK, 0)
    return top


@hot
def _read(context: int, address: int) -> Value:
    tag, number = as_int(number_at(address, 0)), number_at(address, 1)
    if tag >= LIST:
        number = word(context, HEAP) + 8 * HEADER * number
    return Value(word(context, AGENT_TAG) if tag == AGENT else tag, number)


@cold
def read_in(context: int, table: int, width: int, stream: int) -> None:
    n, count = word(context, SIZE), as_int(number_at(stream, 1))
    set_word(context, ROUND, as_int(number_at(stream, 0)))
    set_word(context, TOP, word(context, HEAP))
    headers, stream = allocate(context, 8 * HEADER * count), stream + 16
    for slot in range(word(context, SLOTS)):
        for i in range(n):
            value = _read(context, table + 16 * (slot * width + i))
            set_cell(word(context, STATE), slot * n + i, value)
    for address in range(headers, headers + 8 * HEADER * count, 8 * HEADER):
        size = as_int(number_at(stream, 1))
        box = empty_at(context, address, as_int(number_at(stream, 0)), size)
        set_field(box, LENGTH, size)
        set_field(box, DETAIL, as_int(number_at(stream, 2)))
        set_number(address, DEFAULT, number_at(stream, 3))
        set_field(box, FROZEN, as_int(number_at(stream, 4)))
        stream += 48
        for side in range(2 if box.tag == DICT else 1):
            for place in range(size):
                set_item(box, side * field(box, CAPACITY) + place, _read(context, stream))
                stream += 16
    for address in range(headers, headers + 8 * HEADER * count, 8 * HEADER):
        if word(address, KIND) >= SET:  # only now are any tuples among its keys whole
            reindex(Value(word(address, KIND), 1.0 * address))
    set_word(context, FRESH, word(context, TOP))
    set_word(context, KEEPS, 0)


@cold
def _keep(context: int) -> None:
    n, size = word(context, SIZE), word(context, HEAP_END) - word(context, HEAP)
    if 2 * (word(context, TOP) - word(context, HEAP)) > size:
        table = word(context, SPARE)
        stream = table + 16 * n * word(context, SLOTS)
        write_out(context, table, n, stream, stream + size, 0)
        read_in(context, table, n, stream)
        if 3 * (word(context, TOP) - word(context, HEAP)) > size:
            raise NoRoom
    set_word(context, FRESH, word(context, TOP))
    set_word(context, KEEPS, 0)


@hot
def begin(context: int, pure: bool) -> None:
    """Before each call of a user's method. What the last one made is freed, unless state has it."""
    if word(context, KEEPS):
        _keep(context)
    set_word(context, TOP, word(context, FRESH))
    set_word(context, PURE, pure)
