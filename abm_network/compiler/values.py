"""What an expression stands for while it is translated, and what a whole script has used."""

import dataclasses
import hashlib
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

Kind = Literal[
    "number",
    "constant",
    "slot",
    "agent",
    "friends",
    "members",
    "model",
    "parameters",
    "covariates",
    "rng",
    "net",
    "array",
    "matcher",
    "method",
    "super",
]
Purpose = Literal["choosing", "weighing", "constructing", "acting"]


FIRST_TEXT = 2**50


class Value(NamedTuple):
    """`code` gives a number, or the agent or context that the value belongs to."""

    kind: Kind
    code: str = ""
    known: Any = None  # a constant, a name, or an agent's class
    role: int | None = None  # 0 or 1 for the two agents of a meeting's weight


def text_code(text: str) -> float:
    """A number that stands for a text, and is far from any value in a survey."""
    return float(FIRST_TEXT + int.from_bytes(hashlib.sha256(text.encode()).digest()[:6]))


@dataclasses.dataclass
class Usage:
    """Slot 0 holds each agent's place among the `kinds`."""

    kinds: Sequence[type]
    matcher: object
    parameters: Sequence[str]
    assigned: frozenset[str]  # the attributes that some method may set
    functions: dict[object, str] = dataclasses.field(default_factory=dict)
    lines: list[str] = dataclasses.field(default_factory=list)
    faults: list[str] = dataclasses.field(default_factory=list)
    slots: dict[str, int] = dataclasses.field(default_factory=lambda: {"": 0})
    texts: dict[float, str] = dataclasses.field(default_factory=dict)
    read: dict[str, str] = dataclasses.field(default_factory=dict)  # with a place where
    numeric: dict[str, str] = dataclasses.field(default_factory=dict)  # read as a number, and where
    given_text: set[str] = dataclasses.field(default_factory=set)
    changed: dict[str, None] = dataclasses.field(default_factory=dict)
    constructed: dict[str, None] = dataclasses.field(default_factory=dict)
    weighed: set[str] = dataclasses.field(default_factory=set)  # read by the meeting weight
    skipped: set[str] = dataclasses.field(default_factory=set)  # set by a constructor, to no number
    statistics: list[str] = dataclasses.field(default_factory=list)
    meeting_reads: int = 0
    reads_round: bool = False
    values_utility: bool = False
    count: int = 0

    def slot(self, name: str) -> int:
        return self.slots.setdefault(name, len(self.slots))

    def fault(self, message: str) -> int:
        self.faults.append(message)
        return len(self.faults)

    def fresh_name(self, stem: str) -> str:
        self.count += 1
        return f"{stem}{self.count}"

    def define(self, name: str, arguments: Sequence[str], body: Sequence[str]) -> None:
        self.lines += ["@jit", f"def {name}({', '.join(arguments)}):", *indented(body), ""]


def indented(lines: Sequence[str]) -> list[str]:
    return [f"    {line}" for line in lines or ["pass"]]
