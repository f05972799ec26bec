"""The keys that name one file and say how to read it."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import pydantic

from abm_network.runtime.settings import Names, Settings

Missing = Annotated[
    dict[str, Names],
    pydantic.BeforeValidator(lambda codes: codes if isinstance(codes, dict) else {"*": codes}),
]


class TextKeys(Settings):
    """How files are read. Under [data] they hold for every file, and a file may set its own."""

    encoding: str | None = None
    delimiter: Annotated[str, pydantic.Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    missing: Missing = {}


class Source(TextKeys):
    """One file, or in Python a data frame, an array or a graph."""

    file: Any
    columns: Names | None = None
    sheet: str | None = None
    skip: pydantic.NonNegativeInt = 0
    group: str | None = None
    wave: str | None = None

    @pydantic.model_validator(mode="wrap")
    @classmethod
    def _from_bare_file(cls, value: object, handler: Callable[[object], Self]) -> Self:
        return handler(value if isinstance(value, dict | Source) else {"file": value})
