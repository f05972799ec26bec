"""The keys of [data], which are also the arguments of `read_data`."""

from typing import Annotated, Literal

import pydantic

from abm_network.data.formats.source import Source, TextKeys
from abm_network.runtime.settings import Names, as_list

Meaning = Literal["missing", "absent", "link", "fixed link", "no link", "weight"]
Choice = Literal["drop", "refuse"]
Blank = Literal["nobody", "no answer"]
SIENA_CODES = {"9": "missing", "10": "absent", "11": "fixed link"}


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
    waves: Annotated[
        list[str], pydantic.BeforeValidator(lambda waves: [str(w) for w in as_list(waves)])
    ] = []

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
    synthetic: bool = False

    @pydantic.model_validator(mode="after")
    def _needs_a_file(self) -> "DataKeys":
        if not self.agents and not self.links:
            raise ValueError("name a file with `agents`, `links`, or both.")
        if self.nominations and (self.links or not self.agents):
            raise ValueError("`nominations` are columns of `agents`, and replace `links`.")
        return self
