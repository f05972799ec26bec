"""The sections of a study file. [data], [estimate] and each policy have schemas of their own."""

from typing import Annotated, Any, Literal

import pydantic

from abm_network.data.background import Gaps
from abm_network.inference.checks.fit import FitKeys
from abm_network.periods.keys import SimulateKeys
from abm_network.runtime.settings import Names, Settings

SPLIT_REPLICATES = 400  # at most


class SyntheticKeys(Settings):
    name: str
    groups: int | None = None
    size: int | None = None
    degree: float = 0.0
    seed: pydantic.NonNegativeInt = 0
    capacities: Annotated[tuple[pydantic.PositiveInt, ...], pydantic.Field(min_length=1)] = (1, 2)
    trait_sd: float = 10.0


class StudyDataKeys(Settings):
    """The keys of [data] beyond those that read files."""

    population: Annotated[
        SyntheticKeys | None,
        pydantic.BeforeValidator(
            lambda given: {"name": given} if isinstance(given, str) else given
        ),
    ] = None
    folder: str = "."
    missing_covariates: Gaps = "refuse"


class ClassKeys(Settings):
    """A user's class, and the arguments for its constructor."""

    model_config = pydantic.ConfigDict(extra="allow")

    name: str = pydantic.Field(alias="class")


OwnObject = Annotated[
    ClassKeys | None,
    pydantic.BeforeValidator(lambda given: {"class": given} if isinstance(given, str) else given),
]


class ModelKeys(Settings):
    """The keys of [model] beyond the utility's lists."""

    meeting: list[str] = []
    choice: Literal["pair", "actor"] = "pair"
    shocks: str = "logistic"
    rounds: Annotated[Any, pydantic.Field(default="poisson")]
    rounds_by: str | None = None
    vary: Names = []
    undirected: Literal["both", "either"] | None = None
    fixed_pairs: Names = []
    max_links: int | None = None
    links_only: Literal["form", "end"] | None = None
    structure: OwnObject = None
    setting: str | None = None
    met: str | None = None
    constants: dict[str, dict[str, Any]] = {}
    terms: dict[str, str] = {}
    matcher: OwnObject = None
    utility: OwnObject = None
    agent: OwnObject = None
    agent_by: str | None = None
    agent_classes: dict[str, str] = {}
    model: str | None = None


class BoucherKeys(Settings):
    distance: list[str]
    capacity: int | str | None = None
    worth: float | str | None = None
    private: float | str = 0.0
    undirected: Literal["both", "either"] = "both"
    agent: str | None = None


class FocusKeys(Settings):
    covariate: str
    measure: str | dict[str, Any] | None = None


class DescribeKeys(Settings):
    by: str | None = None
    covariates: Names | None = None
    measures: list[str | dict[str, Any]] = ["density"]
    features: list[str] | None = None
    wave: str | None = None


class StudySimulateKeys(SimulateKeys):
    focus: Annotated[
        FocusKeys | None,
        pydantic.BeforeValidator(lambda x: {"covariate": x} if isinstance(x, str) else x),
    ] = None
    plot: Names = []
    measures: list[str | dict[str, Any]] | None = None
    split: bool | list[str] = True


class PeersKeys(Settings):
    covariates: Names
    outcome: str | None = None
    coefficients: dict[str, Any] | None = None

    @pydantic.model_validator(mode="after")
    def _estimated_or_given(self) -> "PeersKeys":
        if (self.outcome is None) == (self.coefficients is None):
            raise ValueError(
                "give an `outcome` to estimate them, or their `coefficients`, not both."
            )
        return self


class RegressionKeys(Settings):
    features: list[str]
    fixed_effects: bool = True


class StudyKeys(Settings):
    title: str | None = None
    seed: Annotated[int, pydantic.Field(ge=0, lt=2**63)] = 0
    data: dict[str, Any]
    model: dict[str, Any]
    parameters: dict[str, Any] = {}
    posterior: str | None = None
    estimate: dict[str, Any] | None = None
    fit: FitKeys = FitKeys()
    simulate: dict[str, Any] | None = None
    policies: list[dict[str, Any]] = []
    peers: PeersKeys | None = None
    regression: RegressionKeys | None = None
    describe: DescribeKeys | None = None
    labels: dict[str, Annotated[str, pydantic.Field(min_length=1)]] = {}
