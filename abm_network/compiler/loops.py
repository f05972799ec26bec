"""Loops and comprehensions. An iterator is never made: it is the code of a loop around a body."""

import ast
import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from abm_network.compiler.expressions import Expressions, is_fixed_scalar, items_of
from abm_network.compiler.operands import Operand, constant
from abm_network.compiler.writer import Body

_MOST_COPIES = 24
Looping = Callable[[Body, bool, str], None]  # the arguments of `each`, after the first


def _pair(*items: Operand) -> Operand:
    return Operand("display", "TUPLE", items)


class Loops(Expressions):
    composes_text = False  # whether a text may be put together from a loop's variable

    def each(self, items: Operand, body: Body, in_order: bool = True, stop: str = "") -> None:
        step = self.usage.fresh_name("k")
        if items.kind == "iterator":
            items.known(body, in_order, stop)
        elif items.kind == "friends":
            self._each_friend(items, body)
        elif items.kind == "members":
            with self.block(f"for {step} in range({self.size(items)}):"):
                body(self._agent_at(items.code, step))
        elif items.kind == "constant" and type(items.known) is tuple and not items.known:
            self.emit("pass")  # the body never runs, and may need names that only its items give
        elif (known := items_of(items)) and self._is_worth_copies(known):
            with self.block(f"for {step} in range({len(known)}):"):
                for number, item in enumerate(known):
                    with self.block(f"if {step} == {number}:"):
                        body(item)
        else:
            self._in_step([items], in_order, lambda boxes, k: body(self._item(boxes[0], k)))

    def _each_friend(self, friends: Operand, body: Body) -> None:
        """One flat loop over the bits of all words, so that `break` leaves it."""
        home, place = map(self.variable, self.friends_of(friends))
        first = self.variable("np.int64(0)")
        left = self.variable(f"neighbour_bits({home}, 0, {place}, 0)")
        with self.block("while True:"):
            with self.block(f"if not {left}:"):
                self.emit(f"{first} += 64")
                self.emit(f"if {first} >= word({home}, SIZE): break")
                self.emit(f"{left} = neighbour_bits({home}, 0, {place}, {first})")
                self.emit("continue")
            friend = self._agent_at(home, f"{first} + lowest_bit({left})")
            self.emit(f"{left} &= {left} - 1")
            body(friend)

    def _agent_at(self, home: str, place: str) -> Operand:
        tag = f"word({home}, AGENT_TAG)" if self.usage.for_statistics else "AGENT"
        return self.keep(f"agent_at({tag}, {place})", "agent")

    def _is_worth_copies(self, items: Sequence[Operand]) -> bool:
        """A name for `getattr` or `parameters` must be known, so the body is written for each."""

        def is_name(item: Operand) -> bool:
            if (parts := items_of(item)) is not None:
                return any(map(is_name, parts))
            names = isinstance(item.known, str) or dataclasses.is_dataclass(item.known)
            return item.kind == "constant" and (self.composes_text or names)

        return len(items) <= _MOST_COPIES and any(map(is_name, items))

    def _item(self, box: str, place: str) -> Operand:
        return self.keep(f"item({box}, {place})")

    def _in_step(
        self, containers: Sequence[Operand], in_order: bool, body: Callable[[list[str], str], Any]
    ) -> None:
        boxes = [self.variable(self.code(container)) for container in containers]
        lengths = [self.variable(f"loop_length({box}, {in_order})") for box in boxes]
        step = self.variable("np.int64(-1)")
        with self.block("while True:"):
            self.emit(f"{step} += 1")
            for box, length in zip(boxes, lengths, strict=True):
                self.emit(f"if not goes_on({box}, {step}, {length}): break")
            body(boxes, step)

    def range_of(self, *bounds: Operand) -> Operand:
        if self.composes_text and all(map(is_fixed_scalar, bounds)):
            with contextlib.suppress(TypeError, ValueError):
                if len(numbers := range(*(bound.known for bound in bounds))) <= _MOST_COPIES:
                    return constant(tuple(numbers))
        limits = [self.variable(f"whole({self.code(bound)})") for bound in bounds]
        if len(limits) == 3:
            self.emit(f"require({limits[2]} != 0)")

        def loop(body: Body, in_order: bool, stop: str) -> None:
            step = self.usage.fresh_name("k")
            with self.block(f"for {step} in range({', '.join(limits)}):"):
                body(self.keep(f"integer({step})"))

        return Operand("iterator", "range", loop)

    def enumerated(self, items: Operand, start: Operand | None = None) -> Operand:
        if start is None and self._is_worth_copies(known := items_of(items) or []):
            return _pair(*(_pair(constant(k), item) for k, item in enumerate(known)))
        first = self.variable(f"whole({self.code(start or constant(0))})")

        def loop(body: Body, in_order: bool, stop: str) -> None:
            def counted(item: Operand) -> None:
                self.emit(f"{first} += 1")
                body(_pair(self.keep(f"integer({first} - 1)"), item))

            self.each(items, counted, True, stop)

        return Operand("iterator", known=loop)

    def zipped(self, *parts: Operand, strict: Operand | None = None) -> Operand:
        known = [listed for part in parts if (listed := items_of(part)) is not None]
        is_even = len(known) == len(parts) and len(set(map(len, known))) == 1
        if is_even and any(map(self._is_worth_copies, known)):
            return _pair(*map(_pair, *known))
        boxes = [self.collected(p) if p.kind == "iterator" else self.boxed(p) for p in parts]
        for box in boxes[1:] if strict else ():
            sizes = f"{self.size(box)} == {self.size(boxes[0])}"
            self.emit(f"require({sizes} or not {self.truth(strict or box)})")

        def loop(body: Body, in_order: bool, stop: str) -> None:
            self._in_step(
                boxes,
                True,
                lambda part_items, k: body(_pair(*(self._item(b, k) for b in part_items))),
            )

        return Operand("iterator", known=loop)

    def view(self, table: Operand, name: str) -> Operand:
        """The `keys`, `values` or `items` of a dict."""
        if table.kind == "constant" and type(table.known) is dict:
            return constant(tuple(getattr(table.known, name)()))
        table = self.native("is_dict", [table])

        def loop(body: Body, in_order: bool, stop: str) -> None:
            def step(boxes: list[str], place: str) -> None:
                key, entry = self._item(boxes[0], place), self.keep(f"entry({boxes[0]}, {place})")
                body({"keys": key, "values": entry, "items": _pair(key, entry)}[name])

            self._in_step([table], True, step)

        return Operand("iterator", known=loop)

    @contextlib.contextmanager
    def scope(self, inner: dict[str, Operand]) -> Iterator[None]:
        outer, self.inner = self.inner, dict(inner)
        yield
        self.inner = outer

    def comprehension(self, node: ast.expr) -> Operand:
        assert isinstance(node, ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp)
        first, names = self.value(node.generators[0].iter), dict(self.inner)

        def element() -> Operand:
            if isinstance(node, ast.DictComp):
                return _pair(self.value(node.key), self.value(node.value))
            return self.value(node.elt)

        def loop(body: Body, in_order: bool, stop: str, depth: int = 0) -> None:
            clause, outer = node.generators[depth], self.inner

            def step(item: Operand) -> None:
                self.assign(clause.target, item, own_scope=True)
                for test in clause.ifs:
                    self.emit(f"if not ({self.test(test)}): continue")
                if depth + 1 == len(node.generators):
                    body(element())
                else:
                    loop(body, in_order, stop, depth + 1)
                    self.emit(f"if {stop or False}: break")

            self.each(self.value(clause.iter) if depth else first, step, in_order, stop)
            self.inner = outer

        def scoped(body: Body, in_order: bool, stop: str) -> None:
            outside = self.inner

            def in_outer_scope(item: Operand) -> None:
                inside, self.inner = self.inner, outside
                body(item)
                self.inner = inside

            with self.scope(names):
                loop(in_outer_scope, in_order, stop)

        items = Operand("iterator", known=scoped)
        if isinstance(node, ast.DictComp):
            return self.dict_of(items)
        if isinstance(node, ast.GeneratorExp):
            return items
        return self.collected(items, "SET" if isinstance(node, ast.SetComp) else "LIST")

    def dict_of(self, pairs: Operand) -> Operand:
        table = self.keep("empty(c, DICT, 0)")
        self.each(pairs, lambda pair: self.native("put", [table, *self.unpacked(pair, 2)]))
        return table

    def unpacked(self, value: Operand, count: int) -> list[Operand]:
        if (items := items_of(value)) is not None and len(items) == count:
            return items
        box = self.code(self.collected(value) if value.kind == "iterator" else value)
        self.emit(f"require(loop_length({box}, True) == {count})")
        return [self._item(box, str(place)) for place in range(count)]

    def summed(self, items: Operand, start: Operand | None = None) -> Operand:
        total = self.keep(self.code(start or constant(0)))

        def add(item: Operand) -> None:
            self.emit(f"{total.code} = {self.operated(ast.Add(), total, item).code}")

        self.each(items, add, in_order=False)
        return total

    def has_one(self, items: Operand, holds: bool) -> str:
        """A variable that says whether some item is true, or some item is false."""
        is_there = self.variable("False")

        def look(item: Operand) -> None:
            with self.block(f"if ({self.truth(item)}) == {holds}:"):
                self.emit(f"{is_there} = True")
                self.emit("break")

        self.each(items, look, in_order=False, stop=is_there)
        return is_there

    def first_of(self, items: Operand, default: Operand | None = None) -> Operand:
        if items.kind != "iterator" or items.code:
            return self.refuse("`next`", "Give it a generator expression.")
        result, is_there = self.keep(self.code(default or constant(None))), self.variable("False")

        def take(item: Operand) -> None:
            self.emit(f"{result.code}, {is_there} = {self.code(item)}, True")
            self.emit("break")

        self.each(items, take, stop=is_there)
        self.emit(f"require({is_there} or {default is not None})")
        return result
