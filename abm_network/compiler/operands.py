"""What an expression stands for while it is translated, and what a whole script has used."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

Kind = Literal[
    # These have a variable at run time, which holds a tagged value.
    "value",
    "agent",
    # These become one only if they must.
    "constant",
    "display",
    "friends",
    "members",
    "network array",
    # These never do.
    "covariates",
    "model",
    "parameters",
    "generator",
    "net",
    "graph",
    "iterator",
    "lambda",
    "method",
    "super",
]
Purpose = Literal["choosing", "weighing", "acting"]


class Operand(NamedTuple):
    """`code` is its variable, or that of the agent or the context that it belongs to."""

    kind: Kind
    code: str = ""
    known: Any = None  # what the translator knows of it, such as a constant or an agent's class
    role: int | None = None  # 0 or 1 for the two agents of a meeting's weight, and their indices


def constant(value: Any) -> Operand:
    return Operand("constant", known=value)


@dataclasses.dataclass
class Usage:
    """Slot 0 holds each agent's place among the `kinds`."""

    kinds: Sequence[type]
    parameters: Sequence[str]
    settable: frozenset[str]  # the attributes that some method may set
    rewires: bool  # whether some method may call `set_link`
    for_statistics: bool
    terms_add_up: bool  # whether the terms' gain is the difference of their values
    utility: Any = None  # the game's, while the script is written
    functions: dict[object, str] = dataclasses.field(default_factory=dict)
    alive: list[object] = dataclasses.field(default_factory=list)  # what their keys have ids of
    definitions: dict[str, list[str]] = dataclasses.field(default_factory=dict)  # by their heads
    obstacles: dict[str, None] = dataclasses.field(default_factory=dict)
    places: dict[str, int] = dataclasses.field(default_factory=lambda: {"A method": 0})
    slots: dict[str, int] = dataclasses.field(default_factory=lambda: {"": 0})
    cells: dict[str, str] = dataclasses.field(default_factory=dict)  # constants, by their code
    texts: set[str] = dataclasses.field(default_factory=set)
    shared: dict[str, Any] = dataclasses.field(default_factory=dict)  # containers, by their slot
    folded: set[str] = dataclasses.field(default_factory=set)  # class attributes taken as fixed
    read: dict[str, str] = dataclasses.field(default_factory=dict)  # with a place where
    changed: dict[str, str] = dataclasses.field(default_factory=dict)  # likewise
    as_covariates: set[str] = dataclasses.field(default_factory=set)
    weighed: set[str] = dataclasses.field(default_factory=set)  # read by the meeting weight
    meeting_reads: int = 0
    reads_round: bool = False
    reads_length: bool = False  # of the period
    weighs_round: bool = False
    values_utility: bool = False
    uses_random: bool = False
    count: int = 0

    def slot(self, name: str) -> int:
        return self.slots.setdefault(name, len(self.slots))

    def fresh_name(self, stem: str) -> str:
        self.count += 1
        return f"{stem}{self.count}"
