"""The hook by which code outside the framework adds a section to study files."""

import pkgutil
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

_REFERENCES: dict[str, str] = {}


class Section:
    """One such section, as it was read. `load_measures` builds any measures of the user's own."""

    outputs: ClassVar[Sequence[str]] = ()  # the files that the command of its name may write

    covariates: Sequence[str] = ()  # that it reads
    measures: Sequence[Any] = ()  # that a forecast of the study reports too

    def __init__(self, table: Any, load_measures: Callable[[list[str]], list[Any]]) -> None:
        self.public_table = table  # as outputs may show it

    def require_room(self, survey: Any, game: Any) -> None:
        """Refuse a task that is too large. It is asked before any costly work on the survey."""


def add_section(name: str, reference: str) -> None:
    """`reference` is ``module:Class``. It is loaded when a study first needs it."""
    _REFERENCES[name] = reference


def added_sections() -> dict[str, type[Section]]:
    return {name: pkgutil.resolve_name(reference) for name, reference in _REFERENCES.items()}
