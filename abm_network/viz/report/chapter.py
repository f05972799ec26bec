"""The hook by which a command outside the framework adds to a run's outputs."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Protocol, Self

import jinja2
import pandas as pd

from abm_network.viz.report.verdicts import Answer

Reveals = Callable[[object], bool]  # whether a figure of that name would give a few children away
Larger = Callable[[pd.DataFrame, Mapping[str, int]], pd.DataFrame]  # drops the rows of small groups


class Chapter(Protocol):
    """What such a command found. It comes first in the report."""

    @property
    def result(self) -> Any:
        """What a program is given."""

    @property
    def is_finished(self) -> bool:
        """If not, the checkpoint is kept."""

    @property
    def agents(self) -> pd.DataFrame:
        """Those whom it is about, with their covariates."""

    def folder_within(self, out: Path) -> Path:
        """Where the run's files go."""

    def files(self) -> dict[str, pd.DataFrame | bytes]: ...

    def answers(self) -> dict[str, list[Answer]]: ...

    def template(self) -> jinja2.Template: ...

    def withheld(self, reveals: Reveals, larger: Larger) -> Self:
        """Without the figures that a report must not show."""
