"""What a run found: all that a report shows, as plain objects."""

import dataclasses
from collections.abc import Mapping

import pandas as pd

from abm_network.boucher.game import AnyGame
from abm_network.data.population import Population
from abm_network.forecasting.backtest import Backtest
from abm_network.forecasting.forecast import Forecast
from abm_network.inference.posterior import Posterior
from abm_network.measures.peers import PeerEffects
from abm_network.model.game import Game
from abm_network.policies.formation import Formation
from abm_network.policies.results import Results
from abm_network.policies.split import HomophilySplit

ONE_WAVE = (
    "One wave cannot tell preferences from meetings. These estimates assume that, in the long run, "
    "every pair has had the chance to meet."
)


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
    fit: pd.DataFrame | None = None
    distributions: pd.DataFrame | None = None
    settling: pd.DataFrame | None = None  # a row for each replicate
    formation: Formation | None = None
    split: HomophilySplit | None = None
    results: Results | None = None
    subgroups: pd.DataFrame | None = None
    forecast: Forecast | None = None
    backtest: Backtest | None = None
    peers: PeerEffects | None = None
    regression: pd.DataFrame | None = None
    examples: list[Population] = dataclasses.field(default_factory=list)
    notices: list[str] = dataclasses.field(default_factory=list)

    @property
    def question(self) -> str:
        """What `headline` answers."""
        if self.backtest:
            return "Did the forecast come true?"
        return "What will the next period bring?" if self.forecast else "Preferences or meetings?"

    def headline(self) -> list[str]:
        if answer := self.backtest or self.forecast or self.split:
            return answer.sentences()
        one_wave = self.posterior and "wave" in self.posterior.attrs and isinstance(self.game, Game)
        return [ONE_WAVE] if one_wave else []
