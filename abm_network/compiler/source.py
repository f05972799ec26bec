"""A function's syntax, and what can be told of a class without running it."""

import ast
import dis
import functools
import linecache
import types
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

_SPELLINGS = {"LOAD_METHOD": "LOAD_ATTR"}
_PADDING = ("PUSH_NULL", "NOP", "EXTENDED_ARG")


class Untranslatable(Exception):
    """Why some code stays on Mesa."""


def place_of(code: types.CodeType, line: int | None = None) -> str:
    return f"{Path(code.co_filename).name}, line {line or code.co_firstlineno}"


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _codes(inner)


def _steps(code: types.CodeType) -> list[tuple[str, str]]:
    return [
        (
            _SPELLINGS.get(step.opname, step.opname),
            ""
            if step.opcode in dis.hasjrel or isinstance(step.argval, types.CodeType)
            else repr(step.argval),
        )
        for own in _codes(code)
        for step in dis.get_instructions(own)
        if step.opname not in _PADDING
    ]


@functools.cache
def syntax_of(code: types.CodeType, file: str) -> ast.FunctionDef:
    """From the file, if that still holds the code that is running. Equal code may lie in two."""
    linecache.checkcache(file)
    try:
        tree = ast.parse("".join(linecache.getlines(file)))
        found = [
            own
            for own in _codes(compile(tree, file, "exec", dont_inherit=True))
            if (own.co_name, own.co_firstlineno) == (code.co_name, code.co_firstlineno)
        ]
    except SyntaxError:
        found = []
    if found and _steps(found[0]) == _steps(code):
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef) and code.co_firstlineno == min(
                [node.lineno, *(own.lineno for own in node.decorator_list)]
            ):
                return node
    raise Untranslatable(
        f"{code.co_qualname} ({place_of(code)}) cannot be compiled: its source is not at hand. "
        "Define it with `def`, in a file or a notebook."
    )


def _assigned(code: types.CodeType, texts: set[str]) -> set[str]:
    steps = [step for own in _codes(code) for step in dis.get_instructions(own)]
    names = {step.argval for step in steps if step.opname == "STORE_ATTR"}
    words = {step.argval: step.opname for step in steps if isinstance(step.argval, str)}
    stores_item = "covariates" in words and any(step.opname == "STORE_SUBSCR" for step in steps)
    if stores_item or "setattr" in words or words.get("set") in ("LOAD_ATTR", "LOAD_METHOD"):
        names |= texts | {word for word, how in words.items() if how == "LOAD_CONST"}
    return names


def settable_names(
    kinds: Iterable[type], base: type, *, constructors: bool = True
) -> frozenset[str]:
    """The attributes that the classes' methods, beyond those of `base`, may set on anything."""
    names: set[str] = set()
    for kind in kinds:
        members = [
            item for own in kind.__mro__ if own not in base.__mro__ for item in vars(own).items()
        ]
        values = (getattr(kind, name) for name, _ in members if not name.startswith("__"))
        texts = {own for own in values if isinstance(own, str)}
        for name, member in members:
            function = getattr(member, "fget", getattr(member, "__func__", member))
            if isinstance(function, types.FunctionType) and (constructors or name != "__init__"):
                names |= _assigned(function.__code__, texts)
    return frozenset(names)


def passes_on(function: Any, name: str) -> bool:
    """Whether a method does nothing but call its parent's."""
    try:
        node = syntax_of(function.__code__, function.__code__.co_filename)
    except (Untranslatable, AttributeError):
        return False
    body = [ast.unparse(own) for own in node.body[bool(ast.get_docstring(node)) :]]
    call = f"super().{name}({', '.join(own.arg for own in node.args.args[1:])})"
    return body in ([call], [f"return {call}"])
