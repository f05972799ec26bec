"""The keys that name one file and say how to read it."""

from collections.abc import Callable, Collection, Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import pydantic

from abm_network.data.labels import name_key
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

    line_break: ClassVar[str] = " "  # what a new line inside a cell is read as
    is_form: ClassVar[bool] = False  # whether headings are questions, in words, that may repeat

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


class Wanted(NamedTuple):
    """What the survey's keys and its earlier tables tell about the next table."""

    columns: Sequence[str]  # that its header should hold
    nodes: bool  # whether it lists agents. If not, it may be a bare grid.
    id: str
    agents: Collection[str]  # the keys of their ids, once they are known
    codes: Callable[[str], Collection[str]]  # those in a column that the study gives a meaning

    def is_header(self, row: list[str]) -> bool:
        return set(map(name_key, self.columns)) <= set(map(name_key, row))
