"""The keys of [data], which are also the arguments of `read_data`."""

import re
from typing import Annotated, Literal

import pydantic

from abm_network.data.formats.source import Source, TextKeys
from abm_network.data.labels import name_key
from abm_network.runtime import limits
from abm_network.runtime.settings import Names, as_list

Meaning = Literal["missing", "absent", "link", "fixed link", "no link", "weight"]
Choice = Literal["drop", "refuse"]
Blank = Literal["nobody", "no answer"]
SIENA_CODES = {"9": "missing", "10": "absent", "11": "fixed link"}


def _wave_names(waves: object) -> list[str]:
    names = [str(wave) for wave in as_list(waves)]
    limits.require_within(len(names), limits.WAVES, "their number", "List fewer.")
    return names


def nomination_rule(pattern: str) -> re.Pattern[str]:
    """The star stands for a number, so that friend* leaves friendliness alone."""
    return re.compile(r"[ _.]?[0-9]+".join(map(re.escape, name_key(pattern).split("*"))))


class PairSource(Source):
    value: str | None = None
    default: float | None = None
    symmetric: bool | None = None


class DataKeys(TextKeys):
    agents: Annotated[list[Source], pydantic.BeforeValidator(as_list)] = []
    links: Annotated[list[Source], pydantic.BeforeValidator(as_list)] = []
    nominations: Names = []
    pairs: dict[str, PairSource] = {}
    groups: Names = []
    waves: Annotated[list[str], pydantic.BeforeValidator(_wave_names)] = []

    id: str = "id"
    group: Names = ["group"]
    wave: str = "wave"
    source: str = "source"
    target: str = "target"
    value: Names = []
    relation: str = "relation"
    ignore: Names = []
    answered: str | None = None
    present: str | None = None

    relations: Names = []
    merge: Literal["any", "all"] | None = None
    threshold: float | None = None
    max_rank: pydantic.PositiveInt | None = None
    codes: Annotated[
        dict[str, Meaning],
        pydantic.BeforeValidator(lambda codes: SIENA_CODES if codes == "siena" else codes),
    ] = {}
    blank_nominations: Blank | dict[str, Blank] | None = None
    nomination_limit: pydantic.PositiveInt | None = None
    self_ties: Choice = "drop"
    repeats: Choice = "drop"
    outsiders: Choice = "refuse"

    changing: dict[str, Names] = {}
    levels: dict[str, dict[str, str]] = {}
    categorical: Names = []
    numeric: Names = []
    positions: Names = []
    personal: Names = []
    synthetic: bool = False

    @pydantic.model_validator(mode="after")
    def _needs_a_file(self) -> "DataKeys":
        if not self.agents and not self.links:
            raise ValueError("name a file with `agents`, `links`, or both.")
        if self.nominations and (self.links or not self.agents):
            raise ValueError("`nominations` are columns of `agents`, and replace `links`.")
        if self.max_rank and self.threshold is not None:
            raise ValueError("`max_rank` keeps low values, and `threshold` high ones. Remove one.")
        return self

    def is_nomination(self, column: str) -> bool:
        patterns = {
            pattern.replace("{wave}", w) for pattern in self.nominations for w in self.waves or [""]
        }
        return any(nomination_rule(pattern).fullmatch(name_key(column)) for pattern in patterns)
