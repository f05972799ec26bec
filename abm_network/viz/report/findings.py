"""What a run found: all that a report shows, as plain objects."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from abm_network.data.population import Population
from abm_network.forecasting.backtest import Backtest
from abm_network.forecasting.forecast import Forecast
from abm_network.homophily.formation import Formation
from abm_network.homophily.split import HomophilySplit
from abm_network.inference.posterior import Posterior
from abm_network.inference.power import Power
from abm_network.measures.peers import PeerEffects
from abm_network.model.any_game import AnyGame
from abm_network.policies.base import Policy
from abm_network.simulation.results import Results
from abm_network.viz.report.chapter import Chapter

ONE_SURVEY = "One wave cannot tell preferences from meetings."
ONE_WAVE = (
    f"{ONE_SURVEY} These estimates assume that, in the long run, every pair has had the chance to "
    "meet."
)


class InFocus(NamedTuple):
    """What a study is about."""

    covariate: str
    measure: str
    cut: Mapping[str, float]  # by policy, the share of the starting links that it parts


@dataclasses.dataclass(kw_only=True, repr=False)
class Findings:
    """A part that the study did not ask for is None."""

    title: str
    seed: int
    study_text: str
    data: Population
    game: AnyGame
    parameters: Mapping[str, float]  # as given, not as estimated
    posterior: Posterior | None = None
    margins: pd.DataFrame | None = None
    fit: pd.DataFrame | None = None
    distributions: pd.DataFrame | None = None
    settling: pd.DataFrame | None = None  # a row for each replicate
    formation: Formation | None = None
    split: HomophilySplit | None = None
    influence: pd.DataFrame | None = None
    results: Results | None = None
    subgroups: pd.DataFrame | None = None
    focus: InFocus | None = None
    plotted: Sequence[str] = ()  # the measures to draw, if not all
    by_group: pd.DataFrame | None = None  # this and the next describe the survey
    by_pair: pd.DataFrame | None = None
    forecast: Forecast | None = None
    backtest: Backtest | None = None
    power: Power | None = None
    chapter: Chapter | None = None
    trial: Backtest | None = None  # run beside a study, to see whether to trust it
    policies: Mapping[str, Policy] = dataclasses.field(default_factory=dict)
    grave: bool = False  # whether a notice puts the result in doubt
    peers: PeerEffects | None = None
    regression: pd.DataFrame | None = None
    examples: list[Population] = dataclasses.field(default_factory=list)
    notices: list[str] = dataclasses.field(default_factory=list)


def scored_in(findings: Findings) -> Backtest | None:
    """The forecast that was tried on a known wave, as the run's own task or beside it."""
    return findings.backtest or findings.trial
