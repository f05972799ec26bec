"""Finding what a user's subclass replaces, and which attributes it may set."""

import inspect
import types
from collections.abc import Iterator


def overrides(subject: object, base: type, name: str) -> bool:
    """Whether a class or an object replaces a method of `base`."""
    kind = subject if isinstance(subject, type) else type(subject)
    patched = not isinstance(subject, type) and name in vars(subject)
    return patched or getattr(kind, name) is not getattr(base, name)


def overridden_member(subject: object, base: type) -> str | None:
    """The first method or property of `base` that a class or an object replaces."""
    is_class = isinstance(subject, type)
    for name, original in inspect.getmembers_static(base):
        behaves = inspect.isfunction(original) or isinstance(original, property)
        # A matcher's or utility's constructor only picks its terms; an agent's may do anything.
        counts = behaves and name != "__repr__" and (is_class or name != "__init__")
        if counts and inspect.getattr_static(subject, name) is not original:
            return name
    return None


def code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    """A function's code, and that of everything defined inside it."""
    yield code
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from code_objects(inner)
