"""Finding the source of a running function, so that it can be translated."""

import ast
import dis
import functools
import linecache
import types
from pathlib import Path
from typing import Any

from abm_network.kernels.constants import is_fixed
from abm_network.model.overrides import code_objects

_SPELLINGS = {"LOAD_METHOD": "LOAD_ATTR"}
_PADDING = ("PUSH_NULL", "NOP", "EXTENDED_ARG")


class Untranslatable(Exception):
    """Why some code stays on Mesa."""


def place_of(code: types.CodeType, line: int | None = None) -> str:
    return f"{Path(code.co_filename).name}, line {line or code.co_firstlineno}"


def _steps(code: types.CodeType) -> list[tuple[str, str]]:
    return [
        (
            _SPELLINGS.get(step.opname, step.opname),
            ""
            if step.opcode in dis.hasjrel or isinstance(step.argval, types.CodeType)
            else repr(step.argval),
        )
        for inner in code_objects(code)
        for step in dis.get_instructions(inner)
        if step.opname not in _PADDING
    ]


@functools.cache
def syntax_of(code: types.CodeType, file: str) -> ast.FunctionDef:
    """From the file, if that still holds the code that is running. Equal code may lie in two."""
    linecache.checkcache(file)
    try:
        tree = ast.parse("".join(linecache.getlines(file)))
        candidates = [
            inner
            for inner in code_objects(compile(tree, file, "exec", dont_inherit=True))
            if (inner.co_name, inner.co_firstlineno) == (code.co_name, code.co_firstlineno)
        ]
    except SyntaxError:
        candidates = []
    is_rewritten = any(
        "@pytest_ar" in inner.co_names for inner in code_objects(code)
    )  # its asserts
    if candidates and (is_rewritten or _steps(candidates[0]) == _steps(code)):
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef) and code.co_firstlineno == min(
                [node.lineno, *(decorator.lineno for decorator in node.decorator_list)]
            ):
                return node
    raise Untranslatable(
        f"{code.co_qualname} ({place_of(code)}) cannot be compiled: its source is not at hand. "
        "Define it with `def`, in a file or a notebook."
    )


def _call_of_parent(node: ast.FunctionDef, name: str) -> str:
    return f"super().{name}({', '.join(argument.arg for argument in node.args.args[1:])})"


def passes_on(function: Any, name: str) -> bool:
    """Whether a method does nothing but call its parent's."""
    try:
        node = syntax_of(function.__code__, function.__code__.co_filename)
    except (Untranslatable, AttributeError):
        return False
    body = [ast.unparse(statement) for statement in node.body[bool(ast.get_docstring(node)) :]]
    call = _call_of_parent(node, name)
    return body in ([call], [f"return {call}"])


def passes_covariates_on(kind: type) -> bool:
    """Whether each constructor of a class gives its parent's the arguments that it was given."""
    for parent in kind.__mro__:
        if is_fixed(parent.__module__) or not (function := vars(parent).get("__init__")):
            continue
        try:
            node = syntax_of(function.__code__, function.__code__.co_filename)
        except (Untranslatable, AttributeError):
            return False
        given = {argument.arg for argument in ast.walk(node.args) if isinstance(argument, ast.arg)}
        for child in ast.walk(node):
            if isinstance(child, ast.Name) and isinstance(child.ctx, ast.Store):
                given.discard(child.id)
        for call in (child for child in ast.walk(node) if isinstance(child, ast.Call)):
            passed = [*call.args, *(keyword.value for keyword in call.keywords)]
            names = {ast.unparse(value).lstrip("*") for value in passed}
            if getattr(call.func, "attr", "") == "__init__" and names - given:
                return False
    return True


def only_adds_to_parent(function: Any) -> bool:
    """Whether a method ends in its one return, which is its parent's result plus other things."""
    try:
        node = syntax_of(function.__code__, function.__code__.co_filename)
    except (Untranslatable, AttributeError):
        return False
    returns = [child for child in ast.walk(node) if isinstance(child, ast.Return)]
    if returns != node.body[-1:] or ast.unparse(node).count(f"{node.name}(") != 2:
        return False
    first = returns[0].value
    while isinstance(first, ast.BinOp) and isinstance(first.op, ast.Add | ast.Sub):
        first = first.left
    return first is not None and ast.unparse(first) == _call_of_parent(node, node.name)
