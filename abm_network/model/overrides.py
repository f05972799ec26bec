"""Finding what a user's subclass replaces, and which attributes it may set."""

import dis
import inspect
import types
from collections.abc import Iterable, Iterator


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


def _assigned(code: types.CodeType, texts: set[str]) -> set[str]:
    steps = [step for inner in code_objects(code) for step in dis.get_instructions(inner)]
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
        parents = [parent for parent in kind.__mro__ if parent not in base.__mro__]
        members = [item for parent in parents for item in vars(parent).items()]
        values = (getattr(kind, name) for name, _ in members if not name.startswith("__"))
        texts = {value for value in values if isinstance(value, str)}
        for name, member in members:
            function = getattr(member, "fget", getattr(member, "__func__", member))
            if isinstance(function, types.FunctionType) and (constructors or name != "__init__"):
                names |= _assigned(function.__code__, texts)
    return frozenset(names)
