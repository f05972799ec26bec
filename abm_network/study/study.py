"""A loaded study: checking it, and running it."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from abm_network.boucher.game import BoucherGame
from abm_network.data.population import Population
from abm_network.engines.choice import resolve_engine
from abm_network.engines.design import build_design
from abm_network.errors import InputError, blaming, notify
from abm_network.inference.estimation import Estimation
from abm_network.inference.estimator import Estimator
from abm_network.inference.fit import predictive_check
from abm_network.inference.posterior import Posterior
from abm_network.inference.regression import dyadic_regression
from abm_network.measures.catalogue import Catalogue, Measures
from abm_network.measures.peers import PeerEffects, peer_effects
from abm_network.model.game import Game
from abm_network.model.horizon import Horizon
from abm_network.model.parameters import ROUNDS, match_parameters
from abm_network.policies.base import Policy
from abm_network.policies.results import BASE, Results
from abm_network.policies.simulation import Simulation
from abm_network.policies.split import HomophilySplit, Likeness, chosen_likenesses, run_split
from abm_network.runtime import limits
from abm_network.runtime.work import Work
from abm_network.study.dotted_keys import flattened
from abm_network.study.keys import StudyKeys, StudySimulateKeys

_SPLIT_REPLICATES = 400
ONE_WAVE = (
    "One wave cannot tell preferences from meetings. These estimates assume that, in the long run, "
    "every pair has had the chance to meet."
)


@dataclasses.dataclass
class Findings:
    """What a run found. A part that the study did not ask for is None."""

    study: "Study"
    posterior: Posterior | None = None
    fit: pd.DataFrame | None = None
    split: HomophilySplit | None = None
    results: Results | None = None
    peers: PeerEffects | None = None
    regression: pd.DataFrame | None = None
    examples: list[Population] = dataclasses.field(default_factory=list)
    notices: list[str] = dataclasses.field(default_factory=list)

    def headline(self) -> list[str]:
        if self.split:
            return self.split.sentences()
        one_wave = (
            self.posterior and "wave" in self.posterior.attrs and isinstance(self.study.game, Game)
        )
        return [ONE_WAVE] if one_wave else []


@dataclasses.dataclass(frozen=True)
class Checked:
    estimation: Estimation | None
    likenesses: list[Likeness]
    peers: PeerEffects | None
    regression: pd.DataFrame | None


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Study:
    """What `load_study` returns. `data`, `game`, `parameters` and `policies` are public."""

    name: str
    keys: StudyKeys
    text: str
    digest: str
    survey: Population  # as read
    data: Population  # as the game plays on it
    game: Game | BoucherGame
    parameters: Mapping[str, float]
    posterior: Posterior | None
    estimator: Estimator | None
    fit_statistics: Measures
    simulates: bool
    simulate: StudySimulateKeys
    measures: Measures
    policies: dict[str, Policy]
    sweeps: dict[str, dict[str, float]]

    @property
    def title(self) -> str:
        return self.keys.title or self.name

    def identity(self) -> dict[str, str]:
        """What a checkpoint must have been made from."""
        data, digest = self.data, hashlib.sha256()
        for table in (data.agents, *data.changing.values()):
            digest.update(table.to_csv().encode())
        for array in (data.links, data.present, *map(data.pair_values, data.pairs)):
            digest.update(array.tobytes())
        return {"another study": self.digest, "other data": digest.hexdigest()}

    def draws(self, posterior: Posterior | None) -> pd.DataFrame:
        """The parameters to simulate with."""
        if posterior is None:
            return pd.DataFrame([dict(self.parameters)], index=[0])
        return (
            self._scaled(posterior.draws)
            if posterior.method == "structural-homophily"
            else posterior.draws
        )

    def _scaled(self, ratios: pd.DataFrame) -> pd.DataFrame:
        with blaming(
            "Only ratios of weights are estimated, so [parameters] sets the first one's size"
        ):
            return ratios * next(
                iter(match_parameters(self.parameters, ratios.columns[:1]).values())
            )

    def stand_in_draws(self, estimation: Estimation | None) -> pd.DataFrame:
        """Draws with the right names, to check a plan before the real ones exist."""
        if estimation is None:
            return self.draws(self.posterior)
        names = [
            *estimation.names,
            *([ROUNDS] if getattr(self.estimator, "rounds_prior", None) else []),
        ]
        draws = pd.DataFrame([dict.fromkeys(names, 0.1)])
        return self._scaled(draws) if isinstance(self.game, BoucherGame) else draws

    def simulation(self, draws: pd.DataFrame, peers: PeerEffects | None) -> Simulation:
        return Simulation.plan(
            self.data,
            self.game,
            draws,
            self.policies,
            self.measures,
            self.simulate,
            self.keys.seed,
            peers,
        )

    def check(self) -> Checked:
        """Refuse whatever cannot be done, before any of it is begun."""
        with blaming(self.name):
            self._check_model()
            with blaming("[estimate]"):
                estimation = (
                    Estimation(self.data, self.game, self.estimator) if self.estimator else None
                )
            self._check_parameters()
            with blaming("[fit]"):
                Catalogue(self.data.at_waves(0)).resolve(self.fit_statistics)
            peers, regression = self._peers(), self.keys.regression
            with blaming("[simulate]"):
                if self.simulates:
                    self.simulation(self.stand_in_draws(estimation), peers)
                likenesses = self._likenesses(estimation)
            return Checked(
                estimation,
                likenesses,
                peers,
                regression
                and dyadic_regression(
                    self.survey, regression.features, fixed_effects=regression.fixed_effects
                ),
            )

    def _check_model(self) -> None:
        with blaming("[model]"):
            first = self.data.at_waves(0)
            if isinstance(self.game, BoucherGame):
                self.game.feature_table(first)
                return
            build_design(self.game, first)
            Horizon.of(self.game, self.data)

    def _check_parameters(self) -> None:
        game, keys = self.game, self.simulate
        if self.estimator or self.posterior:
            if self.parameters and isinstance(game, Game):
                notify(
                    "[parameters] is not used beside a posterior. To hold a parameter, use `fixed` "
                    "under [estimate]."
                )
        elif self.parameters or self.simulates:
            names = list(game.parameter_names)
            if self.simulates and isinstance(game, Game):
                with blaming("[simulate]"):
                    names = Horizon.of(game, self.data, keys.rounds).parameter_names(game)
            with blaming("[parameters]"):
                match_parameters(self.parameters, names)

    def _peers(self) -> PeerEffects | None:
        if (keys := self.keys.peers) is None:
            return None
        with blaming("[peers]"):
            if keys.outcome is not None:
                return peer_effects(self.survey, keys.outcome, keys.covariates)
            return PeerEffects.given(
                self.data.at_waves(0), keys.covariates, flattened(keys.coefficients)
            )

    def _likenesses(self, estimation: Estimation | None) -> list[Likeness]:
        wanted, game = self.simulate.split, self.game
        if not (wanted and isinstance(game, Game) and (self.simulates or estimation)):
            return []
        one_wave = (
            len(estimation.data.waves) == 1
            if estimation
            else bool(self.posterior and "wave" in self.posterior.attrs)
        )
        long_run = (self.simulate.rounds or game.rounds) in ("stationary", "nash")
        if one_wave and wanted is not True:
            raise InputError(f"split: {ONE_WAVE}")
        if wanted is True:
            return [] if one_wave or long_run else chosen_likenesses(game, self.data, None)
        return chosen_likenesses(game, self.data, wanted)

    def run(self, checked: Checked, work: Work) -> Findings:
        found = Findings(self, self.posterior, peers=checked.peers, regression=checked.regression)
        about: dict[str, Any] = {"study": self.text}
        game, estimation = self.game, checked.estimation
        if estimation:
            found.posterior = estimation.run(work)
            found.posterior.attrs.update(about)
            if isinstance(game, Game) and self.keys.fit.replicates:
                engine = resolve_engine(game, getattr(self.estimator, "engine", "auto"))
                found.fit = predictive_check(
                    estimation.data,
                    game,
                    found.posterior.draws,
                    self.fit_statistics,
                    self.keys.fit.replicates,
                    engine,
                    work,
                )
        elif self.posterior:
            for notice in self.posterior.notices:
                notify(f"From the stored posterior: {notice}")
        if checked.likenesses and isinstance(game, Game):
            keys = self.simulate.model_copy(
                update={"replicates": min(self.simulate.replicates, _SPLIT_REPLICATES)}
            )
            found.split = run_split(
                self.data, game, self.draws(found.posterior), checked.likenesses, keys, work
            )
        if self.simulates:
            simulation = self.simulation(self.draws(found.posterior), checked.peers)
            found.results = simulation.run(work)
            synthetic = self.data.synthetic or bool(
                found.posterior and found.posterior.attrs["synthetic"]
            )
            found.results.dataset.attrs.update(
                about, sweeps=json.dumps(self.sweeps), synthetic=int(synthetic)
            )
            if self.data.layout.sizes.min() <= limits.VIEW_AGENTS:
                found.examples = [simulation.example(name) for name in [BASE, *self.policies][:2]]
        if not (estimation or self.simulates or checked.peers or checked.regression is not None):
            notify(
                "This study has no [estimate] and no [simulate], so the report only "
                "describes the data."
            )
        return found
