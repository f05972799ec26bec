"""The error and the warning that users are meant to see."""

import contextlib
import contextvars
import difflib
import importlib
import re
import warnings
from collections.abc import Iterable, Iterator
from types import ModuleType

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """With control characters spelt out, since a terminal would obey them."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


class InputError(ValueError):
    """A mistake in the data, the study or an argument. The message says how to mend it."""

    def __str__(self) -> str:
        return printable(super().__str__())


class WrongMethod(InputError):
    """An estimator cannot fit the model. Whoever catches it says which others can."""


class Notice(UserWarning):
    """Something to know before trusting a result."""


_LISTENERS: contextvars.ContextVar[tuple[list[str], ...]] = contextvars.ContextVar(
    "notices", default=()
)
_HELD: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("held", default=None)
LEADING = -1  # it must be read before all else
GRAVE, USUAL, MINOR = range(3)  # the result is in doubt; mind this; a record of what was done


class _Weighed(str):
    """A notice's text, with how grave it is."""

    weight = USUAL


def notify(message: str, weight: int = USUAL) -> None:
    """Warn, unless a collection in progress has this notice already."""
    message = printable(message)
    lists, notice = _LISTENERS.get(), _Weighed(message)
    notice.weight, repeated = weight, any(message in collected for collected in lists)
    for heard in lists:
        if message not in heard:
            heard.append(notice)
    if repeated:
        return
    if (held := _HELD.get()) is None:
        warnings.warn(message, Notice, stacklevel=3)
    else:
        held.append(notice)


def weight_of(notice: str) -> int:
    return getattr(notice, "weight", USUAL)


def by_weight(notices: Iterable[str]) -> list[str]:
    return [str(notice) for notice in sorted(notices, key=weight_of)]


@contextlib.contextmanager
def gravest_first() -> Iterator[None]:
    """Hold notices back until the end, and then give them in order of weight."""
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield
    finally:
        _HELD.reset(token)
        for notice in by_weight(held):
            warnings.warn(notice, Notice, stacklevel=3)


@contextlib.contextmanager
def collecting_notices() -> Iterator[list[str]]:
    notices: list[str] = []
    token = _LISTENERS.set((*_LISTENERS.get(), notices))
    try:
        yield notices
    finally:
        _LISTENERS.reset(token)


@contextlib.contextmanager
def without_notices() -> Iterator[None]:
    """For work whose notices have been given already."""
    tokens = _LISTENERS.set(()), _HELD.set([])
    try:
        yield
    finally:
        _LISTENERS.reset(tokens[0])
        _HELD.reset(tokens[1])


@contextlib.contextmanager
def blaming(place: str) -> Iterator[None]:
    """Put `place` before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def listing(names: Iterable[object], most: int = 12) -> str:
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def did_you_mean(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name. It is empty if none is near."""
    choices = {str(choice).casefold(): choice for choice in known}
    nearest = difflib.get_close_matches(str(name).casefold()[:200], choices, n=1)
    return f"Did you mean '{choices[nearest[0]]}'?" if nearest else ""


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or lists them."""
    choices = {str(choice).casefold(): choice for choice in known}.values()
    listed = f"Choose from: {listing(choices, 20)}." if choices else "There are none."
    return did_you_mean(name, choices) or listed


def optional_module(name: str, *, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"{purpose} needs the '{extra}' extra. In the project's folder, run: "
            f'pip install ".[{extra}]"'
        ) from None


def counted(count: int, noun: str, plural: str = "") -> str:
    """Such as "1 group" or "12 groups"."""
    return f"{count} {noun if count == 1 else plural or noun + 's'}"
