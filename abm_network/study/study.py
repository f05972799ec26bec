"""A loaded study, and checking that it can be run."""

import dataclasses
import hashlib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Self

import pandas as pd

from abm_network.boucher.game import BoucherGame
from abm_network.data.background import Gaps
from abm_network.data.population import Population
from abm_network.data.survey.reader import NEVER_PRESENT
from abm_network.engines.design import build_design
from abm_network.errors import InputError, blaming, notify, suggest
from abm_network.game import Game
from abm_network.inference.estimation import Estimation
from abm_network.inference.estimator import Estimator
from abm_network.inference.likeness import Likeness, chosen_likenesses
from abm_network.inference.posterior import Parameters, Posterior, draw_replicates
from abm_network.inference.provenance import doubt_other_use
from abm_network.inference.regression import dyadic_regression
from abm_network.measures.base import Measure
from abm_network.measures.catalogue import Catalogue, Measures
from abm_network.measures.peers import PeerEffects, peer_effects
from abm_network.model.any_game import AnyGame
from abm_network.model.parameters import ROUNDS, for_period, match_parameters
from abm_network.model.ranges import Range, require_in_range
from abm_network.model.resolved import resolved
from abm_network.periods.horizon import Horizon
from abm_network.periods.replicates import Replicates
from abm_network.policies.base import Policy
from abm_network.runtime.checkpoints import WHOLE_STUDY
from abm_network.runtime.sections import Section
from abm_network.simulation.simulate import Simulation
from abm_network.simulation.sweeps import Sweeps
from abm_network.study.describing import Focus, descriptives
from abm_network.study.dotted_keys import flattened
from abm_network.study.keys import StudyKeys, StudySimulateKeys
from abm_network.viz.report.findings import ONE_WAVE

CODE, DATA = "other code", "other data"


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Study:
    """What `load_study` returns. `data`, `game`, `parameters` and `policies` are public."""

    name: str
    keys: StudyKeys
    text: str
    digests: Mapping[str, str]  # of the user's code, of the whole study, and of what the fit reads
    digests_in_version_1: Mapping[str, str]  # as checkpoints of that version have them
    has_own_code: bool
    folder: Path
    survey: Population  # as read
    held_out: Population | None  # the wave that a backtest forecasts
    gaps: Gaps
    data: Population  # as the game plays on it
    game: AnyGame
    parameters: Mapping[str, float]
    posterior: Posterior | None
    estimator: Estimator | None
    fit_statistics: Measures
    simulates: bool
    simulate: StudySimulateKeys
    measures: Measures
    focus_measure: str | Measure | None  # as given
    described: Measures  # for each group of the survey
    policies: dict[str, Policy]
    sweeps: Sweeps
    sections: Mapping[str, Section]  # that code outside the framework has added
    command: str = "run"

    @property
    def title(self) -> str:
        return self.keys.title or self.name

    def for_task(self, command: str, task: str) -> Self:
        """Without its policies and its split. `task` holds what else its checkpoint depends on."""

        def with_task(digests: Mapping[str, str]) -> dict[str, str]:
            whole = digests[WHOLE_STUDY] + command + task
            return {**digests, WHOLE_STUDY: hashlib.sha256(whole.encode()).hexdigest()}

        return dataclasses.replace(
            self,
            digests=with_task(self.digests),
            digests_in_version_1=with_task(self.digests_in_version_1),
            command=command,
            simulates=False,
            simulate=self.simulate.model_copy(update={"split": False}),
            policies={},
        )

    def identity(self) -> dict[str, str]:
        """What a checkpoint must have been made from."""
        data, digest = self.data, hashlib.sha256()
        for table in (data.agents, *data.changing.values()):
            digest.update(table.to_csv().encode())
        for array in (data.links, data.present, *map(data.pair_values, data.pairs)):
            digest.update(array.tobytes())
        for covariate in data.pairs.values():
            digest.update(
                b"".join(
                    at_wave.keys.tobytes() + at_wave.values.tobytes()
                    for at_wave in covariate.by_wave
                )
            )
        marks = (array.tobytes() for array in (data.fixed, data.elsewhere) if array is not None)
        return {
            **self.digests,
            DATA: digest.hexdigest(),
            "data with other fixed links or outsiders": hashlib.sha256(b"".join(marks)).hexdigest(),
        }

    def identity_in_version_1(self) -> dict[str, str]:
        """It counted all files towards the fit, kept absent agents, and imputed otherwise."""
        if any(note.kind in (NEVER_PRESENT, "imputed values") for note in self.data.notes):
            return dict(self.digests_in_version_1)
        return self.identity() | dict(self.digests_in_version_1)

    def draws(self, posterior: Posterior | None) -> Parameters:
        """The parameters to simulate with."""
        if posterior is None:
            return self.parameters
        gives_ratios = posterior.method == "structural-homophily"
        return self._scaled(posterior.draws) if gives_ratios else posterior

    def _scaled(self, ratios: pd.DataFrame) -> pd.DataFrame:
        with blaming(
            "Only ratios of weights are estimated, so [parameters] sets the first one's size"
        ):
            (size,) = match_parameters(self.parameters, ratios.columns[:1]).values()
        return ratios * size

    def stand_in_draws(self) -> Parameters:
        """Draws with the right names, to check a plan before the real ones exist."""
        if (estimation := self.estimation) is None:
            return self.draws(self.posterior)
        names = list(estimation.names)
        if getattr(self.estimator, "rounds_prior", None):
            names.append(ROUNDS)
        ranges = resolved(self.game).ranges
        draws = pd.DataFrame([{name: ranges.get(name, Range()).typical(0.1) for name in names}])
        return self._scaled(draws) if estimation.estimator.gives_ratios else draws

    def replicates(self, draws: Parameters, **changes: object) -> Replicates:
        """With these `changes` to the keys of [simulate]."""
        keys = self.simulate.model_copy(update=changes)
        return draw_replicates(self.data, self.game, draws, keys, self.keys.seed)

    @cached_property
    def focus(self) -> Focus | None:
        if (keys := self.simulate.focus) is None:
            return None
        with blaming("focus"):
            return Focus.of(self.data.at_waves(0), keys.covariate, self.focus_measure)

    @cached_property
    def descriptives(self) -> dict[str, pd.DataFrame]:
        with blaming("[describe]"):
            return descriptives(self.survey, self.game, self.keys.describe, self.described)

    def simulation(self, draws: Parameters) -> Simulation:
        replicates = self.replicates(draws).twinned()
        focus = self.focus
        measures = focus.leading(self.measures) if focus else self.measures
        compared = [focus.covariate] if focus else []
        simulation = Simulation(
            replicates, self.policies, measures, self.peers, compared, self.sweeps
        )
        names = [item.name for item in simulation.measures]
        if focus and names[0] != focus.name:
            raise InputError(
                f"focus: {focus.name} is several measures. Name one, such as {names[0]}."
            )
        for name in self.simulate.plot:
            if name not in names:
                raise InputError(f"plot: '{name}' is not measured. {suggest(name, names)}")
        simulation.compare_fairly()
        return simulation

    def check(self) -> Self:
        """Refuse whatever cannot be done, before any of it is begun."""
        with blaming(self.name):
            self._check_model()
            _ = self.estimation
            self._check_parameters()
            with blaming("[fit]"):
                Catalogue(self.data.at_waves(0)).resolve(self.fit_statistics)
            _ = self.peers
            with blaming("[simulate]"):
                if self.simulates:
                    self.simulation(self.stand_in_draws()).try_every_batch()
                _ = self.likenesses
            _ = self.regression
            if self.keys.describe:
                _ = self.descriptives
        return self

    @cached_property
    def estimation(self) -> Estimation | None:
        with blaming("[estimate]"):
            return Estimation(self.data, self.game, self.estimator) if self.estimator else None

    @cached_property
    def regression(self) -> pd.DataFrame | None:
        if (keys := self.keys.regression) is None:
            return None
        return dyadic_regression(self.survey, keys.features, fixed_effects=keys.fixed_effects)

    def _check_model(self) -> None:
        with blaming("[model]"):
            first = self.data.at_waves(0)
            if isinstance(self.game, BoucherGame):
                self.game.feature_table(first)
            elif isinstance(self.game, Game):
                build_design(self.game, first)
                Horizon.of(self.game, self.data)

    def _check_parameters(self) -> None:
        game, keys = self.game, self.simulate
        if self.posterior:
            doubt_other_use(self.posterior.attrs, game, self.data)
        if self.estimator or self.posterior:
            if self.parameters and game.rounds is not None:
                notify(
                    "[parameters] is not used beside a posterior. To hold a parameter, use `fixed` "
                    "under [estimate]."
                )
        elif self.parameters or self.simulates:
            names, spare = list(game.parameter_names), game.spread_names
            if self.simulates:
                with blaming("[simulate]"):
                    names = Horizon.of(game, self.data, keys).parameter_names(game)
            with blaming("[parameters]"):
                period = -1 if keys.start == "last" else 0
                given = for_period(self.parameters, period, resolved(game).rates)
                require_in_range(resolved(game).ranges, match_parameters(given, names, spare))

    @cached_property
    def peers(self) -> PeerEffects | None:
        if (keys := self.keys.peers) is None:
            return None
        with blaming("[peers]"):
            if keys.outcome is not None:
                return peer_effects(self.survey, keys.outcome, keys.covariates)
            return PeerEffects.given(
                self.data.at_waves(0), keys.covariates, flattened(keys.coefficients)
            )

    @cached_property
    def likenesses(self) -> list[Likeness]:
        """The covariates for which meetings can be told from preferences."""
        wanted, game, estimation = self.simulate.split, self.game, self.estimation
        has_values = self.simulates or estimation or self.posterior or self.parameters
        if not (isinstance(game, Game) and has_values):
            return []
        one_wave = bool(self.posterior and "wave" in self.posterior.attrs)
        one_wave = len(estimation.data.waves) == 1 if estimation else one_wave
        long_run = (self.simulate.rounds or game.rounds) in ("stationary", "nash")
        if one_wave and wanted and wanted is not True:
            raise InputError(f"split: {ONE_WAVE}")
        if wanted is True or not wanted:
            return [] if one_wave or long_run else chosen_likenesses(game, self.data, None)
        return chosen_likenesses(game, self.data, wanted)
