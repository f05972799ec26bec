"""Shift a reference's coefficients until they keep one survey's density and homophily."""

import dataclasses
import re
from itertools import compress
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from abm_network.data.population import Population
from abm_network.data.setting import Classes, spans_classes
from abm_network.data.succession import followed_by
from abm_network.errors import InputError, counted, listing, notify
from abm_network.game import Game
from abm_network.inference.methods.moments.equations import Equations
from abm_network.inference.methods.moments.estimator import (
    MomentsEstimator,
    require_statistics,
)
from abm_network.inference.methods.moments.first_guess import prior_guess, within_reach
from abm_network.inference.methods.moments.own_rules import SubclassEquations
from abm_network.inference.methods.reference.doubt import with_doubt
from abm_network.inference.methods.reference.setting import (
    LASTING_IN_YEAR_GROUPS,
    KeptStatistics,
    about_setting,
    in_year_groups,
    is_memory,
    reshuffled,
)
from abm_network.inference.observed import ObservedPeriod, first_meeting
from abm_network.inference.posterior import Posterior, load_posterior, summarise_draws
from abm_network.inference.priors import Prior
from abm_network.inference.standard_units import StandardUnits
from abm_network.model.features import Feature, parameter_key
from abm_network.model.parameters import RATE, for_period, parameter_named
from abm_network.model.remembered import PAST, STRANGERS
from abm_network.model.resolved import resolved
from abm_network.model.starts import starting_chances
from abm_network.model.structures.school import setting_laws
from abm_network.model.traits import TRAITS
from abm_network.periods.horizon import Horizon
from abm_network.runtime.arrays import Array
from abm_network.runtime.stages import STRANGERS_APART, Stage
from abm_network.runtime.work import Work, stream

RECENS = Path(__file__).with_name("recens.csv")
_RECENS_CREDIT = (
    "44 Hungarian secondary classes of the RECENS study (Vörös et al. 2022, as published by "
    "Estévez, Kisfalusi and Takács 2022, CC BY 4.0)"
)
_LEAST_LINKS, _LEAST_PAIRS = 10, 100
_FAR_AT_FIRST = 1.5  # times the links. A few single runs mend that more cheaply than steps.
_AGENT_RUNS = 30_000  # at the solution. A forecast's other doubts dwarf the noise that this leaves.

# The priors' sds: of the shifts in `direct`, and of those that keep the shares who are alone.
_SHIFT_SD, _SPREAD_SCALE = 2.0, 1.5
_SHAPE_SDS = {"mutual": 1.0, "first_mutual": 1.0, "first_friend": 0.5, "first_admirer": 0.5}


def _is_about_this_school(feature: Feature) -> bool:
    """The constant and the covariates' features, also as they differ among strangers."""
    return not feature.uses(*(set(PAST) - {STRANGERS}), *TRAITS, "log_size")


class Adaptation(SubclassEquations):
    """The equations of one survey, with the reference's draws by the game's own names.

    Few coefficients are adapted, so nudges give their slopes from far fewer runs than scores do.
    """

    least_simulations, nudge = 150, 0.7
    statistics = KeptStatistics

    draws: pd.DataFrame
    source: str

    def stage_for(self, stage: Stage) -> Stage:
        """A stored tally whose statistics summed both periods must not mix in."""
        return STRANGERS_APART.of(super().stage_for(stage))

    @property
    def few_runs(self) -> int:
        return 4 * int(self.nudged.sum()) + 12


def _adapted_memory(problem: Equations) -> list[int]:
    """The place of the coefficient that makes friendships last, if it is free."""
    named, prior = resolved(problem.game).multiplied, problem.prior
    places = [prior.names.index(name) for name in named if is_memory(*named[name])]
    return [place for place in places if prior.free[place]]


class ReferenceEstimator(MomentsEstimator):
    method: ClassVar[str] = "reference"
    supports: ClassVar[frozenset[str]] = MomentsEstimator.supports - {"choice"}

    reference: Path | Posterior | None = None

    def chosen_wave(self, data: Population) -> Population:
        return data.at_waves(-1)

    def standard_units(self, data: Population, game: Game) -> StandardUnits:
        """What the reference has a value for keeps the reference's unit."""
        told, known = self._told_of(game), set(map(parameter_key, self._table()[0]))
        borrowed = [name for name in game.term_parameters if parameter_key(name) in known]
        return StandardUnits(game, self.chosen_wave(data), [*told, *borrowed], told)

    def lay_out(self, data: Population, game: Game) -> Adaptation:
        wave = self.chosen_wave(data)
        self._require_like_the_reference(game, wave)
        if len(data.waves) > 1:
            notify(f"`reference` adapts to wave {wave.waves[0]} only. `moments` fits all waves.")
        draws, source = self._borrowed(game)
        laws = setting_laws(game, wave)
        opportunity = laws.pop(resolved(game).opportunity or "", None)
        for name, (mean, sd) in laws.items():  # unless the reference has seen friends parted
            shares = stream(0, "drift").permutation(len(draws)) + 0.5
            draws[name] = draws.get(name, mean + sd * special.ndtri(shares / len(draws)))
        horizon, last = Horizon.of(game, wave), len(data.waves) - 1
        chances = starting_chances(data, game, last, last)
        lasting = ObservedPeriod(followed_by(wave, wave), chances, horizon, 0)
        among_strangers = (
            ObservedPeriod(reshuffled(wave), chances, horizon, 0)
            if spans_classes(wave)
            else first_meeting(wave, game, horizon)
        )
        periods = [lasting, among_strangers]
        prior = self._prior(game, wave, draws, opportunity)
        require_statistics(game, lasting.data, list(compress(prior.names, prior.free)))
        problem = Adaptation(game, periods, prior)
        problem.draws, problem.source = draws, source
        return problem

    def _require_like_the_reference(self, game: Game, wave: Population) -> None:
        if not resolved(game).plays_strangers:
            raise InputError('`reference` needs structure = "school" under [model].')
        unlike = {
            "rounds": game.rounds != "poisson",
            "links_only": game.links_only,
            "shocks": self.reference is None and game.shocks != "logistic",
            "constants": self.reference is None and game.utility.term_constants,
            "undirected": self.reference is None and game.undirected,
        }
        for key in filter(unlike.get, unlike):
            raise InputError(f"The reference was fitted without `{key}`. Remove that key.")
        for name, (_, feature) in resolved(game).multiplied.items():
            pairs = [
                wave.pair_name(f.arguments[0]) for f in feature.factors if f.function == "pair"
            ]
            if any(wave.pairs[pair].by_wave for pair in pairs):
                raise InputError(
                    f"{name} changes with the friendships, so one wave cannot say what it leads "
                    'to. Remove it, or use method = "moments".'
                )
        if game.setting and Classes(wave).shared.sum() == wave.layout.pair_counts.sum():
            raise InputError(
                f"Everyone in a group has the same {game.setting}, so the survey cannot show what "
                f"it does. If they have no seats yet, give each a {game.setting} of their own."
            )
        if spans_classes(wave) and not (wave.links[0] > 0)[~Classes(wave).shared].any():
            notify(
                f"Nobody named a friend in another {game.setting}. If they were not allowed "
                "to, the "
                "model knows nothing of such friendships, and expects too few."
            )
        if (links := int((wave.links > 0).sum())) < _LEAST_LINKS:
            raise InputError(
                f"Wave {wave.waves[0]} has {counted(links, 'link')}, too few to adapt to."
            )

    def _table(self) -> tuple[pd.DataFrame, str]:
        """The reference's draws, and its credit."""
        if self.reference is None:
            return pd.read_csv(RECENS, comment="#"), _RECENS_CREDIT
        if isinstance(self.reference, Posterior):
            return self.reference.draws, "the fit that was given as `reference`"
        return load_posterior(self.reference).draws, f"the fit in {self.reference.name}"

    def _borrowed(self, game: Game) -> tuple[pd.DataFrame, str]:
        """The reference's draws for those of the game's parameters that it has, and its credit."""
        table, source = self._table()
        names = {parameter_key(name): name for name in game.required_parameters()}
        for name, feature in resolved(game).standardised.items():
            if any(factor.unit < 0 for factor in feature.factors):  # it is fitted as `same`
                names[parameter_key(re.sub(r"(differs|absdiff)\s*\(", "same(", name))] = name
        draws = {}
        for name, column in for_period(dict(table.items()), -1).items():
            if parameter_key(name) in names:
                draws[names[parameter_key(name)]] = column
            elif name.startswith("meeting.") or not (name.startswith("sd.") or "(" in name):
                raise InputError(
                    f"The reference was fitted with {name}, which this model lacks. Leave the "
                    "lists of the school structure as they are, or use a reference of your own."
                )
        return pd.DataFrame(draws), source

    def _prior(
        self,
        game: Game,
        wave: Population,
        draws: pd.DataFrame,
        opportunity: tuple[float, float] | None,
    ) -> Prior:
        prior, usual = self.prior(game.required_parameters(), game, wave), draws.mean()
        asked = {parameter_named(name, prior.names) for name in (*self.priors, *self.fixed)}
        laws = {str(name): (float(mean), 0.0) for name, mean in usual.items()}
        laws |= {name: (0.0, _SPREAD_SCALE * usual.get(name, 0.2)) for name in game.spread_names}
        of_strangers = "mutual", Feature.parse(STRANGERS).identity
        for name, (effect, feature) in resolved(game).multiplied.items():
            if effect.name == "direct" and _is_about_this_school(feature):
                laws[name] = usual.get(name, 0.0), _SHIFT_SD
            elif is_memory(effect, feature) and self._sets_lasting(wave):
                laws[name] = usual[name], _SHIFT_SD
            elif effect.name in _SHAPE_SDS and name in laws and feature.is_even:
                laws[name] = usual[name], _SHAPE_SDS[effect.name]
            elif (effect.name, feature.identity) == of_strangers and not spans_classes(wave):
                laws[name] = usual.get(name, 0.0), _SHAPE_SDS[effect.name]
        if opportunity and (of_setting := resolved(game).opportunity):
            laws[of_setting] = opportunity
        if meetings := [name for name in game.meeting_parameters if name not in {*laws, *asked}]:
            notify(f"One wave cannot identify meetings, so {listing(meetings)} is held at 0.")
            laws |= dict.fromkeys(meetings, (0.0, 0.0))
        if own := [name for name in game.own_parameters if name not in {*laws, *asked}]:
            raise InputError(
                f"The reference has no value for {listing(own)}, which your own class declares. "
                "Hold it `fixed`, or give it an entry in `priors` to adapt it to this survey."
            )
        if lacking := [name for name in prior.names if name not in {*laws, *asked}]:
            raise InputError(
                f"The reference has no value for {listing(lacking)}. Remove it from the model, or "
                'hold it `fixed`. A reference of your own must be a fit of structure = "school".'
            )
        return prior.changed({name: law for name, law in laws.items() if name not in asked})

    def _sets_lasting(self, wave: Population) -> bool:
        """A reference of the user's own is trusted to know how long their friendships last."""
        return self.reference is None and bool(in_year_groups(wave).any())

    def last_stage(self, problem: Equations) -> int:
        runs = np.clip(_AGENT_RUNS // problem.agents, problem.least_simulations, 2000)
        return self.simulations or int(runs)

    def first_guess(self, problem: Equations) -> Array:
        """From the reference. A pseudo-likelihood would explain the survey by its own memory."""
        guess = prior_guess(problem)
        if spans_classes(problem.chunks[0][0][0].data):
            return guess
        # In a larger group new friendships are rarer for each pair, and old ones are not.
        return within_reach(problem, guess, _FAR_AT_FIRST, _adapted_memory(problem))

    def fit(self, problem: Adaptation, work: Work) -> Posterior:  # type: ignore[override]
        solution, posterior = self.solved(problem, work)
        names, draws = problem.prior.names, posterior.draws.to_numpy()
        steps = self._steps_of_reference(problem, len(draws))
        pairs = max(self.last_stage(problem) // 4, _LEAST_PAIRS)
        draws = with_doubt(solution, draws, steps, pairs, work)
        if "deviations" in posterior.groups:  # their common part stood for the gap just closed
            deviations = posterior.groups["deviations"]
            posterior.groups["deviations"] = deviations - deviations.mean()
        for place in (names.index(name) for name in resolved(problem.game).ranges):
            draws[:, place] = draws[:, place].clip(*resolved(problem.game).ranges[names[place]])
        borrowed = [name in problem.draws and name not in self._held(problem) for name in names]
        table = summarise_draws(draws[None], chains=False).assign(
            t_ratio=posterior.summary(extended=True)["t_ratio"].to_numpy(),
            reference=problem.draws.mean().reindex(names).where(borrowed).to_numpy(),
            adapted=problem.prior.free,
        )
        adapted = Posterior.build(names, draws[None], table, {}, **posterior.attrs)
        adapted.attrs["borrowed"] = (
            "One survey cannot show how friendships change, so that was borrowed from "
            f"{problem.source}. It was adapted to keep this survey's number of friends, its "
            "shares of returned friendships and of pupils alone, and how much pupils choose those "
            "like them. Your pupils may change in other ways."
        ) + about_setting(problem.game, problem.chunks[0][0][0].data)
        if _adapted_memory(problem) and in_year_groups(problem.chunks[0][0][0].data).any():
            adapted.attrs["borrowed"] += (
                f" As in other year groups, about {LASTING_IN_YEAR_GROUPS:.0%} of its friendships "
                "are assumed to be named again a year later."
            )
        notify(adapted.attrs["borrowed"])
        return dataclasses.replace(adapted, groups=posterior.groups | adapted.groups)

    def _held(self, problem: Adaptation) -> list[str]:
        return [parameter_named(name, problem.prior.names) for name in self.fixed]

    def _steps_of_reference(self, problem: Adaptation, count: int) -> Array:
        """So many of its draws, less their mean."""
        names = list(problem.prior.names[: problem.count])
        draws = problem.draws.drop(columns=[RATE, *self._held(problem)], errors="ignore")
        steps = (draws - draws.mean()).reindex(columns=names, fill_value=0.0).to_numpy()
        return steps[np.resize(np.arange(len(steps)), count)]
